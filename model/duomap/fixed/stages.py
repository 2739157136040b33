"""The integer stages from `whiten` on: with `factor.py` and `window.py`, the hardware's specification.

Each takes tones of one order pair. The first axis is the tone. An axis of length 2 at the end is (real,
imaginary), which for a symbol is (I, Q). With L = 2**bits, an axis's levels are the odd multiples of 1/L.

From `reciprocal` on, a stage serves one pass: one layer is enumerated, and the other is sliced. Names follow
the pass that enumerates layer 1: a and m1 belong to the enumerated layer, b and m2 to the sliced one.
"""

import numpy as np

from duomap.constellation import labels, levels, searched_bits
from duomap.fixed import constants
from duomap.fixed.arithmetic import Codes, Fixed, Narrow
from duomap.settings import Settings


def product(p: Fixed, q: Fixed) -> Fixed:
    return Fixed.stack(
        [p[..., 0] * q[..., 0] - p[..., 1] * q[..., 1], p[..., 0] * q[..., 1] + p[..., 1] * q[..., 0]]
    )


def conjugate(p: Fixed) -> Fixed:
    return p * Fixed.constant([1, -1])


def _searched(bits: int, config: Settings) -> Fixed:
    """The levels of an enumerated axis, from the window's middle."""
    return Fixed.constant(levels(searched_bits(bits, config.window)), bits)


def _in_window(first: Codes, bits: int, config: Settings) -> Codes:
    """The indices (N, 2, levels) of those levels."""
    return first[..., None] + np.arange(1 << searched_bits(bits, config.window))


def _less_interference(m: Fixed, g: Fixed, x: Fixed) -> Fixed:
    """m - g s for every symbol s of the levels x: (N, I level, Q level, 2)."""
    return m[:, None, None] - product(g[:, None, None], Fixed.stack([x[:, None], x[None, :]]))


def _level_priors(prior: Fixed) -> Fixed:
    """The sum of the priors (..., bits) of each level's 1-bits: (..., L)."""
    return (prior[..., None, :] * Fixed.constant(labels(prior.code.shape[-1]))).sum(-1)


def whiten(
    y: Fixed, h: Fixed, w: Fixed, exponent: Codes, bits: tuple[int, int], config: Settings, narrow: Narrow
) -> tuple[Fixed, Fixed]:
    """W y (N, antennas, 2), and each layer's W h times its constellation's scale (N, 2, antennas, 2)."""
    vectors = Fixed.stack([y, h[:, 0], h[:, 1]], axis=1)
    white = narrow("white", product(w[:, None], vectors[:, :, None]).sum(3), exponent[:, None, None, None])
    scale = Fixed.of(constants.scale_codes(config)[[bits[0] - 1, bits[1] - 1]], config.formats.scale)
    return white[:, 0], narrow("column", white[:, 1:] * scale[:, None, None])


def gram(y: Fixed, h: Fixed, narrow: Narrow) -> tuple[Fixed, Fixed, Fixed]:
    """Each layer's |h|^2 (N, 2), g = h2^H h1 (N, 2), and each layer's h^H y (N, 2, 2)."""
    energy = narrow("energy", (h * h).sum(3).sum(2))
    cross = narrow("cross", product(conjugate(h[:, 1]), h[:, 0]).sum(1))
    matched = narrow("matched", product(conjugate(h), y[:, None]).sum(2))
    return energy, cross, matched


def normalised(b: Fixed, config: Settings, narrow: Narrow) -> tuple[Fixed, Codes]:
    """A mantissa in [1, 2) and an exponent, both (N,). A zero counts as one step of its format."""
    clamped, octaves = b.like(np.maximum(b.code, 1)), 1 << np.arange(config.formats.energy.width)
    exponent = np.searchsorted(octaves, clamped.code, "right") - 1 - b.frac
    return narrow("mantissa", clamped, -exponent), exponent


