"""`duomap.fixed.host.quantise_with_fxpmath`, compiled. Tests hold the two equal."""

import math
from typing import Any

import numpy as np

from duomap.jit import helper, inlined, kernel

NAMES = ("y", "h", "w", "prior")
NOISE_NAMES = ("y", "h", "noise", "prior")
# The gain of something that is all zero: more than any double needs.
NO_LIMIT = 1 << 12
# An antenna gets a gain of its own once its column of W is this many octaves below the strongest.
SPARE_OCTAVES = 3
_POWERS = 2.0 ** np.arange(-1000, 1001)


@inlined
def _form(formats: Any, row: int) -> Any:
    """Fraction bits, lowest and highest code, and rounding, from a `format_table`."""
    return formats[row, 0], float(formats[row, 2]), float(formats[row, 3]), formats[row, 4]


@inlined
def _scaled(value: float, power: int) -> float:
    return value * _POWERS[power + 1000] if abs(power) <= 1000 else math.ldexp(value, power)


@inlined
def _code(value: float, power: int, form: Any) -> int:
    frac, low, high, rounding = form
    steps = min(max(_scaled(value, power + frac), low), high)
    if rounding == 2:
        return int(np.rint(steps))
    return int(steps) if rounding == 3 else math.floor(steps + 0.5 * rounding)


@inlined
def _octave(value: float) -> Any:
    """The exponent of `math.frexp`, and the mantissa's bits, for a value above zero."""
    tiny = value < 2.0**-1000
    bits = np.float64(value * 2.0**100 if tiny else value).view(np.int64)
    return (bits >> 52) - (1122 if tiny else 1022), bits & ((1 << 52) - 1)


@inlined
def _gain(peak: float, form: Any) -> int:
    (exponent, mantissa), (room, limit) = _octave(peak), _octave(form[2])
    return room - form[0] - exponent - (mantissa >= limit) if peak > 0 else NO_LIMIT


@inlined
def _peak(value: complex) -> float:
    return max(abs(value.real), abs(value.imag))


@inlined
def _both_scaled(value: complex, power: int) -> complex:
    return complex(_scaled(value.real, power), _scaled(value.imag, power))


@helper
def _energy(y: Any, h: Any, w: Any, tone: int, own: Any, gain: int, w_gain: int) -> float:
    """The greatest of |W y|^2 / 12, |W h1|^2 and |W h2|^2, after the gains."""
    received = first = second = 0.0
    for row in range(y.shape[1]):
        a = b = c = 0j
        for k in range(row + 1):
            weight, power = _both_scaled(w[tone, row, k], w_gain + own[k]), gain - own[k]
            a += weight * _both_scaled(y[tone, k], power)
            b += weight * _both_scaled(h[tone, k, 0], power)
            c += weight * _both_scaled(h[tone, k, 1], power)
        received += a.real * a.real + a.imag * a.imag
        first += b.real * b.real + b.imag * b.imag
        second += c.real * c.real + c.imag * c.imag
    return max(received / 12, max(first, second))


@inlined
def _column_peak(w: Any, tone: int, k: int) -> float:
    peak = 0.0
    for row in range(k, w.shape[1]):
        peak = max(peak, _peak(w[tone, row, k]))
    return peak


@inlined
def _sample_gain(y: Any, h: Any, tone: int, k: int, y_form: Any, h_form: Any) -> int:
    h_gain = _gain(max(_peak(h[tone, k, 0]), _peak(h[tone, k, 1])), h_form)
    return min(_gain(_peak(y[tone, k]), y_form), h_gain)


@inlined
def _put(codes: Any, value: complex, power: int, form: Any) -> None:
    codes[0], codes[1] = _code(value.real, power, form), _code(value.imag, power, form)


@inlined
def _put_priors(codes: Any, prior: Any, tone: int, bits1: int, form: Any) -> None:
    for n in range(bits1):
        codes[tone, 0, n] = _code(prior[tone, n], 0, form)
    for n in range(prior.shape[1] - bits1):
        codes[tone, 1, n] = _code(prior[tone, bits1 + n], 0, form)


