"""`duomap.fixed.stages` up to `boundary`, compiled, on `simd.WIDTH` tones of one order pair at a time.

A table holds a vector in each entry, and a complex number takes two entries. A table by axis has the Q axis's
entries `AXIS` after the I axis's.
"""

from typing import NamedTuple, TypeAlias

from duomap.compiled.intrinsics import block
from duomap.compiled.jit import helper, inlined
from duomap.compiled.simd import (
    Integers,
    Table,
    anywhere,
    gather,
    leading_zeros,
    maximum,
    minimum,
    spread,
    where,
)
from duomap.constellation import MAX_AXIS_BITS
from duomap.fixed.arithmetic import Codes
from duomap.fixed.kernel.arithmetic import Complex, Fixed, Name, Points, at, constant, form, narrow, shifted
from duomap.fixed.kernel.blocks import Words

Vectors: TypeAlias = Table[Integers]

# `level_priors` takes two entries for each level. With a power of two, all tables would share cache sets.
AXIS = (2 << MAX_AXIS_BITS) + 4
BOTH_AXES = 2 * AXIS
HUGE = 1 << 62


class Design(NamedTuple):
    """The numbers of a `Config` that are not formats."""

    antennas: int
    axis_bits: int
    search_bits: int
    table_bits: int
    newton_steps: int
    weak_exponent: int
    anchor_index: int
    priors: bool
    caps: bool


class Layer(NamedTuple):
    """`sums` is from `level_priors`, and `squares` from `level_squares`."""

    bits: int
    energy: Fixed
    matched: Complex
    has_priors: bool
    sums: Vectors
    squares: Vectors


class Reciprocal(NamedTuple):
    """1 / b = r * 2**-exponent. Z and the thresholds use `held`, which is `weak_exponent` at least."""

    r: Fixed
    exponent: Integers
    held: Integers


@inlined
def product(p: Complex, q: Complex) -> Complex:
    return p[0] * q[0] - p[1] * q[1], p[0] * q[1] + p[1] * q[0]


@inlined
def conjugate(p: Complex) -> Complex:
    return p[0], Fixed(0 - p[1].code, p[1].frac)


@inlined
def entry(table: Vectors, index: int, frac: int) -> Complex:
    return Fixed(table[2 * index], frac), Fixed(table[2 * index + 1], frac)


@inlined
def whiten(
    points: Points, antennas: int, words: Words, number: int, scales: tuple[int, int], white: Vectors
) -> None:
    """Fills `white` with W y, then each layer's scaled W h, for the block of this number."""
    w, exponent = block(words.w, number), block(words.exponent, number)[0]
    w_frac, scale_frac = form(points, Name.W).frac, form(points, Name.SCALE).frac
    for vector in range(3):
        if vector == 0:
            source, first, frac = block(words.y, number), 0, form(points, Name.Y).frac
        else:
            source, first, frac = block(words.h, number), (vector - 1) * antennas, form(points, Name.H).frac
        for row in range(antennas):
            real = imaginary = spread(0)
            for column in range(antennas):
                term = product(entry(w, row * antennas + column, w_frac), entry(source, first + column, frac))
                real, imaginary = real + term[0].code, imaginary + term[1].code
            for part in range(2):
                total = Fixed(imaginary if part else real, frac + w_frac)
                value = shifted(points, Name.WHITE, total, exponent)
                if vector:
                    value = narrow(points, Name.COLUMN, value * constant(scales[vector - 1], scale_frac))
                white[2 * (vector * antennas + row) + part] = value.code


@inlined
def gram(points: Points, white: Vectors, antennas: int, terms: Vectors) -> None:
    """Fills `terms` with a, b, g, m1 and m2."""
    cross = _term(points, Name.CROSS, white, antennas, 2, 1)
    terms[2], terms[3] = cross[0].code, cross[1].code
    for layer in range(2):
        terms[layer] = _term(points, Name.ENERGY, white, antennas, layer + 1, layer + 1)[0].code
        matched = _term(points, Name.MATCHED, white, antennas, layer + 1, 0)
        terms[4 + 2 * layer], terms[5 + 2 * layer] = matched[0].code, matched[1].code


@inlined
def _term(points: Points, name: Name, white: Vectors, antennas: int, left: int, right: int) -> Complex:
    """Vector `left` of `white`, which is a column, conjugated, times vector `right`."""
    fracs = form(points, Name.COLUMN).frac, form(points, Name.COLUMN if right else Name.WHITE).frac
    real = imaginary = spread(0)
    for row in range(antennas):
        column = conjugate(entry(white, left * antennas + row, fracs[0]))
        term = product(column, entry(white, right * antennas + row, fracs[1]))
        real, imaginary = real + term[0].code, imaginary + term[1].code
    frac = fracs[0] + fracs[1]
    return narrow(points, name, Fixed(real, frac)), narrow(points, name, Fixed(imaginary, frac))


