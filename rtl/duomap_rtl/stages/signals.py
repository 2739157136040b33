"""What the stages have in common: the ranges of values that have no format, and a pass's timing."""

from collections.abc import Mapping

import numpy as np

from duomap.config import Config
from duomap.fixed.constants import weak_exponent
from duomap_rtl.kit.logic import at_least, choose, equals, larger, smaller
from duomap_rtl.kit.module import AXES, Module, Nets, Shape
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.span import Span
from duomap_rtl.schedule import CARRIES_PER_CLOCK, Schedule

# The names of the layers, as a tone has them and as a pass does.
LAYERS, ROLES = ("1", "2"), ("own", "sliced")


def pass_module(
    name: str, purpose: str, glossary: Mapping[str, str], config: Config, candidates: bool = True
) -> Module:
    """An empty module whose `valid` starts a pass. Work on `candidates` lasts as long as they do."""
    schedule = Schedule(config)
    streams = candidates and schedule.pass_cycles(config.axis_bits) > 1
    return Module(name, purpose, glossary, schedule.pass_interval, streams)


def prior_input(m: Module, config: Config, time: Nets = 0) -> Nets:
    """One layer's priors, by axis and then bit. The ports are in the order of the layer's bits."""
    return priors_input(m, config, (2 * config.axis_bits,), time).reshape(-1, len(AXES)).T


def priors_input(m: Module, config: Config, shape: Shape, time: Nets) -> Nets:
    """Without priors these are zeros, so that whatever would use them is never built."""
    if config.priors:
        return m.input("prior", config.formats.prior, shape, time)
    return np.full([axis if isinstance(axis, int) else len(axis) for axis in shape], m.constant(0))


def prior_span(config: Config) -> Span:
    return Span.of(config.formats.prior) if config.priors else Span(0, 0)


def order_span(config: Config) -> Span:
    """Bits per axis, less one."""
    return Span(0, config.axis_bits - 1)


def index_span(config: Config) -> Span:
    return Span.unsigned(config.axis_bits)


def origin_span(config: Config) -> Span:
    """A window's lowest level, among the highest order's."""
    return Span(0, (1 << config.axis_bits) - (1 << config.search_bits))


def searched_order(order: Net, config: Config) -> Net:
    """The order of the constellation that a window holds."""
    if not config.is_windowed:
        return order
    return smaller(order, order.constant(config.search_bits - 1)).within(Span(0, config.search_bits - 1))


def shrunk(slope: Net, order: Net, config: Config) -> Net:
    """A slope for that constellation, whose levels lie as far apart as the whole order's."""
    excess = [max(bits - config.search_bits, 0) for bits in range(1, config.axis_bits + 1)]
    return (
        choose(order, [slope.times_two_to(-bits) for bits in excess]).role("shrunk")
        if config.is_windowed
        else slope
    )


def exponent_span(config: Config) -> Span:
    energy = config.formats.energy
    return Span(-energy.frac, energy.integer - 1)


def threshold_span(config: Config) -> Span:
    """A nominal threshold lies between 0 and 1 - 2 / L, and the priors move it either way."""
    form = config.formats.threshold
    highest = (1 << form.frac) - (2 << (form.frac - config.axis_bits))
    return Span(-form.max_code, highest + form.max_code, form.frac)


def first_threshold(bit: int) -> int:
    """Where a bit's thresholds start among an axis's. The sign has entry 0, and bit n the next 2**(n - 1)."""
    return 1 << (bit - 1) if bit else 0


def threshold_lags(config: Config) -> list[int]:
    """For each threshold of an axis, how many clocks after the sign's it is compared with Z."""
    nodes = range(1 << (config.axis_bits - 1))
    return [node.bit_length() // CARRIES_PER_CLOCK for node in nodes]


def gray_bit(number: int, place: int) -> int:
    """A bit of the number's Gray code, counted from the lowest."""
    return ((number ^ (number >> 1)) >> place) & 1


def has_bit(order: Net, bit: int) -> Net:
    """Whether an axis of this order has bit number `bit`."""
    return at_least(order, order.constant(bit)).role(f"has_bit{bit}")


def order_flags(order: Net, top: int) -> dict[int, Net]:
    """For each count of bits on an axis, whether the order has that many. The glossary needs `order_is`."""
    return {bits: equals(order, bits - 1).named("order_is", 4**bits) for bits in range(1, top + 1)}


def held_exponent(exponent: Net, config: Config) -> Net:
    return larger(exponent, exponent.constant(weak_exponent(config)))


def cross_span(config: Config) -> Span:
    """g or its conjugate, whose imaginary part reaches one code past the format."""
    span = Span.of(config.formats.cross)
    return Span.union([span, -span])
