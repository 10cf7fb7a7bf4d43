"""Read a kernel from the disk cache without starting the compiler.

numba first imports all that it could ever compile, scipy's linear algebra included, which is a quarter of a
warm start. Machine code needs only numba's runtime. If the kernel is not there, compiling imports the rest.

It uses a private attribute and a private method of numba's. If they go, kernels load in the slower way.
"""

from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class _QuickCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        try:
            return self._load_overload(signature, target_context)
        except OSError:
            return super().load_overload(signature, target_context)


def load_quickly(dispatcher: Any) -> None:
    cache = getattr(dispatcher, "_cache", None)
    if type(cache) is FunctionCache and hasattr(cache, "_load_overload"):
        cache.__class__ = _QuickCache
