"""Tones whose LLRs depend on a low bit of the reciprocal.

It reaches the output only by moving Z or a threshold past the other, which random tones hardly ever show. So
many tones are built with Z on a threshold, and the model says which of them a wrong bit would change.
"""

from collections.abc import Callable

import numpy as np

from duomap.config import Config
from duomap.fixed import constants, pipeline, stages, window
from duomap.fixed.arithmetic import Codes, Fixed, Narrow
from duomap.fixed.ports import Stimulus
from duomap.vectors.batch import Batch
from duomap.vectors.corners import Generator, strong_gain
from duomap.vectors.whitened import Real, antennas_of, from_whitened, scale_of

_POOL, _KEPT, _LOW_BITS = 256, 2, 5


def through_z(config: Config, rng: Generator) -> Batch:
    """Layer 2 is strong, so that the wrong side of its outermost threshold costs metric."""
    gain = strong_gain(config) * rng.uniform(0.7, 1, (_POOL, 1))
    z = (1 - 2 ** (1 - config.axis_bits)) * np.array([1.0, -1.0])
    stimulus = _with_z(config, rng, gain, z)
    llrs = _first_pass(stimulus, config)
    return _telling(stimulus, lambda wrong: llrs(0, wrong), "Z")


def through_thresholds(config: Config, rng: Generator) -> Batch:
    """Layer 2 is weak and its last bit's priors are strong, so that they move that threshold far."""
    top, rail = config.axis_bits, config.formats.prior.max_code
    energy = np.ldexp(rng.uniform(1, 2, (_POOL, 1)), constants.weak_exponent(config))
    gain, prior = np.sqrt(energy) / scale_of(config, top), rng.integers(rail // 2, rail + 1, (_POOL, 2))

    def built(z: Real) -> Stimulus:
        stimulus = _with_z(config, rng, gain, z)
        stimulus.prior[:, 1, -2:] = prior * [1, -1]
        return stimulus

    moved = pipeline.trace(built(np.zeros(2)), config)["boundary"]["thresholds"][:, 0, :, -1]
    stimulus = built(moved.astype(np.float64) * config.formats.threshold.step)
    llrs = _first_pass(stimulus, config)
    return _telling(stimulus, lambda wrong: llrs(wrong, 0), "a threshold")


def _with_z(config: Config, rng: Generator, gain: Real, z: Real) -> Stimulus:
    """Layer 2's Z is `z`. Layer 1 is QPSK, which no window cuts, and only spreads Z over a few codes."""
    y, h = np.zeros((_POOL, antennas_of(config), 2)), np.zeros((_POOL, 2, antennas_of(config), 2))
    step = config.formats.z.step if config.priors else config.formats.q_cross.step
    y[:, 0], h[:, 1, 0, :1] = gain * scale_of(config, config.axis_bits) * z, gain
    h[:, 0, 0] = gain * step * rng.uniform(-1, 1, (_POOL, 2))
    stimulus = from_whitened(config, y, h, config.axis_bits)
    stimulus.order[:, 0] = 0
    return stimulus


def _first_pass(stimulus: Stimulus, config: Config) -> Callable[[int, int], Codes]:
    """Layer 1's LLRs, given the bits of the reciprocal that are wrong in `boundary` and in `slicer`."""
    formats, top, narrow = config.formats, config.axis_bits, Narrow(config.formats, _POOL)
    terms = pipeline.trace(stimulus, config)[config.terms_stage]
    b, m, g = (Fixed.of(terms[name], formats[name]) for name in ("energy", "matched", "cross"))
    by_axis = stimulus.prior.reshape(_POOL, 2, top, 2).swapaxes(2, 3)
    priors = Fixed.of(by_axis[:, 0, :, :1], formats.prior), Fixed.of(by_axis[:, 1], formats.prior)
    first, matched, linear, cap = window.whole((m[:, 0], m[:, 1]), 1, config)
    r, exponent = stages.reciprocal(b[:, 1], config, narrow)

    def llrs(in_boundary: int, in_slicer: int) -> Codes:
        thresholds = None
        if config.priors:
            thresholds = stages.boundary(
                priors[1], b[:, 1], r.like(r.code ^ in_boundary), exponent, config, narrow
            )
        _, index = stages.slicer(
            m[:, 1], g, r.like(r.code ^ in_slicer), exponent, thresholds, (1, top), config, narrow
        )
        eta = stages.metric((b[:, 0], b[:, 1]), matched, priors, g, first, index, config, narrow)
        return stages.maxtree(eta, priors[0], stimulus.extrinsic, first, linear, cap, config, narrow).code

    return llrs


def _telling(stimulus: Stimulus, llrs: Callable[[int], Codes], moved: str) -> Batch:
    right, kept = llrs(0), set[int]()
    for bit in range(_LOW_BITS):
        changed = np.flatnonzero((llrs(1 << bit) != right).any(axis=(1, 2))).tolist()
        kept |= set(sorted(changed, key=lambda tone: tone not in kept)[:_KEPT])
    label = f"corner: a low bit of the reciprocal moves {moved} across a tie"
    return Batch.of(stimulus[np.array(sorted(kept), np.int64)], label)


FAMILIES = (through_z, through_thresholds)
