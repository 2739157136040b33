"""The parts of the metric that depend on one level only, and so serve many candidates."""

import numpy as np

from duomap.config import Config
from duomap.constellation import labels
from duomap.fixed.constants import anchor_index
from duomap_rtl.kit.logic import any_of, choose, gated, join, select
from duomap_rtl.kit.module import AXES, PARTS, Module, Nets, each, flat, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages.grid import WALK_NETS, Walk, axis_bits_needed
from duomap_rtl.stages.signals import (
    ROLES,
    cross_span,
    has_bit,
    order_flags,
    order_span,
    origin_span,
    pass_module,
    prior_input,
    prior_span,
    searched_order,
    shrunk,
)

_SQUARES_NETS = {
    "times": "the energy times an odd square",
    "order_is": "the order, decoded",
    "square": "energy * x**2 for each magnitude",
    "overflow": "a square was out of range",
}
_INNER_NETS = {
    "entry": "P2 - b x**2 + a bias that makes it positive, without the sign's prior",
}
_OUTER_NETS = WALK_NETS | {
    "turned": "conj(g) (1 + j), its imaginary part negated",
    "slope": "2 (m1 - c turned), with c the anchor",
    "odd": "slope * |x| less half the sign's prior, for each magnitude on this clock",
    "priors": "P1, which without a window has only half the sign's prior",
    "energy_term": "a x**2",
    "even": "priors - energy_term",
    "column": "even +- odd for each I level",
    "row": "the same for each Q level",
    "overflow": "a term was out of range",
}


def squares(config: Config, top: int) -> Module:
    """energy * x**2 for each magnitude of 2**top levels.

    A lower order's entries repeat, so only an index's top bits count. A higher one's are its innermost.
    """
    name = "metric_squares" if top == config.axis_bits else "metric_window_squares"
    m = Module(name, "An energy times the square of each level.", _SQUARES_NETS)
    energy = m.input("energy", config.formats.energy, stream=True)
    order = m.input("order", order_span(config), stream=True)
    odd_squares = [(2 * n + 1) ** 2 for n in range(1 << (top - 1))]
    multiples = [energy.times(square).reg().named("times", square) for square in odd_squares]
    orders = order_flags(order, config.axis_bits)
    entries = []
    for magnitude in range(len(multiples)):
        options = [
            (flag, multiples[magnitude >> max(top - bits, 0)].times_two_to(-2 * bits))
            for bits, flag in orders.items()
        ]
        entries.append(narrow(select(options), config.formats.square))
    m.output("square", [entry.value for entry in entries], stream=True)
    m.output("overflow", any_of([entry.flag for entry in entries]), stream=True)
    return m.finish()


def _entry_span(config: Config) -> Span:
    priors = prior_span(config) * Span(0, config.axis_bits - 1)
    return priors + -Span.of(config.formats.square)


def entry_bias(config: Config) -> int:
    """The code that keeps the inner table's entries from being negative, which saves each engine a bit."""
    return -_entry_span(config).lo


def inner(config: Config, squarer: Module) -> Module:
    """P2 - b x**2 for each magnitude on each axis. The sign's prior is the engine's to add."""
    top = config.axis_bits
    purpose = "The sliced layer's priors less its energy, for each magnitude."
    m = pass_module("metric_inner", purpose, _INNER_NETS, config)
    energy, order = m.input("energy", config.formats.energy), m.input("order", order_span(config))
    table = m.instance(squarer, "squares", energy=m.hold(energy, 1), order=m.hold(order, 1))
    square = list(table["square"])
    time = max(latest(square), 1)
    prior = each(lambda net: m.hold(net, time), prior_input(m, config, time - 1))
    bias = m.constant(entry_bias(config), _entry_span(config).frac, "the bias")
    entries = np.empty((2, len(square)), dtype=object)
    for axis, magnitude in np.ndindex(entries.shape):
        ones = np.flatnonzero(labels(top)[len(square) + magnitude])
        priors = Sum.of(m.constant(0), *prior[axis, ones]).net().role("priors")
        entries[axis, magnitude] = (priors - square[magnitude] + bias).reg()
    span = Span.union(net.span for net in flat(entries))
    m.output("entry", entries, span, stream=True, shape=(AXES, len(square)))
    m.output("overflow", table["overflow"].reg(), stream=True)
    return m.finish()


