"""`duomap.fixed.stages` up to `boundary`, compiled, on `simd.WIDTH` tones of one order pair at a time.

A complex number is a pair (real, imaginary). A table holds a vector in each entry, and a table by axis
has the Q axis's entries `AXIS` after the I axis's.
"""

from typing import Any, NamedTuple

from duomap.fixed.kernel_arithmetic import Fixed, at, constant, form, narrow, shifted
from duomap.jit import helper, inlined
from duomap.simd import (
    gather,
    leading_zeros,
    maximum,
    minimum,
    spread,
    where,
)

NAMES = (
    *("y", "h", "w", "prior", "white", "scale", "column", "energy", "cross", "matched"),
    *("mantissa", "seed", "residual", "reciprocal", "curvature", "inverse", "boundary", "threshold"),
    *("z_matched", "z_cross", "z", "square", "outer", "u", "metric", "llr"),
)
Y, H, W, PRIOR, WHITE, SCALE, COLUMN, ENERGY, CROSS, MATCHED = range(10)
MANTISSA, SEED, RESIDUAL, RECIPROCAL, CURVATURE, INVERSE, BOUNDARY, THRESHOLD = range(10, 18)
Z_MATCHED, Z_CROSS, Z, SQUARE, OUTER, U, METRIC, LLR = range(18, 26)

AXIS = 64
BOTH_AXES = 2 * AXIS
HUGE = 1 << 62


class Design(NamedTuple):
    """The numbers of a `Config` that are not formats."""

    antennas: int
    axis_bits: int
    table_bits: int
    newton_steps: int
    weak_exponent: int
    pivot_index: int


@inlined
def product(p: Any, q: Any) -> Any:
    return p[0] * q[0] - p[1] * q[1], p[0] * q[1] + p[1] * q[0]


@inlined
def conjugate(p: Any) -> Any:
    return p[0], Fixed(0 - p[1].code, p[1].frac)


@inlined
def port(codes: Any, index: Any, frac: int) -> Any:
    return Fixed(gather(codes, 2 * index), frac), Fixed(gather(codes, 2 * index + 1), frac)


@inlined
def entry(table: Any, index: int, frac: int) -> Any:
    return Fixed(table[2 * index], frac), Fixed(table[2 * index + 1], frac)


@helper
def whiten(
    points: Any, antennas: int, y: Any, h: Any, w: Any, exponent: Any, tone: Any, scales: Any, white: Any
) -> None:
    """Fills `white` with the complex entries of W y, then of each layer's scaled W h."""
    w_frac, scale_frac = form(points, W).frac, form(points, SCALE).frac
    for vector in range(3):
        source, frac = h if vector else y, form(points, H if vector else Y).frac
        first = tone * antennas if vector == 0 else (2 * tone + (vector - 1)) * antennas
        for row in range(antennas):
            real = imaginary = spread(0)
            for column in range(antennas):
                weight = port(w, (tone * antennas + row) * antennas + column, w_frac)
                term = product(weight, port(source, first + column, frac))
                real, imaginary = real + term[0].code, imaginary + term[1].code
            for part in range(2):
                total = Fixed(imaginary if part else real, frac + w_frac)
                value = shifted(form(points, WHITE), total, exponent)
                if vector:
                    value = narrow(form(points, COLUMN), value * constant(scales[vector - 1], scale_frac))
                white[2 * (vector * antennas + row) + part] = value.code


@helper
def gram(points: Any, name: int, white: Any, antennas: int, left: int, right: int) -> Any:
    """One term: vector `left` of `white`, which is a column, conjugated, times vector `right`."""
    fracs = form(points, COLUMN).frac, form(points, COLUMN if right else WHITE).frac
    real = imaginary = spread(0)
    for row in range(antennas):
        column = conjugate(entry(white, left * antennas + row, fracs[0]))
        term = product(column, entry(white, right * antennas + row, fracs[1]))
        real, imaginary = real + term[0].code, imaginary + term[1].code
    target, frac = form(points, name), fracs[0] + fracs[1]
    return narrow(target, Fixed(real, frac)), narrow(target, Fixed(imaginary, frac))


@helper
def reciprocal(points: Any, design: Design, seeds: Any, b: Fixed) -> Any:
    clamped = Fixed(maximum(b.code, 1), b.frac)
    exponent = (63 - b.frac) - leading_zeros(clamped.code)
    mantissa = shifted(form(points, MANTISSA), clamped, 0 - exponent)
    address = (mantissa.code >> (mantissa.frac - design.table_bits)) - (1 << design.table_bits)
    guess = Fixed(gather(seeds, address & (len(seeds) - 1)), form(points, SEED).frac)
    for _ in range(design.newton_steps):
        residual = narrow(form(points, RESIDUAL), constant(1, 0) - mantissa * guess)
        guess = narrow(form(points, RECIPROCAL), guess + guess * residual)
    return guess, exponent


@helper
def level_priors(prior: Any, first: Any, bits: int, sums: Any, base: int) -> None:
    """sums[base + 2**n + k] becomes the priors' sum over the last n bits of level k, by mirroring."""
    sums[base + 1] = spread(0)
    for n in range(bits):
        size, value = 1 << n, gather(prior, first + 2 * (bits - 1 - n))
        for k in range(size):
            sums[base + 2 * size + k] = sums[base + size + k] + value
            sums[base + 4 * size - 1 - k] = sums[base + size + k]


@inlined
def bit_prior(sums: Any, base: int, half: int) -> Any:
    """The prior of the bit that mirrors groups of `half` levels: the outermost two differ in it alone."""
    return sums[base + 2 * half] - sums[base + 4 * half - 1]


@helper
def boundary(
    points: Any, design: Design, inverses: Any, sums: Any, bits: int, b: Fixed, inverse: Any, out: Any
) -> None:
    """Fills `out`, by axis, with the thresholds of the order's own bits."""
    r, exponent = inverse
    held = maximum(exponent, design.weak_exponent)
    shrink = minimum(held - exponent, 63)
    curvature = shifted(form(points, CURVATURE), b, -2 * bits)
    pair, threshold = form(points, BOUNDARY), form(points, THRESHOLD)
    prior_frac, inverse_frac = form(points, PRIOR).frac, form(points, INVERSE).frac
    for base in range(0, BOTH_AXES, AXIS):
        for n in range(bits):
            half = 1 << (bits - 1 - n)
            prior, innermost = bit_prior(sums, base, half), base + 2 * half - 1
            magnitude, least = maximum(prior, 0 - prior), spread(HUGE)
            for j in range(half):
                greatest = spread(-HUGE)
                for i in range(j + 1):
                    lead = Fixed(magnitude + sums[innermost - i] - sums[innermost - j], prior_frac + 2)
                    d = curvature * constant(j - i, 0) + lead * constant(inverses[i + j], inverse_frac)
                    greatest = maximum(greatest, narrow(pair, d).code)
                least = minimum(least, greatest)
            move = shifted(threshold, Fixed(least, pair.frac) * r, bits - held).code
            move = where(prior < 0, 0 - move, move)
            for node in range(maximum((1 << n) >> 1, 1)):
                rest = at(constant(2 * node + 1 if n else 0, n), threshold.frac) >> shrink
                out[base + ((1 << n) >> 1) + node] = rest - move if n == 1 or node & 1 else rest + move
