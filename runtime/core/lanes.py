"""Sixteen float32 values that kernels treat as one, for the loops that LLVM will not vectorise itself.

LLVM maps the vector onto whatever the processor has (AVX-512, AVX2, NEON). These functions exist
only inside kernels. Offsets count elements from the start of a C-contiguous array and are unchecked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 16
OVERREAD = 16  # bytes
Lanes = Any

INT = ir.IntType(32)
_INTS = ir.VectorType(INT, LANES)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)

# Numba's extension interface is untyped.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(INT, len(order)), order))


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    return _shuffle(builder, builder.insert_element(_FLOATS(None), scalar, INT(0)), [0] * LANES)


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A function of two operands, of which either may be a plain number."""

    def typed(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = zip(values, signature.args, strict=True)
            return emit(builder, *(_vector(context, builder, *operand) for operand in operands))

        return _lanes(first, second), generate

    return intrinsic(typed)


def _define_operator(instruction: str, *operators: Callable[..., Any]) -> None:
    apply = _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for function in operators:
        overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)

# A NaN in the first operand gives the second, so clamping also makes an index safe.
minimum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
exceeds = _elementwise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), _FLOATS))


@intrinsic
def multiply_add(_: Any, first: Any, second: Any, third: Any) -> Any:
    """first * second + third, in one instruction where the processor has it. Any may be a plain number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (_vector(context, builder, *operand) for operand in zip(values, signature.args, strict=True))
        return call_llvm(builder, "llvm.fmuladd.v16f32", _FLOATS, *operands)

    return _lanes(first, second, third), generate


@intrinsic
def empty_sums(_: Any, count: Any) -> Any:
    """A fixed number of running sums, for `accumulate`."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    sums = types.UniTuple(_lanes, count.literal_value)
    return sums(count), lambda context, *_: context.get_constant_null(sums)


@intrinsic
def accumulate(_: Any, sums: Any, weight: Any, values: Any) -> Any:
    """sums[i] + weight * values[i] for each i, as one row of normal equations needs. A value may be a plain number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        results = []
        for index, kind in enumerate(values):
            value = _vector(context, builder, builder.extract_value(arguments[2], index), kind)
            before = builder.extract_value(arguments[0], index)
            results.append(call_llvm(builder, "llvm.fmuladd.v16f32", _FLOATS, arguments[1], value, before))
        return context.make_tuple(builder, sums, results)

    return (sums(sums, _lanes, values), generate) if len(sums) == len(values) else None


@intrinsic
def zeros(_: Any) -> Any:
    return _lanes(), lambda *_: _FLOATS([0.0] * LANES)


@intrinsic
def ramp(_: Any) -> Any:
    """0, 1, ... 15."""
    return _lanes(), lambda *_: _FLOATS([float(lane) for lane in range(LANES)])


@intrinsic
def floor(_: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_llvm(builder, "llvm.floor.v16f32", _FLOATS, *arguments)

    return _lanes(_lanes), generate


def _total(builder: Any, vector: Any) -> Any:
    for half in (8, 4, 2, 1):
        halves = (_shuffle(builder, vector, list(range(start, start + half))) for start in (0, half))
        vector = builder.fadd(*halves)
    return builder.fpext(builder.extract_element(vector, INT(0)), ir.DoubleType())


@intrinsic
def total(_: Any, values: Any) -> Any:
    return types.float64(_lanes), lambda context, builder, signature, arguments: _total(builder, arguments[0])


@intrinsic
def totals(_: Any, sums: Any) -> Any:
    """The `total` of each."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        results = [_total(builder, vector) for vector in cgutils.unpack_tuple(builder, arguments[0])]
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(types.float64, len(sums))(sums), generate


