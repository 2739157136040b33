"""The slicer's thresholds, moved by the priors."""

from functools import cache

import numpy as np

from duomap.config import Config
from duomap.fixed.constants import inverse_codes
from duomap.schedule import Schedule
from duomap_rtl.kit.logic import choose, larger, pick, scaled, shifted_down, smaller, tree
from duomap_rtl.kit.module import Module, each, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import FLAG, Net, Span, Sum
from duomap_rtl.kit.products import product
from duomap_rtl.stages import signals


def _move(config: Config, later_bits: int) -> Module:
    """All pairs i <= j of the levels on two sides of one threshold; it takes a new threshold on every clock.

    `weight` q is what bit q of the Gray code of i adds to level i's priors. A threshold with fewer levels on
    each side clears the upper bits of `reach`, and uses the same pairs.
    """
    formats = config.formats
    m = Module(f"boundary_move{later_bits}", "How far the priors move one threshold, times the curvature.")
    prior = Span.union([Span.of(formats.prior), -Span.of(formats.prior)])
    favour = m.input("favour", Span(0, prior.hi, prior.frac), stream=True)
    weights = m.input("weight", prior, (later_bits,), stream=True)
    reach = m.input("reach", FLAG, (later_bits,), stream=True)
    curvature = m.input("curvature", formats.curvature, stream=True)
    inverse, levels = inverse_codes(config).tolist(), Schedule(config).carries_per_clock

    def pair(i: int, j: int) -> Net:
        lead = Sum.of(favour)
        for place, weight in enumerate(weights):
            ours, theirs = (((level ^ level >> 1) >> place) & 1 for level in (i, j))
            lead = lead if ours == theirs else lead + weight if ours else lead - weight
        pull = lead.reg().named(f"lead_{i}_{j}").times(inverse[i + j], formats.inverse.frac + 2)
        middle = curvature.times(j - i).reg().named(f"middle{j - i}")
        return narrow(pull + middle, formats.boundary)[0].reg().named(f"boundary_{i}_{j}")

    def column(j: int) -> Net:
        return tree(larger, [pair(i, j) for i in range(j + 1)], levels).named(f"column{j}")

    move = column(0)
    for place in range(later_bits):
        octave = tree(smaller, [column(j) for j in range(1 << place, 2 << place)], levels)
        move = pick(reach[place], smaller(move, octave), move).reg().named("least")
    m.output("move", move, stream=True)
    return m.finish()


def boundary(config: Config) -> Module:
    """The 2 K moves of a pass take turns on `_move` and on one multiplier by the reciprocal."""
    formats, top = config.formats, config.axis_bits
    m = signals.pass_module("boundary", "The thresholds of the sliced layer's two axes.", config)
    prior = each(lambda net: m.hold(net, 1), m.input("prior", formats.prior, (2 * top,)).reshape(top, 2).T)
    energy, order = m.input("energy", formats.energy), m.input("order", signals.order_span(config))
    over_size = choose(order, [energy.times_two_to(-2 * bits) for bits in range(1, top + 1)])
    curvature = m.hold(narrow(over_size, formats.curvature)[0].named("curvature"), 1)
    steady_order = m.hold(order, 1)

    tasks = []
    for bit in range(top):
        for p in prior:
            negated = [(-net).net() for net in p]
            favour = pick(p[bit].negative, negated[bit], p[bit]).within(Span(0, -p[bit].span.lo, p[bit].frac))
            task = [p[bit].negative, favour, curvature]
            for place in range(top - 1 - bit):
                # At each order, the label's bit at this place; all but the first are the Gray code's inverse.
                sources = [last - place for last in range(top)]
                weights = [
                    p[n] if n == bit + 1 else negated[n] if n > bit else m.constant(0) for n in sources
                ]
                task += [choose(steady_order, weights), signals.has_bit(steady_order, bit + place + 1)]
            tasks.append(task)

    mover = cache(lambda later_bits: _move(config, later_bits))
    late: dict[str, Net] = {}

    def unit(operands: list[Net], first: int) -> list[Net]:
        negative, favour, bend, *rest = operands
        start = latest(prior) + 1
        groups = dict(favour=favour, curvature=bend, weight=rest[::2], reach=rest[1::2])
        move = m.instance(mover(len(rest) // 2), f"move{first}", start, **groups)["move"]
        if not late:  # the first unit is the slowest, and sets the clock on which the reciprocal is needed
            time = max(latest(move), start) - 1
            late["exponent"] = m.input("exponent", signals.exponent_span(config), time=time)
            late["reciprocal"] = m.hold(m.input("reciprocal", formats.reciprocal, time=time), time + 1)
            late["overflow"] = m.input("overflow_in", FLAG, time=time)
            late["held"] = signals.held_exponent(late["exponent"], config)
            power = (m.carry(order, time) + m.constant(1) - late["held"]).net()
            late["power"] = m.hold(power.named("power"), time + 3)
        size = narrow(scaled(product(move, late["reciprocal"]).reg(), late["power"]), formats.threshold)[0]
        size = size.reg().named("size")
        return [pick(negative, (-size).net(), size).reg().named("signed_move")]

    moves = [results[0] for results in m.share(tasks, unit)]
    end = max(latest(moves), latest(late["exponent"]) + 2)
    weakness = (late["held"] - late["exponent"]).net()
    weakness = m.carry(weakness.within(Span(0, weakness.span.hi)).named("weakness"), end - 1)
    thresholds = np.empty((2, 1 << (top - 1)), dtype=object)
    for axis, node in np.ndindex(thresholds.shape):
        bit = node.bit_length()
        across = node - (1 << bit >> 1)
        rest = m.constant(2 * across + 1 if bit else 0, bit).at(formats.threshold.frac)
        rest = shifted_down(rest, weakness).reg().named(f"rest{node}")
        move = m.carry(moves[2 * bit + axis], end)
        thresholds[axis, node] = m.delay((rest - move if bit == 1 or across % 2 else rest + move).net(), end)
    m.output("thresholds", thresholds, signals.threshold_span(config))
    m.output("overflow", m.carry(late["overflow"], end), FLAG)
    return m.finish()
