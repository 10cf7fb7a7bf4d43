"""These records hold what a backtest found. They are exactly the objects that ``--json`` writes."""

from typing import Literal

from msgspec import Struct

from streamtick.backtest.baselines import Baseline
from streamtick.backtest.conditions import Condition
from streamtick.backtest.history import Target
from streamtick.registry import FilterName
from streamtick.signals import Side

Verdict = Literal["pass", "fail", "too_short"]
Fault = Literal[
    "too_narrow", "too_wide", "clustered", "predictable", "shortfall_too_small", "shortfall_too_large"
]
Loss = Literal["pinball", "fissler_ziegel", "rps", "log"]


class Count(Struct, frozen=True):
    forecasts: int
    breaches: int
    expected: float
    """The sum of the forecasts' ``breach_prob``."""
    kupiec_p: float
    nominal: float
    """What would be expected if each ``breach_prob`` were ``1 - level``."""


class TailResult(Count, frozen=True):
    target: Target
    steps: int
    level: float
    side: Side
    christoffersen_p: float
    overshoot: float | None
    """How far breaches passed the VaR, over what the shortfall implied. Null with too few breaches."""
    overshoot_p: float | None
    red_share: float
    dynamic_quantile_p: float


class ConditionResult(Count, frozen=True):
    """The next move's breaches, in one kind of bar: on both sides, or after a shock on the side hurt."""

    condition: Condition
    level: float


class Extremes(Count, frozen=True):
    """The moves that reached the extreme signal's threshold. `nominal` is the same as `expected`."""

    flagged_share: float
    flagged_breaches: int
    """Those of them that came while its flag was on."""


class Comparison(Struct, frozen=True):
    """The mean losses of the engine and of a baseline, on the same bars. Lower is better."""

    rival: Baseline
    loss: Loss
    level: float | None
    ours: float
    theirs: float
    ratio: float | None
    """`ours` over `theirs`. Null if either is zero, and where the difference counts: log and joint losses."""
    diebold_mariano_p: float | None
    """Null where the bars are too few for the level."""
    rival_breaches: int | None


class Scores(Struct, frozen=True):
    """The scores of the next move's whole distribution."""

    log_score: float
    rps: float | None
    pit: list[float] | None


class Alerts(Struct, frozen=True):
    raised: dict[str, int]
    per_day: dict[str, float]
    budgeted_per_day: float
    """Of the reasons that share the setting ``alerts_per_day``."""
    asked_per_day: float


class Finding(Struct, frozen=True):
    fault: Fault
    p: float
    text: str


class InstrumentResult(Struct, frozen=True, kw_only=True):
    symbol: str
    verdict: Verdict
    findings: list[Finding] = []
    tests: int = 0
    """How many tests the verdict rests on."""
    bar_s: float | None
    warm_up_bars: int
    bars: int
    first_ts: int | None = None
    last_ts: int | None = None
    days: float = 0.0
    """The time for which the tested price forecasts stood, in trading days."""
    frozen_bars: int = 0
    tails: list[TailResult] = []
    conditions: list[ConditionResult] = []
    scores: Scores | None = None
    comparisons: list[Comparison] = []
    joint_comparisons: list[Comparison] = []
    """By the Fissler-Ziegel loss of the VaR and the shortfall together."""
    best: list[Comparison] = []
    """For each level and each loss of the tails, the comparison with the baseline that did best."""
    red_share: dict[FilterName, float] = {}
    alerts: Alerts | None = None
    notes: list[str] = []
    extremes: Extremes | None = None


class PooledCount(Struct, frozen=True):
    condition: Condition
    level: float
    breaches: int
    expected: float
    nominal: float


class PooledRatio(Struct, frozen=True):
    """The geometric mean over instruments of the pinball loss over a baseline's."""

    rival: Baseline | Literal["best"]
    level: float
    ratio: float


class Pooled(Struct, frozen=True):
    """Totals over all instruments. They are not tested, since instruments may move together."""

    conditions: list[PooledCount]
    pinball: list[PooledRatio]
    alerts_per_day: dict[str, float]


class Backtest(Struct, frozen=True):
    """What a backtest found: the `verdict` on all, and each instrument's tests, as in the command's JSON."""

    verdict: Verdict
    instruments: list[InstrumentResult]
    pooled: Pooled
    books: list[InstrumentResult] = []
    """The tests of each book. They count towards the verdict, but are not pooled."""
