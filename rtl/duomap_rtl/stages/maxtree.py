"""Each bit's best metric for 1 and for 0, and their difference."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

from duomap.config import Config
from duomap.fixed.constants import linear_bits
from duomap.formats import Signed
from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import any_of, at_least, gated, larger, pick, select, smaller, tree
from duomap_rtl.kit.module import AXES, Module, Nets, each, latest
from duomap_rtl.kit.narrow import narrow, saturated
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.span import FLAG, SET, Span
from duomap_rtl.schedule import CARRIES_PER_CLOCK, Schedule
from duomap_rtl.stages import signals
from duomap_rtl.stages.grid import WALK_NETS, Walk

_NETS = WALK_NETS | {
    "half": "for an axis, a bit and a side, the best metric of this clock",
    "line": "the best metric of a grid column or row",
    "ahead": "of two such, the first is at least the second",
    "is_one": "a bit is 1 on a grid column or row",
    "seen": "the pass has had a candidate with this value of the bit",
    "extrinsic_llr": "the difference less the prior, or the linear LLR of a bit outside the window",
    "minus_cap": "the cap, negated",
    "overall": "the best of all",
    "flipped": "on this clock the sides of a bit are swapped",
    "best1": "the best so far in the pass with this bit 1",
    "best0": "the same with it 0",
    "difference": "best1 - best0, limited to what can matter",
    "own_prior": "the bit's prior, if the output needs it taken off or put back",
    "llr": "the LLR with or without its prior, narrowed",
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


# For an axis and a bit: this clock's best metrics, and whether it has a candidate on each side.
_SidesOf = Callable[[int, int], tuple[_Halves, _Halves]]


def largest(count: int, span: Span) -> Module:
    m = Module(f"maxtree_of{count}", f"The largest of {count} metrics.", {"best": "the larger of two"})
    eta = list(m.input("eta", span, (count,), stream=True))
    m.output("best", tree(larger, eta, CARRIES_PER_CLOCK, ("best",)), span, stream=True)
    return m.finish()


def _lines(m: Module, eta: Nets) -> list[list[list[Net]]]:
    """For each axis and each of its grid columns or rows, the best metric of each group in it."""
    sizes = {min(_GROUP, length) for length in eta.shape}
    reducers = {size: largest(size, eta[0, 0].span) for size in sizes if size > 1}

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
        return tree(larger, list(chain(*side)), CARRIES_PER_CLOCK, ("half", AXES[axis], bit, name))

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


def _ever(m: Module, flag: Net, quantity: str, *index: object) -> Net:
    """Whether the flag has been high so far in this pass."""
    if flag.is_constant:
        return flag
    time = latest(flag)
    so_far = m.state(quantity, FLAG, time, index)
    m.feed(so_far, flag | (so_far & ~m.pulse(time)))
    return so_far.timed(time + 1)


def _running(m: Module, value: Net, counts: Net, slot: int, side: int) -> tuple[Net, Net]:
    """The largest value so far among the clocks of this pass that count, and whether there was one."""
    time = latest(value)
    seen = _ever(m, counts.delayed(time), "seen", slot, side)
    best = m.state(f"best{side}", value.span, time, (slot,))
    m.feed(best, pick(m.pulse(time) | (counts & (~seen.timed(time) | at_least(value, best))), value, best))
    return best.timed(time + 1), seen


def _limited(difference: Net, config: Config) -> Net:
    """Past twice the range of an LLR or a prior, a difference saturates the LLR whatever the prior is."""
    integer = (
        max(config.formats.llr.integer, config.formats.prior.integer) + 2
        if config.priors
        else config.formats.llr.integer + 1
    )
    if not 2 <= integer + difference.frac < len(difference.bits):
        return difference
    return saturated(difference, Signed(width=integer + difference.frac, frac=difference.frac)).value


def _capped(value: Net, cap: Net, config: Config) -> Net:
    return larger(smaller(value, cap), (-cap).named("minus_cap")) if config.caps else value


def _mirrored(m: Module, lines: list[list[list[Net]]], config: Config) -> tuple[Net, Walk, _SidesOf]:
    """The held order, the walk, and each bit's sides, in a grid that is symmetric about zero."""
    halves = [_halves(lines[axis], axis, config) for axis in range(2)]
    overall = larger(halves[0][0].one, halves[0][0].zero)
    time = max(*(latest([half.one, half.zero]) for half in chain(*halves)), latest(overall), 1)
    order = m.hold(m.input("order", signals.order_span(config), time=time - 1), time)
    walk, always = Walk(m, order, time, config), m.constant(1)

    def sides(axis: int, bit: int) -> tuple[_Halves, _Halves]:
        later = walk.later_bits(axis)
        # A label's bit is 1 where the level's equals the one above it. A magnitude has a 1 above it.
        above = m.constant(0) if bit == 1 else later.get(bit - 1, m.constant(0))
        flipped = (later.get(bit, m.constant(0)) ^ above).named("flipped", 2 * bit + axis)
        if bit < len(halves[axis]):
            first, second = halves[axis][bit].one.delayed(time), halves[axis][bit].zero.delayed(time)
            return _Halves(pick(flipped, second, first), pick(flipped, first, second)), _Halves(
                always, always
            )
        # All of this clock's candidates agree in the bit.
        is_one = flipped if bit == 1 else ~flipped
        is_zero, best = ~is_one, overall.named("overall").delayed(time)
        return _Halves(best, best), _Halves(is_one, is_zero)

    return order.timed(time), walk, sides


