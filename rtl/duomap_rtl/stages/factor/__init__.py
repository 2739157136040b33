"""The whitening matrix, from the noise's variance or covariance."""

from functools import reduce

import numpy as np

from duomap.config import Config
from duomap.fixed.constants import exponent_bits, exponent_range, strict_top
from duomap.fixed.layout import NOISE_EXPONENT_BITS
from duomap_rtl.kit import octaves, reuse, sharing
from duomap_rtl.kit.logic import any_of, at_least, larger, pick
from duomap_rtl.kit.module import PARTS, Module, Nets, each, latest
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages.factor import elimination, estimate, multipliers, weights
from duomap_rtl.stages.signals import LAYERS
from duomap_rtl.stages.whiten import exponent_lag

_NETS = (
    elimination.NETS
    | weights.NETS
    | estimate.NETS
    | multipliers.NETS
    | octaves.NETS
    | reuse.NETS
    | sharing.NETS
    | {
        "noise_power": "the noise's exponent, and what normalising added to it",
        "ill_conditioned": "W is so large that a step of the covariance is no longer small beside the noise",
        "wanted": "the exponent that gives the whitened noise unit power",
        "capped": "that, or the highest that `whiten` takes",
        "limited": "the exponent is less than the wanted one",
        "overflow": "the tone has overflowed so far",
    }
)


def _whitener(m: Module, config: Config) -> tuple[elimination.Triangle, Net, list[Net]]:
    """W's mantissas, the exponent that they want, and the flags. A variance gives one entry for all."""
    size = config.noise_size
    noise = m.input("noise", config.formats.noise, (size, size, PARTS))
    given = m.input("noise_exponent", Span.unsigned(NOISE_EXPONENT_BITS))
    c, normalising = elimination.normalised(m, noise, config)
    rows, flags = elimination.eliminated(m, c, config)
    w, top, root_flags = weights.weights(m, rows, config)
    if config.is_strict:
        flags.append(at_least(top, m.constant(strict_top(config) + 1)).named("ill_conditioned"))
    power = (m.carry(given, latest(normalising)) + normalising).reg().named("noise_power")
    unit = m.constant(exponent_range(config)[0], note="the exponent for noise at y's full scale")
    return w, (m.carry(power, latest(top)) + top + unit).reg().named("wanted"), flags + root_flags


def _capped(wanted: Net, config: Config) -> tuple[Net, Net]:
    """The exponent within its range, and whether it was above."""
    highest = exponent_range(config)[1]
    too_high = at_least(wanted, wanted.constant(highest + 1)).named("limited", "by_range")
    return pick(too_high, wanted.constant(highest), wanted).named("capped"), too_high


def _matrix(m: Module, w: elimination.Triangle, time: int, config: Config) -> Nets:
    matrix = np.full(
        (config.noise_size, config.noise_size, len(PARTS)), m.constant(0, config.formats.weight.frac)
    )
    for at, net in w.items():
        matrix[at] = m.carry(net, time)
    return matrix


def _samples(m: Module, config: Config) -> tuple[Nets, Nets]:
    antennas, formats = config.antennas, config.formats
    return m.input("y", formats.y, (antennas, PARTS)), m.input("h", formats.h, (LAYERS, antennas, PARTS))


def _limited(
    m: Module, y: Nets, h: Nets, w: elimination.Triangle, wanted: Net, flags: list[Net], config: Config
) -> Module:
    """Gives `m` the outputs that `whiten` takes. y and h pass through, because it needs them late."""
    formats, antennas, size = config.formats, config.antennas, config.noise_size
    allowed, (lowest, highest) = estimate.allowed_exponent(m, y, h, w, config), exponent_range(config)
    capped, too_high = _capped(wanted, config)
    capped = m.carry(capped, latest(allowed))
    # No exponent is wanted below the lowest, so only the limit can ask for less.
    least = larger(allowed, m.constant(lowest))
    limited = (~at_least(least if config.word_has_w else allowed, capped)).named("limited", "by_energy")
    exponent = pick(limited, least, capped).within(Span(lowest, highest))
    exponent = exponent if config.word_has_w else exponent.reg()  # `whiten` stores it

    end = latest(exponent) - exponent_lag(config)
    m.output(
        "w_out" if config.word_has_w else "w",
        _matrix(m, w, end, config),
        formats.weight,
        shape=(size, size, PARTS),
    )
    m.output("exponent", exponent, Span(lowest, highest))
    m.output("y_out", each(lambda net: m.carry(net, end), y), formats.y, shape=(antennas, PARTS))
    m.output("h_out", each(lambda net: m.carry(net, end), h), formats.h, shape=(LAYERS, antennas, PARTS))
    flags = [*flags, m.input("overflow_in", FLAG), too_high, limited]
    m.output("overflow", any_of(flags).delayed(exponent.time), FLAG)
    return m.finish()


def factor(config: Config) -> Module:
    """The first stage of a detector that takes the noise."""
    m = Module("factor", "Makes the whitening matrix from the noise.", _NETS, Schedule(config).tone_interval)
    y, h = _samples(m, config)
    return _limited(m, y, h, *_whitener(m, config), config)


def limit(config: Config) -> Module:
    """What is left of that stage in a detector that takes noise words."""
    purpose = "Lowers the exponent of the whitening matrix for too strong a tone."
    m, size = Module("limit", purpose, _NETS, Schedule(config).tone_interval), config.noise_size
    (y, h), matrix = _samples(m, config), m.input("w", config.formats.weight, (size, size, PARTS))
    lowest = m.constant(exponent_range(config)[0], note="the lowest exponent")
    wanted = (m.input("given_exponent", Span.unsigned(exponent_bits(config))) + lowest).reg().named("wanted")
    return _limited(m, y, h, {at: matrix[at] for at in elimination.places(0, size)}, wanted, [], config)


def noise_word(config: Config) -> Module:
    """The rest of it, for the second top. The outputs are a noise word's arrays."""
    m = Module("factor", "Makes the whitening matrix from a covariance.", _NETS, config.factor_cycles)
    w, wanted, flags = _whitener(m, config)
    (capped, too_high), (lowest, highest) = _capped(wanted, config), exponent_range(config)
    code = (
        (capped - m.constant(lowest, note="the lowest exponent, negated"))
        .within(Span(0, highest - lowest))
        .net()
    )
    flag = reduce(
        lambda so_far, flag: m.carry(so_far, latest(flag)) | flag, sorted([*flags, too_high], key=latest)
    )
    end, size = latest([*w.values(), code, flag]), config.noise_size
    m.output("w", _matrix(m, w, end, config), config.formats.weight, shape=(size, size, PARTS))
    m.output("exponent", m.carry(code, end), Span.unsigned(exponent_bits(config)))
    m.output("noise_overflow", m.carry(flag, end), FLAG)
    return reuse.with_registers_reused(m.finish()) if Schedule(config).shares_across_steps else m.finish()
