"""How far the priors move one threshold: the part of the boundary stage that takes one on every clock."""

from collections.abc import Iterable
from functools import cache

from duomap.config import Config
from duomap.fixed.constants import inverse_codes
from duomap.schedule import Schedule
from duomap_rtl.kit.logic import any_of, gated, larger, pick, select, smaller, tree
from duomap_rtl.kit.module import Module, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.stages.signals import gray_bit

_NETS = {
    "lead": "for levels i and j, how far the priors put i ahead",
    "middle": "curvature times j - i: where they meet with no priors",
    "meeting": "middle + lead / (4 (i + j + 1)): where they meet",
    "near": "on turn t, the priors of level i - t",
    "far": "on turn t, the priors of level j + t",
    "shared_lead": "lead for those two",
    "shared_middle": "middle for those two",
    "shared_meeting": "meeting for those two",
    "outermost": "for level j, the largest meeting over i",
    "octave": "the least of those among the levels that a later bit adds",
    "least": "the least so far, among the levels that the order has",
    "of_turns": "the least over this threshold's turns so far",
}


def moves(config: Config, later_bits: int) -> Module:
    """Level i is the i-th out from the threshold on the side that its prior favours, and j on the other.

    `weight` q is what bit q of the Gray code of i adds to level i's priors. A threshold with fewer levels on
    each side clears the upper bits of `present`, and uses the same pairs.

    A threshold may take several turns. On turn t, pair (i - t, j + t) then has the multiplier of (i, j),
    whose constant is the same.
    """
    formats, schedule = config.formats, Schedule(config)
    m = Module(
        f"boundary_move{later_bits}", "How far the priors move one threshold, times the curvature.", _NETS
    )
    prior = Span.union([Span.of(formats.prior), -Span.of(formats.prior)])
    prior_size = m.input("prior_size", Span(0, prior.hi, prior.frac), stream=True)
    weights = m.input("weight", prior, (later_bits,), stream=True)
    present = m.input("present", FLAG, (later_bits,), stream=True)
    curvature = m.input("curvature", formats.curvature, stream=True)
    later = list(m.input("later_turn", FLAG, (schedule.threshold_turns(later_bits) - 1,), stream=True))
    inverse, per_clock, turns = (
        inverse_codes(config).tolist(),
        schedule.carries_per_clock,
        range(len(later) + 1),
    )

    def on(chosen: Iterable[int]) -> Net:
        """Whether the turn is one of these."""
        among = set(chosen)
        differing = [flag for turn, flag in enumerate(later, start=1) if (turn in among) != (0 in among)]
        flag = any_of([m.constant(0), *differing])
        return ~flag if 0 in among else flag

    def met(lead: Net, middle: Net, i: int, j: int) -> Net:
        return narrow(
            lead.times(inverse[i + j], formats.inverse.frac + 2) + middle, formats.boundary
        ).value.reg()

    def meeting(i: int, j: int) -> Net:
        lead = Sum.of(prior_size)
        for place, weight in enumerate(weights):
            ours, theirs = gray_bit(i, place), gray_bit(j, place)
            if ours != theirs:
                lead = lead + weight if ours else lead - weight
        parts = lead.reg().named("lead", i, j), curvature.times(j - i).reg().named("middle", j - i)
        return met(*parts, i, j).named("meeting", i, j)

    @cache
    def priors(level: int, step: int, start: Net) -> Net:
        has = [
            on(t for t in turns if gray_bit(max(level + step * t, 0), place)) for place in range(later_bits)
        ]
        return Sum.of(start, *map(gated, has, weights)).reg()

    @cache
    def shared_middle(apart: int) -> Net:
        farther = select(
            [(flag, curvature.times(2 * t).net()) for t, flag in enumerate(later, start=1)]
        ).reg()
        return (
            (curvature.reg().times(apart) + farther)
            .reg()
            .named("shared_middle", str(apart).replace("-", "minus"))
        )

    def shared_meeting(i: int, j: int) -> Net:
        lead = priors(i, -1, prior_size).named("near", i) - priors(j, 1, m.constant(0)).named("far", j)
        return met(lead.reg().named("shared_lead", i, j), shared_middle(j - i), i, j).named(
            "shared_meeting", i, j
        )

    def outermost(group: range) -> Net:
        """For this turn's level of a group. No meeting is negative, so a zero changes no maximum."""
        j, meetings = group[0], []
        for i in range(group[-1] + len(group)):
            own = [t for t in range(len(group)) if 0 <= i - t <= j + t]
            value = meeting(i - own[0], j + own[0]) if len(own) == 1 else shared_meeting(i, j)
            meetings.append(value if len(own) == len(group) else gated(on(own), value))
        largest = tree(larger, meetings, per_clock, ("outermost", j))
        if 1 < len(group) < len(turns):  # on the other turns it must change no minimum
            return pick(on(range(len(group))), largest, m.constant(largest.span.hi, largest.frac))
        return largest

    move = outermost(range(1))
    for place in range(later_bits):
        octave = tree(
            smaller, list(map(outermost, schedule.level_groups(place))), per_clock, ("octave", place)
        )
        move = pick(present[place], smaller(move, octave), move).reg().named("least", place)
    if later:
        least = m.state("of_turns", move.span, latest(move))
        m.feed(least, pick(on([0]), move, smaller(move, least)))
        move = least.timed(latest(move) + 1)
    m.output("move", move, stream=True)
    return m.finish()
