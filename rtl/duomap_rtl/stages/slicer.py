"""The best level of the sliced layer, on each axis, for each candidate."""

import numpy as np

from duomap.config import Config
from duomap.fixed.constants import z_format
from duomap.formats import Format
from duomap_rtl.kit.logic import any_of, at_least, choose, join, pick, scaled
from duomap_rtl.kit.module import AXES, PARTS, Module, Nets, latest
from duomap_rtl.kit.narrow import Narrowed, narrow
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.products import product
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages import signals
from duomap_rtl.stages.grid import IDLE_NETS, candidate_sum, carry_in, idle_engines, interference

_NETS = IDLE_NETS | {
    "power": "minus the exponent, held at its floor",
    "numerator": "this turn's part of m2 or g",
    "quotient": "that times the reciprocal",
    "shifted": "that times 2 to the power",
    "z_matched": "m2 / b",
    "z_cross": "g / b",
    "q_matched": "m2 / b",
    "q_cross": "g / b",
    "active": "the sliced layer's order has this bit",
    "overflow": "a quotient was out of range",
}
_Z_NETS = {"z": "column + row, narrowed; the lowest code while the engine is idle"}
_TREE_NETS = {
    "positive": "Z has reached the sign's threshold",
    "folded": "Z mirrored onto the positive side",
    "limit": "the threshold that the earlier bits choose for a bit",
    "outward": "folded has reached a bit's threshold",
    "level_bit": "outward, mirrored back, or 0 if the order lacks the bit",
    "index": "the level, counted from the most negative",
}


def slicer_tree(config: Config, z_span: Span) -> Module:
    """One comparison for each bit. Its input times say when each threshold and each of `active` is needed."""
    top = config.axis_bits
    m = Module("slicer_tree", "The index of the level in whose region Z lies.", _TREE_NETS)
    z, lags = m.input("z", z_span, stream=True), signals.threshold_lags(config)
    thresholds = m.input("threshold", signals.threshold_span(config), (len(lags),), lags, stream=True)
    bits = range(1, top)
    active = m.input(
        "active",
        FLAG,
        (tuple(map(str, bits)),),
        [lags[signals.first_threshold(bit)] for bit in bits],
        stream=True,
    )
    positive = at_least(z, thresholds[0]).named("positive")
    folded = pick(positive, z, ~z).named("folded")
    outward: list[Net] = []
    for bit in bits:
        nodes = thresholds[signals.first_threshold(bit) : signals.first_threshold(bit + 1)]
        if outward:
            limit = choose(join(outward[::-1]).delayed(latest(nodes)), nodes).named("limit", bit)
        else:
            limit = nodes[0]
        outward.append(at_least(folded, limit).named("outward", bit))
    index = [
        (~(net ^ positive) & flag).named("level_bit", bit)
        for bit, net, flag in zip(bits, outward, active, strict=True)
    ]
    m.output("index", join([*reversed(index), positive]), signals.index_span(config), stream=True)
    return m.finish()


def _z(grid_terms: Module, form: Format) -> Module:
    m = Module("slicer_z", "Z on one axis for one candidate.", _Z_NETS)
    exact = candidate_sum(m, grid_terms)
    m.output("z", narrow(exact, form, m.input("idle", FLAG, stream=True)).value.reg(), form, stream=True)
    return m.finish()


def _level(grid_terms: Module, form: Format, config: Config) -> Module:
    """Without priors the thresholds are evenly spaced, so Z's leading bits are the index."""
    top = config.axis_bits
    m = Module("slicer_level", "The nearest level on one axis for one candidate.", _Z_NETS | _TREE_NETS)
    exact = candidate_sum(m, grid_terms)
    z = narrow(exact, form, m.input("idle", FLAG, stream=True)).value.floor(top - 1).named("z")
    active = m.input("active", FLAG, (tuple(map(str, range(1, top))),), stream=True)
    bits = [z.field(top - 1 - bit) & flag for bit, flag in enumerate(active, start=1)]
    m.output("index", join([*reversed(bits), ~z.negative]).reg(), signals.index_span(config), stream=True)
    return m.finish()


