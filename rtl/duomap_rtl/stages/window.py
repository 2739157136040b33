"""Where a pass's window lies, and the LLRs of the bits outside it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from duomap.config import Config
from duomap.fixed.constants import linear_bits, loading_codes
from duomap_rtl.kit import sharing
from duomap_rtl.kit.logic import any_of, choose, gated, join, larger, look_up, pick, scaled, smaller
from duomap_rtl.kit.module import AXES, PARTS, Module, Nets, latest
from duomap_rtl.kit.narrow import Narrowed, narrow
from duomap_rtl.kit.net import Net, Sum, aligned
from duomap_rtl.kit.products import dot, product
from duomap_rtl.kit.sharing import Index, Task, for_all_turns, narrowed, share, sum_all
from duomap_rtl.kit.span import FLAG, SET, Span
from duomap_rtl.schedule import CARRIES_PER_CLOCK
from duomap_rtl.stages import reciprocal, signals

_NETS = (
    reciprocal.NETS
    | sharing.NETS
    | {
        "loading": "the noise's power over a symbol's",
        "loaded": "b plus that",
        "filter_shift": "the loaded b's power of two, negated",
        "minus_cross": "a part of g, negated",
        "filtered": "ae or me, each in its turn",
        "ae": "a loaded - |g|**2, over the loaded b's power of two",
        "me": "m1 loaded - conj(g) m2, likewise",
        "scaled_loading": "the loading on the scale of ae",
        "divisor": "ae plus that",
        "remainder": "what is left of me after so many bits of me / divisor",
        "estimate": "those bits: the linear estimate, in half steps between levels from the axis's end",
        "first": "the window's lowest level at this order",
        "origin": "that among the highest order's levels",
        "middle": "the window's middle, or zero for an order that is searched whole",
        "folded": "me, folded about so many bits",
        "tail": "the part of the best metric that comes from this fold and the later ones",
        "rough": "the size of a linear LLR, still times the loaded b's mantissa",
        "linear": "a linear LLR",
        "reach": "what the nearest level outside the window costs, times that mantissa",
        "cap": "the most that a bit inside the window may get",
        "inverse": "1 / that mantissa",
        "layer_order": "the enumerated layer's order",
        "centred": "m1 - a middle, or m2 - g middle",
        "overflow": "a value was out of range",
    }
)


def _filtered(m: Module, loaded: Net, power: Net, config: Config) -> tuple[Narrowed, list[Narrowed]]:
    """ae, and me on each axis."""
    formats = config.formats
    # Operands that take turns are stored when they are chosen. The others need a register of their own.
    time = int(m.interval > 1)
    a = m.input("energy", formats.energy, (signals.ROLES[:1],), time)[0]
    m1, m2 = m.input("matched", formats.matched, (signals.ROLES, PARTS), time)
    g = m.input("cross", signals.cross_span(config), (PARTS,), time)
    minus = [(-net).net().delayed(1).named("minus_cross", part) for net, part in zip(g, PARTS, strict=True)]

    def finish(total: Net | Sum, index: Index) -> Sequence[Net]:
        exact = total if isinstance(total, Net) else total.reg().named("total", *index)
        ready = max(latest(exact), latest(power) + 1)
        return narrowed(scaled(exact.delayed(ready), m.hold(power, ready)), formats.filtered, index)

    sums = [
        [(g[0], minus[0]), (a, loaded), (g[1], minus[1])],
        [(m1[0], loaded), (m2[0], minus[0]), (m2[1], minus[1])],
        [(m1[1], loaded), (m2[1], minus[0]), (m2[0], g[1])],
    ]
    if m.interval >= len(sums):
        found = sum_all(m, sums, finish, ("filtered",), in_parts=True)
    else:
        found = [*sum_all(m, sums[:1], finish, ("ae",), True), *sum_all(m, sums[1:], finish, ("me",), True)]
    (ae, flag), *me = found
    return Narrowed(larger(ae, m.constant(0)).named("ae", "clamped"), flag), [Narrowed(*part) for part in me]


def _towards_zero(left: Net, step: Net) -> Net:
    """left - step, or left + step if `left` is negative, for a step that is not negative."""
    down, size = ~left.negative, step.within(Span(-1 - step.span.hi, step.span.hi, step.frac))
    total = left + pick(down, ~size, size) + down.times_two_to(-step.frac)
    return total.within(Span.union([left.span, step.span, -step.span])).net()


def _placed(m: Module, config: Config, divisor: Net, operands: Task, index: Index) -> Sequence[Net]:
    """One axis's origin and middle."""
    top, size, own = config.axis_bits, config.window, index[1:]
    left, bits = operands["me"], [~operands["me"].negative]
    for step in range(1, top + 1):
        left = _towards_zero(*aligned([left, divisor.times_two_to(-step)]))
        if step % CARRIES_PER_CLOCK == 0 and step < top:
            left = left.reg()
        left = left.named("remainder", *own, step)
        bits.append(~left.negative)
    estimate, origins, middles = join(bits[::-1]).reg().named("estimate", *own), [], []
    for count in range(1, top + 1):
        spare = max((1 << count) - size, 0)
        wanted = (
            (estimate.field(top - count, count + 1) + m.constant(1 - size)).net().times_two_to(-1).floor(0)
        )
        first = smaller(larger(wanted, m.constant(0)), m.constant(spare)).within(Span(0, spare))
        first = first.named("first", *own, 4**count)
        origins.append(first.times_two_to(top - count).at(0))
        middles.append((first - m.constant(spare // 2)).net().times_two_to(1 - count) if spare else first)
    order = operands["layer_order"]
    origin, middle = (choose(order, options).reg() for options in (origins, middles))
    return origin.named("origin", *own), middle.named("middle", *own)


def _linear(m: Module, config: Config, ae: Net, operands: Task, index: Index) -> Sequence[Net]:
    """One axis's linear LLRs.

    Folded about a bit, the best level on the other side is the nearest, and the best on its own side is a
    sum over the later folds.
    """
    top, own, form = config.axis_bits, index[1:], config.formats.linear
    order, folds = operands["layer_order"], [operands["me"]]
    for step in range(1, top + 1):
        left, negative = folds[-1], folds[-1].negative
        total = pick(negative, ~left, left) + negative.times_two_to(-left.frac) - ae.times_two_to(-step)
        left = total.within(Span.union([left.span, -left.span, -ae.span])).net()
        left = left.reg() if (top - step) % CARRIES_PER_CLOCK == 0 else left
        folds.append(left.named("folded", *own, step))
    tails: list[Net | Sum] = [m.constant(0)]
    for bit in reversed(range(top)):
        terms = aligned([folds[bit + 1].times_two_to(-bit), ae.times_two_to(-2 * bit - 2)])
        if bit > config.search_bits:
            terms = [gated(signals.has_bit(order, bit), term) for term in terms]
        tails.insert(0, Sum.of(tails[0], *terms))
        if bit < linear_bits(config):
            tails[0] = tails[0].reg().named("tail", *own, bit)
    found = []
    for bit in range(linear_bits(config)):
        counts = [max(count, config.search_bits + max(bit, 1)) for count in range(1, top + 1)]
        nearest = [
            choose(order, [net.delayed(latest(tails[bit])).times_two_to(power(count)) for count in counts])
            for net, power in (
                (folds[bit + 1], lambda count: 1 - count),
                (ae, lambda count, bit=bit: -count - bit),
                (ae, lambda count: -2 * count),
            )
        ]
        size = Sum.of(tails[bit], *nearest)
        outside = signals.has_bit(order, config.search_bits + max(bit, 1) - 1)
        size = size.within(Span(0, size.span.hi, size.span.frac), {outside.delayed(latest(nearest)): SET})
        rough = narrow(size.reg(), form).value.named("rough", *own, bit)
        is_one = ~folds[bit].negative if bit else folds[bit].negative
        signed = pick(is_one, rough, (-rough).net())
        exact = product(gated(outside, signed).reg(), operands["inverse"])
        found.append(narrow(exact, form).value.reg().named("linear", *own, bit))
    return found


def _cap(m: Module, ae: Net, inverse: Net, order: Net, config: Config) -> Net:
    form, counts = config.formats.linear, range(1, config.axis_bits + 1)
    exact = choose(order, [ae.times_two_to(-2 * max(count, config.search_bits + 1)) for count in counts])
    reach = narrow(exact.times((config.window + 1) ** 2), form).value.reg().named("reach")
    time = max(latest(reach), latest(inverse))
    cap = narrow(
        product(m.carry(reach, time), m.carry(inverse, time)) + m.constant(1, note="one"), form
    ).value
    is_windowed = m.carry(signals.has_bit(order, config.search_bits), latest(cap))
    return pick(is_windowed, cap, m.constant(form.max_code, form.frac)).reg()


def _centred(m: Module, middle: Sequence[Net], config: Config) -> list[Narrowed]:
    """m1 and m2 as seen from the middle. Their inputs come a second time, so that none waits here."""
    formats, time = config.formats, latest(middle)
    a = m.input("late_energy", formats.energy, (signals.ROLES[:1],), time)[0]
    m1, m2 = m.input("late_matched", formats.matched, (signals.ROLES, PARTS), time)
    g = m.input("late_cross", signals.cross_span(config), (PARTS,), time)
    c = [m.carry(net, time) for net in middle]
    minus = [(-net).named("minus", axis) for net, axis in zip(c, AXES, strict=True)]

    def unit(operands: Task, index: Index) -> Sequence[Net]:
        pairs = [
            (net, operands[f"right {key[-1]}"]) for key, net in operands.items() if key.startswith("left")
        ]
        return narrowed(operands["operand"] + dot(pairs), formats.matched, index)

    # m2 goes first, because the slicer waits for it.
    tasks = [
        {"operand": m2[0], "left 0": g[0], "right 0": minus[0], "left 1": g[1], "right 1": c[1]},
        {"operand": m2[1], "left 0": g[0], "right 0": minus[1], "left 1": g[1], "right 1": minus[0]},
        *({"operand": m1[axis], "left 0": a, "right 0": minus[axis]} for axis in range(2)),
    ]
    found = [Narrowed(*result) for result in share(m, tasks, unit, ("centred",))]
    return found[2:] + found[:2]


def window(config: Config) -> Module:
    """An order that is searched whole takes as long, gets a middle of zero, and raises no flag."""
    formats = config.formats
    m = signals.pass_module(
        "window", "Places the window around the linear estimate.", _NETS, config, candidates=False
    )
    order = m.input("order", signals.order_span(config), (signals.ROLES,))
    loading = look_up(order[1], loading_codes(config).tolist(), formats.energy.frac).named("loading")
    loaded, flag = narrow(m.input("sliced_energy", formats.energy) + loading, formats.energy)
    loaded = loaded.reg().named("loaded")
    inverse = reciprocal.inverse_of(loaded.within(Span.of(formats.energy)), config)
    ae, me = _filtered(m, loaded, (-inverse.exponent).named("filter_shift"), config)
    extra = narrow(inverse.mantissa.times(3, 1), formats.filtered).value.named("scaled_loading")
    divisor = (ae.value + m.carry(extra, latest(ae.value))).named("divisor")

    own_order = m.carry(order[0], latest(ae.value))
    tasks = [{"me": part.value, "layer_order": own_order} for part in me]
    placing = partial(_placed, m, config, for_all_turns(m, divisor, len(tasks)))
    origin, middle = zip(*share(m, tasks, placing, ("placed",)), strict=True)
    r = m.carry(inverse.guess, max(latest(inverse.guess), latest(ae.value)))
    folding = partial(_linear, m, config, for_all_turns(m, ae.value, len(tasks)))
    by_axis = share(m, [task | {"inverse": r} for task in tasks], folding, ("outside",))
    linear = [net for pair in zip(*by_axis, strict=True) for net in pair]
    centred = _centred(m, middle, config)
    if config.caps:
        m.output("cap", _cap(m, ae.value, r, own_order, config), formats.linear)

    m.output("origin", origin, signals.origin_span(config), shape=(AXES,))
    values: Nets = np.reshape(np.array([each.value for each in centred]), (2, 2))
    m.output("centred", values, formats.matched, shape=(signals.ROLES, PARTS))
    m.output("linear", linear, formats.linear)
    flags = any_of([flag, *inverse.flags, ae.flag, *(part.flag for part in (*me, *centred))])
    end = latest([flags, own_order])
    is_windowed = m.carry(signals.has_bit(own_order, config.search_bits), end)
    m.output("overflow", (flags & is_windowed) | m.input("overflow_in", FLAG, time=end), FLAG)
    return m.finish()