def _slopes(m: Module, sliced_order: Net, config: Config) -> list[Net]:
    """2 m1 on each axis, with the anchor's share of 2 x2 u moved into it."""
    top = config.axis_bits
    g = m.input("cross", cross_span(config), (PARTS,))
    matched = m.input("matched", config.formats.matched, (PARTS,), time=1)
    slopes = []
    for axis, exact in enumerate([g[0] + g[1], g[0] - g[1]]):
        turned = exact.reg().named("turned", PARTS[axis])
        half_step = choose(sliced_order, [turned.times_two_to(-bits) for bits in range(1, top + 1)])
        moved = turned.times(2 * anchor_index(config) - (1 << top), top) + half_step
        slopes.append((matched[axis] - moved).net().times_two_to(1))
    return slopes


def _even_parts(walk: Walk, axis: int, prior: Nets, squares: Nets, config: Config) -> list[Net]:
    """What both signs of each magnitude share. `prior` is the axis's, a clock ahead of `squares`."""
    later = [flag for bit, flag in walk.later_bits(axis).items() if bit]
    spatial, parts = config.search_bits - 1 - len(later), []
    for place in range(1 << spatial):
        magnitude = [prior[0].constant((place >> n) & 1) for n in reversed(range(spatial))] + later
        # A label's bit is 1 where the magnitude's equals the one above it, and above the first stands a 1.
        ones = [
            ~(bit ^ above) for bit, above in zip(magnitude, [prior[0].constant(1), *magnitude], strict=False)
        ]
        terms = [gated(one, prior[n]).role(f"bit{n}") for n, one in enumerate(ones, start=1)]
        priors = Sum.of(prior[0].times_two_to(-1), *terms).reg().named("priors", AXES[axis], place)
        options = squares[place << len(later) : (place + 1) << len(later)]
        square = (
            choose(join(later[::-1]).delayed(latest([*squares, *later])), options) if later else options[0]
        )
        parts.append(
            (priors - square.named("energy_term", AXES[axis], place)).reg().named("even", AXES[axis], place)
        )
    return parts


def _line_priors(labels: list[list[Net]], prior: Nets, axis: int) -> list[Net]:
    sums = [Sum.of(*map(gated, ones, prior)).reg() for ones in labels]
    return [total.named("priors", AXES[axis], place) for place, total in enumerate(sums)]


def outer(config: Config, squarer: Module) -> Module:
    """P1 - a x**2 + 2 x m1 for each grid column and row, as a part that is even in x and one that is odd."""
    formats = config.formats
    m = pass_module(
        "metric_outer", "The enumerated layer's terms for each grid column and row.", _OUTER_NETS, config
    )
    order, start = m.input("order", order_span(config), (ROLES,), time=1), 2
    slopes = [
        m.hold(shrunk(net, order[0], config), start).named("slope", AXES[n])
        for n, net in enumerate(_slopes(m, order[1], config))
    ]
    own_order = m.hold(order[0], start)
    walk = Walk(m, searched_order(own_order, config), start, config)
    prior, by_line = each(lambda net: m.hold(net, start), prior_input(m, config, start - 1)), None
    if config.is_windowed:
        # The labels do not mirror about the window's middle, so the priors have no even part.
        origin = [m.hold(net, start) for net in m.input("origin", origin_span(config), (AXES,), start - 1)]
        by_line = [
            _line_priors(walk.ones(axis, origin[axis], own_order), prior[axis], axis) for axis in range(2)
        ]
        prior = np.full(prior.shape, m.constant(0))
    energy = m.hold(m.input("energy", formats.energy, time=start - 1), start)
    table = m.instance(squarer, "squares", energy=energy, order=own_order)
    flags, terms = [table["overflow"]], []
    for axis, slope in enumerate(slopes):
        sign_prior = (-prior[axis, 0]).net().times_two_to(-1)
        products = walk.magnitudes(axis, slope, AXES[axis], sign_prior)
        odd = [net.reg().named("odd", AXES[axis], place) for place, net in enumerate(products)]
        pairs = list(zip(_even_parts(walk, axis, prior[axis], table["square"], config), odd, strict=True))
        exact = walk.both_signs(axis, [(a - b).net() for a, b in pairs], [(a + b).net() for a, b in pairs])
        if by_line:
            exact = [(net + priors).net() for net, priors in zip(exact, by_line[axis], strict=True)]
        narrowed = [narrow(net, formats.outer) for net in exact]
        terms.append([term.value.reg() for term in narrowed])
        needs = [axis_bits_needed(axis, place, Schedule(config)) for place in range(len(narrowed))]
        counted = [
            term.flag & has_bit(own_order, bits - 1) for term, bits in zip(narrowed, needs, strict=True)
        ]
        flags.append(any_of(counted).reg())
    end, span = max(map(latest, terms)), Span.union(net.span for nets in terms for net in nets)
    for group, nets in zip(("column", "row"), terms, strict=True):
        m.output(group, [net.delayed(end) for net in nets], span, stream=True)
    m.output("overflow", any_of(flags), FLAG, stream=True)
    return m.finish()
