"""This module makes and reads key files, in the text format of ZeroMQ's certificates."""

from __future__ import annotations

import contextlib
import logging
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from streamtick.errors import InputError

log = logging.getLogger(__name__)

SENDERS, SUBSCRIBERS, _CLIENTS = "senders", "subscribers", "clients"
ENGINE_FILE = "engine.key_secret"
PUBLIC, SECRET = ".key", ".key_secret"

_LINE = re.compile(r"""^\s*([a-z]+)-key\s*=\s*["']([0-9a-zA-Z.:+=^!/*?&<>()\[\]{}@%$#-]{40})["']""", re.M)
_MOST_BYTES = 2**16


@dataclass(frozen=True)
class ClientKey:
    """A client's two keys and its engine's public one, in Z85."""

    public: bytes
    secret: bytes = field(repr=False)
    engine: bytes

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> ClientKey:
        keys = _read_secret(Path(path))
        if "engine" not in keys:
            raise InputError(
                f"{path} has no engine-key: a client needs its own file, from the folder clients"
            )
        return cls(keys["public"], keys["secret"], keys["engine"])


def read_engine_key(folder: Path) -> ClientKey:
    keys = _read_secret(folder / ENGINE_FILE)
    return ClientKey(keys["public"], keys["secret"], keys["public"])


def read_public(path: Path) -> bytes:
    keys = _read(path)
    if "public" not in keys:
        raise InputError(f'{path} has no line like public-key = "..." with the 40 characters of a key')
    return keys["public"]


def is_listed(key: bytes, folder: Path) -> bool:
    """Whether a file in the folder has this public key. Files that cannot be read are skipped."""
    with contextlib.suppress(OSError):
        for path in folder.glob(f"*{PUBLIC}"):
            with contextlib.suppress(InputError):
                if read_public(path) == key:
                    return True
    return False


def make_keys(folder: Path, wanted: dict[str, list[str]]) -> dict[str, list[str]]:
    """Make whichever keys are missing, for the engine and each role's clients. Returns all who are listed."""
    for name in (*wanted[SENDERS], *wanted[SUBSCRIBERS]):
        if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
            raise InputError(f"a client's name must be letters, digits, dots and dashes, got {name!r}")
    try:
        engine = _engine_key(folder)
        for role, names in wanted.items():
            for name in names:
                _allow(folder, role, name, engine)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    return {role: sorted(path.stem for path in (folder / role).glob(f"*{PUBLIC}")) for role in wanted}


def _engine_key(folder: Path) -> bytes:
    for each in (folder, folder / _CLIENTS, folder / SENDERS, folder / SUBSCRIBERS):
        each.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not (folder / ENGINE_FILE).exists():
        write(folder / ENGINE_FILE, *zmq.curve_keypair())
        log.info("made the engine's key. Start it with --keys %s", folder)
    public, path = read_engine_key(folder).public, folder / f"engine{PUBLIC}"
    if path.exists() and read_public(path) != public:
        path.unlink()
    if not path.exists():
        write(path, public)
    return public


def _allow(folder: Path, role: str, name: str, engine: bytes) -> None:
    own, entry = folder / _CLIENTS / (name + SECRET), folder / role / (name + PUBLIC)
    if entry.exists():
        return
    # Its secret may have been moved to its own machine by now.
    elsewhere = [path for each in (SENDERS, SUBSCRIBERS) if (path := folder / each / entry.name).exists()]
    if not elsewhere and not own.exists():
        write(own, *zmq.curve_keypair(), engine)
        log.info("give %s its key, for --key: %s", name, own)
    public = read_public(elsewhere[0]) if elsewhere else ClientKey.read(own).public
    write(entry, public)


def write(path: Path, public: bytes, secret: bytes | None = None, engine: bytes | None = None) -> None:
    """Create a key file that only its owner can read. An existing file is never replaced."""

    def lines(**keys: bytes | None) -> str:
        return "".join(f'    {name}-key = "{key.decode()}"\n' for name, key in keys.items() if key)

    title = "A secret key: let nobody else read it" if secret else "A public key"
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(f"# {title}\nmetadata\n{lines(engine=engine)}curve\n{lines(public=public, secret=secret)}")


def _read_secret(path: Path) -> dict[str, bytes]:
    keys = _read(path)
    if "secret" not in keys:
        raise InputError(f"{path} has no secret key: that is in the file whose name ends in {SECRET}")
    if path.stat().st_mode & 0o077:
        raise InputError(f"other users can get at the secret key in {path}: run chmod 600 {path}")
    try:
        is_pair = zmq.curve_public(keys["secret"]) == keys.get("public")
        if "engine" in keys:
            zmq.curve_public(keys["engine"])  # only to see that it is Z85
    except zmq.ZMQError:
        is_pair = False
    if not is_pair:
        raise InputError(f"{path} is damaged: its keys do not belong together")
    return keys


def _read(path: Path) -> dict[str, bytes]:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"cannot read the key in {path}: {error.strerror}") from None
    text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig", "replace")
    return {name: key.encode() for name, key in _LINE.findall(text.replace("\r", "\n"))}
