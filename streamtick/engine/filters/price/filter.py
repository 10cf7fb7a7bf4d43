"""The state of the price filter and its priors. Refits and saved fits are passed on to its price model."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, get_args

import msgspec
import numpy as np

from streamtick.config import Config
from streamtick.engine.filters.base import Array, Fields, Filter, FilterState, Job, Outcome, Steps, fields_of
from streamtick.engine.filters.price import bar, limits, news, recent, sessions
from streamtick.engine.filters.price.covariates import HISTORY, IN_TICKS
from streamtick.engine.filters.price.forecaster import FORECASTER, new_forecasters
from streamtick.engine.filters.price.scale import MODEL_CODE, MODEL_FIELDS, MODEL_PARTS, refresh
from streamtick.engine.filters.price.seasons import EFFECT, EFFECT_COUNT
from streamtick.engine.risk import calibration, positions, thresholds
from streamtick.engine.state.layout import (
    LONG,
    MID,
    NOW,
    QUOTE_MISMATCH,
    SHORT,
    UPPER,
    Row,
    Rows,
    assign,
    record_of,
)
from streamtick.registry import DEFAULT_PRICE_MODEL
from streamtick.signals import PriceSignal, Until

# The priors of the calibrators, one for each of the conditions.
_LIQUIDITY_WEIGHTS = (-0.95, 0.2, 0.8, 0.5, 0.25, 0.0, 0.0)
_NEXT_MOVE_WEIGHTS = (-0.6, 0.25, 0.8, 0.5, 0.25, 0.0, 0.0)
# What raises the odds of a breach mostly widens the whole tail, and so raises those of a rarer one further.
_NEXT_MOVE_OPTIONS = {"breadth": 0.6, "rarer": -0.3, "growth": 0.25}
_LONGER_MOVE_WEIGHTS = (-0.6, 0.2, 1.0, 0.3, 0.0, -0.5, 0.0)

_THINNER = -0.2
"""Once shocks are allowed for, one bar's further shift at ten times rarer a level."""

_BARS_A_FIT_IS_WORTH = 10
_SIDES = {"long": LONG, "short": SHORT, None: UPPER}

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(PriceSignal).decode


def _horizons(config: Config) -> tuple[int, ...]:
    """Of each forecaster, in bars: the mid's, and then the price's. The tick clock has none."""
    return () if config.clock == "tick" else (1, *config.steps)


def _session_bits(config: Config) -> int:
    """A symbol with no trading hours has neither a close nor an open."""
    untils = get_args(Until) if config.hours else ()
    return sum(1 << index for index, until in enumerate(untils) if until in config.session_horizons)


def _uses_forecaster(config: Config) -> bool:
    return config.calibration and config.clock == "bar" and MODEL_CODE[config.family].uses_forecaster


def _model_record(own: FilterState) -> Row:
    return own.record[MODEL_FIELDS[own.config.family]]


