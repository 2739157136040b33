"""A Numba type that holds one number for each of `WIDTH` tones, so that scalar-looking code is vectorised.

LLVM lowers it to whatever vector instructions the machine has. Operators work lane by lane, and a plain
number stands for all lanes. A comparison gives -1 for true and 0 for false. See bounds.py for indices.

Integers have 64 bits. Those made by `short` have 32, which is several times faster: a register holds twice as
many, and AVX2 has no 64-bit product, maximum or arithmetic shift. They wrap, so the caller must bound them.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self, TypeAlias, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from duomap.compiled import bounds
from duomap.constellation import MAX_AXIS_BITS

WIDTH = 8
_MAX_DEPTH = MAX_AXIS_BITS - 1  # of `descend`: the bits of an axis after its sign
EXPONENT_BIAS, FRACTION_BITS = 1023, 52  # of a double
_INDEX = ir.IntType(32)
_Entry = TypeVar("_Entry")


class _Lanes(Protocol):
    def __add__(self, other: Self | float) -> Self: ...
    def __radd__(self, other: float) -> Self: ...
    def __sub__(self, other: Self | float) -> Self: ...
    def __rsub__(self, other: float) -> Self: ...
    def __mul__(self, other: Self | float) -> Self: ...
    def __rmul__(self, other: float) -> Self: ...
    def __lt__(self, other: Self | float) -> "Mask": ...
    def __gt__(self, other: Self | float) -> "Mask": ...
    def __ge__(self, other: Self | float) -> "Mask": ...
    def __eq__(self, other: Self | float) -> "Mask": ...  # type: ignore[override]


class Reals(_Lanes, Protocol):
    """The annotation for a double in each lane."""

    def __truediv__(self, other: Self | float) -> Self: ...
    def __rtruediv__(self, other: float) -> Self: ...


class Integers(_Lanes, Protocol):
    """The annotation for an integer in each lane, of 64 bits or of 32."""

    def __and__(self, other: Self | int) -> Self: ...
    def __rand__(self, other: int) -> Self: ...
    def __or__(self, other: Self | int) -> Self: ...
    def __ror__(self, other: int) -> Self: ...
    def __xor__(self, other: Self | int) -> Self: ...
    def __rxor__(self, other: int) -> Self: ...
    def __lshift__(self, other: Self | int) -> Self: ...
    def __rlshift__(self, other: int) -> Self: ...
    def __rshift__(self, other: Self | int) -> Self: ...
    def __rrshift__(self, other: int) -> Self: ...


class Table(Protocol[_Entry]):
    """The annotation for what `real_table`, `integer_table` and `table_like` give, as in `Table[Reals]`."""

    def __getitem__(self, index: int) -> _Entry: ...
    def __setitem__(self, index: int, value: _Entry) -> None: ...


# What a comparison gives: -1 in the lanes where it held, and 0 in the others.
Mask: TypeAlias = Integers
# The real and the imaginary part of a complex number, or a value for each of the I and Q axes.
Pair: TypeAlias = tuple[Reals, Reals]

# An intrinsic is called with its arguments' Numba types. It gives its signature and a function that emits
# its LLVM code, or None for types that it does not take.
Kind: TypeAlias = types.Type
Typing: TypeAlias = Context
Target: TypeAlias = BaseContext
Builder: TypeAlias = ir.IRBuilder
Value: TypeAlias = ir.Value
Values: TypeAlias = Sequence[Value]
Intrinsic: TypeAlias = tuple[Signature, Callable[..., Value]] | None


class Vector(types.Type):
    def __init__(self, element: Kind) -> None:
        self.element = element
        super().__init__(f"Vector({element})")


INTEGERS, SHORTS, REALS = Vector(types.int64), Vector(types.int32), Vector(types.float64)


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.element].get_value_type(), WIDTH))


def _joint(*kinds: Kind) -> Kind:
    """The type in which these operands meet, or None if they cannot."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    if len(vectors) > 1 or not all(isinstance(kind, Vector | types.Number) for kind in kinds):
        return None
    if vectors:
        return vectors.pop()
    return types.float64 if any(isinstance(kind, types.Float) for kind in kinds) else types.int64


