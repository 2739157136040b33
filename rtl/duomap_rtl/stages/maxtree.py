"""Each bit's best metric for 1 and for 0, and their difference."""

from collections.abc import Sequence
from functools import cache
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
    "half": "for an axis, a bit and a side, the best metric of this beat",
    "overall": "the best of all",
    "flipped": "on this beat the sides of a bit are swapped",
    "best1": "the best so far in the pass with this bit 1",
    "best0": "the same with it 0",
    "difference": "best1 - best0, limited to what can matter",
    "own_prior": "the bit's prior, if the output is extrinsic",
    "llr": "difference - own_prior, narrowed",
    "overflowed": "the pass has overflowed so far",
    "running": "more beats are to come",
    "finishing": "this is the last",
}
# How many metrics of a column or a row meet in a module of their own.
_GROUP = 4


def largest(count: int, span: Span, config: Config) -> Module:
    m = Module(f"maxtree_of{count}", f"The largest of {count} metrics.", {"best": "the larger of two"})
    eta = list(m.input("eta", span, (count,), stream=True))
    m.output("best", tree(larger, eta, Schedule(config).carries_per_clock, ("best",)), span, stream=True)
    return m.finish()


def _lines(m: Module, eta: Nets, config: Config) -> list[list[list[Net]]]:
    """For each axis and each of its grid columns or rows, the best metric of each group in it."""
    reducer = cache(lambda count: largest(count, eta[0, 0].span, config))

    def best(group: Sequence[Net], name: str) -> Net:
        return m.instance(reducer(len(group)), name, eta=group)["best"] if len(group) > 1 else group[0]

    return [
        [
            [best(line[n : n + _GROUP], f"{name}{place}_from{n}") for n in range(0, len(line), _GROUP)]
            for place, line in enumerate(lines)
        ]
        for name, lines in (("column", eta), ("row", eta.T))
    ]


def _halves(lines: list[list[Net]], axis: int, config: Config) -> list[list[Net]]:
    """For each bit that the grid has a part in: the best metric where that part makes it 1, and 0."""
    schedule, count, spatial = Schedule(config), len(lines) // 2, Schedule(config).spatial_bits(axis)
    if not spatial:
        return []
    sides = [[lines[:count], lines[count:]]]
    # The other bits depend on the magnitude alone, so mirrored lines meet first.
    mirrored = [lines[count - 1 - place] + lines[count + place] for place in range(count)]
    for bit in range(1, min(config.axis_bits, spatial + 1) if count > 1 else 0):
        differs = [((count + place) * 2 ^ count + place) >> (spatial - bit) & 1 for place in range(count)]
        sides.append(
            [[nets for nets, side in zip(mirrored, differs, strict=True) if side == n] for n in range(2)]
        )
    return [
        [
            tree(
                larger,
                list(chain(*side)),
                schedule.carries_per_clock,
                ("half", AXES[axis], bit, f"is{1 - n}"),
            )
            for n, side in enumerate(pair)
        ]
        for bit, pair in enumerate(sides)
    ]


def _running(m: Module, value: Net, counts: Net, quantity: str, *index: object) -> Net:
    """The largest value so far in this pass, among the beats that count."""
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
    return saturated(difference, Signed(width=integer + difference.frac, frac=difference.frac))[0]


def maxtree(config: Config, span: Span) -> Module:
    """The grid's columns and rows are reduced first, so that each bit's trees see only a few values.

    The outputs hold a pass's result while `done` is high: on the last beat, counted from their time.
    """
    top, schedule = config.axis_bits, Schedule(config)
    m = signals.pass_module("maxtree", "The enumerated layer's LLRs.", _NETS, config)
    lines = _lines(m, m.input("eta", span, schedule.grid, stream=True), config)
    halves = [_halves(lines[axis], axis, config) for axis in range(2)]
    overall = larger(*halves[0][0])
    needs_overall = any(len(pairs) < top for pairs in halves)
    if config.deep_pipeline and needs_overall:
        overall = overall.reg()
    time = max(*(latest(pair) for pairs in halves for pair in pairs), latest(overall), 1)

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
                pair = [net.delayed(time) for net in halves[axis][bit]]
                sides = [(pick(flipped, pair[1 - n], pair[n]), m.constant(1)) for n in range(2)]
            else:
                is_one = flipped if bit == 1 else ~flipped
                sides = [(overall.named("overall").delayed(time), counts) for counts in (is_one, ~is_one)]
            one, zero = (
                _running(m, value, counts, f"best{1 - n}", slot) if several else value
                for n, (value, counts) in enumerate(sides)
            )
            difference = _limited((one - zero).net(), config).reg().named("difference", slot)
            own = m.steady(gated(extrinsic, prior[axis, bit]), end + 1).named("own_prior", slot)
            llr = narrow(difference - own, config.formats.llr)[0]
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
