"""How far the priors move one threshold: the part of the boundary stage that takes one on every clock."""

from duomap.config import Config
from duomap.fixed.constants import inverse_codes
from duomap.schedule import Schedule
from duomap_rtl.kit.logic import larger, pick, smaller, tree
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.stages.signals import gray_bit

_NETS = {
    "lead": "for levels i and j, how far the priors put i ahead",
    "middle": "curvature times j - i: where they meet with no priors",
    "meeting": "middle + lead / (4 (i + j + 1)): where they meet",
    "outermost": "for level j, the largest meeting over i",
    "octave": "the least of those among the levels that a later bit adds",
    "least": "the least so far, among the levels that the order has",
}


def moves(config: Config, later_bits: int) -> Module:
    """Level i is the i-th out from the threshold on the side that its prior favours, and j on the other.

    `weight` q is what bit q of the Gray code of i adds to level i's priors. A threshold with fewer levels on
    each side clears the upper bits of `present`, and uses the same pairs.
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
    inverse, per_clock = inverse_codes(config).tolist(), Schedule(config).carries_per_clock

    def meeting(i: int, j: int) -> Net:
        lead = Sum.of(prior_size)
        for place, weight in enumerate(weights):
            ours, theirs = gray_bit(i, place), gray_bit(j, place)
            if ours != theirs:
                lead = lead + weight if ours else lead - weight
        by_priors = lead.reg().named("lead", i, j).times(inverse[i + j], formats.inverse.frac + 2)
        middle = curvature.times(j - i).reg().named("middle", j - i)
        return narrow(by_priors + middle, formats.boundary).value.reg().named("meeting", i, j)

    def outermost(j: int) -> Net:
        return tree(larger, [meeting(i, j) for i in range(j + 1)], per_clock, ("outermost", j))

    move = outermost(0)
    for place in range(later_bits):
        octave = tree(
            smaller, [outermost(j) for j in range(1 << place, 2 << place)], per_clock, ("octave", place)
        )
        move = pick(present[place], smaller(move, octave), move).reg().named("least", place)
    m.output("move", move, stream=True)
    return m.finish()
