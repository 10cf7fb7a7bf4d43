"""The last signal of each topic in a long run, without making an object of every signal on the way."""

from collections.abc import Iterable, Iterator

from streamtick.engine.batch import SignalBatch
from streamtick.signals import AlertSignal, Signal, decode, message_of


class LatestSignals:
    """Alerts are left out, since the engine knows which are active."""

    def __init__(self) -> None:
        self._frames: dict[bytes, bytes] = {}

    def add(self, signals: SignalBatch | Iterable[Signal]) -> None:
        self._frames.update(
            signals.messages() if isinstance(signals, SignalBatch) else map(message_of, signals)
        )

    def __iter__(self) -> Iterator[Signal]:
        return (each for each in map(decode, self._frames.values()) if not isinstance(each, AlertSignal))
