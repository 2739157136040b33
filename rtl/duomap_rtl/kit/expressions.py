"""Writes cells as MyHDL expressions, with every undeclared wire inside the one that reads it.

Python's integers have no width, so a sum or an inverse is right only modulo its Verilog width. That will do
for further sums and bit operations, and for an assignment, which wraps. Anywhere else `modbv` wraps it first.
MyHDL writes nothing for `modbv` and `int`. Its time doubles with each level of calls, so they are kept few.
"""

from collections.abc import Mapping

from duomap_rtl.kit import cells
from duomap_rtl.kit.netlist import Bits, Cell, Wire, runs, whole_wire

_LEAVE_THE_RANGE = (cells.ADD, cells.SUBTRACT, cells.INVERT, cells.SHIFT_LEFT)
_MODULAR = (cells.ADD, cells.SUBTRACT, cells.INVERT, cells.BIT_AND, cells.BIT_OR, cells.BIT_XOR)


def _code(bits: Bits) -> int:
    return sum(1 << place for place, bit in enumerate(bits) if bit)


def _is_negation(cell: Cell) -> bool:
    return cell.operation is cells.INVERT and cell.out.width == 1


class Expressions:
    def __init__(self, declared: Mapping[Wire, str]) -> None:
        self._declared = declared

    def assigned(self, cell: Cell) -> str:
        """The right-hand side for a cell's own wire or register."""
        connects = cell.operation in (cells.CONNECT, *cells.REGISTERS)
        text = self._bare(cell.operands[-1]) if connects else self._result(cell)
        if cell.out.width == 1:  # a flag is a bool, which does not wrap
            return f"modbv(int({text}), 0, 2)"
        return text

    def exact(self, bits: Bits) -> str:
        """An operand, in the range of its bits."""
        text = self._modular(bits)
        return text if self._is_exact(bits) else f"int(modbv({text}, 0, {1 << len(bits)}))"

    def verilog(self, bits: Bits) -> str:
        """Declared bits, for the pin of an instance."""
        members = []
        for run in reversed(runs(bits)):
            if isinstance(run[0], int):
                members.append(f"{len(run)}'h{_code(run):x}")
            elif run[-1] == run[0] or whole_wire(run):
                members += self._members(run)
            else:
                wire, low = run[0]
                members.append(f"{self._declared[wire]}[{low + len(run) - 1}:{low}]")
        return members[0] if len(members) == 1 else f"{{{', '.join(members)}}}"

    def _inner(self, bits: Bits) -> Cell | None:
        """The cell that is written in place of these bits."""
        wire = whole_wire(bits)
        return wire.driver if wire and wire not in self._declared and isinstance(wire.driver, Cell) else None

    def _is_exact(self, bits: Bits) -> bool:
        cell = self._inner(bits)
        if cell is None or _is_negation(cell):
            return True
        return cell.operation not in _LEAVE_THE_RANGE and all(map(self._is_exact, cell.operands))

    def _result(self, cell: Cell) -> str:
        operation, operands = cell.operation, cell.operands
        if _is_negation(cell):
            return f"not {self.exact(operands[0])}"
        if operation in cells.SIGNED:
            texts = [f"modbv({self._modular(bits)}, 0, {1 << len(bits)}).signed()" for bits in operands]
        elif operation is cells.MULTIPLEX:
            texts = [self.exact(operands[0]), self._modular(operands[1]), self._bare(operands[2])]
        else:
            texts = [self._modular(bits) if operation in _MODULAR else self.exact(bits) for bits in operands]
        return operation.source.format(*texts)

    def _bare(self, bits: Bits) -> str:
        """An operand in a place where a conditional needs no brackets."""
        cell = self._inner(bits)
        return self._result(cell) if cell else self._modular(bits)

    def _modular(self, bits: Bits) -> str:
        """An integer. Each name is inside a call, or MyHDL would add a sign bit to it in a subtraction."""
        if cell := self._inner(bits):
            # MyHDL puts no brackets around a conditional. The unary plus makes it.
            conditional = cell.operation is cells.MULTIPLEX
            return f"(+int({self._result(cell)}))" if conditional else f"({self._result(cell)})"
        members = [member for run in reversed(runs(bits)) for member in self._members(run)]
        return f"int({members[0]})" if len(members) == 1 else f"int(concat({', '.join(members)}))"

    def _members(self, run: Bits) -> list[str]:
        """What a concatenation lists for a run of bits. Each has its width in Python too."""
        if isinstance(run[0], int):
            return [f"intbv({_code(run)})[{len(run)}:]"]
        if cell := self._inner(run):
            return [f"modbv({self._modular(cell.out.bits)}, 0, {1 << len(run)})"]
        wire, low = run[0]
        name = self._declared[wire]
        if run[-1] == run[0]:
            return [f"{name}[{low}]" if wire.width > 1 else name] * len(run)
        return [name if whole_wire(run) else f"{name}[{low + len(run)}:{low}]"]