@inlined
def normalised(points: Points, b: Fixed) -> tuple[Fixed, Integers]:
    clamped = Fixed(maximum(b.code, 1), b.frac)
    exponent = (63 - b.frac) - leading_zeros(clamped.code)
    return shifted(points, Name.MANTISSA, clamped, 0 - exponent), exponent


@inlined
def reciprocal(points: Points, design: Design, seeds: Codes, b: Fixed) -> Reciprocal:
    mantissa, exponent = normalised(points, b)
    address = (mantissa.code >> (mantissa.frac - design.table_bits)) - (1 << design.table_bits)
    guess = Fixed(gather(seeds, address & (len(seeds) - 1)), form(points, Name.SEED).frac)
    for _ in range(design.newton_steps):
        residual = narrow(points, Name.RESIDUAL, constant(1, 0) - mantissa * guess)
        guess = narrow(points, Name.RECIPROCAL, guess + guess * residual)
    held = maximum(exponent, design.weak_exponent)
    return Reciprocal(guess, exponent if design.priors else held, held)


@inlined
def level_squares(points: Points, energy: Fixed, bits: int, squares: Vectors) -> None:
    """squares[k] becomes the energy times level k squared."""
    half = 1 << (bits - 1)
    for k in range(half):
        square = narrow(points, Name.SQUARE, energy * constant((2 * k + 1) * (2 * k + 1), 2 * bits))
        squares[half + k] = squares[half - 1 - k] = square.code


@inlined
def level_priors(prior: Vectors, first: int, bits: int, sums: Vectors) -> bool:
    """Whether any lane has a prior for the layer whose bits start at prior[first].

    By axis, sums[2**n + k] becomes the priors' sum over the last n bits of level k, by mirroring.
    """
    given = spread(0)
    for axis in range(2):
        base = axis * AXIS
        sums[base + 1] = spread(0)
        for n in range(bits):
            size, value = 1 << n, prior[first + 2 * (bits - 1 - n) + axis]
            given |= value
            for k in range(size):
                sums[base + 2 * size + k] = sums[base + size + k] + value
                sums[base + 4 * size - 1 - k] = sums[base + size + k]
    return anywhere((given < 0) | (given > 0))


@inlined
def bit_prior(sums: Vectors, base: int, half: int) -> Integers:
    """The prior of the bit that mirrors groups of `half` levels: the outermost two differ in it alone."""
    return sums[base + 2 * half] - sums[base + 4 * half - 1]


@helper
def boundary(points: Points, inverses: Codes, layer: Layer, inverse: Reciprocal, out: Vectors) -> None:
    """Fills `out`, by axis, with the thresholds of the order's own bits, on Z's grid."""
    bits, sums, shrink = layer.bits, layer.sums, minimum(inverse.held - inverse.exponent, 63)
    curvature = narrow(points, Name.CURVATURE, Fixed(layer.energy.code, layer.energy.frac + 2 * bits))
    prior_frac, inverse_frac = form(points, Name.PRIOR).frac, form(points, Name.INVERSE).frac
    for base in range(0, BOTH_AXES, AXIS):
        for n in range(bits):
            half = 1 << (bits - 1 - n)
            prior, innermost = bit_prior(sums, base, half), base + 2 * half - 1
            magnitude, least, frac = maximum(prior, 0 - prior), spread(HUGE), 0
            for j in range(half):
                greatest = spread(-HUGE)
                for i in range(j + 1):
                    lead = Fixed(magnitude + sums[innermost - i] - sums[innermost - j], prior_frac + 2)
                    d = curvature * constant(j - i, 0) + lead * constant(inverses[i + j], inverse_frac)
                    greatest, frac = maximum(greatest, d.code), d.frac
                least = minimum(least, greatest)
            # Narrowing keeps order and raises no flag here, so only the pair that decides is narrowed.
            pair = narrow(points, Name.BOUNDARY, Fixed(least, frac))
            size = shifted(points, Name.THRESHOLD, pair * inverse.r, bits - inverse.held)
            move = where(prior < 0, 0 - size.code, size.code)
            for node in range(maximum((1 << n) >> 1, 1)):
                nominal = at(constant(2 * node + 1 if n else 0, n), size.frac) >> shrink
                threshold = Fixed(nominal - move if n == 1 or node & 1 else nominal + move, size.frac)
                out[base + ((1 << n) >> 1) + node] = _ceiling(threshold, form(points, Name.Z).frac)


@inlined
def _ceiling(threshold: Fixed, frac: int) -> Integers:
    """Z reaches a threshold exactly if it reaches that threshold's ceiling on Z's own grid."""
    finer = maximum(threshold.frac - frac, 0)
    return 0 - ((0 - at(threshold, frac + finer)) >> finer)
