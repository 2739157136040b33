"""The baseline: linear MMSE detection after soft interference cancellation, and a max-log demapper."""

import math

from duomap.compiled.jit import inlined, kernel
from duomap.compiled.simd import (
    WIDTH,
    Integers,
    Pair,
    Reals,
    Table,
    exp,
    gather,
    gather_pair,
    lane_numbers,
    maximum,
    minimum,
    real_table,
    scatter_pair,
    spread,
    sqrt,
    where,
)
from duomap.constellation import MAX_AXIS_BITS
from duomap.floating.kernel.triangle import AXIS, SCALES, Received, at_antenna, energy, plus_inner, times
from duomap.floating.slicer import CERTAIN, MAX_ENERGY, Real

_LAYER_BITS = 2 * MAX_AXIS_BITS


@inlined
def _read(llr: Real, tone: Integers, first: int, bits: int, out: Table[Reals]) -> None:
    for place in range(0, 2 * bits, 2):
        pair = gather_pair(llr, tone * llr.shape[1], first + place)
        for axis in range(2):
            out[place + axis] = minimum(maximum(pair[axis], -CERTAIN), CERTAIN)


@inlined
def _soft_axis(llr: Table[Reals], axis: int, bits: int) -> Pair:
    """An axis's mean and variance, as in `constellation.soft_symbols`, for levels that are odd integers."""
    mean = variance = spread(0.0)
    for n in range(bits):
        bit, magnitude = llr[2 * (bits - 1 - n) + axis], (1 << n) - mean
        odds = exp(minimum(bit, 0 - bit))
        wrong = odds / (1 + odds)
        mean = where(bit > 0, 2 * wrong - 1, 1 - 2 * wrong) * magnitude
        variance += 4 * wrong * (1 - wrong) * magnitude * magnitude
    return mean, variance


@inlined
def _demap(gain: Reals, matched: Reals, bits: int, has_priors: bool, axis: int, llr: Table[Reals]) -> None:
    """Under the metric 2 x matched - gain x^2, with x odd. The extrinsic LLRs replace the priors in `llr`."""
    size, metric, later = 1 << bits, real_table(AXIS), real_table(AXIS)
    # later[2**n + k] is ln P of the last n bits of level k, less that of the likeliest. No prior is
    # subtracted again, so a certain one takes no precision from the other bits.
    later[1] = spread(0.0)
    for n in range(bits - 1 if has_priors else 0):
        prior = llr[2 * (bits - 1 - n) + axis]
        for k in range(1 << n):
            later[(2 << n) + k] = later[(1 << n) + k] + minimum(prior, 0.0)
            later[(4 << n) - 1 - k] = later[(1 << n) + k] - maximum(prior, 0.0)
    for k in range(size):
        metric[k] = (2 * matched - (2 * k + 1 - size) * gain) * (2 * k + 1 - size)
    for n in range(bits):
        # The lower half of the levels has a 1 here, and mirrors the upper half in the later bits.
        half, prior = size >> (n + 1), llr[2 * n + axis] if has_priors else later[1]
        one = zero = spread(-math.inf)
        for k in range(half):
            low, high, rest = metric[k], metric[2 * half - 1 - k], later[half + k if has_priors else 1]
            one, zero = maximum(one, low + rest), maximum(zero, high + rest)
            metric[k] = maximum(low + minimum(prior, 0.0), high - maximum(prior, 0.0))
        llr[2 * n + axis] = one - zero


@kernel
def detect(received: Received, bits: tuple[int, int], prior: Real, belief: Real, llr: Real) -> None:
    """Fills `llr`. `prior` and `belief` have no rows if they are all zero."""
    values, zero = real_table(_LAYER_BITS), spread(0.0)
    for start in range(0, len(llr), WIDTH):
        tone = minimum(lane_numbers() + start, len(llr) - 1)
        unit = 1 / sqrt(gather(received[2], tone))
        a = b = zero
        g = m1 = m2 = zero, zero
        for antenna in range(received[1].shape[1]):
            y, h1, h2 = at_antenna(received, tone, antenna, unit)
            a, b = a + energy(h1), b + energy(h2)
            g, m1, m2 = plus_inner(g, h2, h1), plus_inner(m1, h1, y), plus_inner(m2, h2, y)
        valid = where(
            a + b + energy(times(m1, 1e-140)) + energy(times(m2, 1e-140)) < MAX_ENERGY, 1.0, math.nan
        )
        for own in range(2):
            size, scale = bits[1 - own], SCALES[bits[1 - own] - 1]
            mean, variance = (zero, zero), spread(2 * (((1 << 2 * size) - 1) // 3) * (scale * scale))
            if len(belief):
                _read(belief, tone, 0 if own else 2 * bits[0], size, values)
                real, imaginary = _soft_axis(values, 0, size), _soft_axis(values, 1, size)
                mean, variance = (
                    times((real[0], imaginary[0]), scale),
                    (real[1] + imaginary[1]) * (scale * scale),
                )
            # With C the covariance of noise and residue, the demapper gets h^H C^-1 h,
            # and h^H C^-1 (y - mean h_other).
            leak = times(g, variance / (1 + variance * b))
            gain = a - (leak[0] * g[0] + leak[1] * g[1])
            taken = plus_inner(
                plus_inner((zero, zero), g, mean), leak, (m2[0] - b * mean[0], m2[1] - b * mean[1])
            )

            size, scale, first = bits[own], SCALES[bits[own] - 1], 2 * bits[0] if own else 0
            if len(prior):
                _read(prior, tone, first, size, values)
            for axis in range(2):
                _demap(
                    gain * (scale * scale),
                    (m1[axis] - taken[axis]) * scale,
                    size,
                    len(prior) > 0,
                    axis,
                    values,
                )
            for place in range(0, 2 * size, 2):
                pair = times((values[place], values[place + 1]), valid)
                scatter_pair(llr, tone * llr.shape[1], first + place, pair)
            a, b, m1, m2, g = b, a, m2, m1, (g[0], 0 - g[1])
