"""Call the compiled steps of whichever filter an index stands for. It must be one that is on."""

from collections.abc import Callable

from streamtick.engine.filters.loaded import FILTER_CODE
from streamtick.engine.filters.price import limits
from streamtick.jit.parts import Part
from streamtick.jit.switch import switch

PARTS = {name: Part(name) for name in FILTER_CODE}


def _switch(step: str, *numbers: str) -> Callable[..., None]:
    steps = {name: getattr(code.steps, step) for name, code in FILTER_CODE.items()}
    types = "state", int, *(int for _ in numbers)
    apart = [each and PARTS[name].add(each, types) for name, each in steps.items()]
    return switch(step, ("state", "slot", *numbers), apart)


close = _switch("close", "ts")
publish = _switch("publish", "ts")
refresh = _switch("refresh")
check_bounds = _switch("check_bounds")
copy_learned = _switch("copy_learned", "source", "target")
check_gap = PARTS["price"].add(limits.check_gap, ("state", int))
