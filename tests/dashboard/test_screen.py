"""The live table as plain text, against a clock that the tests move."""

import pytest
from msgspec.structs import replace
from rich.cells import cell_len

from streamtick.dashboard.display import Display
from streamtick.dashboard.keys import after_key
from streamtick.dashboard.text import alert_text
from streamtick.errors import InputError
from streamtick.signals import FeedStatus, Position, Scheduled
from streamtick.ticks import DAY, SECOND, Clock, Gap, Trade
from tests.dashboard.tools import Watcher, alert, day, extreme, held_day, last, last_held
from tests.engine.tools import run
from tests.helpers import at


def day_of(symbol):
    return [replace(signal, symbol=symbol) for signal in day()]


@pytest.mark.parametrize(
    ("changes", "shown"),
    [({}, "2.3%"), ({"flag": True}, "*2.3%"), ({"state": "warming"}, "~2.3%"), ({"state": "stale"}, "-")],
)
def test_the_probability_of_an_extreme_move_has_a_column_once_it_is_published(changes, shown):
    view = Watcher().add(*day())
    assert "3 sd" not in view.text()
    assert view.add(extreme(**changes)).row()[-3] == shown
    assert "3 sd" in view.text()


@pytest.mark.parametrize("unit", ["ticks", "price", "bp"])
def test_a_row_has_the_published_numbers_of_both_sides(unit):
    price, view = last("price"), Watcher(unit=unit).add(*day())
    name, state, shown, *figures, _, activity, spread = view.row()
    assert view.title.split() == ["LIVE", "Tue", "2024-01-02", "00:20:00", "UTC"]
    assert view.table()[0].split()[3:9] == ["long", "short", "long", "short", "move", "vol"]
    assert f"Risk at 99% over the next 10s, in {view.view.table.unit}." in view.text()
    assert (name, state, shown) == ("A", "ready", f"{price.price:.2f}")
    long, short = price.tail(0.99, "long"), price.tail(0.99, "short")
    tick, within = {"ticks": (1, 0.05), "price": (0.01, 0.0005), "bp": (100 / price.price, 0.05)}[unit]
    expected = [tick * each for each in (long.var, short.var, long.es, short.es, price.move, price.vol)]
    assert list(map(float, figures)) == pytest.approx(expected, abs=within)
    entry = view.board.entries["A"]
    assert activity == f"{last('activity').intensity / entry.normal_activity.level:.1f}x"
    assert spread == f"{last('spread').mean / entry.normal_spread.level:.1f}x"


def test_another_level_and_horizon_can_be_chosen_and_one_that_is_not_published_has_no_figures():
    view = Watcher(unit="ticks", level=0.99, horizon="60").add(*held_day())
    assert view.cells()["var_short"] == str(last_held("price", "A").tail(0.99, "short", 6).var)
    assert "Risk at 99% over the next 1m, in ticks" in view.text()
    view.display = Display(level=0.95)
    assert "var_long" not in view.cells()
    assert "no such level or horizon" in view.text()
    assert "VaR - 95% over the next 10s the engine does not publish it" in view.text()


def test_rows_with_different_bars_each_name_their_own():
    view = Watcher().add(last("price"), last("price", symbol="B", bar_s=60.0))
    assert "99% over the next 10s" in " ".join(view.row(0))
    assert "99% over the next 1m" in " ".join(view.row(1))


def test_without_a_book_money_is_the_positions_own_on_its_side():
    price = last("price", position=Position(-500, 1, 50.0, (), ()))
    view = Watcher(unit="money").add(price, last("price", symbol="B"))
    assert (view.cells()["var_long"], view.cells()["var_short"]) == (
        "-",
        str(50 * price.tail(0.99, "short").var),
    )
    assert view.cells("B")["var_short"] == "-"
    assert "in the quote currency" in view.text()


