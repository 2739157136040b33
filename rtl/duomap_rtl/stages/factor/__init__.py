"""The whitening matrix, from the noise's variance or covariance."""

import numpy as np

from duomap.config import Config
from duomap.fixed.constants import exponent_range, strict_top
from duomap.fixed.layout import NOISE_EXPONENT_BITS
from duomap.schedule import Schedule
from duomap_rtl.kit.logic import any_of, at_least, larger, pick
from duomap_rtl.kit.module import PARTS, Module, each, latest
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.stages.factor import elimination, limit, multipliers, octaves, sharing, weights
from duomap_rtl.stages.signals import LAYERS
from duomap_rtl.stages.whiten import EXPONENT_LAG

_NETS = (
    elimination.NETS
    | weights.NETS
    | limit.NETS
    | multipliers.NETS
    | octaves.NETS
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


def factor(config: Config) -> Module:
    """y and h pass through, because the limit needs them late. A variance gives one entry of W for all."""
    formats, antennas, size = config.formats, config.antennas, config.noise_size
    m = Module("factor", "Makes the whitening matrix from the noise.", _NETS, Schedule(config).tone_interval)
    y = m.input("y", formats.y, (antennas, PARTS))
    h = m.input("h", formats.h, (LAYERS, antennas, PARTS))
    noise = m.input("noise", formats.noise, (size, size, PARTS))
    given = m.input("noise_exponent", Span.unsigned(NOISE_EXPONENT_BITS))

    c, normalising = elimination.normalised(m, noise, config)
    rows, flags = elimination.eliminated(m, c, config)
    w, top, root_flags = weights.weights(m, rows, config)
    allowed = limit.allowed_exponent(m, y, h, w, config)

    if config.is_strict:
        flags.append(at_least(top, m.constant(strict_top(config) + 1)).named("ill_conditioned"))

    lowest, highest = exponent_range(config)
    power = (m.carry(given, latest(normalising)) + normalising).reg().named("noise_power")
    unit = m.constant(lowest, note="the exponent for noise at y's full scale")
    wanted = (m.carry(power, latest(top)) + top + unit).reg().named("wanted")
    too_high = at_least(wanted, m.constant(highest + 1)).named("limited", "by_range")
    capped = m.carry(pick(too_high, m.constant(highest), wanted).named("capped"), latest(allowed))
    # The first row alone wants more than the lowest exponent, so only the limit can ask for less.
    limited = (~at_least(allowed, capped)).named("limited", "by_energy")
    exponent = pick(limited, larger(allowed, m.constant(lowest)), capped).within(Span(lowest, highest)).reg()

    end = latest(exponent) - EXPONENT_LAG
    matrix = np.full((size, size, len(PARTS)), m.constant(0, formats.weight.frac))
    for at, net in w.items():
        matrix[at] = m.carry(net, end)
    m.output("w", matrix, formats.weight, shape=(size, size, PARTS))
    m.output("exponent", exponent, Span(lowest, highest))
    m.output("y_out", each(lambda net: m.carry(net, end), y), formats.y, shape=(antennas, PARTS))
    m.output("h_out", each(lambda net: m.carry(net, end), h), formats.h, shape=(LAYERS, antennas, PARTS))
    flags += [m.input("overflow_in", FLAG), *root_flags, too_high, limited]
    m.output("overflow", any_of(flags).delayed(exponent.time), FLAG)
    return m.finish()
