"""This module holds `Result`, which `streamtick.replay` returns."""

import html
from functools import cached_property
from typing import TYPE_CHECKING

import polars as pl
from msgspec.structs import astuple

from streamtick.backtest.results import Backtest
from streamtick.config import Config
from streamtick.errors import InputError
from streamtick.notebook import tidy
from streamtick.notebook.progress import with_progress
from streamtick.notebook.recorder import Recorder
from streamtick.notebook.summary import Summary, as_text
from streamtick.runtime.inputs import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """What a replay forecast, and what then happened. In a notebook it shows as a summary."""

    def __init__(
        self, recorder: Recorder, source: Source, config: Config, zone: str, progress: bool | None
    ) -> None:
        self.config = config
        """The settings that were used, with those that followed from the bars."""
        self._recorder, self._source, self._zone, self._progress = recorder, source, zone, progress

    @cached_property
    def risk(self) -> pl.DataFrame:
        """Each VaR beside what then happened: a row for each symbol, bar, side, level and horizon.

        ``var``, ``es`` and the ``loss`` that followed are in the price's units, and a loss is positive.
        ``steps`` is the horizon in bars. Trust a row whose ``state`` is ready and whose ``light`` is green.
        """
        return pl.concat(tidy.risk_tables(self._recorder.tails(), self.config, self._zone))

    @cached_property
    def portfolio(self) -> pl.DataFrame:
        """As `risk`, for each book, in money, with its name as the symbol. Empty without positions."""
        return tidy.book_table(self._recorder.book_tails(), self.config, self._zone)

    @cached_property
    def alerts(self) -> pl.DataFrame:
        """A row for each time that an alert was raised or cleared."""
        return tidy.alert_table(self._recorder.alerts(), self.config, self._zone)

    def plot(
        self, symbol: str | list[str] | None = None, level: float | None = None, steps: int = 1
    ) -> "Figure":
        """Draw the moves against the VaR, with the breaches marked, as a matplotlib figure.

        Args:
            symbol: One or several instruments or books. By default the first few, with the books first.
            level: By default the lowest.
            steps: The horizon, in bars.
        """
        try:
            from streamtick.notebook.plot import draw
        except ModuleNotFoundError as error:
            if not (error.name or "").startswith("matplotlib"):
                raise
            raise InputError(
                "plot needs matplotlib, of streamtick's extra 'notebook': pip install matplotlib"
            ) from None
        return draw(
            self.risk,
            self.portfolio,
            self.config,
            [symbol] if isinstance(symbol, str) else symbol,
            level,
            steps,
        )

    def backtest(self, warm_up_bars: int | None = None) -> Backtest:
        """Test the forecasts as ``streamtick backtest`` does. It runs the engine again, with its baselines.

        Args:
            warm_up_bars: How many moves to leave untested. By default 2,340, or half of a short series.
        """
        from streamtick.backtest.assess import assess
        from streamtick.backtest.examination import walk
        from streamtick.backtest.pooling import pool
        from streamtick.backtest.study import Study

        histories, _ = walk(
            with_progress(self._source, self._source, "backtesting", self._progress), self.config
        )
        return _ShownBacktest(*astuple(pool(assess(Study(history, warm_up_bars)) for history in histories)))

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return self._summary().to_html()

    def _summary(self) -> Summary:
        return Summary(self._recorder, self.config, self._zone)


class _ShownBacktest(Backtest, frozen=True):
    """It shows as the command's tables."""

    def __repr__(self) -> str:
        from streamtick.backtest.terminal import summary

        return as_text(summary(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
