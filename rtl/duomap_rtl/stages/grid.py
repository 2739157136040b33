"""Walks the enumerated layer's symbols: a grid of them on each clock.

Whatever is linear in the symbol is the sum of a term for its grid column (I) and one for its row (Q). These
are exact, so the shape of the grid never changes a result. The grid is symmetric about zero on every clock,
so each magnitude's product serves two columns or rows.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from duomap.config import Config
from duomap.formats import Format
from duomap_rtl.kit.logic import at_least, choose, gated, join, look_up, pick, select
from duomap_rtl.kit.module import AXES, PARTS, Module, Nets, Shape, each, latest
from duomap_rtl.kit.narrow import rounding_ahead
from duomap_rtl.kit.net import FOREVER, Net, Sum
from duomap_rtl.kit.span import Span
from duomap_rtl.schedule import CARRIES_PER_CLOCK, Schedule
from duomap_rtl.stages.signals import has_bit, order_flags, order_span, pass_module, searched_order, shrunk

IDLE_NETS = {"below": "the order is below this one, so the engines that only it needs are idle"}
WALK_NETS = {
    "beat": "counts a pass's clocks, and stops at the last",
    "last_beat": "the last that this order needs",
    "level": "a grid column's or row's level on this clock, among the highest order's",
    "order_is": "the order, decoded",
    "half_step": "a slope times the smallest magnitude",
    "step": "what a bit of the magnitude adds to that",
    "ramp": "a slope times one of the first magnitudes",
}
_NETS = WALK_NETS | {
    "offset": "m, ready for rounding",
    "g": "a part of g times each magnitude of I or Q on this clock",
    "column": "-g times the column's I level, less one step where that is positive",
    "row": "m less j g times the row's Q level",
}


class Walk:
    """Steps the grid over the candidates, once a clock, in a pass that starts at its held order's time.

    A level is a sign and a magnitude, with as many bits as at the highest order. At a lower order, the
    columns and rows that have one of the missing bits set hold no candidate, and their terms mean nothing.
    With a window, `order` is the `searched_order`, and a slope is `shrunk`.
    """

    def __init__(self, m: Module, order: Net, time: int, config: Config) -> None:
        self._m, self._order, self._top, self._schedule = m, order, config.search_bits, Schedule(config)
        self._config = config
        self._beat, self.is_last = m.constant(0), m.constant(1)
        if (beats := self._schedule.beats(self._top)) > 1:
            span = Span(0, beats - 1)
            self._beat = m.state("beat", span, time).lasting(FOREVER)
            last = look_up(order, [self._schedule.beats(bits) - 1 for bits in range(1, self._top + 1)])
            self.is_last = at_least(self._beat, last.named("last_beat")).role("is_last")
            following = (self._beat + ~self.is_last).within(span).net()
            m.feed(self._beat, gated(~m.pulse(time - 1).timed(time), following))

    def later_bits(self, axis: int) -> dict[int, Net]:
        """The bits of an axis's level that change from clock to clock, by their number from the sign."""
        bits = range(self._schedule.spatial_bits(axis), self._top)
        return {bit: self._beat.field(self._schedule.beat_bit(axis, bit)) for bit in bits}

    def magnitudes(self, axis: int, slope: Net, of: str, offset: Net | None = None) -> list[Net]:
        """offset + slope * |x| for each magnitude of an axis, ascending: a product, then doubling sums.

        `of` tells this slope's nets from another's. The last sums are left unregistered.
        """
        top, offset = self._top, offset or self._m.constant(0)
        span = offset.span + slope.span * Span(1, (1 << top) - 1, top)
        shifts = [(flag, slope.times_two_to(-bits)) for bits, flag in order_flags(self._order, top).items()]
        later = [
            gated(flag, slope).times_two_to(-bit).named("step", of, AXES[axis], f"bit{bit}")
            for bit, flag in self.later_bits(axis).items()
            if bit
        ]
        values = [Sum.of(select(shifts).named("half_step", of), *later, offset).within(span).net()]
        finest = [0]  # for each value, the last bit of the level that it has set
        for depth, bit in enumerate(reversed(range(1, self._schedule.spatial_bits(axis)))):
            if depth % CARRIES_PER_CLOCK == 0:
                values = [value.reg() for value in values]
            values = [
                value.named("ramp", of, AXES[axis], f"{place}_at{value.time}")
                for place, value in enumerate(values)
            ]
            step = slope.times_two_to(-bit)
            finest += [max(bit, other) for other in finest]
            meant = [{self._order: Span(last, top - 1)} for last in finest[len(values) :]]
            values += [
                (value + step).within(span, when).net() for value, when in zip(values, meant, strict=True)
            ]
        return values

    def ones(self, axis: int, origin: Net, order: Net) -> list[list[Net]]:
        """For each grid column or row, its level's label in the whole constellation, bit by bit.

        `origin` is the window's, and `order` the layer's own.
        """
        m, top, spatial = self._m, self._config.axis_bits, self._schedule.spatial_bits(axis)
        later, found = self.later_bits(axis), []
        for place in range(1 << spatial):
            bits = [m.constant(place >> n & 1) for n in reversed(range(spatial))] or [later[0]]
            # `beat` counts magnitudes outward, so an index counts down on the negative side.
            bits += [flag ^ ~bits[0] for bit, flag in later.items() if bit]
            inside = join(bits[::-1])
            spread = [inside.times_two_to(top - max(count, self._top)).at(0) for count in range(1, top + 1)]
            level = (origin + choose(order, spread)).net().field(0, top).named("level", AXES[axis], place)
            digits = [m.constant(0), *(level.field(n) for n in reversed(range(top)))]
            found.append([~(above ^ digit) for above, digit in pairwise(digits)])
        return found

    def both_signs(self, axis: int, negative: Sequence[Net], positive: Sequence[Net]) -> list[Net]:
        """A value for each grid column or row, from those for each magnitude with either sign."""
        if self._schedule.spatial_bits(axis):
            return [*reversed(negative), *positive]
        return [pick(self.later_bits(axis)[0], positive[0], negative[0])]


