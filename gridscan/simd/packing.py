"""Packing chosen lanes next to each other, and spreading them back, with one permute each way.

A choice of lanes is a number from `lane_bits`. `packed` is an array of `Lanes` from `slots_of`,
taken here as plain doubles. Whole vectors are moved, so it needs a spare slot at its end.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gridscan.simd.lanes import BITS, DOUBLES, WIDTH, call_llvm, lanes_type, repeat

# AVX2 permutes across a whole register only in words of 32 bits, so each double moves as two.
_WORDS = ir.VectorType(ir.IntType(32), 2 * WIDTH)
_CHOICES = [[lane for lane in range(WIDTH) if bits >> lane & 1] for bits in range(2**WIDTH)]
_ORDERS = {
    "pack": [chosen + [0] * (WIDTH - len(chosen)) for chosen in _CHOICES],
    "spread": [
        [chosen.index(lane) if lane in chosen else 0 for lane in range(WIDTH)]
        for chosen in _CHOICES
    ],
}


def _permuted(context: Any, builder: Any, vector: Any, way: str, bits: Any) -> Any:
    """Moved word by word, which LLVM turns into a single instruction where the CPU has one."""
    words = (2 * lane + half for order in _ORDERS[way] for lane in order for half in (0, 1))
    table = context.insert_const_bytes(builder.module, bytes(words), f"{way}_orders")
    rows = builder.bitcast(table, ir.VectorType(ir.IntType(8), _WORDS.count).as_pointer())
    order = builder.zext(builder.load(builder.gep(rows, [bits]), align=1), _WORDS)
    source, result = builder.bitcast(vector, _WORDS), ir.Constant(_WORDS, ir.Undefined)
    for place in map(ir.IntType(32), range(_WORDS.count)):
        word = builder.extract_element(source, builder.extract_element(order, place))
        result = builder.insert_element(result, word, place)
    return builder.bitcast(result, DOUBLES)


def _address(builder: Any, packed: Any, start: Any) -> Any:
    first = builder.gep(builder.bitcast(packed, DOUBLES.element.as_pointer()), [start])
    return builder.bitcast(first, DOUBLES.as_pointer())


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
    """Write the chosen lanes of `values` from the double numbered `start` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _permuted(context, builder, arguments[2], "pack", arguments[3])
        builder.store(vector, _address(builder, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.void(packed, types.intp, lanes_type, types.int64), generate


@intrinsic
def spread(typing: Any, packed: Any, start: Any, bits: Any, otherwise: Any) -> Any:
    """The reverse of `pack`, with the number `otherwise` in the lanes that are not chosen."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_address(builder, *arguments[:2]), align=8)
        chosen = builder.bitcast(builder.trunc(arguments[2], ir.IntType(WIDTH)), BITS)
        moved = _permuted(context, builder, vector, "spread", arguments[2])
        return builder.select(chosen, moved, repeat(builder, arguments[3]))

    return lanes_type(packed, types.intp, types.int64, types.float64), generate
