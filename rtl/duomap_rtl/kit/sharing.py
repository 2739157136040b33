"""Units that tasks take turns on, for a chain of steps whose operands come at different times."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from duomap.formats import Format
from duomap_rtl.kit.logic import gated, pick, scaled, select
from duomap_rtl.kit.module import Module, Turns, latest
from duomap_rtl.kit.narrow import Narrowed, narrow
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.netlist import Bits
from duomap_rtl.kit.products import Pairs, dot
from duomap_rtl.kit.span import FLAG, Span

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
    "pooled": "an operand of a multiplier that several steps share, or its sum so far",
    "negates": "this turn's product is subtracted",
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
        (turns,) = m.take_turns(_at_their_turns(m, group, start), own)
        nets = unit(turns.operands, own)
        results += zip(*map(turns.results, nets), strict=True)
    return results


def for_all_turns(m: Module, net: Net, tasks: int) -> Net:
    """An operand that so many tasks have in common. Their unit may read it whenever it likes."""
    return replace(m.hold(net, latest(net) + 1), stays=m.interval - m.turns_per_unit(tasks))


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
    pool: "Accumulators | None" = None,
) -> list[tuple[Net, ...]]:
    """What `finish` makes of each sum of products. Given the time, one multiplier does them all.

    With less, a clock takes a whole sum, or `in_parts` as few of its products as lets one unit keep up.
    The one multiplier may come from a `pool`.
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

    if pool and singly and (totals := pool.run(tasks)):
        totals = totals.within(
            Span.union(
                sum((a.span * b.span for a, b in pairs[:count]), Span(0, 0))
                for pairs in sums
                for count in range(1, len(pairs) + 1)
            )
        )
        turns = Turns({}, len(tasks), ())
        results = list(zip(*map(turns.results, finish(totals, index)), strict=True))
        return [results[end] for end in ends]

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


@dataclass
class _Accumulator:
    """`uses` has the operands on each of its clocks, which count from `valid`."""

    operands: dict[str, Net]
    total: Net
    uses: dict[int, Task] = field(default_factory=dict)


class Accumulators:
    """Multipliers with a running sum, which the steps of a chain take one after another.

    The next piece of work may come on any clock after one interval, so each one's clocks lie within that.
    """

    def __init__(self, m: Module, bits: int, terms: int) -> None:
        """A factor's code has up to `bits` bits and a sign, and a sum so many `terms`."""
        self._m, self._span, self._terms = m, Span(-1 << bits, (1 << bits) - 1), terms
        self._made: list[_Accumulator] = []
        self._opposites: dict[Net, Net] = {}

    def negated(self, values: Mapping[_Key, Net], index: Index) -> dict[_Key, Net]:
        """Left factors that a multiplier negates on their turns, so that they need not wait as well."""
        minus = negated(values, index)
        self._opposites |= {minus[key]: net for key, net in values.items()}
        return minus

    def run(self, tasks: Sequence[Task]) -> Net | None:
        """The sum so far after each task, on a clock each.

        None if the factors have no common binary point.
        """
        m, fracs = self._m, {task["left"].frac + task["right"].frac for task in tasks}
        if len(fracs) > 1:
            return None
        tasks = [
            {
                **task,
                "left": self._opposites.get(task["left"], task["left"]),
                "negates": m.constant(task["left"] in self._opposites),
            }
            for task in tasks
        ]
        earliest = max(latest(list(task.values())) - turn for turn, task in enumerate(tasks))
        unit, start = self._free(earliest, len(tasks))
        for turn, task in enumerate(_at_their_turns(m, tasks, start)):
            unit.uses[start + turn] = {key: net.times_two_to(net.frac) for key, net in task.items()}
        delay = latest(unit.total) - latest(unit.operands["left"]) + 1
        return unit.total.timed(start + delay).lasting(len(tasks)).times_two_to(-fracs.pop())

    def finish(self) -> None:
        m = self._m
        for number, unit in enumerate(self._made):
            time = latest(unit.operands["left"]) - 1
            for at, task in unit.uses.items():
                m.note_turn(at, ("pooled", number), task)
            chosen = {
                key: select(
                    [(m.pulse(at).timed(time), task[key].timed(time)) for at, task in unit.uses.items()]
                )
                for key in (*unit.operands, "negates")
            }
            left, negates = (
                chosen["left"].named("left", "pooled", number),
                chosen["negates"].named("negates", number),
            )
            chosen["left"] = (pick(negates, ~left, left) + negates).net()
            for key, operand in unit.operands.items():
                m.feed(operand, chosen[key])

    def _free(self, earliest: int, count: int) -> tuple[_Accumulator, int]:
        """One that is free for so many clocks, and from when. A short wait costs less than a new one."""
        m = self._m
        for unit in self._made:
            for start in range(earliest, earliest + m.interval // 4 + 1):
                clocks = {*unit.uses, *range(start, start + count)}
                if len(clocks) == len(unit.uses) + count and max(clocks) - min(clocks) < m.interval:
                    return unit, start
        spans, number = {"left": self._span, "right": self._span, "continues": FLAG}, len(self._made)
        operands = {key: m.state("pooled", span, earliest + 1, (number, key)) for key, span in spans.items()}
        term = dot([(operands["left"], operands["right"])])
        span, time = term.span * Span(1, self._terms), latest([each.net for each in term.terms])
        total = m.state("pooled", span, time, (number, "total"))
        m.feed(total, (term + gated(operands["continues"], total)).within(span).net())
        self._made.append(_Accumulator(operands, total.timed(time + 1)))
        return self._made[-1], earliest