def interference(
    config: Config, name: str, matched: Format, cross: Span, result: Format
) -> tuple[Module, Format]:
    """The terms of matched - cross * s, and the format to narrow their sum to.

    For part p of the candidate in column c and row r, that sum is column[p, c] + row[p, r] + `carry_in`.
    """
    m = pass_module(name, "The terms of m - g s for each grid column and row.", _NETS, config)
    given, order = m.input("cross", cross, (PARTS,)), m.input("order", order_span(config))
    g = [m.hold(shrunk(net, order, config), 1) for net in given]
    walk = Walk(m, m.hold(searched_order(order, config), 1), 1, config)
    across, down = ([walk.magnitudes(axis, g[part], PARTS[part]) for part in range(2)] for axis in range(2))
    if max(Schedule(config).spatial_bits(1) - 1, 0) % CARRIES_PER_CLOCK == 0:
        down = [[net.reg() for net in nets] for nets in down]
    time, frac = max(latest(down), 1), max(matched.frac, cross.frac + config.axis_bits, 0)
    columns, rows = [], []
    for part, net in enumerate(m.input("matched", matched, (PARTS,), time - 1)):
        offset, form = rounding_ahead(net, result, frac)
        offset = m.hold(offset.net(), time).named("offset", PARTS[part])
        products = [net.named("g", PARTS[1 - part], "q", n) for n, net in enumerate(down[1 - part])]
        less = [(offset - net).net() for net in products]
        more = [(offset + net).net() for net in products]
        # j g has the parts (-g_im, g_re).
        negative, positive = (less, more) if part == 0 else (more, less)
        rows.append([net.reg() for net in walk.both_signs(1, negative, positive)])
        products = [net.reg().named("g", PARTS[part], "i", n) for n, net in enumerate(across[part])]
        columns.append(products)
    end = max(latest(columns), latest(rows))
    columns = [[net.delayed(end).at(frac) for net in nets] for nets in columns]
    columns = [walk.both_signs(0, nets, [~net for net in nets]) for nets in columns]
    for group, terms in (("column", columns), ("row", rows)):
        span = Span.union(net.span for nets in terms for net in nets)
        ready = [[net.delayed(end) for net in nets] for nets in terms]
        m.output(group, ready, span, stream=True, shape=(PARTS, len(terms[0])))
    return m.finish(), form


def bits_needed(place: Sequence[int], schedule: Schedule) -> int:
    """The fewest bits on an axis at which a grid column and row hold a candidate."""
    return max(axis_bits_needed(axis, place[axis], schedule) for axis in range(2))


def axis_bits_needed(axis: int, place: int, schedule: Schedule) -> int:
    spatial = schedule.spatial_bits(axis)
    magnitude = abs(2 * place + 1 - (1 << spatial)) // 2
    return next(
        bits
        for bits in range(1, max(spatial, 1) + 1)
        if not magnitude or magnitude % (1 << (spatial - bits)) == 0
    )


def idle_engines(m: Module, order: Net, time: int, config: Config) -> Nets:
    """For each engine, held from `time`: whether the order has no candidate for it."""
    schedule = Schedule(config)
    order = m.carry(order, time - 1)

    def is_idle(column: int, row: int) -> Net:
        bits = bits_needed((column, row), schedule)
        return m.hold(~has_bit(order, bits - 1), time).named("below", 4**bits)

    return each(is_idle, *np.indices(schedule.grid).tolist())


def carry_in(m: Module, column: int, config: Config) -> Net:
    """The step that a positive column's term lacks. That term is a ones' complement, which needs no adder."""
    return m.constant(column >= Schedule(config).grid[0] // 2)


def candidate_sum(m: Module, grid_terms: Module, shape: Shape = ()) -> Nets:
    """The `Sum` m - g s for one candidate, from ports for the outputs of `grid_terms` and `carry_in`."""
    column, row = (
        m.input(name, grid_terms.port(name).span, shape, stream=True) for name in ("column", "row")
    )
    carry = m.input("carry_in", Span(0, 1), time=None).times_two_to(-grid_terms.port("column").span.frac)
    return column + row + carry