def address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, pointee: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), pointee.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Sixteen neighbours from a float32 or integer array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored = ir.VectorType(context.get_data_type(array.dtype), LANES)
        values = builder.load(address(context, builder, array, arguments[0], arguments[1], stored), align=1)
        if array.dtype == types.float32:
            return values
        return (builder.sitofp if array.dtype.signed else builder.uitofp)(values, _FLOATS)

    return _lanes(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, values: Any) -> Any:
    """Into a float32 array, or a uint8 array if the values fit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored = ir.VectorType(context.get_data_type(array.dtype), LANES)
        vector = arguments[2]
        if array.dtype != types.float32:
            vector = builder.trunc(builder.fptosi(vector, _INTS), stored)
        builder.store(vector, address(context, builder, array, arguments[0], arguments[1], stored), align=1)

    return types.none(array, types.intp, _lanes), generate


def _gather_words(builder: Any, start: Any, whole: Any) -> Any:
    words = _INTS(None)
    for lane in map(INT, range(LANES)):
        index = builder.zext(builder.extract_element(whole, lane), ir.IntType(64))
        word = builder.load(builder.bitcast(builder.gep(start, [index]), INT.as_pointer()), align=1)
        words = builder.insert_element(words, word, lane)
    return words


def _bytes_of(builder: Any, words: Any, count: int) -> list[Any]:
    shifted = (builder.lshr(words, _INTS([8 * byte] * LANES)) for byte in range(count))
    return [builder.sitofp(builder.and_(part, _INTS([255] * LANES)), _FLOATS) for part in shifted]


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _pick_pairs(builder: Any, starts: list[Any], rows: Any, columns: Any) -> list[Any]:
    """For eight lanes, the two bytes at `rows + columns` from each start, shuffled out of two windows of sixteen."""
    eight = rows.type
    window = ir.VectorType(ir.IntType(8), OVERREAD)
    leftmost = _shuffle(builder, columns, [0] * 8)
    steps = builder.sub(columns, leftmost)
    origins = builder.add(rows, leftmost)
    # Each lane names its two bytes. A name with the top bit set gives zero.
    names = builder.add(builder.or_(steps, builder.shl(steps, eight([8] * 8))), eight([-0x7F7FFF00] * 8))
    names = builder.bitcast(names, ir.VectorType(ir.IntType(8), 32))

    def pick(start: Any, lane: int) -> Any:
        origin = builder.gep(start, [builder.zext(builder.extract_element(origins, INT(lane)), ir.IntType(64))])
        table = _shuffle(builder, builder.load(builder.bitcast(origin, window.as_pointer()), align=1), [*range(16)] * 2)
        return builder.bitcast(call_llvm(builder, "llvm.x86.avx2.pshuf.b", names.type, table, names), eight)

    is_in_first_row = builder.icmp_signed("==", rows, _shuffle(builder, rows, [0] * 8))
    return [builder.select(is_in_first_row, pick(start, 0), pick(start, 7)) for start in starts]


def _shuffled_pairs(builder: Any, starts: list[Any], rows: Any, columns: Any) -> list[Any]:
    low, high = (
        _pick_pairs(builder, starts, _shuffle(builder, rows, half), _shuffle(builder, columns, half))
        for half in ([*range(8)], [*range(8, LANES)])
    )
    return [builder.shuffle_vector(*halves, _INTS([*range(LANES)])) for halves in zip(low, high, strict=True)]


def _fetched_pairs(builder: Any, starts: list[Any], rows: Any, columns: Any) -> list[Any]:
    return [_gather_words(builder, start, builder.add(rows, columns)) for start in starts]


@intrinsic
def gather_squares(_: Any, pixels: Any, offset: Any, width: Any, left: Any, top: Any, is_level: Any) -> Any:
    """The 2x2 bytes at each (left, top) of an image, as four Lanes. The array must go on for OVERREAD bytes past it.

    `is_level` allows a quicker way. It promises that within each half of the lanes, `left` never falls and rises by 14
    at most, and `top` changes once at most.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        upper = address(context, builder, pixels, arguments[0], arguments[1], ir.IntType(8))
        starts = [upper, builder.gep(upper, [arguments[2]])]
        rows = builder.fptosi(builder.fmul(arguments[4], _vector(context, builder, arguments[2], types.intp)), _INTS)
        columns = builder.fptosi(arguments[3], _INTS)
        has_avx2 = "+avx2" in context.codegen().magic_tuple()[2].split(",")
        ways = _shuffled_pairs if has_avx2 else _fetched_pairs, _fetched_pairs
        words = [cgutils.alloca_once(builder, _INTS) for _ in starts]
        with builder.if_else(arguments[5], likely=True) as branches:
            for branch, way in zip(branches, ways, strict=True):
                with branch:
                    for pairs, out in zip(way(builder, starts, rows, columns), words, strict=True):
                        builder.store(pairs, out)
        corners = [part for out in words for part in _bytes_of(builder, builder.load(out), 2)]
        return context.make_tuple(builder, signature.return_type, corners)

    return types.UniTuple(_lanes, 4)(pixels, types.intp, types.intp, _lanes, _lanes, types.boolean), generate


@intrinsic
def gather_bytes(_: Any, array: Any, offset: Any, indices: Any) -> Any:
    """The four bytes that start at each element `offset + indices`, as four Lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = address(context, builder, array, arguments[0], arguments[1], context.get_data_type(array.dtype))
        words = _gather_words(builder, start, builder.fptosi(arguments[2], _INTS))
        return context.make_tuple(builder, signature.return_type, _bytes_of(builder, words, 4))

    return types.UniTuple(_lanes, 4)(array, types.intp, _lanes), generate
