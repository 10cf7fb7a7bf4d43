"""Keep the count of breaches of a tail, and set its traffic light.

Calibration brings the count of breaches right in the end, whatever the model is worth. So the light goes by
three CUSUM tests, which see a recent fault however long the good record before it.
"""

import math

from streamtick.engine.state.layout import AMBER, CAUSE_BIT, GREEN, RED, Row
from streamtick.jit.compiled import helper, inlined_helper

# Each test weighs the stated breach rate against this multiple of it.
_TOO_MANY, _CLUSTERED, _TOO_FEW = 2.0, 10.0, 1 / 3

# Log likelihood ratios. A right forecast reaches red about once in ten thousand breaches.
_AMBER_FROM, _RED_FROM, _MOST_EVIDENCE = 6.0, 9.0, 12.0

_WHY = tuple(
    CAUSE_BIT[each]
    for each in ("too_many_breaches", "clustered_breaches", "calibration_at_limit", "too_few_breaches")
)


@helper
def record(calibrator: Row, breached: bool, expected: float, at_limit: bool) -> None:
    """Count one forecast, whose breach probability was `expected`. `at_limit` is about its correction."""
    calibrator.breaches += breached
    calibrator.expected += expected
    calibrator.too_many = _weighed(calibrator.too_many, _TOO_MANY, breached, expected)
    calibrator.clustered = _weighed(calibrator.clustered, _CLUSTERED, breached, expected)
    calibrator.too_few = _weighed(calibrator.too_few, _TOO_FEW, breached, expected)
    calibrator.at_limit = at_limit or (calibrator.at_limit and calibrator.clustered >= _AMBER_FROM)
    if at_limit:
        calibrator.clustered = _MOST_EVIDENCE  # which fades, so that the light does not flicker
    evidence = max(calibrator.too_many, calibrator.clustered)
    if evidence >= (_AMBER_FROM if calibrator.light == RED else _RED_FROM):
        calibrator.light = RED
    else:
        calibrator.light = AMBER if max(evidence, calibrator.too_few) >= _AMBER_FROM else GREEN
    calibrator.why = (
        (calibrator.too_many >= _AMBER_FROM) * _WHY[0]
        | (calibrator.clustered >= _AMBER_FROM) * (_WHY[2] if calibrator.at_limit else _WHY[1])
        | (calibrator.too_few >= _AMBER_FROM) * _WHY[3]
    )


@inlined_helper
def _weighed(evidence: float, multiple: float, breached: bool, expected: float) -> float:
    evidence += (math.log(multiple) if breached else 0.0) - (multiple - 1.0) * expected
    return min(max(evidence, 0.0), _MOST_EVIDENCE)
