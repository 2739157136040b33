"""The baseline: linear MMSE detection after soft interference cancellation."""

import numpy as np
from numpy.typing import NDArray

from duomap.constellation import axis_bits, levels, scale, soft_symbols, symbol_bits
from duomap.floating.slicer import whitened
from duomap.inputs import Tones

Real = NDArray[np.float64]
# A prior past this is certain to double precision, and an infinite one would give NaN.
_CERTAIN = 1e3


def run(tones: Tones, llr: Real) -> None:
    """Fills `llr` with extrinsic LLRs. NaN is overflow."""
    with np.errstate(all="ignore"):
        llr[:] = detect_mmse(tones)
    llr[np.isinf(llr)] = np.nan


def detect_mmse(tones: Tones, belief: Real | None = None) -> Real:
    """Extrinsic max-log LLRs (N, q1 + q2).

    The other layer's mean is cancelled, and what remains of it is filtered as Gaussian noise. That mean and
    variance come from the LLRs `belief`, by default the priors. The demapper uses the layer's own priors.
    """
    white = whitened(tones)
    gram = np.einsum("nri,nrj->ijn", white[..., :2].conj(), white)
    priors = _by_layer(tones.prior, tones)
    beliefs = np.split(tones.prior if belief is None else belief, [symbol_bits(tones.orders[0])], axis=1)

    llrs = []
    for own, other in ((0, 1), (1, 0)):
        mean, variance = soft_symbols(beliefs[other], tones.orders[other])
        a, b, g = gram[own, own].real, gram[other, other].real, gram[own, other]
        # With C the covariance of noise and residue, these are h^H C^-1 h and h^H C^-1 (y - mean h_other).
        leak = variance * g / (1 + variance * b)
        gain = a - (leak * g.conj()).real
        matched = gram[own, 2] - g * mean - leak * (gram[other, 2] - b * mean)
        llrs.append(_demap(gain, np.stack([matched.real, matched.imag]), priors[own], tones.orders[own]))
    return np.concatenate(llrs).reshape(-1, len(tones)).T


def _by_layer(llr: Real, tones: Tones) -> list[Real]:
    """Each layer's LLRs as (bit, axis, N)."""
    by_bit = np.clip(llr.T, -_CERTAIN, _CERTAIN, order="C").reshape(-1, 2, len(llr))
    return np.split(by_bit, [axis_bits(tones.orders[0])])


def _demap(gain: Real, matched: Real, prior: Real, order: int) -> Real:
    """Extrinsics (bit, axis, N) under the metric 2 x matched - gain x^2 + the priors of x's 1-bits."""
    x = levels(len(prior))[:, None, None] * scale(order)
    metric = 2 * matched - x * gain
    metric *= x
    if prior.any():
        metric += _level_priors(prior)
    llr = np.empty(prior.shape)
    for bit in range(len(prior)):
        # The lower half of the levels has a 1 here, and mirrors the upper half in the later bits.
        ones, zeros = np.split(metric, 2)
        llr[bit] = ones.max(0) - zeros.max(0)
        metric = np.maximum(ones, zeros[::-1], out=ones)
    return llr - prior


def _level_priors(prior: Real) -> Real:
    """The sum of the priors of each level's 1-bits, (level, axis, N), by mirroring from the last bit up."""
    sums = np.zeros((1 << len(prior), *prior.shape[1:]))
    for n, bit in enumerate(prior[::-1]):
        lower, upper = sums[: 1 << n], sums[1 << n : 2 << n]
        upper[:] = lower[::-1]
        lower += bit
    return sums
