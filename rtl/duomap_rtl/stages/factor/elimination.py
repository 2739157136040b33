"""From the noise's matrix to T, whose rows see uncorrelated noise, with no division."""

from collections.abc import Sequence
from dataclasses import dataclass

from duomap.config import Config
from duomap.fixed.constants import PIVOT_FLOOR, eliminator_frac
from duomap_rtl.kit.logic import at_least, gated, pick, scaled
from duomap_rtl.kit.module import Module, Nets, latest
from duomap_rtl.kit.narrow import narrow, rounded
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.octaves import doubled, headroom, peak
from duomap_rtl.kit.products import Pairs
from duomap_rtl.kit.sharing import Accumulators, Index, narrowed, negated, per_wire, shift_all, sum_all
from duomap_rtl.kit.span import CLEAR, Span
from duomap_rtl.schedule import Schedule

# A lower triangle by (row, column, part). It has no entry that is always zero.
Triangle = dict[tuple[int, int, int], Net]

NETS = {
    "positive": "a diagonal entry, or zero if it is negative",
    "normalising": "the power of four that brings the largest of those into [1/4, 1)",
    "normalised": "this turn's entry times that",
    "floored": "a pivot was below the floor",
    "pivot": "the pivot, raised to the floor",
    "pivot_power": "the power of four that brings it into [1/4, 1)",
    "mantissa": "the pivot times that",
    "boost": "the power of two that keeps T's diagonal in [1/4, 1]",
    "below": "an entry under the pivot, times 2 to the pivot's power",
    "boosted": "an entry of what is left of the noise's matrix, times 2 to the boost",
    "rounded": "that on the grid of `schur`",
    "schur": "that in the range of `schur`",
    "take_places": "the pivot's power plus the boost",
    "keep": "how much of itself a later row of T keeps",
    "take": "how much of the pivot's row it loses",
    "eliminator": "an entry of T",
}


@dataclass(frozen=True)
class Row:
    """A row of T by (column, part). Its noise power is diagonal * mantissa * 4**-power."""

    entries: dict[tuple[int, int], Net]
    diagonal: Net
    mantissa: Net
    power: Net


def places(first: int, size: int) -> list[tuple[int, int, int]]:
    """Those of a triangle from row and column `first` on, column by column."""
    found = []
    for column in range(first, size):
        found.append((column, column, 0))  # the diagonal is real
        found += [(row, column, part) for row in range(column + 1, size) for part in (0, 1)]
    return found


def _positive(entry: Net, *index: object) -> Net:
    size = entry.within(Span(0, entry.span.hi, entry.frac), {entry.negative: CLEAR})
    return gated(~entry.negative, size).named("positive", *index)


def normalised(m: Module, noise: Nets, config: Config) -> tuple[Triangle, Net]:
    """The noise's matrix times the power of four that it has room for, and that power."""
    positive = [_positive(m.hold(noise[k, k, 0], 1), "noise", k) for k in range(config.noise_size)]
    power = headroom(peak(positive, ("noise",)), ("noise",)).reg().named("normalising")
    order = places(0, config.noise_size)
    results = shift_all(m, [noise[at] for at in order], doubled(power), config.formats.schur, ("normalised",))
    return {at: entry.value for at, entry in zip(order, results, strict=True)}, power


def eliminated(m: Module, c: Triangle, config: Config) -> tuple[list[Row], list[Net]]:
    """T's rows, and the flags."""
    size, formats, frac = config.noise_size, config.formats, eliminator_frac(config)
    t = {(k, k, 0): m.constant(1).at(frac) for k in range(size)}
    rows, flags = [], []
    # The second top has the time to take all steps through a few multipliers.
    pool = (
        Accumulators(m, max(formats.schur.width, formats.eliminator.width), 3)
        if config.noise_input == "factored" and Schedule(config).shares_across_steps
        else None
    )
    for k in range(size):
        step = f"step{k}"
        mantissa, power, floored = _pivot(m, c[k, k, 0], step)
        diagonal = t[k, k, 0]
        if not diagonal.is_constant:
            diagonal = diagonal.within(Span(1 << (frac - 2), 1 << frac, frac))
        entries = {(column, part): net for (row, column, part), net in t.items() if row == k}
        rows.append(Row(entries | {(k, 0): diagonal}, diagonal, mantissa, power))
        flags.append(floored)
        if k + 1 == size:
            break
        mantissa = m.carry(mantissa, max(latest(mantissa) + 1, latest(diagonal)))
        small = [~at_least(net, m.constant(1, 1)) for net in (mantissa, diagonal)]
        boost = Sum.of(*small).named("boost", step)
        under = [(row, part) for row in range(k + 1, size) for part in (0, 1)]
        shifted = shift_all(
            m, [c[row, k, part] for row, part in under], power, formats.schur, ("below", step)
        )
        below = {at: entry.value for at, entry in zip(under, shifted, strict=True)}
        c = _what_is_left(m, c, below, mantissa, boost, k, config, pool)

        keep, _ = narrowed(scaled(mantissa.reg(), boost), formats.eliminator, ("keep", step))
        distance = (m.carry(power, latest(boost)) + boost).reg().named("take_places", step)
        shifted = shift_all(m, list(below.values()), distance, formats.eliminator, ("take", step))
        take = {at: entry.value for at, entry in zip(under, shifted, strict=True)}
        t, saturated = _later_rows(m, t, take, keep, k, config, pool)
        flags += [*(entry.flag for entry in shifted), *saturated]
    if pool:
        pool.finish()
    return rows, flags


