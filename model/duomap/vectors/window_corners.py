"""Constructed corners of a windowed pass."""

from itertools import product

import numpy as np

from duomap.config import Config
from duomap.constellation import ORDERS, labels
from duomap.fixed import kernel
from duomap.vectors.batch import Batch, joined
from duomap.vectors.corners import Generator, ordinary
from duomap.vectors.whitened import antennas_of, column_with_energy, from_whitened, received, white_format

# Beside a dead layer, this energy puts every tie of the linear estimate on the grid of `filtered`.
_ENERGY = 6.5
_LADDER = 1024


def _windowed(config: Config) -> range:
    return range(config.search_bits + 1, config.axis_bits + 1)


def centre_ties(config: Config, rng: Generator) -> Batch:
    """The estimate on each tie between two places of the window, on I, and one step below it on Q."""
    parts = []
    for bits, layer in product(_windowed(config), range(2)):
        y, h = (
            np.zeros((2 * _LADDER, antennas_of(config), 2)),
            np.zeros((2 * _LADDER, 2, antennas_of(config), 2)),
        )
        # The first antenna's entry is real, so that I and Q see the same.
        h[:, layer, [0, 1, 1], [0, 0, 1]] = column_with_energy(config, _ENERGY, bits).ravel()[:3]
        y[:, 0] = np.arange(-_LADDER, _LADDER)[:, None] * max(white_format(config).step, 4 / _LADDER)
        ladder, firsts = from_whitened(config, y, h, bits), kernel.no_firsts(len(y), config)
        kernel.run(ladder, config, firsts)
        steps = np.flatnonzero(np.diff(firsts[:, layer, 0]))[layer::2] + 1
        ties = ladder[steps]
        if config.takes_gram:
            y[steps, 0, 1] = y[steps - 1, 0, 1]
            ties = from_whitened(config, y[steps], h[steps], bits)
        else:
            ties.y[:, 0, 1] = ladder.y[steps - 1, 0, 1]
        parts.append(Batch.of(ties, f"corner: layer {layer + 1}'s centre on a tie, order {ORDERS[bits - 1]}"))
    return joined(parts)


def rims(config: Config, rng: Generator) -> Batch:
    """The estimate beyond each corner of the constellation."""
    parts = []
    for bits, signs in product(_windowed(config), product((-1, 1), repeat=2)):
        y, h = np.zeros((2, antennas_of(config), 2)), np.zeros((2, 2, antennas_of(config), 2))
        h[:, 0, 0, 0] = h[:, 1, 1, 0] = 2, 1 << bits
        y[:, 0], y[:, 1] = 1.6 * h[:, 0, 0, :1] * signs, -1.6 * h[:, 1, 1, :1] * signs
        parts.append(Batch.of(from_whitened(config, y, h, bits), "corner: the window at a rim"))
    return joined(parts)


def lost_layers(config: Config, rng: Generator) -> Batch:
    """Where the filter has nothing to take out, or takes out nearly all, at gains up to the design's."""
    parts, strongest = [], 10 ** (config.max_snr_db / 20)
    gains = np.ldexp(strongest, -np.arange(0, 8, 2))[:, None, None, None]
    for bits, case in product(
        _windowed(config), ("a dead layer", "parallel columns", "nearly parallel columns")
    ):
        h = rng.uniform(-1, 1, (len(gains), 2, antennas_of(config), 2)) * gains
        if case == "a dead layer":
            h[::2, 0] = h[1::2, 1] = 0
        else:
            apart = rng.uniform(-2, 2, h[:, 1].shape) * case.startswith("nearly")
            h[:, 1] = h[:, 0, :, ::-1] * [-1, 1] + apart
        stimulus = from_whitened(config, received(config, rng, h, bits), h, bits)
        parts.append(Batch.of(stimulus, f"corner: a window with {case}"))
    return joined(parts)


def outside_priors(config: Config, rng: Generator) -> Batch:
    """Priors that are sure of the level farthest from the window."""
    parts = []
    for bits in _windowed(config):
        stimulus, firsts = ordinary(config, rng, 8, bits, 0.25), kernel.no_firsts(8, config)
        kernel.run(stimulus, config, firsts)
        far = labels(bits)[np.where(2 * firsts + config.window > 1 << bits, 0, -1)]
        signs = (2 * far - 1).swapaxes(2, 3).reshape(8, 2, -1)
        stimulus.prior[..., : 2 * bits] = signs * config.formats.prior.max_code
        stimulus.extrinsic[1::2] = 1
        parts.append(Batch.of(stimulus, "corner: priors that point outside the window"))
    return joined(parts)


FAMILIES = (centre_ties, rims, lost_layers, outside_priors)
