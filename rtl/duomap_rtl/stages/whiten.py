"""W y, and W h times the constellation's scale."""

from itertools import product

import numpy as np

from duomap.config import Config
from duomap.fixed.constants import exponent_range, scale_codes
from duomap_rtl.kit.logic import any_of, look_up, scaled
from duomap_rtl.kit.module import PARTS, Module, Nets, Turns, each, flat, latest
from duomap_rtl.kit.narrow import Narrowed, narrow
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.products import Pairs, dot
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages.signals import LAYERS, order_span

_NETS = {
    "minus_w": "an imaginary part of W, negated",
    "weight": "this turn's row of W",
    "sample": "this turn's y or h, to match",
    "layer_order": "this turn's order",
    "dot": "the row times the vector",
    "shifted": "that times 2 to the exponent",
    "whitened": "that narrowed to `white`",
    "scale": "the constellation's scale",
    "scaled": "whitened times scale, narrowed to `column`",
    "saturated": "a result of this turn was out of range",
    "overflow": "the tone has overflowed so far",
}


def exponent_lag(config: Config) -> int:
    """The exponent and the flag come so many clocks after the rest. Only the shift needs them."""
    return {"whitener": 0, "factored": 4}.get(config.noise_input, 3)


def row_times_vector(w: Nets, vector: Nets, row: int, part: int) -> Pairs:
    """The factors of one part of one element of W v. W is lower triangular, with a real diagonal.

    A `w` of one entry stands for a multiple of the identity.
    """
    own = min(row, len(w) - 1)
    pairs = [(w[own, own, 0], vector[row, part])]
    for column in range(own):
        real, imaginary = w[row, column]
        turned = imaginary if part else (-imaginary).named("minus_w", row, column)
        pairs += [(real, vector[column, part]), (turned, vector[column, 1 - part])]
    return pairs


def _task(pairs: Pairs) -> dict[str, Net]:
    weights = {f"weight {n}": weight for n, (weight, _) in enumerate(pairs)}
    return weights | {f"sample {n}": sample for n, (_, sample) in enumerate(pairs)}


def _unit(turns: Turns, exponent: Net, config: Config) -> dict[str, list[Narrowed]]:
    """Each task's result in the formats `white` and `column`."""
    formats, index = config.formats, turns.index
    total = dot(turns.pairs("weight", "sample")).reg().named("dot", *index)
    exact = scaled(total, exponent).reg().named("shifted", *index)
    white, white_over = narrow(exact, formats.white)
    white = white.reg().named("whitened", *index)
    white_over = white_over.reg().named("saturated", "white", *index)
    order = turns.operands["layer_order"].delayed(exact.time)
    scale = look_up(order, scale_codes(config).tolist(), formats.scale.frac).named("scale", *index)
    column, column_over = narrow(dot([(white, scale)]), formats.column)
    column = column.reg().named("scaled", *index)
    column_over = (white_over | column_over).reg().named("saturated", "column", *index)
    return {"white": turns.narrowed(white, white_over), "column": turns.narrowed(column, column_over)}


def whiten(config: Config) -> Module:
    """Each real output is one dot product with a row of W, and they take turns on the multipliers."""
    formats, antennas, size = config.formats, config.antennas, config.noise_size or config.antennas
    m = Module("whiten", "Whitens y and the two channel columns.", _NETS, Schedule(config).tone_interval)
    lag = exponent_lag(config)
    y, h, w, exponent, order = (
        each(lambda net: m.hold(net, latest(net) + 1), nets)
        for nets in (
            m.input("y", formats.y, (antennas, PARTS)),
            m.input("h", formats.h, (LAYERS, antennas, PARTS)),
            m.input("w", config.whitener, (size, size, PARTS)),
            m.input("exponent", Span(*exponent_range(config)), time=lag),
            m.input("order", order_span(config), (LAYERS,)),
        )
    )
    flags = [m.input("overflow_in", FLAG, time=lag)]

    # Vector 0 is y, and the others are the layers' columns. y needs no scale, so it goes last.
    places = list(product(reversed(range(antennas)), (1, 2, 0), range(2)))
    tasks = [
        {"layer_order": order[0 if vector == 1 else 1]}
        | _task(row_times_vector(w, [y, *h][vector], row, part))
        for row, vector, part in places
    ]
    units = [_unit(turns, exponent, config) for turns in m.take_turns(tasks)]
    results = {name: [result for unit in units for result in unit[name]] for name in ("white", "column")}
    vectors = np.empty((3, antennas, 2), dtype=object)
    for task, (row, vector, part) in enumerate(places):
        result = results["white" if vector == 0 else "column"][task]
        vectors[vector, row, part] = result.value
        flags.append(result.flag)
    end = latest(flat(vectors) + flags)
    vectors = each(lambda net: m.carry(net, end), vectors)
    m.output("white", vectors[0], formats.white, shape=(antennas, PARTS))
    m.output("column", vectors[1:], formats.column, shape=(LAYERS, antennas, PARTS))
    m.output("overflow", any_of(flags).delayed(end), FLAG)
    return m.finish()