def reciprocal(b: Fixed, config: Settings, narrow: Narrow) -> tuple[Fixed, Codes]:
    """r in (1/2, 1] and e with 1/b = r * 2**-e, both (N,)."""
    formats, (mantissa, exponent) = config.formats, normalised(b, config, narrow)
    address = (mantissa.code >> (mantissa.frac - config.table_bits)) - (1 << config.table_bits)
    guess = Fixed.of(constants.seed_codes(config)[address], formats.seed)
    for _ in range(config.newton_steps):
        residual = narrow("residual", Fixed.constant(1) - mantissa * guess)
        guess = narrow("reciprocal", guess + guess * residual)
    return guess, exponent


def _move(prior: Fixed, curvature: Fixed, config: Settings, narrow: Narrow) -> Fixed:
    """How far priors (N, 2, bits) move the threshold of the first bit, times the curvature: (N, 2).

    The i-th level out on the side that the first prior favours meets the j-th on the other side at the
    paper's D_ij. Gray labels mirror about the threshold, so the deciding pair always has i <= j.
    """
    side = _level_priors(prior[..., 1:])[..., ::-1]
    j, i = np.tril_indices(side.code.shape[-1])
    inverse = Fixed.of(constants.inverse_codes(config)[i + j], config.formats.inverse)
    lead = abs(prior[..., :1]) + side[..., i] - side[..., j]
    d = narrow(
        "boundary", curvature[:, None, None] * Fixed.constant(j - i) + (lead * inverse).times_two_to(-2)
    )
    return d.like(np.maximum.reduceat(d.code, np.flatnonzero(i == 0), axis=-1).min(-1))