def _joined(builder: Builder, lanes: list[Value]) -> Value:
    vector = ir.Constant(ir.VectorType(lanes[0].type, WIDTH), ir.Undefined)
    for lane, value in enumerate(lanes):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def splat(builder: Builder, value: Value, width: int = WIDTH) -> Value:
    """Emits `value` in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, width), None))


def _as(context: Target, builder: Builder, value: Value, kind: Kind, wanted: Kind) -> Value:
    if isinstance(wanted, Vector) and kind != wanted:
        return splat(builder, context.cast(builder, value, kind, wanted.element))
    return context.cast(builder, value, kind, wanted)


def _resized(builder: Builder, value: Value, bits: int) -> Value:
    resize = builder.trunc if bits < value.type.element.width else builder.sext
    return resize(value, ir.VectorType(ir.IntType(bits), WIDTH))


def _operands(context: Target, builder: Builder, signature: Signature, values: Values) -> list[Value]:
    kind = _joint(*signature.args)
    return [
        _as(context, builder, value, own, kind) for value, own in zip(values, signature.args, strict=True)
    ]


def _compared(builder: Builder, symbol: str, a: Value, b: Value) -> Value:
    real = isinstance(getattr(a.type, "element", a.type), ir.DoubleType)
    return (builder.fcmp_ordered if real else builder.icmp_signed)(symbol, a, b)


def _negative(builder: Builder, value: Value) -> Value:
    return builder.icmp_signed("<", value, value.type(None))


def _define(function: Callable[..., object], emit: Callable[..., Value], of_reals: Vector = REALS) -> None:
    def typer(a: Kind, b: Kind) -> Kind | None:
        kind = _joint(a, b)
        return of_reals if kind == REALS else kind if isinstance(kind, Vector) else None

    def lower(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        return emit(builder, _joint(*signature.args), *_operands(context, builder, signature, values))

    type_callable(function)(lambda context: typer)
    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(name: str, integer: str, real: str = "") -> None:
    def emit(builder: Builder, kind: Vector, a: Value, b: Value) -> Value:
        return getattr(builder, real if kind == REALS else integer)(a, b)

    for prefix in ("", "i"):
        _define(getattr(operator, f"__{prefix}{name}__"), emit)


def _comparison(function: Callable[..., object], symbol: str) -> None:
    def emit(builder: Builder, kind: Vector, a: Value, b: Value) -> Value:
        return _resized(builder, _compared(builder, symbol, a, b), kind.element.bitwidth)

    _define(function, emit, INTEGERS)


_arithmetic("add", "add", "fadd")
_arithmetic("sub", "sub", "fsub")
_arithmetic("mul", "mul", "fmul")
_arithmetic("truediv", "", "fdiv")
_arithmetic("and", "and_")
_arithmetic("or", "or_")
_arithmetic("xor", "xor")
_arithmetic("lshift", "shl")
_arithmetic("rshift", "ashr")
_comparison(operator.lt, "<")
_comparison(operator.gt, ">")
_comparison(operator.ge, ">=")
_comparison(operator.eq, "==")


def _extreme(symbol: str) -> Callable[..., Any]:
    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        a, b = _operands(context, builder, signature, values)
        result = builder.select(_compared(builder, symbol, a, b), a, b)
        if signature.return_type != REALS:
            return result
        # Without the fence, LLVM turns `t[k] = maximum(t[k], x)` into a masked store, which is slow on AVX2.
        return call_llvm(builder, f"llvm.arithmetic.fence.v{WIDTH}f64", result)

    return intrinsic(lambda typing, a, b: (_joint(a, b)(a, b), emit))


maximum, minimum = _extreme(">"), _extreme("<")


def call_llvm(builder: Builder, name: str, *values: Value) -> Value:
    """Emits a call of one of LLVM's own functions, whose result has the first value's type."""
    shape = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), values)


def _llvm(name: str, kind: Vector, *flags: Value) -> Callable[..., Any]:
    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        return call_llvm(builder, name, *values, *flags)

    return intrinsic(lambda typing, a: (kind(kind), emit))


sqrt = _llvm(f"llvm.sqrt.v{WIDTH}f64", REALS)
exp = _llvm(f"llvm.exp.v{WIDTH}f64", REALS)
leading_zeros = _llvm(f"llvm.ctlz.v{WIDTH}i64", INTEGERS, cgutils.false_bit)


@intrinsic
def nearest(typing: Typing, value: Kind, bits: Kind) -> Intrinsic:
    """The nearest to `value` of the L = 2**bits levels L + 1/2, L + 3/2, ..., 2 L - 1/2.

    They share one exponent, and differ in a double's upper 32 bits alone. So the clamp compares 32-bit
    integers and the rounding is a mask, which is exact and leaves the floating-point units free.
    """

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        (value, bits), whole = values, ir.IntType(64)
        halves = ir.VectorType(ir.IntType(32), 2 * WIDTH)
        # The bit patterns: of L, of a step from one level to the next, and of the last level less 1/2.
        first = builder.shl(builder.add(bits, whole(EXPONENT_BIAS)), whole(FRACTION_BITS))
        step = builder.lshr(whole(1 << FRACTION_BITS), bits)
        last = builder.sub(builder.add(first, whole(1 << FRACTION_BITS)), step)
        low, high, mask, half = (
            builder.bitcast(splat(builder, pattern), halves)
            for pattern in (first, last, builder.neg(step), builder.lshr(step, whole(1)))
        )
        clamped = call_llvm(builder, f"llvm.smax.v{2 * WIDTH}i32", builder.bitcast(value, halves), low)
        clamped = call_llvm(builder, f"llvm.smin.v{2 * WIDTH}i32", clamped, high)
        return builder.bitcast(builder.or_(builder.and_(clamped, mask), half), value.type)

    return REALS(REALS, types.int64), emit


@intrinsic
def spread(typing: Typing, value: Kind) -> Intrinsic:
    """A number in every lane."""
    kind = Vector(_joint(value))
    return kind(kind.element), lambda context, builder, signature, values: splat(builder, values[0])


@intrinsic
def short(typing: Typing, value: Kind) -> Intrinsic:
    """A number in every lane, in 32 bits."""
    return SHORTS(types.int32), lambda context, builder, signature, values: splat(builder, values[0])


@intrinsic
def like(typing: Typing, sample: Kind, value: Kind) -> Intrinsic:
    """Integers in as many bits as `sample` has."""

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        return _resized(builder, values[1], sample.element.bitwidth)

    return sample(sample, value), emit


@intrinsic
def anywhere(typing: Typing, mask: Kind) -> Intrinsic:
    """Whether a comparison held in any lane."""

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        bits = builder.bitcast(_negative(builder, values[0]), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


@intrinsic
def lane_numbers(typing: Typing) -> Intrinsic:
    """0 to WIDTH - 1."""
    return INTEGERS(), lambda context, *_: ir.Constant(context.get_value_type(INTEGERS), list(range(WIDTH)))


@intrinsic
def where(typing: Typing, mask: Kind, a: Kind, b: Kind) -> Intrinsic:
    """`a` in the lanes where a comparison held, and `b` in the others."""
    kind = _joint(a, b) if isinstance(_joint(a, b), Vector) else Vector(_joint(a, b))

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        options = [_as(context, builder, values[n], signature.args[n], kind) for n in (1, 2)]
        return builder.select(_negative(builder, values[0]), *options)

    return kind(INTEGERS, a, b), emit


def _table(kind: Vector, size: Kind, *others: Kind) -> Intrinsic:
    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        data = cgutils.alloca_once(builder, context.get_value_type(kind), size.literal_value)
        return bounds.table(builder, data, size.literal_value)

    return (bounds.table_type(kind)(size, *others), emit) if isinstance(size, types.IntegerLiteral) else None


# A constant number of vectors on the caller's stack, not cleared.
integer_table = intrinsic(prefer_literal=True)(lambda typing, size: _table(INTEGERS, size))
real_table = intrinsic(prefer_literal=True)(lambda typing, size: _table(REALS, size))
table_like = intrinsic(prefer_literal=True)(lambda typing, size, sample: _table(sample, size, sample))


def _multiplexer(builder: Builder, table: Value, first: int, masks: list[Value], stride: int = 1) -> Value:
    """The entry that the masks address, highest bit first. Selects are several times faster than gathers."""
    if not masks:
        return builder.load(builder.gep(table, [_INDEX(first)]))
    low, high = (_multiplexer(builder, table, first + n * stride, masks[:-1], 2 * stride) for n in range(2))
    return builder.select(masks[-1], high, low)


@intrinsic
def descend(typing: Typing, nodes: Kind, leaves: Kind, base: Kind, value: Kind, depth: Kind) -> Intrinsic:
    """The leaf that `depth` comparisons reach, and leaves[base + leaf].

    Node n, from 1, leads to node 2 n + (value >= nodes[base + n]). Each depth gets straight-line code.
    """
    pair = types.UniTuple(value, 2)

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        kind, end = context.get_value_type(value), builder.append_basic_block()
        result = cgutils.alloca_once(builder, context.get_value_type(pair), zfill=True)
        switch = builder.switch(values[4], end)
        for count in range(_MAX_DEPTH + 1):
            case, leaf, masks = builder.append_basic_block(), kind(None), list[Value]()
            switch.add_case(values[4].type(count), case)
            builder.position_at_end(case)
            tests, entries = (
                bounds.entries(context, builder, of, values[2], 1 << count) for of in values[:2]
            )
            for n in range(count):
                masks.append(_compared(builder, ">=", values[3], _multiplexer(builder, tests, 1 << n, masks)))
                leaf = builder.select(masks[-1], builder.or_(leaf, kind(1 << (count - 1 - n))), leaf)
            builder.store(
                cgutils.pack_array(builder, [leaf, _multiplexer(builder, entries, 0, masks)]), result
            )
            builder.branch(end)
        builder.position_at_end(end)
        return builder.load(result)

    return pair(nodes, leaves, types.int64, value, types.int64), emit


def _addresses(
    context: Target, builder: Builder, kind: Kind, array: Value, index: Value, count: int = 1
) -> list[Value]:
    lanes = [builder.extract_element(index, _INDEX(lane)) for lane in range(WIDTH)]
    return [bounds.elements(context, builder, kind, array, first, count) for first in lanes]


@intrinsic
def gather(typing: Typing, source: Kind, index: Kind) -> Intrinsic:
    """source[index] in each lane, for a contiguous array that counts as flat."""

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        return _joined(builder, [builder.load(at) for at in _addresses(context, builder, source, *values)])

    return Vector(source.dtype)(source, INTEGERS), emit


@intrinsic
def scatter(typing: Typing, target: Kind, index: Kind, value: Kind) -> Intrinsic:
    """target[index] = value in each lane, for a contiguous array that counts as flat."""

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        for lane, address in enumerate(_addresses(context, builder, target, *values[:2])):
            builder.store(builder.extract_element(values[2], _INDEX(lane)), address)
        return context.get_dummy_value()

    return types.none(target, INTEGERS, Vector(target.dtype)), emit


def _pair_addresses(
    context: Target, builder: Builder, kind: Kind, array: Value, row: Value, column: Value
) -> list[Value]:
    pointer = ir.VectorType(ir.DoubleType(), 2).as_pointer()
    if bounds.CHECKED:
        _addresses(context, builder, kind, array, builder.add(row, splat(builder, column)), 2)
    rows = _addresses(context, builder, kind, array, row)
    return [builder.bitcast(builder.gep(start, [column]), pointer) for start in rows]


def _shuffled(builder: Builder, a: Value, b: Value, picks: Sequence[int]) -> Value:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(picks)), list(picks)))


@intrinsic
def gather_pair(typing: Typing, source: Kind, row: Kind, column: Kind) -> Intrinsic:
    """The doubles at row + column and after it, for one `column` in all lanes."""
    pair = types.UniTuple(REALS, 2)

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        parts = [builder.load(at, align=8) for at in _pair_addresses(context, builder, source, *values)]
        while len(parts) > 2:
            both = range(2 * parts[0].type.count)
            parts = [_shuffled(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        low, high = parts
        return cgutils.pack_array(
            builder, [_shuffled(builder, low, high, range(n, 2 * WIDTH, 2)) for n in (0, 1)]
        )

    return (pair(source, INTEGERS, types.int64), emit) if source.dtype == types.float64 else None


@intrinsic
def scatter_pair(typing: Typing, target: Kind, row: Kind, column: Kind, pair: Kind) -> Intrinsic:
    """Stores what `gather_pair` would read."""

    def emit(context: Target, builder: Builder, signature: Signature, values: Values) -> Value:
        first, second = cgutils.unpack_tuple(builder, values[3])
        for lane, address in enumerate(_pair_addresses(context, builder, target, *values[:3])):
            builder.store(_shuffled(builder, first, second, (lane, WIDTH + lane)), address, align=8)
        return context.get_dummy_value()

    signature = types.none(target, INTEGERS, types.int64, types.UniTuple(REALS, 2))
    return (signature, emit) if target.dtype == types.float64 else None
