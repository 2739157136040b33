"""`duomap.fixed.host.quantise_with_fxpmath`, compiled, on `simd.WIDTH` tones at a time.

Tests hold the two equal. A table of complex numbers is laid out as in `kernel.stages`.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from duomap.compiled.intrinsics import bits_of, block, floor, from_bits, rint, rows_as, trunc
from duomap.compiled.jit import helper, inlined, kernel
from duomap.compiled.simd import (
    EXPONENT_BIAS,
    FRACTION_BITS,
    Integers,
    Mask,
    Pair,
    Reals,
    Table,
    anywhere,
    gather,
    gather_pair,
    integer_table,
    maximum,
    minimum,
    real_table,
    scatter,
    spread,
    sqrt,
    where,
)
from duomap.constellation import Y_OVER_COLUMN
from duomap.fixed.arithmetic import Codes
from duomap.fixed.kernel.arithmetic import HALF_EVEN, HALF_UP, TOWARD_ZERO, Form, Name, clipped
from duomap.fixed.kernel.blocks import TERMS, Words, tones_of
from duomap.fixed.kernel.stages import Vectors
from duomap.formats import MAX_ANTENNAS

# The gain of something that is all zero: more than any double needs.
NO_LIMIT = 1 << 12
# An antenna gets a gain of its own once its column of W is this many octaves below the strongest.
SPARE_OCTAVES = 3
# Two to the power of plus or minus this is a normal double.
_NORMAL_POWER = 1000
_SAMPLE_PARTS, _MATRIX_PARTS = 3 * MAX_ANTENNAS * 2, MAX_ANTENNAS * MAX_ANTENNAS * 2

Real: TypeAlias = NDArray[np.float64]


class Priors(NamedTuple):
    """Layer 2's start at column `second` of `values` (N, q1 + q2)."""

    values: Real
    second: int
    extrinsic: bool


class Inputs(NamedTuple):
    """N tones, whose noise is `noise_var` or else `noise_cov` and its `w`. The others have no rows.

    A last axis of 2 is (real, imaginary). A gain that `is_fixed` is mantissa * 2**octaves.
    """

    y: Real  # (N, antennas, 2)
    h: Real  # (N, antennas, layer, 2)
    noise_var: Real  # (N,)
    noise_cov: Real  # (N, antennas, antennas, 2)
    w: Real  # (N, antennas, antennas, 2)
    priors: Priors
    spread_limit: float
    is_fixed: bool
    mantissa: float
    octaves: int


@kernel
def fill(
    inputs: Inputs,
    formats: Codes,
    host_energy: float,
    top_exponent: int,
    lowered: Codes,
    strong: Codes,
    words: Words,
) -> None:
    """Writes all of `words`, which have W.

    It marks in `strong` the tones from `host_energy` to twice that, and limits those of them that are marked
    in `lowered`. It limits every stronger one.
    """
    forms, antennas, side = rows_as(Form, formats), inputs.y.shape[1], words.y.shape[1] // 2
    samples, w, own = real_table(_SAMPLE_PARTS), real_table(_MATRIX_PARTS), integer_table(MAX_ANTENNAS)
    for number in range(len(words.y)):
        tone = tones_of(number, len(inputs.y))
        is_clipped = _read_samples(forms, inputs, tone, samples)
        _read_whitener(inputs, tone, w)
        w_gain = spread(NO_LIMIT)
        for k in range(antennas):
            own[k] = _gain(_column_peak(w, antennas, k), forms[Name.W.value])
            w_gain = minimum(w_gain, own[k])
        for k in range(antennas):
            own[k] = spread(0) if inputs.is_fixed else maximum(own[k] - w_gain - SPARE_OCTAVES, 0)
        gain = spread(inputs.octaves) if inputs.is_fixed else _shared_gain(forms, antennas, samples, own)

        energy = _energy(antennas, samples, w, own, gain, w_gain) / host_energy
        wanted = where(energy > 0, 0 - gain - w_gain, 0)
        excess = _octave(energy) + 2 * wanted
        exponent = minimum(wanted - where(excess > 1, (excess + 1) >> 1, gather(lowered, tone)), top_exponent)
        scatter(strong, tone, where((energy > 0) & (excess > 0) & (excess < 2), 1, 0))

        _write_shared(forms, inputs, tone, samples, own, gain, words, number)
        block(words.exponent, number)[0] = maximum(exponent, 0)
        block(words.overflow, number)[0] = where(
            (exponent < wanted) | is_clipped | _is_too_uneven(inputs, tone, w, own), 1, 0
        )
        for k in range(antennas):
            power = w_gain + own[k] + minimum(exponent, 0)
            for row in range(k, antennas):
                value = _entry(w, row * antennas + k)
                _put(block(words.w, number), row * side + k, value, power, forms[Name.W.value])


