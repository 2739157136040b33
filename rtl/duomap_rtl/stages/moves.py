"""How far the priors move one threshold: the part of the boundary stage that takes one on every clock."""

from functools import cache

from duomap.config import Config
from duomap.fixed.constants import inverse_codes
from duomap.schedule import Schedule
from duomap_rtl.kit.logic import gated, larger, pick, smaller, tree
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.stages.signals import gray_bit

_NETS = {
    "lead": "for levels i and j, how far the priors put i ahead",
    "middle": "curvature times j - i: where they meet with no priors",
    "meeting": "middle + lead / (4 (i + j + 1)): where they meet",
    "near": "the priors of level i, or on a second turn of i - 1",
    "far": "the priors of level j, or on a second turn of j + 1",
    "shared_middle": "middle for those two",
    "outermost": "for level j, the largest meeting over i",
    "octave": "the least of those among the levels that a later bit adds",
    "least": "the least so far, among the levels that the order has",
    "earlier": "the least of the turn before",
}


def moves(config: Config, later_bits: int) -> Module:
    """Level i is the i-th out from the threshold on the side that its prior favours, and j on the other.

    `weight` q is what bit q of the Gray code of i adds to level i's priors. A threshold with fewer levels on
    each side clears the upper bits of `present`, and uses the same pairs.

    A threshold with over `Schedule.one_turn_bits` later bits takes a `second` turn, for the outer levels
    with an odd j. Pair (i - 1, j + 1) then has the multiplier of (i, j), whose constant is the same.
    """
    formats = config.formats
    m = Module(
        f"boundary_move{later_bits}", "How far the priors move one threshold, times the curvature.", _NETS
    )
    prior = Span.union([Span.of(formats.prior), -Span.of(formats.prior)])
    prior_size = m.input("prior_size", Span(0, prior.hi, prior.frac), stream=True)
    weights = m.input("weight", prior, (later_bits,), stream=True)
    present = m.input("present", FLAG, (later_bits,), stream=True)
    curvature = m.input("curvature", formats.curvature, stream=True)
    inverse, schedule = inverse_codes(config).tolist(), Schedule(config)
    per_clock, second = schedule.carries_per_clock, m.input("second", FLAG, stream=True)

    def meeting(i: int, j: int) -> Net:
        lead = Sum.of(prior_size)
        for place, weight in enumerate(weights):
            ours, theirs = gray_bit(i, place), gray_bit(j, place)
            if ours != theirs:
                lead = lead + weight if ours else lead - weight
        return met(lead.reg().named("lead", i, j), curvature.times(j - i).reg().named("middle", j - i), i, j)

    def met(lead: Net, middle: Net, i: int, j: int) -> Net:
        exact = lead.times(inverse[i + j], formats.inverse.frac + 2) + middle
        return narrow(exact, formats.boundary).value.reg().named("meeting", i, j)

    @cache
    def priors(first: int, later: int, start: Net) -> Net:
        """Of one level on the first turn, and of its neighbour on the second."""
        has = {(0, 0): m.constant(0), (1, 0): ~second, (0, 1): second, (1, 1): m.constant(1)}
        flags = [has[gray_bit(first, place), gray_bit(later, place)] for place in range(later_bits)]
        return Sum.of(start, *map(gated, flags, weights)).net()

    @cache
    def shared_middle(apart: int) -> Net:
        farther = gated(second, curvature.times_two_to(1))
        return (curvature.times(apart) + farther).reg().named("shared_middle", apart)

    def shared_meeting(i: int, j: int) -> Net:
        lead = priors(i, i - 1, prior_size).named("near", i) - priors(j, j + 1, m.constant(0)).named("far", j)
        return met(lead.reg().named("lead", i, j), shared_middle(j - i), i, j)

    def shared_outermost(j: int) -> Net:
        # No meeting is negative, so a zero changes no maximum.
        alone = [gated(~second, meeting(0, j)), *(gated(second, meeting(i, j + 1)) for i in (j, j + 1))]
        shared = [shared_meeting(i, j) for i in range(1, j + 1)]
        return tree(larger, [*shared, *alone], per_clock, ("outermost", j))

    def outermost(j: int) -> Net:
        return tree(larger, [meeting(i, j) for i in range(j + 1)], per_clock, ("outermost", j))

    move = outermost(0)
    for place in range(later_bits):
        levels, is_shared = range(1 << place, 2 << place), place >= schedule.one_turn_bits
        rows = map(shared_outermost, levels[::2]) if is_shared else map(outermost, levels)
        octave = tree(smaller, list(rows), per_clock, ("octave", place))
        move = pick(present[place], smaller(move, octave), move).reg().named("least", place)
    if later_bits > schedule.one_turn_bits:
        move = pick(second, smaller(move, move.reg().timed(move.time).named("earlier")), move).reg()
    m.output("move", move, stream=True)
    return m.finish()
