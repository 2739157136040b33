"""Tones that overflow at one point alone. Any other tone's flag hides a fault in that point's path to it."""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from duomap.channels.models import seeded
from duomap.config import Config
from duomap.fixed.ports import Stimulus
from duomap.formats import POINTS
from duomap.vectors import gram_corners
from duomap.vectors.noise_corners import limits
from duomap.vectors.saturation import saturations
from duomap.vectors.whitened import antennas_of, from_whitened

# A row holds y, h1 and h2 on the first antenna after whitening. The other antennas are silent.
_Channels = NDArray[np.complex128]
_Orders = tuple[int, int]
# The search's channels in each round, its rounds, and for each rail its parents and the tones that are kept.
_POOL = 512
_ROUNDS = 3
_PARENTS = 4
_KEPT = 2
# A quarter turn of a column moves a saturation to another axis or sign, and so to other gates.
_TURNS = np.array([(1, 1, 1), *((1, 1j**n, 1) for n in (1, 2, 3)), *((1, 1, 1j**n) for n in (1, 2, 3))])


@cache
def lone_overflows(config: Config) -> Stimulus:
    """For each point and rail in reach, the tones with the fewest other overflows, turned every way."""
    found: dict[tuple[str, int], list[tuple[int, Stimulus]]] = {}
    ends = sorted({0, config.axis_bits - 1})
    for orders in product(ends, ends):
        for rail, (flags, channel) in _search(config, orders).items():
            found.setdefault(rail, []).append((flags, _stimulus(config, channel * _TURNS, orders)))
    best = [sorted(options, key=lambda option: option[0])[:_KEPT] for options in found.values()]
    # A tone of zeros comes first, as a config may have no overflow in reach.
    parts = [Stimulus.zeros(config, 1), *(tones for kept in best for _, tones in kept)]
    if config.derived_ranges and config.noise_size:  # nothing saturates, and the limit alone sets the flag
        parts.append(limits(config, seeded(0, "lone limits")).stimulus)
    if config.takes_gram:  # and so does an impossible matrix
        parts += [family(config, seeded(0, "lone flags")).stimulus for family in gram_corners.OF_THE_FLAG]
    return Stimulus.concatenate(parts)


def _search(config: Config, orders: _Orders) -> dict[tuple[str, int], tuple[int, _Channels]]:
    """Each rail's best channel, and its overflows. Gram terms start near the rails, and the best breed."""
    formats, rng = config.formats, seeded(0, "lone overflows", orders)
    sizes = np.sqrt(2.0**formats.energy.integer * rng.uniform(0.02, 0.7, (_POOL, 3)))
    sizes[:, 0] = 2.0**formats.matched.integer * rng.uniform(0.1, 0.6, _POOL) / sizes[:, 1:].max(1)
    pool, best = sizes * np.exp(2j * np.pi * rng.random((_POOL, 3))), {}
    for _ in range(_ROUNDS):
        hits = saturations(_stimulus(config, pool, orders), config)
        hits = {rail: hit for rail, hit in hits.items() if hit.any() and not POINTS[rail[0]].harmless}
        if not hits:
            break
        flags, parents = np.sum(list(hits.values()), axis=0), []
        for rail, hit in hits.items():
            ranked = np.flatnonzero(hit)[np.argsort(flags[hit], kind="stable")]
            best[rail] = int(flags[ranked[0]]), pool[ranked[0]]
            parents += list(pool[ranked[:_PARENTS]])
        wanting = [channel for count, channel in best.values() if count > 1] or parents
        changes = np.exp(rng.normal(0, 0.1, (_POOL, 3)) + 1j * rng.normal(0, 0.2, (_POOL, 3)))
        pool = np.concatenate([parents, np.resize(wanting, (_POOL, 3)) * changes])
    return best


def _stimulus(config: Config, channels: _Channels, orders: _Orders) -> Stimulus:
    vectors = np.zeros((len(channels), 3, antennas_of(config), 2))
    vectors[:, :, 0] = np.stack([channels.real, channels.imag], axis=-1)
    stimulus = from_whitened(config, vectors[:, 0], vectors[:, 1:], config.axis_bits)
    stimulus.order[:] = orders
    return stimulus
