"""A single server and a cluster's gateway both offer this interface to the commands and the metrics."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

from streamtick.service.heartbeat import Heartbeat
from streamtick.signals import RefitSignal
from streamtick.wire.ingress import Ingress
from streamtick.wire.publisher import Publisher


class Signals(Protocol):
    """Signals that were published together."""

    @property
    def refits(self) -> list[RefitSignal]: ...
    def __len__(self) -> int: ...


Observer = Callable[[Signals, float], object]
"""Called with signals that were just published, and the seconds since their ticks were read."""


class StorageStats(Protocol):
    """What the metrics report about a state directory."""

    @property
    def fault(self) -> str | None: ...
    @property
    def state_bytes(self) -> int: ...
    def written(self) -> tuple[int, int, int]:
        """Count the journal's bytes, the checkpoints written and the checkpoints that failed."""


class Service(ABC):
    """It takes ticks on one socket and publishes signals on another."""

    ingress: Ingress
    publisher: Publisher
    heartbeat: Heartbeat
    stats: StorageStats | None
    observer: Observer | None = None

    @abstractmethod
    def turn(self) -> None:
        """Wait briefly for ticks, and deal with whatever has arrived."""

    def serve(self, until: Callable[[], bool] = lambda: False) -> None:
        while not until():
            self.turn()
