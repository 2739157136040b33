"""How well y fits h and the noise: what is left of it after the nearest symbols are taken away."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from duomap.constellation import BPSK, ORDERS, axis_bits, levels, scale
from duomap.inputs import channel

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Orders = tuple[int, ...]

# 802.11's BPSK lies on the real axis and 3GPP's on the diagonal, so here the first counts as another order.
WLAN_BPSK = 1
_BPSK_POINT = {WLAN_BPSK: 1 + 0j, BPSK: (1 + 1j) / math.sqrt(2)}
SAMPLE = 400
# What a sound capture may leave. A least-squares estimate of h triples the residual, and at a high SNR
# interpolation and the radio set a floor, which is a share of the signal's power.
_NOISES = 8.0
_FLOOR = 10 ** (-25 / 10)
# Its power may be off by this factor, for pilots and empty subcarriers, and its noise overstated by these.
_POWER_SLACK = 1.4
_OVERSTATED_IN_POWER = 4.0
_OVERSTATED_IN_RESIDUAL = 25.0
# In fewer tones, two layers on nearly equal channels may all have cancelled.
_MIN_TONES_FOR_WEAKNESS = 10
# Channels count as one if this share of their power is along one matrix.
_ONE_CHANNEL = 0.7
# A residual under this share of the signal is rounding: the tones were made without noise.
_NOISELESS = 1e-11
# Beside h, the deviation that stands in if no noise is stated.
_UNSTATED_NOISE = 0.01


def sample(count: int) -> NDArray[np.intp]:
    """Some of `count` tones. They are drawn at random, as even steps could land on a grid's pilots alone."""
    return np.random.default_rng(0).choice(count, min(count, SAMPLE), replace=False)


def every_order(layers: int) -> list[Orders]:
    return list(itertools.product(ORDERS, repeat=layers))


