"""The arrays that hold every instrument's state, and the kernel's output.

An instrument is a row, its *slot*, in each array. Times are nanoseconds and prices are ticks.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Row: TypeAlias = Any
"""One record of a structured array. Compiled code reads its fields as attributes."""

Rows = NDArray[np.void]
Floats = NDArray[np.float64]

NEVER = 2**63 - 1
NOT_BEGUN = -1
NULL = -(2**63)
"""An integer that does not exist. A float that does not is NaN."""

PRICE, ACTIVITY, SPREAD, EXTREME, LANE_COUNT = range(5)
MID = 3
"""The first three lanes each have a gauge, and the fourth gauge is the mid's."""

ALERT = LANE_COUNT
"""In the output, in place of a lane."""

OF_MID, OF_PRICE = range(2)
NOW, KEPT = range(2)
"""What has been learned, and a copy from before the current silence."""

WARMING, READY, STALE = range(3)
LONG, SHORT, UPPER = range(3)
GREEN, AMBER, RED = range(3)
MIDS_UNTIL_TRADE, TRADES, MIDS = range(3)
ZIPF, SKELLAM, DYNAMIC_SKELLAM = range(3)

# The reasons for an alert. The first four are the gauges', in their order.
GAP_JUMP, VAR_LIMIT, GONE_STALE, FIRST_LIGHT = range(4, 8)
REASON_COUNT = FIRST_LIGHT + 3

# A track is the calibrators of one tail, one for each level. Each forecaster has two after these.
ACTIVITY_TRACK, SPREAD_TRACK, FIRST_MOVE_TRACK = range(3)

# Where a forecaster's covariates begin and end: those of its scale, of its extra zeros and of its location.
SCALE_TERMS, ZERO_TERMS, LOCATION_TERMS, TERM_COUNT = 0, 13, 16, 20
CONDITION_COUNT = 5
"""A calibrator's covariates: its gauge's conditions, and its own recent breaches."""

# What the kernel can stop for. It carries on from the same record once Python has seen to it.
DONE, FLUSH, HOLD, DECLARE, CHECK_GRID, NEXT_SESSION, ASK_FIT, SWAP_FIT, TAKE_LEAP, BAD_RECORD = range(10)

RECENT_PRICES = 64
MOST_EXTREME_LAGS = 64
MOST_CELLS = 4096
"""The longest pmf of a spread."""


def _record(**fields: str) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


INSTRUMENT = _record(
    # What an ordinary tick touches comes first, to share cache lines.
    now="i8",
    next_event="i8",  # before this, a tick closes no bar and needs nothing from Python
    last_tick="i8",
    ticks_per_unit="f8",
    changes="i8",
    most_changes="i8",  # before an alert
    spread="i8",  # of the last sound quote, as are the sizes
    widest="i8",  # in this bar
    most_spread="i8",
    bid_size="f8",
    ask_size="f8",
    ticks="i8",
    source="i1",
    on_tick_clock="?",
    inferred="?",  # the tick size is a guess
    holding="?",  # the tick size is unknown
    doubt="i2",  # grows while prices fall off a guessed grid
    recent_trades="i8",
    recent_quotes="i8",
    # The tick size as a ratio of whole numbers, so that 18152 ticks give exactly 181.52.
    tick_numerator="f8",
    tick_denominator="f8",
    max_late="i8",
    stale_after="i8",
    opens="i8",
    closes="i8",
    utc_offset="i8",
    level_count="i8",
    forecaster_count="i8",  # the mid's, then one for each horizon; none on the tick clock
    has_extremes="?",
    calibrated="?",
    sharp="?",  # the next move's law is a forecaster's, and not the price filter's own
    var_limit="f8",
    limited_side="i8",  # UPPER for both
    alerts_per_ns="f8",
    alert_seq="i8",
    late="i8",
    outside_hours="i8",
    invalid="i8",
    crossed="i8",
    locked="i8",
    one_sided="i8",
    # A tick whose time is so far off that it waits for the next to bear it out.
    has_leap="?",
    leap_ts="i8",
    leap_kind="i8",
    leap_numbers="4f8",
    believed_ts="i8",
)

