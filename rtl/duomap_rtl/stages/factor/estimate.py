"""The highest exponent that W may have, from a rough whitening of y, h1 and h2."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from duomap.config import Config
from duomap.constellation import Y_OVER_COLUMN
from duomap.fixed.constants import inverse_limit, least_energy
from duomap_rtl.kit.logic import larger, scaled
from duomap_rtl.kit.module import PARTS, Module, Nets, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.octaves import headroom, magnitude, octave, peak
from duomap_rtl.kit.products import Pairs, dot
from duomap_rtl.kit.sharing import Index, narrowed, negated, per_wire, shift_all, sum_all
from duomap_rtl.kit.span import Span
from duomap_rtl.stages.factor.elimination import Triangle
from duomap_rtl.stages.whiten import row_times_vector

# y comes last, because the columns' energies have further to go.
_VECTORS = ("h1", "h2", "y")
# Clocks from the start of the coarse samples until the first two are there.
_LEAD = 3
# Up to this interval, the registers in which y, h and W wait cost more than a few idle multipliers.
_QUICK = 4

NETS = {
    "gain": "the power of two that brings the largest of y and h to full scale",
    "minus_w": "an imaginary part of W, negated",
    "coarse": "the leading bits of this turn's y or h times the gain",
    "estimate": "an element of W y or W h, from those and W's leading bits",
    "energy": "the sum of a vector's squared estimates",
    "column_energy": "the larger column's, and at least what rounding may hide",
    "load": "an energy over its limit, which for y is twelve times a column's",
    "allowed": "the highest exponent that keeps the load within the limit",
}


def allowed_exponent(m: Module, y: Nets, h: Nets, w: Triangle, config: Config) -> Net:
    """y and h are the module's inputs. With a variance, `w` has one entry for the whole diagonal."""
    formats, antennas = config.formats, range(config.antennas)
    samples = {
        (name, antenna, part): vector[antenna, part]
        for (name, vector), antenna, part in product(zip(_VECTORS, (*h, y), strict=True), antennas, (0, 1))
    }
    is_quick, frac = config.word_has_w and m.interval <= _QUICK, max(formats.y.frac, formats.h.frac)
    sizes = [
        magnitude((net if is_quick else m.hold(net, 1)).at(frac)).named(
            "magnitude", name, antenna, PARTS[part]
        )
        for (name, antenna, part), net in samples.items()
    ]
    largest = peak(sizes, ("samples",))
    gain = (-octave(m.hold(largest, 1) if is_quick else largest.reg(), ("samples",))).net()
    gain = (m.hold(gain, latest(gain) + 1) if is_quick else gain.reg()).named("gain")
    if is_quick:
        energies = _by_vector(m, samples, gain, w, config)
    else:
        start = max(latest(gain), latest(list(w.values())) - len(w) + 1 - _LEAD)
        shifted = shift_all(m, list(samples.values()), m.carry(gain, start), formats.coarse, ("coarse",))
        coarse = {at: sample.value for at, sample in zip(samples, shifted, strict=True)}
        energies = _energies(m, _estimates(m, coarse, w, config))
    least = m.constant(least_energy(config), 2 * formats.estimate.frac)
    time = latest([energies["h1"], energies["h2"]])
    first = larger(energies["h1"], least).named("column_energy", "h1")
    column = larger(m.carry(first, time), energies["h2"]).named("column_energy")
    time, (code, frac) = max(time + 1, latest(energies["y"])), inverse_limit(config)
    loads = [
        m.carry(column, time).times(Y_OVER_COLUMN * code, frac).named("load", "h"),
        m.carry(energies["y"], time).times(code, frac).named("load", "y"),
    ]
    excess = peak(loads, ("load",))
    excess = excess.within(Span(loads[0].span.lo, excess.span.hi, excess.frac)).reg()
    room = headroom(excess, ("load",)).reg()
    return (room + m.carry(gain, latest(room))).named("allowed")


