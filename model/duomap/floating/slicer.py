"""The paper's algorithm in NumPy: the specification of the floating-point kernel.

One pass enumerates a layer and slices the other. Names follow the pass that enumerates layer 1. The first
axis is the tone, and an axis of length 2 after it is (I, Q). Levels ascend.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from duomap.constellation import axis_bits, labels, levels, scale, searched_bits
from duomap.inputs import Tones, channel

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Indices = NDArray[np.int64]
# (b Z, b, priors) -> the level indices (N, 2, I level, Q level) of each partner to try for the candidates
Rule = Callable[[Real, Real, Real], list[Indices]]

# A prior this strong outweighs any metric below MAX_ENERGY, and sums of such priors are still finite.
CERTAIN = 1e305
MAX_ENERGY = 1e280


def amplitudes(bits: int) -> Real:
    """An axis's levels at unit mean symbol power."""
    return levels(bits).astype(np.float64) * scale(4**bits)


def bit_terms(prior: Real) -> Real:
    """ln P of each level's bits (..., L, bits) for priors (..., bits), less that of the likelier value.

    A bit that agrees with its prior adds exactly 0, so a huge prior takes no precision from the winners.
    """
    towards = np.where(labels(prior.shape[-1]), prior[..., None, :], -prior[..., None, :])
    return np.clip(towards, -CERTAIN, 0)


def boundaries(b: Real, prior: Real) -> Real:
    """The paper's D_kj times b = |h2|^2: (N, 2, L, L). Unlike D, it exists for a dead layer."""
    x, log_p = amplitudes(prior.shape[-1]), bit_terms(prior).sum(-1)
    distance = x[:, None] - x + np.eye(len(x))  # the diagonal is never read
    middle = b[:, None, None, None] * (x[:, None] + x) / 2
    return middle - (log_p[..., :, None] - log_p[..., None, :]) / (2 * distance)


def thresholds(b: Real, prior: Real) -> Real:
    """The L - 1 values of b Z at which the decision steps up: (N, 2, L - 1).

    The decision passes level k once some higher level beats all up to k. A level with an empty region has
    equal thresholds on its two sides.
    """
    d = boundaries(b, prior)
    return np.stack([d[..., : k + 1, k + 1 :].max(-2).min(-1) for k in range(d.shape[-1] - 1)], axis=-1)


def exact(u: Real, b: Real, prior: Real) -> list[Indices]:
    """The one best partner. A tie goes to the higher level, which has the same metric."""
    return [(u[..., None] >= thresholds(b, prior)[:, :, None, None]).sum(-1)]


