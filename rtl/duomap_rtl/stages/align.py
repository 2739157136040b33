"""Checks, limits and scales the Gram terms of an input word."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from duomap.config import Config
from duomap.fixed import constants
from duomap.formats import Format
from duomap_rtl.kit import octaves, sharing
from duomap_rtl.kit.logic import any_of, at_least, equals, gated, join, larger, look_up, pick, scaled
from duomap_rtl.kit.module import PARTS, Module, Nets, flat, latest
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.products import dot
from duomap_rtl.kit.sharing import Index, Task, for_all_turns, narrowed, share, sum_all
from duomap_rtl.kit.span import CLEAR, FLAG, Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages.gram import OUTPUTS
from duomap_rtl.stages.signals import LAYERS, order_span

_NETS = (
    octaves.NETS
    | sharing.NETS
    | {
        "positive": "an energy's mantissa, or zero if it is negative",
        "allowance": "the most that rounding may have taken off the matrix's diagonal",
        "loaded": "an energy's mantissa plus that",
        "excess": "|g|**2 less the product of the loaded energies",
        "impossible": "no channel could give this matrix",
        "counted": "an energy's mantissa, and at least one step if its layer has any other term",
        "octave": "the place of a leading one",
        "load": "the octave of a layer's energy, or of its other terms squared over that",
        "allowed": "the highest exponent that leaves the tone within the limit",
        "limited": "the word's own is above that",
        "shift": "the lower of the two",
        "erased": "this turn's tone has an impossible matrix",
        "orders": "the orders of the two columns in this turn's term",
        "scale": "the product of their constellations' scales",
        "scaled": "this turn's term times that",
        "aligned": "a term in the format of its output",
        "overflow": "the tone has overflowed so far",
    }
)


def _impossible(m: Module, energy: Nets, positive: Sequence[Net], cross: Nets) -> Net:
    share_of = (
        octaves.peak(positive, ("energy",)).times_two_to(-constants.ALLOWED_SHARE_BITS).floor(cross[0].frac)
    )
    allowance = (share_of + m.constant(constants.ALLOWED_STEPS, share_of.frac)).reg().named("allowance")
    a, b = (m.carry(net, latest(allowance)) for net in energy)
    loaded = [(a + allowance).reg().named("loaded", 1), (-b - allowance).reg().named("loaded", "2_negated")]

    def finish(total: Net | Sum, index: Index) -> Sequence[Net]:
        return [at_least(total.net().named("excess"), m.constant(1, total.span.frac)).reg()]

    pairs = [(cross[0], cross[0]), (cross[1], cross[1]), (loaded[0], loaded[1])]
    ((indefinite,),) = sum_all(m, [pairs], finish, ("excess",), in_parts=True)
    negative = loaded[0].negative | at_least(loaded[1], m.constant(1, b.frac))
    return (indefinite | m.carry(negative, latest(indefinite))).named("impossible")


def _load(m: Module, energy: Net, others: Sequence[Net], layer: str) -> Net:
    peak = octaves.peak([octaves.magnitude(net) for net in others], ("others", layer)).reg()
    own, other = (
        octaves.octave(net, index).reg().named("octave", *index)
        for net, index in ((energy, ("energy", layer)), (peak, ("others", layer)))
    )
    over = (other.times_two_to(1).at(0) - own - m.constant(1, note="one")).net()
    return larger(own, over).reg().named("load", layer)


def _shift(m: Module, counted: Sequence[Net], cross: Nets, matched: Nets, config: Config) -> tuple[Net, Net]:
    """The exponent after the limit, and whether that has lowered it."""
    loads = []
    for layer, energy, parts in zip(LAYERS, counted, matched, strict=True):
        quarters = [net.times_two_to(-constants.MATCHED_OCTAVES).floor(net.frac) for net in parts]
        loads.append(_load(m, energy, [*cross, *quarters], layer))
    limit = m.constant(constants.limit_octave(config), note="the limit's octave")
    allowed = (limit - larger(*loads)).reg().named("allowed")
    wanted = m.carry(m.input("exponent", Span(*constants.exponent_range(config))), latest(allowed))
    limited = (~at_least(allowed, wanted)).named("limited")
    lower = pick(limited, allowed, wanted).within(Span(min(allowed.span.lo, 0), allowed.span.hi))
    return lower.reg().named("shift"), limited


def _scaled(tasks: Sequence[Task], m: Module, scales: list[int], forms: list[Format], config: Config) -> Nets:
    """Each task's term in each of the formats. `scales` is by the task's `orders`."""
    frac = config.formats.scale.frac * (2 if len(forms) > 1 else 1)
    # The limit keeps a term below this, so a wider shifter would have nothing to do.
    octaves_over = 0 if len(forms) > 1 else constants.MATCHED_OCTAVES
    most = Span(-max(scales), max(scales), frac - constants.limit_octave(config) - octaves_over)

    def unit(operands: Task, index: Index) -> Sequence[Net]:
        scale = look_up(operands["orders"], scales, frac).named("scale", *index)
        exact = dot([(operands["operand"], scale)]).reg().named("scaled", *index)
        shifted = scaled(exact, operands["places"])
        shifted = shifted.within(most.at(max(most.frac, shifted.frac)))
        return [
            net for n, form in enumerate(forms) for net in narrowed(shifted, form, ("aligned", *index, n))
        ]

    return share(m, tasks, unit, ("matrix" if len(forms) > 1 else "matched",))


def align(config: Config) -> Module:
    """The matrix's four parts take turns on a multiplier and a shifter, and so do the matched filters'."""
    formats, top = config.formats, config.axis_bits
    m = Module("align", "Checks, limits and scales the Gram terms.", _NETS, Schedule(config).tone_interval)
    given = m.input("gram", formats.gram, (("energy", "cross", "matched_1", "matched_2"), 2))
    energy, cross, *matched = ([m.hold(net, 1) for net in row] for row in given)
    order = m.input("order", order_span(config), (LAYERS,))

    positive, counted = [], []
    for layer, net, parts in zip(LAYERS, energy, matched, strict=True):
        inside = net.within(Span(0, net.span.hi, net.frac), {net.negative: CLEAR})
        positive.append(gated(~net.negative, inside).named("positive", layer))
        is_raised = equals(positive[-1], 0) & ~equals(join([*cross, *parts]), 0)
        bits = join([positive[-1].field(0) | is_raised, positive[-1].field(1, len(inside.bits) - 1)])
        counted.append(bits.times_two_to(-net.frac).reg().named("counted", layer))
    impossible = _impossible(m, energy, positive, cross)
    shift, limited = _shift(m, counted, cross, matched, config)

    # An impossible matrix gets a scale of zero, from the upper half of a table.
    start = max(latest(impossible), latest(shift))
    erased, (first, second) = m.carry(impossible, start), (m.carry(net, start) for net in order)
    codes = (constants.scale_codes(config).tolist() + [0] * top)[: 1 << len(first.bits)]
    common = {"places": for_all_turns(m, m.carry(shift, start), 4)}
    matrix = [
        (counted[0], first, first),
        (counted[1], second, second),
        *((net, first, second) for net in cross),
    ]
    terms = _scaled(
        [common | {"operand": net, "orders": join([*pair, erased])} for net, *pair in matrix],
        m,
        [p * q for p, q in product(codes, codes)] + [0] * len(codes) ** 2,
        [formats.energy, formats.cross],
        config,
    )
    filters = _scaled(
        [
            common | {"operand": net, "orders": join([own, erased])}
            for own, parts in zip((first, second), matched, strict=True)
            for net in parts
        ],
        m,
        codes + [0] * len(codes),
        [formats.matched],
        config,
    )

    results = np.array([*(each[:2] for each in terms[:2]), *(each[2:] for each in terms[2:]), *filters])
    for (name, shape), values in zip(OUTPUTS.items(), np.split(results[:, 0], [2, 4]), strict=True):
        m.output(name, values.reshape([len(PARTS)] * len(shape)), formats[name], shape=shape)
    flags = [m.carry(net, start) for net in (m.input("overflow_in", FLAG), limited)]
    m.output("overflow", any_of([*flags, erased, *flat(results[:, 1])]), FLAG)
    return m.finish()
