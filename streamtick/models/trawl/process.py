"""This module describes a process by its marginal distribution and its shape, which fit almost apart."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

from streamtick.models.parameters import Parameters
from streamtick.models.trawl.shapes import Shape, basis_for, marginal

Count = tuple[float, float]
"""The mean and size of a negative binomial or Poisson distribution."""

BASES: dict[str, tuple[tuple[str, ...], ...]] = {
    "poisson": (("nu",),),
    "negbin": (("m", "p"),),
    "skellam": (("psi_up",), ("psi_down",)),
    "delta-negbin": (("m_up", "p_up"), ("m_down", "p_down")),
}
"""The parameters of each basis: those of a count, and then of any count that is subtracted from it."""


class Process(NamedTuple):
    mean: float
    size: float
    shape: Shape
    down: Count | None = None
    """The count that is subtracted, which is an independent trawl process of the same shape."""

    @property
    def counts(self) -> tuple[Count, ...]:
        return ((self.mean, self.size),) if self.down is None else ((self.mean, self.size), self.down)


def is_signed(basis: str) -> bool:
    return len(BASES[basis]) == 2


def joined(counts: list[Count], shape: Shape) -> Process:
    """The inverse of `Process.counts`."""
    return Process(*counts[0], shape, counts[1] if len(counts) == 2 else None)


def process_of(basis: str, params: Mapping[str, Any], shape: Shape) -> Process:
    counts = [marginal(shape.area(), *(params[name] for name in names)) for names in BASES[basis]]
    return joined(counts, shape)


def params_of(basis: str, process: Process) -> Parameters:
    params: Parameters = {}
    for names, count in zip(BASES[basis], process.counts, strict=True):
        params |= zip(names, basis_for(*count, process.shape.area()).values(), strict=True)
    return params | asdict(process.shape)
