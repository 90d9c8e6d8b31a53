"""Operations on a run of memory at once, which Numba has no words for.

Like those of `lanes`, they exist only inside kernels, and their offsets count elements and are unchecked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from runtime.core.arrays import CACHE_LINE
from runtime.core.lanes import INT, address, call_llvm, intrinsic

RUN = 32  # results of one `binomial`

_SHORTS = ir.VectorType(ir.IntType(16), RUN)


def _packed(builder: Any, values: list[Any]) -> Any:
    vector = ir.VectorType(values[0].type, len(values))(None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, INT(lane))
    return vector


@intrinsic
def prefetch(_: Any, array: Any, offset: Any, size: Any) -> Any:
    """Start to bring a fixed number of bytes into the cache. A wrong offset does no harm."""
    if not isinstance(size, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = address(context, builder, array, arguments[0], arguments[1], ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [start.type, INT, INT, INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for byte in sorted({*range(0, size.literal_value, CACHE_LINE), size.literal_value - 1}):
            builder.call(function, [builder.gep(start, [INT(byte)]), INT(0), INT(3), INT(1)])

    return types.none(array, types.intp, size), generate


@intrinsic
def add_combination(_: Any, array: Any, offset: Any, weights: Any, rows: Any) -> Any:
    """array[offset + j] += weights[0] rows[0][j] + weights[1] rows[1][j] + ..., for tuples of float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.VectorType(ir.DoubleType(), rows[0].count)
        at = address(context, builder, array, arguments[0], arguments[1], kind)
        total = builder.load(at, align=8)
        for weight, row in zip(*(cgutils.unpack_tuple(builder, values) for values in arguments[2:]), strict=True):
            values = cgutils.unpack_tuple(builder, row)
            factors = _packed(builder, [weight] * len(values)), _packed(builder, values)
            total = call_llvm(builder, f"llvm.fmuladd.v{kind.count}f64", kind, *factors, total)
        builder.store(total, at, align=8)

    return types.none(array, types.intp, weights, rows), generate


@intrinsic
def binomial(_: Any, source: Any, starts: Any, step: Any, out: Any, offset: Any) -> Any:
    """out[offset + j] = the sum of source[start + step j] over five starts, with weights 1 4 6 4 1.

    From bytes it gives uint16. From uint16 it gives bytes, divided by 256 and rounded. The step is fixed: 1 or 2.
    """
    if not isinstance(step, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        count = RUN * step.literal_value
        stored = ir.VectorType(context.get_data_type(source.dtype), count)
        sums = ir.VectorType(ir.IntType(16), count)
        a, b, c, d, e = (
            builder.zext(builder.load(address(context, builder, source, arguments[0], start, stored), align=1), sums)
            for start in cgutils.unpack_tuple(builder, arguments[1])
        )
        inner = builder.add(builder.mul(builder.add(b, d), sums([4] * count)), builder.mul(c, sums([6] * count)))
        total = builder.add(builder.add(a, e), inner)
        # To sum every column and then drop half is quicker than to pick out each tap's.
        total = builder.shuffle_vector(total, total, ir.VectorType(INT, RUN)(list(range(0, count, count // RUN))))
        if out.dtype == types.uint8:
            total = builder.lshr(builder.add(total, _SHORTS([128] * RUN)), _SHORTS([8] * RUN))
            total = builder.trunc(total, ir.VectorType(ir.IntType(8), RUN))
        builder.store(total, address(context, builder, out, arguments[3], arguments[4], total.type), align=1)

    return types.none(source, types.UniTuple(types.intp, 5), step, out, types.intp), generate
