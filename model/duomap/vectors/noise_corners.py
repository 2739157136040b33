"""Constructed corners of `factor`, for input words that carry a variance or a covariance."""

import math
from itertools import product

import numpy as np

from duomap.config import Config
from duomap.constellation import Y_OVER_COLUMN
from duomap.fixed import constants
from duomap.fixed.arithmetic import Codes
from duomap.fixed.layout import NOISE_EXPONENT_BITS
from duomap.fixed.ports import Stimulus
from duomap.vectors.batch import Batch, joined
from duomap.vectors.corners import Generator, ordinary
from duomap.vectors.whitened import from_whitened, received

# How far the strongest tones lie above the limit.
_EXCESS_DB = (6, 12, 18, 24)
# With so little signal, noise on the pivot's floor does not reach the limit, which would set the flag too.
_FAINT = 2**-10


def _with_noise(config: Config, rng: Generator, noise: Codes, label: str, gain: float = _FAINT) -> Batch:
    """Ordinary tones times `gain`, with these matrices (N, n, n, 2) in place of their own mantissas."""
    stimulus, form = ordinary(config, rng, len(noise), config.axis_bits, gain), config.formats.noise
    stored = np.tri(config.noise_size, dtype=np.int64)[..., None] - _diagonal([0, 1], config.noise_size)
    stimulus.noise[:] = np.clip(noise, form.min_code, form.max_code) * stored
    return Batch.of(stimulus, f"corner: {label}")


def _diagonal(entry: list[int], size: int) -> Codes:
    return np.eye(size, dtype=np.int64)[..., None] * np.array(entry)


def _outer(v: Codes) -> Codes:
    """v v^H for vectors (N, n, 2)."""
    real, imaginary = v[..., 0], v[..., 1]
    parts = (
        real[:, :, None] * real[:, None] + imaginary[:, :, None] * imaginary[:, None],
        imaginary[:, :, None] * real[:, None] - real[:, :, None] * imaginary[:, None],
    )
    return np.stack(parts, axis=-1)


def impossible_noise(config: Config, rng: Generator) -> Batch:
    """Noise that is negative, singular or indefinite, and each pivot on both sides of the floor."""
    size, formats = config.noise_size, config.formats
    full, parts = _diagonal([formats.noise.max_code, 0], size)[None], []
    for k in range(size):
        for code, what in ((-1, "negative"), (0, "zero"), (1, "one step of")):
            noise = full.copy()
            noise[0, k, k, 0] = code
            parts.append(_with_noise(config, rng, noise, f"{what} noise on antenna {k}"))
    if size == 1:
        return joined(parts)
    floor = math.ceil(constants.PIVOT_FLOOR * formats.schur.step / formats.noise.step)
    for k, (code, side) in product(range(size), ((floor - 1, "below"), (floor, "on"))):
        noise = full.copy()
        noise[0, k, k, 0] = code
        parts.append(_with_noise(config, rng, noise, f"pivot {k} just {side} the floor"))
    reach = math.isqrt(formats.noise.max_code // 2)
    one_sample = _outer(rng.integers(-reach, reach + 1, (4, size, 2)))
    parts.append(_with_noise(config, rng, one_sample, "singular covariance, from one sample"))
    rail = formats.noise.max_code
    for diagonal, sign in product((0, rail >> 12, rail >> 1), (1, -1)):
        noise = np.full(full.shape, sign * rail)
        noise[0, range(size), range(size), 0] = diagonal
        parts.append(_with_noise(config, rng, noise, "indefinite covariance"))
    return joined(parts)


def noise_scales(config: Config, rng: Generator) -> Batch:
    """The same noise at each normalising shift, each exponent, and an interferer on each antenna alone."""
    size, form = config.noise_size, config.formats.noise
    exponents = np.arange(1 << NOISE_EXPONENT_BITS)
    shifted = ordinary(config, rng, len(exponents), config.axis_bits)
    shifts = 2 * (exponents % (form.width // 2))
    shifted.noise[:] >>= shifts[:, None, None, None]
    shifted.noise_exponent[:] = exponents
    # y and h follow the noise down as far as they can.
    fall = np.clip(exponents + shifts // 2 - 6, 0, config.formats.y.width - 2)
    shifted.y[:] >>= fall[:, None, None]
    shifted.h[:] >>= fall[:, None, None, None]
    parts = [Batch(shifted, [f"corner: exponent {code} on the noise" for code in exponents])]
    for k in range(size if size > 1 else 0):
        # T is largest where the interferer is as strong as the noise on an earlier antenna.
        white, v = max(form.max_code >> 14, 1), np.zeros((1, size, 2), np.int64)
        v[0, :, 0], v[0, k] = math.isqrt(white), math.isqrt(form.max_code * 7 // 16)
        noise = _outer(v) + _diagonal([white, 0], size)
        parts.append(_with_noise(config, rng, noise, f"an interferer 41 dB up on antenna {k}", 2**-7))
    return joined(parts)


def root_entries(config: Config, rng: Generator) -> Batch:
    """Each entry of the inverse square root's table, near one end. A covariance reads two with each tone."""
    intervals, size = 1 << config.root_table_bits, config.noise_size
    entries = np.arange(intervals // 4, intervals)
    radicands = ((entries + np.where(entries % 2, 1 / 16, 15 / 16)) / intervals).reshape(min(size, 2), -1)
    noise = np.zeros((radicands.shape[1], size, size, 2), np.int64)
    top = config.formats.noise.max_code + 1
    noise[:, range(size), range(size), 0] = np.floor(radicands[-1] * top)[:, None]
    noise[:, 0, 0, 0] = np.floor(radicands[0] * top)
    if size > 1:  # the second row's radicand is its pivot times the square of T's diagonal
        kept = np.where(radicands[0] < 0.5, 2, 1) * radicands[0]
        second = radicands[1] / kept**2
        noise[:, 1, 1, 0] = np.floor(np.where(second < 1, second, second / 4) * top)
    return _with_noise(config, rng, noise, "inverse square root's table", 0.5)


def _of_energy(config: Config, rng: Generator, vector: int, energy: float) -> Stimulus:
    """A tone whose y (vector 0) or column has this whitened energy, and little else."""
    vectors = rng.uniform(-1, 1, (1, 3, config.antennas, 2))
    vectors[:, vector] *= math.sqrt(energy / math.fsum((vectors[:, vector] ** 2).flat))
    return from_whitened(config, vectors[:, 0], vectors[:, 1:], config.axis_bits)


def limits(config: Config, rng: Generator) -> Batch:
    """Each of y, h1 and h2 alone on both sides of the limit, and whole tones far above it."""
    limit, top, parts = constants.limit_energy(config), config.axis_bits, []
    for (vector, name), (gain, side) in product(
        enumerate(("y", "h1", "h2")), ((0.9, "below"), (1.1, "above"))
    ):
        stimulus = _of_energy(config, rng, vector, gain * limit * (1 if vector else Y_OVER_COLUMN))
        parts.append(Batch.of(stimulus, f"corner: {name} just {side} the limit"))
    for excess in _EXCESS_DB:
        h = rng.uniform(-1, 1, (2, 2, config.antennas, 2)) * math.sqrt(limit) * (1 << excess // 6)
        stimulus = from_whitened(config, received(config, rng, h, top), h, top)
        parts.append(Batch.of(stimulus, f"corner: limited by about {excess} dB"))
    return joined(parts)


FAMILIES = (impossible_noise, limits, noise_scales, root_entries)
