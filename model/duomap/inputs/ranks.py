"""One, three or four layers, as tones for the two-layer detector.

One layer gets a partner whose column is zero, which is exact. Three or four are taken in pairs, which is not:
the layers outside a pair are cancelled with the means that their priors give, and what remains of each counts
as Gaussian noise of covariance variance * h h^H. A pair's own priors play no part in that, so its extrinsic
LLRs stay extrinsic. "pairs" takes the fewest pairs that have every layer, and "all_pairs" takes them all.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.compiled.jit import kernel
from duomap.constellation import ORDERS, soft_symbols, symbol_bits
from duomap.inputs import Tones, channel, gram

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

MAX_LAYERS = 4
UNUSED_ORDER = ORDERS[0]
METHODS = ("pairs", "all_pairs")
# Near the best both without priors and with them, so a prior of zero is the same as none.
WEIGHT = 5 / 8
# A third layer gets better LLRs beside the second than alone, and takes a tone of the hardware either way.
_FEWEST = {3: ((0, 1), (1, 2)), 4: ((0, 1), (2, 3))}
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
    gram: Complex | None = None  # (N, layers, layers + 1), as `Tones` has it

    def bits(self, first: int, stop: int) -> slice:
        """Where a run of layers has its bits."""
        starts = [0, *accumulate(map(symbol_bits, self.orders))]
        return slice(starts[first], starts[stop])

    def tones(self) -> Tones:
        """Two layers as they are, or one beside an unused one: a zero column, QPSK and no priors."""
        h, prior, orders, terms = self.h, self.prior, self.orders, self.gram
        if len(orders) == 1:
            terms = None if terms is None else np.insert(np.insert(terms, 1, 0, axis=2), 1, 0, axis=1)
            h = np.concatenate([h, np.zeros_like(h)], axis=2)
            prior = np.concatenate([prior, np.zeros((len(prior), symbol_bits(UNUSED_ORDER)))], axis=1)
            orders = (*orders, UNUSED_ORDER)
        first, second = orders
        return Tones(self.y, h, self.noise_var, self.noise_cov, prior, (first, second), gram=terms)


@dataclass(frozen=True)
class Pair:
    """Tones for the two-layer detector. Its first outputs are the caller's `bits`."""

    tones: Tones
    bits: NDArray[np.intp]
    overflow: NDArray[np.bool_] | bool = False  # the noise had to be raised


def whitened_pairs(layers: Layers, every: bool = False) -> Iterator[Pair]:
    """The pairs in the Gram domain, for floating point and for a chip that takes the Gram terms.

    With G and m the terms of all layers, a pair P among others R of unit variance has the terms
    G_PP - G_PR (G_RR + I)^-1 G_RP and m_P - G_PR (G_RR + I)^-1 m_R. They are found as a root, from that of
    G and m, since far below the other layers the noise would be lost in the rounding of those differences.
    """
    if len(layers.orders) <= 2:
        yield _whole(layers)
        return
    columns = np.concatenate([layers.h, layers.y[..., None]], axis=2)
    if layers.noise_cov is None:
        assert layers.noise_var is not None
        with np.errstate(over="ignore", invalid="ignore"):
            columns *= 1 / np.sqrt(layers.noise_var)[:, None, None]
    else:
        columns = channel.product(channel.factor(layers.noise_cov)[0], columns)
    root = gram.compressed(columns)
    white = Layers(root[..., -1], root[..., :-1], np.ones(len(root)), None, layers.prior, layers.orders)
    for pair, residue in _cancelled(white, every):
        columns = np.concatenate([residue, pair.tones.h, pair.tones.y[..., None]], axis=2)
        _whiten_residue(columns, residue.shape[2], np.empty(columns.shape[2], np.complex128))
        yield replace(pair, tones=replace(pair.tones, y=columns[..., -1], h=columns[..., -3:-1]))


def coloured_pairs(layers: Layers, every: bool = False) -> Iterator[Pair]:
    """The pairs as a modem hands them to a chip that takes samples: the residue is in the noise's covariance.

    Where the residue is so far above the noise that their sum cannot be factored, some 140 dB, the noise is
    raised and the tone is flagged.
    """
    if len(layers.orders) <= 2:
        yield _whole(layers)
        return
    for pair, residue in _cancelled(_within_range(layers), every):
        tones, identity = pair.tones, np.eye(layers.y.shape[1])
        covariance = channel.product(residue, residue.conj().mT)
        if tones.noise_cov is None:
            assert tones.noise_var is not None
            covariance += tones.noise_var[:, None, None] * identity
        else:
            covariance += tones.noise_cov
        singular = channel.factor(covariance)[1] > 0
        covariance[singular] += (_LOADING * covariance[singular].real + np.finfo(float).tiny) * identity
        yield Pair(replace(tones, noise_var=None, noise_cov=covariance), pair.bits, singular)


def gathered(layers: Layers, answers: Iterable[tuple[Pair, NDArray[Any]]]) -> NDArray[Any]:
    """Each layer's LLRs from the first pair that has it."""
    found = list(answers)
    llr = np.empty(layers.prior.shape, found[0][1].dtype)
    for pair, own in reversed(found):
        llr[:, pair.bits] = own[:, : len(pair.bits)]
    return llr


def combined(layers: Layers, answers: Iterable[tuple[Pair, Real, Real]], weight: float = WEIGHT) -> Real:
    """From every pair's extrinsic LLRs, and its linear ones: each partner adds a share of what it changes."""
    linear, changes = np.empty(layers.prior.shape), np.zeros(layers.prior.shape)
    for pair, own, plain in answers:
        linear[:, pair.bits] = plain
        changes[:, pair.bits] += own - plain
    return linear + weight * changes


def _whole(layers: Layers) -> Pair:
    return Pair(layers.tones(), np.arange(layers.prior.shape[1]))


def _cancelled(layers: Layers, every: bool) -> Iterator[tuple[Pair, Complex]]:
    """Each pair, with the caller's noise alone, and its residue (N, Nr, other layers).

    That is each other layer's column times its symbol's standard deviation.
    """
    count, places = len(layers.orders), np.arange(layers.prior.shape[1])
    means, deviations = np.empty((len(layers.y), count), np.complex128), np.empty((len(layers.y), count))
    for layer, order in enumerate(layers.orders):
        means[:, layer], variance = soft_symbols(layers.prior[:, layers.bits(layer, layer + 1)], order)
        deviations[:, layer] = np.sqrt(variance)
    for first, second in combinations(range(count), 2) if every else _FEWEST[count]:
        bits = np.concatenate([places[layers.bits(layer, layer + 1)] for layer in (first, second)])
        others = [layer for layer in range(count) if layer not in (first, second)]
        h, orders = layers.h[..., others], (layers.orders[first], layers.orders[second])
        with np.errstate(over="ignore", invalid="ignore"):
            y = layers.y - channel.product(h, means[:, others, None])[..., 0]
            residue = h * deviations[:, None, others]
        own, noise = layers.h[..., [first, second]], (layers.noise_var, layers.noise_cov)
        yield Pair(Tones(y, own, *noise, layers.prior[:, bits], orders), bits), residue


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
