"""A Numba type for `WIDTH` neighbouring single-precision numbers, with + - * / lane by lane.

The decoder's loops are too short for LLVM's own vectoriser, whose overlap checks cost more than the
arithmetic, and duomap.compiled.simd has no single precision.
"""

import operator
from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from duomap.compiled import bounds
from duomap.compiled.simd import Builder, Intrinsic, Kind, Target, Typing, Value, Values, splat

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = Lanes()
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(function: Callable[..., object], instruction: Callable[..., Value]) -> None:
    type_callable(function)(lambda context: lambda a, b: _LANES if a == b == _LANES else None)
    lower_builtin(function, Lanes, Lanes)(lambda context, builder, _, values: instruction(builder, *values))


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)


@intrinsic
def spread(typing: Typing, value: Kind) -> Intrinsic:
    """A number in every lane."""

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        return splat(builder, values[0], WIDTH)

    return _LANES(types.float32), emit


@intrinsic
def if_less(typing: Typing, a: Kind, b: Kind, then: Kind, otherwise: Kind) -> Intrinsic:
    """`then` in the lanes where a < b, and `otherwise` in the others."""

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), emit


def _address(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
    first = bounds.elements(context, builder, signature.args[0], values[0], values[1], WIDTH)
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def load(typing: Typing, source: Kind, start: Kind) -> Intrinsic:
    """source[start : start + WIDTH], of a flat array."""

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _LANES(types.float32[::1], types.intp), emit


@intrinsic
def store(typing: Typing, target: Kind, start: Kind, value: Kind) -> Intrinsic:
    """target[start : start + WIDTH] = value, of a flat array."""

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(types.float32[::1], types.intp, _LANES), emit
