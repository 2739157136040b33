"""A Numba type that holds one number for each of `WIDTH` tones, so that scalar-looking code is vectorised.

LLVM lowers it to whatever vector instructions the machine has. Operators work lane by lane, and a plain
number stands for all lanes. A comparison gives -1 for true and 0 for false. Nothing here checks an index.

Integers have 64 bits. Those made by `short` have 32, which is several times faster: a register holds twice as
many, and AVX2 has no 64-bit product, maximum or arithmetic shift. They wrap, so the caller must bound them.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_MAX_DEPTH = 4
_INDEX = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Vector({element})")


INTEGERS, SHORTS, REALS = Vector(types.int64), Vector(types.int32), Vector(types.float64)


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.element].get_value_type(), WIDTH))


def _joint(*kinds: Any) -> Any:
    """The type in which these operands meet, or None if they cannot."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    if len(vectors) > 1 or not all(isinstance(kind, Vector | types.Number) for kind in kinds):
        return None
    if vectors:
        return vectors.pop()
    return types.float64 if any(isinstance(kind, types.Float) for kind in kinds) else types.int64


def _joined(builder: Any, lanes: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(lanes[0].type, WIDTH), ir.Undefined)
    for lane, value in enumerate(lanes):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def splat(builder: Any, value: Any) -> Any:
    """Emits `value` in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


def _as(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if isinstance(wanted, Vector) and kind != wanted:
        return splat(builder, context.cast(builder, value, kind, wanted.element))
    return context.cast(builder, value, kind, wanted)


def _resized(builder: Any, value: Any, bits: int) -> Any:
    resize = builder.trunc if bits < value.type.element.width else builder.sext
    return resize(value, ir.VectorType(ir.IntType(bits), WIDTH))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    kind = _joint(*signature.args)
    return [
        _as(context, builder, value, own, kind) for value, own in zip(values, signature.args, strict=True)
    ]


def _compared(builder: Any, symbol: str, a: Any, b: Any) -> Any:
    real = isinstance(getattr(a.type, "element", a.type), ir.DoubleType)
    return (builder.fcmp_ordered if real else builder.icmp_signed)(symbol, a, b)


def _negative(builder: Any, value: Any) -> Any:
    return builder.icmp_signed("<", value, value.type(None))


def _define(function: Any, emit: Callable[..., Any], of_reals: Vector = REALS) -> None:
    def typer(a: Any, b: Any) -> Any:
        kind = _joint(a, b)
        return of_reals if kind == REALS else kind if isinstance(kind, Vector) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, _joint(*signature.args), *_operands(context, builder, signature, values))

    type_callable(function)(lambda context: typer)
    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(name: str, integer: str, real: str = "") -> None:
    def emit(builder: Any, kind: Vector, a: Any, b: Any) -> Any:
        return getattr(builder, real if kind == REALS else integer)(a, b)

    for prefix in ("", "i"):
        _define(getattr(operator, f"__{prefix}{name}__"), emit)


def _comparison(function: Any, symbol: str) -> None:
    def emit(builder: Any, kind: Vector, a: Any, b: Any) -> Any:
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


def _extreme(symbol: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = _operands(context, builder, signature, values)
        return builder.select(_compared(builder, symbol, a, b), a, b)

    return intrinsic(lambda typing, a, b: (_joint(a, b)(a, b), emit))


maximum, minimum = _extreme(">"), _extreme("<")


def _llvm(name: str, kind: Vector, *flags: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(values[0].type, [value.type for value in (*values, *flags)])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), [*values, *flags])

    return intrinsic(lambda typing, a: (kind(kind), emit))


sqrt = _llvm(f"llvm.sqrt.v{WIDTH}f64", REALS)
leading_zeros = _llvm(f"llvm.ctlz.v{WIDTH}i64", INTEGERS, cgutils.false_bit)


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """A number in every lane."""
    kind = Vector(_joint(value))
    return kind(kind.element), lambda context, builder, signature, values: splat(builder, values[0])


@intrinsic
def short(typing: Any, value: Any) -> Any:
    """A number in every lane, in 32 bits."""
    return SHORTS(types.int32), lambda context, builder, signature, values: splat(builder, values[0])


@intrinsic
def like(typing: Any, sample: Any, value: Any) -> Any:
    """Integers in as many bits as `sample` has."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _resized(builder, values[1], sample.element.bitwidth)

    return sample(sample, value), emit


@intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    """Whether a comparison held in any lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(_negative(builder, values[0]), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0 to WIDTH - 1."""
    return INTEGERS(), lambda context, *_: ir.Constant(context.get_value_type(INTEGERS), list(range(WIDTH)))


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes where a comparison held, and `b` in the others."""
    kind = _joint(a, b) if isinstance(_joint(a, b), Vector) else Vector(_joint(a, b))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        options = [_as(context, builder, values[n], signature.args[n], kind) for n in (1, 2)]
        return builder.select(_negative(builder, values[0]), *options)

    return kind(INTEGERS, a, b), emit


def _table(kind: Vector, size: Any, *others: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(kind), size.literal_value)

    return (types.CPointer(kind)(size, *others), emit) if isinstance(size, types.IntegerLiteral) else None


# A constant number of vectors on the caller's stack, not cleared.
integer_table = intrinsic(prefer_literal=True)(lambda typing, size: _table(INTEGERS, size))
real_table = intrinsic(prefer_literal=True)(lambda typing, size: _table(REALS, size))
table_like = intrinsic(prefer_literal=True)(lambda typing, size, sample: _table(sample, size, sample))


def _multiplexer(builder: Any, table: Any, first: int, masks: list[Any], stride: int = 1) -> Any:
    """The entry that the masks address, highest bit first. Selects are several times faster than gathers."""
    if not masks:
        return builder.load(builder.gep(table, [_INDEX(first)]))
    low, high = (_multiplexer(builder, table, first + n * stride, masks[:-1], 2 * stride) for n in range(2))
    return builder.select(masks[-1], high, low)


@intrinsic
def descend(typing: Any, nodes: Any, leaves: Any, base: Any, value: Any, depth: Any) -> Any:
    """The leaf that `depth` comparisons reach, and leaves[base + leaf].

    Node n, from 1, leads to node 2 n + (value >= nodes[base + n]). Each depth gets straight-line code.
    """
    pair = types.UniTuple(value, 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tests, entries = (builder.gep(table, [values[2]]) for table in values[:2])
        kind, end = context.get_value_type(value), builder.append_basic_block()
        result = cgutils.alloca_once(builder, context.get_value_type(pair), zfill=True)
        switch = builder.switch(values[4], end)
        for count in range(_MAX_DEPTH + 1):
            case, leaf, masks = builder.append_basic_block(), kind(None), list[Any]()
            switch.add_case(values[4].type(count), case)
            builder.position_at_end(case)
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


def _addresses(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> list[Any]:
    data = context.make_array(kind)(context, builder, array).data
    return [builder.gep(data, [builder.extract_element(index, _INDEX(lane))]) for lane in range(WIDTH)]


@intrinsic
def gather(typing: Any, source: Any, index: Any) -> Any:
    """source[index] in each lane, for a contiguous array that counts as flat."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _joined(builder, [builder.load(at) for at in _addresses(context, builder, source, *values)])

    return Vector(source.dtype)(source, INTEGERS), emit


@intrinsic
def scatter(typing: Any, target: Any, index: Any, value: Any) -> Any:
    """target[index] = value in each lane, for a contiguous array that counts as flat."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for lane, address in enumerate(_addresses(context, builder, target, *values[:2])):
            builder.store(builder.extract_element(values[2], _INDEX(lane)), address)
        return context.get_dummy_value()

    return types.none(target, INTEGERS, Vector(target.dtype)), emit
