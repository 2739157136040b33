"""Error rates, the SNR at a target BLER, and the loss between two detectors, each with a 95% interval.

Block i has the same bits, channel and noise at every SNR and for every detector, and blocks are independent.
So an estimate's variance is the sum over blocks of the square of each block's pull on it, and in a loss the
pulls of blocks on which the detectors agree cancel.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

TARGET_BLER = 0.1  # the default
_NORMAL = NormalDist()
_Z95 = _NORMAL.inv_cdf(0.975)
# Disagreements added to those seen, so that seeing few or none never reads as certainty.
_UNSEEN = 2

# SNR in dB -> each block's wrong bits, for one detector and iteration. A fraction is a share of a lost block.
Curve = Mapping[float, NDArray[Any]]


@dataclass(frozen=True)
class Estimate:
    """A figure in dB, and the half width of its 95% interval."""

    db: float
    uncertainty: float

    def __str__(self) -> str:
        return f"{self.db:z.3f} +- {self.uncertainty:.3f}"


def bler_interval(errors: NDArray[np.integer]) -> tuple[float, float, float]:
    """The block error rate, and its Clopper-Pearson limits."""
    wrong, blocks = int(np.count_nonzero(errors)), len(errors)
    low = betaincinv(wrong, blocks - wrong + 1, 0.025) if wrong else 0
    high = betaincinv(wrong + 1, blocks - wrong, 0.975) if wrong < blocks else 1
    return wrong / blocks, float(low), float(high)


def bracket(curve: Curve, target: float = TARGET_BLER) -> tuple[float, float] | None:
    """The first two neighbouring SNRs between which the BLER falls through the target."""
    for low, high in pairwise(sorted(curve)):
        if _bler(curve[low]) >= target > _bler(curve[high]):
            return low, high
    return None


def required_snr(curve: Curve, target: float = TARGET_BLER) -> Estimate | None:
    """The SNR at the target BLER. None unless points with both right and wrong blocks bracket it."""
    crossing = _crossing(curve, target)
    return Estimate(crossing.snr_db, _Z95 * float(np.linalg.norm(crossing.pulls))) if crossing else None


def loss(curve: Curve, reference: Curve, target: float = TARGET_BLER) -> Estimate | None:
    """How much more SNR `curve` needs than `reference` at the target BLER."""
    own, other = _crossing(curve, target), _crossing(reference, target)
    if own is None or other is None:
        return None
    pulls = np.zeros(max(len(own.pulls), len(other.pulls)))
    pulls[: len(own.pulls)] += own.pulls
    pulls[: len(other.pulls)] -= other.pulls
    variance = pulls @ pulls + _UNSEEN * max(own.one_block, other.one_block) ** 2
    return Estimate(own.snr_db - other.snr_db, _Z95 * math.sqrt(variance))


@dataclass(frozen=True)
class _Crossing:
    snr_db: float
    pulls: NDArray[np.float64]  # dB by which each block moves the estimate, to first order
    one_block: float  # dB by which one more wrong block at each end would move it, as a root sum of squares


def _bler(errors: NDArray[Any]) -> float:
    return float(np.minimum(errors, 1).mean())


def _crossing(curve: Curve, target: float) -> _Crossing | None:
    """Interpolates on the scale of normal quantiles, where a waterfall is close to straight."""
    ends = bracket(curve, target)
    if ends is None or not all(0 < _bler(curve[snr]) < 1 for snr in ends):
        return None
    above, below = (_NORMAL.inv_cdf(_bler(curve[snr])) for snr in ends)
    db_per_z = (ends[1] - ends[0]) / (above - below)
    share = (above - _NORMAL.inv_cdf(target)) / (above - below)
    pulls, steps = np.zeros(max(len(curve[snr]) for snr in ends)), []
    for snr, z, weight in zip(ends, (above, below), (1 - share, share), strict=True):
        wrong = np.minimum(curve[snr], 1)
        steps.append(weight * db_per_z / _NORMAL.pdf(z) / len(wrong))
        pulls[: len(wrong)] += steps[-1] * (wrong - wrong.mean())
    return _Crossing(ends[0] + share * (ends[1] - ends[0]), pulls, math.hypot(*steps))
