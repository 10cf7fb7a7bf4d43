"""The public record. It is apart from the filter, so that a subscriber does not load the compiler."""

from typing import ClassVar

from streamtick.signals import BaseSignal, State


class DriftSignal(BaseSignal, tag="drift", kw_only=True, frozen=True):
    kind: ClassVar[str] = "drift"

    state: State
    drift: int
    """The sum of the window's moves, in ticks."""
