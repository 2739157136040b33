"""1 / b without a divider."""

from typing import NamedTuple

from duomap.config import Config
from duomap.fixed.constants import seed_codes
from duomap_rtl.kit.logic import any_of, equals, join, look_up, pick
from duomap_rtl.kit.module import Module, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.products import product
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.stages.signals import exponent_span, pass_module

NETS = {
    "nonzero": "the energy, with zero counted as one step",
    "shifts_by": "so many leading bits are zero",
    "shifted_by": "the energy with those shifted out",
    "mantissa": "the energy normalised to [1, 2)",
    "power": "the power of two that it lost",
    "seed": "the table's first guess",
    "residual": "1 - mantissa * guess",
    "guess": "guess + guess * residual",
    "overflow": "a residual was out of range",
}


def _normalised(energy: Net) -> tuple[Net, Net]:
    """The energy shifted into [1, 2), and how far it was shifted."""
    width = len(energy.bits)
    upper = energy.field(1, width - 1)
    word = join([energy.field(0) | equals(upper, 0), upper]).named("nonzero")
    shifts: list[Net] = []
    for power in reversed(range((width - 1).bit_length())):
        places = 1 << power
        shifts.insert(0, equals(word.field(width - places, places), 0).named("shifts_by", places))
        word = pick(shifts[0], word.at(places).field(0, width), word)
        word = (word.reg() if power % 2 == 0 else word).named("shifted_by", places)
    mantissa = word.like((*word.bits[:-1], 1), Span(1 << (width - 1), (1 << width) - 1, width - 1))
    return mantissa, join(shifts).within(Span(0, width - 1))


class Inverse(NamedTuple):
    """An energy is mantissa * 2**exponent, and `guess` is 1 / mantissa."""

    mantissa: Net
    exponent: Net
    guess: Net
    flags: list[Net]


def inverse_of(energy: Net, config: Config) -> Inverse:
    formats, (exact, zeros) = config.formats, _normalised(energy)
    highest = energy.constant(formats.energy.integer - 1, note="the exponent of the energy's top bit")
    exponent = (highest - zeros).reg().named("power")
    mantissa = narrow(exact, formats.mantissa).value.named("mantissa")
    address = mantissa.field(mantissa.frac - config.table_bits, config.table_bits)
    guess = look_up(address, seed_codes(config).tolist(), formats.seed.frac).named("seed").reg()
    flags = []
    for step in range(config.newton_steps):
        residual, flag = narrow(energy.constant(1, note="one") - product(mantissa, guess), formats.residual)
        correction = product(guess, residual.reg().named("residual", step))
        guess = narrow(guess + correction, formats.reciprocal).value.reg().named("guess", step)
        flags.append(flag)
    return Inverse(mantissa, exponent, guess, flags)


def reciprocal(config: Config) -> Module:
    """One datapath serves both passes of a tone."""
    formats = config.formats
    m = pass_module("reciprocal", "1 / energy, as reciprocal * 2**-exponent.", NETS, config)
    _, exponent, guess, flags = inverse_of(m.input("energy", formats.energy), config)
    end = latest([guess, exponent, *flags])
    m.output("reciprocal", m.carry(guess, end), formats.reciprocal)
    m.output("exponent", m.carry(exponent, end), exponent_span(config))
    m.output("overflow", any_of([*flags, m.input("overflow_in", FLAG, time=end)]), FLAG)
    return m.finish()