class Price(Filter):
    record = record_of(
        family="i8",  # the number of its price model
        forecaster_count="i8",
        known_count="i8",  # the place in the window of the model's known state
        close="i8",
        close_ts="i8",
        lag="i8",  # how late the tick came that gave it
        bid="i8",  # at that close, or NULL
        ask="i8",
        session_horizons="i8",  # a bit for the close, and one for the open
        day="i8",  # the usual length of trading in one
        widening="f8",  # of the next move, by events
        usual_outside="f8",  # how far the price is outside the quote, on average
        spacing="i8",  # between its prices, if that is regular
        regularity="i8",
        var_limit="f8",  # in ticks
        limit_as_set="f8",
        limit_unit="f8",  # what a tick is worth in the unit that the limit was set in
        limited_level="i8",
        limited_side="i8",  # UPPER for both
        uses_forecaster="?",  # for the next move, in place of the price model's own distribution
        after_gap="?",
        is_proportional="?",  # its memory of moves grows and shrinks with the price
        limit_in_currency="?",
        latest=recent.LATEST,
        **{MODEL_FIELDS[name]: model.record for name, model in MODEL_CODE.items()},
    )
    arrays: ClassVar = {
        "histories": Array(HISTORY, lambda config: (2, 2)),  # [NOW | KEPT, OF_MID | OF_PRICE]
        "forecasters": Array(FORECASTER, lambda config: (2, len(_horizons(config)))),  # [NOW | KEPT, number]
        "sessions": Array(
            sessions.SESSION, lambda config: (2 if _session_bits(config) else 0,)
        ),  # [NOW | KEPT]
        "news": Array(news.NAME, lambda config: (news.MOST_NAMES if _horizons(config) else 0,)),
        "recent": Array(recent.BAR, lambda config: (recent.BARS_KEPT if _horizons(config) else 0,)),
        "seasons": Array(EFFECT, lambda config: (EFFECT_COUNT if _horizons(config) else 0,)),
    }
    outputs = record_of(
        **dict.fromkeys(("move", "gap_move", "family"), "i8"),
        **dict.fromkeys(("tick_size", "price", "price_age_s", "vol", "mean", "bid", "ask"), "f8"),
        **dict.fromkeys(("location", "scale", "shape", "inflation"), "f8"),
    )
    choices: ClassVar = {"family": tuple(MODEL_CODE)}
    steps = Steps(bar.close, bar.publish, refresh, limits.check_bounds, bar.copy_learned)
    hurt_by = Filter.hurt_by | QUOTE_MISMATCH
    in_ticks = (
        *(f"state.{name}" for name in ("close", "bid", "ask", "usual_outside")),
        *(f"histories.{name}" for name in IN_TICKS),
        *(f"forecasters.{name}" for name in ("moved", "tested_location")),
        *(f"sessions.{name}" for name in sessions.IN_TICKS),
        "news.moved",
        "news.unit",
        "news.ordinary_square",
    )
    rehearsal: ClassVar = {"family": DEFAULT_PRICE_MODEL, **(MODEL_CODE[DEFAULT_PRICE_MODEL].rehearsal or {})}

    def parts(self, config: Config) -> Sequence[Any]:
        model = [] if config.family == DEFAULT_PRICE_MODEL else [MODEL_PARTS[config.family]]
        return [*model, bar.SESSIONS] if _session_bits(config) else model

    def configure(self, own: FilterState, tick_size: float) -> None:
        config = own.config
        assign(
            own.record,
            family=list(MODEL_CODE).index(config.family),
            forecaster_count=len(_horizons(config)),
            session_horizons=_session_bits(config),
            day=config.day,
            uses_forecaster=_uses_forecaster(config),
            is_proportional=config.is_proportional,
            limited_side=_SIDES[positions.side_of(config)],
            **positions.limit_fields(config, tick_size),
        )

    def begin(self, own: FilterState) -> None:
        forecasters = new_forecasters(_horizons(own.config))
        own.array("forecasters")[NOW, : len(forecasters)] = forecasters
        thresholds.start(own.gauge, 1.7, 0.25)
        thresholds.start(own.state.gauges[own.slot, NOW, MID], 1.6, 0.25)

    def rescale(self, own: FilterState, ratio: float) -> None:
        own.array("forecasters")["tested_theta"] += math.log(ratio)

    def calibrators(self, config: Config) -> Rows:
        def sides(weights: Sequence[float], **options: float) -> Rows:
            return calibration.new_tracks(config.levels, weights, weights, **options)

        next_move = sides(calibration.MODEL_WEIGHTS)
        if _uses_forecaster(config):
            next_move = sides(_NEXT_MOVE_WEIGHTS, **_NEXT_MOVE_OPTIONS)
        longer = [sides(_LONGER_MOVE_WEIGHTS)] * (len(config.steps) - 1)
        rest = [sessions.calibrators(config.levels)] if _session_bits(config) else []
        return np.concatenate([sides(_LIQUIDITY_WEIGHTS, rarer=_THINNER), next_move, *longer, *rest])

    def running(self, own: FilterState) -> Fields:
        return {"family": own.config.family, **fields_of(_model_record(own))}

    def refit(self, job: Job) -> Outcome:
        return MODEL_CODE[job.running["family"]].refit(job)

    def adopt(self, own: FilterState, fields: Fields, count: int) -> None:
        assign(_model_record(own), **fields)
        own.record["known_count"] = count
        if not count:
            own.array("histories")["trust"] = _BARS_A_FIT_IS_WORTH

    def from_model(self, model: Any, config: Config) -> Fields:
        return MODEL_CODE[config.family].from_model(model)

    def to_model(self, own: FilterState) -> Any:
        return MODEL_CODE[own.config.family].to_model(_model_record(own))

    def finisher(self, config: Config) -> Callable[[bytes], bytes] | None:
        def add_position(frame: bytes) -> bytes:
            price = _decode(frame)
            risk = positions.position_risk(config, price)
            return _encode(msgspec.structs.replace(price, position=risk))

        return add_position if config.position else None
