"""The live table as plain text, against a clock that the tests move."""

import io

import pytest
from msgspec.structs import replace
from rich.cells import cell_len
from rich.console import Console

from streamtick.dashboard.board import Board
from streamtick.dashboard.overview import shown_tail
from streamtick.dashboard.screen import Screen
from streamtick.dashboard.text import alert_text
from streamtick.signals import FeedStatus, MoneyTail, Position
from streamtick.ticks import SECOND, Clock, Gap, Trade
from tests.dashboard.tools import alert, day, extreme, last, status
from tests.engine.tools import run
from tests.helpers import at


class View:
    def __init__(self, *symbols):
        self.now, self._beats = 0.0, 0
        self.board = Board(symbols, clock=lambda: self.now)

    def add(self, *signals, after_s=0.0, **heartbeat):
        """Those signals, and a heartbeat."""
        self.now, self._beats = self.now + after_s, self._beats + 1
        self.board.add([*signals, status(**{"seq": self._beats, "ts": at(self.now), **heartbeat})])
        return self

    def lines(self, width=80, height=None, encoding="utf-8"):
        file = io.TextIOWrapper(io.BytesIO(), encoding)
        Console(file=file, width=width).print(Screen(self.board, height))
        file.seek(0)
        return file.read().splitlines()

    def row(self, index=0):
        return self.lines()[3 + index].split()

    @property
    def title(self):
        return self.lines()[0].strip()


def day_of(symbol):
    return [replace(signal, symbol=symbol) for signal in day()]


@pytest.mark.parametrize(
    ("changes", "shown"),
    [({}, "2.3%"), ({"flag": True}, "*2.3%"), ({"state": "warming"}, "~2.3%"), ({"state": "stale"}, "-")],
)
def test_the_probability_of_an_extreme_move_has_a_column_once_it_is_published(changes, shown):
    view = View().add(*day())
    assert "3 sd" not in view.lines(120)[1]
    lines = view.add(extreme(**changes)).lines(120)
    assert "3 sd" in lines[1]
    assert lines[3].split()[-4] == shown


def test_a_row_has_the_published_numbers():
    price, view = last("price"), View().add(*day())
    tail = max(price.tail(0.99, "long"), price.tail(0.99, "short"), key=lambda each: (each.var, each.es))
    name, state, shown, move, vol, _, var, var_bp, es, es_bp, activity, spread, light = view.lines(100)[
        3
    ].split()
    assert view.title.split()[:3] == ["LIVE", "2024-01-02", "00:19:55"]
    assert (name, state, shown, int(var), light) == ("A", "ready", f"{price.price:.2f}", tail.var, "green")
    assert int(move) == price.move
    expected = [price.vol, 100 * tail.var / price.price, tail.es, 100 * tail.es / price.price]
    assert [float(each) for each in (vol, var_bp, es, es_bp)] == pytest.approx(expected, abs=0.05)
    entry = view.board.entries["A"]
    assert activity == f"{last('activity').intensity / entry.normal_activity.level:.1f}x"
    assert spread == f"{last('spread').mean / entry.normal_spread.level:.1f}x"


@pytest.mark.parametrize(("size", "side"), [(None, "short"), (5, "long"), (-5, "short")])
def test_the_side_is_the_positions_or_else_the_worse(size, side):
    tails = tuple(replace(tail, var=9 + (tail.side == "short")) for tail in last("price").tails)
    tail = shown_tail(last("price", tails=tails, position=size and Position(size, 1, 1, (), ())))
    assert (tail.level, tail.side) == (0.99, side)


def test_a_position_has_its_var_in_currency():
    held = last("price", position=Position(500, 1, 5.0, (MoneyTail(1, 0.99, 4_560.0, 6_000.0),), ()))
    _, above, _, row, *_ = View().add(held).lines(100)
    assert row[: above.index("held") + 4].endswith(" 4.6k")
    assert "held" not in View().add(last("price")).lines(100)[1]


def test_trouble_comes_first():
    names = "alert", "lost", "wilder", "wild", "calm1", "calm2", "closed"
    view = View("unborn").add(*(signal for name in names for signal in day_of(name)))
    view.add(alert("alert"), alert("lost", "stale"))
    view.add(*(last("price", symbol=name, state="stale") for name in ("lost", "closed")))
    view.add(last("spread", symbol="wild", mean=8.0), last("price", symbol="wilder", vol=90.0))
    view.add(last("price", symbol="calm2", vol=1.01 * last("price").vol))
    assert [line[2:].split()[0] for line in view.lines()[3:11]] == [*names, "unborn"]
    assert view.row()[0] == "!"
    assert "8 instruments, 2 in alert, 3 not current" in view.lines()


def test_an_activity_alert_shows_before_its_bar_has_closed():
    view = View().add(*day())
    normal = view.board.entries["A"].normal_activity.level
    assert view.add(alert(reason="activity", threshold=4 * normal)).row()[-3] == ">4.0x"


def test_active_alerts_are_listed_before_newer_ones_that_are_over():
    view = View().add(*day(), alert(reason="spread"), alert(seq=2), alert(seq=3, active=False))
    assert [line for line in view.lines() if "beyond" in line] == [
        "ACTIVE 01-02 00:19:56 A spread: -42 ticks, beyond 30 (usual 3.0)",
        "over   01-02 00:19:57 A move: -42 ticks, beyond 30 (usual 3.0)",
    ]


