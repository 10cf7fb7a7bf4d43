"""Seeded nonsense through our own decoders and on into the kernel.

``make soak`` runs it for longer, with the kernel's bounds checks on.
"""

import contextlib
import logging
import os
import random

import msgspec
import numba
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from streamtick import InputError, TickBatch
from streamtick.engine.kernel.walk import walk
from streamtick.signals import Signal
from streamtick.store import codec
from streamtick.store.frames import read_frames, write_frame
from streamtick.ticks import RECORD, SECOND, Clock, Gap, Instrument, Trade
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.ingress import Ingress
from streamtick.wire.limits import Limits
from streamtick.wire.protocol import Packed
from tests.engine.tools import check_finite, feed, new_engine
from tests.helpers import QUICK_FITS, at, market
from tests.store.tools import in_batches, recovered, running

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
SETTINGS = [
    {"tick_size": None, "horizons": ["1m"], "extremes": True, "refit": True, "position": 5, "var_limit": 0.1},
    {"clock": "tick", "session": "00:02-05:00 UTC", "price_model": "skellam"},
    {"price": "mid", "stale_after": "30s", "price_model": "dynamic-skellam"},
]
NUMBERS = [0.0, -1.0, 1e-300, 1e-18, 0.005, 100.0, 1e6, 1e12, 2.0**51, 1e300, -1e300, np.inf, np.nan]
INTEGERS = [-(2**31), -2, -1, 0, 1, 2, 3, 4, 5, 2**31 - 1]
VALUES = [None, True, "", "A", "x" * 200, -1, 2**64 - 1, 0.5, 1e300, [], [[]], ["A"], {}, {"type": "batch"}]


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.ERROR, "streamtick")


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        place = rng.randrange(len(data) + 1)
        removed, added = rng.choice([(1, 1), (1, 1), (0, 3), (5, 0), (len(data), 0)])
        data[place : place + removed] = rng.randbytes(added)
    return bytes(data)


def with_odd_records(rng, messages):
    batch = TickBatch.from_messages(messages)
    for _ in range(rng.randrange(3)):
        record, name = batch.records[rng.randrange(len(batch))], rng.choice(RECORD.names)
        if name == "ts":
            record["ts"] = rng.choice(
                [-1, 0, 2**62, 2**63 - 1, at(rng.choice([-1, 1]) * 10 ** rng.uniform(5, 8))]
            )
        else:
            record[name] = rng.choice(INTEGERS if name in ("symbol", "kind") else NUMBERS)
    return batch


def frames_of(rng, seq, messages):
    """A batch with odd values in valid encoding, and then something with broken bytes."""
    encode = rng.choice([msgspec.json, msgspec.msgpack]).encode
    if rng.random() < 0.5:
        whole = msgspec.msgpack.encode(Packed.of(f"packed-{seq}", 1, with_odd_records(rng, messages)))
    else:
        plain = msgspec.to_builtins(messages)
        odd = rng.choice(plain)
        odd[rng.choice([*odd, "symbols"])] = rng.choice(VALUES)
        whole = encode({"type": "batch", "source": f"plain-{seq}", "seq": seq, "messages": plain})
    lone = Trade(rng.choice("XYZ"), messages[-1].ts, 1.0)
    other = rng.choice([lone, Clock(lone.ts, ("X",)), Gap("Y", lone.ts), Instrument("Z", 0.5)])
    return whole, mutated(rng, rng.choice([whole.replace(b"A", b"Q"), encode(other)]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(SETTINGS) * ROUNDS))
def test_whatever_passes_the_ingress_gives_valid_signals(seed):
    rng = random.Random(seed)
    engine, signals = new_engine(**QUICK_FITS, **SETTINGS[seed % len(SETTINGS)]), []
    with (
        Ingress(ANY_LOCAL_PORT, limits=Limits(instruments=20)) as ingress,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as dealer,
    ):
        dealer.linger = 0
        dealer.connect(ingress.address)
        for seq, messages in enumerate(in_batches(market("AB", 1500, seed=seed), 10)):
            dealer.send_multipart(frames_of(rng, seq, messages))
            assert ingress.socket.poll(60_000)
            signals += engine.process(ingress.receive())
            ingress.acknowledge()
    assert ingress.bad_messages > 100
    assert len(signals) > 20
    check_finite(signals)
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(signals), type=list[Signal]) == signals


@pytest.mark.parametrize("seed", range(len(SETTINGS) * ROUNDS))
def test_records_that_no_ingress_has_checked_are_taken_or_refused(seed):
    rng, engine = random.Random(seed), new_engine(**QUICK_FITS, **SETTINGS[seed % len(SETTINGS)])
    for messages in in_batches(market("AB", 1500, seed=seed), 10):
        with contextlib.suppress(InputError):
            check_finite(list(engine.process(with_odd_records(rng, messages))))
    assert engine.ticks + sum(engine.drops.values()) > 1000


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_a_journal_of_nonsense_under_true_checksums_is_read_or_refused(tmp_path, seed):
    rng, outcomes = random.Random(seed), set()
    with running(tmp_path, killed=True) as rig:
        rig.send_all(in_batches(market("AB", 100, 0.2), 8))
    [path] = tmp_path.glob("journal-*")
    frames = [[frame.head, frame.body.tobytes()] for frame in read_frames(path, 0)]
    for _ in range(200):
        changed = [list(frame) for frame in frames]
        frame, half = rng.choice(changed), rng.randrange(2)
        frame[half] = mutated(rng, frame[half])
        path.unlink()
        with path.open("wb") as file:
            for number, (head, body) in enumerate(changed):
                write_frame(file.fileno(), number, head, body)
        try:
            outcomes.add(bool(recovered(tmp_path).engine.symbols))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@given(arrays(st.sampled_from(["?", "i1", "<i4", ">i8", "<f8"]), array_shapes(min_dims=1, min_side=0)))
def test_an_array_is_saved_bit_for_bit(array):
    again = codec.decode(codec.encode([array.T]), list)[0].T
    assert (again.dtype, again.shape, again.tobytes()) == (array.dtype, array.shape, array.tobytes())


@pytest.mark.slow
@given(st.sampled_from(["O", "<f8", "V8", "<i3", "U2"]), st.lists(st.integers(-2, 2**63)), st.binary())
def test_only_arrays_of_numbers_are_ever_built(dtype, shape, data):
    with contextlib.suppress(ValueError):
        saved = msgspec.msgpack.Ext(1, codec.encode([dtype, shape, data]))
        array = codec.decode(codec.encode([saved]), list)[0]
        assert (array.dtype, array.tobytes()) == ("<f8", data)


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="bounds are checked under make soak")
def test_the_bounds_checks_are_on():
    engine = new_engine()
    feed(engine, [Trade("A", SECOND, 1.0)])
    records = TickBatch.from_messages([Trade("A", SECOND, 1.0)]).records
    with pytest.raises(IndexError):
        walk(engine._memory.state, records, np.array([1000]), 0, 0)