def tlord(u: Real, b: Real, prior: Real) -> list[Indices]:
    """T-LORD's three: the nearest symbol, the a-priori likeliest, and that with its weakest bit flipped."""
    count, _, bits = prior.shape
    likeliest = prior > 0
    weakest = np.abs(prior).swapaxes(1, 2).reshape(count, 2 * bits).argmin(1)
    second = likeliest.copy()
    second[np.arange(count), weakest % 2, weakest // 2] ^= True
    indices = [(label[:, :, None] == labels(bits)).all(-1).argmax(-1) for label in (likeliest, second)]
    return exact(u, b, np.zeros_like(prior)) + [np.broadcast_to(k[..., None, None], u.shape) for k in indices]


def metrics(y: Complex, h1: Complex, h2: Complex, bits: int, prior2: Real, rule: Rule) -> Real:
    """eta, without layer 1's own priors, for every s1 of `bits` bits per axis: (N, I level, Q level)."""
    x1, x2, log_p = amplitudes(bits), amplitudes(prior2.shape[-1]), bit_terms(prior2).sum(-1)
    rest = y[..., None, None] - h1[..., None, None] * (x1[:, None] + 1j * x1)
    u = np.einsum("nr,nriq->niq", h2.conj(), rest)
    etas = []
    for index in rule(np.stack([u.real, u.imag], axis=1), (np.abs(h2) ** 2).sum(1), prior2):
        error = rest - h2[..., None, None] * (x2[index[:, :1]] + 1j * x2[index[:, 1:]])
        log_p2 = np.take_along_axis(log_p[:, :, None], index, -1).sum(1)
        etas.append(log_p2 - (error.real**2 + error.imag**2).sum(1))
    return np.max(etas, axis=0)


def extrinsics(eta: Real, prior: Real) -> Real:
    """The enumerated layer's extrinsic LLRs (N, 2, bits). A bit's own prior is left out, never subtracted."""
    terms, llr = bit_terms(prior), np.empty(prior.shape)
    log_p = terms.sum(-1)
    per_level = np.stack([(eta + log_p[:, 1, None, :]).max(2), (eta + log_p[:, 0, :, None]).max(1)], axis=1)
    for n, ones in enumerate(labels(prior.shape[-1]).T == 1):
        best = per_level + np.delete(terms, n, -1).sum(-1)
        llr[..., n] = best[..., ones].max(-1) - best[..., ~ones].max(-1)
    return llr


def filtered(y: Complex, h1: Complex, h2: Complex) -> tuple[Real, Real]:
    """ae (N, 1) and me (N, 2): with layer 2 as noise, an axis of layer 1 has the metric -ae x^2 + 2 x me."""
    through = h1 - h2 * ((h2.conj() * h1).sum(1) / ((np.abs(h2) ** 2).sum(1) + 1))[:, None]
    me = (through.conj() * y).sum(1)
    return (through.conj() * h1).real.sum(1, keepdims=True), np.stack([me.real, me.imag], axis=1)


def window_of(ae: Real, me: Real, bits: int, window: int) -> Indices:
    """The first (N, 2) of the `window` adjacent levels nearest the linear estimate. A tie goes up."""
    place = (me / (ae + 1) / scale(4**bits) + (1 << bits) - 1) / 2
    return np.clip(np.floor(place + 1 - window / 2), 0, (1 << bits) - window).astype(np.int64)


def windowed_extrinsics(eta: Real, prior: Real, ae: Real, me: Real, inside: Indices, cap: bool) -> Real:
    """`extrinsics` from the levels `inside` (N, 2, window) alone. The other bits get the linear LLR.

    With `cap`, an LLR from inside is no more than the nearest level outside would cost, plus 1.
    """
    bits, terms = prior.shape[-1], np.take_along_axis(bit_terms(prior), inside[..., None], 2)
    eta = np.take_along_axis(np.take_along_axis(eta, inside[:, 0, :, None], 1), inside[:, 1, None], 2)

    def relative(log_p: Real) -> Real:
        """The window may lack the likeliest level, and a certain prior would then swamp the metrics."""
        return log_p - log_p.max(-1, keepdims=True)

    log_p, x, llr = relative(terms.sum(-1)), amplitudes(bits), np.empty(prior.shape)
    per_level = np.stack([(eta + log_p[:, 1, None, :]).max(2), (eta + log_p[:, 0, :, None]).max(1)], axis=1)
    alone = 2 * me[..., None] * x - ae[..., None] * x * x
    limit = ae * ((inside.shape[-1] + 1) * scale(4**bits)) ** 2 + 1 if cap else np.inf
    for n, ones in enumerate(labels(bits).T == 1):
        best = per_level + relative(np.delete(terms, n, -1).sum(-1))
        lead = np.where(ones[inside], best, -np.inf).max(-1) - np.where(ones[inside], -np.inf, best).max(-1)
        linear = alone[..., ones].max(-1) - alone[..., ~ones].max(-1)
        llr[..., n] = np.where(np.isinf(lead), linear, lead.clip(-limit, limit))
    return llr


def whitened(tones: Tones) -> Complex:
    """W h1, W h2 and W y: (N, Nr, 3)."""
    columns = np.concatenate([tones.h, tones.y[..., None]], axis=-1)
    if tones.noise_var is not None:
        return columns / np.sqrt(tones.noise_var)[:, None, None]
    assert tones.noise_cov is not None
    return channel.factor(tones.noise_cov)[0] @ columns


def run(tones: Tones, rule: Rule = exact, window: int = 0, cap: bool = False) -> Real:
    """Extrinsic LLRs (N, q1 + q2). Memory grows with N M, so give it a few hundred tones at a time."""
    white, bits = whitened(tones), [axis_bits(order) for order in tones.orders]
    by_axis = tones.prior.reshape(len(tones), sum(bits), 2).swapaxes(1, 2)
    prior, llrs = np.split(by_axis, bits[:1], axis=-1), []
    for own, other in ((0, 1), (1, 0)):
        eta = metrics(white[..., 2], white[..., own], white[..., other], bits[own], prior[other], rule)
        if searched_bits(bits[own], window) == bits[own]:
            llrs.append(extrinsics(eta, prior[own]))
        else:
            ae, me = filtered(white[..., 2], white[..., own], white[..., other])
            inside = window_of(ae, me, bits[own], window)[..., None] + np.arange(window)
            llrs.append(windowed_extrinsics(eta, prior[own], ae, me, inside, cap))
    return np.concatenate(llrs, axis=-1).swapaxes(1, 2).reshape(tones.prior.shape)
