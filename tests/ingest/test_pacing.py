import pytest

from streamtick.errors import InputError
from streamtick.ingest import pacing
from streamtick.ticks import SECOND, Instrument, TickBatch, Trade


class SteppedClock:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


def test_ticks_come_when_due_and_a_night_is_cut_short(monkeypatch):
    clock = SteppedClock()
    monkeypatch.setattr(pacing, "time", clock)
    trades = [Trade("A", seconds * SECOND, 1.0) for seconds in (1000, 1010, 1009, 1030, 90_000)]
    messages = [Instrument("A", 1.0), *trades]
    batches = [TickBatch.from_messages(part) for part in (messages[:3], [], messages[3:])]
    played = [(message, clock.now) for batch in pacing.paced(batches, 10) for message in batch.messages()]
    assert [message for message, _ in played] == messages
    assert [at for _, at in played] == pytest.approx([0, 0, 1, 1, 3, 9], abs=0.003)


def test_speed_must_be_positive():
    with pytest.raises(InputError, match="speed must be above zero"):
        pacing.paced([], 0)
