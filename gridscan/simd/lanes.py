"""`Lanes`: several doubles that Numba code treats as one number.

A `Lanes` value is an LLVM vector, so a formula written for one point compiles to whatever vector
instructions the CPU has, even inside loops whose length is data. Arithmetic and comparisons work
as on floats, plain numbers broadcast, and `where` stands in for `if`. Every lane gets the same
operations in the same order, so a result never depends on its neighbours or its place in an array.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gridscan.simd.compiler import cpu_features, formula

# Without AVX-512, eight lanes would take two registers a value, and loops would run out of them.
WIDTH = 8 if "+avx512f" in cpu_features() else 4

Lanes: TypeAlias = Any
Mask: TypeAlias = Any
Wholes: TypeAlias = Any  # a small whole number in each lane, which takes half the room

DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
BITS = ir.VectorType(ir.IntType(1), WIDTH)


class VectorType(types.Type):
    def __init__(self, name: str, llvm_type: ir.VectorType) -> None:
        super().__init__(name)
        self.llvm_type = llvm_type


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: VectorType) -> None:
        super().__init__(manager, numba_type, numba_type.llvm_type)


lanes_type = VectorType("Lanes", DOUBLES)
mask_type = VectorType("Mask", BITS)
wholes_type = VectorType("Wholes", INTEGERS)


def integers(bits: int) -> ir.VectorType:
    return ir.VectorType(ir.IntType(bits), WIDTH)


def constant(vector: ir.VectorType, value: float) -> ir.Constant:
    return ir.Constant(vector, [value] * WIDTH)


def repeat(builder: Any, scalar: Any) -> Any:
    vector = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(vector, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, constant(INTEGERS, 0))


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, arguments)


def _math(name: str) -> Callable[..., Any]:
    return lambda builder, *vectors: call_llvm(builder, f"{name}.v{WIDTH}f64", DOUBLES, *vectors)


def lanewise(emit: Callable[..., Any], number: Any = types.float64) -> Callable[..., Any]:
    """Code generation that calls `emit(builder, *vectors)`, with plain numbers broadcast."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            value
            if isinstance(kind, VectorType)
            else repeat(builder, context.cast(builder, value, kind, number))
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _define_operator(
    symbol: Any, operand: VectorType, result: VectorType, emit: Callable[..., Any]
) -> None:
    def typer(left: Any, right: Any) -> VectorType | None:
        fits = all(each == operand or isinstance(each, types.Number) for each in (left, right))
        return result if fits and operand in (left, right) else None

    type_callable(symbol)(lambda context: typer)
    for pair in ((operand, operand), (operand, types.Number), (types.Number, operand)):
        lower_builtin(symbol, *pair)(lanewise(emit))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


for _name, _operand, _emit in (
    ("add", lanes_type, ir.IRBuilder.fadd),
    ("sub", lanes_type, ir.IRBuilder.fsub),
    ("mul", lanes_type, ir.IRBuilder.fmul),
    ("truediv", lanes_type, ir.IRBuilder.fdiv),
    ("and", mask_type, ir.IRBuilder.and_),
    ("or", mask_type, ir.IRBuilder.or_),
):
    for _symbol in (f"__{_name}__", f"__i{_name}__"):
        _define_operator(getattr(operator, _symbol), _operand, _operand, _emit)

for _name, _sign in (("lt", "<"), ("le", "<="), ("eq", "=="), ("ge", ">="), ("gt", ">")):
    _define_operator(getattr(operator, _name), lanes_type, mask_type, _comparison(_sign))


@intrinsic
def broadcast(typing: Any, number: Any) -> Any:
    return lanes_type(number), lanewise(lambda builder, vector: vector)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return lanes_type(mask_type, chosen, otherwise), lanewise(ir.IRBuilder.select)


@intrinsic
def choose(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`where` for `Wholes`."""
    return wholes_type(mask_type, chosen, otherwise), lanewise(ir.IRBuilder.select, types.int32)


def _extreme(sign: str) -> Callable[..., Any]:
    return lanewise(lambda builder, x, y: builder.select(builder.fcmp_ordered(sign, x, y), x, y))


@intrinsic
def minimum(typing: Any, first: Any, second: Any) -> Any:
    """The smaller value, or the second when either is NaN."""
    return lanes_type(first, second), _extreme("<")


@intrinsic
def maximum(typing: Any, first: Any, second: Any) -> Any:
    """The larger value, or the second when either is NaN."""
    return lanes_type(first, second), _extreme(">")


@formula
def clip(x: Lanes, lowest: Lanes, highest: Lanes) -> Lanes:
    """The highest wins if the two cross."""
    return minimum(maximum(x, lowest), highest)


@intrinsic
def fma(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """x * y + z, in one rounding where the CPU can."""
    return lanes_type(x, y, z), lanewise(_math("fmuladd"))


@intrinsic
def exact_fma(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """x * y + z in one rounding on any CPU, which is slow where it has no such instruction."""
    return lanes_type(x, y, z), lanewise(_math("fma"))


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return lanes_type(x), lanewise(_math("sqrt"))


@intrinsic
def floor(typing: Any, x: Any) -> Any:
    return lanes_type(x), lanewise(_math("floor"))


@intrinsic
def absolute(typing: Any, x: Any) -> Any:
    return lanes_type(x), lanewise(_math("fabs"))


@intrinsic
def negate(typing: Any, mask: Any) -> Any:
    return mask_type(mask_type), lanewise(ir.IRBuilder.not_)


@intrinsic
def _product(typing: Any, x: Any, y: Any) -> Any:
    """x * y for `Lanes`, or entry by entry for tuples of them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if x == lanes_type:
            return builder.fmul(*arguments)
        factors = (cgutils.unpack_tuple(builder, each) for each in arguments)
        return context.make_tuple(builder, x, list(map(builder.fmul, *factors)))

    return x(x, y), generate


@formula
def power(x: Any, n: int) -> Any:
    """x^n for a whole n >= 1, by squaring. A tuple of `Lanes` shares one loop."""
    while not n & 1:
        x, n = _product(x, x), n >> 1
    result = x
    while n > 1:
        x, n = _product(x, x), n >> 1
        if n & 1:
            result = _product(result, x)
    return result


@intrinsic
def lane_bits(typing: Any, mask: Any) -> Any:
    """A mask as a number, with the first lane in the lowest bit."""

    def emit(builder: Any, bits: Any) -> Any:
        return builder.zext(builder.bitcast(bits, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask_type), lanewise(emit)


@intrinsic
def first_lane(typing: Any, x: Any) -> Any:
    emit = lanewise(lambda builder, vector: builder.extract_element(vector, ir.IntType(32)(0)))
    return types.float64(lanes_type), emit


@formula
def any_lane(mask: Mask) -> bool:
    return lane_bits(mask) != 0


def polynomial(coefficients: tuple[float, ...]) -> Callable[[Lanes], Lanes]:
    """The function with these coefficients, lowest power first.

    It is Horner's rule on the even and odd terms: two chains hide latency and need few registers.
    """

    def emit(builder: Any, x: Any) -> Any:
        square, sums = builder.fmul(x, x), dict[int, Any]()
        for degree, coefficient in reversed(list(enumerate(coefficients))):
            term = constant(DOUBLES, coefficient)
            higher = sums.get(degree % 2)
            sums[degree % 2] = _math("fmuladd")(builder, higher, square, term) if higher else term
        return _math("fmuladd")(builder, sums[1], x, sums[0])

    return intrinsic(lambda typing, x: (lanes_type(lanes_type), lanewise(emit)))
