"""Call the compiled steps of whichever filter an index stands for."""

from collections.abc import Callable

from streamtick.engine.filters.loaded import FILTER_CODE
from streamtick.jit.switch import switch


def _switch(step: str, *arguments: str) -> Callable[..., None]:
    return switch(step, arguments, [getattr(each.steps, step) for each in FILTER_CODE.values()])


close = _switch("close", "state", "slot", "ts")
publish = _switch("publish", "state", "slot", "ts")
refresh = _switch("refresh", "state", "slot")
check_bounds = _switch("check_bounds", "state", "slot")
copy_learned = _switch("copy_learned", "state", "slot", "source", "target")
