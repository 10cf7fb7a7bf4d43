"""The state of the spread filter, its refit, and the ways to and from `Trawl`."""

import math
from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np

from streamtick.config import Config
from streamtick.engine.filters.base import (
    WORTHWHILE_GAIN,
    Array,
    Fields,
    Filter,
    FilterState,
    Job,
    Outcome,
    Steps,
    fields_of,
    require,
    worse_fit,
)
from streamtick.engine.filters.spread import bar
from streamtick.engine.filters.spread.memory import MEMORY
from streamtick.engine.filters.spread.mixture import MIXTURE
from streamtick.engine.filters.spread.priors import WEIGHTS
from streamtick.engine.filters.spread.seasons import SEASONS
from streamtick.engine.risk import calibration, thresholds
from streamtick.engine.state.layout import (
    BAD_QUOTE,
    FIRST_QUOTE,
    Rows,
    record_of,
)
from streamtick.models import Trawl
from streamtick.models.trawl.grid import choose_grid
from streamtick.models.trawl.model import PAIR_LAGS, cells_of
from streamtick.models.trawl.shapes import Gamma, basis_for
from streamtick.ticks import SECOND

OVERDISPERSION = (0.01, 50.0)


class Spread(Filter):
    record = record_of(
        mean="f8",  # in cells of `unit` ticks above `floor`
        size="f8",
        rho="f8",
        H="f8",
        floor="i8",
        unit="i8",
        mean_now="f8",  # the same as they apply to the next forecast, and the latest cell
        size_now="f8",
        floor_now="i8",
        unit_now="i8",
        cell_now="i8",
        memory=MEMORY,
        seasons=SEASONS,
    )
    arrays: ClassVar = {"mixtures": Array(MIXTURE, lambda config: (2,))}  # [NOW | KEPT]
    outputs = record_of(spread="i8", mean="f8", pmf_start="i8", pmf_step="i8")
    steps = Steps(bar.close, bar.publish, bar.refresh, bar.check_bounds, bar.copy_learned)
    starts_on, hurt_by = FIRST_QUOTE, BAD_QUOTE
    rehearsal: ClassVar = {"floor": 0, "unit": 1, "rho": 0.5, "H": 1.0}

    def begin(self, own: FilterState) -> None:
        thresholds.start(own.gauge, 2.0, 0.25)
        own.array("mixtures")["weights"] = WEIGHTS.ravel()

    def rescale(self, own: FilterState, ratio: float) -> None:
        ring = own.state.windows[own.slot, own.schedule["offset"] :][: own.schedule["capacity"]]
        np.maximum(ring, 1, out=ring)
        own.array("mixtures")["history"]["count"] = 0  # so that it is rebuilt from that window

    def calibrators(self, config: Config) -> Rows:
        return calibration.new_tracks(config.levels, calibration.MODEL_WEIGHTS)

    def running(self, own: FilterState) -> Fields:
        return fields_of(own.record[["mean", "size", "rho", "H", "floor", "unit"]])

    def refit(self, job: Job) -> Outcome:
        from streamtick.models.trawl.estimation import by_moments, refine
        from streamtick.models.trawl.pairs import Pairs

        running, reason = job.running, None
        floor, unit = choose_grid(job.window, 0, len(job.window))
        cells = np.minimum(cells_of(job.window.astype(np.float64), floor, unit), bar.HIGHEST_CELL)
        process = by_moments(cells, job.bar_s, Gamma, poisson=False)
        if not job.constant:
            pairs = Pairs(cells, job.bar_s, PAIR_LAGS)
            # On another grid the running parameters describe other counts, and only their memory still holds.
            process = process._replace(shape=Gamma.with_exponent(running["H"], job.bar_s, running["rho"]))
            if same_grid := (floor, unit) == (running["floor"], running["unit"]):
                process = process._replace(mean=running["mean"], size=running["size"])
            running_loglik = pairs.loglik(process) if same_grid else -math.inf
            process = refine(pairs, process, OVERDISPERSION, WORTHWHILE_GAIN)
            reason = worse_fit(pairs.loglik(process), running_loglik)
        assert isinstance(process.shape, Gamma)
        rho = _inside(process.shape.correlation(np.array(job.bar_s)))
        fields = {"mean": process.mean, "size": process.size, "rho": rho, "H": process.shape.H}
        grid = {"floor": floor, "unit": unit}
        return Outcome(_params(**fields, bar_s=job.bar_s) | grid, reason, fields | grid)

    def from_model(self, model: Any, config: Config) -> Fields:
        require(model.basis == "negbin", "the negbin basis")
        mean, size, shape, _ = model.process
        most = bar.HIGHEST_CELL
        require(mean <= most, f"a mean of at most {most} units: fit it with a floor and a unit")
        # One step ahead every trawl is the gamma trawl with the same correlation.
        rho, exponent = _inside(model.autocorrelation(1)), shape.H if isinstance(shape, Gamma) else 1.0
        return {
            "mean": mean,
            "size": size,
            "rho": rho,
            "H": exponent,
            "floor": model.floor,
            "unit": model.unit,
        }

    def to_model(self, own: FilterState) -> Trawl:
        row, bar_s = own.record, own.schedule["bar"] / SECOND
        floor, unit = int(row["floor_now"]), int(row["unit_now"])
        params = _params(row["mean_now"], row["size_now"], row["rho"], row["H"], bar_s)
        model = Trawl("negbin", "gamma", bar_s, floor=floor, unit=unit, **params)
        model.update(floor + unit * row["cell_now"])
        return model


def _inside(correlation: Any) -> float:
    return min(max(float(correlation), 1e-9), 1 - 1e-9)


def _params(mean: float, size: float, rho: float, H: float, bar_s: float) -> dict[str, float]:
    """The paper's parameters, from those that the kernel keeps."""
    shape = Gamma.with_exponent(H, bar_s, rho)
    return basis_for(mean, size, shape.area()) | asdict(shape)
