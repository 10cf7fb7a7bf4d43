import itertools
from typing import ClassVar

import pytest

from streamtick.dashboard.board import Board
from streamtick.dashboard.normal import Normal
from streamtick.dashboard.text import signal_line
from streamtick.signals import StatusSignal
from streamtick.ticks import Clock, Gap, Trade
from tests.engine.tools import run
from tests.helpers import QUICK_FITS, at, market


def test_breaches_are_counted_against_the_tails_published_before():
    signals = run(market(seconds=6000), "price", **QUICK_FITS, levels=[0.9], price="trade")
    board = Board()
    board.add(signals)
    pairs = [
        (tail, b.move if tail.side == "short" else -b.move)
        for a, b in itertools.pairwise(signals)
        for tail in a.tails
    ]
    record = board.entries["A"].breaches[0.9]
    assert record.actual == sum(loss > tail.var for tail, loss in pairs) > 0
    assert record.expected == pytest.approx(sum(tail.breach_prob for tail, _ in pairs))


def test_neither_an_outlying_start_nor_a_crash_becomes_the_normal():
    normal = Normal()
    for bar, value in enumerate([5000.0, *[2.0] * 29]):
        normal.add(at(10 * bar), value)
    assert (normal.level, normal.ratio) == (2.0, None)
    normal.add(at(300), 4.0)
    normal.add(at(86_400), 1000.0)
    before = (30 * 2.0 + 4.0) / 31
    assert normal.level == pytest.approx((31 + 3) * before / 32)
    assert normal.ratio == 1000.0 / normal.level


def test_a_kind_without_a_place_is_passed_over_but_can_be_printed():
    class Novel(StatusSignal.__base__, tag="novel", kw_only=True, frozen=True):
        kind: ClassVar[str] = "novel"
        outlook: float

    board, signal = Board(), Novel(symbol="A", ts=at(0), seq=1, outlook=0.25)
    board.add([signal])
    assert not board.entries
    assert signal_line(signal) == "2024-01-02 00:00:00Z  A  novel     outlook 0.25"


def test_a_signal_reads_as_one_line():
    ticks = [Trade("A", at(1), 1.5), Gap("A", at(12)), Trade("A", at(21), 1.2), Clock(at(30))]
    signal = run(ticks, "price")[-1]
    assert signal_line(signal) == (
        f"2024-01-02 00:00:30Z  A  price     warming  1.20  gap -30  vol {signal.vol:.1f}  "
        f"99% VaR {signal.tail().var} ES {signal.tail().es:.1f}  (it has not yet seen enough bars)"
    )
    assert all("\n" not in signal_line(each) for each in run(market(seconds=900), **QUICK_FITS, refit=True))
