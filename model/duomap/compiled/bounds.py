"""The kernels index raw memory. With DUOMAP_CHECK_BOUNDS=1 they raise IndexError for an index out of range.

They are then several times slower. Otherwise a table is a bare pointer, and nothing here emits any code.
"""

import operator
import os
from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import lower_builtin, models, register_model, type_callable

CHECKED = os.environ.get("DUOMAP_CHECK_BOUNDS", "").lower() in ("1", "true")
_SIZE = ir.IntType(64)


class _SizedTable(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"SizedTable({dtype})")


register_model(_SizedTable)(
    lambda manager, kind: models.StructModel(
        manager, kind, [("data", types.CPointer(kind.dtype)), ("size", types.int64)]
    )
)


def table_type(entry: types.Type) -> types.Type:
    return _SizedTable(entry) if CHECKED else types.CPointer(entry)


def table(builder: ir.IRBuilder, data: ir.Value, size: ir.Value | int) -> ir.Value:
    """Emits a table of so many entries."""
    return (
        cgutils.pack_struct(builder, [data, _SIZE(size) if isinstance(size, int) else size])
        if CHECKED
        else data
    )


def check(context: BaseContext, builder: ir.IRBuilder, first: ir.Value, count: int, size: ir.Value) -> None:
    """Emits the check that `count` entries from `first` on are among `size`."""
    if CHECKED:
        below = builder.icmp_signed("<", first, _SIZE(0))
        above = builder.icmp_signed(">", first, builder.sub(size, _SIZE(count)))
        with builder.if_then(builder.or_(below, above), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("a kernel's index is out of range",))


def entries(
    context: BaseContext, builder: ir.IRBuilder, of: ir.Value, first: ir.Value, count: int
) -> ir.Value:
    """Emits the address of so many entries of a table."""
    if CHECKED:
        check(context, builder, first, count, builder.extract_value(of, 1))
        of = builder.extract_value(of, 0)
    return builder.gep(of, [first])


def elements(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Array, of: ir.Value, first: ir.Value, count: int
) -> ir.Value:
    """The same for a contiguous array that counts as flat."""
    array = context.make_array(kind)(context, builder, of)
    return entries(context, builder, table(builder, array.data, array.nitems), first, count)


@type_callable(operator.getitem)
def _type_of_entry(_: object) -> object:
    return lambda of, index: of.dtype if isinstance(of, _SizedTable) else None


@type_callable(operator.setitem)
def _type_of_store(_: object) -> object:
    return lambda of, index, value: types.none if isinstance(of, _SizedTable) and value == of.dtype else None


@lower_builtin(operator.getitem, _SizedTable, types.Integer)
@lower_builtin(operator.setitem, _SizedTable, types.Integer, types.Any)
def _access(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    address = entries(context, builder, values[0], index, 1)
    if len(values) == 2:
        return builder.load(address)
    builder.store(values[2], address)
    return context.get_dummy_value()