def test_keys_go_round_the_choices_that_there_are():
    view = Watcher().add(*held_day(), last_held("portfolio", "main", symbol="other"))

    def press(key, name):
        view.display = after_key(key, view.view)
        return getattr(view.display, name)

    assert [press("u", "unit") for _ in range(4)] == ["ticks", "price", "money", "bp"]
    assert [press("z", "zone") for _ in range(3)] == ["local", "UTC", "exchange"]
    assert [press("l", "level") for _ in range(2)] == [0.99, None]
    assert [press("h", "horizon") for _ in range(2)] == ["1m", None]
    assert [press("b", "book") for _ in range(2)] == ["other", "main"]
    assert after_key("?", view.view) == view.display
    assert (
        Watcher().add(*day()).lines(height=23, has_keys=True)[-1]
        == "u unit  z zone  l level  a alerts  q quit"
    )


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"zone": "Mars"}, "--zone must be"),
        ({"level": 99}, "between 0 and 1"),
        ({"horizon": "soon"}, "--horizon"),
    ],
)
def test_a_choice_that_makes_no_sense_is_refused(choice, message):
    with pytest.raises(InputError, match=message):
        Display(**choice)


@pytest.mark.parametrize(
    ("zone", "clock", "raised"),
    [("exchange", "Mon 2024-01-01 19:20:00 EST", "19:19:56"), ("Asia/Tokyo", "09:20:00 JST", "09:19:56")],
)
def test_times_are_in_the_chosen_zone(zone, clock, raised):
    view = Watcher(zone=zone).add(*day(), alert(), zone="America/New_York")
    assert view.title.endswith(clock)
    assert f"ACTIVE {raised} A" in view.text()


def test_the_next_event_is_the_soonest_that_is_still_to_come():
    due = [(1100, "past", None), (1200 + 9_000, "payrolls", "A"), (1200 + 9 * 86_400, None, None)]
    view = Watcher().add(*day(), upcoming=tuple(Scheduled(at(ts), "event", *rest) for ts, *rest in due))
    assert view.view.upcoming == [
        "payrolls (A) at 02:50, in 2 h 30 min",
        "announced news at 2024-01-11 00:20, in 9 days",
    ]
    assert "Next: payrolls (A) at 02:50" in view.text()


def test_a_night_reads_as_closed_and_a_feed_that_is_dead_at_the_open_does_not():
    night = {"closed": True, "upcoming": (Scheduled(at(60_000), "open", None, None),)}
    view = Watcher().add(*held_day()).add(after_s=600, tick_age_s=600, **night)
    assert view.title.startswith("CLOSED")
    assert [view.view.books[0].state, view.view.table.row("A").cells["state"]] == [("closed", "faint")] * 2
    assert "var_long" not in view.cells()
    view.add(last_held("price", "B", state="stale", why=("closed",)))
    view.add(after_s=60_000, tick_age_s=60_000, upcoming=(Scheduled(at(80_000), "close", None, None),))
    assert view.title.startswith("FEED SILENT")
    assert [view.cells(symbol)["state"] for symbol in "AB"] == ["OLD", "opening"]


def test_a_replay_that_has_run_past_the_open_is_not_closed_by_an_old_heartbeat():
    view = Watcher().add(*day(), lag_s=None, closed=True, upcoming=(Scheduled(at(0), "open", None, None),))
    assert (view.title.split()[0], view.row()[1]) == ("REPLAY", "ready")


def test_trouble_comes_first():
    names = "alert", "lost", "wilder", "wild", "calm1", "calm2", "closed"
    view = Watcher("unborn").add(*(signal for name in names for signal in day_of(name)))
    view.add(alert("alert"), alert("lost", "stale"))
    view.add(*(last("price", symbol=name, state="stale") for name in ("lost", "closed")))
    view.add(last("spread", symbol="wild", mean=8.0), last("price", symbol="wilder", vol=90.0))
    view.add(last("price", symbol="calm2", vol=1.01 * last("price").vol))
    assert [line[2:].split()[0] for line in view.table()[1:9]] == [*names, "unborn"]
    assert view.row()[0] == "!"
    assert "8 instruments, 2 in alert, 3 not current" in view.text()


