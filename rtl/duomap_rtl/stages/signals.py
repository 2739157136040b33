"""What the stages have in common: the ranges of values that have no format, and a pass's timing."""

from duomap.config import Config
from duomap.fixed.constants import weak_exponent
from duomap.schedule import Schedule
from duomap_rtl.kit.logic import at_least, larger
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.net import Net, Span


def pass_module(name: str, purpose: str, config: Config) -> Module:
    """An empty module whose `valid` starts a pass."""
    schedule = Schedule(config)
    single_beat = schedule.pass_cycles(config.axis_bits) == 1
    return Module(name, purpose, schedule.pass_interval, single_beat)


def order_span(config: Config) -> Span:
    """Bits per axis, less one."""
    return Span(0, config.axis_bits - 1)


def index_span(config: Config) -> Span:
    return Span(0, (1 << config.axis_bits) - 1)


def exponent_span(config: Config) -> Span:
    energy = config.formats.energy
    return Span(-energy.frac, energy.integer - 1)


def threshold_span(config: Config) -> Span:
    """A threshold rests between 0 and 1 - 2 / L, and the priors move it either way."""
    form = config.formats.threshold
    rest = (1 << form.frac) - (2 << (form.frac - config.axis_bits))
    return Span(-form.max_code, rest + form.max_code, form.frac)


def has_bit(order: Net, bit: int) -> Net:
    """Whether an axis of this order has bit number `bit`."""
    return at_least(order, order.module.constant(bit))


def held_exponent(exponent: Net, config: Config) -> Net:
    return larger(exponent, exponent.module.constant(weak_exponent(config))).named("held")


def cross_span(config: Config) -> Span:
    """g or its conjugate, whose imaginary part reaches one code past the format."""
    span = Span.of(config.formats.cross)
    return Span.union([span, -span])
