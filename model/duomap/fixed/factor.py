"""The first stage of a chip that takes the noise's variance or covariance: it makes `whiten`'s matrix.

The conventions are those of `duomap.fixed.stages`. A variance is a covariance C of one antenna. Elimination
finds a lower-triangular T whose rows see uncorrelated noise, and each row is then scaled to unit noise power.
"""

import numpy as np

from duomap.constellation import Y_OVER_COLUMN
from duomap.fixed import constants
from duomap.fixed.arithmetic import Codes, Fixed, Narrow
from duomap.fixed.stages import conjugate, product
from duomap.settings import Settings

_POWERS_OF_TWO = 1 << np.arange(63)


def octave(value: Fixed, axes: tuple[int, ...] = ()) -> Codes:
    """The least n with -2**n <= value < 2**n all along the axes, and at least that of one step."""
    magnitude = np.where(value.code < 0, ~value.code, value.code).max(axes)
    return np.searchsorted(_POWERS_OF_TWO, magnitude, "right") - value.frac


def _headroom(value: Fixed) -> Codes:
    """The n that brings value * 4**n into [1/4, 1), for a value in (0, 1)."""
    return -octave(value) >> 1


def _is_below(value: Fixed, power: int) -> Codes:
    """1 where value < 2**power, else 0."""
    return (value.code < 1 << (value.frac + power)).astype(np.int64)


def _normalised(noise: Fixed, narrow: Narrow) -> tuple[Fixed, Codes]:
    """C * 4**n, whose largest diagonal entry lies in [1/4, 1), and n."""
    diagonal = np.diagonal(noise.code[..., 0], axis1=1, axis2=2)
    power = _headroom(noise.like(np.maximum(diagonal.max(1), 0)))
    return narrow("schur", noise, 2 * power[:, None, None, None]), power


def _lower(matrix: Fixed) -> Fixed:
    """What a Hermitian matrix (N, n, n, 2) stores: zeros replace the upper triangle."""
    size = matrix.code.shape[1]
    return matrix.like(matrix.code * np.tri(size, dtype=np.int64)[..., None])


def _eliminated(c: Fixed, config: Settings, narrow: Narrow) -> tuple[Fixed, Fixed, Fixed, Codes]:
    """T (N, n, n, 2), and each row's diagonal entry t, m and p (N, n): its noise power is t * m * 4**-p.

    A step does not divide by its pivot. It multiplies all else by the pivot's mantissa m, and then by 1, 2 or
    4, which keeps the product of those factors, t, in [1/4, 1].
    """
    count, size = c.code.shape[:2]
    identity = np.broadcast_to(np.eye(size)[..., None] * [1, 0], (count, size, size, 2))
    t = Fixed(identity.astype(np.int64), 0, 1).at(constants.eliminator_frac(config))
    rows, diagonals, mantissas, powers = [], [], [], []
    for k in range(size):
        narrow.overflow |= c.code[:, 0, 0, 0] < constants.PIVOT_FLOOR
        pivot = c.like(np.maximum(c.code[:, 0, 0, 0], constants.PIVOT_FLOOR))
        power = _headroom(pivot)
        m = pivot.like(pivot.code << 2 * power)
        rows.append(t[:, 0])
        diagonals.append(t[:, 0, k, 0])
        mantissas.append(m)
        powers.append(power)
        if k + 1 < size:
            boost = _is_below(m, -1) + _is_below(diagonals[k], -1)
            below = narrow("schur", c[:, 1:, 0], power[:, None, None])
            left = m[:, None, None, None] * c[:, 1:, 1:] - product(
                below[:, :, None], conjugate(below[:, None])
            )
            c = narrow("schur", _lower(left), boost[:, None, None, None])
            keep = narrow("eliminator", m, boost)
            take = narrow("eliminator", below, (power + boost)[:, None, None])
            t = narrow(
                "eliminator", keep[:, None, None, None] * t[:, 1:] - product(take[:, :, None], t[:, :1])
            )
    return Fixed.stack(rows, axis=1), Fixed.stack(diagonals), Fixed.stack(mantissas), np.stack(powers, -1)


def _inverse_root(t: Fixed, m: Fixed, config: Settings, narrow: Narrow) -> tuple[Fixed, Codes]:
    """r in (1/2, 1] and e with 1 / sqrt(t * m) = r * 2**e, for t in [1/4, 1] and m in [1/4, 1)."""
    exact = narrow("radicand", t) * narrow("radicand", m, 2)
    small = _is_below(exact, 0)
    x = narrow("radicand", exact, 2 * small)
    address = (x.code >> (x.frac + 2 - config.root_table_bits)) - (1 << config.root_table_bits - 2)
    guess = Fixed.of(constants.root_seed_codes(config)[address], config.formats.root_seed)
    for _ in range(config.newton_steps):
        residual = narrow("root_residual", Fixed.constant(1) - x * (guess * guess))
        guess = narrow("root", guess + (guess * residual).times_two_to(-1))
    return guess, 1 + small


def _highest_exponent(y: Fixed, h: Fixed, w: Fixed, config: Settings, narrow: Narrow) -> Codes:
    """The largest e for which w * 2**e leaves y, h1 and h2 within the energy that later stages hold.

    The energies come from a few leading bits. What is lost in their rounding counts as that large.
    """
    vectors = Fixed.stack([y, h[:, 0], h[:, 1]], axis=1)
    level = octave(vectors, (1, 2, 3))
    vectors = narrow("coarse", vectors, -level[:, None, None, None])
    white = narrow("estimate", product(narrow("coarse", w)[:, None], vectors[:, :, None]).sum(3))
    energy = (white * white).sum(3).sum(2)
    load = energy * Fixed.constant([1, Y_OVER_COLUMN, Y_OVER_COLUMN])
    load = load.like(np.maximum(load.code.max(1), Y_OVER_COLUMN * constants.least_energy(config)))
    return (-octave(load * Fixed.constant(*constants.inverse_limit(config))) >> 1) - level


def factor(noise: Fixed, noise_exponent: Codes, config: Settings, narrow: Narrow) -> tuple[Fixed, Codes]:
    """w (N, antennas, antennas, 2) and e (N,), such that W = w * 2**e whitens the noise (N, n, n, 2).

    A pivot below the floor is raised to it, and an e past its range is lowered. Both set the flag.
    """
    c, normalising = _normalised(noise, narrow)
    rows, diagonals, mantissas, pivot_powers = _eliminated(c, config, narrow)
    root, root_powers = _inverse_root(diagonals, mantissas, config, narrow)
    powers = pivot_powers + root_powers
    top = (octave(rows, (2, 3)) + powers).max(1)
    if config.is_strict:
        narrow.overflow |= top > constants.strict_top(config)
    aligned = narrow("weight", rows, (powers - top[:, None])[..., None, None])
    w = narrow("weight", aligned * root[..., None, None])
    if config.noise_input == "variance":
        w = w * Fixed.constant(np.eye(config.antennas)[..., None])

    lowest, highest = constants.exponent_range(config)
    wanted = lowest + noise_exponent + normalising + top
    narrow.overflow |= wanted > highest
    return w, np.minimum(wanted, highest)


def limit(y: Fixed, h: Fixed, w: Fixed, wanted: Codes, config: Settings, narrow: Narrow) -> Codes:
    """W's exponent for a tone. Too strong a tone gets a lower one than `wanted`, and the flag."""
    allowed = _highest_exponent(y, h, w, config, narrow)
    exponent = np.clip(np.minimum(wanted, allowed), *constants.exponent_range(config))
    narrow.overflow |= exponent != wanted
    return exponent
