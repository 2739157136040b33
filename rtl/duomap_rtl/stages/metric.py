"""The metric of each candidate."""

import numpy as np

from duomap.config import Config
from duomap.fixed.constants import anchor_index
from duomap.formats import Format
from duomap_rtl.kit.logic import any_of, choose, equals, gated, join, pick, select
from duomap_rtl.kit.module import AXES, PARTS, Module, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages import signals, tables
from duomap_rtl.stages.grid import IDLE_NETS, candidate_sum, carry_in, idle_engines, interference

_NETS = IDLE_NETS | {
    "both_signs": "the sum of the priors of the sliced layer's signs",
    "overflow": "a table or an engine has overflowed on this clock",
}
_ENGINE_NETS = {
    "u": "m2 - g s1",
    "saturated": "u was out of range",
    "negative": "the sliced level x2 is negative",
    "negatives": "both axes' signs",
    "magnitude": "|x2|, counted outward",
    "not_u": "the ones' complement of u",
    "digit": "a pair of bits of index - anchor, decoded",
    "multiple": "a digit times u, less one step if the digit is negative",
    "inner": "P2 - b x2**2 + a bias, without the sign's prior",
    "lacking": "the step that a negative multiple lacks",
    "prior_term": "the priors of the signs that are negative",
    "eta": "multiple + lacking + inner + prior_term + outer; the least possible while the engine is idle",
    "overflow": "u or eta was out of range",
}
# The sliced layer's axes that are negative, as a number from 1 to 3.
_SIGNS = ("i", "q", "both")
_DIGITS = {-2: "is_minus2", -1: "is_minus1", 1: "is_1", 2: "is_2"}


def _level_times(index: Net, u: Net, axis: int, config: Config) -> Sum:
    """(index - anchor) * u. Each pair of index bits picks 0, u, 2 u or a negative of them: no multiplier."""
    top, anchor = config.axis_bits, anchor_index(config)
    terms = []
    if top % 2:  # the lowest bit is in no pair
        terms.append(gated(index.field(0), u).named("multiple", AXES[axis], 0))
    doubled = u.at(u.frac + 1).times_two_to(1)
    multiples = {-2: ~doubled, -1: (~u).named("not_u", PARTS[axis]), 1: u, 2: doubled}
    for low in range(top % 2, top, 2):
        pair, bias = index.field(low, 2), (anchor >> low) & 3
        digits = {
            digit: equals(pair, digit + bias).reg().named("digit", AXES[axis], low, name)
            for digit, name in _DIGITS.items()
        }
        multiple = select([(flag, multiples[digit]) for digit, flag in digits.items()])
        # A negative multiple is the ones' complement, so its last step is added apart.
        lacking = (digits[-2] | digits[-1]).named("lacking", AXES[axis], low).times_two_to(low - u.frac)
        terms += [multiple.named("multiple", AXES[axis], low).times_two_to(low), lacking]
    return Sum.of(*terms).within(u.span * Span(-anchor, (1 << top) - 1 - anchor), {u: u.span})


def _engine(config: Config, grid_terms: Module, u_format: Format, entry: Span, outer: Span) -> Module:
    """One candidate on each clock.

    The first clock forms u and decodes the index, and the second adds all terms in one tree. An idle engine
    gives the lowest metric, which changes no maximum.
    """
    formats, top = config.formats, config.axis_bits
    m = Module("metric_engine", "The metric of one candidate.", _ENGINE_NETS)
    sign_span = signals.prior_span(config) + signals.prior_span(config)
    differences = candidate_sum(m, grid_terms, (PARTS,))
    index = m.input("index", signals.index_span(config), (AXES,), stream=True)
    entries = m.input("entry", entry, (AXES, 1 << (top - 1)), 1, stream=True)
    sign_priors = m.input("sign_prior", sign_span, (_SIGNS,), 1, stream=True)
    idle = m.input("idle", FLAG, stream=True)
    negatives = [(~net.field(top - 1)).named("negative", name) for net, name in zip(index, AXES, strict=True)]
    prior_term = choose(join(negatives).reg().named("negatives"), [m.constant(0), *sign_priors])
    sliced, flags = [], []
    for axis, name in enumerate(AXES):
        u, flag = narrow(differences[axis], u_format, idle)
        u = u.reg().named("u", PARTS[axis])
        flags.append(flag)
        low_bits = index[axis].field(0, top - 1)
        magnitude = pick(negatives[axis], ~low_bits, low_bits) if top > 1 else low_bits
        inner = choose(magnitude.reg().named("magnitude", name), entries[axis]).named("inner", name)
        # x2 - c is 2 (index - anchor) / L, and the metric wants twice that times u.
        total = _level_times(index[axis], u.times_two_to(2 - top), axis, config)
        total += inner + m.constant(-tables.entry_bias(config), entry.frac, "minus the entries' bias")
        sliced.append(total)
    own = m.input("outer", outer, (AXES,), 1, stream=True)
    eta, flag = narrow(Sum.of(*sliced, prior_term.named("prior_term"), *own), formats.metric, idle)
    m.output("eta", eta.reg(), stream=True)
    m.output("overflow", any_of([any_of(flags).reg().named("saturated"), flag]).reg(), stream=True)
    return m.finish()


