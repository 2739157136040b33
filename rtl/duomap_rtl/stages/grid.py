"""Walks the enumerated layer's symbols: a grid of them on each beat.

Whatever is linear in the symbol is the sum of a term for its grid column (I) and one for its row (Q). These
are exact, so the shape of the grid never changes a result.
"""

from duomap.config import Config
from duomap.formats import Format
from duomap.schedule import Schedule
from duomap_rtl.kit.logic import gated, join, look_up
from duomap_rtl.kit.module import Module, latest
from duomap_rtl.kit.narrow import split_rounding
from duomap_rtl.kit.net import Net, Span, Sum
from duomap_rtl.stages.signals import has_bit, order_span, pass_module


class Walk:
    """The beat count and the levels of a pass that starts at its steady order's time.

    An index has as many bits as the highest order. Bits that the order lacks count for nothing, so a lower
    order's candidates simply appear more than once.
    """

    def __init__(self, m: Module, order: Net, time: int, config: Config) -> None:
        self._m, self._order, self._top, self._schedule = m, order, config.axis_bits, Schedule(config)
        self.beat = m.constant(0)
        if (beats := self._schedule.beats(self._top)) > 1:
            span = Span(0, beats - 1)
            self.beat = m.state("beat", span, time)
            following = (self.beat + m.constant(1)).within(span).net()
            m.feed(self.beat, gated(~m.pulse(time - 1).timed(time), following))

    def later_bits(self, axis: int) -> list[Net]:
        """The bits of an axis's index that change with the beat, from the top."""
        bits = range(self._schedule.spatial_bits(axis), self._top)
        return [
            self.beat.field(self._schedule.beat_bit(axis, bit)) & has_bit(self._order, bit) for bit in bits
        ]

    def ramp(self, axis: int, slope: Net, offset: Net | Sum, name: str, negate: bool = False) -> list[Net]:
        """offset +- slope * x for the level x of each grid column or row: a product, then doubling sums.

        The slope and the offset are needed a clock after the walk starts.
        """
        m, top = self._m, self._top
        span = offset.span + slope.span * Span(1 - (1 << top), (1 << top) - 1, top)
        half_step = look_up(self._order, [1 << (top - 1 - order) for order in range(top)], top)
        later = join([m.constant(0), *reversed(self.later_bits(axis))]).times_two_to(-top)
        above_edge = (half_step + later).reg().named(f"level_{'iq'[axis]}")
        rows = [
            gated(above_edge.field(bit), slope).times_two_to(bit - top) for bit in range(len(above_edge.bits))
        ]
        first = Sum.of(-slope, *rows)
        values = [(offset - first if negate else offset + first).within(span).reg().named(f"{name}_first")]
        spatial = self._schedule.spatial_bits(axis)
        for depth, bit in enumerate(reversed(range(spatial)), start=1):
            step = gated(has_bit(self._order, bit), m.delay(slope, latest(values))).times_two_to(-bit)
            values += [(value - step if negate else value + step).within(span).net() for value in values]
            if (spatial - depth) % self._schedule.carries_per_clock == 0:
                values = [value.reg() for value in values]
        return [value.named(f"{name}_{place}") for place, value in enumerate(values)]


def interference(
    config: Config, name: str, matched: Format, cross: Span, result: Format
) -> tuple[Module, Format]:
    """matched - cross * s as column[axis, c] + row[axis, r], and the format to narrow that sum to."""
    m = pass_module(name, "The terms of m - g s for each grid column and row.", config)
    m2 = [m.steady(net, 2) for net in m.input("matched", matched, (2,), time=1)]
    g = [m.steady(net, 2) for net in m.input("cross", cross, (2,), time=1)]
    walk = Walk(m, m.steady(m.input("order", order_span(config)), 1), 1, config)
    frac = max(matched.frac, cross.frac + config.axis_bits)
    half, form = split_rounding(result, frac)
    offsets = [net + m.constant(half, frac) for net in m2]
    columns = [walk.ramp(0, g[axis], offsets[axis], f"column_{axis}", negate=True) for axis in range(2)]
    rows = [walk.ramp(1, g[1 - axis], m.constant(0), f"row_{axis}", negate=axis == 1) for axis in range(2)]
    end = max(latest(columns), latest(rows))
    for group, terms in (("column", columns), ("row", rows)):
        span = Span.union(net.span for nets in terms for net in nets)
        m.output(group, [[m.delay(net, end) for net in nets] for nets in terms], span, stream=True)
    return m.finish(), form
