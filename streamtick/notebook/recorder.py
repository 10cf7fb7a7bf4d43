"""This module keeps what a replay published as columns, taken straight from the kernel's arrays."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar, get_args

import numpy as np
import polars as pl

from streamtick.engine.engine import Engine
from streamtick.engine.output.batch import SignalBatch
from streamtick.engine.output.outbox import Chunk, alert_signal
from streamtick.engine.state.layout import ALERT, CAUSE_BIT, NULL, PRICE
from streamtick.export.frames import to_frame
from streamtick.signals import AlertSignal, Light, PortfolioSignal, PriceSignal, Side, Signal, State, Until
from streamtick.ticks import MAX_TS

Turn = TypeVar("Turn", bound=Iterable[Signal])

STATES, LIGHTS, SIDES, UNTILS = (pl.Enum(get_args(each)) for each in (State, Light, Side, Until))

_OF_SIGNAL = {
    "symbol": pl.Categorical(),
    "seq": pl.Int64(),
    "ts": pl.Int64(),
    "state": STATES,
    "light": LIGHTS,
    "why": pl.Int64(),
    "is_scored": pl.Boolean(),
    "change": pl.Int64(),  # the move, or the jump across a gap
    "price": pl.Float64(),
    "tick_size": pl.Float64(),
}
_OF_TAIL = {
    "side": SIDES,
    "level": pl.Float64(),
    "steps": pl.Int32(),
    "until": UNTILS,
    "var": pl.Float64(),
    "es": pl.Float64(),
    "breaches": pl.Int64(),
    "expected": pl.Float64(),
}
_SCHEMA = pl.Schema(_OF_SIGNAL | _OF_TAIL)
_OF_BOOK = pl.Schema(
    {
        **{name: _SCHEMA[name] for name in ("symbol", "seq", "ts", "state", "light", "why")},
        "currency": pl.String(),
        **dict.fromkeys(("value", "gross_value", "pnl", "gap_pnl"), pl.Float64()),
        "holdings": pl.Int64(),  # it changes when the positions do
        **{name: _SCHEMA[name] for name in ("side", "level", "steps", "until", "var", "es")},
    }
)
_SIGNALS_AT_ONCE = 20_000


class Recorder:
    """Takes signals as they come. Unless it `keeps_all`, it has only each instrument's latest forecasts."""

    def __init__(self, *, keeps_all: bool = True) -> None:
        self._keeps_all = keeps_all
        self.books: dict[str, PortfolioSignal] = {}
        """The latest signal of each."""
        self._book_rows: list[tuple[object, ...]] = []
        self._alerts: list[AlertSignal] = []
        self._frames = [pl.DataFrame(schema=_SCHEMA)]
        self._tick_sizes = [self._frames[0].select("symbol", "tick_size", "ts")]
        self._symbols: Sequence[str] = ()
        self._waiting: list[Chunk] = []
        self._waiting_signals = 0

    def follow(self, turns: Iterable[Turn], engine: Engine | None = None) -> Iterator[Turn]:
        """Pass signals through, and keep them. They are this engine's batches, or else lists of objects."""
        for signals in turns:
            if engine and isinstance(signals, SignalBatch):
                self._add(signals, engine.symbols)
            else:
                self._add_objects(signals)
            yield signals

    def _add(self, signals: SignalBatch, symbols: Sequence[str]) -> None:
        objects = [part for part in signals.parts if not isinstance(part, Chunk)]
        # After a split or a removal, the signals before it are objects, and slots may have other symbols.
        if any(each.kind == "price" for each in objects) or symbols[: len(self._symbols)] != self._symbols:
            self._take_waiting()
        self._symbols = symbols
        self._add_objects(objects)
        for part in signals.parts:
            if isinstance(part, Chunk):
                self._waiting.append(part)
                self._waiting_signals += part.signal_count
        if self._waiting_signals >= _SIGNALS_AT_ONCE:
            self._take_waiting()

    def _add_objects(self, signals: Iterable[Signal]) -> None:
        """The slower way, for signals that have been decoded."""
        prices = []
        for signal in signals:
            if isinstance(signal, PriceSignal):
                prices.append(signal)
            else:
                self._add_object(signal)
        if not prices:
            return
        frame = to_frame(prices, "price").with_columns(
            why=pl.col("why").list.eval(pl.element().replace_strict(CAUSE_BIT, default=0)).list.sum(),
            is_scored=pl.col("move").is_not_null(),
            change=pl.coalesce("move", "gap_move", 0),
        )
        parts = []
        for name in ("tails", "session_tails"):
            tail = pl.col(name).struct.field
            fields = [tail(field) for field in _OF_TAIL if field != "until" or name == "session_tails"]
            parts.append(frame.explode(name).drop_nulls(name).select(*_OF_SIGNAL, *fields))
        both = pl.concat(parts, how="diagonal").select(_SCHEMA.names()).cast(_SCHEMA)
        self._keep(both.sort("seq", maintain_order=True))

    def _add_object(self, signal: Signal) -> None:
        if isinstance(signal, AlertSignal):
            self._alerts.append(signal)
        if not isinstance(signal, PortfolioSignal):
            return
        self.books[signal.symbol] = signal
        if self._keeps_all and signal.trigger == "bar":
            holdings = hash(tuple((each.symbol, each.size) for each in signal.positions))
            about = signal.symbol, signal.seq, signal.ts, signal.state, signal.light, 0, signal.currency
            amounts = signal.value, signal.gross_value, signal.pnl, signal.gap_pnl, holdings
            self._book_rows += [
                (
                    *about,
                    *amounts,
                    tail.side,
                    tail.level,
                    tail.steps,
                    getattr(tail, "until", None),
                    tail.var,
                    tail.es,
                )
                for tail in (*signal.tails, *signal.session_tails)
            ]

    def book_tails(self) -> pl.DataFrame:
        """A row for each tail of each book at each bar's close."""
        return pl.DataFrame(self._book_rows, _OF_BOOK, orient="row")

    def tails(self) -> pl.DataFrame:
        """A row for each tail of each price signal, in ticks. Each instrument's are in order."""
        self._take_waiting()
        return pl.concat(self._frames)

    def alerts(self) -> pl.DataFrame:
        """A row for each, in order of time, with the `tick_size` of the bar that it came in."""
        self._take_waiting()
        frame = to_frame(self._alerts, "alert").sort("ts", maintain_order=True)
        until = pl.when(pl.col("ts") < pl.col("ts").max().over("symbol")).then("ts").otherwise(MAX_TS)
        sizes = pl.concat(self._tick_sizes).select(pl.col("symbol").cast(pl.String), "tick_size", until)
        return frame.join_asof(
            sizes.sort("ts"), on="ts", by="symbol", strategy="forward", check_sortedness=False
        )

    def _take_waiting(self) -> None:
        if not self._waiting:
            return
        chunk = Chunk.joined(self._waiting)
        signals = chunk.arrays()[0]
        self._waiting, self._waiting_signals = [], 0
        for row in np.flatnonzero(signals["kind"] == ALERT):
            alert = signals[row]["alert"]
            self._alerts.append(
                alert_signal(self._symbols[signals[row]["slot"]], alert["reason"], alert["state"])
            )
        self._keep(_frame_of(chunk, self._symbols))

    def _keep(self, frame: pl.DataFrame) -> None:
        self._frames.append(frame)
        self._tick_sizes.append(frame.group_by("symbol", "tick_size").agg(pl.max("ts")))
        if not self._keeps_all:
            self._frames = [latest(pl.concat(self._frames))]


