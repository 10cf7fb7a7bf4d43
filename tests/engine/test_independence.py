"""An instrument's signals depend on its own ticks and clock marks alone."""

import itertools

import numpy as np
import pytest

from streamtick import TickBatch
from streamtick.ticks import Clock, Gap, Instrument, Quote, Trade
from tests.engine.tools import feed, new_engine, run
from tests.helpers import QUICK_FITS, at, market

EVENTFUL = sorted(
    [
        *(m for m in market("ABC", seconds=4000) if not (m.symbol == "B" and at(1000) < m.ts < at(1500))),
        *(Clock(at(seconds)) for seconds in range(0, 4000, 7)),
        Gap("A", at(2222)),
    ],
    key=lambda message: message.ts,
)
EVENTFUL.insert(9000, Instrument("C", 0.02))

SETTINGS = [
    {
        **QUICK_FITS,
        "refit": True,
        "tick_size": None,
        "session": "00:01-01:00 UTC",
        "horizons": ["1m"],
        "alerts_per_day": 50,
    },
    {"clock": "tick", "levels": [0.9, 0.99, 0.999]},
]


@pytest.fixture(scope="module", params=SETTINGS, ids=["bars with refits", "tick clock"])
def case(request):
    return request.param, run(EVENTFUL, **request.param)


def test_not_on_batch_size(case):
    settings, whole = case
    cuts = np.r_[0:300, 300 + np.random.default_rng(0).integers(0, 200, 150).cumsum(), len(EVENTFUL)]
    engine = new_engine(**settings)
    assert [s for a, b in itertools.pairwise(cuts) for s in feed(engine, EVENTFUL[a:b])] == whole
    assert len(whole) > 3000


def test_not_on_other_instruments(case):
    settings, whole = case
    alone = run([m for m in EVENTFUL if getattr(m, "symbol", "B") == "B"], **settings)
    assert alone == [signal for signal in whole if signal.symbol == "B"]


def test_not_on_later_ticks(case):
    settings, whole = case
    early = run([*EVENTFUL[:7000], Trade("A", EVENTFUL[6999].ts, 1e4)], **settings)
    early = [signal for signal in early if signal.ts < EVENTFUL[6999].ts - 10**10]
    assert len(early) > 1000
    assert early == whole[: len(early)]


def test_single_ticks_equal_a_batch():
    engine, messages = new_engine(), market(seconds=200)
    singly = [
        signal
        for m in messages
        for signal in (
            engine.on_quote("A", m.ts, m.bid, m.ask)
            if isinstance(m, Quote)
            else engine.on_trade("A", m.ts, m.price)
        )
    ]
    assert singly == run(messages)


@pytest.mark.slow
def test_one_clock_mark_can_fill_the_output_many_times():
    symbols = [f"S{number}" for number in range(300)]
    signals = run([*(Quote(symbol, at(1), 1.0, 1.05) for symbol in symbols), Clock(at(1000))])
    assert [s.symbol for s in signals] == [symbol for symbol in symbols for _ in range(30 + 5 + 60 + 3 + 1)]
    assert len({(s.kind, s.seq, s.tails) for s in signals if s.kind != "alert"}) == 98


def test_a_strided_or_read_only_batch_is_taken():
    batch = TickBatch.from_messages(market())
    batch.records.flags.writeable = False
    assert list(new_engine().process(batch[::2])) == run(market()[::2])
