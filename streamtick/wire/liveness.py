"""This module reads from a heartbeat whether the ticks are current, for the views and for what-ifs alike."""

from typing import Literal

from streamtick.signals import StatusSignal

FEED_SILENCE_S = 30.0
DELAY_S = 5.0
REPLAY_LAG_S = 86_400.0

Condition = Literal["closed", "silent", "waiting", "replay", "delayed", "live"]


def tick_age_s(status: StatusSignal) -> float | None:
    """The seconds since the engine last had a tick from any feed."""
    return min((age for feed in status.feeds if (age := feed.last_tick_age_s) is not None), default=None)


def is_live(status: StatusSignal) -> bool:
    """Whether the ticks are of the present, or there has been none to tell by."""
    return status.waiting if status.lag_s is None else status.lag_s <= REPLAY_LAG_S


def condition_of(status: StatusSignal, last_ts: int | None = None) -> Condition:
    """`last_ts` is the latest signal's time, which in a quick replay is well past the heartbeat's."""
    age_s = tick_age_s(status)
    # A feed that has been silent for long enough is no longer listed.
    is_silent = status.lag_s is not None if age_s is None else age_s > FEED_SILENCE_S
    is_delayed = is_live(status) and (status.lag_s or 0.0) > DELAY_S
    has_opened = any(each.what == "open" and each.ts <= (last_ts or 0) for each in status.upcoming)
    if status.closed and not has_opened and (is_silent or not is_delayed):  # a delayed feed runs on
        return "closed"
    if is_silent:
        return "silent"
    if status.waiting or not status.ticks:
        return "waiting"
    if not is_live(status):
        return "replay"
    return "delayed" if is_delayed else "live"