@kernel
def fill(
    inputs: Any, formats: Any, design_energy: float, top_exponent: int, bits1: int, own: Any, out: Any
) -> None:
    """Writes the arrays `out` of a cleared `Stimulus`. `own` is room for each antenna's own gain."""
    y, h, w, prior = inputs
    y_codes, h_codes, w_codes, exponents, prior_codes, overflow = out
    y_form, h_form, w_form, prior_form = (
        _form(formats, 0),
        _form(formats, 1),
        _form(formats, 2),
        _form(formats, 3),
    )
    antennas = y.shape[1]
    for tone in range(len(y)):
        gain = w_gain = NO_LIMIT
        for k in range(antennas):
            own[k] = _gain(_column_peak(w, tone, k), w_form)
            w_gain = min(w_gain, own[k])
        for k in range(antennas):
            own[k] = max(own[k] - w_gain - SPARE_OCTAVES, 0)
            gain = min(gain, _sample_gain(y, h, tone, k, y_form, h_form) + own[k])

        energy = _energy(y, h, w, tone, own, gain, w_gain) / design_energy
        wanted = exponent = 0
        if energy > 0:
            wanted = -gain - w_gain
            excess = _octave(energy)[0] + 2 * wanted
            exponent = min(wanted - ((excess + 1) >> 1 if excess > 1 else 0), top_exponent)
        exponents[tone], overflow[tone] = max(exponent, 0), exponent < wanted

        for k in range(antennas):
            power, w_power = gain - own[k], w_gain + own[k] + min(exponent, 0)
            _put(y_codes[tone, k], y[tone, k], power, y_form)
            for layer in range(2):
                _put(h_codes[tone, layer, k], h[tone, k, layer], power, h_form)
            for row in range(k, antennas):
                _put(w_codes[tone, row, k], w[tone, row, k], w_power, w_form)
        _put_priors(prior_codes, prior, tone, bits1, prior_form)


@kernel
def fill_with_noise(inputs: Any, formats: Any, top_exponent: int, bits1: int, own: Any, out: Any) -> None:
    """`fill` for words that have the noise in place of W. Noise of one row is white."""
    y, h, noise, w, prior = inputs
    y_codes, h_codes, noise_codes, exponents, prior_codes, overflow = out
    y_form, h_form, noise_form = _form(formats, 0), _form(formats, 1), _form(formats, 2)
    prior_form, full_scale = _form(formats, 3), formats[0, 1] - formats[0, 0] - 1
    antennas, given = y.shape[1], noise.shape[1]
    for tone in range(len(y)):
        strongest = loudest = -NO_LIMIT
        for k in range(antennas):
            own[k] = _octave(_column_peak(w, tone, min(k, given - 1)))[0]
            strongest = max(strongest, own[k])
        gain = NO_LIMIT
        for k in range(antennas):
            row = min(k, given - 1)
            octave = _octave(noise[tone, row, row].real)[0]
            own[k] = max(strongest - own[k] - SPARE_OCTAVES, 0)
            loudest = max(loudest, octave - 2 * own[k])
            gain = min(gain, _sample_gain(y, h, tone, k, y_form, h_form) + own[k])
        normalising = -loudest >> 1
        gain = min(gain, normalising + full_scale)
        exponent = normalising + full_scale - gain
        exponents[tone], overflow[tone] = min(exponent, top_exponent), exponent > top_exponent

        for k in range(antennas):
            _put(y_codes[tone, k], y[tone, k], gain - own[k], y_form)
            for layer in range(2):
                _put(h_codes[tone, layer, k], h[tone, k, layer], gain - own[k], h_form)
        for row in range(given):
            for k in range(row + 1):
                mean = noise[tone, row, k] + (noise[tone, k, row].conjugate() - noise[tone, row, k]) * 0.5
                _put(noise_codes[tone, row, k], mean, 2 * normalising - own[row] - own[k], noise_form)
        for k in range(given, noise_codes.shape[1]):
            noise_codes[tone, k, k, 0] = noise_codes[tone, 0, 0, 0]
        _put_priors(prior_codes, prior, tone, bits1, prior_form)