PATH = _record(
    # The price, or the mid of sound quotes, within the current price bar.
    last="i8",
    last_ts="i8",
    ticks="i8",
    total="f8",  # of its distances from the open
    squares="f8",  # of its changes
    open="i8",
    high="i8",
    low="i8",
    ceiling="i8",  # an alert is raised beyond these
    floor="i8",
    begun="?",
    scoring="?",  # the bar opened at the last one's close
)

LANE = _record(
    # What the filters have in common: a bar clock, a window of observations and a refit schedule.
    bar="i8",  # zero on the tick clock
    bar_end="i8",
    live="?",
    scoring="?",  # the bar in progress began with the lane, so it will be an observation
    published="?",  # since it was last stale
    changed="?",  # the parameters or the window have, so the filter's state is out of date
    wants_fit="?",
    awaits_first_fit="?",
    preset="?",  # its parameters began as a saved fit's, and not as a prior
    seq="i8",
    count="i8",  # of observations, ever
    kept="i8",  # the count after the last bar that had a tick
    offset="i8",  # of its ring in the instrument's row of `windows`
    capacity="i8",  # of that ring: the window, and room for a silence that may be taken back
    window="i8",
    first_fit="i8",
    next_prior="i8",
    next_fit="i8",
    swap_at="i8",
)

PRICE_FILTER = _record(
    family="i8",
    omega="f8",
    beta="f8",
    alpha="f8",
    nu="f8",
    pi="f8",
    theta="f8",
    law="8f8",  # at theta, since both the forecast and the next score need it
    vol="f8",
    tried="f8",  # a quantile that has been tried under that law, and what was found there
    at_least="f8",
    beyond="f8",
    excess="f8",
    known_count="i8",  # a point in the window that no silence can take back, and theta there
    known_theta="f8",
    # In place of those, for the dynamic Skellam model.
    c="f8",
    phi_up="f8",
    phi_down="f8",
    sigma_up="f8",
    sigma_down="f8",
    gamma="f8",
    rho="f8",
    belief="5f8",
    known_belief="5f8",
    close="i8",
    close_ts="i8",
    bid="i8",  # at that close, or NULL
    ask="i8",
    after_gap="?",
)

ACTIVITY_FILTER = _record(
    alpha="f8",
    beta="f8",
    d="f8",
    phi="f8",
    level="f8",
    lags="i8",
    period="i8",  # of the profile: bars in a day, or one
)

SPREAD_FILTER = _record(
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
)

EXTREME_FILTER = _record(
    delta="f8",
    intercept="f8",
    shape="f8",
    lags="i8",
    close="i8",
    ar=f"{MOST_EXTREME_LAGS}f8",
    history=f"{MOST_EXTREME_LAGS}f8",
)

HISTORY = _record(
    # Averages of a path's bars. The numbers are their memories, in bars.
    trust="i8",  # how many bars the price filter's first volatility is worth
    count="i8",
    range6="f8",
    range30="f8",
    range180="f8",
    range1500="f8",
    size6="f8",
    mid_range6="f8",
    squares3="f8",
    squares30="f8",
    ticks30="f8",
    ticks180="f8",
    was_still="?",
    covariates=f"{TERM_COUNT}f8",
)

FORECASTER = _record(
    steps="i8",
    # It learns from forecasts that do not overlap. This is the one under test.
    age="i8",
    moved="f8",
    tested_theta="f8",
    tested_pi="f8",
    tested_location="f8",
    tested_covariates=f"{TERM_COUNT}f8",
    weights=f"{TERM_COUNT}f8",
    covariance=f"{sum(n * n for n in np.diff([SCALE_TERMS, ZERO_TERMS, LOCATION_TERMS, TERM_COUNT]))}f8",
)

