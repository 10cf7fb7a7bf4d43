"""This module pairs each of an instrument's forecasts with the outcome that it is tested on."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from streamtick.backtest import simulations
from streamtick.backtest.history import History, TailKey
from streamtick.backtest.scores import DistributionScores, score_distributions
from streamtick.models.checks import Flags, Floats, Integers
from streamtick.models.diagnostics import pinball_loss
from streamtick.signals import Side
from streamtick.ticks import SECOND

Baseline = Literal["plain", "fhs", "hs"]
Condition = Literal["all", "calm", "wild", "after_gap"]
Vars = dict[tuple[float, Side], Floats]

SIDES: tuple[Side, Side] = ("long", "short")

_AFTER_GAP = 15 * 60 * SECOND


class Trial(NamedTuple):
    """One tail's tested forecasts, in order."""

    loss: Floats
    var: Floats
    es: Floats
    probability: Floats
    red: Floats

    @property
    def breached(self) -> Flags:
        return self.loss > self.var


class Study:
    """The forecasts after the warm-up that were `ready`, and whose outcomes were scored.

    `warm_up_bars` is how many scored moves come before the first that is tested. By default it is the
    simulations' window, or half of a series that is shorter than two.
    """

    def __init__(self, history: History, warm_up_bars: int | None = None) -> None:
        self.history = history
        price = history.series["price"]
        self._scored = np.flatnonzero(~np.isnan(history.moves[1:]))
        wanted = min(simulations.WINDOW, len(self._scored) // 2) if warm_up_bars is None else warm_up_bars
        ready = price.bars["ready"][self._scored] > 0
        ready[: max(wanted, simulations.FEWEST)] = False
        self._tested = np.flatnonzero(ready)
        self.warm_up_bars = int(self._tested[0]) if len(self._tested) else len(self._scored)
        self.rows: Integers = self._scored[self._tested]
        """The price signals whose forecasts are tested."""
        self.moves: Floats = history.moves[self.rows + 1]
        """The moves that followed them."""

    def is_open(self, name: str) -> Flags:
        """Which of a filter's signals are past the warm-up, and `ready`."""
        series = self.history.series[name]
        if name == "price":  # on the tick clock, signals share their times
            begun = np.arange(len(series.ts)) >= self.rows[0]
        else:
            begun = series.ts >= self.history.series["price"].ts[self.rows[0]]
        return np.asarray(begun & (series.bars["ready"] > 0))

    def trial(self, key: TailKey) -> Trial:
        name = "price" if key.target == "liquidity" else key.target
        tails = self.history.series[name].tails[key].read()
        rows, losses = tails["row"].astype(np.int64), self._losses(key)
        kept = tails[(self.is_open(name) & ~np.isnan(losses))[rows]]
        losses = losses[kept["row"].astype(np.int64)]
        published = (np.asarray(kept[field], np.float64) for field in ("var", "es", "breach_prob", "red"))
        return Trial(losses, *published)

    def both_sides(self, level: float) -> tuple[Flags, Floats]:
        """Whether each move breached either VaR, and the probability of that. No move can breach both."""
        long, short = (self.trial(TailKey("price", 1, level, side)) for side in SIDES)
        return long.breached | short.breached, long.probability + short.probability

    @cached_property
    def conditions(self) -> dict[Condition, Flags]:
        """Groups of the tested moves. Low and high volatility are the outer thirds by the prior EWMA."""
        vols = simulations.ewma_vol(self._even_moves)[self._tested]
        thirds = 3 * (np.argsort(np.argsort(vols, kind="stable")) + 1)
        ts = self.history.series["price"].ts
        return {
            "all": np.ones(len(vols), bool),
            "calm": thirds <= len(vols),
            "wild": thirds > 2 * len(vols),
            "after_gap": ts[self.rows] - ts[self._run_starts[self.rows]] < _AFTER_GAP,
        }

    @cached_property
    def vars(self) -> Vars:
        """The engine's VaRs for the tested moves."""
        return self._published_vars(self.history)

    @cached_property
    def baselines(self) -> dict[Baseline, Vars]:
        plain, moves = self.history.plain, self._even_moves
        found: dict[Baseline, Vars] = {"plain": self._published_vars(plain)} if plain else {}
        found["fhs"] = self._simulated_vars(simulations.ewma_vol(moves))
        found["hs"] = self._simulated_vars(np.ones(len(moves)))
        return found

    def pinball(self, vars_: Vars, level: float) -> Floats:
        """Each tested move's loss, over both sides."""
        long, short = (pinball_loss(_signed(self.moves, side), vars_[level, side], level) for side in SIDES)
        return long + short

    def breaches(self, vars_: Vars, level: float) -> int:
        return sum(int(np.sum(_signed(self.moves, side) > vars_[level, side])) for side in SIDES)

    def log_scores(self, history: History) -> Floats:
        return np.asarray(history.series["price"].bars["log_score"][self.rows + 1], np.float64)

    def distribution_scores(self, history: History) -> DistributionScores | None:
        return score_distributions(history.family, history.market.read()[self.rows], self.moves)

    @cached_property
    def _run_starts(self) -> Integers:
        """For each price signal, the row at which its run of scored moves began."""
        moves = self.history.moves
        return np.maximum.accumulate(np.where(np.isnan(moves), np.arange(len(moves)), 0))

    @cached_property
    def _tick_shares(self) -> Floats:
        """Each scored move's tick size over the first, since a feed may change it."""
        sizes = np.asarray(self.history.market.read()["tick_size"][self._scored], np.float64)
        return np.asarray(sizes / sizes[0])

    @property
    def _even_moves(self) -> Floats:
        """All scored moves, in the first tick size."""
        return self.history.moves[self._scored + 1] * self._tick_shares

    def _published_vars(self, history: History) -> Vars:
        tails = history.series["price"].tails
        return {
            (key.level, key.side): np.asarray(log.read()["var"][self.rows], np.float64)
            for key, log in tails.items()
            if key.target == "price" and key.steps == 1
        }

    def _simulated_vars(self, vols: Floats) -> Vars:
        probabilities = np.array([level if side == "short" else 1 - level for level, side in self.vars])
        quantiles = simulations.simulated_quantiles(self._even_moves, vols, self.warm_up_bars, probabilities)
        ticks = np.round(quantiles[self._tested - self.warm_up_bars] / self._tick_shares[self._tested, None])
        return {key: _signed(column, key[1]) for key, column in zip(self.vars, ticks.T, strict=True)}

    def _losses(self, key: TailKey) -> Floats:
        """For each signal, the loss that its tail was about. NaN where there is none to test."""
        match key.target:
            case "price":
                return _signed(self._window_moves(key.steps), key.side)
            case "liquidity":
                return self._exit_losses(key.side)
            case name:
                return np.append(self.history.series[name].bars["observed"][1:], np.nan)

    def _window_moves(self, steps: int) -> Floats:
        """Windows are laid end to end from the start of each run, and one cut short by a gap is dropped."""
        starts, path = self._run_starts, np.nancumsum(self.history.moves)
        rows = np.arange(len(path) - steps)
        rows = rows[((rows - starts[rows]) % steps == 0) & (starts[rows + steps] == starts[rows])]
        totals = np.full(len(path), np.nan)
        totals[rows] = path[rows + steps] - path[rows]
        return totals

    def _exit_losses(self, side: Side) -> Floats:
        market = self.history.market.read()
        bids, asks = (np.round(market[name] / market["tick_size"]) for name in ("bid", "ask"))
        change = (bids if side == "long" else asks)[1:] - (bids + asks)[:-1] / 2
        return np.append(np.where(np.isnan(self.history.moves[1:]), np.nan, _signed(change, side)), np.nan)


def _signed(moves: Floats, side: Side) -> Floats:
    """Moves as the losses of a side."""
    return -moves if side == "long" else moves
