"""Choose among compiled helpers by a number, which numba cannot do with a list of functions."""

import itertools
import linecache
from collections.abc import Callable, Sequence
from typing import Any

from streamtick.jit.compiled import helper, inlined_helper

_serial = itertools.count()


def switch(
    name: str,
    arguments: Sequence[str],
    functions: Sequence[Callable[..., Any] | None],
    fields: Sequence[str] | None = None,
    *,
    inline: bool = False,
) -> Callable[..., Any]:
    """A helper ``name(index, *arguments)`` that calls ``functions[index]``, or does nothing if that is None.

    With `fields`, each function gets its own field of the first argument in place of the whole, and its
    result is returned. Otherwise results are dropped, so that their types need not agree.

    >>> switch("part", ["z"], [abs, round], ["real", "imag"])(1, -2 + 3.4j)
    3
    """
    lines = [f"def {name}(index, {', '.join(arguments)}):"]
    for index, function in enumerate(functions):
        first = f"{arguments[0]}.{fields[index]}" if fields else arguments[0]
        call = f"f{index}({', '.join([first, *arguments[1:]])})" if function else ""
        action = f"return {call}" if fields else f"{call or 'pass'}; return"
        lines.append(f"    {action}" if index == len(functions) - 1 else f"    if index == {index}: {action}")
    file = f"<switch {next(_serial)}: {name}>"
    linecache.cache[file] = 0, None, [f"{line}\n" for line in lines], file  # for tracebacks and debuggers
    namespace: dict[str, Any] = {"__name__": __name__, **{f"f{i}": each for i, each in enumerate(functions)}}
    exec(compile("\n".join(lines), file, "exec"), namespace)
    chooser: Callable[..., Any] = namespace[name]
    return inlined_helper(chooser) if inline else helper(chooser)
