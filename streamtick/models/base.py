"""This module defines the interface that every model implements, and finds the models' classes."""

import importlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamtick.models.checks import Floats
from streamtick.models.parameters import Parameters

Seed = int | np.random.Generator | None

FORECAST_PATHS = 20_000
"""Paths behind a forecast of several steps that has no closed form. Their seed is fixed."""

_CLASSES: dict[str, type["Model"]] = {}
_MODEL_FILES = sorted(Path(__file__).parent.glob("*/model.py"))


class Forecast(Protocol):
    """What every forecast can tell, on the integers or not."""

    def cdf(self, k: ArrayLike, /) -> Any: ...

    def sf(self, k: ArrayLike, /) -> Any: ...

    def ppf(self, q: ArrayLike, /) -> Any: ...

    def mean(self) -> float: ...

    def var(self) -> float: ...

    def tail(self, level: float, /) -> Any: ...


class Published(NamedTuple):
    """A price model's whole distribution, from a signal's ``law``: location, scale, shape and inflation."""

    logpmf: Callable[[float, float, float, float, float], float]
    """Takes those four, with NaN for no shape, and a move. The dashboard's chart is drawn from it."""
    fill_sf: Callable[[Floats, float, Floats, Floats], None]
    """Takes rows of the four, a side (1 or -1) and a ``k`` for each row. Writes each ``P(side * y > k)``."""


class Model(ABC):
    """A filter. `update`, `run` and `resume` change its state; nothing else does.

    ``type(f)(**f.settings, **f.params)`` is the same filter before it saw anything.
    """

    observes: ClassVar[Literal["move", "count", "spread"]] = "move"
    """The series that ``streamtick fit`` takes from ticks."""
    typical: ClassVar[Mapping[str, Any]] = {}
    """The constructor's arguments in ``streamtick simulate``."""
    variants: ClassVar[Mapping[str, dict[str, Any]]] = {"plain": {}}
    """The arguments of each fit that ``streamtick fit --compare`` ranks."""
    published: ClassVar[Published | None] = None
    """Without it, a price model has no PIT or RPS in a backtest, and no chart of its next move."""

    @classmethod
    def example_arguments(cls, changes: Mapping[str, Any], on_ticks: bool) -> dict[str, Any]:
        """The `typical` arguments with a user's changes, for a series that may be written as ticks."""
        return {**cls.typical, **changes}

    @classmethod
    def options_for_ticks(cls, values: Floats, bar_s: float | None) -> dict[str, Any]:
        """The arguments that ``fit`` needs for a series that was taken from ticks."""
        return {}

    def __init_subclass__(cls) -> None:
        if not inspect.isabstract(cls):
            _CLASSES.setdefault(cls.__name__, cls)

    @property
    @abstractmethod
    def params(self) -> Parameters:
        """The numbers, or tuples of them, that a fit estimates, by their names in the constructor."""

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's other arguments."""
        return {}

    @property
    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What it has learned from its observations, as numbers and lists. Saved fits keep these names."""

    @abstractmethod
    def resume(self, state: Mapping[str, Any]) -> None:
        """Take up the `state` of a filter with the same parameters."""

    @abstractmethod
    def update(self, y: float) -> float:
        """Take one observation, and return the log of the probability that it had been given."""

    @abstractmethod
    def run(self, ys: ArrayLike) -> Floats:
        """`update` with each observation in turn, and return the log scores."""

    @abstractmethod
    def forecast(self, steps: int = 1) -> Forecast:
        """The distribution of the observation `steps` ahead."""

    @abstractmethod
    def simulate(self, n: int, seed: Seed = None) -> NDArray[Any]:
        """Draw the next `n` observations, starting from the present state."""

    def __repr__(self) -> str:
        shown = {name: _short(value) for name, value in self.params.items()}
        for name, value in self.settings.items():
            shown[name] = f"<{len(value)} values>" if isinstance(value, np.ndarray) else repr(value)
        return f"{type(self).__name__}({', '.join(f'{name}={text}' for name, text in shown.items())})"


def model_classes() -> dict[str, type[Model]]:
    """Every model by its class's name. One in a folder's ``model.py`` is found without being listed."""
    for path in _MODEL_FILES:
        importlib.import_module(f"{__package__}.{path.parent.name}.model")
    return _CLASSES


def _short(value: Any) -> str:
    return f"[{', '.join(map(_short, value))}]" if np.ndim(value) else f"{value:.6g}"