def test_an_activity_alert_shows_before_its_bar_has_closed():
    view = Watcher().add(*day())
    normal = view.board.entries["A"].normal_activity.level
    assert view.add(alert(reason="activity", threshold=4 * normal)).row()[-2] == ">4.0x"


def test_active_alerts_are_listed_before_newer_ones_that_are_over():
    view = Watcher().add(*day(), alert(reason="spread"), alert(seq=2), alert(seq=3, active=False))
    assert [line for line in view.lines() if "beyond" in line] == [
        "ACTIVE 00:19:56 A spread: -42 ticks, beyond 30 (usual 3.0)",
        "over   00:19:57 A move: -42 ticks, beyond 30 (usual 3.0); lasted 1 s",
    ]


def test_alerts_are_kept_for_a_day_and_the_heading_says_how_far_back_they_go():
    view = Watcher().add(*day(), alert(), alert(seq=2, active=False), alert(reason="spread", seq=3))
    assert view.view.alerts_heading == "Alerts since 00:00: 1 active, 1 over"
    view.add(after_s=DAY / SECOND)
    assert view.view.alerts_heading == "Alerts in the last 24 h: 1 active, 0 over"


def test_the_list_of_alerts_can_have_the_whole_window():
    view = Watcher().add(*held_day(), *(alert(reason=f"r{n}") for n in range(30)))
    counts = [
        sum("ACTIVE" in line for line in view.lines(height=23, only_alerts=each)) for each in (False, True)
    ]
    assert counts[0] < 5 < 18 < counts[1]


def test_a_lost_engine_takes_the_numbers_away_until_it_is_back():
    assert Watcher().title == "NO ENGINE: waiting for the engine"
    view = Watcher().add(*day(), alert())
    view.now += 4
    assert view.title.startswith("ENGINE LOST: no heartbeat for 4 s")
    assert " ".join(view.row()) == f"! A LOST ({last('price').price:.2f}) nothing since 00:19:50"
    assert not any("ACTIVE" in line for line in view.lines())
    assert view.add().row()[2] == "ready"


def test_a_dead_feed_shows_though_the_engine_never_calls_it_stale():
    view = Watcher().add(*day())
    assert view.add(after_s=24, tick_age_s=24).row()[1] == "ready"
    view.add(after_s=16, tick_age_s=40)
    assert view.title == "FEED SILENT: no tick for 40 s"
    assert view.row()[1:2] + view.row()[3:] == ["OLD", "no", "forecast", "for", "40", "s"]


def test_a_snapshot_is_as_old_as_its_bar():
    old = last("price", snapshot=True)
    assert Watcher().add(old).row()[1] == "ready"
    assert Watcher().add(old, tick_age_s=3600).row()[1] == "OLD"
    assert Watcher().add(old, last("price", symbol="B", ts=old.ts + 60 * SECOND)).row()[:2] == ["A", "OLD"]


def test_a_snapshot_is_not_shown_before_a_heartbeat_has_told_its_age():
    view = Watcher()
    view.board.add([last("price", snapshot=True)])
    assert view.row()[1] == "wait"


def test_what_a_restarted_engine_has_saved_is_as_old_as_the_clock_says():
    restarted = {"waiting": True, "lag_s": None, "feeds": ()}
    for after_s, state in (0, "ready"), (3_600, "OLD"):
        view = Watcher().add(last("price", snapshot=True), after_s=after_s, **restarted)
        assert (view.title.split(":")[0], view.row()[1]) == ("WAITING", state)


def test_the_numbers_of_an_engine_do_not_outlive_its_restart():
    view = Watcher().add(*day(), seq=90).add(seq=1)
    assert view.row()[1] == "OLD"
    assert view.add(last("price", seq=1), seq=2).row()[1] == "ready"


def test_stale_quiet_and_warming_are_marked_without_colour():
    price = f"({last('price').price:.2f})"
    assert Watcher().add(last("price", state="stale")).row()[1:5] == ["STALE", price, "no", "price"]
    assert Watcher().add(last("price", price_age_s=90.0)).row()[1:3] == ["quiet", price]
    row = Watcher().add(*day(), last("price", state="warming"), last("activity", state="warming")).row()
    assert row[1] == "warming"
    assert [cell[0] == "~" for cell in row[3:]] == [True] * 4 + [False] * 3 + [True, False]


