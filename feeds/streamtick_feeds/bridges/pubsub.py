"""``feed zmq`` relays streamtick's tick messages from any ZeroMQ PUB socket."""

import logging
import re
from collections.abc import Iterable, Iterator

import msgspec

from streamtick.ingest.streams import LatestTimes, Live
from streamtick.tally import Tally
from streamtick.ticks import TickBatch, TickMessage
from streamtick_feeds.bridges.decoding import MessageDecoder
from streamtick_feeds.bridges.listener import Turn, listen

log = logging.getLogger(__name__)

# MessagePack starts with a byte above 127, and JSON with a brace, perhaps after a topic.
_BEFORE_JSON = re.compile(rb"[^{\x80-\xff]*(?={)")


def subscribe(address: str, /, *, topic: str = "", bind: bool = False, insecure: bool = False) -> Live:
    """Subscribe to a ZeroMQ PUB socket that carries tick messages, as JSON or MessagePack.

    Args:
        address: The publisher's address, such as tcp://127.0.0.1:7000.
        topic: Take only messages that start with this.
        bind: Listen at the address, for publishers that connect.
        insecure: Allow listening beyond loopback, so that anyone who can reach it can send ticks.

    Examples:
        streamtick feed zmq tcp://127.0.0.1:7000 --topic ticks
    """
    return Live(_batches(listen(address, binding=bind, insecure=insecure, topic=topic)))


def _batches(turns: Iterable[Turn]) -> Iterator[TickBatch]:
    skipped = Tally(log, "messages skipped")
    from_json, from_msgpack = MessageDecoder(msgspec.json, skipped), MessageDecoder(msgspec.msgpack, skipped)
    latest = LatestTimes()
    for payloads, then_disconnected in turns:
        messages: list[TickMessage] = []
        for payload in payloads:
            if topic := _BEFORE_JSON.match(payload):
                messages += from_json(payload[topic.end() :], "as JSON")
            else:
                messages += from_msgpack(payload, "as MessagePack")
        skipped.report_if_due()
        batch = TickBatch.from_messages(messages)
        latest.follow(batch)
        yield batch
        if then_disconnected:
            yield TickBatch.from_messages(latest.gaps())