def _pivot(m: Module, entry: Net, step: str) -> tuple[Net, Net, Net]:
    """The mantissa, its power of four, and whether the entry was below the floor."""
    frac, floor = entry.frac, m.constant(PIVOT_FLOOR, entry.frac)
    floored = (~at_least(entry, floor)).named("floored", step)
    span = Span(PIVOT_FLOOR, entry.span.hi, frac)
    pivot = pick(floored, floor, entry.within(span, {floored: CLEAR})).within(span).reg().named("pivot", step)
    # The search ignores the bits up to the floor's, so it need not wait for the comparison.
    size = _positive(entry, "pivot", step).within(span, {floored: CLEAR})
    power = headroom(size, ("pivot", step)).reg().named("pivot_power", step)
    mantissa = scaled(pivot, doubled(power)).within(Span(1 << (frac - 2), (1 << frac) - 1, frac))
    return mantissa.named("mantissa", step), power, floored


def _what_is_left(
    m: Module,
    c: Triangle,
    below: dict[tuple[int, int], Net],
    mantissa: Net,
    boost: Net,
    k: int,
    config: Config,
    pool: Accumulators | None,
) -> Triangle:
    """(mantissa * c - below * below^H) * 2**boost, past row and column k."""
    form = config.formats.schur
    minus = (pool.negated if pool else negated)(below, ("below", f"step{k}"))
    order = places(k + 1, config.noise_size)
    sums: list[Pairs] = [
        [
            (mantissa, c[row, column, part]),
            (minus[row, part], below[column, 0]),
            (below[row, 0] if part else minus[row, 1], below[column, 1]),
        ]
        for row, column, part in order
    ]

    def finish(total: Net | Sum, index: Index) -> Sequence[Net]:
        exact = total if isinstance(total, Net) else total.reg().named("total", *index)
        boosted = scaled(exact, m.hold(boost, latest(exact))).reg().named("boosted", *index[1:])
        if pool:  # with fewer clocks, the second top has fewer words inside, and a shorter queue
            return narrowed(boosted, form, index)
        return narrowed(rounded(boosted, form).reg().named("rounded", *index[1:]), form, index)

    results = sum_all(m, sums, finish, ("schur", f"step{k}"), pool=pool)
    return {at: value for at, (value, _) in zip(order, results, strict=True)}


def _later_rows(
    m: Module,
    t: Triangle,
    take: dict[tuple[int, int], Net],
    keep: Net,
    k: int,
    config: Config,
    pool: Accumulators | None,
) -> tuple[Triangle, list[Net]]:
    """keep * t - take * (row k of t), past row k, and the flags. All these rows have the same diagonal."""
    form, step, later = config.formats.eliminator, f"step{k}", range(k + 1, config.noise_size)
    minus = (pool.negated if pool else negated)(take, ("take", step))
    if k == 0:  # T is the identity
        first = per_wire(minus, lambda net, own: narrow(net, form).value.named("eliminator", *own), (step,))
        flags = per_wire(
            minus, lambda net, own: narrow(net, form).flag.named("saturated", *own), ("eliminator", step)
        )
        entries = {(row, 0, part): net.reg() for (row, part), net in first.items()}
        return entries | {(row, row, 0): keep for row in later}, list(flags.values())
    sums: dict[tuple[int, int, int], Pairs] = {}
    for column in range(k + 1):
        for row, part in take:
            pairs = [(minus[row, part], t[k, column, 0])]
            if column < k:
                turned = minus[row, 0] if part else take[row, 1]
                pairs += [(turned, t[k, column, 1]), (keep, t[row, column, part])]
            sums[row, column, part] = pairs
    diagonal: dict[tuple[int, int, int], Pairs] = {(k + 1, k + 1, 0): [(keep, t[k, k, 0])]}
    sums = diagonal | sums  # the root must not wait for it
    found = sum_all(
        m, list(sums.values()), lambda total, own: narrowed(total, form, own), ("eliminator", step), pool=pool
    )
    entries = {at: value for at, (value, _) in zip(sums, found, strict=True)}
    return entries | {(row, row, 0): entries[k + 1, k + 1, 0] for row in later}, [flag for _, flag in found]
