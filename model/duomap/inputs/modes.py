"""What a caller's tones may have and the detectors do not: other signs and labels, BPSK, and mixed orders."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.constellation import BPSK, ORDERS, symbol_bits
from duomap.inputs.ranks import Layers

# The BPSK symbol of our bit 0, times the square root of 2.
_BPSK_TURNS = {"3gpp": 1 + 1j, "802.11": math.sqrt(2)}


@dataclass(frozen=True)
class Convention:
    """How the caller's LLRs differ from those of `Tones`, which are ln P(1)/P(0) of 3GPP's labels.

    802.11's labels are 3GPP's inverted, with a layer's I bits ahead of its Q bits. The caller's bit k is
    then our bit `places[k]`.
    """

    flipped: bool
    places: NDArray[np.intp] | None

    @classmethod
    def of(cls, sign: str, labels: str, orders: Sequence[int]) -> "Convention":
        flipped = sign == "p0/p1"
        if labels == "3gpp":
            return cls(flipped, None)
        sizes = [symbol_bits(order) for order in orders]
        layers = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        return cls(not flipped, np.concatenate([bits[axis::2] for bits in layers for axis in range(2)]))

    def taken(self, prior: NDArray[np.float64]) -> NDArray[np.float64]:
        """The caller's priors (N, bits) as ours."""
        prior = prior if self.places is None else prior.take(np.argsort(self.places), axis=1)
        return -prior if self.flipped else prior

    def give(self, llr: NDArray[np.float64]) -> None:
        """Makes our LLRs (N, bits) the caller's, in place."""
        if self.places is not None:
            llr[:] = llr[:, self.places]
        if self.flipped:
            np.subtract(0, llr, out=llr)


@dataclass(frozen=True)
class Mode:
    """Tones that share their orders, as the detectors take them.

    The LLRs `kept`, in the caller's `convention`, go to the `rows` and `columns` of the caller's.
    """

    layers: Layers
    kept: NDArray[np.intp]
    convention: Convention
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]

    @property
    def at(self) -> Any:
        return np.ix_(self.rows, self.columns)


def split(given: Layers, orders: NDArray[np.int64] | None, sign: str, labels: str) -> Iterator[Mode]:
    """`orders` (N, layers) are each tone's own. A layer's bits come first in the slots of its given order."""
    starts = [0, *accumulate(map(symbol_bits, given.orders))]
    kinds, kind_of = np.array([given.orders]), np.zeros(len(given.y), int)
    if orders is not None:
        kinds, kind_of = np.unique(orders, axis=0, return_inverse=True)
    for number, own in enumerate(kinds.tolist()):
        rows = np.flatnonzero(kind_of == number)
        columns = np.concatenate(
            [start + np.arange(symbol_bits(order)) for start, order in zip(starts, own, strict=False)]
        )
        convention = Convention.of(sign, labels, own)
        variance = None if given.noise_var is None else given.noise_var[rows]
        covariance = None if given.noise_cov is None else given.noise_cov[rows]
        prior = convention.taken(given.prior[np.ix_(rows, columns)])
        terms = None if given.gram is None else given.gram[rows]
        layers = Layers(given.y[rows], given.h[rows], variance, covariance, prior, tuple(own), terms)
        yield Mode(*without_bpsk(layers, labels), convention, rows, columns)


def without_bpsk(layers: Layers, labels: str) -> tuple[Layers, NDArray[np.intp]]:
    """The same tones in QAM alone, and which of their bits are the given ones.

    A BPSK symbol becomes the I axis of QPSK, on a turned column. Alone, that axis is independent of Q.
    Beside another layer, a Q of +1 is added to y, and a certain prior says so.
    """
    if BPSK not in layers.orders:
        return layers, np.arange(layers.prior.shape[1])
    y, h, is_alone = layers.y, layers.h.copy(), len(layers.orders) == 1
    places = [layers.bits(0, layer + 1).stop for layer, order in enumerate(layers.orders) if order == BPSK]
    for layer in np.flatnonzero(np.equal(layers.orders, BPSK)):
        with np.errstate(over="ignore", invalid="ignore"):
            h[..., layer] *= _BPSK_TURNS[labels]
            y = y if is_alone else y + h[..., layer] * (1j * math.sqrt(0.5))
    prior = np.insert(layers.prior, places, 0 if is_alone else -np.inf, axis=1)
    kept = np.flatnonzero(np.insert(np.ones(layers.prior.shape[1]), places, 0))
    orders = tuple(max(order, ORDERS[0]) for order in layers.orders)
    terms = layers.gram * [2, np.conj(_BPSK_TURNS[labels])] if is_alone and layers.gram is not None else None
    return replace(layers, y=y, h=h, prior=prior, orders=orders, gram=terms), kept
