import math

import msgspec
import numpy as np
import pytest
from polars.testing import assert_frame_equal

from streamtick import Config, Engine, TickBatch
from streamtick.engine.filters.loaded import SIGNAL
from streamtick.engine.memory import Memory
from streamtick.engine.output.batch import tabulate
from streamtick.engine.output.outbox import Chunk, Outbox
from streamtick.engine.state.layout import FILTER_INDEX, NULL, assign
from streamtick.export.frames import to_frame
from streamtick.registry import KINDS, decode
from streamtick.ticks import SECOND, Gap, Quote, Trade

START = 1_700_000_000 * SECOND
EDGES = sorted({sign * 2**power + step for sign in (1, -1) for power in range(63) for step in (-1, 0)})


def market(symbol):
    rng = np.random.default_rng(3)
    messages = []
    for second, price in enumerate((10_000 + np.rint(3 * rng.standard_t(3, 4_000)).cumsum()) / 100):
        ts = START + second * SECOND
        messages += [Trade(symbol, ts, price), Quote(symbol, ts, price, price + rng.integers(1, 30) / 100)]
        if second == 2_000:
            messages.append(Gap(symbol, ts))
    return TickBatch.from_messages(messages)


SETTINGS = {
    "default": ("A", {}),
    "tick clock": ("é" * 200, {"clock": "tick"}),
    "position": ("B", {"extremes": True, "position": -3, "var_limit": 0.1, "horizons": ["1m", "5m"]}),
    "many tails": (
        "C",
        {"levels": [0.9, 0.95, 0.975, 0.99, 0.995, 0.999, 0.9995, 0.9999], "price_model": "skellam"},
    ),
    "book": ("D", {"positions": {"D": 5}, "session": "22:00-23:18 UTC", "horizons": ["close", "open"]}),
}


@pytest.fixture(scope="module", params=SETTINGS)
def signals(request):
    symbol, settings = SETTINGS[request.param]
    return Engine(Config(tick_size=0.01, **settings)).process(market(symbol))


def test_messages_are_what_msgspec_makes_of_the_signals(signals):
    assert {"price", "activity", "spread", "alert", "refit"} <= {signal.kind for signal in signals}
    assert list(signals.encoded()) == [(each.topic, msgspec.msgpack.encode(each)) for each in signals]


@pytest.mark.parametrize("kind", [None, *(kind for kind in KINDS if kind != "status")])
def test_columns_are_what_the_signals_give_as_objects(signals, kind):
    has_books = any(signal.kind == "portfolio" for signal in signals)
    assert_frame_equal(
        signals.to_polars(kind), to_frame(signals, kind, has_books=has_books), check_exact=True
    )


def test_one_table_of_batches_whose_symbols_have_changed_places():
    engine = Engine(Config(tick_size=0.01, refit=False, symbols={"B": {"levels": [0.9], "position": 2}}))
    batches = [engine.process(market(symbol)[:600]) for symbol in "ABC"]
    batches += [engine.remove("A"), [], *(engine.process(market(symbol)[600:1200]) for symbol in "CAB")]
    expected = to_frame([signal for batch in batches for signal in batch], has_books=True)
    assert set(expected["symbol"]) == {*"ABC", "main"}
    assert_frame_equal(tabulate(batches, has_books=True)(), expected, check_exact=True)


def test_a_table_too_long_for_one_of_polars_batches():
    signals = Engine(Config(tick_size=0.01, refit=False)).process(market("A"))
    table = tabulate([signals] * 200)()
    assert len(table) > 250_000
    assert_frame_equal(table.tail(len(signals)), signals.to_polars())


def test_every_size_of_integer_and_what_is_absent():
    memory = Memory(Config(tick_size=0.01))
    memory.slot_of("A")
    rows = np.zeros(len(EDGES) + 1, SIGNAL)
    assign(rows, kind=FILTER_INDEX["activity"], log_score=math.nan, bar_s=math.nan)
    assign(rows["activity"], count=[*EDGES, NULL], intensity=-1.5)
    frames = [frame for _, frame in Outbox(memory).messages(Chunk(rows.tobytes(), len(rows), 0))]
    signals = list(map(decode, frames))
    assert [signal.count for signal in signals] == [*EDGES, None]
    assert {(signal.log_score, signal.bar_s, signal.intensity) for signal in signals} == {(None, None, -1.5)}
    assert frames == list(map(msgspec.msgpack.encode, signals))
