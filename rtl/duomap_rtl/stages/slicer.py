"""The best level of the sliced layer, on each axis, for each candidate."""

import numpy as np

from duomap.config import Config
from duomap.formats import Format
from duomap.schedule import Schedule
from duomap_rtl.kit.logic import any_of, at_least, choose, join, pick, scaled
from duomap_rtl.kit.module import Module, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import FLAG, Net, Span
from duomap_rtl.kit.products import product
from duomap_rtl.stages import signals
from duomap_rtl.stages.grid import interference


def slicer_tree(config: Config, z_span: Span) -> Module:
    """One comparison for each bit. Its input times say when each threshold and each of `active` is needed."""
    top = config.axis_bits
    m = Module("slicer_tree", "The index of the level in whose region Z lies.")
    z = m.input("z", z_span, stream=True)
    span = signals.threshold_span(config)
    positive = at_least(z, m.input("threshold0", span, (1,), stream=True)[0]).named("positive")
    folded = pick(positive, z, ~z).named("folded")
    outward: list[Net] = []
    index = [positive]
    for bit in range(1, top):
        if bit % Schedule(config).carries_per_clock == 0:
            folded = folded.reg()
        time = latest(folded)
        thresholds = m.input(f"threshold{bit}", span, (1 << (bit - 1),), time, stream=True)
        threshold = choose(m.delay(join(outward), time), thresholds) if outward else thresholds[0]
        outward.insert(0, at_least(folded, threshold).named(f"outward{bit}"))
        active = m.input(f"active{bit}", FLAG, time=time, stream=True)
        index.insert(0, ~(outward[0] ^ positive) & active)
    m.output("index", join(index), signals.index_span(config), stream=True)
    return m.finish()


def _z(column: Span, row: Span, form: Format) -> Module:
    m = Module("slicer_z", "Z on one axis for one candidate.")
    exact = m.input("column", column, stream=True) + m.input("row", row, stream=True)
    m.output("z", narrow(exact, form)[0].reg(), form, stream=True)
    return m.finish()


def slicer(config: Config) -> Module:
    """m and g take turns on one multiplier by the reciprocal. After that, Z needs only additions."""
    formats, top, grid = config.formats, config.axis_bits, Schedule(config).grid
    m = signals.pass_module(
        "slicer", "Slices the other layer for each candidate of the enumerated one.", config
    )
    factors = [
        *m.input("matched", formats.matched, (2,)),
        *m.input("cross", signals.cross_span(config), (2,)),
    ]
    reciprocal = m.hold(m.input("reciprocal", formats.reciprocal), 1)
    power = (-signals.held_exponent(m.input("exponent", signals.exponent_span(config)), config)).net()

    def unit(operands: list[Net], _: int) -> list[Net]:
        exact = product(operands[0], reciprocal).reg().named("product")
        exact = scaled(exact, m.hold(power.named("power"), latest(exact))).reg().named("shifted")
        pairs = [narrow(exact, formats[name]) for name in ("z_matched", "z_cross")]
        return [net.named("scaled") for pair in pairs for net in pair]

    results = m.share([[m.hold(net, 1)] for net in factors], unit)
    values, flags = zip(*(result[2 * (n // 2) :][:2] for n, result in enumerate(results)), strict=True)
    walker, form = interference(config, "slicer_grid", formats.z_matched, Span.of(formats.z_cross), formats.z)
    order = m.input("order", signals.order_span(config), (2,))
    terms = m.instance(walker, "grid", matched=values[:2], cross=values[2:], order=order[0])

    adder, tree = (
        _z(terms["column"][0, 0].span, terms["row"][0, 0].span, form),
        slicer_tree(config, Span.of(form)),
    )
    start = latest(terms["column"]) + adder.latency
    thresholds = m.input("thresholds", signals.threshold_span(config), (2, 1 << (top - 1)), start - 1)
    shared: list[dict[str, object]] = [{}, {}]
    for port in tree.inputs:
        if port.group[:-1] in ("threshold", "active"):
            bit, time = int(port.group[-1]), start + (port.time or 0)
            for axis in range(2):
                nodes = thresholds[axis, 1 << bit >> 1 : 1 << bit]
                shared[axis][f"threshold{bit}"] = [m.steady(net, time) for net in nodes]
                shared[axis][f"active{bit}"] = m.steady(
                    signals.has_bit(m.carry(order[1], time - 1), bit), time
                )
    index = np.empty((*grid, 2), dtype=object)
    for column, row, axis in np.ndindex(index.shape):
        name = f"{column}_{row}_{axis}"
        z = m.instance(adder, f"z_{name}", column=terms["column"][axis, column], row=terms["row"][axis, row])
        index[column, row, axis] = m.instance(tree, f"tree_{name}", start, **z, **shared[axis])["index"]
    m.output("index", index, signals.index_span(config), stream=True)
    overflow = any_of([*flags, m.input("overflow_in", FLAG, time=start - 1)])
    m.output("overflow", m.steady(overflow, latest(index)), FLAG, stream=True)
    return m.finish()
