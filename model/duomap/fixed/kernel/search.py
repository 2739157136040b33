"""What a pass does before and after its scan of the candidates. The conventions are those of `kernel.stages`.

Formats are sized for the strongest tone, so most tones leave their top bits unused. Where bounds show that
32 bits hold every value of all the lanes, the scan runs in 32 bits.
"""

from typing import NamedTuple

from duomap.compiled.intrinsics import is_one
from duomap.compiled.jit import inlined
from duomap.compiled.simd import Integers, Mask, anywhere, maximum, minimum, scatter, spread, where
from duomap.fixed.arithmetic import Codes
from duomap.fixed.kernel.arithmetic import Complex, Fixed, Name, Points, at, constant, form, narrow, shifted
from duomap.fixed.kernel.stages import (
    AXIS,
    HUGE,
    Design,
    Layer,
    Reciprocal,
    Vectors,
    bit_prior,
    conjugate,
    product,
)

SHORT_TOP = (1 << 31) - 1


class Plane(NamedTuple):
    """m - g s by axis: its code at the first symbol, and its steps with the I and Q levels of s."""

    first: tuple[Integers, Integers]
    per_i: tuple[Integers, Integers]
    per_q: tuple[Integers, Integers]
    frac: int


class Sliced(NamedTuple):
    """The sliced layer's terms, by axis. `inner` holds the positive levels alone, from the innermost out.

    A negative level adds its axis's entry of `sign_priors` to its mirror's. Level k out from the innermost
    positive one lies `innermost` + (k << `stride`) from the anchor, in units that give its product with u the
    fraction bits of the metric's sum.
    """

    bits: int
    inner: Vectors
    sign_priors: tuple[Integers, Integers]
    innermost: int
    stride: int


class Search(NamedTuple):
    """A pass over `size` x `size` candidates, whose own terms by axis are `outer`.

    The terms of the metric's sum have `frac` fraction bits. If `is_short`, 32 bits hold the scan.
    """

    size: int
    z: Plane
    u: Plane
    outer: Vectors
    sliced: Sliced
    frac: int
    is_short: bool


@inlined
def prepare(
    points: Points,
    design: Design,
    own: Layer,
    other: Layer,
    g: Complex,
    first: tuple[Integers, Integers],
    inverse: Reciprocal,
    outer: Vectors,
    inner: Vectors,
) -> Search:
    """The pass that enumerates `own` from the levels `first` on, and slices `other`. It fills the tables."""
    size = 1 << min(own.bits, design.search_bits)
    z_matched = _divided(points, Name.Z_MATCHED, other.matched, inverse)
    z = _less_interference(z_matched, _divided(points, Name.Z_CROSS, g, inverse), own.bits, size)
    u = _less_interference(other.matched, g, own.bits, size)

    frac = max(form(points, Name.OUTER).frac, form(points, Name.PRIOR).frac, form(points, Name.SQUARE).frac)
    frac = max(frac, form(points, Name.U).frac + design.axis_bits - 1)
    outer_reach = _fill_outer(points, design, own, other.bits, g, first, size, frac, outer)
    sliced, inner_reach = _sliced(points, design, other, frac, inner)

    u_low, u_high = _extremes(u, size)
    z_low, z_high = _extremes(z, size)
    # Narrowing keeps order, so the extremes raise the flag for all of u. Z raises none.
    u_reach = maximum(
        narrow(points, Name.U, Fixed(u_high, u.frac)).code,
        0 - narrow(points, Name.U, Fixed(u_low, u.frac)).code,
    )
    # With u counted as one at least, a stride too long for a 32-bit shift is refused too.
    reach = outer_reach + inner_reach + 2 * _farthest(sliced) * maximum(u_reach, 1)
    is_short = (
        _rounds_in_32_bits(z_low, z_high, z.frac - form(points, Name.Z).frac)
        and _rounds_in_32_bits(u_low, u_high, u.frac - form(points, Name.U).frac)
        # No metric's magnitude exceeds `reach`. The terms of its sum may wrap, since they are never compared.
        and not anywhere(reach > SHORT_TOP)
    )
    return Search(size, z, u, outer, sliced, frac, is_short)


@inlined
def _magnitude(code: Integers) -> Integers:
    return maximum(code, 0 - code)


@inlined
def _divided(points: Points, name: Name, value: Complex, inverse: Reciprocal) -> Complex:
    r, shift = inverse.r, 0 - inverse.held
    return shifted(points, name, value[0] * r, shift), shifted(points, name, value[1] * r, shift)


@inlined
def _less_interference(m: Complex, g: Complex, bits: int, size: int) -> Plane:
    lowest = constant(1 - size, bits)
    corner = product(g, (lowest, lowest))
    first, up = (m[0] - corner[0], m[1] - corner[1]), g[0].frac + bits - 1
    real, imaginary = at(Fixed(g[0].code, up), first[0].frac), at(Fixed(g[1].code, up), first[0].frac)
    return Plane(
        (first[0].code, first[1].code), (0 - real, 0 - imaginary), (imaginary, 0 - real), first[0].frac
    )


