"""Packing chosen lanes next to each other, and spreading them back, with one permute each way.

A choice of lanes is a number from `lane_bits`. `packed` is an array of vectors from `slots_of`,
taken here as plain numbers. Whole vectors are moved, so it needs a spare slot at its end.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gridscan.simd.compiler import cpu_features
from gridscan.simd.lanes import BITS, DOUBLES, WIDTH, call_llvm, lanes_type, repeat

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
