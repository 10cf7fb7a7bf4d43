"""Load the compiled code that the settings need, and first compile whatever is not in the cache."""

import logging

import numpy as np

from streamtick.engine.filters.loaded import FILTER_CODE
from streamtick.engine.kernel import dispatch
from streamtick.engine.kernel.walk import walk
from streamtick.engine.memory import Memory
from streamtick.engine.output.encoding import encode
from streamtick.jit.compiled import needs_compiling
from streamtick.jit.together import Call, compile_together
from streamtick.ticks import RECORD

log = logging.getLogger(__name__)


def load_kernels(memory: Memory) -> None:
    parts = dict.fromkeys(
        part
        for config in memory.config.variants()
        for name, code in FILTER_CODE.items()
        if config.is_on(name)
        for part in (dispatch.PARTS[name], *code.parts(config))
    )
    words = np.empty(0, np.int64)
    calls: list[Call] = [
        *((part.load, (memory.state,)) for part in parts),
        (walk, (memory.state, np.empty(0, RECORD), words, 0, 0)),
        (encode, (np.frombuffer(b"", np.int64), 0, np.empty(0, np.uint8), np.empty((0, 2), np.int64))),
    ]
    if missing := [call for call in calls if needs_compiling(*call)]:
        log.warning("compiling the engine for this machine, once: this can take half a minute")
        compile_together(missing)
    for kernel, arguments in calls:
        kernel(*arguments)