def _by_vector(
    m: Module, samples: dict[tuple[str, int, int], Net], gain: Net, w: Triangle, config: Config
) -> dict[str, Net]:
    """The energies, a whole vector on each clock. Nothing waits between the steps."""
    formats, time, found = config.formats, latest(gain) - 1, []

    def held(net: Net) -> Net:
        """For the turns from `time` on, if it can be in the register that it is in anyway."""
        return m.hold(net, 1).timed(time) if m.interval >= time + len(_VECTORS) - 1 else m.hold(net, time)

    tasks = [
        {
            f"operand {k} {PARTS[part]}": held(net)
            for (vector, k, part), net in samples.items()
            if vector == name
        }
        for name in _VECTORS
    ]
    for turns in m.take_turns(tasks):
        coarse = np.array(
            [
                narrow(scaled(net, gain), formats.coarse).value.reg().named("coarse", *turns.index, place)
                for place, net in enumerate(turns.array("operand"))
            ]
        ).reshape(-1, len(PARTS))
        matrix = np.full((config.antennas, config.antennas, len(PARTS)), m.constant(0))
        for at, net in w.items():
            matrix[at] = m.hold(
                narrow(m.carry(net, latest(coarse) - 1), formats.coarse).value, latest(coarse)
            )
        squares = []
        for row, part in product(range(config.antennas), range(2)):
            total = dot(row_times_vector(matrix, coarse, row, part), most_terms=8)
            estimate = (
                narrow(total, formats.estimate).value.reg().named("estimate", *turns.index, row, PARTS[part])
            )
            squares.append((estimate, estimate))
        total = dot(squares)
        found += turns.results(
            total.within(Span(0, total.span.hi, total.span.frac)).reg().named("energy", *turns.index)
        )
    return dict(zip(_VECTORS, found, strict=True))


def _estimates(
    m: Module, coarse: dict[tuple[str, int, int], Net], w: Triangle, config: Config
) -> dict[tuple[str, int, int], Net]:
    formats = config.formats
    for net in w.values():  # stored whole first, so that the leading bits share the register
        m.carry(net, latest(net) + 2)
    short = per_wire(w, lambda net, _: narrow(net, formats.coarse).value, ())
    minus = negated(
        {(row, column, part): net for (row, column, part), net in short.items() if part == 1}, ("coarse_w",)
    )
    sums: dict[tuple[str, int, int], Pairs] = {}
    for name, row, part in coarse:
        own = min(row, config.noise_size - 1)
        pairs = [(short[own, own, 0], coarse[name, row, part])]
        for column in range(own):
            turned = short[row, column, 1] if part else minus[row, column, 1]
            pairs += [
                (short[row, column, 0], coarse[name, column, part]),
                (turned, coarse[name, column, 1 - part]),
            ]
        sums[name, row, part] = pairs
    order = list(sums)
    if len(order) > m.interval:  # the units with the short rows then need few multipliers
        order.sort(key=lambda at: -len(sums[at]))

    def finish(total: Net | Sum, index: Index) -> Sequence[Net]:
        return [narrowed(total, formats.estimate, index).value]

    results = sum_all(m, [sums[at] for at in order], finish, ("estimate",))
    return {at: value for at, (value,) in zip(order, results, strict=True)}


def _energies(m: Module, estimates: dict[tuple[str, int, int], Net]) -> dict[str, Net]:
    def finish(total: Net | Sum, index: Index) -> Sequence[Net]:
        energy = total.within(Span(0, total.span.hi, total.span.frac))
        return [(energy if isinstance(energy, Net) else energy.reg()).named("energy", *index[1:])]

    sums = [[(net, net) for (vector, _, _), net in estimates.items() if vector == name] for name in _VECTORS]
    return {
        name: total for name, (total,) in zip(_VECTORS, sum_all(m, sums, finish, ("energy",)), strict=True)
    }
