"""The operations on vectors that kernels are written in. Each emits a few LLVM instructions."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic

from models.kernels.vectors import (
    BITS,
    FLOATS,
    INT32,
    LANES,
    VectorType,
    broadcast,
    spread,
    vector_among,
)

_LANE_NUMBERS = ir.VectorType(INT32, LANES)(list(range(LANES)))


def intrinsic(function: Callable) -> Callable[..., Any]:
    """Numba's decorator. A kernel calls the function without its first parameter."""
    return _intrinsic(function)


@intrinsic
def at(_: Any, array: Any, *indices: Any) -> Any:
    """A pointer into an array; indices left out are zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _as_written(builder)
        where = cgutils.unpack_tuple(builder, args[1])
        where += [cgutils.intp_t(0)] * (array.ndim - len(where))
        struct = context.make_array(array)(context, builder, args[0])
        return cgutils.get_item_pointer(context, builder, array, struct, where)

    packed = types.StarArgTuple.from_types([types.intp] * len(indices))
    return types.CPointer(array.dtype)(array, packed), emit


@intrinsic
def full(_: Any, value: Any) -> Any:
    """A vector of floats with one value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(context, builder, args, signature.args, FLOATS)[0]

    return FLOATS(value), emit


@intrinsic
def lane_numbers(_: Any) -> Any:
    """The integers 0, 1, 2 and so on."""
    return BITS(), lambda *_: _LANE_NUMBERS


@intrinsic
def recast(_: Any, vector: Any) -> Any:
    """The same bits as integers if they were floats, and as floats if they were integers."""
    other = BITS if vector == FLOATS else FLOATS

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(other))

    return other(vector), emit


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then if a < b else otherwise`."""
    compared = vector_among(a, b)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compare = builder.icmp_unsigned if compared == BITS else builder.fcmp_ordered
        less = compare("<", *broadcast(context, builder, args[:2], (a, b), compared))
        choices = broadcast(context, builder, args[2:], (then, otherwise), FLOATS)
        return builder.select(less, *choices)

    return FLOATS(a, b, then, otherwise), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, always in the same order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        while (half := value.type.count // 2) > 0:
            halves = [ir.VectorType(INT32, half)(list(range(i, i + half))) for i in (0, half)]
            value = builder.fadd(*(builder.shuffle_vector(value, value, h) for h in halves))
        return builder.extract_element(value, INT32(0))

    return vector.dtype(vector), emit


@intrinsic
def pair_sums(_: Any, low: Any, high: Any) -> Any:
    """The sums of neighbouring lanes, two by two, along two vectors."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        picks = [ir.VectorType(INT32, LANES)(list(range(i, 2 * LANES, 2))) for i in (0, 1)]
        return builder.fadd(*(builder.shuffle_vector(*args, pick) for pick in picks))

    return FLOATS(FLOATS, FLOATS), emit


@intrinsic
def doubled(_: Any, vector: Any) -> Any:
    """Two vectors in which each lane appears twice in a row."""
    pair = types.UniTuple(FLOATS, 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = [[(start + i) // 2 for i in range(LANES)] for start in (0, LANES)]
        picks = [ir.VectorType(INT32, LANES)(half) for half in lanes]
        halves = [builder.shuffle_vector(args[0], args[0], pick) for pick in picks]
        return context.make_tuple(builder, pair, halves)

    return pair(FLOATS), emit


@intrinsic
def load(_: Any, pointer: Any) -> Any:
    """The vector that starts at a pointer."""
    kind = VectorType(pointer.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(builder, args[0], kind), align=4)

    return kind(pointer), emit


@intrinsic
def store(_: Any, pointer: Any, vector: Any) -> Any:
    """Write a vector at a pointer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[1], _address(builder, args[0], vector), align=4)

    return types.void(pointer, vector), emit


@intrinsic
def load_first(_: Any, pointer: Any, count: Any) -> Any:
    """Read at most `count` floats; the other lanes are zero and their memory is not touched."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, zeros = _address(builder, args[0], FLOATS), context.get_value_type(FLOATS)(None)
        mask = _first(builder, args[1])
        return _masked(builder, "load", zeros.type, address, INT32(4), mask, zeros)

    return FLOATS(pointer, types.intp), emit


@intrinsic
def store_first(_: Any, pointer: Any, vector: Any, count: Any) -> Any:
    """Write at most `count` floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address, mask = _address(builder, args[0], FLOATS), _first(builder, args[2])
        _masked(builder, "store", ir.VoidType(), args[1], address, INT32(4), mask)

    return types.void(pointer, FLOATS, types.intp), emit


@intrinsic
def zeros(_: Any, like: Any, count: Any) -> Any:
    """A tile: a constant number of vectors, held in registers, of the type `like` points to."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    tile = types.UniTuple(VectorType(like.dtype), count.literal_value)
    return tile(like, count), lambda context, *_: context.get_value_type(tile)(None)


@intrinsic
def accumulate(_: Any, tile: Any, scalars: Any, step: Any, vectors: Any, stride: Any) -> Any:
    """The tile with `scalars[i * step] * load(vectors + i * stride)` added to each vector i."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = cgutils.unpack_tuple(builder, args[0])
        for i, before in enumerate(sums):
            scalar = builder.load(_nth(builder, args[1], args[2], i))
            address = _address(builder, _nth(builder, args[3], args[4], i), tile.dtype)
            factors = spread(builder, scalar, tile.dtype.lanes), builder.load(address, align=4)
            product = builder.fmul(*factors, flags=["contract"])
            sums[i] = builder.fadd(before, product, flags=["contract"])
        return context.make_tuple(builder, tile, sums)

    return tile(tile, scalars, types.intp, vectors, types.intp), emit


@intrinsic
def store_tile(_: Any, pointer: Any, stride: Any, tile: Any) -> Any:
    """Write a tile's vector i at `pointer + i * stride`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for i, vector in enumerate(cgutils.unpack_tuple(builder, args[2])):
            address = _address(builder, _nth(builder, args[0], args[1], i), tile.dtype)
            builder.store(vector, address, align=4)

    return types.void(pointer, types.intp, tile), emit


@intrinsic
def add_tile(_: Any, pointer: Any, stride: Any, tile: Any) -> Any:
    """Add a tile's vector i to the one at `pointer + i * stride`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for i, vector in enumerate(cgutils.unpack_tuple(builder, args[2])):
            address = _address(builder, _nth(builder, args[0], args[1], i), tile.dtype)
            builder.store(builder.fadd(builder.load(address, align=4), vector), address, align=4)

    return types.void(pointer, types.intp, tile), emit


def _as_written(builder: Any) -> None:
    """Keep LLVM from unrolling and vectorising this function's loops, which is slow to compile."""
    builder.function.attributes.add("optsize")


def _nth(builder: Any, pointer: Any, stride: Any, i: int) -> Any:
    return builder.gep(pointer, [builder.mul(stride, stride.type(i))])


def _address(builder: Any, pointer: Any, kind: VectorType) -> Any:
    _as_written(builder)
    element = ir.DoubleType() if kind.dtype == types.float64 else ir.FloatType()
    return builder.bitcast(pointer, ir.VectorType(element, kind.lanes).as_pointer())


def _first(builder: Any, count: Any) -> Any:
    limit = spread(builder, builder.trunc(count, INT32), LANES)
    return builder.icmp_signed("<", _LANE_NUMBERS, limit)


def _masked(builder: Any, action: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    name = f"llvm.masked.{action}.v{LANES}f32.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)
