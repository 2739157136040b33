"""`duomap.fixed.window`, compiled, and the max-tree of a windowed pass.

The conventions are `kernel.stages`'.
"""

from duomap.compiled.intrinsics import is_one
from duomap.compiled.jit import inlined
from duomap.compiled.simd import Integers, Mask, maximum, scatter, spread, where
from duomap.fixed.arithmetic import Codes
from duomap.fixed.kernel.arithmetic import (
    Complex,
    Fixed,
    Name,
    Points,
    at,
    clipped,
    constant,
    form,
    narrow,
    shifted,
)
from duomap.fixed.kernel.stages import (
    AXIS,
    BOTH_AXES,
    HUGE,
    Design,
    Layer,
    Vectors,
    bit_prior,
    conjugate,
    normalised,
    product,
    reciprocal,
)

_CAP = BOTH_AXES - 1


@inlined
def place(
    points: Points,
    design: Design,
    seeds: Codes,
    loading: int,
    own: Layer,
    other: Layer,
    g: Complex,
    linear: Vectors,
) -> tuple[tuple[Integers, Integers], Layer, Layer]:
    """The window's first levels, and both layers as seen from its middle.

    It fills `linear`, by axis, and puts the cap in its last entry.
    """
    loaded = narrow(points, Name.ENERGY, other.energy + constant(loading, other.energy.frac))
    (mantissa, exponent), r = normalised(points, loaded), reciprocal(points, design, seeds, loaded).r
    determinant, leak = own.energy * loaded - g[0] * g[0] - g[1] * g[1], product(conjugate(g), other.matched)
    ae = shifted(points, Name.FILTERED, determinant, 0 - exponent)
    ae = Fixed(maximum(ae.code, 0), ae.frac)
    divisor = ae + narrow(points, Name.FILTERED, mantissa * constant(3, 1))
    me = (
        shifted(points, Name.FILTERED, own.matched[0] * loaded - leak[0], 0 - exponent),
        shifted(points, Name.FILTERED, own.matched[1] * loaded - leak[1], 0 - exponent),
    )
    size, spare = 1 << design.search_bits, (1 << own.bits) - (1 << design.search_bits)
    first = (
        clipped((_estimate(me[0].code, divisor.code, own.bits) + 1 - size) >> 1, 0, spare),
        clipped((_estimate(me[1].code, divisor.code, own.bits) + 1 - size) >> 1, 0, spare),
    )
    for axis in range(2):
        _linear(points, ae, me[axis], r, own.bits, own.bits - design.search_bits + 1, linear, axis * AXIS)
    if design.caps:
        reach = narrow(points, Name.LINEAR, ae * constant((size + 1) * (size + 1), 2 * own.bits))
        linear[_CAP] = narrow(points, Name.LINEAR, reach * r + constant(1, 0)).code
    middle = Fixed(2 * first[0] - spare, own.bits), Fixed(2 * first[1] - spare, own.bits)
    shares = (own.energy * middle[0], own.energy * middle[1]), product(g, middle)
    return first, _less(points, own, shares[0]), _less(points, other, shares[1])


@inlined
def _less(points: Points, layer: Layer, share: Complex) -> Layer:
    matched = (
        narrow(points, Name.MATCHED, layer.matched[0] - share[0]),
        narrow(points, Name.MATCHED, layer.matched[1] - share[1]),
    )
    return Layer(layer.bits, layer.energy, matched, layer.has_priors, layer.sums, layer.squares)


@inlined
def _estimate(me: Integers, divisor: Integers, bits: int) -> Integers:
    """floor((me / divisor + 1) * 2**bits), limited to bits + 1 bits, by one comparison for each."""
    quotient = spread(0)
    for _ in range(bits + 1):
        negative = me < 0
        quotient, me = 2 * quotient + 1 + negative, 2 * me - ((divisor ^ negative) - negative)
    return quotient


@inlined
def _linear(
    points: Points, ae: Fixed, me: Fixed, r: Fixed, bits: int, count: int, out: Vectors, base: int
) -> None:
    """The LLRs of an axis's first `count` bits, by folding it about one bit after another.

    Folded, a bit's best level on the other side is the nearest, and its own side's best is a sum over the
    later folds. The codes have 2 * bits more fraction bits than `ae`.
    """
    rest, unit, total = me.code << 2 * bits, ae.code, spread(0)
    for n in range(bits):
        size = maximum(rest, 0 - rest)
        if n < count:
            out[base + n] = (size >> (bits - 1)) + unit - total
            out[base + bits + n] = rest > 0 if n else rest < 0
        total += (size >> n) - (unit << 2 * (bits - 1 - n))
        rest = size - (unit << (2 * bits - 1 - n))
    for n in range(count):
        rough = narrow(points, Name.LINEAR, Fixed(out[base + n] + total, ae.frac + 2 * bits))
        signed = Fixed(where(out[base + bits + n], rough.code, 0 - rough.code), rough.frac)
        out[base + n] = narrow(points, Name.LINEAR, signed * r).code


@inlined
def maxtree(
    points: Points,
    design: Design,
    layer: Layer,
    first: tuple[Integers, Integers],
    linear: Vectors,
    best: Vectors,
    frac: int,
    extrinsic: Mask,
    llr: Codes,
    start: Integers,
) -> None:
    """`search.maxtree` for the levels of a window."""
    prior_frac, linear_frac = form(points, Name.PRIOR).frac, form(points, Name.LINEAR).frac
    for axis in range(2):
        base = axis * AXIS
        for n in range(layer.bits):
            place = layer.bits - 1 - n
            ones = zeros = spread(-HUGE)
            for k in range(1 << design.search_bits):
                one = is_one(first[axis] + k, place)
                ones = where(one & (best[base + k] > ones), best[base + k], ones)
                zeros = where((one ^ -1) & (best[base + k] > zeros), best[base + k], zeros)
            outside = (ones == -HUGE) | (zeros == -HUGE)
            ones, zeros = where(ones == -HUGE, zeros, ones), where(zeros == -HUGE, ones, zeros)
            lead = narrow(points, Name.METRIC, Fixed(ones, frac)) - narrow(
                points, Name.METRIC, Fixed(zeros, frac)
            )
            prior = bit_prior(layer.sums, base, 1 << place)
            lead = lead - Fixed(prior & (outside ^ -1), prior_frac)
            if design.caps:
                finest = max(lead.frac, linear_frac)
                cap = at(Fixed(linear[_CAP], linear_frac), finest)
                lead = Fixed(clipped(at(lead, finest), 0 - cap, cap), finest)
            lead = lead + Fixed(prior & (extrinsic ^ -1), prior_frac)
            if place >= design.search_bits - 1:
                lead = lead + Fixed(linear[base + n] & outside, linear_frac)
            scatter(llr, start + (2 * n + axis), narrow(points, Name.LLR, lead).code)
