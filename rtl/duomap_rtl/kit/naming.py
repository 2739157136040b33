"""Decides which wires are declared, and what they are called."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from duomap_rtl.kit import cells
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.netlist import Cell, Child, Wire, runs, whole_wire, wires_of

_MAX_NESTING = 64


class _Reading(NamedTuple):
    """`whole` if the reader takes all of a wire's bits, and `alone` if they are all of its operand."""

    reader: Cell | Child
    whole: bool
    alone: bool


def results(item: Cell | Child) -> list[Wire]:
    return [item.out] if isinstance(item, Cell) else list(item.outputs.values())


def is_register(wire: Wire) -> bool:
    return isinstance(wire.driver, Cell) and wire.driver.operation in cells.REGISTERS


def _sources(wire: Wire) -> list[Wire]:
    """What its cell reads, the last first."""
    return list(wires_of(wire.driver.operands))[::-1] if isinstance(wire.driver, Cell) else []


def _negates_a_name(cell: Cell) -> bool:
    flag = next(wires_of(cell.operands))
    return cell.operation is cells.INVERT and cell.out.width == 1 and bool(flag.name or is_register(flag))


def _only_assigns(item: Cell | Child) -> bool:
    """Whether its operand is a whole right-hand side, which is the one place where a product stays signed."""
    if isinstance(item, Child):
        return False
    return is_register(item.out) or (item.operation is cells.CONNECT and item.out.quantity is not None)


class Names:
    """`declared` names the ports and the declared wires. Any other wire is written inside its one reader.

    A register that only delays `lead` to clock 3 is `lead_at3`. `stems` holds each name without that ending.
    """

    def __init__(self, module: Module) -> None:
        self._items = module.netlist.items
        self.ports = [port.wire for port in module.inputs + module.ported_outputs]
        wires = dict.fromkeys([*self.ports, *(wire for item in self._items for wire in results(item))])
        self._inlined = self._shallow(set(self._inlinable()) - set(self.ports))
        self.stems = {wire: wire.name for wire in wires if wire.name and wire not in self._inlined}
        self._name_outputs_of_instances()
        for wire in wires:
            self._name_copy(wire)
        for wire in list(self.stems):
            self._name_sources(wire, self.stems[wire])
        for item in self._items:
            if isinstance(item, Child):
                for pin, bits in item.inputs.items():
                    for wire in wires_of([bits]):
                        self._name_for_reader(wire, f"{item.name.removeprefix('u_')}_{pin}")
        self.declared: dict[Wire, str] = {}
        uses = Counter[str]()
        for wire in wires:
            if wire not in self._inlined:
                name = self._full_name(wire)
                uses[name] += 1
                self.declared[wire] = name if uses[name] == 1 else f"{name}_n{uses[name]}"

    def _inlinable(self) -> Iterator[Wire]:
        """Unnamed expressions that one cell reads, once and whole, and negated flags."""
        readings: dict[Wire, list[_Reading]] = {}
        for item in self._items:
            for operand in item.operands:
                for run in runs(operand):
                    for wire in wires_of([run]):
                        reading = _Reading(item, whole=whole_wire(run) is wire, alone=run == operand)
                        readings.setdefault(wire, []).append(reading)
        for wire, (first, *others) in readings.items():
            source = wire.driver
            if not isinstance(source, Cell) or not source.operation.source or wire.quantity:
                continue
            if any(isinstance(reading.reader, Child) for reading in readings[wire]):
                continue
            if not first.whole or (others and not _negates_a_name(source)):
                continue
            if source.operation is not cells.MULTIPLY or (first.alone and _only_assigns(first.reader)):
                yield wire

    def _shallow(self, inlinable: set[Wire]) -> set[Wire]:
        """Less a wire wherever one expression would nest too deeply, for a reader and for MyHDL."""
        depths: dict[Wire, int] = {}
        for item in self._items:
            if isinstance(item, Cell) and item.out in inlinable:
                depth = 1 + max((depths.get(source, 0) for source in _sources(item.out)), default=0)
                if depth < _MAX_NESTING:
                    depths[item.out] = depth
        return set(depths)

    def _name_outputs_of_instances(self) -> None:
        for item in self._items:
            if isinstance(item, Child):
                for pin, wire in item.outputs.items():
                    self.stems.setdefault(wire, f"{item.name.removeprefix('u_')}_{pin}")

    def _name_copy(self, wire: Wire) -> None:
        """A register that stores one named value has that value's name."""
        if wire not in self.stems and isinstance(wire.driver, Cell) and is_register(wire):
            stems = {self.stems.get(source) for source in wires_of(wire.driver.operands[-1:])}
            if len(stems) == 1 and (stem := stems.pop()):
                self.stems[wire] = stem

    def _name_sources(self, wire: Wire, reader: str) -> None:
        """Names what leads to a wire, as far back as the last named wires."""
        # A list and no recursion, because a chain of cells may be thousands long.
        waiting = _sources(wire)
        while waiting:
            if (source := waiting.pop()) not in self.stems:
                self.stems[source] = f"{reader}_{role}" if (role := self._role(source)) else reader
                waiting += _sources(source)

    def _name_for_reader(self, wire: Wire, reader: str) -> None:
        if wire not in self.stems:
            self.stems[wire] = reader
            self._name_sources(wire, reader)

    def _role(self, wire: Wire) -> str | None:
        """A register with no role has that of what it stores."""
        while not wire.role and is_register(wire):
            assert isinstance(wire.driver, Cell)
            wire = next(wires_of(wire.driver.operands[-1:]))
            if not isinstance(wire.driver, Cell) or wire.name:
                return None
        assert isinstance(wire.driver, Cell)
        return wire.role or wire.driver.operation.role

    def _full_name(self, wire: Wire) -> str:
        if wire.name or not isinstance(wire.driver, Cell) or not is_register(wire):
            return self.stems[wire]
        if wire.driver.time is None:
            return f"{self.stems[wire]}_stored"
        held = wire.driver.operation is cells.ENABLE_REGISTER
        return f"{self.stems[wire]}_{'from' if held else 'at'}{wire.driver.time + 1}"
