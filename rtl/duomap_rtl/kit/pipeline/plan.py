"""Where a module's new registers go: the rules for its lags, from its wires and from its cells' delays."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from duomap_rtl.kit import cells
from duomap_rtl.kit.module import Module, Port
from duomap_rtl.kit.netlist import Bit, Bits, Cell, Child, Wire, wires_of
from duomap_rtl.kit.pipeline.delays import BUDGET, delay
from duomap_rtl.kit.pipeline.graph import Graph, Node, is_logic
from duomap_rtl.kit.pipeline.lags import Lags

# No path is free, so that nothing passes through a module without a register.
_WIRE = 1e-3


@dataclass
class Face:
    """What a parent must know of a pipelined module, by port. Every output comes from a register."""

    lags: dict[str, int] = field(default_factory=dict)
    # The delay from an input to the registers behind it.
    setups: dict[str, float] = field(default_factory=dict)
    cleared: set[str] = field(default_factory=set)


class Reading(NamedTuple):
    """An operand. Its reader takes it `lag` clocks after the reader's own, and then needs `delay`."""

    reader: Node
    bits: Bits
    lag: int
    delay: float


class Plan:
    """A `closed` module takes all its inputs with no lag, and gives all its outputs with the same one."""

    def __init__(self, module: Module, faces: Mapping[str, Face], closed: bool) -> None:
        self._module, self._faces = module, faces
        valid = [port.wire for port in module.inputs if port.name == "valid"]
        self._late: dict[Wire, int] = {}
        cleared = list(valid)
        for child in (item for item in module.netlist.items if isinstance(item, Child)):
            self._late |= {wire: faces[child.module].lags[pin] for pin, wire in child.outputs.items()}
            cleared += [wire for pin, wire in child.outputs.items() if pin in faces[child.module].cleared]
        self.graph = Graph(module, cleared)
        self.readings = {node: list(self._readings(node)) for node in self.graph.nodes}
        self._logic, origin = self.graph.logic_in_order(), valid[0] if valid else None
        self._rules = Lags(origin)
        self._keep_order()
        self._keep_control_cleared()
        self._cut_long_paths()
        for port in module.inputs:
            (self._rules.together if closed else self._rules.after)(port.wire, origin)
        for port in module.ported_outputs if closed else ():
            self._rules.together(port, module.ported_outputs[0])
        self.lags: dict[Hashable, int] = self._rules.solve()

    def lag(self, wire: Wire) -> int:
        return self.lags[wire.driver or wire] + self._late.get(wire, 0)

    def _readings(self, node: Node) -> Iterator[Reading]:
        if isinstance(node, Port):
            yield Reading(node, node.wire.bits, 0, BUDGET)
        elif isinstance(node, Child):
            face = self._faces[node.module]
            for pin, bits in node.inputs.items():
                yield Reading(node, bits, face.lags[pin], face.setups[pin])
        elif isinstance(node, Cell):
            for place, bits in enumerate(node.operands):
                yield Reading(node, bits, 0, delay(node, place))

    def _sources(self, reading: Reading) -> Iterator[tuple[Bit, Wire, int]]:
        """Each bit at its source, and its registers if its reader has the lag of its driver."""
        netlist = self._module.netlist
        for bit, wait in map(self.graph.source, dict.fromkeys(reading.bits)):
            if isinstance(bit, tuple) and bit[0] not in (netlist.clk, netlist.rst):
                yield bit, bit[0], wait

    def _keep_order(self) -> None:
        """No wire loses a register, and a product gets two. Bits that go the same ways share a price."""
        ways = defaultdict[Bit, dict[Node, int]](dict)
        for node, readings in self.readings.items():
            self._rules.after(node, node)
            for reading in readings:
                for bit, wire, wait in self._sources(reading):
                    ahead = reading.lag - self._late.get(wire, 0)
                    ways[bit][node] = max(ways[bit].get(node, wait + ahead), wait + ahead)
                    more = is_first_of_a_product(wire) and not wait and not _is_plain_register(node)
                    self._rules.after(node, wire.driver or wire, more - ahead)
                    if isinstance(wire.driver, Cell) and wire.driver.operation is cells.MULTIPLY:
                        self._rules.together(node, wire.driver)
        groups = defaultdict[tuple[Node, tuple[tuple[Node, int], ...]], int](int)
        for (wire, _), readers in ((bit, readers) for bit, readers in ways.items() if isinstance(bit, tuple)):
            groups[wire.driver or wire, tuple(readers.items())] += 1
        for group, bits in groups.items():
            driver, taps = group
            end: Hashable = group if len(taps) > 1 else taps[0][0]
            self._rules.cost(end, driver, bits)
            for reader, registers in taps if len(taps) > 1 else ():
                self._rules.after(end, reader, registers)

    def _keep_control_cleared(self) -> None:
        """A new register must not keep, through a reset, a pulse that control state would then act on."""
        tainted, leads = set(self.graph.cleared), set[Node]()
        for cell in self._logic:
            if not tainted.isdisjoint(wires_of(cell.operands)):
                tainted.add(cell.out)
        pending: list[Node] = [
            item
            for item in self.graph.items
            if isinstance(item, Cell) and item.operation is cells.RESET_REGISTER
        ]
        while pending:
            leads.add(node := pending.pop())
            for wire in wires_of(reading.bits for reading in self.readings[node]):
                if is_logic(wire.driver) and wire in tainted and wire not in self.graph.cleared:
                    self._rules.together(node, wire.driver)
                if wire.driver and is_logic(wire.driver) and wire.driver not in leads:
                    pending.append(wire.driver)

    def _cut_long_paths(self) -> None:
        """Each path that is too long gets a register somewhere, unless it lies on a loop."""
        # For a cell of logic: the first cell of each path to its result, and that path's delay.
        paths: dict[Node, dict[Node, float]] = {}
        loop: Mapping[Node, int] = self.graph.loop  # type: ignore[assignment]
        for node in (*self._logic, *(node for node in self.graph.nodes if not is_logic(node))):
            own = {node: max([_WIRE, *(reading.delay for reading in self.readings[node])])}
            for reading in self.readings[node]:
                for wire in dict.fromkeys(wire for _, wire, wait in self._sources(reading) if not wait):
                    if isinstance(node, Port) and not wire.driver:
                        self._rules.after(node, wire, 1)
                    for start, so_far in paths.get(wire.driver, {}).items() if wire.driver else ():
                        if so_far + reading.delay <= BUDGET:
                            own[start] = max(own.get(start, 0), so_far + reading.delay)
                        elif loop[start] != loop.get(node):
                            self._rules.after(node, start, 1 - reading.lag)
            if is_logic(node):
                paths[node] = own


def _is_plain_register(node: Node | None) -> bool:
    return isinstance(node, Cell) and node.operation is cells.REGISTER


def is_first_of_a_product(wire: Wire) -> bool:
    """Whether it is the register right behind a multiplier."""
    if not isinstance(wire.driver, Cell) or wire.driver.operation is not cells.REGISTER:
        return False
    sources = (source.driver for source in wires_of(wire.driver.operands[-1:]))
    return any(isinstance(cell, Cell) and cell.operation is cells.MULTIPLY for cell in sources)
