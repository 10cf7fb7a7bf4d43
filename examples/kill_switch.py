"""Stop trading on an alert, on a stale or closed instrument, or when its forecasts stop coming.

python examples/kill_switch.py tcp://127.0.0.1:5556 IBM
"""

import sys
import time

import streamtick
from streamtick.signals import AlertSignal, PriceSignal

HEARTBEAT_SILENCE_S = 3.5
FORECAST_SILENCE_S = 30.0  # three bars of the default length


def wait_for_danger(address: str, symbols: list[str]) -> str:
    """Return the first reason to stop. Not knowing counts as one."""
    heard_at = dict.fromkeys(symbols, time.monotonic())
    kinds = ["alert", "price", "status"]
    with streamtick.subscribe(address, symbols, kinds, timeout_s=HEARTBEAT_SILENCE_S) as signals:
        try:
            for signal in signals:
                match signal:
                    case AlertSignal(active=True):
                        return f"{signal.reason} alert on {signal.symbol}"
                    case PriceSignal(state="stale") if "closed" in signal.why:
                        return f"{signal.symbol} has closed, as scheduled"
                    case PriceSignal(state="stale"):  # an older engine does not say why
                        return ", ".join([f"{signal.symbol} is stale", *signal.why])
                    case PriceSignal():
                        heard_at[signal.symbol] = time.monotonic()
                if signals.lost:
                    return "signals were lost, and one may have been an alert"
                # The engine knows only event time, so it cannot call a dead feed stale. Its heartbeat
                # still brings this loop round once a second.
                for symbol, then in heard_at.items():
                    if time.monotonic() - then > FORECAST_SILENCE_S:
                        return f"no forecast for {symbol}"
        except TimeoutError:
            return "the engine is silent"
    return "the ticks have ended"


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    try:
        reason = wait_for_danger(sys.argv[1], sys.argv[2:])
    except BaseException as error:  # a kill switch that has died must not leave orders standing
        reason = f"the switch itself stopped: {error!r}"
    print(f"HALT: {reason}")  # cancel your orders here
    sys.exit(1)
