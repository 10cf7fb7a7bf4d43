"""The instructions of `compiled.prefetch`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

_CACHE_LINE = 64
_READ, _EVERY_LEVEL, _DATA = map(cgutils.int32_t, (0, 3, 1))


def prefetch(data: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(data, types.Record):
            start, size = arguments[0], cgutils.intp_t(data.size)
        else:
            array = context.make_array(data)(context, builder, arguments[0])
            start, size = array.data, builder.mul(array.nitems, array.itemsize)
        start = builder.bitcast(start, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [start.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(_CACHE_LINE)) as (offset, _):
            builder.call(hint, [builder.gep(start, [offset]), _READ, _EVERY_LEVEL, _DATA])
        return context.get_dummy_value()

    return types.none(data), generate
