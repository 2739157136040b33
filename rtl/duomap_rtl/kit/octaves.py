"""Finding the size of values, in order to normalise them."""

from collections.abc import Sequence

from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import equals, join, pick, tree
from duomap_rtl.kit.net import Net, Sum, aligned
from duomap_rtl.kit.sharing import Index
from duomap_rtl.kit.span import CLEAR, SET, Span

NETS = {
    "magnitude": "a value, inverted if it is negative",
    "peak": "the OR of some magnitudes, whose leading one is that of the largest",
    "above": "in the search for a leading one, it lies at least so many places up",
    "part": "the bits that are left to search after that",
}


def magnitude(value: Net) -> Net:
    """The code, or its ones' complement if it is negative."""
    if not value.span.signed:
        return value
    span = Span(0, max(value.span.hi, ~value.span.lo), value.frac)
    negative = value.negative
    return pick(negative, (~value).within(span, {negative: SET}), value.within(span, {negative: CLEAR}))


def peak(magnitudes: Sequence[Net], index: Index) -> Net:
    """A value with the leading one of the largest."""

    def either(a: Net, b: Net) -> Net:
        a, b = aligned([a, b])
        span = Span.union([a.span, b.span])
        bits = a.cell(cells.BIT_OR, span.width, *(net.at(span.frac).extended(span.width) for net in (a, b)))
        return a.like(bits, Span(0, (1 << span.width) - 1, span.frac))

    return tree(either, magnitudes).named("peak", *index)


def octave(value: Net, index: Index) -> Sum:
    """The least n with value < 2**n, and at least that of one step, for a value that is not negative."""
    least = value.span.lo.bit_length()
    first = value.constant(least - value.frac, note="the least octave")
    if least == value.span.hi.bit_length():
        return Sum.of(first)
    word, flags = join([value.constant(1), value.field(least, len(value.bits) - least)]), list[Net]()
    most = len(word.bits) - 1
    for power in reversed(range(most.bit_length())):
        places = 1 << power
        upper = word.field(places, len(word.bits) - places)
        flags.insert(0, (~equals(upper, 0)).named("above", *index, places))
        lower = word.field(0, places).within(Span.unsigned(places))
        word = pick(flags[0], upper, lower).named("part", *index, places)
    return join(flags).within(Span(0, most)) + first


def headroom(value: Net, index: Index) -> Net:
    """The n that brings value * 4**n into [1/4, 1)."""
    return (-octave(value, index)).net().times_two_to(-1).floor(0)


def doubled(power: Net) -> Net:
    return power.times_two_to(1).at(0)
