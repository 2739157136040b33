"""A module as the nodes that compute, and the wires between them. A plain delay belongs to its wire."""

from collections.abc import Iterable
from graphlib import TopologicalSorter

import numpy as np

from duomap_rtl.kit import cells
from duomap_rtl.kit.module import Module, Port
from duomap_rtl.kit.naming import results
from duomap_rtl.kit.netlist import Bit, Cell, Child, Wire, wires_of

# An input port is its wire, and an output port is itself.
Node = Cell | Child | Wire | Port


def loops(items: list[Cell | Child]) -> dict[Cell | Child, int]:
    """A number for each item, which those that lie on a loop together share."""
    from scipy.sparse import coo_array, csgraph

    places = {item: place for place, item in enumerate(items)}
    edges = [
        (places[wire.driver], places[item])
        for item in items
        for wire in wires_of(item.operands)
        if wire.driver
    ]
    ends = np.array(edges, np.int32).reshape(-1, 2).T
    matrix = coo_array((np.ones(len(edges)), (ends[0], ends[1])), shape=(len(items),) * 2)
    return dict(
        zip(items, csgraph.connected_components(matrix, connection="strong")[1].tolist(), strict=True)
    )


def is_logic(node: Node | None) -> bool:
    return isinstance(node, Cell) and node.operation not in cells.REGISTERS


class Graph:
    """`cleared` has the wires that are zero after a reset. Their delays are cleared too."""

    def __init__(self, module: Module, cleared: Iterable[Wire]) -> None:
        self.cleared = set(cleared)
        self.items: list[Cell | Child] = []
        self.delays: dict[Bit, tuple[Bit, int]] = {}
        for item in module.netlist.items:
            if isinstance(item, Cell) and self._is_cleared(item):
                self.cleared.add(item.out)
        self._dissolve(module.netlist.items)
        self.nodes: list[Node] = [*(port.wire for port in module.inputs), *self.items, *module.ported_outputs]
        self.loop = loops(module.netlist.items)

    def _is_cleared(self, cell: Cell) -> bool:
        known = [1 not in bits and self.cleared.issuperset(wires_of([bits])) for bits in cell.operands]
        if cell.operation is cells.RESET_REGISTER:
            return True
        if cell.out.width > 1:
            return False
        if cell.operation is cells.BIT_AND:
            return any(known)
        return cell.operation in (cells.BIT_OR, cells.BIT_XOR, cells.CONNECT) and all(known)

    def _dissolve(self, items: list[Cell | Child]) -> None:
        for item in items:
            if not self._is_delay(item):
                self.items.append(item)
                continue
            for bit, earlier in zip(results(item)[0].bits, item.operands[-1], strict=True):
                source, wait = self.source(earlier)
                self.delays[bit] = source, wait + 1

    def _is_delay(self, item: Cell | Child) -> bool:
        if not isinstance(item, Cell) or item.out.name or item.out.role:
            return False
        if item.operation is cells.RESET_REGISTER:
            return self.cleared.issuperset(wires_of(item.operands[-1:]))
        return item.operation is cells.REGISTER

    def source(self, bit: Bit) -> tuple[Bit, int]:
        """Where a bit comes from, and for how many clocks it has waited."""
        return self.delays.get(bit, (bit, 0))

    def logic_in_order(self) -> list[Cell]:
        """Each cell of logic comes after those that it reads in the same clock."""
        logic = [item for item in self.items if isinstance(item, Cell) and is_logic(item)]
        before = {
            cell: [wire.driver for wire in wires_of(cell.operands) if is_logic(wire.driver)] for cell in logic
        }
        return [cell for cell in TopologicalSorter(before).static_order() if isinstance(cell, Cell)]