def test_a_lost_engine_takes_the_numbers_away_until_it_is_back():
    assert View().title == "NO ENGINE: waiting for the engine"
    view = View().add(*day(), alert())
    view.now += 4
    assert view.title.startswith("ENGINE LOST: no heartbeat for 4 s")
    assert (
        " ".join(view.row()) == f"! A LOST ({last('price').price:.2f}) nothing since 2024-01-02 00:19:50 UTC"
    )
    assert not any("ACTIVE" in line for line in view.lines())
    assert view.add().row()[2] == "ready"


def test_a_dead_feed_shows_though_the_engine_never_calls_it_stale():
    view = View().add(*day())
    assert view.add(after_s=24, tick_age_s=24).row()[1] == "ready"
    view.add(after_s=16, tick_age_s=40)
    assert view.title == "FEED SILENT: no tick for 40 s"
    assert view.row()[1:2] + view.row()[3:] == ["OLD", "no", "forecast", "for", "40", "s"]


def test_a_snapshot_is_as_old_as_its_bar():
    old = last("price", snapshot=True)
    assert View().add(old).row()[1] == "ready"
    assert View().add(old, tick_age_s=3600).row()[1] == "OLD"
    assert View().add(old, last("price", symbol="B", ts=old.ts + 60 * SECOND)).row()[:2] == ["A", "OLD"]


def test_the_numbers_of_an_engine_do_not_outlive_its_restart():
    view = View().add(*day(), seq=90).add(seq=1)
    assert view.row()[1] == "OLD"
    assert view.add(last("price", seq=1), seq=2).row()[1] == "ready"


def test_stale_quiet_and_warming_are_marked_without_colour():
    price = f"({last('price').price:.2f})"
    assert View().add(last("price", state="stale")).row()[1:5] == ["STALE", price, "no", "price"]
    assert View().add(last("price", price_age_s=90.0)).row()[1:3] == ["quiet", price]
    row = View().add(*day(), last("price", state="warming"), last("activity", state="warming")).row()
    assert row[1] == "warming"
    assert [cell[0] == "~" for cell in row[5:11]] == [True, False, True, False, True, False]


@pytest.mark.parametrize(
    ("heartbeat", "title"),
    [
        ({"lag_s": 45.0}, "DELAYED: ticks arrive 45 s late"),
        ({"lag_s": 1e8}, "REPLAY"),
        ({"lag_s": None, "feeds": ()}, "REPLAY"),
        ({"finished": True}, "ENDED"),
        ({"ts": at(1)}, "BEHIND: this view is 9 s behind"),
        ({"ts": at(-3600)}, "LIVE"),  # the engine's clock was set back
    ],
)
def test_what_is_not_the_present_says_so(heartbeat, title):
    assert View().add(*day()).add(after_s=10, **heartbeat).title.startswith(title)


def test_feed_health_names_drops_and_the_freshest_feeds():
    feeds = FeedStatus("a", 0, None), FeedStatus("c", 234, 900.0), FeedStatus("b", 1000, 7.2)
    lines = View().add(feeds=feeds, drops={"too_late": 3, "invalid": 0}).lines()
    assert lines[-1] == "1,234 ticks, 3 too late, lag 0.02 s; last from b 7 s ago, c 15 min ago"
    assert View().add(feeds=(FeedStatus("", 3, 5.0),)).lines()[-1].endswith("from single messages 5 s ago")


def test_a_stale_alert_tells_a_gap_from_a_silence():
    for ending, text in [(Gap("A", at(1)), "its feed broke off"), (Clock(at(400)), "no tick for 300 s")]:
        (alert,) = run([Trade("A", at(0), 100.0), ending], "alert")
        assert alert_text(alert) == f"stale: {text}"


@pytest.mark.parametrize("width", [40, 60, 80, 132])
def test_a_narrow_window_loses_columns_and_never_digits(width):
    trades = [Trade("COINBASE:BTC-USD", at(10 * n), 104_000.01 + 37.5 * (n % 3)) for n in range(40)]
    view = View("COINBASE:DOGE-USD").add(*run(trades))
    _, _, heading, btc, doge, *_ = lines = view.lines(width)
    assert max(map(cell_len, lines)) <= width
    assert heading.split()[0] == "COINBASE:"
    assert btc.split()[:3] == ["BTC-USD", "warming", "104075.01"]
    assert "…" not in btc
    assert doge.split()[:3] == ["DOGE-USD", "no", "bar"]
    if width >= 80:
        assert " ".join(heading.split()).endswith("vol trend ticks bp ticks bp activ sprd light")


def test_a_column_goes_before_a_name_is_cut():
    names = "1000SHIB1008USDT", "1000SHIB1018USDT"
    view = View().add(*(last("price", symbol=name, price=104_000.0, state="warming") for name in names))
    assert (view.row(0)[0], view.row(1)[0], view.row()[-1]) == (*names, "green")


def test_thousands_of_instruments_fit_the_window_with_the_one_in_trouble_on_top():
    price = last("price")
    view = View().add(*(replace(price, symbol=f"S{n}") for n in range(5000)), alert("S4321"))
    lines = view.lines(height=23)
    assert len(lines) <= 23
    assert lines[3].startswith("! S4321")
    assert "Top 10 of 5,000 instruments, 1 in alert" in lines


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_text_from_a_feed_stays_text(encoding):
    names = "[red]A[/]", "B\x1b[2J\u202e", ":smile:", "日経225"
    view = View().add(*(last("price", symbol=name) for name in names), alert(names[1], "x\x07"))
    text = "\n".join(view.add(feeds=(FeedStatus("\x1b]0;x\n", 1, 0.0),)).lines(132, encoding=encoding))
    assert text.replace("\n", "").isprintable()
    for shown in ("[red]A[/]", r"B\x1b[2J\u202e", ":smile:", r"x\x07", r"\x1b]0;x\n"):
        assert shown in text
