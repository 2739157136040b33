"""The columns' energies, their inner product, and the matched-filter outputs."""

import math

import numpy as np

from duomap.config import Config
from duomap_rtl.kit.logic import any_of, gated
from duomap_rtl.kit.module import PARTS, Module, Nets, Shape, Turns, each, latest
from duomap_rtl.kit.narrow import Narrowed, narrow
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.products import dot
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages.signals import LAYERS

_NETS = {
    "minus_column": "an imaginary part of a column, negated",
    "left": "this turn's factors from one vector",
    "right": "those from the other",
    "continues": "this turn adds to the last one's sum",
    "dot": "this turn's sum of products",
    "total": "an inner product so far",
    "as": "the inner product narrowed to each output's format",
    "saturated": "it was out of that format's range",
    "overflow": "the tone has overflowed so far",
}
# The outputs in the order in which the passes need them.
OUTPUTS: dict[str, Shape] = {"energy": (LAYERS,), "cross": (PARTS,), "matched": (LAYERS, PARTS)}


def _factors(h: Nets, layer: int, vector: Nets, part: int) -> list[tuple[Net, Net]]:
    """Of one part of h^H v, as bare codes, so that y and h need no common binary point."""
    pairs = []
    for antenna, (real, imaginary) in enumerate(h[layer]):
        turned = (-imaginary).named("minus_column", LAYERS[layer], antenna) if part else imaginary
        pairs += [(real, vector[antenna, part]), (turned, vector[antenna, 1 - part])]
    return [(left.times_two_to(left.frac), right.times_two_to(right.frac)) for left, right in pairs]


def _unit(m: Module, turns: Turns, parts: int, config: Config) -> list[dict[str, Narrowed]]:
    """For each task, the sum so far in each output's format, with its flag. A sum takes `parts` tasks."""
    formats, index = config.formats, turns.index
    total = dot(turns.pairs("left", "right")).reg().named("dot", *index)
    if parts > 1:
        span = total.span * Span(1, parts)
        so_far = m.state("total", span, total.time, index)
        m.feed(so_far, (total + gated(turns.operands["continues"], so_far)).within(span).net())
        total = so_far.timed(latest(total) + 1)
    results: list[dict[str, Narrowed]] = [{} for _ in range(turns.count)]
    for name in OUTPUTS:
        right = formats.white if name == "matched" else formats.column
        value, flag = narrow(total.times_two_to(-formats.column.frac - right.frac), formats[name])
        value, flag = value.reg().named("as", name, *index), flag.reg().named("saturated", name, *index)
        for result, narrowed in zip(results, turns.narrowed(value, flag), strict=True):
            result[name] = narrowed
    return results


def gram(config: Config) -> Module:
    """Eight real dot products take turns on the multipliers. Given the time, each is added up in parts."""
    formats, antennas = config.formats, config.antennas
    m = Module(
        "gram", "Forms the five inner products of y, h1 and h2.", _NETS, Schedule(config).tone_interval
    )
    y = each(lambda net: m.hold(net, 1), m.input("white", formats.white, (antennas, PARTS)))
    h = each(lambda net: m.hold(net, 1), m.input("column", formats.column, (LAYERS, antennas, PARTS)))
    flags = [m.input("overflow_in", FLAG)]

    sums = [("energy", _factors(h, layer, h[layer], 0)) for layer in range(2)]
    sums += [("cross", _factors(h, 1, h[0], part)) for part in range(2)]
    sums += [("matched", _factors(h, layer, y, part)) for layer in range(2) for part in range(2)]
    clocks_per_sum = max(1, m.interval // len(sums))
    size = math.ceil(2 * antennas / clocks_per_sum)
    starts = range(0, 2 * antennas, size)
    tasks = []
    for _, pairs in sums:
        for start in starts:
            task = {"continues": m.constant(start > 0)}
            for n, (left, right) in enumerate(pairs[start : start + size]):
                task |= {f"left {n}": left, f"right {n}": right}
            tasks.append(task)
    results = [result for turns in m.take_turns(tasks) for result in _unit(m, turns, len(starts), config)]

    outputs: dict[str, list[Net]] = {name: [] for name in OUTPUTS}
    for number, (name, _) in enumerate(sums, start=1):
        value, flag = results[number * len(starts) - 1][name]
        outputs[name].append(value)
        flags.append(flag)
    for name, shape in OUTPUTS.items():
        m.output(name, np.reshape(np.array(outputs[name]), [2] * len(shape)), formats[name], shape=shape)
    m.output("overflow", any_of(flags), FLAG)
    return m.finish()
