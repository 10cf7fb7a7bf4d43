"""``databento`` follows futures and stocks on Databento Live."""

import re
from importlib.util import find_spec
from typing import Annotated
from urllib.parse import urlsplit

from cyclopts import Parameter

from streamtick.errors import InputError
from streamtick.ingest.streams import Live
from streamtick_feeds.adapters import symbols_in, timing_for
from streamtick_feeds.connection import Timing
from streamtick_feeds.credentials import key_from

_MOST_SYMBOLS = 2_000
_USUAL_PORT = 13_000


def databento(
    *symbols: Annotated[str, Parameter(required=True)],
    dataset: str,
    gateway: str | None = None,
    reconnect_after: str = f"{Timing.silence_s:g}s",
) -> Live:
    """Follow futures or stocks on Databento Live, with the key in DATABENTO_API_KEY.

    Args:
        symbols: The venue's own, such as ESZ6 or AAPL, or continuous contracts, such as ES.c.0.
        dataset: Such as GLBX.MDP3 for CME, or EQUS.MINI for US stocks.
        gateway: HOST:PORT, in place of the dataset's own.
        reconnect_after: The silence after which the instruments are stale, and the session is replaced.

    Examples:
        streamtick live databento ES.c.0 --dataset GLBX.MDP3 --calendar CMES
    """
    wanted = list(dict.fromkeys(map(_spelled, symbols_in(symbols, _MOST_SYMBOLS))))
    if not re.fullmatch(r"\w+\.\w+", dataset, re.ASCII):
        raise InputError(f"--dataset must look like GLBX.MDP3, got {dataset!r}")
    address, timing = _address(gateway), timing_for(reconnect_after)
    key = key_from("DATABENTO_API_KEY", "Databento")
    if not find_spec("databento"):
        raise InputError("this feed needs the databento extra: pip install databento")

    from streamtick_feeds.databento.session import Login, Session

    session = Session(Login(key, dataset.upper(), *address), wanted, timing)
    return Live(session, session.tick_sizes, session.history)


def _spelled(typed: str) -> str:
    """
    >>> _spelled("es.C.0"), _spelled("DATABENTO:brk.b")
    ('ES.c.0', 'BRK.B')
    """
    symbol = typed.upper().removeprefix("DATABENTO:")
    if symbol.endswith((".FUT", ".OPT")) or symbol == "ALL_SYMBOLS" or re.search(r"[^ -~]|[|=]", symbol):
        raise InputError(f"{typed!r} is not one instrument: name a contract such as ESZ6, or ES.c.0")
    return re.sub(r"\.[CNV]\.\d+$", lambda rule: rule[0].lower(), symbol)


def _address(gateway: str | None) -> tuple[str | None, int]:
    if gateway is None:
        return None, _USUAL_PORT
    try:
        parts = urlsplit(f"//{gateway}")
        if parts.hostname and parts.hostname.encode("idna") and parts.netloc == gateway and parts.port != 0:
            return parts.hostname, parts.port or _USUAL_PORT
    except ValueError:
        pass
    raise InputError(f"--gateway must look like HOST:PORT, got {gateway!r}")
