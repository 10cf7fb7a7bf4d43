import functools
import time

from msgspec.structs import replace

from streamtick.signals import AlertSignal, ExtremeSignal, FeedStatus, StatusSignal
from tests.engine.tools import run
from tests.helpers import QUICK_FITS, at, market


@functools.cache
def day():
    """Twenty minutes of the signals of a simulated instrument A, which ends ready."""
    return tuple(each for each in run(market(seconds=1200), **QUICK_FITS) if each.kind != "alert")


def last(kind, **changes):
    return replace([each for each in day() if each.kind == kind][-1], **changes)


def alert(symbol="A", reason="move", seq=1, active=True, **changes):
    numbers = {"ts": at(1195 + seq), "value": -42.0, "threshold": 30.0, "usual": 3.0, "unit": "ticks"}
    return AlertSignal(symbol=symbol, seq=seq, reason=reason, active=active, **{**numbers, **changes})


def extreme(**changes):
    fields = {
        "state": "ready",
        "move": 1,
        "sigma": 4.0,
        "threshold": 12.0,
        "probability": 0.0234,
        "flag": False,
    }
    return ExtremeSignal(symbol="A", ts=at(1140), seq=19, bar_s=60.0, **{**fields, **changes})


def status(seq=1, tick_age_s=0.0, **changes):
    fields = {"ts": time.time_ns(), "instruments": 1, "ticks": 1234, "lag_s": 0.02, "drops": {}}
    fields |= {"feeds": (FeedStatus("desk", 1234, tick_age_s),), "finished": False}
    return StatusSignal(symbol="", seq=seq, **{**fields, **changes})
