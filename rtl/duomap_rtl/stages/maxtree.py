"""Each bit's best metric for 1 and for 0, and their difference."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from duomap.config import Config
from duomap.formats import Signed
from duomap.schedule import Schedule
from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import at_least, gated, larger, pick, tree
from duomap_rtl.kit.module import AXES, Module, Nets, latest
from duomap_rtl.kit.narrow import narrow, saturated
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.stages import signals
from duomap_rtl.stages.grid import WALK_NETS, Walk

_NETS = WALK_NETS | {
    "half": "for an axis, a bit and a side, the best metric of this clock",
    "overall": "the best of all",
    "flipped": "on this clock the sides of a bit are swapped",
    "best1": "the best so far in the pass with this bit 1",
    "best0": "the same with it 0",
    "difference": "best1 - best0, limited to what can matter",
    "own_prior": "the bit's prior, if the output is extrinsic",
    "llr": "difference - own_prior, narrowed",
    "overflowed": "the pass has overflowed so far",
    "running": "more candidates are to come",
    "finishing": "these are the last",
}
# How many metrics of a column or a row meet in a module of their own.
_GROUP = 4


@dataclass(frozen=True)
class _Halves:
    """The best metric among the candidates for which a bit is 1, and among the others."""

    one: Net
    zero: Net


def largest(count: int, span: Span, config: Config) -> Module:
    m = Module(f"maxtree_of{count}", f"The largest of {count} metrics.", {"best": "the larger of two"})
    eta = list(m.input("eta", span, (count,), stream=True))
    m.output("best", tree(larger, eta, Schedule(config).carries_per_clock, ("best",)), span, stream=True)
    return m.finish()


def _lines(m: Module, eta: Nets, config: Config) -> list[list[list[Net]]]:
    """For each axis and each of its grid columns or rows, the best metric of each group in it."""
    sizes = {min(_GROUP, length) for length in eta.shape}
    reducers = {size: largest(size, eta[0, 0].span, config) for size in sizes if size > 1}

    def best_of_groups(line: Sequence[Net], name: str) -> list[Net]:
        if len(line) == 1:
            return list(line)
        size = min(_GROUP, len(line))
        return [
            m.instance(reducers[size], f"{name}_from{n}", eta=line[n : n + size])["best"]
            for n in range(0, len(line), size)
        ]

    columns = [best_of_groups(line, f"column{place}") for place, line in enumerate(eta)]
    rows = [best_of_groups(line, f"row{place}") for place, line in enumerate(eta.T)]
    return [columns, rows]


def _halves(lines: list[list[Net]], axis: int, config: Config) -> list[_Halves]:
    """For each bit that the grid has a part in, by what that part makes it."""
    schedule = Schedule(config)
    count, spatial = len(lines) // 2, schedule.spatial_bits(axis)
    if not spatial:
        return []

    def best(side: list[list[Net]], bit: int, name: str) -> Net:
        return tree(larger, list(chain(*side)), schedule.carries_per_clock, ("half", AXES[axis], bit, name))

    halves = [_Halves(best(lines[:count], 0, "is1"), best(lines[count:], 0, "is0"))]
    if count == 1:
        return halves
    # The other bits depend on the magnitude alone, so mirrored lines meet first.
    mirrored = {count + place: lines[count - 1 - place] + lines[count + place] for place in range(count)}
    for bit in range(1, min(config.axis_bits, spatial + 1)):
        # A label is the inverted Gray code of the level's index. The bit after the grid's own counts as 0.
        is_zero = {index: signals.gray_bit(2 * index, spatial - bit) for index in mirrored}
        ones = [nets for index, nets in mirrored.items() if not is_zero[index]]
        zeros = [nets for index, nets in mirrored.items() if is_zero[index]]
        halves.append(_Halves(best(ones, bit, "is1"), best(zeros, bit, "is0")))
    return halves


def _running(m: Module, value: Net, counts: Net, quantity: str, *index: object) -> Net:
    """The largest value so far in this pass, among the clocks that count."""
    time = latest(value)
    first, best = m.pulse(time), m.state(quantity, value.span, time, index)
    candidate = pick(counts, value, m.constant(value.span.lo, value.frac))
    m.feed(best, pick(first | (counts & at_least(value, best)), candidate, best))
    return best.timed(time + 1)


def _limited(difference: Net, config: Config) -> Net:
    """Past twice the range of an LLR or a prior, a difference saturates the LLR whatever the prior is."""
    integer = max(config.formats.llr.integer, config.formats.prior.integer) + 2
    if not 2 <= integer + difference.frac < len(difference.bits):
        return difference
    return saturated(difference, Signed(width=integer + difference.frac, frac=difference.frac)).value


def maxtree(config: Config, span: Span) -> Module:
    """The grid's columns and rows are reduced first, so that each bit's trees see only a few values.

    The outputs hold a pass's result while `done` is high: with the last candidates, counted from their time.
    """
    top, schedule = config.axis_bits, Schedule(config)
    m = signals.pass_module("maxtree", "The enumerated layer's LLRs.", _NETS, config)
    lines = _lines(m, m.input("eta", span, schedule.grid, stream=True), config)
    halves = [_halves(lines[axis], axis, config) for axis in range(2)]
    overall = larger(halves[0][0].one, halves[0][0].zero)
    needs_overall = any(len(of_axis) < top for of_axis in halves)
    if config.deep_pipeline and needs_overall:
        overall = overall.reg()
    time = max(*(latest([half.one, half.zero]) for half in chain(*halves)), latest(overall), 1)

    order = m.steady(m.input("order", signals.order_span(config), time=time - 1), time)
    walk, several = Walk(m, order, time, config), schedule.beats(top) > 1
    end = time + 1 if several else time
    prior, extrinsic = signals.prior_input(m, config, end), m.input("extrinsic", FLAG, time=end)
    llrs = []
    for bit in range(top):
        for axis in range(2):
            slot, later = 2 * bit + axis, walk.later_bits(axis)
            # A label's bit is 1 where the level's equals the one above it. A magnitude has a 1 above it.
            above = m.constant(0) if bit == 1 else later.get(bit - 1, m.constant(0))
            flipped = (later.get(bit, m.constant(0)) ^ above).named("flipped", slot)
            if bit < len(halves[axis]):
                half = halves[axis][bit]
                first, second = half.one.delayed(time), half.zero.delayed(time)
                one, zero = pick(flipped, second, first), pick(flipped, first, second)
                one_counts = zero_counts = m.constant(1)
            else:  # all of this clock's candidates agree in the bit
                one_counts = flipped if bit == 1 else ~flipped
                zero_counts = ~one_counts
                one = zero = overall.named("overall").delayed(time)
            if several:
                one = _running(m, one, one_counts, "best1", slot)
                zero = _running(m, zero, zero_counts, "best0", slot)
            difference = _limited((one - zero).net(), config).reg().named("difference", slot)
            own = m.steady(gated(extrinsic, prior[axis, bit]), end + 1).named("own_prior", slot)
            llr = narrow(difference - own, config.formats.llr).value
            llrs.append(gated(signals.has_bit(order.delayed(end + 1), bit), llr).reg())
    m.output("llr", llrs, config.formats.llr, stream=True)

    overflow, done = m.input("overflow_in", FLAG, time=1, stream=True).delayed(time), m.pulse(time)
    if several:
        overflow = _running(m, overflow, m.constant(1), "overflowed")
        running = m.state("running", FLAG, time)
        m.feed(running, (done | running) & ~walk.is_last, cells.RESET_REGISTER)
        done = ((done | running) & walk.is_last).named("finishing")
    m.output("overflow", overflow.delayed(end + 2), FLAG, stream=True)
    m.output("done", m.strobe(done, end + 2), FLAG, stream=True)
    return m.finish()