def metric(config: Config) -> Module:
    """Pairs of inputs are for the enumerated layer, then the sliced one.

    Each table starts just in time for the engines, and each input comes just in time for its table.
    """
    formats, top, grid = config.formats, config.axis_bits, Schedule(config).grid
    m = signals.pass_module("metric", "The metric of each candidate, given its sliced level.", _NETS, config)
    squarer = tables.squares(config, top)
    searched = tables.squares(config, config.search_bits) if config.is_windowed else squarer
    inner, outer = tables.inner(config, squarer), tables.outer(config, searched)
    grid_terms, u_format = interference(
        config, "metric_grid", formats.matched, signals.cross_span(config), formats.u
    )
    engine = _engine(config, grid_terms, u_format, inner.port("entry").span, outer.port("column").span)
    lead = {
        grid_terms: grid_terms.port("column").time or 0,
        inner: (inner.port("entry").time or 0) - (engine.port("entry").time or 0),
        outer: (outer.port("column").time or 0) - (engine.port("outer").time or 0),
    }
    start = max(lead.values())

    def needed(table: Module, group: str) -> int:
        """The clock on which a table takes an input, or else starts."""
        return start - lead[table] + next((port.time or 0 for port in table.inputs if port.group == group), 0)

    roles = signals.ROLES
    energy = m.input("energy", formats.energy, (roles,), [needed(outer, "energy"), needed(inner, "energy")])
    order = m.input("order", signals.order_span(config), (roles,))
    times = [[needed(outer, "matched")], [needed(grid_terms, "matched")]]
    matched = m.input("matched", formats.matched, (roles, PARTS), times)
    g = m.input(
        "cross",
        signals.cross_span(config),
        (PARTS,),
        min(needed(outer, "cross"), needed(grid_terms, "cross")),
    )
    times = [[needed(outer, "prior")], [needed(inner, "prior")]]
    prior = signals.priors_input(m, config, (roles, 2 * top), times)
    origin = m.input("origin", signals.origin_span(config), (AXES,), needed(outer, "origin"))
    terms = m.instance(
        grid_terms, "grid", start - lead[grid_terms], matched=matched[1], cross=g, order=order[0]
    )
    table = m.instance(inner, "inner", start - lead[inner], energy=energy[1], prior=prior[1], order=order[1])
    own = m.instance(
        outer,
        "outer",
        start - lead[outer],
        energy=energy[0],
        matched=matched[0],
        cross=g,
        prior=prior[0],
        origin=origin,
        order=order,
    )
    index = m.input("index", signals.index_span(config), (*grid, AXES), start, stream=True)
    on_i, on_q = (m.carry(net, start) for net in prior[1, :2])
    sign_prior = [m.hold(net, start + 1) for net in (on_i, on_q, (on_i + on_q).named("both_signs"))]
    idle = idle_engines(m, order[0], start, config)
    flags = [m.input("overflow_in", FLAG, time=start + 1, stream=True), table["overflow"], own["overflow"]]
    eta = np.empty(grid, dtype=object)
    for column, row in np.ndindex(grid):
        result = m.instance(
            engine,
            f"engine_{column}_{row}",
            start,
            column=terms["column"][:, column],
            row=terms["row"][:, row],
            carry_in=carry_in(m, column, config),
            idle=idle[column, row],
            index=index[column, row],
            entry=table["entry"],
            sign_prior=sign_prior,
            outer=[own["column"][column], own["row"][row]],
        )
        eta[column, row] = result["eta"]
        flags.append(result["overflow"])
    m.output("eta", eta, stream=True)
    m.output("overflow", any_of(flags).delayed(latest(eta)).reg(), FLAG, stream=True)
    return m.finish()
