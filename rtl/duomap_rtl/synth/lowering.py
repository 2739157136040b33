"""Turns a module's arithmetic into gates, each operator as small as the paths through it allow."""

from collections import Counter
from collections.abc import Mapping
from graphlib import TopologicalSorter
from itertools import chain

from duomap_rtl.synth.arithmetic import FASTEST, Heap, at_least
from duomap_rtl.synth.graph import FALSE, TRUE, Graph
from duomap_rtl.synth.liberty import Library
from duomap_rtl.synth.netlist import Bit, Instance, Netlist, register_of

_SUMS = ("$add", "$sub", "$mul")
# For each comparison: whether `at_least` takes its operands swapped, and whether it gives the opposite.
_COMPARISONS = {"$ge": (False, False), "$lt": (False, True), "$le": (True, False), "$gt": (True, True)}
OPERATORS = (*_SUMS, *_COMPARISONS)
_GATES = ("$_NOT_", "$_AND_", "$_OR_", "$_XOR_", "$_MUX_")
# The buffers between a comparison and the word that it selects, in AND levels.
_FANOUT_DELAY = 5.0


class Lowering:
    """`netlist` holds OPERATORS, simple gates, flip-flops and children. The last two drive `driven`."""

    def __init__(self, netlist: Netlist, driven: set[Bit], library: Library) -> None:
        self.source, self.driven, self.library = netlist, driven, library
        self.logic = {n: cell for n, cell in netlist.instances.items() if cell.kind in (*OPERATORS, *_GATES)}
        self.kept = {name: cell for name, cell in netlist.instances.items() if name not in self.logic}
        self.drivers = {bit: name for name, cell in self.logic.items() for bit in cell.pins["Y"]}
        self.targets: dict[str | None, list[Bit]] = {None: list(chain(*netlist.outputs.values()))}
        for name, cell in self.kept.items():
            register = register_of(name) if cell.kind == "$_DFF_P_" else None
            self.targets.setdefault(register, []).extend(chain(*cell.pins.values()))
        self.ends = list(chain(*self.targets.values()))
        reads = {
            name: [bit for pin, bits in cell.pins.items() if pin != "Y" for bit in bits]
            for name, cell in self.logic.items()
        }
        self.readers = Counter([*self.ends, *(bit for bits in reads.values() for bit in bits)])
        needs = {n: [self.drivers[bit] for bit in bits if bit in self.drivers] for n, bits in reads.items()}
        merged = {self._inner_sum(cell, pin) for cell in self.logic.values() for pin in "AB"}
        self.order = [name for name in TopologicalSorter(needs).static_order() if name not in merged]
        self.speeds = {name: 0 for name in self.order if self.logic[name].kind in OPERATORS}
        self._build()

    def depth(self, register: str | None) -> float:
        """The longest path into a register, or for None out of the module, in AND levels."""
        return max((self.graph.time(self.literals[bit]) for bit in self.targets.get(register, [])), default=0)

    def hasten(self, depths: Mapping[str | None, float]) -> bool:
        """Speeds operators up until no path into these registers is deeper, or none can help.

        Returns whether any changed. The fastest speed costs most, so it comes only when no other helps.
        """
        return self._hasten(depths, FASTEST - 1) or self._hasten(depths, FASTEST)

    def _hasten(self, depths: Mapping[str | None, float], limit: int) -> bool:
        changed = False
        while slow := self._slow_operators(depths, limit):
            for name in slow:
                self.speeds[name] += 1
            self._build()
            changed = True
        return changed

    def gates(self) -> Netlist:
        """The module in AND gates, inverters and full-adder cells. A literal's net has its number."""
        graph, literals = self._without_half_used_adders()
        instances: dict[str, Instance] = {}

        def net(literal: int) -> Bit:
            if literal in (FALSE, TRUE):
                return str(literal)
            if literal & 1:
                instances[f"$not{literal}"] = Instance("$_NOT_", {"A": [literal ^ 1], "Y": [literal]})
            return literal

        def rewired(pins: Mapping[str, list[Bit]]) -> dict[str, list[Bit]]:
            return {pin: [net(literals[bit]) for bit in bits] for pin, bits in pins.items()}

        live = graph.live(literals[bit] for bit in self.ends)
        for number, node in enumerate(graph.nodes):
            if live[number] and node.kind == "and":
                a, b = map(net, node.operands)
                instances[f"$and{number}"] = Instance("$_AND_", {"A": [a], "B": [b], "Y": [2 * number]})
            elif live[number] and node.kind == "sum" and self.library.full_adder:
                cell, total, carry, _ = self.library.full_adder
                pins = {pin: [net(bit)] for pin, bit in zip(cell.loads, node.operands, strict=True)}
                pins |= {total: [2 * number], carry: [2 * number + 2]}
                instances[f"$adder{number}"] = Instance(cell.name, pins)
        kept = {name: Instance(cell.kind, rewired(cell.pins)) for name, cell in self.kept.items()}
        inputs, outputs = rewired(self.source.inputs), rewired(self.source.outputs)
        return Netlist(self.source.name, inputs, outputs, instances | kept)

    def _without_half_used_adders(self) -> tuple[Graph, dict[Bit, int]]:
        """A copy in which a full adder is made of gates if only its sum or only its carry is read."""
        old, new = self.graph, Graph(self.graph.inverting)
        live, moved = old.live(self.literals[bit] for bit in self.ends), [FALSE]
        for number, node in enumerate(old.nodes[1:], 1):
            operands = [moved[literal >> 1] ^ literal & 1 for literal in node.operands]
            if node.kind == "input":
                moved.append(new.input())
            elif node.kind == "and":
                moved.append(new.both(*operands))
            elif node.kind == "sum" and live[number] and live[number + 1]:
                moved.extend(bit ^ old.inverting for bit in new.add_in_cell(*operands))
            elif node.kind == "sum":
                a, b, c = operands
                carry = new.either(new.both(a, b), new.both(new.either(a, b), c))
                moved.extend(bit ^ old.inverting for bit in (new.differ(new.differ(a, b), c), carry))
        return new, {bit: moved[literal >> 1] ^ literal & 1 for bit, literal in self.literals.items()}

    def _inner_sum(self, cell: Instance, pin: str) -> str | None:
        """The operator that feeds this operand of a sum and nothing else, so that both can be one heap."""
        if cell.kind not in ("$add", "$sub"):
            return None
        bits = cell.pins[pin]
        name = self.drivers.get(bits[0])
        if name is None or self.logic[name].kind not in _SUMS or self.logic[name].pins["Y"] != bits:
            return None
        return name if len(bits) >= len(cell.pins["Y"]) and all(self.readers[b] == 1 for b in bits) else None

    def _build(self) -> None:
        adder = self.library.full_adder
        self.graph = graph = Graph(adder is not None and adder.inverts)
        self.literals: dict[Bit, int] = {"0": FALSE, "1": TRUE}
        for bit in [*(bit for bits in self.source.inputs.values() for bit in bits), *sorted(self.driven)]:
            self.literals[bit] = graph.input()
        for name in self.order:
            cell, graph.owner = self.logic[name], name if name in self.speeds else None
            if cell.kind in _SUMS:
                heap = Heap(graph, len(cell.pins["Y"]))
                self._pile(heap, cell, negative=False)
                result = heap.total(self.speeds[name], cells=adder is not None)
            elif cell.kind in _COMPARISONS:
                result = [self._compare(cell, self.speeds[name]), *[FALSE] * (len(cell.pins["Y"]) - 1)]
            else:
                result = [self._gate(cell)]
            self.literals.update(zip(cell.pins["Y"], result, strict=True))

    def _word(self, cell: Instance, pin: str) -> list[int]:
        return [self.literals[bit] for bit in cell.pins[pin]]

    def _pile(self, heap: Heap, cell: Instance, negative: bool) -> None:
        if cell.kind == "$mul":
            heap.add_product(self._word(cell, "A"), self._word(cell, "B"), _is_signed(cell), negative)
            return
        for pin, minus in (("A", negative), ("B", negative != (cell.kind == "$sub"))):
            if inner := self._inner_sum(cell, pin):
                self._pile(heap, self.logic[inner], minus)
            else:
                heap.add_word(self._word(cell, pin), _is_signed(cell), minus)

    def _compare(self, cell: Instance, speed: int) -> int:
        swapped, opposite = _COMPARISONS[cell.kind]
        words, signed = [self._word(cell, pin) for pin in ("BA" if swapped else "AB")], _is_signed(cell)
        width = max(map(len, words))
        a, b = (word + [word[-1] if signed else FALSE] * (width - len(word)) for word in words)
        first_new = len(self.graph.nodes)
        result = at_least(self.graph, a, b, signed, speed)
        if result >> 1 >= first_new:
            self.graph.nodes[result >> 1].time += _FANOUT_DELAY
        return result ^ opposite

    def _gate(self, cell: Instance) -> int:
        bit = {pin: self.literals[bits[0]] for pin, bits in cell.pins.items() if pin != "Y"}
        match cell.kind:
            case "$_NOT_":
                return bit["A"] ^ 1
            case "$_AND_":
                return self.graph.both(bit["A"], bit["B"])
            case "$_OR_":
                return self.graph.either(bit["A"], bit["B"])
            case "$_XOR_":
                return self.graph.differ(bit["A"], bit["B"])
        return self.graph.pick(bit["S"], bit["B"], bit["A"])

    def _slow_operators(self, depths: Mapping[str | None, float], limit: int) -> set[str]:
        """On each path that is too deep, the operator that takes longest of those that can be faster."""
        graph, slow = self.graph, set[str]()
        ends = {
            (self.literals[bit], depth)
            for name, depth in depths.items()
            for bit in self.targets.get(name, [])
        }
        for literal, depth in ends:
            shares = Counter[str]()
            if graph.time(literal) <= depth:
                continue
            while (node := graph.nodes[literal >> 1]).operands:
                literal = max(node.operands, key=graph.time)
                if node.owner and self.speeds[node.owner] < limit:
                    shares[node.owner] += round(node.time - graph.time(literal))
            slow.update(name for name, _ in shares.most_common(1))
        return slow


def _is_signed(cell: Instance) -> bool:
    return all(int(cell.parameters[f"{pin}_SIGNED"], 2) for pin in "AB")
