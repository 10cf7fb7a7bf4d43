"""What a refit worker runs."""

import math

import numpy as np

from streamtick.engine.filters.base import Job, Outcome
from streamtick.engine.filters.loaded import FILTER_CODE


def refit(job: Job) -> Outcome:
    outcome = FILTER_CODE[job.filter].refit(job)
    if not all(map(math.isfinite, (outcome.params or {}).values())):
        return Outcome(None, "the fit gave parameters that are not finite")
    return outcome


def rehearse() -> None:
    """Fit each filter once, so that a worker has compiled and imported everything before its first job."""
    window = np.arange(60, dtype=np.int32) ** 2 % 7 + 1
    for name, code in FILTER_CODE.items():
        if code.rehearsal:
            refit(Job(name, window, code.rehearsal, 1.0))
