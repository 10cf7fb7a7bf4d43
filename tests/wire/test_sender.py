import pytest

from streamtick.ticks import Clock, Gap, Instrument, TickBatch, Trade
from streamtick.wire.ingress import Ingress
from streamtick.wire.limits import BATCH_LENGTH, Limits
from streamtick.wire.sender import Sender
from tests.helpers import at, wait_until

GENEROUS = Limits(instruments=2 * BATCH_LENGTH)


def trades(*times):
    return [Trade("A", at(ts), 1.0) for ts in times]


def serve_until_flushed(ingress, sender):
    taken = []

    def turn():
        taken.extend(ingress.receive().messages())
        ingress.acknowledge()
        return sender.flush(0)

    wait_until(turn)
    return taken


def test_batches_wait_for_an_engine_that_starts_later(tmp_path):
    address = f"ipc://{tmp_path}/s"
    with Sender(address, window=2) as sender:
        sent = [sender.send(TickBatch.from_messages(trades(ts)), timeout_s=0) for ts in (1, 2, 3)]
        assert sent == [True, True, False]
        with Ingress(address) as ingress:
            assert serve_until_flushed(ingress, sender) == trades(1, 2)


def test_a_batch_that_is_sent_again_is_applied_once(ingress):
    with Sender(ingress.address, patience_s=0.02) as sender:
        sender.send(TickBatch.from_messages(trades(1, 2)))
        taken = wait_until(lambda: list(ingress.receive().messages()))
        wait_until(lambda: ingress.socket.poll(0), "the batch to come again")
        assert taken + serve_until_flushed(ingress, sender) == trades(1, 2)


def test_a_restarted_engine_gets_the_tick_sizes_and_what_was_unacknowledged(ingress):
    with Sender(ingress.address, patience_s=0.1) as sender:
        sender.send(TickBatch.from_messages([Instrument("A", 0.5), *trades(1)]))
        serve_until_flushed(ingress, sender)
        sender.send(TickBatch.from_messages(trades(2)))
        wait_until(lambda: len(ingress.receive()))
        ingress.close()
        with Ingress(ingress.address) as restarted:
            sender.send(TickBatch.from_messages(trades(3)))
            assert serve_until_flushed(restarted, sender) == [
                Gap("A", 0),
                Instrument("A", 0.5),
                *trades(2, 3),
            ]


@pytest.mark.slow
@pytest.mark.parametrize("ingress", [GENEROUS], indirect=True)
def test_more_symbols_than_a_batch_may_have_are_sent_and_opened_again_in_parts(ingress):
    declared = [Instrument(f"S{number}", 0.5) for number in range(BATCH_LENGTH + 1)]
    messages = [*declared, Clock(at(1)), Trade("S7", at(2), 1.0)]
    with Sender(ingress.address) as sender:
        sender.send(TickBatch.from_messages(messages))
        assert serve_until_flushed(ingress, sender) == messages
        ingress.close()
        with Ingress(ingress.address, limits=GENEROUS) as restarted:
            sender.send(TickBatch.from_messages(trades(3)))
            gaps = [Gap(each.symbol, 0) for each in declared]
            assert serve_until_flushed(restarted, sender) == [*gaps, *declared, *trades(3)]
