"""One, three or four layers, as tones for the two-layer detector.

One layer gets a partner whose column is zero, which is exact. Three or four are taken in pairs, which is not:
the layers outside a pair are cancelled with the means that their priors give, and what remains of each counts
as Gaussian noise of covariance variance * h h^H. A pair's own priors play no part in that, so its extrinsic
LLRs stay extrinsic.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from duomap.compiled.jit import kernel
from duomap.constellation import ORDERS, soft_symbols, symbol_bits
from duomap.inputs import Tones, channel

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

MAX_LAYERS = 4
UNUSED_ORDER = ORDERS[0]
# The first layer of each pair. A third gets better LLRs beside the second than alone, and takes a tone
# of the hardware either way.
_FIRSTS = {3: (0, 1), 4: (0, 2)}
# Samples below 2**_LARGEST_OCTAVE have squares that double precision holds.
_LARGEST_OCTAVE = 400
# Relative to the diagonal: well above the pivot that `channel.factor` takes for rounding error.
_LOADING = 2.0**-40


@dataclass(frozen=True)
class Layers:
    """N checked tones of any rank, after the precoder. Exactly one of the two noise fields is set."""

    y: Complex  # (N, Nr)
    h: Complex  # (N, Nr, layers)
    noise_var: Real | None  # (N,)
    noise_cov: Complex | None  # (N, Nr, Nr)
    prior: Real  # (N, all layers' bits), ln P(1)/P(0)
    orders: tuple[int, ...]

    def bits(self, first: int, stop: int) -> slice:
        """Where a run of layers has its bits."""
        starts = [0, *accumulate(map(symbol_bits, self.orders))]
        return slice(starts[first], starts[stop])

    def tones(self) -> Tones:
        """Two layers as they are, or one beside an unused one: a zero column, QPSK and no priors."""
        h, prior, orders = self.h, self.prior, self.orders
        if len(orders) == 1:
            h = np.concatenate([h, np.zeros_like(h)], axis=2)
            prior = np.concatenate([prior, np.zeros((len(prior), symbol_bits(UNUSED_ORDER)))], axis=1)
            orders = (*orders, UNUSED_ORDER)
        first, second = orders
        return Tones(self.y, h, self.noise_var, self.noise_cov, prior, (first, second))


@dataclass(frozen=True)
class Pair:
    """Tones for the two-layer detector. Its outputs `kept` are the caller's `bits`."""

    tones: Tones
    kept: slice
    bits: slice
    overflow: NDArray[np.bool_] | bool = False  # the noise had to be raised


@dataclass(frozen=True)
class _Cancelled:
    """A pair, with the caller's noise alone, and what else it hears."""

    pair: Pair
    residue: Complex  # (N, Nr, other layers): each one's column times its symbol's standard deviation


def whitened_pairs(layers: Layers) -> Iterator[Pair]:
    """The pairs for floating point, whose noise is white.

    No covariance is formed: far below the residue, the noise would be lost in its rounding.
    """
    if len(layers.orders) <= 2:
        yield _whole(layers)
        return
    for each in _cancelled(layers):
        tones = each.pair.tones
        columns = np.concatenate([each.residue, tones.h, tones.y[..., None]], axis=2)
        if tones.noise_cov is None:
            assert tones.noise_var is not None
            with np.errstate(over="ignore", invalid="ignore"):
                columns *= 1 / np.sqrt(tones.noise_var)[:, None, None]
        else:
            columns = channel.product(channel.factor(tones.noise_cov)[0], columns)
        _whiten_residue(columns, each.residue.shape[2], np.empty(columns.shape[2], np.complex128))
        y, h = columns[..., -1], columns[..., -3:-1]
        yield replace(each.pair, tones=replace(tones, y=y, h=h, noise_var=np.ones(len(y)), noise_cov=None))


