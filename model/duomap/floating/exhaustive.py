"""Detection straight from the definition, over all M1 M2 pairs. It shares no code with the slicer."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from duomap.constellation import modulate
from duomap.inputs import Tones

Real = NDArray[np.float64]
Reduce = Callable[[Real, int], Real]
_PAIRS_AT_ONCE = 1 << 17
_LARGEST_DISTANCE = 1e290


def log_sum_exp(values: Real, axis: int) -> Real:
    """ln sum exp. Each sum needs a finite term."""
    peak = values.max(axis, keepdims=True)
    # Terms below the floor add nothing, and exp is far slower where it underflows.
    return np.log(np.exp(np.maximum(values - peak, -100)).sum(axis)) + peak.squeeze(axis)


def run(tones: Tones, llr: Real, reduce: Reduce) -> None:
    """Fills `llr` with extrinsic LLRs: max-log with `np.max`, exact with `log_sum_exp`. NaN is overflow."""
    labels = [np.arange(order)[:, None] >> np.arange(order.bit_length() - 1) & 1 for order in tones.orders]
    symbols = [modulate(bits, order) for bits, order in zip(labels, tones.orders, strict=True)]
    step = max(1, _PAIRS_AT_ONCE // (tones.orders[0] * tones.orders[1]))
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(tones), step):
            part = slice(start, start + step)
            distance = _distances(_whitened(tones, part), *symbols)
            llr[part] = _llrs(-distance, tones.prior[part], labels, reduce)
            llr[part][~(distance.max((1, 2)) < _LARGEST_DISTANCE)] = np.nan


def _whitened(tones: Tones, part: slice) -> NDArray[np.complex128]:
    columns = np.concatenate([tones.y[part, :, None], tones.h[part]], axis=-1)
    if tones.noise_cov is None:
        assert tones.noise_var is not None
        return columns / np.sqrt(tones.noise_var[part, None, None])
    half = tones.noise_cov[part] / 2
    return np.asarray(np.linalg.solve(np.linalg.cholesky(half + half.conj().mT), columns), np.complex128)


def _distances(white: NDArray[np.complex128], s1: NDArray[np.complex128], s2: NDArray[np.complex128]) -> Real:
    """|y - h1 s1 - h2 s2|^2: (N, M1, M2)."""
    total = np.zeros((len(white), len(s1), len(s2)))
    for y, h1, h2 in white.transpose(1, 2, 0)[..., None, None]:
        rest, second = y - h1 * s1[:, None], h2 * s2
        total += np.square(rest.real - second.real)
        total += np.square(rest.imag - second.imag)
    return total


def _llrs(likelihood: Real, prior: Real, labels: list[NDArray[np.int64]], reduce: Reduce) -> Real:
    # ln P of each symbol's bits (N, M, q), with the likelier value of a bit at 0
    priors = np.split(prior[:, None], [labels[0].shape[1]], axis=-1)
    log_p = [np.minimum(np.where(bits, p, -p), 0) for bits, p in zip(labels, priors, strict=True)]
    marginals = (
        reduce(likelihood + log_p[1].sum(-1)[:, None, :], 2),
        reduce(likelihood + log_p[0].sum(-1)[:, :, None], 1),
    )
    columns = []
    for marginal, terms, bits in zip(marginals, log_p, labels, strict=True):
        for n, ones in enumerate(bits.T == 1):
            score = marginal + np.delete(terms, n, -1).sum(-1)
            columns.append(reduce(score[:, ones], 1) - reduce(score[:, ~ones], 1))
    return np.stack(columns, axis=-1)