CALIBRATOR = _record(
    level="f8",
    beyond_limit="f8",  # what the shift of the log odds of a breach would be, less what it may be
    odds="f8",  # the shift's factor
    chance="f8",  # at which the model is asked
    var="f8",
    es="f8",
    breach_prob="f8",
    # The forecast under test.
    testing="?",
    tested_var="f8",
    tested_prob="f8",
    tested_beyond_limit="f8",
    tested_overshoot="f8",  # the model's mean loss beyond the VaR, given a breach
    tested_conditions=f"{CONDITION_COUNT}f8",
    weights=f"{CONDITION_COUNT}f8",
    covariance=f"{CONDITION_COUNT**2}f8",
    unlearned="f8",  # the sum of the chances of forecasts that held since it last learned
    unlearned_conditions=f"{CONDITION_COUNT}f8",
    unlearned_bars="i8",
    overshoot_ratio="f8",
    heat="f8",  # recent breaches, fading
    # Its record.
    breaches="i8",
    expected="f8",
    too_many="f8",  # the evidence for each fault
    clustered="f8",
    too_few="f8",
    light="i8",
)

GAUGE = _record(
    # The conditions that a tail's errors depend on.
    count="i8",
    since_gap="i8",
    recent_size="f8",
    usual_size="f8",
    stillness="f8",
    conditions=f"{CONDITION_COUNT - 1}f8",
    # The threshold of its alert, which is a multiple of the `reach` of an ordinary bar.
    usual="f8",
    reach="f8",
    multiple="f8",
    peak="f8",
    block_end="i8",
    blocks="i8",
    exceedances="i8",
    base="f8",
    slope="f8",
    correction="f8",
)

ALERT_STATE = _record(active="?", ts="i8", seq="i8", until="i8", value="f8", threshold="f8", usual="f8")

SIGNAL = _record(
    slot="i4",
    lane="i2",
    state="i2",
    ts="i8",
    seq="i8",
    bar="i8",
    observed="i8",  # the move, count or spread, or an alert's reason
    log_score="f8",
    expected="f8",  # the volatility, intensity or mean, or what is usual
    light="i4",  # or the flag of an extreme move
    tail_count="i4",
    liquidity_count="i4",  # these follow the tails, and their VaR is in half ticks
    pmf_length="i4",
    pmf_start="i8",
    pmf_step="i8",
    tick_size="f8",
    price="f8",
    price_age="i8",
    gap_move="i8",
    bid="f8",
    ask="f8",
    mean="f8",
    family="i8",
    location="f8",
    scale="f8",
    shape="f8",
    inflation="f8",
    value="f8",
    threshold="f8",
)

TAIL = _record(
    steps="i4",
    side="i2",
    light="i2",
    level="f8",
    var="i8",
    es="f8",
    breach_prob="f8",
    breaches="i8",
    expected="f8",
)

CONTROL = _record(
    slot_count="i8",
    # Where the kernel stopped.
    record="i8",
    slot="i8",
    lane="i8",
    ts="i8",
    # How much output there is, and the most tails that one event can add.
    signal_count="i8",
    tail_count="i8",
    pmf_count="i8",
    tail_margin="i8",
)


class State(NamedTuple):
    """Everything that the kernel reads and writes."""

    instruments: Rows
    lanes: Rows  # [slot, PRICE | ACTIVITY | SPREAD | EXTREME]
    prices: Rows
    activities: Rows
    spreads: Rows
    extremes: Rows
    paths: Rows  # [slot, OF_MID | OF_PRICE]
    histories: Rows  # [slot, NOW | KEPT, OF_MID | OF_PRICE]
    forecasters: Rows  # [slot, NOW | KEPT, number]
    calibrators: Rows  # [slot, NOW | KEPT, track, level]
    gauges: Rows  # [slot, NOW | KEPT, PRICE | ACTIVITY | SPREAD | MID]
    alerts: Rows  # [slot, reason]
    windows: NDArray[np.int32]
    psi: Floats
    history: Floats
    profiles: Floats
    recent: Floats  # [slot, TRADE | QUOTE, RECENT_PRICES], kept while the tick size is a guess
    # The rest is shared by all instruments. Each signal's tails and pmf follow those of the one before.
    control: Rows
    signals: Rows
    tails: Rows
    pmfs: Floats
    room: Floats


PER_INSTRUMENT = State._fields[: State._fields.index("control")]
