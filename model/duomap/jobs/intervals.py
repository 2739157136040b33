"""Means and rates with their 95% confidence intervals."""

import math

import numpy as np
from numpy.typing import NDArray

Z_95 = 1.959964
# (value, lower end, upper end)
Interval = tuple[float, float, float]


def mean_interval(per_tone: NDArray[np.float64]) -> Interval:
    mean = float(per_tone.mean())
    half = Z_95 * float(per_tone.std(ddof=1)) / math.sqrt(len(per_tone)) if len(per_tone) > 1 else math.inf
    return mean, mean - half, mean + half


def rms_interval(mean_squares: NDArray[np.float64]) -> Interval:
    mean, low, high = mean_interval(mean_squares)
    return math.sqrt(mean), math.sqrt(max(low, 0)), math.sqrt(high)


def rate_interval(shares: NDArray[np.float64]) -> Interval:
    """Wilson's interval for each tone's share of events, at the sample size that their variance implies."""
    rate, variance = float(shares.mean()), float(shares.var())
    count = len(shares) * (rate * (1 - rate) / variance if variance > 1e-18 else 1)
    pull = Z_95**2 / count
    middle = (rate + pull / 2) / (1 + pull)
    half = math.sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    return rate, min(max(middle - half, 0), rate), max(min(middle + half, 1), rate)


def columns(name: str, interval: Interval) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), interval, strict=True))
