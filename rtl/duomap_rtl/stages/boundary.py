"""The slicer's thresholds, moved by the priors."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from duomap.config import Config
from duomap_rtl.kit.logic import choose, pick, scaled, shifted_down
from duomap_rtl.kit.module import AXES, Module, Nets, Turns, each, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.products import product
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages import signals
from duomap_rtl.stages.moves import moves

_NETS = {
    "curvature": "b / L**2",
    "minus_prior": "a prior, negated",
    "favours_zero": "this turn's prior is negative",
    "prior_size": "its magnitude",
    "weight": "what a later bit adds to a level's priors",
    "present": "the order has that bit",
    "later_turn": "this is a threshold's second turn, its third, and so on",
    "held_exponent": "the exponent, held at its floor",
    "power": "the shift that turns move * reciprocal into move * L / b",
    "over_energy": "move * reciprocal",
    "distance": "how far the bit's thresholds move",
    "displacement": "that with its direction",
    "shortfall": "how far the exponent is below its floor",
    "nominal": "the threshold with no priors, shrunk by the shortfall",
    "thresholds": "nominal +- displacement",
}


def _task(prior: Sequence[Net], axis: int, bit: int, order: Net) -> dict[str, Net]:
    """What the move of one bit's thresholds takes from an axis's priors."""
    top, own = len(prior), prior[bit]
    negated = [(-net).named("minus_prior", 2 * n + axis) for n, net in enumerate(prior)]
    size = pick(own.negative, negated[bit], own).role(f"of_bit{2 * bit + axis}")
    task = {"favours_zero": own.negative, "prior_size": size.within(Span(0, -own.span.lo, own.frac))}
    # Of the later bits of a level's label, all but the first are the inverse of its Gray code's.
    later = {n: prior[n] if n == bit + 1 else negated[n] for n in range(bit + 1, top)}
    for place in range(len(later)):
        # At each order, the label's bit at this place from the end.
        sources = [last - place for last in range(top)]
        weights = [later.get(n, own.constant(0, own.frac)) for n in sources]
        task[f"weight {place}"] = choose(order, weights).role(f"of_bit{2 * bit + axis}")
        task[f"present {place}"] = signals.has_bit(order, bit + place + 1)
    return task


def _displacements(turns: Turns, move: Net, reciprocal: Net, power: Net, config: Config) -> list[Net]:
    exact = scaled(product(move, reciprocal).reg().named("over_energy", *turns.index), power)
    distance = narrow(exact, config.formats.threshold).value.reg().named("distance", *turns.index)
    signed = pick(turns.operands["favours_zero"], (-distance).net(), distance)
    return turns.results(signed.reg().named("displacement", *turns.index))


def _thresholds(m: Module, displacements: Sequence[Net], shortfall: Net, config: Config) -> Nets:
    """By axis and node, each on the clock that suits the slicer. `displacements` are by bit, then axis."""
    lags = signals.threshold_lags(config)
    thresholds = np.empty((2, len(lags)), dtype=object)
    places = [(axis, node, node.bit_length()) for axis, node in np.ndindex(thresholds.shape)]
    ready = [latest(displacements[2 * bit + axis]) - lags[node] for axis, node, bit in places]
    first = max(*ready, latest(shortfall) + 1)
    for axis, node, bit in places:
        time, across = first + lags[node], node - signals.first_threshold(bit)
        nominal = m.constant(2 * across + 1 if bit else 0, bit).at(config.formats.threshold.frac)
        nominal = shifted_down(nominal, m.carry(shortfall, time - 1)).reg().named("nominal", node)
        move = m.carry(displacements[2 * bit + axis], time)
        # A positive move favours a 1, so it takes the threshold away from the side whose label is 1.
        one_is_above = bit == 1 or across % 2 == 1
        moved = nominal - move if one_is_above else nominal + move
        thresholds[axis, node] = moved.net().delayed(time)
    return thresholds


def boundary(config: Config) -> Module:
    """The 2 K moves of a pass take turns on `moves` and on one multiplier by the reciprocal."""
    formats, top = config.formats, config.axis_bits
    m = signals.pass_module(
        "boundary", "The thresholds of the sliced layer's two axes.", _NETS, config, candidates=False
    )
    prior = each(lambda net: m.hold(net, 1), signals.prior_input(m, config))
    energy, order = m.input("energy", formats.energy), m.input("order", signals.order_span(config))
    over_size = choose(order, [energy.times_two_to(-2 * bits) for bits in range(1, top + 1)])
    curvature = m.hold(narrow(over_size, formats.curvature).value, 1).named("curvature")
    tasks, is_last = [], []
    for bit, axis in np.ndindex(top, 2):
        task = _task(prior[axis], axis, bit, m.hold(order, 1))
        later = range(Schedule(config).threshold_turns(top - 1 - bit) - 1)
        tasks += [task, *(task | {f"later_turn {turn}": m.constant(1)} for turn in later)]
        is_last += [*(False for _ in later), True]
    units = m.take_turns(tasks)

    sizes = dict.fromkeys(len(turns.array("weight")) for turns in units)
    modules = {later_bits: moves(config, later_bits) for later_bits in sizes}
    found = []
    for turns in units:
        weights = turns.array("weight")
        result = m.instance(
            modules[len(weights)],
            "_".join(map(str, ["pairs", *turns.index])),
            start=2,
            prior_size=turns.operands["prior_size"],
            curvature=curvature,
            weight=weights,
            present=turns.array("present"),
            later_turn=turns.array("later_turn"),
        )
        found.append(result["move"])

    # The first unit is the slowest, and sets the clock on which the reciprocal is needed.
    time = max(latest(found[0]), 2) - 1
    exponent = m.input("exponent", signals.exponent_span(config), time=time)
    reciprocal = m.hold(m.input("reciprocal", formats.reciprocal, time=time), time + 1)
    held = signals.held_exponent(exponent, config).named("held_exponent")
    bits = m.carry(order, time) + m.constant(1, note="the bits of an axis less its order code")
    power = m.hold((bits - held).named("power"), time + 3)
    displacements = [
        net
        for turns, move in zip(units, found, strict=True)
        for net in _displacements(turns, move, reciprocal, power, config)
    ]
    shortfall = (held - exponent).net()
    shortfall = shortfall.within(Span(0, shortfall.span.hi)).named("shortfall")
    thresholds = _thresholds(m, list(compress(displacements, is_last)), shortfall, config)
    m.output("thresholds", thresholds, signals.threshold_span(config), shape=(AXES, thresholds.shape[1]))
    m.output(
        "overflow", m.carry(m.input("overflow_in", FLAG, time=time), max(latest(thresholds), time)), FLAG
    )
    return m.finish()
