"""The metric of each candidate."""

import numpy as np

from duomap.config import Config
from duomap.fixed.constants import pivot_index
from duomap.formats import Format
from duomap.schedule import Schedule
from duomap_rtl.kit.logic import any_of, choose, equals, gated, join, select
from duomap_rtl.kit.module import Module, Port, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import FLAG, Net, Span, Sum
from duomap_rtl.stages import signals, tables
from duomap_rtl.stages.grid import interference


def _level_times(index: Net, u: Net, config: Config) -> Sum:
    """(index - pivot) * u. Each pair of index bits picks 0, u, 2 u or a negative of them: no multiplier."""
    top, pivot = config.axis_bits, pivot_index(config)
    terms: list[Net] = [gated(index.field(0), u)] * (top % 2)
    for low in range(top % 2, top, 2):
        pair, bias = index.field(low, 2), pivot >> low & 3
        # A negative is the ones' complement here, plus one below.
        doubled = u.at(u.frac + 1).times_two_to(1)
        multiples = {-2: ~doubled, -1: ~u, 1: u, 2: doubled}
        options = [(equals(pair, code), multiples[code - bias]) for code in range(4) if code != bias]
        negative = ~pair.field(1) if bias == 2 else equals(pair, 0)
        terms += [
            select(options).named(f"partial{low}").times_two_to(low),
            negative.times_two_to(low - u.frac),
        ]
    span = u.span * Span(-pivot, (1 << top) - 1 - pivot)
    return Sum.of(*terms).within(span)


def _engine(config: Config, spans: dict[str, Span], u_format: Format) -> Module:
    """One candidate on each clock. `spans` are those of the shared tables.

    The first clock forms u and decodes the index, and the second adds all terms in one tree. A deep
    pipeline takes one clock more to select the terms, and one to add each axis's.
    """
    formats, top = config.formats, config.axis_bits
    m = Module("metric_engine", "The metric of one candidate.")
    column, row = (m.input(name, spans[name], (2,), stream=True) for name in ("column", "row"))
    u, flags = zip(*(narrow(column[axis] + row[axis], u_format) for axis in range(2)), strict=True)
    u = tuple(net.reg().named(f"u{axis}") for axis, net in enumerate(u))
    index = m.input("index", signals.index_span(config), (2,), stream=True)
    entry = m.input("entry", spans["entry"], (2, 1 << (top - 1)), 1, stream=True)
    sign_prior = m.input("sign_prior", formats.prior, (2,), 1, stream=True)
    sliced = []
    for axis in range(2):
        negative = ~index[axis].field(top - 1)
        magnitude = join([index[axis].field(bit) ^ negative for bit in range(top - 1)] or [m.constant(0)])
        looked_up = choose(magnitude.named(f"magnitude{axis}"), entry[axis]).named(f"entry{axis}")
        # x2 - c is 2 (index - pivot) / L, and the metric wants twice that times u.
        cross = _level_times(index[axis], u[axis].times_two_to(2 - top), config)
        total = cross + looked_up + gated(negative, sign_prior[axis])
        if config.deep_pipeline:
            selected = Sum(tuple((net.reg(), negate) for net, negate in total.terms), total.span)
            total = Sum.of(selected.reg().named(f"sliced{axis}"))
        sliced.append(total)
    outer = m.input("outer", spans["outer"], (2,), 3 if config.deep_pipeline else 1, stream=True)
    eta, flag = narrow(Sum.of(*sliced, *outer), formats.metric)
    m.output("eta", eta.reg(), stream=True)
    m.output("overflow", any_of([*flags, flag]).reg(), stream=True)
    return m.finish()


def _port(ports: list[Port], group: str) -> Port:
    return next(port for port in ports if port.group == group)


def metric(config: Config) -> Module:
    """Pairs of inputs are for the enumerated layer, then the sliced one. Each table starts just in time."""
    formats, top, grid = config.formats, config.axis_bits, Schedule(config).grid
    m = signals.pass_module("metric", "The metric of each candidate, given its sliced level.", config)
    squarer = tables.squares(config)
    inner, outer = tables.inner(config, squarer), tables.outer(config, squarer)
    walker, u_format = interference(
        config, "metric_grid", formats.matched, signals.cross_span(config), formats.u
    )
    spans = {name: _port(walker.outputs, name).span for name in ("column", "row")}
    spans |= {"entry": _port(inner.outputs, "entry").span, "outer": _port(outer.outputs, "column").span}
    engine = _engine(config, spans, u_format)
    needed = {port.group: port.time or 0 for port in engine.inputs}
    lead = [walker.latency, inner.latency - needed["entry"], outer.latency - needed["outer"]]
    start = max(lead)

    energy, order = (
        m.input("energy", formats.energy, (2,)),
        m.input("order", signals.order_span(config), (2,)),
    )
    matched, g = (
        m.input("matched", formats.matched, (2, 2)),
        m.input("cross", signals.cross_span(config), (2,)),
    )
    prior = m.input("prior", formats.prior, (2, 2 * top))
    terms = m.instance(walker, "grid", start - lead[0], matched=matched[1], cross=g, order=order[0])
    table = m.instance(inner, "inner", start - lead[1], energy=energy[1], prior=prior[1], order=order[1])
    own = m.instance(
        outer,
        "outer",
        start - lead[2],
        energy=energy[0],
        matched=matched[0],
        cross=g,
        prior=prior[0],
        order=order,
    )
    time = start + needed["index"]
    index = m.input("index", signals.index_span(config), (*grid, 2), time, stream=True)
    sign_prior = [m.steady(net, start + needed["entry"]) for net in prior[1, :2]]
    flags = [m.input("overflow_in", FLAG, time=time, stream=True), table["overflow"], own["overflow"]]
    eta = np.empty(grid, dtype=object)
    for column, row in np.ndindex(grid):
        result = m.instance(
            engine,
            f"engine_{column}_{row}",
            start,
            column=terms["column"][:, column],
            row=terms["row"][:, row],
            index=index[column, row],
            entry=table["entry"],
            sign_prior=sign_prior,
            outer=[own["column"][column], own["row"][row]],
        )
        eta[column, row] = result["eta"]
        flags.append(result["overflow"])
    m.output("eta", eta, stream=True)
    m.output("overflow", m.delay(any_of(flags), latest(eta)).reg(), FLAG, stream=True)
    return m.finish()
