"""Decides which wires are declared, and what they are called."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from duomap_rtl.kit import cells
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.netlist import Cell, Child, Wire, runs, whole_wire, wires_of

_MAX_NESTING = 64
# These roles say how a wire leads to its reader. Any other says what it makes of its source.
_STEPS = ("sum", "difference", "product", "subtotal", "shifted", "selected", "narrowed", "too_", "taken")


class _Reading(NamedTuple):
    """`whole` if the reader takes all of a wire's bits, and `alone` if they are all of its operand."""

    reader: Cell | Child
    whole: bool
    alone: bool


class _Reader(NamedTuple):
    is_flag: bool
    name: str


def results(item: Cell | Child) -> list[Wire]:
    return [item.out] if isinstance(item, Cell) else list(item.outputs.values())


def is_register(wire: Wire) -> bool:
    return isinstance(wire.driver, Cell) and wire.driver.operation in cells.REGISTERS


def sources_of(wire: Wire) -> list[Wire]:
    """The values that its cell reads, without the clock, or the flag that enables or selects them."""
    if not isinstance(cell := wire.driver, Cell):
        return []
    controls = len(cell.operands) - 1 if is_register(wire) else int(cell.operation is cells.MULTIPLEX)
    return list(wires_of(cell.operands[controls:]))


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
    A step towards just one named value is called after it, as `lead_sum` is. Any other wire is called after
    what it is made from, as `order_is2` is.
    """

    def __init__(self, module: Module) -> None:
        self._items = module.netlist.items
        self._groups = [*module.netlist.glossary, *(port.group for port in module.inputs + module.outputs)]
        self.ports = [port.wire for port in module.inputs + module.ported_outputs]
        wires = dict.fromkeys([*self.ports, *(wire for item in self._items for wire in results(item))])
        self._inlined = self._shallow(set(self._inlinable()) - set(self.ports))
        self.stems = {wire: wire.name for wire in wires if wire.name and wire not in self._inlined}
        self._name_outputs_of_instances()
        self._name_the_rest([wire for wire in wires if wire not in self.stems])
        self.declared: dict[Wire, str] = {}
        uses = Counter[str]()
        for wire in wires:
            if wire not in self._inlined:
                name = self._full_name(wire)
                uses[name] += 1
                self.declared[wire] = name if uses[name] == 1 else f"{name}_n{uses[name]}"

    def family(self, wire: Wire) -> str:
        """The quantity or the array of ports that its name starts with."""
        stem = self.stems[wire]
        return max(
            (name for name in self._groups if f"{stem}_".startswith(f"{name}_")), key=len, default=stem
        )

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
            if source.operation is cells.CONNECT and wire.name:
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
                depth = 1 + max((depths.get(source, 0) for source in wires_of(item.operands)), default=0)
                if depth < _MAX_NESTING:
                    depths[item.out] = depth
        return set(depths)

    def _name_outputs_of_instances(self) -> None:
        for item in self._items:
            if isinstance(item, Child):
                for pin, wire in item.outputs.items():
                    self.stems.setdefault(wire, f"{item.name.removeprefix('u_')}_{pin}")

    def _readers(self) -> dict[Wire, list[_Reader]]:
        """Two of the nearest names that each wire leads to, those of flags last."""
        found: dict[Wire, list[_Reader]] = {}
        for item in reversed(self._items):
            if isinstance(item, Child):
                name = item.name.removeprefix("u_")
                reads = [
                    (bits, [_Reader(len(bits) == 1, f"{name}_{pin}")]) for pin, bits in item.inputs.items()
                ]
            else:
                out = item.out
                leads = [_Reader(out.width == 1, self.stems[out])] if out in self.stems else found[out]
                reads = [(bits, leads) for bits in item.operands]
            for bits, leads in reads:
                for wire in wires_of([bits]):
                    found[wire] = sorted({*leads, *found.get(wire, [])})[:2]
        return found

    def _name_the_rest(self, wires: list[Wire]) -> None:
        """Each comes after its sources. A flag such as `overflow` is no reader beside a value."""
        readers, origins = self._readers(), {wire: [stem] for wire, stem in self.stems.items()}
        for wire in wires:
            assert isinstance(wire.driver, Cell)
            sources, role = sources_of(wire), wire.role or wire.driver.operation.role
            origins[wire] = made_of = sorted({name for source in sources for name in origins[source]})[:3]
            reader, *others = readers[wire]
            is_own = all(other.is_flag and not reader.is_flag for other in others)
            if is_register(wire) and not wire.role and len(sources) == 1:
                self.stems[wire] = self.stems[sources[0]]
            elif len(made_of) == 1 and not (is_own and role.startswith(_STEPS)):
                self.stems[wire] = f"{made_of[0]}_{role}"
            elif len(made_of) == 2 and not is_own:
                self.stems[wire] = f"{'_'.join(made_of)}_{role}"
            else:
                self.stems[wire] = f"{reader.name}_{role}"

    def _full_name(self, wire: Wire) -> str:
        if wire.name or not isinstance(wire.driver, Cell) or not is_register(wire):
            return self.stems[wire]
        if wire.driver.time is None:
            return f"{self.stems[wire]}_stored"
        held = wire.driver.operation is cells.ENABLE_REGISTER
        return f"{self.stems[wire]}_{'from' if held else 'at'}{wire.driver.time + 1}"
