"""Makes the channel triangular for each pass, so that no work per candidate depends on the antennas:

    |y - h1 s1 - h2 s2|^2 = |y1 - r11 s1|^2 + |y2 - r21 s1 - r22 s2|^2 + a constant

s1 is the enumerated symbol and s2 the sliced one. These are distances, small for the winners, so the metrics
keep their precision at any SNR. Levels are the odd integers, and r11, r21 and r22 carry their scales.
"""

from typing import NamedTuple

import numpy as np

from duomap.compiled.jit import inlined
from duomap.compiled.simd import Integers, Pair, Reals, Table, gather, gather_pair, spread, sqrt, where
from duomap.constellation import MAX_AXIS_BITS, ORDERS, scale
from duomap.floating.slicer import Real

# y (N, 2 Nr) and h (N, Nr, 4) as real and imaginary parts, and the variance (N,) of their white noise.
Received = tuple[Real, Real, Real]

# A table by axis has this many entries for I, and then those for Q.
AXIS = 1 << MAX_AXIS_BITS
BOTH_AXES = 2 * AXIS
# A column with less energy than this is dead: its square would lose bits to underflow.
DEAD = 1e-290
SCALES = np.array([scale(order) for order in ORDERS])


class Triangle(NamedTuple):
    y1: Pair
    r11: Reals
    y2: Pair
    r21: Pair
    r22: Reals


class _Along(NamedTuple):
    """The inner products of h2 with h2, y and h1."""

    h2: Reals
    y: Pair
    h1: Pair


class _Across(NamedTuple):
    """The inner products of h1 with h1 and y, once their parts along h2 are taken out."""

    h1: Reals
    y: Pair


@inlined
def times(p: Pair, factor: Reals | float) -> Pair:
    return p[0] * factor, p[1] * factor


@inlined
def energy(p: Pair) -> Reals:
    return p[0] * p[0] + p[1] * p[1]


@inlined
def less_q_level(value: Pair, shift: Table[Reals], q: int) -> Pair:
    """value - j r21 x for level q, where `shift` holds r21 x by axis for every level x."""
    return value[0] + shift[AXIS + q], value[1] - shift[q]


@inlined
def plus_inner(total: Pair, p: Pair, q: Pair) -> Pair:
    """total + conj(p) q."""
    return total[0] + p[0] * q[0] + p[1] * q[1], total[1] + p[0] * q[1] - p[1] * q[0]


@inlined
def _less_product(total: Pair, p: Pair, q: Pair) -> Pair:
    return total[0] - p[0] * q[0] + p[1] * q[1], total[1] - p[0] * q[1] - p[1] * q[0]


@inlined
def at_antenna(received: Received, tone: Integers, antenna: int, gain: Reals) -> tuple[Pair, Pair, Pair]:
    """y and the two columns of h at one antenna, in units of the noise."""
    y, h, _ = received
    in_y, in_h = tone * y.shape[1], tone * (4 * h.shape[1])
    return (
        times(gather_pair(y, in_y, 2 * antenna), gain),
        times(gather_pair(h, in_h, 4 * antenna), gain),
        times(gather_pair(h, in_h, 4 * antenna + 2), gain),
    )


@inlined
def _inverse_norm(squared_norm: Reals) -> Reals:
    return where(squared_norm > DEAD, 1 / sqrt(squared_norm), 0.0)


@inlined
def _plus_along(sums: _Along, y: Pair, h1: Pair, h2: Pair) -> _Along:
    return _Along(sums.h2 + energy(h2), plus_inner(sums.y, h2, y), plus_inner(sums.h1, h2, h1))


@inlined
def _plus_across(sums: _Across, along: _Along, unit: Reals, y: Pair, h1: Pair, h2: Pair) -> _Across:
    direction = times(h2, unit)
    y, h1 = (
        _less_product(y, direction, times(along.y, unit)),
        _less_product(h1, direction, times(along.h1, unit)),
    )
    return _Across(sums.h1 + energy(h1), plus_inner(sums.y, h1, y))


@inlined
def _triangle(along: _Along, across: _Across, unit: Reals, scale1: float, scale2: float) -> Triangle:
    y1, r11 = times(across.y, _inverse_norm(across.h1)), sqrt(across.h1)
    y2, r21, r22 = times(along.y, unit), times(along.h1, unit), along.h2 * unit
    return Triangle(y1, r11 * scale1, y2, times(r21, scale1), r22 * scale2)


@inlined
def triangles(
    received: Received, tone: Integers, bits: tuple[int, int]
) -> tuple[tuple[Triangle, Triangle], Reals]:
    """The passes that enumerate the first layer (a) and the second (b), and the tone's whole energy.

    It is modified Gram-Schmidt. The two go side by side, since one alone would wait on its square roots.
    """
    _, h, noise = received
    gain, zero = 1 / sqrt(gather(noise, tone)), spread(0.0)
    along_a = along_b = _Along(zero, (zero, zero), (zero, zero))
    across_a = across_b = _Across(zero, (zero, zero))
    y_energy = zero
    for antenna in range(h.shape[1]):
        y, a, b = at_antenna(received, tone, antenna, gain)
        along_a, along_b = _plus_along(along_a, y, a, b), _plus_along(along_b, y, b, a)
        y_energy += energy(y)
    unit_a, unit_b = _inverse_norm(along_a.h2), _inverse_norm(along_b.h2)
    for antenna in range(h.shape[1]):
        y, a, b = at_antenna(received, tone, antenna, gain)
        across_a = _plus_across(across_a, along_a, unit_a, y, a, b)
        across_b = _plus_across(across_b, along_b, unit_b, y, b, a)
    scale_a, scale_b = SCALES[bits[0] - 1], SCALES[bits[1] - 1]
    pass_a = _triangle(along_a, across_a, unit_a, scale_a, scale_b)
    pass_b = _triangle(along_b, across_b, unit_b, scale_b, scale_a)
    return (pass_a, pass_b), y_energy + along_a.h2 + along_b.h2
