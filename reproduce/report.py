"""This module lays out tables that set our figures beside a paper's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_RESAMPLES = 500


@dataclass(frozen=True)
class Beside:
    """A cell: ``ours ± error [paper's]``.

    >>> print(Beside(0.9771, 0.977, error=0.0008))
    0.977 ± 0.001 [0.977]
    """

    ours: float
    paper: float
    error: float | None = None
    """The Monte Carlo standard error of ours."""
    digits: int = 3

    def __str__(self) -> str:
        error = "" if self.error is None else f" ± {self._text(self.error)}"
        return f"{self._text(self.ours)}{error} [{self._text(self.paper)}]"

    def _text(self, value: float) -> str:
        return "-" if math.isnan(value) else f"{value:z.{self.digits}f}"


def mean_beside(draws: ArrayLike, paper: float, digits: int = 3) -> Beside:
    """The mean over replications, with its standard error."""
    values = np.asarray(draws, dtype=np.float64)
    return Beside(float(values.mean()), paper, float(values.std(ddof=1)) / math.sqrt(len(values)), digits)


def statistic_beside(
    statistic: Callable[[Any], Any], draws: ArrayLike, paper: float, digits: int = 3
) -> Beside:
    """A statistic of the replications, with its standard error by resampling them."""
    values = np.asarray(draws, dtype=np.float64)
    resamples = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    return Beside(float(statistic(values)), paper, float(np.std([*map(statistic, resamples)])), digits)


median_beside = partial(statistic_beside, np.median)
deviation_beside = partial(statistic_beside, partial(np.std, ddof=1))
root_mean_square_beside = partial(statistic_beside, lambda errors: math.sqrt(np.mean(errors**2)))


@dataclass(frozen=True)
class Table:
    """Prints as Markdown that also lines up at a terminal."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""

    def __str__(self) -> str:
        cells = [[str(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells]
        return "\n".join([f"### {self.title}", "", *lines, "", self.note]).rstrip()
