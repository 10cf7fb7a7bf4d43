"""Keys, all on loopback. The other address is one kept for documentation, which no machine has."""

import shutil

import pytest
import zmq
import zmq.auth

from streamtick import InputError, TickBatch, subscribe
from streamtick.cli.keys import keys as make_keys
from streamtick.ticks import Trade
from streamtick.wire.access import Access
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.certificates import ClientKey
from streamtick.wire.sender import Sender
from tests.helpers import PATIENCE_S, at

ELSEWHERE = "tcp://192.0.2.1:5555"


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys", sender=["desk"], subscriber=["risk"])
    return tmp_path / "keys"


def key_of(keys, name):
    return keys / "clients" / f"{name}.key_secret"


def test_keys_are_private_and_never_replaced(streamtick, keys):
    before = {path: path.read_bytes() for path in keys.rglob("*.key*")}
    listing = streamtick("keys", keys, "--sender", "desk", "--sender", "risk", "--subscriber", "new").stdout
    assert listing == "senders: desk, risk\nsubscribers: new, risk\n"
    assert {path: path.read_bytes() for path in before} == before
    assert {path.stat().st_mode & 0o077 for path in [keys, *keys.rglob("*")]} == {0}
    own = ClientKey.read(key_of(keys, "desk"))
    assert zmq.auth.load_certificate(key_of(keys, "desk")) == (own.public, own.secret)
    assert zmq.auth.load_certificate(keys / "engine.key") == (own.engine, None)


def test_a_key_that_others_can_read_or_the_wrong_file_is_refused(keys):
    with pytest.raises(InputError, match="has no secret key"):
        ClientKey.read(keys / "senders" / "desk.key")
    with pytest.raises(InputError, match="a client needs its own file"):
        ClientKey.read(keys / "engine.key_secret")
    with pytest.raises(InputError, match="must be letters"):
        make_keys(keys, sender=["../up"])
    (keys / "engine.key_secret").chmod(0o640)
    with pytest.raises(InputError, match="chmod 600"):
        Access.of(keys)


@pytest.mark.slow
def test_only_listed_clients_send_or_receive(run, streamtick, keys, ticks):
    engine, ticks_address, signals_address = run("--keys", keys, "--no-refit")
    desk, risk = (ClientKey.read(key_of(keys, name)) for name in ("desk", "risk"))
    stranger = ClientKey(*zmq.curve_keypair(), desk.engine)
    trade = TickBatch.from_messages([Trade("FORGED", at(0), 1.0)])
    for key in (stranger, risk):
        with (
            pytest.raises(ConnectionRefusedError, match="on its list"),
            Sender(ticks_address, key=key) as sender,
        ):
            sender.send(trade)
    for key in (stranger, desk):
        with subscribe(signals_address, key=key) as signals, pytest.raises(ConnectionRefusedError):
            next(signals)
    engine.wait_for("refused a client that is not in")
    assert "needs a key" in streamtick("subscribe", signals_address, code=1).stderr

    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer, context.socket(zmq.SUB) as sub:
        dealer.linger = 0
        dealer.connect(ticks_address)
        dealer.send_json({"type": "trade", "symbol": "FORGED", "ts": at(0), "price": 1.0})
        sub.subscribe(b"")
        sub.connect(signals_address)
        streamtick("feed", "file", ticks, "--to", ticks_address, "--key", key_of(keys, "desk"))
        with subscribe(signals_address, key=key_of(keys, "risk"), timeout_s=PATIENCE_S) as signals:
            status = next(each for each in signals if each.kind == "status" and each.ticks >= 3000)
        assert (status.ticks, status.instruments, sub.poll(0), dealer.poll(0)) == (3000, 2, 0, 0)

    shutil.move(keys / "subscribers" / "risk.key", keys / "senders")
    with subscribe(signals_address, key=risk) as signals, pytest.raises(ConnectionRefusedError):
        next(signals)
    with Sender(ticks_address, key=risk) as sender:
        sender.send(trade)
        assert sender.flush(PATIENCE_S)


@pytest.mark.slow
def test_a_key_for_another_engine_gets_nothing_and_a_hint(run, start, keys, tmp_path):
    make_keys(tmp_path / "other", subscriber=["risk"])
    *_, address = run("--keys", keys, "--no-refit")
    subscriber = start("subscribe", address, "--key", key_of(tmp_path / "other", "risk"))
    subscriber.wait_for("hangs up")
    assert subscriber.stdout == ""


def test_live_works_under_keys(streamtick, keys, ticks):
    live = streamtick("live", "file", ticks, "--keys", keys, "--no-refit", "--publish", ANY_LOCAL_PORT)
    assert "took 3,000 ticks" in live.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "--ticks", ELSEWHERE, "--publish", ANY_LOCAL_PORT],
        [
            "run",
            "--ticks",
            ANY_LOCAL_PORT,
            "--publish",
            ANY_LOCAL_PORT,
            "--keys",
            "keys",
            "--metrics",
            ELSEWHERE,
        ],
        ["live", "file", "ticks.csv", "--publish", ELSEWHERE],
        ["replay", "ticks.csv", "--publish", ELSEWHERE],
    ],
    ids=["run", "metrics", "live", "replay"],
)
@pytest.mark.usefixtures("keys", "ticks")
def test_listening_beyond_loopback_is_refused(streamtick, arguments):
    said = streamtick(*arguments, code=1).stderr
    assert "anyone who can reach it" in said
    assert "--insecure" in said


@pytest.mark.parametrize("address", ["*:1", "0.0.0.0:1", "tcp://[::]:1", "eth0:1", "127.0.0.1.example:1"])
def test_keys_or_insecure_lift_the_refusal(keys, address):
    with pytest.raises(InputError, match="--keys"):
        Access().check(address, "ticks")
    Access.of(keys).check(address, "ticks")
    Access(insecure=True).check(address, "ticks")