def latest(tails: pl.DataFrame) -> pl.DataFrame:
    """The rows of each instrument's last signal."""
    return tails.filter(pl.col("seq") == pl.col("seq").last().over("symbol"))


def _frame_of(chunk: Chunk, symbols: Sequence[str]) -> pl.DataFrame:
    """A signal's own tails come first, then those of its liquidity, and then those of its session."""
    (signals, tails), counts = chunk.arrays(), chunk.tail_counts().ravel()
    rows, lists = np.divmod(np.repeat(np.arange(len(counts)), counts), 3)
    wanted = np.flatnonzero((signals["kind"][rows] == PRICE) & (lists != 1))
    rows, price = rows[wanted], signals["price"]
    change = np.maximum(price["move"][rows], price["gap_move"][rows])  # at most one is not NULL
    columns = {
        "symbol": signals["slot"][rows],
        **{name: signals[name][rows] for name in ("seq", "ts", "state", "light", "why")},
        "is_scored": price["move"][rows] != NULL,
        "change": np.where(change == NULL, 0, change),
        **{name: price[name][rows] for name in ("price", "tick_size")},
        **{name: tails[name][wanted] for name in _OF_TAIL},
    }
    frame = pl.DataFrame(columns).with_columns(until=pl.when(pl.Series(lists[wanted] == 2)).then("until"))
    names = {name: kind.categories for name, kind in _SCHEMA.items() if isinstance(kind, pl.Enum)}
    choices = (pl.Series(name, words, _SCHEMA[name]) for name, words in (names | {"symbol": symbols}).items())
    return frame.with_columns(each.gather(frame[each.name]) for each in choices).cast(_SCHEMA)
