"""W y, and W h times the constellation's scale."""

from itertools import product

import numpy as np

from duomap.config import Config
from duomap.fixed.constants import scale_codes
from duomap.schedule import Schedule
from duomap_rtl.kit.logic import any_of, look_up, scaled
from duomap_rtl.kit.module import Module, each, flat, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import FLAG, Net, Span
from duomap_rtl.kit.products import dot
from duomap_rtl.stages.signals import order_span


def whiten(config: Config) -> Module:
    """Each real output is one dot product with a row of W, and they take turns on the multipliers."""
    formats, antennas = config.formats, config.antennas
    m = Module("whiten", "Whitens y and the two channel columns.", Schedule(config).tone_interval)
    y, h, w, exponent, order = (
        each(lambda net: m.hold(net, 1), nets)
        for nets in (
            m.input("y", formats.y, (antennas, 2)),
            m.input("h", formats.h, (2, antennas, 2)),
            m.input("w", formats.w, (antennas, antennas, 2)),
            m.input("exponent", Span(0, (1 << config.exponent_bits) - 1)),
            m.input("order", order_span(config), (2,)),
        )
    )
    flags = [m.input("overflow_in", FLAG)]

    places = list(product(reversed(range(antennas)), (1, 2, 0), range(2)))
    tasks = []
    for row, vector, part in places:
        v = [y, *h][vector]
        task = [exponent, order[0 if vector == 1 else 1], w[row, row, 0], v[row, part]]
        for column in range(row):
            real, imaginary = w[row, column]
            task += [real, v[column, part], imaginary if part else (-imaginary).net(), v[column, 1 - part]]
        tasks.append(task)

    def unit(operands: list[Net], _: int) -> list[Net]:
        power, layer_order, *factors = operands
        exact = scaled(dot(factors).reg().named("dot"), power).reg().named("shifted")
        white, white_over = narrow(exact, formats.white)
        white = white.reg().named("white")
        scale = look_up(m.delay(layer_order, latest(exact)), scale_codes(config).tolist(), formats.scale.frac)
        column, column_over = narrow(dot([white, scale.reg().named("scale")]), formats.column)
        return [white, white_over.reg(), column.reg().named("column"), (white_over | column_over).reg()]

    vectors = np.empty((3, antennas, 2), dtype=object)
    for (row, vector, part), results in zip(places, m.share(tasks, unit), strict=True):
        vectors[vector, row, part], flag = results[2:] if vector else results[:2]
        flags.append(flag)
    end = latest(flat(vectors) + flags)
    m.output("white", each(lambda net: m.carry(net, end), vectors[0]), formats.white)
    m.output("column", each(lambda net: m.carry(net, end), vectors[1:]), formats.column)
    m.output("overflow", m.delay(any_of(flags), end), FLAG)
    return m.finish()
