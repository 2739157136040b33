"""Builds input words backwards, from the values that `whiten` should give.

It uses only integers and operations that IEEE 754 defines exactly, so every machine gets the same words.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.config import Config
from duomap.fixed import constants, host, pipeline
from duomap.fixed.arithmetic import Codes, requantise
from duomap.fixed.layout import NOISE_EXPONENT_BITS
from duomap.fixed.ports import Stimulus
from duomap.formats import Format, Signed
from duomap.inputs import Tones, gram

Real = NDArray[np.float64]
_GRAM_FRAC = 7


def lowest_code(form: Format) -> int:
    """The most negative code on a port, which a symmetric format's host never sends."""
    return -form.max_code - 1


def antennas_of(config: Config) -> int:
    """Those of a constructed tone. Two can give every Gram matrix."""
    return config.word_antennas or 2


def white_format(config: Config) -> Format:
    """That of W y. For a Gram input, which has none, it is one that spans the same tones."""
    if not config.takes_gram:
        return config.formats.white
    integer = (constants.limit_octave(config) + 1) // 2 + constants.MATCHED_OCTAVES + 2
    return Signed(width=integer + _GRAM_FRAC, frac=_GRAM_FRAC)


def scale_of(config: Config, bits: int) -> float:
    """What `whiten` multiplies a column by, for a layer with these bits per axis."""
    return int(constants.scale_codes(config)[bits - 1]) * config.formats.scale.step


def from_whitened(config: Config, y: Real, h: Real, bits: int) -> Stimulus:
    """Words with W a power of two, W y near `y` (N, antennas, 2) and W h near `h` (N, 2, antennas, 2).

    Values on the grid of `white` are met exactly while they fit the ports. `factor` limits the strongest.
    """
    formats, stimulus = config.formats, Stimulus.zeros(config, len(y))
    stimulus.order[:] = bits - 1
    if config.takes_gram:
        joined: list[Any] = [values[..., 0] + 1j * values[..., 1] for values in (y, h.swapaxes(1, 2))]
        tones = Tones(joined[0], joined[1], np.ones(len(y)), None, np.zeros((len(y), 4)), (4, 4))
        host.put_gram(stimulus, *gram.terms(tones), config)
        return stimulus
    if not config.word_has_w:
        y, h = y / _noise_mantissa(config), h / _noise_mantissa(config)
    peak = np.maximum(
        np.abs(y).max(axis=(1, 2)) / formats.y.max_value,
        np.abs(h).max(axis=(1, 2, 3)) / formats.h.max_value,
    )
    finest = min(formats.y.frac, formats.h.frac) - formats.white.frac
    wanted = np.where(peak > 0, np.frexp(peak)[1], finest).astype(np.int64)
    gain = (_put_whitener if config.word_has_w else _put_noise)(stimulus, wanted, config)
    for codes, values, form in ((stimulus.y, y, formats.y), (stimulus.h, h, formats.h)):
        scaled = np.ldexp(values, form.frac - gain.reshape(-1, *[1] * (values.ndim - 1)))
        codes[:] = np.clip(np.rint(scaled), lowest_code(form), form.max_code)
    return stimulus


def _put_whitener(stimulus: Stimulus, wanted: Codes, config: Config) -> Codes:
    """Makes W the identity times 2**wanted, or as near as can be, and returns the power."""
    form, diagonal = config.whitener, range(config.antennas)
    top_bit, (lowest, highest) = form.width - 2, constants.exponent_range(config)
    exponent = np.clip(wanted + form.frac - top_bit, lowest, highest)
    stimulus.exponent[:], bit = exponent - lowest, np.clip(wanted + form.frac - exponent, 0, top_bit)
    stimulus.w[:, diagonal, diagonal, 0] = 1 << bit[:, None]
    return bit + exponent - form.frac


def _put_noise(stimulus: Stimulus, wanted: Codes, config: Config) -> Codes:
    """The same through `factor`, whose W is that times `_noise_mantissa`."""
    diagonal, lowest = range(config.noise_size), constants.exponent_range(config)[0]
    stimulus.noise[:, diagonal, diagonal, 0] = config.formats.noise.max_code
    stimulus.noise_exponent[:] = np.clip(wanted - lowest, 0, (1 << NOISE_EXPONENT_BITS) - 1)
    return stimulus.noise_exponent + lowest


@cache
def _noise_mantissa(config: Config) -> float:
    """Near 1, and exactly so where the formats of `factor` are fine."""
    stimulus = Stimulus.zeros(config, 1)
    power = _put_noise(stimulus, np.zeros(1, np.int64), config)
    found = pipeline.trace(stimulus, config)["factor"]
    shift = found["exponent"][0] - power[0] - config.whitener.frac
    return math.ldexp(found["w"][0, 0, 0, 0], int(shift)) or 1.0


def column_with_energy(config: Config, energy: float, bits: int) -> Real:
    """W h (antennas, 2) whose energy, after the constellation's scale, falls just short of `energy`.

    Each element takes as much as it can of what the earlier ones left, so the shortfall shrinks quickly.
    """
    formats, scale = config.formats, constants.scale_codes(config)[bits - 1]
    column = np.zeros(2 * antennas_of(config))
    if config.takes_gram:
        column[0] = math.sqrt(energy) / scale_of(config, bits)
        return column.reshape(-1, 2)
    drop = formats.white.frac + formats.scale.frac - formats.column.frac
    for element in range(len(column)):
        size = min(int(math.sqrt(max(energy, 0)) / formats.column.step), formats.column.max_code)
        code = min(
            int(size * formats.column.step / scale_of(config, bits) / formats.white.step),
            formats.white.max_code,
        )
        scaled = requantise(np.array([code * scale]), drop, formats.column)[0][0] * formats.column.step
        column[element], energy = code * formats.white.step, energy - scaled * scaled
    return column.reshape(-1, 2)


def received(config: Config, rng: np.random.Generator, h: Real, bits: int) -> Real:
    """W y for the columns `h`, with each symbol anywhere in its constellation's square."""
    symbols = rng.uniform(-1, 1, (len(h), 2, 1, 2)) * scale_of(config, bits)
    real = h[..., 0] * symbols[..., 0] - h[..., 1] * symbols[..., 1]
    imaginary = h[..., 0] * symbols[..., 1] + h[..., 1] * symbols[..., 0]
    return np.stack([real, imaginary], axis=-1).sum(1)