@kernel
def fill_with_noise(inputs: Inputs, formats: Codes, side: int, top_exponent: int, words: Words) -> None:
    """Writes all of `words`, which have the noise in place of W, as a matrix of `side` rows."""
    forms, antennas = rows_as(Form, formats), inputs.y.shape[1]
    rows = 1 if len(inputs.noise_var) else antennas
    full_scale = forms[Name.Y.value].width - forms[Name.Y.value].frac - 1
    samples, own = real_table(_SAMPLE_PARTS), integer_table(MAX_ANTENNAS)
    w, c = real_table(_MATRIX_PARTS), real_table(_MATRIX_PARTS)
    for number in range(len(words.y)):
        tone = tones_of(number, len(inputs.y))
        is_clipped = _read_samples(forms, inputs, tone, samples)
        _read_whitener(inputs, tone, w)
        if len(inputs.noise_var):
            _fill_diagonal(gather(inputs.noise_var, tone), antennas, c)
        else:
            _read_matrix(inputs.noise_cov, tone, c)
        if inputs.is_fixed:
            _multiply(c, 2 * antennas * antennas, inputs.mantissa * inputs.mantissa)
        strongest = loudest = spread(-NO_LIMIT)
        for k in range(antennas):
            own[k] = _octave(_column_peak(w, antennas, k))
            strongest = maximum(strongest, own[k])
        for k in range(antennas):
            own[k] = spread(0) if inputs.is_fixed else maximum(strongest - own[k] - SPARE_OCTAVES, 0)
            loudest = maximum(loudest, _octave(_entry(c, k * antennas + k)[0]) - 2 * own[k])
        normalising = (0 - loudest) >> 1
        gain = minimum(_shared_gain(forms, antennas, samples, own), normalising + full_scale)
        if inputs.is_fixed:
            gain = spread(inputs.octaves)
        exponent = normalising + full_scale - gain

        _write_shared(forms, inputs, tone, samples, own, gain, words, number)
        block(words.noise_exponent, number)[0] = clipped(exponent, 0, top_exponent)
        block(words.overflow, number)[0] = where(
            (exponent < 0) | (exponent > top_exponent) | is_clipped | _is_too_uneven(inputs, tone, w, own),
            1,
            0,
        )
        codes = block(words.noise, number)
        for row in range(rows):
            for k in range(row + 1):
                below, above = _entry(c, row * antennas + k), _entry(c, k * antennas + row)
                mean = below[0] + (above[0] - below[0]) * 0.5, below[1] - (above[1] + below[1]) * 0.5
                power = 2 * normalising - own[row] - own[k]
                _put(codes, row * side + k, mean, power, forms[Name.NOISE.value])
        for k in range(rows, side):
            codes[2 * (k * side + k)] = codes[0]