@dataclass(frozen=True)
class Fit:
    """Whitened tones, y (N, Nr) and h (N, Nr, layers), and the orders that they are taken to carry.

    Powers are per antenna, in units of the stated noise.
    """

    y: Complex
    h: Complex
    orders: Orders

    @classmethod
    def sampled(
        cls,
        y: Complex,
        h: Complex,
        noise_var: Real | None,
        noise_cov: Complex | None,
        choices: Sequence[Orders],
    ) -> "Fit | None":
        """Of a sample, with the orders that fit it best. None if all its tones are empty or out of range."""
        picks = sample(len(y))
        y, h = y[picks], h[picks]
        if noise_cov is not None:
            y, h = channel.whitened(y, h, noise_cov[picks])
        elif len(picks):
            variance = np.mean(abs(h * _UNSTATED_NOISE) ** 2) if noise_var is None else noise_var[picks]
            deviation = np.sqrt(variance).reshape(-1, 1)
            y, h = y / deviation, h / deviation[..., None]
        signal = _power(h).sum(axis=1)
        used = y.any(axis=1) & (signal > 0) & np.isfinite(_power(y) + signal)
        if not used.any():
            return None
        return min((cls(y[used], h[used], orders) for orders in choices), key=lambda fit: fit.score)

    @cached_property
    def residuals(self) -> Real:
        """Tries every symbol of the sparser layer, and slices the other, or the only one."""
        if len(self.orders) == 1:
            h = self.h[..., 0]
            z = np.mean(h.conj() * self.y, axis=1) / np.maximum(_power(h), np.finfo(float).tiny)
            return _power(self.y - h * _sliced(z, self.orders[0])[:, None])
        sparse, dense = np.argsort(self.orders, kind="stable")
        h1, h2, order = self.h[..., sparse], self.h[..., dense], self.orders[dense]
        gain = np.maximum(_power(h2), np.finfo(float).tiny)
        y_along, h1_along = (np.mean(h2.conj() * values, axis=1) / gain for values in (self.y, h1))
        y_across, h1_across = self.y - h2 * y_along[:, None], h1 - h2 * h1_along[:, None]
        s1 = _points(self.orders[sparse])
        z = y_along[:, None] - h1_along[:, None] * s1
        s2 = _sliced(z, order)
        costs = (
            gain[:, None] * abs(z - s2) ** 2
            + _power(h1_across)[:, None] * abs(s1) ** 2
            - 2 * (np.mean(y_across.conj() * h1_across, axis=1)[:, None] * s1).real
        )
        best = costs.argmin(axis=1)[:, None]
        return _power(self.y - h1 * s1[best] - h2 * np.take_along_axis(s2, best, axis=1))

    @cached_property
    def signal(self) -> Real:
        return np.sum(_power(self.h), axis=1)

    @property
    def median(self) -> float:
        return float(np.median(self.residuals))

    @cached_property
    def expected(self) -> float:
        """The median if all were as stated. It is far below 1 where the noise spans many symbols."""
        rng = np.random.default_rng(0)
        h = np.resize(self.h, (max(len(self.h), 100), *self.h.shape[1:]))
        symbols = np.stack([rng.choice(_points(order), len(h)) for order in self.orders], axis=1)
        noise = rng.normal(0, math.sqrt(0.5), (*h.shape[:2], 2)) @ [1, 1j]
        return replace(self, y=np.einsum("nrl,nl->nr", h, symbols) + noise, h=h).median

    @property
    def score(self) -> float:
        """Lower is better. The logarithm keeps a few wild tones from deciding."""
        return float(np.mean(np.log1p(self.residuals)))

    @property
    def power(self) -> float:
        """Of y, over what h and the noise predict."""
        return float(np.mean(_power(self.y) / (self.signal + 1)))

    @property
    def too_large(self) -> bool:
        signal = self.signal
        if len(self.orders) == 1:  # it fades deeply, and the error of its estimate does not fade with it
            signal = np.maximum(signal, signal.mean())
        return bool(np.median(self.residuals / (_NOISES + _FLOOR * signal)) > 1 + 4 / len(self.y))

    @property
    def too_small(self) -> bool:
        signal = np.median(self.signal)
        if self.median < _NOISELESS * signal:
            return False
        if signal < _NOISES and np.mean(_power(self.y)) > 1 / _POWER_SLACK:
            return False  # an estimate that is mostly noise spreads the symbols wide enough to catch any y
        return self.median * _OVERSTATED_IN_RESIDUAL * self._chance**2 < self.expected

    @property
    def may_be_one_bad_estimate(self) -> bool:
        """If the tones share nearly one channel, its error does not average out, and any h may do better."""
        directions = self.h.reshape(len(self.h), -1) / np.sqrt(self.signal)[:, None]
        powers = np.linalg.svd(directions, compute_uv=False) ** 2
        return bool(powers[0] > _ONE_CHANNEL * powers.sum()) and self.score < math.log1p(_NOISES / 2)

    @property
    def wrong_power(self) -> bool:
        # An estimate of h holds noise that y's signal does not.
        least = np.maximum(self.signal - _NOISES, 0) + 1 / _OVERSTATED_IN_POWER
        most = self.signal + _NOISES
        slack, power = _POWER_SLACK * self._chance, _power(self.y)
        too_weak = len(self.y) >= _MIN_TONES_FOR_WEAKNESS and np.mean(power / least) < 1 / slack
        return bool(too_weak or np.mean(power / most) > slack)

    @property
    def sound(self) -> bool:
        return not (self.too_large or self.wrong_power or self.too_small)

    def with_antennas_apart(self) -> "Fit":
        """Each antenna moved to another tone, as if the axis were one of tones."""
        antennas = np.arange(self.y.shape[1])
        tones = (np.arange(len(self.y))[:, None] + antennas) % len(self.y)
        return replace(self, y=self.y[tones, antennas], h=self.h[tones, antennas])

    def beats(self, other: "Fit", factor: float = 1.1) -> bool:
        """Whether the residual is smaller by `factor`, and by more than chance."""
        fits = (self, other)
        spread = math.sqrt(sum(np.var(np.log1p(fit.residuals)) / len(fit.y) for fit in fits))
        return other.score - self.score > math.log(factor) + 4 * spread + 3 / min(len(f.y) for f in fits)

    @property
    def _chance(self) -> float:
        """A factor by which a mean over so few tones seldom strays."""
        return math.exp(2.5 / math.sqrt(len(self.y)) + 4 / len(self.y))


def _power(values: Complex) -> Real:
    return np.mean(values.real**2 + values.imag**2, axis=1)


def _points(order: int) -> Complex:
    if order in _BPSK_POINT:
        return np.array([1, -1]) * _BPSK_POINT[order]
    axis = levels(axis_bits(order)) * scale(order)
    return (axis[:, None] + 1j * axis).ravel()


def _sliced(z: Complex, order: int) -> Complex:
    if order in _BPSK_POINT:
        return np.where((z / _BPSK_POINT[order]).real < 0, -1, 1) * _BPSK_POINT[order]
    top, step = levels(axis_bits(order))[-1], scale(order)
    nearest = np.clip(2 * np.floor(z.view(np.float64) / (2 * step)) + 1, -top, top)
    return (nearest * step).view(np.complex128)