@inlined
def _fill_outer(
    points: Points,
    design: Design,
    own: Layer,
    other_bits: int,
    g: Complex,
    first: tuple[Integers, Integers],
    size: int,
    frac: int,
    outer: Vectors,
) -> Integers:
    """Returns a bound on the magnitude of the two axes' sum."""
    prior_frac, square_frac = form(points, Name.PRIOR).frac, form(points, Name.SQUARE).frac
    top, levels, reach = design.axis_bits, 1 << own.bits, spread(0)
    c = constant(2 * design.anchor_index + (1 << (top - other_bits)) - (1 << top), top)
    anchor = product(conjugate(g), (c, c))
    for axis in range(2):
        base, m1, greatest = axis * AXIS, own.matched[axis] - anchor[axis], spread(0)
        for k in range(size):
            outer[base + k] = own.sums[base + size + k] if size == levels else spread(0)
        for place in range(own.bits if own.has_priors and size < levels else 0):
            prior = bit_prior(own.sums, base, 1 << place)
            for k in range(size):
                outer[base + k] += prior & is_one(first[axis] + k, place)
        for k in range(size):
            square = Fixed(own.squares[((levels - size) >> 1) + k], square_frac)
            value = Fixed(outer[base + k], prior_frac) - square
            value = narrow(points, Name.OUTER, value + m1 * constant(2 * k + 1 - size, own.bits - 1))
            outer[base + k] = at(value, frac)
            greatest = maximum(greatest, _magnitude(outer[base + k]))
        reach += greatest
    return reach


@inlined
def _sliced(
    points: Points, design: Design, layer: Layer, frac: int, inner: Vectors
) -> tuple[Sliced, Integers]:
    """Also returns a bound on the magnitude of what the two axes look up."""
    prior_frac, square_frac = form(points, Name.PRIOR).frac, form(points, Name.SQUARE).frac
    half = 1 << (layer.bits - 1)
    sign_priors = (
        at(Fixed(bit_prior(layer.sums, 0, half), prior_frac), frac),
        at(Fixed(bit_prior(layer.sums, AXIS, half), prior_frac), frac),
    )
    reach = _magnitude(sign_priors[0]) + _magnitude(sign_priors[1])
    for axis in range(2):
        base, greatest = axis * AXIS, spread(0)
        for k in range(half):
            prior = Fixed(layer.sums[base + 3 * half + k], prior_frac)
            inner[base + k] = at(prior - Fixed(layer.squares[half + k], square_frac), frac)
            greatest = maximum(greatest, _magnitude(inner[base + k]))
        reach += greatest
    spare, up = design.axis_bits - layer.bits, frac - form(points, Name.U).frac - design.axis_bits + 2
    innermost = ((half << spare) - design.anchor_index) << up
    return Sliced(layer.bits, inner, sign_priors, innermost, spare + up), reach


@inlined
def _farthest(sliced: Sliced) -> int:
    """The greatest distance of a level from the anchor."""
    half = 1 << (sliced.bits - 1)
    return max((half << sliced.stride) - sliced.innermost, ((half - 1) << sliced.stride) + sliced.innermost)


@inlined
def _extremes(plane: Plane, size: int) -> tuple[Integers, Integers]:
    """The least and the greatest code on either axis. They lie at corners."""
    low, high = spread(HUGE), spread(-HUGE)
    for axis in range(2):
        along_i, along_q = plane.per_i[axis] * (size - 1), plane.per_q[axis] * (size - 1)
        low = minimum(low, plane.first[axis] + minimum(along_i, 0) + minimum(along_q, 0))
        high = maximum(high, plane.first[axis] + maximum(along_i, 0) + maximum(along_q, 0))
    return low, high


@inlined
def _rounds_in_32_bits(low: Integers, high: Integers, drop: int) -> bool:
    return 0 <= drop <= 30 and not anywhere(maximum(high, 0 - low) > SHORT_TOP - (1 << drop))


@inlined
def maxtree(
    points: Points, layer: Layer, best: Vectors, frac: int, extrinsic: Mask, llr: Codes, first: Integers
) -> None:
    """Writes a layer's LLRs from `first` on, folding the levels about one bit after another.

    `best` is what a scan left, with `frac` fraction bits. Narrowing keeps order, so it follows the maxima.
    """
    for axis in range(2):
        base = axis * AXIS
        for n in range(layer.bits):
            half = 1 << (layer.bits - 1 - n)
            ones = zeros = spread(-HUGE)
            for k in range(half):
                low, high = best[base + k], best[base + 2 * half - 1 - k]
                ones, zeros = maximum(ones, low), maximum(zeros, high)
                # LLVM would make `maximum(low, high)` a masked store, which is slow on AVX2.
                best[base + k] = high + maximum(low - high, 0)
            lead = narrow(points, Name.METRIC, Fixed(ones, frac)) - narrow(
                points, Name.METRIC, Fixed(zeros, frac)
            )
            prior = Fixed(
                where(extrinsic, bit_prior(layer.sums, base, half), 0), form(points, Name.PRIOR).frac
            )
            scatter(llr, first + (2 * n + axis), narrow(points, Name.LLR, lead - prior).code)