@kernel
def fill_with_gram(
    terms: Real, octaves: Codes, priors: Priors, formats: Codes, top_exponent: int, words: Words
) -> None:
    """Writes all of `words`, which have the Gram terms: `terms` (N, 4, 2) times 2**octaves."""
    forms, values = rows_as(Form, formats), real_table(TERMS)
    for number in range(len(words.gram)):
        tone, peak = tones_of(number, len(terms)), spread(0.0)
        for place in range(0, TERMS, 2):
            values[place], values[place + 1] = gather_pair(terms, TERMS * tone, place)
            peak = maximum(peak, _peak(_entry(values, place // 2)))
        power = minimum(_gain(peak, forms[Name.GRAM.value]), gather(octaves, tone))
        exponent = gather(octaves, tone) - power
        _write_priors(forms, priors, tone, words, number)
        for place in range(TERMS):
            block(words.gram, number)[place] = _code(values[place], power, forms[Name.GRAM.value])
        block(words.exponent, number)[0] = minimum(exponent, top_exponent)
        block(words.overflow, number)[0] = where(exponent > top_exponent, 1, 0)


@inlined
def _entry(table: Table[Reals], index: int) -> Pair:
    return table[2 * index], table[2 * index + 1]


@inlined
def _read_samples(forms: Table[Form], inputs: Inputs, tone: Integers, samples: Table[Reals]) -> Mask:
    """Entries 3 k to 3 k + 2 of `samples` become antenna k's y, h1 and h2. Returns whether it clips."""
    antennas = inputs.y.shape[1]
    for k in range(antennas):
        samples[6 * k], samples[6 * k + 1] = gather_pair(inputs.y, 2 * antennas * tone, 2 * k)
        for layer in range(2):
            place = 2 * (3 * k + 1 + layer)
            samples[place], samples[place + 1] = gather_pair(inputs.h, 4 * antennas * tone, 4 * k + 2 * layer)
    is_clipped = spread(0) > 0
    for place in range(6 * antennas if inputs.is_fixed else 0):
        form, value = forms[Name.Y.value if place % 6 < 2 else Name.H.value], samples[place] * inputs.mantissa
        step = _two_to(spread(0 - form.frac - inputs.octaves))
        low, high = step * form.low, step * form.high
        samples[place] = minimum(maximum(value, low), high)
        is_clipped = is_clipped | (value < low) | (value > high)
    return is_clipped


@inlined
def _multiply(table: Table[Reals], count: int, factor: float) -> None:
    for place in range(count):
        table[place] = table[place] * factor


@inlined
def _read_whitener(inputs: Inputs, tone: Integers, w: Table[Reals]) -> None:
    if len(inputs.noise_var):
        _fill_diagonal(1 / sqrt(gather(inputs.noise_var, tone)), inputs.y.shape[1], w)
    else:
        _read_matrix(inputs.w, tone, w)
    if inputs.is_fixed:
        _multiply(w, 2 * inputs.y.shape[1] * inputs.y.shape[1], 1 / inputs.mantissa)


@helper
def _read_matrix(matrices: Real, tone: Integers, out: Table[Reals]) -> None:
    parts = 2 * matrices.shape[1] * matrices.shape[2]
    for place in range(0, parts, 2):
        out[place], out[place + 1] = gather_pair(matrices, parts * tone, place)


@inlined
def _fill_diagonal(value: Reals, antennas: int, out: Table[Reals]) -> None:
    """Makes `out` this multiple of the identity."""
    for place in range(2 * antennas * antennas):
        out[place] = spread(0.0)
    for k in range(antennas):
        out[2 * (k * antennas + k)] = value


@inlined
def _two_to(power: Integers) -> Reals:
    return from_bits((power + EXPONENT_BIAS) << FRACTION_BITS)


@inlined
def _scaled(value: Reals, power: Integers) -> Reals:
    """`np.ldexp`. The greatest step comes last, so that a result other than zero is rounded only once."""
    last = clipped(power, -_NORMAL_POWER, _NORMAL_POWER)
    if anywhere((power < last) | (power > last)):
        middle = clipped(power - last, -_NORMAL_POWER, _NORMAL_POWER)
        value = value * _two_to(clipped(power - last - middle, -_NORMAL_POWER, _NORMAL_POWER))
        value = value * _two_to(middle)
    return value * _two_to(last)


@inlined
def _both_scaled(value: Pair, power: Integers) -> Pair:
    return _scaled(value[0], power), _scaled(value[1], power)


@inlined
def _code(value: Reals, power: Integers, form: Form) -> Integers:
    steps = minimum(maximum(_scaled(value, power + form.frac), form.low), form.high)
    if form.rounding == HALF_EVEN:
        return rint(steps)
    if form.rounding == TOWARD_ZERO:
        return trunc(steps)
    return floor(steps + 0.5 if form.rounding == HALF_UP else steps)


@inlined
def _put(codes: Vectors, index: int, value: Pair, power: Integers, form: Form) -> None:
    codes[2 * index], codes[2 * index + 1] = _code(value[0], power, form), _code(value[1], power, form)


@inlined
def _normal_bits(value: Reals) -> Integers:
    """The bits of a double above zero, as if exponents had no lower limit."""
    raised = bits_of(value * 2.0**FRACTION_BITS) - (FRACTION_BITS << FRACTION_BITS)
    return where(value < 2.0**-_NORMAL_POWER, raised, bits_of(value))


@inlined
def _octave(value: Reals) -> Integers:
    """The exponent of `np.frexp`, for a value above zero."""
    return (_normal_bits(value) >> FRACTION_BITS) - (EXPONENT_BIAS - 1)


@inlined
def _gain(peak: Reals, form: Form) -> Integers:
    """The greatest power of two that leaves `peak` below the format's top. Doubles order as their bits do."""
    octaves = (bits_of(spread(float(form.high))) - 1 - _normal_bits(peak)) >> FRACTION_BITS
    return where(peak > 0, octaves - form.frac, NO_LIMIT)


@inlined
def _peak(value: Pair) -> Reals:
    return maximum(maximum(value[0], value[1]), 0 - minimum(value[0], value[1]))


@inlined
def _column_peak(w: Table[Reals], antennas: int, k: int) -> Reals:
    peak = spread(0.0)
    for row in range(k, antennas):
        peak = maximum(peak, _peak(_entry(w, row * antennas + k)))
    return peak


@helper
def _is_too_uneven(inputs: Inputs, tone: Integers, w: Table[Reals], own: Vectors) -> Mask:
    antennas, peak, loudest = inputs.noise_cov.shape[1], spread(0.0), spread(0.0)
    for k in range(antennas):
        power = gather_pair(inputs.noise_cov, 2 * antennas * antennas * tone, 2 * (k * antennas + k))[0]
        peak = maximum(peak, _scaled(_column_peak(w, antennas, k), own[k]))
        loudest = maximum(loudest, _scaled(power * (inputs.mantissa * inputs.mantissa), -2 * own[k]))
    return peak * loudest * peak > inputs.spread_limit


@inlined
def _shared_gain(forms: Table[Form], antennas: int, samples: Table[Reals], own: Vectors) -> Integers:
    """The greatest gain that y and h allow, when antenna k gets own[k] octaves less."""
    gain = spread(NO_LIMIT)
    for k in range(antennas):
        y_gain = _gain(_peak(_entry(samples, 3 * k)), forms[Name.Y.value])
        h_peak = maximum(_peak(_entry(samples, 3 * k + 1)), _peak(_entry(samples, 3 * k + 2)))
        gain = minimum(gain, minimum(y_gain, _gain(h_peak, forms[Name.H.value])) + own[k])
    return gain


@inlined
def _energy(
    antennas: int, samples: Table[Reals], w: Table[Reals], own: Vectors, gain: Integers, w_gain: Integers
) -> Reals:
    """The greatest of |W y|^2 / Y_OVER_COLUMN, |W h1|^2 and |W h2|^2, after the gains."""
    greatest = spread(0.0)
    for vector in range(3):
        energy = spread(0.0)
        for row in range(antennas):
            real = imaginary = spread(0.0)
            for k in range(row + 1):
                p = _both_scaled(_entry(w, row * antennas + k), w_gain + own[k])
                q = _both_scaled(_entry(samples, 3 * k + vector), gain - own[k])
                real += p[0] * q[0] - p[1] * q[1]
                imaginary += p[0] * q[1] + p[1] * q[0]
            energy += real * real + imaginary * imaginary
        greatest = maximum(greatest, energy if vector else energy / Y_OVER_COLUMN)
    return greatest


@inlined
def _write_shared(
    forms: Table[Form],
    inputs: Inputs,
    tone: Integers,
    samples: Table[Reals],
    own: Vectors,
    gain: Integers,
    words: Words,
    number: int,
) -> None:
    """`_write_priors`, and then y and h."""
    _write_priors(forms, inputs.priors, tone, words, number)
    y, h, side = block(words.y, number), block(words.h, number), words.y.shape[1] // 2
    for k in range(inputs.y.shape[1]):
        _put(y, k, _entry(samples, 3 * k), gain - own[k], forms[Name.Y.value])
        for layer in range(2):
            _put(h, layer * side + k, _entry(samples, 3 * k + 1 + layer), gain - own[k], forms[Name.H.value])


@inlined
def _write_priors(forms: Table[Form], priors: Priors, tone: Integers, words: Words, number: int) -> None:
    """Clears the block of this number, and writes what all words have: the priors and `extrinsic`."""
    for blocks in words:
        for place in range(blocks.shape[1]):
            block(blocks, number)[place] = spread(0)
    bits, unused = priors.values.shape[1], words.prior.shape[1] // 2 - priors.second
    for bit in range(bits if words.prior.size else 0):
        code = _code(gather(priors.values, tone * bits + bit), spread(0), forms[Name.PRIOR.value])
        block(words.prior, number)[bit if bit < priors.second else bit + unused] = code
    block(words.extrinsic, number)[0] = spread(1 if priors.extrinsic else 0)
