"""What the commands and the metrics need of a server, be it one engine or a cluster's front door."""

from collections.abc import Callable
from typing import Protocol

from streamtick.service.heartbeat import Heartbeat
from streamtick.signals import RefitSignal
from streamtick.wire.ingress import Ingress
from streamtick.wire.publisher import Publisher


class Signals(Protocol):
    """Some that were published together."""

    @property
    def refits(self) -> list[RefitSignal]: ...
    def __len__(self) -> int: ...


Observer = Callable[[Signals, float], object]
"""Called with signals that were just published, and the seconds since their ticks were read."""


class Kept(Protocol):
    """The numbers of a state directory."""

    @property
    def fault(self) -> str | None: ...
    @property
    def state_bytes(self) -> int: ...
    @property
    def journal_bytes(self) -> int: ...
    @property
    def checkpoints(self) -> int: ...
    @property
    def failed_checkpoints(self) -> int: ...


class Service(Protocol):
    ingress: Ingress
    publisher: Publisher
    heartbeat: Heartbeat
    observer: Observer | None

    @property
    def keeper(self) -> Kept | None: ...
    def serve(self, until: Callable[[], bool]) -> None: ...