def _over_energy(m: Module, config: Config) -> tuple[dict[str, Nets], list[Net]]:
    """g / b and m2 / b by the grid's port, and their flags. They take turns on one multiplier."""
    formats = config.formats
    # Each comes on the clock of its own turn, so that none needs to be held.
    tasks = {"cross": (0, 1), "matched": (2, 3)}
    per_unit = m.turns_per_unit(len(tasks) * len(PARTS))
    clocks = {name: [1 + task % per_unit for task in own] for name, own in tasks.items()}
    cross = m.input("cross", signals.cross_span(config), (PARTS,), clocks["cross"])
    matched = m.input("matched", formats.matched, (PARTS,), clocks["matched"])
    reciprocal = m.hold(m.input("reciprocal", formats.reciprocal), 1)
    held = signals.held_exponent(m.input("exponent", signals.exponent_span(config)), config)
    power = (-held).named("power")
    # A unit narrows every task's result to both formats.
    results: dict[str, list[Narrowed]] = {name: [] for name in config.quotients[::-1]}
    for turns in m.take_turns([{"numerator": net.timed(1)} for net in [*cross, *matched]]):
        exact = product(turns.operands["numerator"], reciprocal).reg().named("quotient", *turns.index)
        exact = scaled(exact, m.hold(power, latest(exact))).reg().named("shifted", *turns.index)
        narrowed = {name: narrow(exact, formats[name]) for name in results}
        for name, (value, flag) in narrowed.items():
            results[name] += turns.narrowed(value.named(name, *turns.index), flag)
    wanted = {
        name: [of[task] for task in own]
        for (name, own), of in zip(tasks.items(), results.values(), strict=True)
    }
    quotients = {name: [part.value for part in parts] for name, parts in wanted.items()}
    return quotients, [part.flag for parts in wanted.values() for part in parts]


def slicer(config: Config) -> Module:
    """After m and g have been divided by b, Z needs only additions."""
    formats, grid = config.formats, Schedule(config).grid
    m = signals.pass_module(
        "slicer", "Slices the other layer for each candidate of the enumerated one.", _NETS, config
    )
    quotients, flags = _over_energy(m, config)
    matched, cross = (formats[name] for name in config.quotients)
    grid_terms, form = interference(config, "slicer_grid", matched, Span.of(cross), z_format(config))
    order = m.input("order", signals.order_span(config), (signals.ROLES,))
    terms = m.instance(grid_terms, "grid", order=order[0], **quotients)

    start, top = latest(terms["column"]), config.axis_bits
    if config.priors:
        adder, tree = _z(grid_terms, form), slicer_tree(config, Span.of(form))
        lags = (start + adder.latency + np.array(signals.threshold_lags(config))).tolist()
        given = m.input(
            "thresholds", signals.threshold_span(config), (AXES, len(lags)), [lag - 1 for lag in lags]
        )
        thresholds = [[m.hold(net, lag) for net, lag in zip(nets, lags, strict=True)] for nets in given]
    else:
        adder, lags = _level(grid_terms, form, config), [start] * (1 << top - 1)
    active = []
    for bit in range(1, top):
        time = lags[signals.first_threshold(bit)]
        active.append(m.hold(signals.has_bit(m.carry(order[1], time - 1), bit), time).named("active", bit))
    idle = idle_engines(m, order[0], start, config)
    index = np.empty((*grid, 2), dtype=object)
    for column, row, axis in np.ndindex(index.shape):
        name = f"{column}_{row}_{AXES[axis]}"
        parts = {"column": terms["column"][axis, column], "row": terms["row"][axis, row], "active": active}
        found = m.instance(
            adder, f"sum_{name}", carry_in=carry_in(m, column, config), idle=idle[column, row], **parts
        )
        if config.priors:
            found = m.instance(
                tree, f"tree_{name}", lags[0], threshold=thresholds[axis], active=active, **found
            )
        index[column, row, axis] = found["index"]
    m.output("index", index, signals.index_span(config), stream=True, shape=(*grid, AXES))
    end = max(max(lags), latest(flags) + 1)
    overflow = any_of([*flags, m.input("overflow_in", FLAG, time=end - 1)])
    m.output("overflow", m.hold(overflow, end), FLAG, stream=True)
    return m.finish()
