"""Units that tasks take turns on, for a chain of steps whose operands come at different times."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from duomap.formats import Format
from duomap_rtl.kit.logic import gated, scaled
from duomap_rtl.kit.module import Module, latest
from duomap_rtl.kit.narrow import Narrowed, narrow
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.netlist import Bits
from duomap_rtl.kit.products import Pairs, dot
from duomap_rtl.kit.span import Span

# What follows the quantity in the names of a unit's nets.
Index = tuple[object, ...]
Task = Mapping[str, Net]
Unit = Callable[[Task, Index], Sequence[Net]]
_Key = TypeVar("_Key")
# A register with an enable has the area of so many plain ones.
_PLAIN_PER_ENABLED = 1.7

NETS = {
    "operand": "this turn's value, for the quantity in its name",
    "places": "how far this turn's value is to be shifted",
    "left": "this turn's factor",
    "right": "the other factor",
    "continues": "this turn adds to the last one's sum",
    "total": "a sum of products so far",
    "minus": "this turn's value, negated",
    "saturated": "a result of this turn was out of range",
}


def share(m: Module, tasks: Sequence[Task], unit: Unit, index: Index) -> list[tuple[Net, ...]]:
    """Each task's results. A unit starts as soon as it can go through its tasks without a pause.

    An operand need be present for only one clock, and is carried to its own turn.
    """
    size, results = m.turns_per_unit(len(tasks)), list[tuple[Net, ...]]()
    for number, first in enumerate(range(0, len(tasks), size)):
        group, own = tasks[first : first + size], (*index, f"unit{number}") if size < len(tasks) else index
        start = max(latest(list(task.values())) - turn for turn, task in enumerate(group))
        names = {key: _indexed(key, own) for task in group for key in task}
        present = _at_their_turns(m, group, start)
        (turns,) = m.take_turns([{names[key]: net for key, net in task.items()} for task in present])
        nets = unit({key: turns.operands[name] for key, name in names.items()}, own)
        results += zip(*map(turns.results, nets), strict=True)
    return results


def _at_their_turns(m: Module, tasks: Sequence[Task], start: int) -> list[Task]:
    """The operands as they are on their own turns. Values that follow each other may share a delay line."""
    waits = defaultdict[Bits, dict[int, int]](dict)
    for turn, task in enumerate(tasks):
        for net in task.values():
            if net.time is not None:
                waits[net.bits][net.time] = start + turn - net.time

    def at(net: Net, time: int) -> Net:
        if net.time is None or net.time == time:
            return net
        if m.interval == 1 or _PLAIN_PER_ENABLED * len(waits[net.bits]) >= max(waits[net.bits].values()):
            return net.delayed(time)
        return m.carry(net, max(time, net.time + 2))  # one register serves both short and long waits

    return [
        {key: at(net, start + turn).timed(start) for key, net in task.items()}
        for turn, task in enumerate(tasks)
    ]


def _indexed(key: str, index: Index) -> str:
    quantity, *rest = key.split()
    return " ".join(map(str, (quantity, *index, *rest)))


def per_wire(values: Mapping[_Key, Net], logic: Callable[[Net, Index], Net], index: Index) -> dict[_Key, Net]:
    """`logic` has no register. Values that follow each other on the same wires go through one copy of it."""
    wires = {(net.bits, net.span): net for net in values.values()}
    results = {
        key: logic(net, (*index, f"unit{number}") if len(wires) > 1 else index)
        for number, (key, net) in enumerate(wires.items())
    }
    return {at: results[net.bits, net.span].timed(net.time) for at, net in values.items()}


def negated(values: Mapping[_Key, Net], index: Index) -> dict[_Key, Net]:
    return per_wire(values, lambda net, own: (-net).named("minus", *own), index)


def narrowed(value: Net | Sum, form: Format, index: Index) -> Narrowed:
    """The value in the format, and its flag, a clock later. The index starts with the quantity."""
    result, flag = narrow(value, form)
    quantity, *rest = index
    return Narrowed(result.reg().named(str(quantity), *rest), flag.reg().named("saturated", *index))


def shift_all(m: Module, values: Sequence[Net], places: Net, form: Format, index: Index) -> list[Narrowed]:
    """Each value times 2**places, in the format."""

    def unit(operands: Task, own: Index) -> Sequence[Net]:
        return narrowed(scaled(operands["operand"], operands["places"]), form, own)

    tasks = [{"operand": value, "places": places} for value in values]
    return [Narrowed(*result) for result in share(m, tasks, unit, index)]


def sum_all(
    m: Module,
    sums: Sequence[Pairs],
    finish: Callable[[Net | Sum, Index], Sequence[Net]],
    index: Index,
    in_parts: bool = False,
) -> list[tuple[Net, ...]]:
    """What `finish` makes of each sum of products. Given the time, one multiplier does them all.

    With less, a clock takes a whole sum, or `in_parts` as few of its products as lets one unit keep up.
    """
    most = max(map(len, sums))
    sizes = range(1, most) if in_parts else [1]
    size = next((n for n in sizes if sum(-(-len(pairs) // n) for pairs in sums) <= m.interval), most)
    singly, longest = size == 1 and sum(map(len, sums)) <= m.interval, -(-most // size)
    tasks, ends = list[Task](), []
    for pairs in sums:
        for start in range(0, len(pairs), size):
            task = {"continues": m.constant(start > 0)}
            for n, (left, right) in enumerate(pairs[start : start + size]):
                task |= {"left": left, "right": right} if singly else {f"left {n}": left, f"right {n}": right}
            tasks.append(task)
        ends.append(len(tasks) - 1)

    def unit(operands: Task, own: Index) -> Sequence[Net]:
        lefts = [net for key, net in operands.items() if key.startswith("left")]
        rights = [net for key, net in operands.items() if key.startswith("right")]
        total = dot(list(zip(lefts, rights, strict=True)))
        if longest == 1:
            return finish(total, own)
        span, time = total.span * Span(1, longest), latest([term.net for term in total.terms])
        so_far = m.state("total", span, time, own)
        m.feed(so_far, (total + gated(operands["continues"], so_far)).within(span).net())
        return finish(so_far.timed(time + 1), own)

    results = share(m, tasks, unit, index)
    return [results[end] for end in ends]
