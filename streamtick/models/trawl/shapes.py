"""These are the trawl functions, or shapes. Each sets how the autocorrelation decays."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np

from streamtick.models import checks
from streamtick.models.checks import Floats
from streamtick.models.parameters import flatten, nest

_RANGE = 12.0  # of each coordinate, either side of a shape whose correlation halves in one step
_BESSEL_REACH = 1e8  # scipy's gives NaN beyond about 1e9, where only the leading term is left


@dataclass(frozen=True)
class Shape(ABC):
    """A trawl function, which sets the autocorrelation. Its fields are its parameters."""

    @abstractmethod
    def area(self) -> float: ...

    @abstractmethod
    def correlation(self, lag: Floats) -> Floats:
        """The autocorrelation (2.5), at lags in units of time."""

    @classmethod
    @abstractmethod
    def through(cls, lag: float, correlation: float) -> Self:
        """A typical shape of this kind with that correlation at that lag."""

    def has_long_memory(self) -> bool:
        return False

    @classmethod
    def checked(cls, params: Mapping[str, Any]) -> Self:
        """Make a shape from a user's values, once they are checked."""
        return cls(*(checks.parameter(field.name, params[field.name], 0) for field in fields(cls)))

    def similar(self, lag: float, correlation: float) -> Self:
        """`through`, with as many parameters as this has."""
        return self.through(lag, correlation)

    def holding(self, held: Mapping[str, float]) -> Self:
        """A copy with these values, by flattened names."""
        return self.checked(nest(flatten(asdict(self)) | dict(held), asdict(self))) if held else self

    def in_order(self) -> Self:
        """The usual way to write it, if there are several."""
        return self

    def coordinates(self) -> dict[str, float]:
        """An unbounded number for each parameter."""
        return {name: math.log(value) for name, value in flatten(asdict(self)).items()}

    def at(self, coordinates: Floats) -> Self:
        """The inverse of `coordinates`."""
        return type(self)(*np.exp(coordinates).tolist())

    def ranges(self, dt: float) -> dict[str, tuple[float, float]]:
        """The bounds of the coordinates, in a fit to observations `dt` apart."""
        return {name: (x - _RANGE, x + _RANGE) for name, x in self.similar(dt, 0.5).coordinates().items()}


@dataclass(frozen=True)
class Exponential(Shape):
    lam: float

    def area(self) -> float:
        return 1 / self.lam

    def correlation(self, lag: Floats) -> Floats:
        return np.exp(-self.lam * lag)

    @classmethod
    def through(cls, lag: float, correlation: float) -> Self:
        return cls(-math.log(correlation) / lag)


@dataclass(frozen=True)
class InverseGaussian(Shape):
    delta: float
    gamma: float

    def area(self) -> float:
        return self.gamma / self.delta

    def correlation(self, lag: Floats) -> Floats:
        return np.exp(-self.delta * 2 * lag / (np.sqrt(self.gamma**2 + 2 * lag) + self.gamma))

    @classmethod
    def through(cls, lag: float, correlation: float) -> Self:
        gamma = math.sqrt(2 * lag)
        return cls(-math.log(correlation) / (gamma * (math.sqrt(2) - 1)), gamma)


@dataclass(frozen=True)
class Gamma(Shape):
    H: float
    alpha: float

    def area(self) -> float:
        return self.alpha / self.H

    def correlation(self, lag: Floats) -> Floats:
        return np.exp(-self.H * np.log1p(lag / self.alpha))

    @classmethod
    def through(cls, lag: float, correlation: float) -> Self:
        return cls.with_exponent(1.0, lag, correlation)

    @classmethod
    def with_exponent(cls, H: float, lag: float, correlation: float) -> Self:
        return cls(H, lag / math.expm1(min(-math.log(correlation) / H, 700.0)))

    def has_long_memory(self) -> bool:
        return self.H <= 1


