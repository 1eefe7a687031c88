"""Moving `Lanes` to and from arrays, and packing chosen lanes next to each other on the way.

A choice of lanes is a number from `lane_bits`. `packed` is an array of vectors from `slots_of`,
taken here as plain numbers. Whole vectors are moved, so it needs a spare slot at its end.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gridscan.simd.compiler import cpu_features, formula
from gridscan.simd.lanes import (
    BITS,
    DOUBLES,
    INTEGERS,
    WIDTH,
    Lanes,
    call_llvm,
    constant,
    integers,
    lanes_type,
    lanewise,
    repeat,
)

Four = tuple[Lanes, Lanes, Lanes, Lanes]

_INT32 = ir.IntType(32)

_X86_PERMUTES = {  # by the size and number of words
    (64, 8): "x86.avx512.permvar.df.512",
    (32, 8): "x86.avx2.permps",
    (32, 4): "x86.avx.vpermilvar.ps",
}
_CHOICES = [[lane for lane in range(WIDTH) if bits >> lane & 1] for bits in range(2**WIDTH)]
_ORDERS = {
    "pack": [chosen + [0] * (WIDTH - len(chosen)) for chosen in _CHOICES],
    "spread": [
        [chosen.index(lane) if lane in chosen else 0 for lane in range(WIDTH)]
        for chosen in _CHOICES
    ],
}


def scratch(slots: int) -> np.ndarray:
    """Working memory for `slots` values of `Lanes`, with room for `slots_of` to align them."""
    return np.empty((slots + 1) * WIDTH)


@intrinsic
def slots_of(typing: Any, buffer: Any, first_slot: Any, example: Any) -> Any:
    """View `scratch`, from one slot on, as an unchecked array of values like `example`."""
    pointer = types.CPointer(types.unliteral(example))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(buffer)(context, builder, arguments[0]).data
        address = builder.ptrtoint(data, cgutils.intp_t)
        skip = builder.and_(builder.neg(address), address.type(8 * WIDTH - 1))
        aligned = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [skip])
        start = builder.gep(builder.bitcast(aligned, DOUBLES.as_pointer()), [arguments[1]])
        return builder.bitcast(start, context.get_value_type(pointer))

    return pointer(buffer, types.intp, example), generate


def _window(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> tuple[Any, Any, Any]:
    """The address of array[start], whether a whole vector fits there, and which lanes fit."""
    view = context.make_array(kind)(context, builder, array)
    room = builder.sub(builder.extract_value(view.shape, 0), start)
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    address = builder.bitcast(builder.gep(view.data, [start]), vector.as_pointer())
    lane_numbers = ir.Constant(integers(64), list(range(WIDTH)))
    fitting = builder.icmp_signed("<", lane_numbers, repeat(builder, room))
    return address, builder.icmp_signed(">=", room, room.type(WIDTH)), fitting


def _converted(builder: Any, vector: Any, array: Any) -> Any:
    if not isinstance(array.dtype, types.Integer):
        return vector
    wholes = builder.fptosi(vector, INTEGERS) if vector.type == DOUBLES else vector
    return builder.trunc(wholes, integers(array.dtype.bitwidth))


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """array[start : start + WIDTH], padded past the end with the last value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, whole, fitting = _window(context, builder, array, *arguments)
        result = cgutils.alloca_once(builder, DOUBLES)
        with builder.if_else(whole, likely=True) as (inside, at_end):
            with inside:
                builder.store(builder.load(address, align=8), result)
            with at_end:
                view = context.make_array(array)(context, builder, arguments[0])
                last = builder.sub(builder.extract_value(view.shape, 0), arguments[1].type(1))
                padding = repeat(builder, builder.load(builder.gep(view.data, [last])))
                name = f"masked.load.v{WIDTH}f64.p0"
                tail = call_llvm(builder, name, DOUBLES, address, _INT32(8), fitting, padding)
                builder.store(tail, result)
        return builder.load(result)

    return lanes_type(array, types.intp), generate


@intrinsic
def load_whole(typing: Any, array: Any, start: Any) -> Any:
    """The same where a whole vector is known to fit, which is not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_window(context, builder, array, *arguments)[0], align=8)

    return lanes_type(array, types.intp), generate


@intrinsic
def load_codes(typing: Any, array: Any, start: Any) -> Any:
    """The same as `load` for an array of integers, with zeros past its end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, _, fitting = _window(context, builder, array, *arguments)
        vector = integers(array.dtype.bitwidth)
        name = f"masked.load.v{WIDTH}{vector.element.intrinsic_name}.p0"
        codes = call_llvm(builder, name, vector, address, _INT32(1), fitting, constant(vector, 0))
        return builder.sitofp(codes, DOUBLES)

    return lanes_type(array, types.intp), generate


@formula
def four_rows(rows: Any, start: int) -> Four:
    return load(rows[0], start), load(rows[1], start), load(rows[2], start), load(rows[3], start)