def _windowed(m: Module, lines: list[list[list[Net]]], config: Config) -> tuple[Net, Walk, _SidesOf]:
    """The same where the labels depend on the window's place.

    Each two lines of an axis are compared once. Those comparisons then tell the best of any set of them.
    """
    best = [
        [
            tree(larger, groups, CARRIES_PER_CLOCK, ("line", AXES[axis], place))
            for place, groups in enumerate(lines[axis])
        ]
        for axis in range(2)
    ]
    ranked = max(*map(latest, best), 1)
    time = ranked + 1
    order = m.hold(m.input("order", signals.order_span(config), time=ranked - 1), ranked)
    origin = [
        m.hold(net, ranked) for net in m.input("origin", signals.origin_span(config), (AXES,), ranked - 1)
    ]
    walk = Walk(m, signals.searched_order(order, config), ranked, config)
    labels = [
        each(lambda flag: flag.timed(ranked).reg(), walk.ones(axis, origin[axis], order)) for axis in range(2)
    ]

    def side(axis: int, members: Sequence[Net]) -> Net:
        values, options = [net.delayed(ranked) for net in best[axis]], []
        for place, member in enumerate(members):
            wins = member
            for other, rival in enumerate(members):
                low, high = sorted((place, other))
                if low < high:
                    ahead = at_least(values[low], values[high]).reg().named("ahead", AXES[axis], low, high)
                    wins = wins & ~(rival & (~ahead if low == place else ahead))
            options.append((wins.role("wins"), values[place].reg()))
        return (
            select(options).within(values[0].span, {any_of(members): SET})
            if len(options) > 1
            else options[0][1]
        )

    def sides(axis: int, bit: int) -> tuple[_Halves, _Halves]:
        ones = [
            flag.named("is_one", 2 * bit + axis, place) for place, flag in enumerate(labels[axis][:, bit])
        ]
        zeros = [~flag for flag in ones]
        return _Halves(side(axis, ones), side(axis, zeros)), _Halves(any_of(ones), any_of(zeros))

    return order.delayed(time), walk, sides


def maxtree(config: Config, span: Span) -> Module:
    """The grid's columns and rows are reduced first, so that each bit's trees see only a few values.

    The outputs hold a pass's result while `done` is high: with the last candidates, counted from their time.
    """
    top, schedule = config.axis_bits, Schedule(config)
    m = signals.pass_module("maxtree", "The enumerated layer's LLRs.", _NETS, config)
    lines = _lines(m, m.input("eta", span, schedule.grid, stream=True))
    order, walk, sides = (_windowed if config.is_windowed else _mirrored)(m, lines, config)
    time, several = max(latest(order), latest(sides(0, 0)[0].one)), schedule.beats(top) > 1
    end = time + 1 if several else time
    prior = signals.prior_input(m, config, end)
    extrinsic, llrs = m.input("extrinsic", FLAG, time=end), []
    outside = 2 * linear_bits(config) if config.is_windowed else 0
    linear = each(lambda net: m.hold(net, end + 1), m.input("linear", config.formats.linear, (outside,), end))
    cap, lag = (
        m.hold(m.input("cap", config.formats.linear, time=end), end + 1),
        int(config.caps and config.priors),
    )
    if config.is_windowed:
        prior, extrinsic = (each(lambda net: m.hold(net, end + 1), nets) for nets in (prior, extrinsic))
    for bit in range(top):
        for axis in range(2):
            slot, (best, counts) = 2 * bit + axis, sides(axis, bit)
            one, zero, has_one, has_zero = best.one, best.zero, counts.one, counts.zero
            if several:
                one, has_one = _running(m, one, has_one, slot, 1)
                zero, has_zero = _running(m, zero, has_zero, slot, 0)
            difference = _limited((one - zero).net(), config).reg().named("difference", slot)
            if config.is_windowed:
                own = _capped((difference - prior[axis, bit]).net(), cap, config)
                own = pick((has_one & has_zero).reg(), own, linear[slot]) if slot < outside else own
                own = (own.reg() if lag else own).named("extrinsic_llr", slot)
                exact = own + gated(~extrinsic, prior[axis, bit]).delayed(own.time).named("own_prior", slot)
            else:
                exact = difference - m.hold(gated(extrinsic, prior[axis, bit]), end + 1).named(
                    "own_prior", slot
                )
            llr = narrow(exact, config.formats.llr).value
            llrs.append(gated(signals.has_bit(order.delayed(end + 1 + lag), bit), llr).reg())
    m.output("llr", llrs, config.formats.llr, stream=True)

    overflow, done = m.input("overflow_in", FLAG, time=1, stream=True).delayed(time), m.pulse(time)
    if several:
        overflow = _ever(m, overflow, "overflowed")
        running, is_last = m.state("running", FLAG, time), walk.is_last.delayed(time)
        m.feed(running, (done | running) & ~is_last, cells.RESET_REGISTER)
        done = ((done | running) & is_last).named("finishing")
    m.output("overflow", overflow.delayed(end + 2 + lag), FLAG, stream=True)
    m.output("done", m.pulse(end + 2 + lag, done), FLAG, stream=True)
    return m.finish()