@dataclass(frozen=True)
class Superposed(Shape):
    """Section S9.2: exponential trawls with the rates `lam`. `w` holds all their weights but the last."""

    w: tuple[float, ...]
    lam: tuple[float, ...]

    def area(self) -> float:
        return float(np.sum(self._weights() / self.lam))

    def correlation(self, lag: Floats) -> Floats:
        shares = self._weights() / self.lam
        return np.asarray(np.sum(shares * np.exp(-np.multiply.outer(lag, self.lam)), axis=-1) / shares.sum())

    @classmethod
    def through(cls, lag: float, correlation: float, components: int = 2) -> Self:
        """Only roughly through it: the rates lie on either side of one exponential's, with equal areas."""
        rates = -math.log(correlation) / lag * 4.0 ** ((components - 1) / 2 - np.arange(components))
        return cls(tuple((rates / rates.sum())[:-1].tolist()), tuple(rates.tolist()))

    @classmethod
    def checked(cls, params: Mapping[str, Any]) -> Self:
        w, lam = checks.coefficients("w", params["w"]), checks.coefficients("lam", params["lam"])
        if len(w) == len(lam) and math.isclose(sum(w), 1):
            w = w[:-1]
        if len(w) != len(lam) - 1 or min(w, default=1) <= 0 or sum(w) >= 1:
            raise ValueError(f"w must be a positive weight for each of lam, with a sum of 1, got {w}")
        return cls(w, tuple(checks.parameter("lam", rate, 0) for rate in lam))

    def similar(self, lag: float, correlation: float) -> Self:
        return self.through(lag, correlation, len(self.lam))

    def holding(self, held: Mapping[str, float]) -> Self:
        if 0 < sum(name.startswith("w[") for name in held) < len(self.w):
            raise ValueError("fixed must hold all of w or none of it")
        return super().holding(held)

    def in_order(self) -> Self:
        order = np.argsort(self.lam)[::-1]
        return type(self)(
            tuple(self._weights()[order][:-1].tolist()), tuple(np.take(self.lam, order).tolist())
        )

    def coordinates(self) -> dict[str, float]:
        return super().coordinates() | flatten({"w": np.log(self.w / self._weights()[-1]).tolist()})

    def at(self, coordinates: Floats) -> Self:
        odds, rates = np.split(np.exp(coordinates), [len(self.w)])
        return type(self)(tuple((odds / (1 + odds.sum())).tolist()), tuple(rates.tolist()))

    def _weights(self) -> Floats:
        return np.array([*self.w, 1 - sum(self.w)])


@dataclass(frozen=True)
class GeneralisedInverseGaussian(Shape):
    """Section S9.3, whose ``nu`` is `order` here. At one half this is the inverse Gaussian trawl."""

    delta: float
    gamma: float
    order: float

    def area(self) -> float:
        z = self.delta * self.gamma
        ratio = float(_scaled_bessel(self.order - 1, z) / _scaled_bessel(self.order, z))
        return self.gamma / self.delta * ratio

    def correlation(self, lag: Floats) -> Floats:
        z, stretch = self.delta * self.gamma, np.sqrt(1 + 2 * lag / self.gamma**2)
        ratio = _scaled_bessel(self.order - 1, z * stretch) / _scaled_bessel(self.order - 1, z)
        plain = InverseGaussian(self.delta, self.gamma).correlation(lag)
        return np.asarray(np.minimum(stretch ** (0.5 - self.order) * ratio * plain, 1.0))

    @classmethod
    def through(cls, lag: float, correlation: float) -> Self:
        return cls(**asdict(InverseGaussian.through(lag, correlation)), order=0.5)

    @classmethod
    def checked(cls, params: Mapping[str, Any]) -> Self:
        shape = cls(
            **asdict(InverseGaussian.checked(params)), order=checks.parameter("order", params["order"])
        )
        if not np.isfinite(_scaled_bessel(abs(shape.order) + 1, shape.delta * shape.gamma)):
            raise ValueError(f"order is too large in size for so small a delta * gamma, got {shape.order:g}")
        return shape

    def coordinates(self) -> dict[str, float]:
        return {"delta": math.log(self.delta), "gamma": math.log(self.gamma), "order": self.order}

    def at(self, coordinates: Floats) -> Self:
        return type(self)(math.exp(coordinates[0]), math.exp(coordinates[1]), float(coordinates[2]))


def _scaled_bessel(order: float, z: Floats | float) -> Any:
    """``sqrt(z) exp(z) K_order(z)``."""
    from scipy.special import kve

    z = np.minimum(z, _BESSEL_REACH)
    return np.sqrt(z) * kve(order, z)


SHAPES: dict[str, type[Shape]] = {
    "exp": Exponential,
    "ig": InverseGaussian,
    "gamma": Gamma,
    "supexp": Superposed,
    "gig": GeneralisedInverseGaussian,
}


def marginal(area: float, rate: float, p: float | None = None) -> tuple[float, float]:
    """The mean and size of one observation's distribution, from a basis's ``nu``, or its ``m`` and ``p``."""
    return (rate * area, math.inf) if p is None else (rate * area * p / (1 - p), rate * area)


def basis_for(mean: float, size: float, area: float) -> dict[str, float]:
    """The inverse of `marginal`."""
    return {"nu": mean / area} if math.isinf(size) else {"m": size / area, "p": mean / (mean + size)}
