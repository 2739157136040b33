"""From an input word to its output word: the front end, then the tone's two passes."""

import numpy as np

from duomap.config import Config
from duomap.fixed.layout import input_layout
from duomap.schedule import Schedule
from duomap_rtl.core import core
from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import any_of, at_least, equals, gated, join, look_up, pick
from duomap_rtl.kit.module import Module, Nets, each, latest
from duomap_rtl.kit.net import FLAG, Net, Span
from duomap_rtl.stages.gram import gram
from duomap_rtl.stages.signals import has_bit, order_span
from duomap_rtl.stages.whiten import whiten


def unpack(word: Net, config: Config) -> dict[str, Nets]:
    """The arrays of `Stimulus`. An illegal order becomes the highest and overflows; unused priors are 0."""
    m, fields = word.module, input_layout(config).fields
    arrays: dict[str, Nets] = {}
    for array in dict.fromkeys(field.array for field in fields):
        members = [field for field in fields if field.array == array]
        shape = np.max([field.index for field in members], axis=0) + 1
        arrays[array] = np.full(shape.astype(int), m.constant(0), dtype=object)
        for field in members:
            top = 1 << (field.width - field.signed)
            span = Span(-top * field.signed, top - 1, field.frac)
            arrays[array][field.index] = word.like(word.bits[field.offset :], span)
    illegal = [at_least(code, m.constant(config.axis_bits)).named("illegal") for code in arrays["order"]]
    highest = m.constant(config.axis_bits - 1)
    for layer, code in enumerate(arrays["order"]):
        order = pick(illegal[layer], highest, code.within(order_span(config))).named(f"order{layer}")
        arrays["order"][layer] = order
        for slot, prior in enumerate(arrays["prior"][layer]):
            arrays["prior"][layer, slot] = gated(has_bit(order, slot // 2), prior).named(
                f"prior{layer}_{slot}"
            )
    arrays["overflow"] = any_of([arrays["overflow"][()], *illegal])
    return arrays


def pass_cycles(order: Net, config: Config, less: int = 0) -> Net:
    schedule = Schedule(config)
    return look_up(order, [schedule.pass_cycles(bits) - less for bits in range(1, config.axis_bits + 1)])


def _mirrored(tone: dict[str, Nets]) -> dict[str, Nets]:
    """The second pass's view: the layers swapped, and g conjugated."""
    swapped = {name: tone[name][::-1] for name in ("energy", "matched", "prior", "order")}
    return tone | swapped | {"cross": [tone["cross"][0], (-tone["cross"][1]).net().named("conjugate")]}


def _in_turn(m: Module, tone: dict[str, Nets], start: int, config: Config) -> tuple[list[Net], Net, Net]:
    """Both passes on one core. Returns the LLRs, the overflow flag and the strobe for both."""
    held = {name: each(lambda net: m.steady(net, start + 1), nets) for name, nets in tone.items()}
    longest = Schedule(config).pass_cycles(config.axis_bits)
    left, second = m.state("until_second", Span(0, longest), start + 1), m.state("second", FLAG, start + 1)
    first_cycles = pass_cycles(m.carry(tone["order"][0], start), config).timed(start + 1)
    loading = m.pulse(start).timed(start + 1)
    m.feed(
        left, pick(loading, first_cycles, (left - ~equals(left, 0)).within(left.span).net()), cells.control
    )
    m.feed(second, equals(left, 1), cells.control)
    mirrored = _mirrored(held)

    def of_this_pass(name: str) -> Nets:
        return each(lambda a, b: pick(second, a, b).reg().named(f"pass_{name}"), mirrored[name], held[name])

    turn = {name: of_this_pass(name) for name in held}
    valid = m.strobe(m.pulse(start + 1) | second, start + 2)
    result = m.instance(core(config), "core", start + 2, valid=valid, **turn)

    done, halfway = result["done"], m.state("halfway", FLAG, latest(result["done"]))
    m.feed(halfway, halfway ^ done, cells.control)
    earlier = [
        m.register(net, done).timed(net.time).named("earlier") for net in [result["overflow"], *result["llr"]]
    ]
    return [*earlier[1:], *result["llr"]], earlier[0] | result["overflow"], done & halfway


def _side_by_side(m: Module, tone: dict[str, Nets], start: int, config: Config) -> tuple[list[Net], Net, Net]:
    child = core(config)
    mirrored = {
        name: each(lambda net: m.carry(net, start + 1), nets) for name, nets in _mirrored(tone).items()
    }
    first, second = (
        m.instance(child, f"core{n}", start + 1, **view) for n, view in enumerate((tone, mirrored))
    )
    return (
        [*first["llr"], *second["llr"]],
        first["overflow"] | second["overflow"],
        first["done"] & second["done"],
    )


def datapath(config: Config) -> Module:
    """`done` comes at its port's time, plus the first pass's clocks, plus the second's beats less one."""
    schedule = Schedule(config)
    m = Module("datapath", "The detector, without flow control.", schedule.tone_interval, schedule.cores == 2)
    ports = unpack(m.input("word", Span(0, (1 << input_layout(config).used_bits) - 1)), config)
    front = {name: ports[name] for name in ("y", "h", "w", "exponent", "order")}
    white = m.instance(whiten(config), "whiten", overflow_in=ports["overflow"], **front)
    tone = m.instance(gram(config), "gram", overflow_in=white.pop("overflow"), **white)
    tone["overflow_in"] = tone.pop("overflow")
    tone |= {name: ports[name][()] for name in ("prior", "order", "extrinsic")}
    run = _in_turn if schedule.cores == 1 else _side_by_side
    llrs, overflow, done = run(m, tone, latest(tone["overflow_in"]), config)
    m.output("result", join([*llrs, overflow]), stream=True)
    m.output("done", done, stream=True)
    return m.finish()
