"""Tones that saturate each narrowing point, in each direction.

What reaches a point depends on all the formats before it. So extreme channels are built on a ladder of gains,
the model says where each saturates, and the best are kept.
"""

from collections import defaultdict
from itertools import product

import numpy as np
from numpy.typing import NDArray

from duomap.config import Config
from duomap.constellation import Y_OVER_COLUMN
from duomap.fixed import constants, pipeline
from duomap.fixed.arithmetic import Codes
from duomap.fixed.ports import Stimulus
from duomap.formats import POINTS
from duomap.vectors.batch import Batch, joined
from duomap.vectors.corners import raw_bits, scaled_bits
from duomap.vectors.whitened import antennas_of, from_whitened, white_format

_POOL = 512
_EIGHTHS = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)]) / np.sqrt(
    [[1], [2]] * 4
)


def saturations(stimulus: Stimulus, config: Config) -> dict[tuple[str, int], NDArray[np.bool_]]:
    """(point, +1 or -1) -> which tones saturate there at the top or at the bottom."""
    hits: dict[tuple[str, int], NDArray[np.bool_]] = defaultdict(lambda: np.zeros(len(stimulus), dtype=bool))
    for tones, _ in pipeline.chunks(stimulus, config):

        def probe(
            name: str, _value: object, _shift: object, where: NDArray[np.int8], tones: Codes = tones
        ) -> None:
            for direction in (1, -1):
                hits[name, direction][tones] |= (where == direction).reshape(len(tones), -1).any(axis=1)

        pipeline.run(stimulus[tones], config, probe)
    return dict(hits)


def saturating(config: Config, rng: np.random.Generator) -> Batch:
    """For each point and direction in reach, the two tones that overflow in the fewest other places.

    A tone that overflows at one point alone is the only test of that point's path to the flag.
    """
    # Random words saturate early and all over, and so break the relations that bound the later points.
    words = raw_bits(config, rng, 2 * _POOL)
    words.order[:], words.overflow[:], words.noise_overflow[:] = words.order % config.axis_bits, 0, 0
    extremes = [_extremes(config, rng, bits) for bits in sorted({1, config.axis_bits})]
    pool = Stimulus.concatenate([*extremes, words, scaled_bits(config, rng, 2 * _POOL)])
    hits = saturations(pool, config)
    flags = np.sum([hit for (name, _), hit in hits.items() if not POINTS[name].harmless], axis=0)
    parts = []
    for rank, ((name, direction), hit) in product(range(2), hits.items()):
        tones = np.flatnonzero(hit)
        best = tones[np.argsort(flags[tones], kind="stable")][rank : rank + 1]
        parts.append(Batch.of(pool[best], f"corner: {name} saturates {'high' if direction > 0 else 'low'}"))
    return joined(parts)


def at_the_limit(config: Config, rng: np.random.Generator) -> Batch:
    """Derived ranges never saturate, so these tones are the ones that use their highest bits.

    y and both columns lie on one antenna, at eighths of a turn, just within the limit. Some have one column
    so weak that the quotients are largest.
    """
    parts, weak = [], 2.0 ** constants.weak_exponent(config) / 1.5
    for orders in product(sorted({0, config.search_bits - 1, config.axis_bits - 1}), repeat=2):
        energies = np.tile(0.95 * constants.limit_energy(config) * np.array([Y_OVER_COLUMN, 1, 1]), (6, 1))
        energies[[0, 1], 1] = energies[[2, 3], 2] = weak
        vectors = np.zeros((6, 3, antennas_of(config), 2))
        turns = _EIGHTHS[rng.integers(0, 8, (6, 3))]
        turns[4] = _EIGHTHS[[4, 0, 0]]  # the columns add up, and y opposes them
        vectors[:, :, 0] = np.sqrt(energies)[..., None] * turns
        stimulus = from_whitened(config, vectors[:, 0], vectors[:, 1:], config.axis_bits)
        stimulus.order[:] = orders
        parts.append(Batch.of(stimulus, "corner: y and the columns aligned, at the limit"))
    return joined(parts)


def _extremes(config: Config, rng: np.random.Generator, bits: int) -> Stimulus:
    """y, h1 and h2 along one vector, each turned by quarter turns and given its own gain."""
    formats, shape = config.formats, (_POOL, 1, antennas_of(config), 2)
    # Every element, or only some, at a rail.
    rails = rng.choice([-1.0, 1.0], shape)
    at_rail = rng.random(shape) < rng.choice([0.4, 1.0], (_POOL, 1, 1, 1))
    vectors = np.where(at_rail, rails, 0.0).repeat(3, axis=1)
    for _ in range(3):
        turned = vectors[..., ::-1] * [-1, 1]
        vectors = np.where(rng.integers(0, 2, (_POOL, 3, 1, 1)), turned, vectors)
    # Half of the gains are near the rail of `white`, and the rest anywhere below it.
    near, far = rng.integers(-1, 5, (_POOL, 3)), rng.integers(0, white_format(config).width, (_POOL, 3))
    octave = white_format(config).integer - 2 - np.where(rng.integers(0, 2, (_POOL, 3)), near, far)
    vectors = vectors * np.ldexp(rng.uniform(1, 2, (_POOL, 3)), octave)[..., None, None]
    stimulus = from_whitened(config, vectors[:, 0], vectors[:, 1:], bits)
    rail = formats.prior.max_code
    stimulus.prior[:] = rng.integers(-1, 2, stimulus.prior.shape) * rng.choice([0, rail], (_POOL, 1, 1))
    stimulus.extrinsic[:] = rng.integers(0, 2, _POOL)
    return stimulus
