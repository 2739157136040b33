"""How far the priors move one threshold: the part of the boundary stage that takes one on every clock."""

from collections.abc import Iterable
from functools import cache

from duomap.config import Config
from duomap.fixed.constants import inverse_codes
from duomap.formats import Unsigned
from duomap_rtl.kit.logic import any_of, gated, larger, pick, select, smaller, tree
from duomap_rtl.kit.module import Module, latest
from duomap_rtl.kit.narrow import narrow, saturated
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.schedule import CARRIES_PER_CLOCK, Schedule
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
    inverse, turns = inverse_codes(config).tolist(), range(len(later) + 1)

    def on(chosen: Iterable[int]) -> Net:
        """Whether the turn is one of these."""
        among = set(chosen)
        differing = [flag for turn, flag in enumerate(later, start=1) if (turn in among) != (0 in among)]
        flag = any_of([m.constant(0), *differing])
        return ~flag if 0 in among else flag

    def over_distance(lead: Net, i: int, j: int) -> Sum:
        return lead.times(inverse[i + j], formats.inverse.frac + 2)

    def lead(i: int, j: int) -> Sum:
        total = Sum.of(prior_size)
        for place, weight in enumerate(weights):
            ours, theirs = gray_bit(i, place), gray_bit(j, place)
            if ours != theirs:
                total = total + weight if ours else total - weight
        return total

    def meeting(i: int, j: int) -> Net:
        by_priors = over_distance(lead(i, j).reg().named("lead", i, j), i, j)
        middle = curvature.times(j - i).reg().named("middle", j - i)
        return narrow(by_priors + middle, formats.boundary).value.reg().named("meeting", i, j)

    @cache
    def priors(level: int, step: int, start: Net) -> Net:
        levels = [max(level + step * t, 0) for t in turns]
        has = [on(t for t in turns if gray_bit(levels[t], place)) for place in range(later_bits)]
        return Sum.of(start, *map(gated, has, weights)).reg()

    @cache
    def shared_middle(apart: int, integer: int) -> Net:
        farther = select([(flag, curvature.times(2 * t).net()) for t, flag in enumerate(later, start=1)])
        exact = (curvature.times(apart).reg() + farther.reg()).net()
        short = saturated(exact, Unsigned(width=integer + exact.frac, frac=exact.frac)).value
        return short.reg().named("shared_middle", str(apart).replace("-", "minus"), integer)

    def shared_meeting(i: int, j: int) -> Net:
        exact = priors(i, -1, prior_size).named("near", i) - priors(j, 1, m.constant(0)).named("far", j)
        span = Span.union(lead(max(i - t, 0), j + t).span for t in turns)
        by_priors = over_distance(exact.within(span).reg().named("shared_lead", i, j), i, j)
        # From this size on, a middle saturates the meeting whatever the lead.
        enough = formats.boundary.max_value - by_priors.span.lo * 2.0**-by_priors.span.frac
        middle = shared_middle(j - i, max(int(enough + 1).bit_length(), 2 - curvature.frac))
        return narrow(by_priors + middle, formats.boundary).value.reg().named("shared_meeting", i, j)

    def outermost(group: range) -> Net:
        """For this turn's level of a group. No meeting is negative, so a zero changes no maximum."""
        j, meetings = group[0], []
        for i in range(group[-1] + len(group)):
            own = [t for t in range(len(group)) if 0 <= i - t <= j + t]
            value = meeting(i - own[0], j + own[0]) if len(own) == 1 else shared_meeting(i, j)
            meetings.append(value if len(own) == len(group) else gated(on(own), value))
        largest = tree(larger, meetings, CARRIES_PER_CLOCK, ("outermost", j))
        if 1 < len(group) < len(turns):  # on the other turns it must change no minimum
            return pick(on(range(len(group))), largest, m.constant(largest.span.hi, largest.frac))
        return largest

    move = outermost(range(1))
    for place in range(later_bits):
        octave = tree(
            smaller, list(map(outermost, schedule.level_groups(place))), CARRIES_PER_CLOCK, ("octave", place)
        )
        move = pick(present[place], smaller(move, octave), move).reg().named("least", place)
    if later:
        least = m.state("of_turns", move.span, latest(move))
        m.feed(least, pick(on([0]), move, smaller(move, least)))
        move = least.timed(latest(move) + 1)
    m.output("move", move, stream=True)
    return m.finish()
