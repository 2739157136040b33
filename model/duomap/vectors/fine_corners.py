"""Corners in which the lowest bits of a value decide a result, where random tones would hide them."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from duomap.config import Config
from duomap.constellation import labels
from duomap.fixed import pipeline, stages
from duomap.fixed.arithmetic import Codes, Fixed, Narrow
from duomap.fixed.ports import Stimulus
from duomap.vectors.batch import Batch, joined
from duomap.vectors.corners import ordinary, with_energies

Generator = np.random.Generator
_NUDGES = np.arange(1 << 12)
_WORK, _OCTAVES, _TRIES = 1 << 23, 14, 64


def rounding_edges(config: Config, rng: Generator) -> Batch:
    """Each sum of `whiten` on an edge of its rounding, or one code below it, so that its last bit counts."""
    formats, antennas, count = config.formats, config.antennas, 8
    stimulus = (_odd_whiteners if config.word_has_w else _odd_roots)(config, rng, count)
    found = pipeline.trace(stimulus, config)[config.stages[0]]
    w, exponent = found.get("w", stimulus.w), found.get("exponent", stimulus.exponent)
    vectors = (stimulus.y, formats.y), (stimulus.h[:, 0], formats.h), (stimulus.h[:, 1], formats.h)
    for (codes, form), row, part in product(vectors, range(antennas), range(2)):
        drop = np.clip(form.frac + config.whitener.frac - exponent - formats.white.frac, 0, 62)[:, None]
        edge = (1 << drop) >> 1 if formats.white.rounding.startswith("half") else 0
        real, imaginary = w[:, row, :, 0], w[:, row, :, 1] * (1 if part else -1)
        total = (real * codes[..., part] + imaginary * codes[..., 1 - part]).sum(1)[:, None]
        nudges = _NUDGES[: form.max_code + 1] * np.where(codes[:, row, part, None] < 0, 1, -1)
        above = total + real[:, row, None] * nudges - edge
        gaps = np.where(np.arange(count)[:, None] % 2, ~above, above) & (1 << drop) - 1
        codes[:, row, part] += nudges[np.arange(count), gaps.argmin(1)]
    return Batch.of(stimulus, "corner: whitened sums on the edges of their rounding")


def _odd_whiteners(config: Config, rng: Generator, count: int) -> Stimulus:
    """Ordinary tones whose W has an odd diagonal, which lets a sum reach every code."""
    stimulus, antennas = ordinary(config, rng, count, config.axis_bits), config.antennas
    w, exponent = stimulus.w, stimulus.exponent
    # The highest exponent drops the fewest bits, but `limit` would lower it.
    top = exponent if config.noise_size else (1 << config.exponent_bits) - 1
    size = np.maximum(w[:, 0, 0, 0] >> (top - exponent), 2)[:, None, None, None]
    w[:] = rng.integers(-size, size, w.shape) * np.tri(antennas, dtype=np.int64)[..., None] >> 1
    w[:, range(antennas), range(antennas)] = (size[..., 0] - 1 | 1) * [1, 0]
    exponent[:] = top
    return stimulus


def _odd_roots(config: Config, rng: Generator, count: int) -> Stimulus:
    """The same, where `factor` makes W."""
    stimulus = ordinary(config, rng, 8 * count, config.axis_bits)
    less = rng.integers(0, config.formats.noise.max_code // 2 + 1, (len(stimulus), 1, 1, 1))
    stimulus.noise[:] -= less * (stimulus.noise > 0)
    odd = np.diagonal(pipeline.trace(stimulus, config)["factor"]["w"][..., 0], axis1=1, axis2=2) & 1
    return stimulus[np.argsort(-odd.sum(1), kind="stable")[:count]]


def deciding_pairs(config: Config, rng: Generator) -> Batch:
    """For each pair of levels that can set a threshold, priors whose last bit moves it through that pair.

    The two axes differ in that bit alone.
    """
    top, formats, parts = config.axis_bits, config.formats, []
    rail, trials = formats.prior.max_code - 1, min(1 << 15, _WORK >> 2 * top)
    # The weaker the layer, the farther out the pair may be.
    energies = np.ldexp(
        rail * formats.prior.step * rng.uniform(1, 2, _OCTAVES), 2 * top - 3 - np.arange(_OCTAVES)
    )
    tones = with_energies(config, rng, [(energy, energy) for energy in energies])
    layer = rng.integers(0, _OCTAVES, trials)
    b = Fixed.of(pipeline.trace(tones, config)[config.terms_stage]["energy"][layer, 0], formats.energy)
    curvature = np.ldexp(b.code / formats.prior.step, -b.frac - 2 * top)
    prior = rng.integers(-rail, rail + 1, (trials, top)) >> rng.integers(0, 3, (trials, top))
    for bit in range(max(top - 1, 1)):
        pair, lead = _deciding(prior[:, bit:], curvature)
        both = np.stack([prior, prior], axis=1)
        both[:, 1, bit] += np.sign(prior[:, bit]) * (1 - 2 * (lead & 1))
        pair[_deciding(both[:, 1, bit:], curvature)[0] != pair] = -1
        for each in np.unique(pair[pair >= 0]).tolist():
            tried = np.flatnonzero(pair == each)[:_TRIES]
            narrow, priors = Narrow(formats, len(tried), None), Fixed.of(both[tried], formats.prior)
            inverse = stages.reciprocal(b[tried], config, narrow)
            moved = stages.boundary(priors, b[tried], *inverse, config, narrow).code[..., 2**bit // 2]
            for trial in tried[moved[:, 0] != moved[:, 1]][:1]:
                stimulus = tones[layer[trial, None]]
                stimulus.prior[:], stimulus.extrinsic[:] = both[trial].T.ravel(), 1
                far, near = divmod(each, 1 << top - 1 - bit)
                parts.append(Batch.of(stimulus, f"corner: levels {near} and {far} set bit {bit}'s threshold"))
    return joined([Batch.of(tones[:0], ""), *parts])


def _deciding(prior: Codes, curvature: NDArray[np.float64]) -> tuple[Codes, Codes]:
    """The number of the pair that decides in `stages.boundary`, and its lead, in steps of a prior."""
    side = (prior[:, None, 1:] * labels(prior.shape[1] - 1)).sum(-1)[:, ::-1]
    j, i = np.indices((side.shape[1],) * 2)
    lead = np.abs(prior[:, 0, None, None]) + side[:, i] - side[:, j]
    d = np.where(i <= j, curvature[:, None, None] * (j - i) + lead / (4 * (i + j + 1)), -np.inf)
    trials, far = np.arange(len(d)), d.max(2).argmin(1)
    near = d[trials, far].argmax(1)
    return far * len(i) + near, lead[trials, far, near]


FAMILIES = (rounding_edges, deciding_pairs)
