"""Follow the path of a price through one bar: its open, high and low, and the sums that describe it."""

from streamtick.engine.state.layout import PASSED_BOUND, Row
from streamtick.jit.compiled import helper, inlined_helper


@helper
def open_bar(path: Row, price: int) -> None:
    path.last = path.open = path.high = path.low = price
    path.ticks = 0
    path.total = path.volume = 0.0


@inlined_helper
def extend(path: Row, price: int, ts: int) -> int:
    if not path.begun:
        open_bar(path, price)
        path.begun, path.scoring = True, False
    path.last, path.last_ts = price, ts
    path.ticks += 1
    path.total += price - path.open
    path.high, path.low = max(path.high, price), min(path.low, price)
    return 0 if path.floor <= price <= path.ceiling else PASSED_BOUND