@intrinsic
def store(typing: Any, array: Any, start: Any, values: Any) -> Any:
    """Write lanes from array[start] on, as far as the array goes, in the array's own type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, whole, fitting = _window(context, builder, array, *arguments[:2])
        vector = _converted(builder, arguments[2], array)
        element = vector.type.element.intrinsic_name
        with builder.if_else(whole, likely=True) as (inside, at_end):
            with inside:
                builder.store(vector, address, align=1)
            with at_end:
                name = f"masked.store.v{WIDTH}{element}.p0"
                call_llvm(builder, name, ir.VoidType(), vector, address, _INT32(1), fitting)
        return context.get_dummy_value()

    return types.void(array, types.intp, values), generate


@intrinsic
def gather(typing: Any, array: Any, indices: Any) -> Any:
    """array[index] for each lane's index, which must be a whole number within the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        positions = builder.fptosi(arguments[1], INTEGERS)
        result = constant(DOUBLES, 0.0)
        for index in map(_INT32, range(WIDTH)):
            address = builder.gep(data, [builder.extract_element(positions, index)])
            result = builder.insert_element(result, builder.load(address), index)
        return result

    return lanes_type(array, lanes_type), generate


@intrinsic
def count_at(typing: Any, counts: Any, indices: Any, mask: Any) -> Any:
    """Add 1 to counts[index] for each lane in the mask. Every index must be within the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counts)(context, builder, arguments[0]).data
        positions = builder.fptosi(arguments[1], INTEGERS)
        ones = builder.zext(arguments[2], integers(counts.dtype.bitwidth))
        for index in map(_INT32, range(WIDTH)):
            address = builder.gep(data, [builder.extract_element(positions, index)])
            one = builder.extract_element(ones, index)
            builder.store(builder.add(builder.load(address), one), address)
        return context.get_dummy_value()

    return types.void(counts, lanes_type, mask), generate


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, ... WIDTH - 1."""
    return lanes_type(), lanewise(lambda builder: ir.Constant(DOUBLES, list(range(WIDTH))))


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching array[index] into the cache. An index past the end is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        for_reading, keep_close, is_data = _INT32(0), _INT32(3), _INT32(1)
        call_llvm(builder, "prefetch.p0", ir.VoidType(), address, for_reading, keep_close, is_data)
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


def _permuted(context: Any, builder: Any, vector: Any, way: str, bits: Any) -> Any:
    # AVX2 permutes across a whole register only in words of 32 bits, so there a double is two.
    doubles = vector.type == DOUBLES
    size, parts = (64, 1) if doubles and WIDTH == 8 else (32, 1 + doubles)
    count, word = parts * WIDTH, ir.DoubleType() if size == 64 else ir.FloatType()
    places = (parts * lane + part for row in _ORDERS[way] for lane in row for part in range(parts))
    table = context.insert_const_bytes(builder.module, bytes(places), f"{way}_orders_{parts}")
    rows = builder.bitcast(table, ir.VectorType(ir.IntType(8), count).as_pointer())
    order = builder.load(builder.gep(rows, [bits]), align=1)
    order = builder.zext(order, ir.VectorType(ir.IntType(size), count))
    words = builder.bitcast(vector, ir.VectorType(word, count))
    if "+avx2" in cpu_features():
        moved = call_llvm(builder, _X86_PERMUTES[size, count], words.type, words, order)
    else:
        moved = ir.Constant(words.type, ir.Undefined)
        for place in map(ir.IntType(32), range(count)):
            each = builder.extract_element(words, builder.extract_element(order, place))
            moved = builder.insert_element(moved, each, place)
    return builder.bitcast(moved, vector.type)


def _address(builder: Any, packed: Any, start: Any) -> Any:
    first = builder.gep(builder.bitcast(packed, packed.type.pointee.element.as_pointer()), [start])
    return builder.bitcast(first, packed.type)


@intrinsic
def count_lanes(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_llvm(builder, "ctpop.i64", arguments[0].type, arguments[0])

    return types.int64(types.int64), generate


@intrinsic
def packed_lanes(typing: Any, values: Any, bits: Any) -> Any:
    """The chosen lanes of `values`, moved to the front."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _permuted(context, builder, arguments[0], "pack", arguments[1])

    return lanes_type(lanes_type, types.int64), generate


@intrinsic
def pack(typing: Any, packed: Any, start: Any, values: Any, bits: Any) -> Any:
    """Write the chosen lanes of `values` from the number at `start` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _permuted(context, builder, arguments[2], "pack", arguments[3])
        builder.store(vector, _address(builder, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.void(packed, types.intp, lanes_type, types.int64), generate


@intrinsic
def spread(typing: Any, packed: Any, start: Any, bits: Any, otherwise: Any) -> Any:
    """The reverse of `pack`, with the number `otherwise` in the lanes that are not chosen."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_address(builder, *arguments[:2]), align=4)
        chosen = builder.bitcast(builder.trunc(arguments[2], ir.IntType(WIDTH)), BITS)
        moved = _permuted(context, builder, vector, "spread", arguments[2])
        return builder.select(chosen, moved, repeat(builder, arguments[3]))

    number = types.float64 if packed.dtype == lanes_type else types.int32
    return packed.dtype(packed, types.intp, types.int64, number), generate
