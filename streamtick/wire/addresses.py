"""This module has the default addresses, and completes the short forms that users may type."""

import ipaddress
import re

from streamtick.errors import InputError

TICKS_ADDRESS = "tcp://127.0.0.1:5555"
SIGNALS_ADDRESS = "tcp://127.0.0.1:5556"
ANY_LOCAL_PORT = "tcp://127.0.0.1:*"

_TCP = re.compile(r"(?:tcp://)?(?:(?P<host>\[[^\]]+\]|[^:/\s]*):)?(?P<port>\d+|\*)")


def complete(address: str) -> str:
    """A full ZeroMQ address. A missing host means loopback.

    >>> complete(":5556"), complete("localhost:5556"), complete("ipc:///tmp/signals")
    ('tcp://127.0.0.1:5556', 'tcp://127.0.0.1:5556', 'ipc:///tmp/signals')
    """
    if address.startswith("ipc://") and address != "ipc://":
        return address
    match = _TCP.fullmatch(address)
    if not match or (match["port"] != "*" and int(match["port"]) > 65535):
        raise InputError(f"{address!r} is not an address: write it like {SIGNALS_ADDRESS} or ipc:///path")
    host = "127.0.0.1" if match["host"] in (None, "", "localhost") else match["host"]
    return f"tcp://{host}:{match['port']}"


def host_and_port(address: str) -> tuple[str, str]:
    """Split a TCP address."""
    host, _, port = complete(address).removeprefix("tcp://").rpartition(":")
    return host.strip("[]"), port


def is_local(address: str) -> bool:
    """Whether only this machine can reach it. A host name never counts, since it could resolve to anything.

    >>> [is_local(each) for each in (":5555", "tcp://[::1]:1", "ipc://s", "*:1", "0.0.0.0:1", "eth0:1")]
    [True, True, True, False, False, False]
    """
    if complete(address).startswith("ipc://"):
        return True
    try:
        return ipaddress.ip_address(host_and_port(address)[0]).is_loopback
    except ValueError:
        return False