@pytest.mark.parametrize(
    ("heartbeat", "title"),
    [
        ({"lag_s": 45.0}, "DELAYED: ticks arrive 45 s late"),
        ({"lag_s": 1e8}, "REPLAY"),
        ({"lag_s": None, "feeds": ()}, "REPLAY"),
        ({"finished": True}, "ENDED"),
        ({"ts": at(1201)}, "BEHIND: this view is 9 s behind"),
        ({"ts": at(-3600)}, "LIVE"),  # the engine's clock was set back
    ],
)
def test_what_is_not_the_present_says_so(heartbeat, title):
    assert Watcher().add(*day()).add(after_s=10, **heartbeat).title.startswith(title)


def test_feed_health_names_drops_and_the_freshest_feeds():
    feeds = FeedStatus("a", 0, None), FeedStatus("c", 234, 900.0), FeedStatus("b", 1000, 7.2)
    lines = Watcher().add(feeds=feeds, drops={"too_late": 3, "invalid": 0}).lines()
    assert lines[-1] == "1,234 ticks, 3 too late, lag 0.02 s; last from b 7 s ago, c 15 min ago"
    assert Watcher().add(feeds=(FeedStatus("", 3, 5.0),)).lines()[-1].endswith("from single messages 5 s ago")


def test_a_stale_alert_tells_a_gap_from_a_silence():
    for ending, text in [(Gap("A", at(1)), "its feed broke off"), (Clock(at(400)), "no tick for 300 s")]:
        (alert,) = run([Trade("A", at(0), 100.0), ending], "alert")
        assert alert_text(alert) == f"stale: {text}"


@pytest.mark.parametrize("width", [40, 60, 80, 132])
def test_a_narrow_window_loses_columns_and_never_digits(width):
    trades = [Trade("COINBASE:BTC-USD", at(10 * n), 104_000.01 + 37.5 * (n % 3)) for n in range(40)]
    view = Watcher("COINBASE:DOGE-USD").add(*run(trades))
    heading, btc, doge, *_ = view.table(width)
    assert max(map(cell_len, view.lines(width))) <= width
    assert heading.split()[0] == "COINBASE:"
    assert btc.split()[:2] == ["BTC-USD", "warming"]
    assert ("104075.01" in btc) == ("price" in heading) == (width > 40)
    assert "…" not in btc
    assert doge.split()[:3] == ["DOGE-USD", "no", "bar"]
    if width >= 80:
        assert "price long short long short" in " ".join(heading.split())


def test_a_column_goes_before_a_name_is_cut():
    names = "1000SHIB1008USDT", "1000SHIB1018USDT"
    view = Watcher().add(*(last("price", symbol=name, price=104_000.0, state="warming") for name in names))
    assert tuple(line.split()[0] for line in view.table(50)[1:3]) == names


def test_thousands_of_instruments_fit_the_window_with_the_one_in_trouble_on_top():
    price = last("price")
    view = Watcher().add(*(replace(price, symbol=f"S{n}") for n in range(5000)), alert("S4321"))
    lines = view.lines(height=23)
    assert len(lines) <= 23
    assert view.table(80, 23)[1].startswith("! S4321")
    assert f"Top {sum('ready' in line for line in lines)} of 5,000 instruments, 1 in alert" in "".join(lines)


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_text_from_a_feed_stays_text(encoding):
    names = "[red]A[/]", "B\x1b[2J\u202e", ":smile:", "日経225"
    view = Watcher().add(*(last("price", symbol=name) for name in names), alert(names[1], "x\x07"))
    text = "\n".join(view.add(feeds=(FeedStatus("\x1b]0;x\n", 1, 0.0),)).lines(132, encoding=encoding))
    assert text.replace("\n", "").isprintable()
    for shown in ("[red]A[/]", r"B\x1b[2J\u202e", ":smile:", r"x\x07", r"\x1b]0;x\n"):
        assert shown in text