def boundary(prior: Fixed, b: Fixed, r: Fixed, exponent: Codes, config: Settings, narrow: Narrow) -> Fixed:
    """The comparator tree's thresholds (N, 2, Lmax / 2), from the sliced layer's priors (N, 2, bits).

    Entry 0 decides the sign. Entries 2**(n - 1) to 2**n - 1, ascending, decide bit n on the magnitude. Mirror
    symmetry gives all of one bit's thresholds the same move, in alternate directions. Bits that the order
    lacks have no prior, and the slicer ignores their thresholds.
    """
    bits, form = prior.code.shape[-1], config.formats.threshold
    held = np.maximum(exponent, constants.weak_exponent(config))[:, None]
    curvature = narrow("curvature", b, -2 * bits)
    thresholds = []
    for n in range(config.axis_bits):
        move = Fixed.of(np.zeros((len(held), 2)), form)
        if n < bits:
            move = narrow(
                "threshold", _move(prior[..., n:], curvature, config, narrow) * r[:, None], bits - held
            )
            move = move.like(np.where(prior.code[..., n] < 0, -move.code, move.code))
        for node in range(max(1, 2**n // 2)):
            nominal = Fixed.constant(2 * node + 1 if n else 0, n).at(form.frac)
            nominal = nominal.like(nominal.code >> np.minimum(held - exponent[:, None], 63))
            thresholds.append(nominal - move if n == 1 or node % 2 else nominal + move)
    return Fixed.stack(thresholds)


def descend(z: Fixed, thresholds: Fixed, bits: int) -> Codes:
    """The level index for each Z (N, I level, Q level, 2), by one comparison per bit.

    A tie at the sign goes to the positive side, and a tie on the magnitude goes outward. A negative Z folds
    to its ones' complement, which mirrors the interval that a floored code stands for.
    """
    frac = max(z.frac, thresholds.frac)
    table = thresholds.at(frac).code[:, None, None]
    positive = z.at(frac).code >= table[..., 0]
    folded = z.like(np.where(positive, z.code, ~z.code)).at(frac).code
    node = np.ones_like(folded)
    for _ in range(bits - 1):
        node = 2 * node + (folded >= np.take_along_axis(table, node[..., None], -1)[..., 0])
    return np.where(positive, node, 2**bits - 1 - node)


def slicer(
    m2: Fixed,
    g: Fixed,
    r: Fixed,
    exponent: Codes,
    thresholds: Fixed | None,
    bits: tuple[int, int],
    config: Settings,
    narrow: Narrow,
) -> tuple[Fixed, Codes]:
    """Z and the sliced level's index for each candidate: (N, I level, Q level, 2).

    `bits` is per axis, for the enumerated layer and then the sliced one. Without priors there are no
    `thresholds`, and the index is Z's leading bits.
    """
    held = np.maximum(exponent, constants.weak_exponent(config))[:, None]
    z_matched = narrow(config.quotients[0], m2 * r[:, None], -held)
    z_cross = narrow(config.quotients[1], g * r[:, None], -held)
    z = _less_interference(z_matched, z_cross, _searched(bits[0], config))
    if thresholds is None:
        half, z = 1 << bits[1] - 1, z.at(max(z.frac, bits[1]))
        return z, np.clip(z.code >> min(z.frac - bits[1] + 1, 63), -half, half - 1) + half
    z = narrow("z", z)
    return z, descend(z, thresholds, bits[1])


def metric(
    energy: tuple[Fixed, Fixed],
    matched: tuple[Fixed, Fixed],
    prior: tuple[Fixed, Fixed],
    g: Fixed,
    first: Codes,
    index: Codes,
    config: Settings,
    narrow: Narrow,
) -> Fixed:
    """eta for each candidate: (N, I level, Q level). Pairs hold the enumerated layer, then the sliced one.

    Over both axes, eta = [P1(x1) - a x1^2 + 2 x1 m1] + [P2(x2) - b x2^2 + 2 x2 u] with u = m2 - g s1. The
    last term is split at the anchor c: 2 (x2 - c) u stays, and 2 c u, being linear in s1, moves into m1.
    What is left of it is the same for all candidates and cancels in the LLRs.
    """
    bits = [p.code.shape[-1] for p in prior]
    x1, x2 = _searched(bits[0], config), Fixed.constant(levels(bits[1]), bits[1])
    c = Fixed.constant(constants.anchor(bits[1], config), config.axis_bits)
    m1 = matched[0] - product(conjugate(g), Fixed.stack([c, c]))
    priors = _level_priors(prior[0])
    priors = priors.like(np.take_along_axis(priors.code, _in_window(first, bits[0], config), -1))
    own = priors - narrow("square", energy[0][:, None, None] * x1 * x1)
    outer = narrow("outer", own + (m1[..., None] * x1).times_two_to(1))
    inner = _level_priors(prior[1]) - narrow("square", energy[1][:, None, None] * x2 * x2)
    u = narrow("u", _less_interference(matched[1], g, x1))
    looked_up = inner.like(np.take_along_axis(inner.code[:, None, None], index[..., None], -1)[..., 0])
    sliced = (looked_up + ((x2[index] - c) * u).times_two_to(1)).sum(-1)
    return narrow("metric", outer[:, 0, :, None] + outer[:, 1, None, :] + sliced)


def maxtree(
    eta: Fixed,
    prior: Fixed,
    extrinsic: Codes,
    first: Codes,
    linear: Fixed,
    cap: Fixed,
    config: Settings,
    narrow: Narrow,
) -> Fixed:
    """The enumerated layer's LLRs (N, 2, bits), less its priors (N, 2, bits) where `extrinsic` is set.

    A bit that has one value all through the window gets its `linear` LLR as the extrinsic one. With
    `window_cap`, that of any other bit is limited to `cap` (N,).
    """
    bits = prior.code.shape[-1]
    ones = labels(bits)[_in_window(first, bits, config)] == 1
    per_level = np.stack([eta.code.max(2), eta.code.max(1)], axis=1)[..., None]
    best = [eta.like(np.where(side, per_level, -eta.bound).max(2)) for side in (ones, ~ones)]
    own = best[0] - best[1] - prior
    if config.is_windowed:
        options = Fixed.stack([own, linear, cap[:, None, None]])
        inside, outside, limit = np.moveaxis(options.code, -1, 0)
        inside = inside.clip(-limit, limit) if config.caps else inside
        own = options.like(np.where(ones.any(2) & ~ones.all(2), inside, outside))
    return narrow("llr", own + prior.like(np.where(extrinsic[:, None, None], 0, prior.code)))
