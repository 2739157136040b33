"""One Verilog module: its ports, its registers and the instances inside it.

A module never stalls. A one-clock pulse on `valid` starts a piece of work, at least `interval` clocks after
the last one, and each port has its value a fixed number of clocks after the pulse.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from duomap.formats import Format
from duomap_rtl.kit import cells
from duomap_rtl.kit.cells import Operation
from duomap_rtl.kit.logic import select
from duomap_rtl.kit.narrow import Narrowed
from duomap_rtl.kit.net import Net, constant
from duomap_rtl.kit.netlist import Child, Netlist, Wire, whole_wire
from duomap_rtl.kit.span import FLAG, Span

Nets = Any  # a Net, or an array or nested list of them
# Each axis of an array of ports is a length, or else the names of its elements.
Shape = tuple[int | tuple[str, ...], ...]
# Gives a net for the clock on which it is needed.
Source = Callable[[int], Net]
# The last axis of a complex value, and a symbol's two axes.
PARTS, AXES = ("re", "im"), ("i", "q")


def each(function: Callable[..., Any], *arrays: Nets) -> Nets:
    """The function applied element by element, in the same shape."""
    return np.frompyfunc(function, len(arrays), 1)(*(np.asarray(nets, dtype=object) for nets in arrays))


def flat(nets: Nets) -> list[Net]:
    return list(np.asarray(nets, dtype=object).flat)


def latest(nets: Nets) -> int:
    return max((net.time for net in flat(nets) if net.time is not None), default=0)


def _span(kind: Span | Format) -> Span:
    return kind if isinstance(kind, Span) else Span.of(kind)


def _elements(group: str, shape: Shape) -> Iterator[tuple[tuple[int, ...], str]]:
    """The index and the name of each element."""
    axes = [tuple(map(str, range(axis))) if isinstance(axis, int) else axis for axis in shape]
    for index in np.ndindex(*map(len, axes)):
        yield index, "_".join([group, *(axis[place] for axis, place in zip(axes, index, strict=True))])


def _carried(net: Net, time: int, pulse: Source, interval: int) -> Net:
    while net.time is not None and interval > 1 and time - net.time > 1:
        until = min(time, net.time + interval)
        net = net.reg(pulse(net.time)).timed(until)
        net.netlist.need(net.bits, until)
    return net.delayed(time)


@dataclass(frozen=True)
class Port:
    """Element `index` of the array `group`. A `stream` has a new value on each clock, from `time` on."""

    name: str
    group: str
    index: tuple[int, ...]
    span: Span
    time: int | None
    stream: bool
    wire: Wire


class Turn(NamedTuple):
    """What a shared unit is given on a clock."""

    clock: int
    unit: str
    operands: list[tuple[str, Net]]


class Module:
    def __init__(
        self,
        name: str,
        purpose: str,
        glossary: Mapping[str, str],
        interval: int = 1,
        streams: bool = False,
    ) -> None:
        """`name` lacks the prefix, and `glossary` explains the quantities that nets may be named for.

        Work that `streams` may last longer than `interval`. Otherwise an interval of one needs no enables.
        """
        self.name, self.purpose, self.interval = name, purpose, interval
        self._single_clock = interval == 1 and not streams
        self.netlist = Netlist(glossary)
        clocking = {"clk": self.netlist.clk, "rst": self.netlist.rst}
        self.inputs = [Port(name, name, (), FLAG, None, False, wire) for name, wire in clocking.items()]
        self.clk, self.rst = (Net(self.netlist, wire.bits, FLAG, None) for wire in clocking.values())
        self.outputs: list[Port] = []
        self._dropped: list[Port] = []
        self.children: dict[str, Module] = {}
        self.turns: list[Turn] = []
        self.is_deep = False
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._valid = self.input("valid", FLAG)

    @property
    def latency(self) -> int:
        """Clocks from `valid` to the last output, or to its first value if it streams."""
        return max((port.time for port in self.outputs if port.time is not None), default=0)

    @property
    def ported_outputs(self) -> list[Port]:
        return [port for port in self.outputs if port.span.lo != port.span.hi]

    def port(self, group: str) -> Port:
        """The first of an array of ports, or of those that were dropped if none is left."""
        return next(port for port in self.inputs + self.outputs + self._dropped if port.group == group)

    def modules(self) -> Iterator["Module"]:
        """This module and all below it, each once, children first."""
        below = {module.name: module for child in self.children.values() for module in child.modules()}
        yield from below.values()
        yield self

    def constant(self, code: int, frac: int = 0, note: str | None = None) -> Net:
        return constant(self.netlist, code, frac, note)

    def input(
        self, group: str, kind: Span | Format, shape: Shape = (), time: Any = 0, stream: bool = False
    ) -> Nets:
        """`time` broadcasts to the elements. It is None for free-running ports."""
        span = _span(kind)
        nets = np.empty([axis if isinstance(axis, int) else len(axis) for axis in shape], dtype=object)
        times = np.broadcast_to(np.asarray(time, dtype=object), nets.shape)
        for index, name in _elements(group, shape):
            port = Port(
                name, group, index, span, times[index], stream, Wire(span.width, name, form=str(span))
            )
            self.inputs.append(port)
            nets[index] = Net(self.netlist, port.wire.bits, span, port.time).within(span)
        return nets[()]

    def output(
        self,
        group: str,
        nets: Nets,
        kind: Span | Format | None = None,
        stream: bool = False,
        shape: Shape | None = None,
    ) -> None:
        array: Nets = np.asarray(nets, dtype=object)
        self._shapes[group] = array.shape
        for index, name in _elements(group, shape or array.shape):
            net = array[index]
            span = net.span if kind is None or net.is_constant else _span(kind)
            bits = net.at(span.frac).extended(span.width)
            wire = whole_wire(bits)
            # The value's own wire becomes the port, unless it has another name to keep.
            if not wire or wire.name not in (None, name) or any(wire is port.wire for port in self.inputs):
                wire = self.netlist.drive(Wire(span.width), cells.CONNECT, bits, time=net.time)
            wire.name, wire.form = name, str(span)
            wire.quantity = wire.quantity or (group if group in self.netlist.glossary else None)
            self.outputs.append(Port(name, group, index, span, net.time, stream, wire))

    def finish(self) -> "Module":
        """Drops the logic and the inputs that no output depends on. A constant output needs no port."""
        live = self.netlist.prune(port.wire for port in self.ported_outputs)
        inputs = sorted(
            self._dropped + self.inputs, key=lambda port: (port.name != "clk", port.name != "rst")
        )
        self._dropped = [port for port in inputs if port.wire not in live]
        self.inputs = [port for port in inputs if port.wire in live]
        used = {item.module for item in self.netlist.items if isinstance(item, Child)}
        self.children = {name: child for name, child in self.children.items() if name in used}
        return self

    def pulse(self, time: int, flag: Net | None = None) -> Net:
        """`valid`, or another control flag, at a later time, through registers that reset clears."""
        flag = self._valid if flag is None else flag
        bits, netlist = flag.bits, self.netlist
        for now in range(latest(flag), time):
            bits = netlist.cell(cells.RESET_REGISTER, 1, self.clk.bits, self.rst.bits, bits, time=now).bits
        return Net(netlist, bits, FLAG, time)

    def carry(self, net: Net, time: int) -> Net:
        """A value that is present for one clock, at a later time. One register serves a whole interval."""
        return _carried(net, time, self.pulse, self.interval)

    def hold(self, net: Net, time: int) -> Net:
        """A value that is present for one clock, held from `time` until the next piece of work gets there."""
        if net.time is None or self._single_clock:
            return net.delayed(time)
        held = self.carry(net, time - 1).reg(self.pulse(time - 1))
        self.netlist.need(held.bits, time - 1 + self.interval)
        return held

    def state(self, quantity: str, span: Span, time: int | None = None, index: Sequence[object] = ()) -> Net:
        """A wire for a feedback loop, which `feed` closes."""
        return Net(self.netlist, Wire(span.width).bits, span, time).named(quantity, *index)

    def feed(self, state: Net, value: Net, operation: Operation = cells.REGISTER) -> None:
        """Drives a state from `value`, through a REGISTER, a RESET_REGISTER or a CONNECT."""
        wire, netlist = whole_wire(state.bits), self.netlist
        assert wire
        bits = value.at(state.frac).extended(wire.width)
        if (source := whole_wire(bits)) and not source.name and operation is not cells.CONNECT:
            source.name, source.form = f"{wire.name}_next", wire.form
        clocking = {
            cells.REGISTER: [self.clk.bits],
            cells.RESET_REGISTER: [self.clk.bits, self.rst.bits],
            cells.CONNECT: [],
        }
        netlist.drive(wire, operation, *clocking[operation], bits, time=state.time)

    def instance(
        self,
        child: "Module",
        name: str,
        start: int | None = None,
        valid: Source | None = None,
        **groups: Nets,
    ) -> dict[str, Nets]:
        """Instantiates a finished module, and returns its outputs by group.

        It starts at `start`, or else as soon as its inputs allow, on this module's pulse or on `valid`.
        Inputs that come early are carried to it. An input may be a `Source` in place of a net.
        """
        assert self.children.setdefault(child.name, child) is child, f"two modules are named {child.name}"
        pulse = valid or self.pulse
        groups |= {"clk": self.clk, "rst": self.rst, "valid": pulse}
        given = {port: np.asarray(groups[port.group], dtype=object)[port.index] for port in child.inputs}
        if start is None:
            times = [(net.time, port.time) for port, net in given.items() if isinstance(net, Net)]
            start = max([0, *(has - needs for has, needs in times if has is not None and needs is not None)])
        item = Child(child.name, f"u_{name}", {})
        for port, net in given.items():
            if port.time is not None:
                due = start + port.time
                net = net(due) if callable(net) else net
                net = net.delayed(due) if port.stream else _carried(net, due, pulse, child.interval)
            assert Span.union([net.span, port.span]) == port.span, f"{child.name}.{port.name} is too narrow"
            item.inputs[port.name] = net.at(port.span.frac).extended(port.span.width)
        results = {group: np.empty(shape, dtype=object) for group, shape in child._shapes.items()}
        for port in child.outputs:
            net = self.constant(port.span.lo, port.span.frac)
            if port.span.lo != port.span.hi:
                item.outputs[port.name] = Wire(port.span.width, driver=item, form=str(port.span))
                time = None if port.time is None else start + port.time
                item.times[item.outputs[port.name]] = time
                net = Net(self.netlist, item.outputs[port.name].bits, port.span, time)
            results[port.group][port.index] = net
        self.netlist.items.append(item)
        return {group: nets[()] for group, nets in results.items()}

    def turns_per_unit(self, tasks: int) -> int:
        """The most tasks that one unit has, when so many go to as few units as will keep up."""
        units = math.ceil(tasks / self.interval)
        return math.ceil(tasks / units)

    def note_turn(self, clock: int, unit: Sequence[object], task: Mapping[str, Net]) -> None:
        """Adds a row to the table that heads the Verilog."""
        operands = [(key.replace(" ", "_"), net) for key, net in task.items() if not net.is_zero]
        self.turns.append(Turn(clock, "_".join(map(str, unit)), operands))

    def take_turns(self, tasks: Sequence[Mapping[str, Net]], name: tuple[object, ...] = ()) -> list["Turns"]:
        """Deals tasks to as few pipelined units as will keep up, at one task a clock on each.

        A task is its operands by key, which must be there on its turn. One that it lacks is zero, so
        list the long tasks first. A key is a quantity of the glossary, then any index after a space.
        `name` tells these units, and their operands, from the module's others.
        """
        size, start = self.turns_per_unit(len(tasks)), max(latest(list(task.values())) for task in tasks)
        dealt = []
        for number, first in enumerate(range(0, len(tasks), size)):
            group = [
                {key: net.delayed(start) for key, net in task.items()} for task in tasks[first : first + size]
            ]
            index = (*name, f"unit{number}") if size < len(tasks) else name
            keys = dict.fromkeys(key for task in group for key in task)
            operands = {key: self._in_turn(group, key, start, index).lasting(len(group)) for key in keys}
            dealt.append(Turns(operands, len(group), index))
            for turn, task in enumerate(group if len(group) > 1 else []):
                self.note_turn(start + turn, index or (self.name,), task)
        return dealt

    def _in_turn(
        self, tasks: Sequence[Mapping[str, Net]], key: str, start: int, index: tuple[object, ...]
    ) -> Net:
        values = [task.get(key) for task in tasks]
        if len(set(values)) == 1 and values[0] is not None:
            return values[0]
        turns = [(self.pulse(start + turn).timed(start), value) for turn, value in enumerate(values) if value]
        quantity, *rest = key.split()
        return select(turns).reg().named(quantity, *index, *rest)


@dataclass(frozen=True)
class Turns:
    """One unit's share of some tasks. `operands` show a task on each of `count` clocks.

    `index` tells the unit's nets from those of the other units.
    """

    operands: dict[str, Net]
    count: int
    index: tuple[object, ...]

    def array(self, quantity: str) -> list[Net]:
        """The operands that are named for this quantity, in order."""
        return [net for name, net in self.operands.items() if name.split()[0] == quantity]

    def pairs(self, left: str, right: str) -> list[tuple[Net, Net]]:
        """The operands of two quantities, side by side."""
        return list(zip(self.array(left), self.array(right), strict=True))

    def results(self, net: Net) -> list[Net]:
        """Each task's value of one of the unit's nets. It is present for one clock."""
        net = net.lasting(1)
        return [net if net.time is None else net.timed(net.time + turn) for turn in range(self.count)]

    def narrowed(self, value: Net, flag: Net) -> list[Narrowed]:
        """Each task's narrowed value, with its flag."""
        return [Narrowed(*pair) for pair in zip(self.results(value), self.results(flag), strict=True)]
