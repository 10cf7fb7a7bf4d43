"""``streamtick keys`` makes the CURVE keys of an engine and its clients."""

from pathlib import Path

from streamtick.wire.certificates import SENDERS, SUBSCRIBERS, make_keys


def keys(folder: Path, /, *, sender: list[str] | None = None, subscriber: list[str] | None = None) -> None:
    """Make the keys for "run --keys", and list who may connect. No key is ever replaced.

    Args:
        folder: Where the keys are kept. It is made if need be, with a key for the engine.
        sender: Let the client of this name send ticks; repeat it for more.
        subscriber: Let the client of this name receive signals; repeat it for more.

    Examples:
        # Keys for an engine, for one sender and for one subscriber
        streamtick keys keys --sender desk --subscriber risk
    """
    for role, names in make_keys(folder, {SENDERS: sender or [], SUBSCRIBERS: subscriber or []}).items():
        print(f"{role}: {', '.join(names) or 'none'}")
