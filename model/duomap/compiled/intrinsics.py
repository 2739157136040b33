"""What the kernels need beyond `simd`: doubles as integers, arrays as tables, and a level's label."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing import Signature
from numba.extending import intrinsic

from duomap.compiled import bounds
from duomap.compiled.jit import inlined
from duomap.compiled.simd import (
    INTEGERS,
    REALS,
    WIDTH,
    Builder,
    Integers,
    Intrinsic,
    Kind,
    Mask,
    Reals,
    Target,
    Typing,
    Value,
    Values,
    Vector,
    call_llvm,
    splat,
    spread,
)

# The doubles around this one are the whole numbers, so their bits count. AVX2 has no conversion to 64 bits.
_UNIT_STEPS = 1.5 * 2.0**52


def _reinterpreted(source: Vector, target: Vector) -> Callable[..., Any]:
    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        return builder.bitcast(values[0], context.get_value_type(target))

    return intrinsic(lambda typing, value: (target(source), emit))


# The 64 bits of each double, and the doubles that have these bits.
bits_of, from_bits = _reinterpreted(REALS, INTEGERS), _reinterpreted(INTEGERS, REALS)


def _to_integers(rounding: str) -> Callable[..., Any]:
    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        offset, integers = splat(builder, ir.DoubleType()(_UNIT_STEPS)), context.get_value_type(INTEGERS)
        raised = builder.fadd(call_llvm(builder, f"llvm.{rounding}.v{WIDTH}f64", values[0]), offset)
        return builder.sub(builder.bitcast(raised, integers), builder.bitcast(offset, integers))

    return intrinsic(lambda typing, value: (INTEGERS(REALS), emit))


# They round as their namesakes in NumPy do, and give integers. The values must be within +-2**51.
floor, rint, trunc = _to_integers("floor"), _to_integers("rint"), _to_integers("trunc")


@inlined
def to_reals(whole: Integers) -> Reals:
    """For integers within +-2**51."""
    return from_bits(bits_of(spread(_UNIT_STEPS)) + whole) - _UNIT_STEPS


@inlined
def is_one(index: Integers, place: int) -> Mask:
    """Whether the label of a level has a 1 at this place from its last bit."""
    return ((index ^ (index >> 1)) & (1 << place)) == 0


@intrinsic
def block(typing: Typing, blocks: Kind, number: Kind) -> Intrinsic:
    """blocks[number] as a table of vectors, for an array from `blocks.allocate`."""

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        array = context.make_array(blocks)(context, builder, values[0])
        count, size = (builder.extract_value(array.shape, axis) for axis in range(2))
        bounds.check(context, builder, values[1], 1, count)
        first = builder.bitcast(array.data, context.get_value_type(INTEGERS).as_pointer())
        return bounds.table(builder, builder.gep(first, [builder.mul(values[1], size)]), size)

    return bounds.table_type(INTEGERS)(blocks, types.int64), emit


@intrinsic
def rows_as(typing: Typing, kind: Kind, matrix: Kind) -> Intrinsic:
    """A contiguous matrix as a table of named tuples of the class `kind`, one for each row."""
    named = kind.instance_class
    row = types.NamedUniTuple(matrix.dtype, len(named._fields), named)

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        array = context.make_array(matrix)(context, builder, values[1])
        data = builder.bitcast(array.data, context.get_value_type(types.CPointer(row)))
        return bounds.table(builder, data, builder.extract_value(array.shape, 0))

    return bounds.table_type(row)(kind, matrix), emit
