"""What a cell adds to a path, in ns on the cells of a 7-series FPGA, without routing."""

import math

from duomap_rtl.kit import cells
from duomap_rtl.kit.netlist import Bits, Cell, whole_wire

# The logic between two registers. A register's own delay comes on top.
BUDGET = 2.15
# A gate shares a LUT with its neighbours, so it costs less than one.
_GATE, _MULTIPLEXER = 0.16, 0.3
# A carry chain: into it and out of it, and along each bit. A third operand takes a LUT ahead of it.
_CHAIN_ENDS, _CHAIN_BIT, _THIRD_OPERAND = 0.85, 0.0285, 0.45
# From so many plain registers in a row on, synthesis makes a shift register, whose output is slow.
SHIFT_REGISTER = 3
# The logic that still fits behind one.
AFTER_A_SHIFT_REGISTER = 0.8
SUMS = (cells.ADD, cells.SUBTRACT)


def varying(operand: Bits) -> int:
    return len({bit for bit in operand if isinstance(bit, tuple)})


def continued(cell: Cell) -> Cell | None:
    """The sum that this one goes on with. Synthesis gives the two a single carry chain."""
    wire = whole_wire(cell.operands[0]) if cell.operation in SUMS else None
    if wire and not wire.name and isinstance(wire.driver, Cell) and wire.driver.operation in SUMS:
        return wire.driver
    return None


def delay(cell: Cell, operand: int) -> float:
    """From one of its operands to its result. A register or an input counts as nothing."""
    operation, width, operands = cell.operation, cell.out.width, cell.operands
    if operation is cells.MULTIPLY:
        return BUDGET  # its operands come straight from registers, which a DSP block takes in
    if operation in SUMS:
        return _THIRD_OPERAND if operand == 0 and continued(cell) else _CHAIN_ENDS + _CHAIN_BIT * width
    bits = sum(map(varying, operands))
    if operation in (cells.EQUAL, cells.UNEQUAL):
        return 0.2 * math.log2(bits) + 0.05
    if operation in cells.OPPOSITES:
        return 0.11 * bits if bits <= 6 else _CHAIN_ENDS + 0.014 * len(operands[0])
    if operation in (cells.SHIFT_LEFT, cells.SHIFT_RIGHT):
        return _MULTIPLEXER * len(operands[1])
    if operation is cells.LOOK_UP:
        return 0.11 * bits if bits <= 6 else 0.25 * bits - 0.85
    if operation is cells.MULTIPLEX:
        return _MULTIPLEXER if min(map(varying, operands)) else _GATE
    return _GATE if operation in (cells.BIT_AND, cells.BIT_OR, cells.BIT_XOR) else 0.0
