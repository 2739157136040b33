"""From an input word to its output word: the front end, then the tone's two passes."""

import numpy as np

from duomap.config import Config
from duomap.fixed.layout import Layout, covariance_layout, input_layout, noise_word_layout
from duomap_rtl import passes
from duomap_rtl.kit.logic import any_of, at_least, gated, join, pick
from duomap_rtl.kit.module import Module, Nets, each, latest
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.pipeline import deepened
from duomap_rtl.kit.span import CLEAR, Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages.align import align
from duomap_rtl.stages.factor import factor, limit, noise_word
from duomap_rtl.stages.gram import gram
from duomap_rtl.stages.signals import LAYERS, has_bit, order_span
from duomap_rtl.stages.whiten import whiten

WORD_NETS = {
    "illegal_order": "the word's order code is past the highest",
    "order": "a layer's bits per axis, less one",
}
_NETS = (
    WORD_NETS
    | passes.NETS
    | {
        "taken": "the last word that was let in",
        "prior": "a prior, or zero for a bit that the order lacks",
        "extrinsic": "the tone asks for extrinsic LLRs",
        "flagged": "the tone came with its flag set, or with an illegal order",
        "result": "both layers' LLRs, and the flag",
        "done": "the result is present",
    }
)


def unpack(word: Net, layout: Layout) -> dict[str, Nets]:
    """The arrays of `Stimulus`, as the word has them."""
    fields = layout.fields
    arrays: dict[str, Nets] = {}
    for array in dict.fromkeys(field.array for field in fields):
        members = [field for field in fields if field.array == array]
        shape = np.max([field.index for field in members], axis=0) + 1
        arrays[array] = np.full(shape.astype(int), word.constant(0), dtype=object)
        for field in members:
            lowest = -1 << (field.width - 1) if field.signed else 0
            span = Span(lowest, lowest + (1 << field.width) - 1, field.frac)
            arrays[array][field.index] = word.like(word.bits[field.offset :], span)
    return {name: nets[()] for name, nets in arrays.items()}


def legal_orders(codes: Nets, config: Config) -> tuple[list[Net], list[Net]]:
    """Each layer's order, and whether its code was illegal. Such a code counts as the highest."""
    orders, illegal = [], []
    for layer, code in zip(LAYERS, codes, strict=True):
        illegal.append(at_least(code, code.constant(config.axis_bits)).named("illegal_order", layer))
        legal = code.within(order_span(config), {illegal[-1]: CLEAR})
        order = pick(illegal[-1], code.constant(config.axis_bits - 1), legal)
        orders.append(order.named("order", layer))
    return orders, illegal


def _with_whitener(m: Module, ports: dict[str, Nets], flagged: Net, config: Config) -> dict[str, Nets]:
    """y, h, W and the flag for `whiten`, from the word or else through `factor` or `limit`."""
    if not config.noise_size:
        return {name: ports[name] for name in ("y", "h", "w", "exponent")} | {"overflow_in": flagged}
    names = {"y": "y_out", "h": "h_out", "w": "w", "exponent": "exponent", "overflow_in": "overflow"}
    stage = limit(config) if config.word_has_w else factor(config)
    if config.word_has_w:
        ports, names = ports | {"given_exponent": ports["exponent"]}, names | {"w": "w_out"}
    made = m.instance(stage, stage.name, overflow_in=flagged, **ports)
    return {name: made[output] for name, output in names.items()}


def _word(m: Module, layout: Layout, is_stored: bool) -> Net:
    """A stored word changes only with `valid`, so plain registers behind it stay still without one."""
    word = m.input("word", Span.unsigned(layout.used_bits))
    return word.reg(m.pulse(0)).named("taken") if is_stored else word


def _finished(m: Module, config: Config) -> Module:
    return deepened(m.finish()) if config.deep_pipeline else m.finish()


def factor_datapath(config: Config) -> Module:
    """That of the second top."""
    m = Module(
        "factor_datapath",
        "From a covariance to its noise word, without flow control.",
        _NETS,
        config.factor_cycles,
    )
    word = _word(m, covariance_layout(config), config.deep_pipeline)
    made = m.instance(noise_word(config), "factor", **unpack(word, covariance_layout(config)))
    fields = [
        (np.asarray(made[field.array])[field.index], field.width)
        for field in noise_word_layout(config).fields
    ]
    result = join([net.field(place) for net, width in fields for place in range(width)])
    m.output("result", result, Span.unsigned(len(result.bits)), stream=True)
    m.output("done", m.pulse(latest(result)), stream=True)
    return _finished(m, config)


def datapath(config: Config) -> Module:
    """`done` comes at its port's time, plus the first pass's clocks, plus the second's `beats` less one.

    Nothing of `word` reaches a register without `valid`, so an idle datapath is still.
    """
    m = Module("datapath", "The detector, without flow control.", _NETS, Schedule(config).tone_interval)
    # With an interval of one the stages hold nothing, and take their inputs on every clock.
    word = _word(m, input_layout(config), config.deep_pipeline or m.interval == 1)
    ports = unpack(word, input_layout(config))
    if not config.priors:
        ports |= {"prior": np.full((2, 2 * config.axis_bits), m.constant(0)), "extrinsic": m.constant(0)}
    order, illegal = legal_orders(ports["order"], config)
    prior = [
        [
            gated(has_bit(order[layer], bit // 2), net).named("prior", LAYERS[layer], bit)
            for bit, net in enumerate(nets)
        ]
        for layer, nets in enumerate(ports["prior"])
    ]
    flagged = (
        any_of([ports["overflow"], ports.get("noise_overflow", m.constant(0)), *illegal])
        & m.pulse(latest(word))
    ).named("flagged")
    others = {"prior": prior, "order": order, "extrinsic": ports["extrinsic"].named("extrinsic")}
    if config.takes_gram:
        tone = m.instance(align(config), "align", overflow_in=flagged, **ports | others)
    else:
        front = _with_whitener(m, ports, flagged, config)
        # From here on these take the same registers with `factor` as without.
        others = {
            name: each(lambda net: m.carry(net, latest(front["y"])), nets) for name, nets in others.items()
        }
        white = m.instance(whiten(config), "whiten", order=others["order"], **front)
        tone = m.instance(gram(config), "gram", overflow_in=white.pop("overflow"), **white)
    result = passes.Passes(m, tone | others, config).result
    m.output("result", join([*result.llrs, result.overflow]), stream=True)
    m.output("done", result.done, stream=True)
    return _finished(m, config)
