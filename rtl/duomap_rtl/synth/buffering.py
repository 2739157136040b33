"""Sizes drivers and builds buffer trees, within a module and across its children's ports."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from duomap_rtl.synth.liberty import Cell, Library
from duomap_rtl.synth.netlist import Bit, Instance, Netlist

CLOCK = "clk"


class Sink(NamedTuple):
    """A capacitance, at a place in a pin's bits."""

    load: float
    bits: list[Bit]
    place: int


@dataclass(frozen=True)
class Buffered:
    """For each bit of each port: an input's load on its net, and what an output can still drive."""

    netlist: Netlist
    loads: dict[str, list[float]]
    spare: dict[str, list[float]]
    buffers: list[str]


def buffered(source: Netlist, children: Mapping[str, Buffered], library: Library, effort: float) -> Buffered:
    """No driver is left with more than `effort` times its maximum capacitance. The clock stays ideal."""
    return _Buffering(source.copy(), children, library, effort).run()


class _Buffering:
    def __init__(self, netlist: Netlist, children: Mapping[str, Buffered], library: Library, effort: float):
        self.netlist, self.children, self.library, self.effort = netlist, children, library, effort
        self.numbers = count(max(netlist.nets()) + 1)
        self.sinks: dict[Bit, list[Sink]] = defaultdict(list)
        self.spare: dict[Bit, float] = {}
        self.best = max(library.buffers, key=lambda cell: self._limit(cell) / cell.area)
        self.reserve = max(self.best.loads.values())

    def run(self) -> Buffered:
        netlist, before = self.netlist, len(self.netlist.instances)
        self._separate_outputs()
        self._resize()
        limits = self._survey()
        for bit, limit in limits.items():
            self._relieve(bit, limit)
        loads = {port: [self._load(bit) for bit in bits] for port, bits in netlist.inputs.items()}
        spare = {
            port: [self.spare.get(bit, float("inf")) + self.reserve for bit in bits]
            for port, bits in netlist.outputs.items()
        }
        return Buffered(netlist, loads, spare, list(netlist.instances)[before:])

    def _limit(self, cell: Cell) -> float:
        return self.effort * min(cell.limits.values())

    def _load(self, bit: Bit) -> float:
        return sum(sink.load for sink in self.sinks[bit])

    def _buffer(self, cell: Cell, bit: Bit) -> tuple[int, Sink]:
        """A new buffer on `bit`: its output net, and its input."""
        net, source = next(self.numbers), [bit]
        [(pin, load)], [out] = cell.loads.items(), cell.limits
        self.netlist.instances[f"buffer{net}"] = Instance(cell.name, {pin: source, out: [net]})
        return net, Sink(load, source, 0)

    def _separate_outputs(self) -> None:
        """Gives each output bit a net of its own, so that the parent can reckon with each alone."""
        taken = {bit for bits in self.netlist.inputs.values() for bit in bits}
        for bits in self.netlist.outputs.values():
            for place, bit in enumerate(bits):
                if bit in taken and isinstance(bit, int):
                    bits[place], _ = self._buffer(self.library.buffers[0], bit)
                taken.add(bit)

    def _survey(self) -> dict[Bit, float]:
        """Finds every net's sinks, and returns what its driver may bear."""
        self.sinks.clear()
        limits = {
            bit: self._limit(self.library.nand)
            for port, bits in self.netlist.inputs.items()
            for bit in bits
            if port != CLOCK
        }
        for instance in self.netlist.instances.values():
            if child := self.children.get(instance.kind):
                loads, drives = child.loads, child.spare
            else:
                cell = self.library.cells[instance.kind]
                loads = {pin: [load] for pin, load in cell.loads.items()}
                drives = {pin: [self.effort * limit] for pin, limit in cell.limits.items()}
            for pin, bits in instance.pins.items():
                for place, bit in enumerate(bits):
                    if pin in drives:
                        limits[bit] = drives[pin][place]
                    else:
                        self.sinks[bit].append(Sink(loads[pin][place], bits, place))
        for bits in self.netlist.outputs.values():
            for place, bit in enumerate(bits):
                self.sinks[bit].append(Sink(self.reserve, bits, place))
        return limits

    def _resize(self) -> None:
        """Takes a stronger cell wherever that is enough, and smaller than a buffer."""
        self._survey()
        for instance in self.netlist.instances.values():
            cell = self.library.cells.get(instance.kind)
            if cell is None or len(cell.limits) != 1:
                continue
            load = self._load(instance.pins[next(iter(cell.limits))][0])
            if load > self._limit(cell):
                sizes = [size for size in self.library.sizes(cell) if size.area <= cell.area + self.best.area]
                instance.kind = next((size for size in sizes if self._limit(size) >= load), cell).name

    def _relieve(self, bit: Bit, limit: float) -> None:
        """Moves sinks behind buffers. New buffers join the end of the queue, so the tree stays shallow."""
        queue, total = self.sinks[bit], self._load(bit)
        while total > limit and (len(queue) > 1 or total > self.reserve):
            group = [queue.pop(0)]
            load = group[0].load
            while queue and (len(group) < 2 or load + queue[0].load <= self._limit(self.best)):
                group.append(queue.pop(0))
                load += group[-1].load
            fitting = [c for c in self.library.buffers if max(c.loads.values()) <= self.reserve]
            cell = next((cell for cell in fitting if self._limit(cell) >= 2 * load), self.best)
            net, sink = self._buffer(cell, bit)
            for _, bits, place in group:
                bits[place] = net
            self.spare[net] = self._limit(cell) - load
            queue.append(sink)
            total += sink.load - load
        self.spare[bit] = limit - total
