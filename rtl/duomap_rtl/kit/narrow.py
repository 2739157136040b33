"""Rounding and saturation, the only way that a value loses bits."""

from typing import NamedTuple

from duomap.formats import Format
from duomap_rtl.kit.logic import at_least, equals, pick
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.span import CLEAR, Span


class Narrowed(NamedTuple):
    """A value in its format, and whether it saturated."""

    value: Net
    flag: Net


def narrow(value: Net | Sum, form: Format, idle: Net | None = None) -> Narrowed:
    """Rounds, then saturates. A rail that the value cannot reach costs nothing.

    While `idle` is set the result stays at its lowest code, without the flag. The rail's gates do that.
    """
    return saturated(rounded(value, form), form, idle)


def rounded(value: Net | Sum, form: Format) -> Net:
    """The value on the format's grid, still with its full range."""
    frac = value.span.frac
    drop = frac - form.frac
    if drop <= 0 or form.rounding == "floor":
        return value.net().floor(form.frac)
    if form.rounding == "half_up":
        return (value + _half_step(value, form)).net().floor(form.frac)
    exact = value.net()
    if form.rounding == "toward_zero":
        up = exact.negative & ~equals(exact.field(0, drop), 0)
    else:
        past_half = ~equals(exact.field(0, drop - 1), 0)
        up = exact.field(drop - 1) & (past_half | exact.field(drop))
    return (exact.floor(form.frac) + up.times_two_to(-form.frac)).net()


def _half_step(value: Net | Sum, form: Format) -> Net:
    return Sum.of(value).terms[0].net.constant(1, form.frac + 1, "half a step, to round")


def saturated(value: Net, form: Format, idle: Net | None = None) -> Narrowed:
    """A value on the format's grid, limited to its range, and whether it was outside."""
    span = value.span

    def code(number: int) -> Net:
        return value.constant(number, form.frac)

    # Past a rail, the bits above the format are not all copies of the sign. That takes no carry chain to see.
    above = value.floor(form.frac - form.max_code.bit_length())
    high = ~above.negative & ~equals(above, 0) if span.hi > form.max_code else value.constant(0)
    if span.lo >= form.min_code:
        low = value.constant(0)
    elif not form.signed:
        low = above.negative
    elif form.saturation == "full":
        low = above.negative & ~equals(above, -1)
    else:
        low = ~at_least(value, code(form.min_code))
    lo, hi = (min(max(end, form.min_code), form.max_code) for end in (span.lo, span.hi))
    limits = Span(lo, hi, form.frac)
    high, low = high.role("too_high"), low.role("too_low")
    lowest, flag = low, high | low
    if idle is not None:
        lowest, flag = low | idle, flag & ~idle
    result = pick(lowest, code(lo), pick(high, code(hi), value.within(limits, {high: CLEAR, low: CLEAR})))
    return Narrowed(result.within(limits).role("narrowed"), flag.role("saturated"))


def rounding_ahead(term: Net, form: Format, frac: int) -> tuple[Net | Sum, Format]:
    """Readies a term of many sums with `frac` fraction bits, and gives the format to narrow those to.

    Half-up rounding then costs one adder, and not one in each sum.
    """
    if form.rounding != "half_up" or frac <= form.frac:
        return term, form
    return term + _half_step(term, form), form.model_copy(update={"rounding": "floor"})