def coloured_pairs(layers: Layers) -> Iterator[Pair]:
    """The pairs as a modem hands them to the hardware, with the residue in the noise's covariance.

    Where the residue is so far above the noise that their sum cannot be factored, some 140 dB, the noise is
    raised and the tone is flagged.
    """
    if len(layers.orders) <= 2:
        yield _whole(layers)
        return
    for each in _cancelled(_within_range(layers)):
        tones, identity = each.pair.tones, np.eye(layers.y.shape[1])
        covariance = channel.product(each.residue, each.residue.conj().mT)
        if tones.noise_cov is None:
            assert tones.noise_var is not None
            covariance += tones.noise_var[:, None, None] * identity
        else:
            covariance += tones.noise_cov
        singular = channel.factor(covariance)[1] > 0
        covariance[singular] += (_LOADING * covariance[singular].real + np.finfo(float).tiny) * identity
        tones = replace(tones, noise_var=None, noise_cov=covariance)
        yield replace(each.pair, tones=tones, overflow=singular)


def _whole(layers: Layers) -> Pair:
    bits = layers.bits(0, len(layers.orders))
    return Pair(layers.tones(), kept=bits, bits=bits)


def _cancelled(layers: Layers) -> Iterator[_Cancelled]:
    count = len(layers.orders)
    means, deviations = np.empty((len(layers.y), count), np.complex128), np.empty((len(layers.y), count))
    for layer, order in enumerate(layers.orders):
        means[:, layer], variance = soft_symbols(layers.prior[:, layers.bits(layer, layer + 1)], order)
        deviations[:, layer] = np.sqrt(variance)
    done = 0
    for first in _FIRSTS[count]:
        own, bits = slice(first, first + 2), layers.bits(first, first + 2)
        others = [layer for layer in range(count) if layer not in (first, first + 1)]
        h = layers.h[..., others]
        with np.errstate(over="ignore", invalid="ignore"):
            y = layers.y - channel.product(h, means[:, others, None])[..., 0]
            residue = h * deviations[:, None, others]
        two = replace(
            layers, y=y, h=layers.h[..., own], prior=layers.prior[:, bits], orders=layers.orders[own]
        )
        pair = Pair(two.tones(), kept=slice(done - bits.start, None), bits=slice(done, bits.stop))
        yield _Cancelled(pair, residue)
        done = bits.stop


def _within_range(layers: Layers) -> Layers:
    """The tones in units in which h h^H cannot overflow. A power of two changes no bit of the result."""
    samples = np.concatenate([layers.h, layers.y[..., None]], axis=2).view(np.float64)
    excess = np.frexp(np.abs(samples).max(axis=(1, 2)))[1] - _LARGEST_OCTAVE
    if (excess <= 0).all():
        return layers
    gain = np.ldexp(1.0, -excess.clip(0))
    matrix_gain = gain[:, None, None]
    return replace(
        layers,
        y=layers.y * gain[:, None],
        h=layers.h * matrix_gain,
        noise_var=None if layers.noise_var is None else layers.noise_var * gain * gain,
        noise_cov=None if layers.noise_cov is None else layers.noise_cov * matrix_gain * matrix_gain,
    )


@kernel
def _whiten_residue(columns: Complex, interferers: int, estimates: Complex) -> None:
    """In place: the first columns (N, Nr, ...) are interferers in unit noise, and the rest are whitened.

    An interferer u is taken out of every later column, antenna by antenna. The antennas so far estimate its
    symbol, and what that estimate does not predict of the next antenna is white. This multiplies by the
    inverse Cholesky factor of I + u u^H without subtracting one power from another. `estimates` is room for
    one value for each column.
    """
    tones, antennas, count = columns.shape
    for tone in range(tones):
        for interferer in range(interferers):
            estimates[:] = 0
            uncertainty = 1.0
            for antenna in range(antennas):
                u = columns[tone, antenna, interferer]
                power = 1 + uncertainty * (u.real * u.real + u.imag * u.imag)
                weight = 1 / math.sqrt(power) if power < math.inf else math.nan
                uncertainty /= power
                for column in range(interferer + 1, count):
                    innovation = columns[tone, antenna, column] - u * estimates[column]
                    estimates[column] += uncertainty * u.conjugate() * innovation
                    columns[tone, antenna, column] = innovation * weight
