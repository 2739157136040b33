"""`slicer`, `metric` and `maxtree`, compiled. The conventions are those of `kernel_stages`."""

from typing import Any, NamedTuple

from duomap.fixed.kernel_arithmetic import Fixed, Form, at, constant, form, narrow, shifted
from duomap.fixed.kernel_scan import Plane, Sliced, scan
from duomap.fixed.kernel_stages import (
    AXIS,
    BOTH_AXES,
    HUGE,
    LLR,
    METRIC,
    OUTER,
    PRIOR,
    SQUARE,
    THRESHOLD,
    Z_CROSS,
    Z_MATCHED,
    Design,
    U,
    Z,
    bit_prior,
    conjugate,
    product,
)
from duomap.jit import helper
from duomap.simd import integer_table, maximum, scatter, spread


class Layer(NamedTuple):
    """`sums` is the layer's table from `level_priors`."""

    bits: int
    energy: Fixed
    matched: Any
    sums: Any


@helper
def _less_interference(m: Any, g: Any, bits: int) -> Plane:
    lowest = constant(1 - (1 << bits), bits)
    corner = product(g, (lowest, lowest))
    first, up = (m[0] - corner[0], m[1] - corner[1]), g[0].frac + bits - 1
    real, imaginary = at(Fixed(g[0].code, up), first[0].frac), at(Fixed(g[1].code, up), first[0].frac)
    return Plane(
        (first[0].code, first[1].code), (0 - real, 0 - imaginary), (imaginary, 0 - real), first[0].frac
    )


@helper
def _scaled(target: Form, value: Any, r: Fixed, shift: Any) -> Any:
    return shifted(target, value[0] * r, shift), shifted(target, value[1] * r, shift)


@helper
def _tables(points: Any, design: Design, own: Layer, other: Layer, g: Any, outer: Any, inner: Any) -> int:
    """Fills the metric's two tables by axis, with the fraction bits of the metric's sum, which it returns.

    `inner` holds the positive levels alone. A negative level adds the first bit's prior to its mirror's.
    """
    square, outer_form, prior_frac = form(points, SQUARE), form(points, OUTER), form(points, PRIOR).frac
    top = design.axis_bits
    frac = maximum(maximum(outer_form.frac, prior_frac), maximum(square.frac, form(points, U).frac + top - 1))
    c = constant(2 * design.pivot_index + (1 << (top - other.bits)) - (1 << top), top)
    pivot = product(conjugate(g), (c, c))
    m1 = own.matched[0] - pivot[0], own.matched[1] - pivot[1]
    for sliced in range(2):
        layer = other if sliced else own
        size = 1 << layer.bits
        for k in range(size >> 1 if sliced else 0, size):
            x = 2 * k + 1 - size
            term = narrow(square, layer.energy * constant(x * x, 2 * layer.bits))
            for axis in range(2):
                value = Fixed(layer.sums[axis * AXIS + size + k], prior_frac) - term
                if sliced:
                    inner[axis * AXIS + k - (size >> 1)] = at(value, frac)
                else:
                    value = narrow(outer_form, value + m1[axis] * constant(x, own.bits - 1))
                    outer[axis * AXIS + k] = at(value, frac)
    return frac


@helper
def _regrid(thresholds: Any, count: int, frac: int, z_frac: int) -> None:
    """Z reaches a threshold exactly if it reaches that threshold's ceiling on Z's own grid."""
    finer = maximum(frac - z_frac, 0)
    for base in range(0, BOTH_AXES, AXIS):
        for k in range(base, base + count):
            thresholds[k] = 0 - ((0 - at(Fixed(thresholds[k], frac), z_frac + finer)) >> finer)


@helper
def candidates(
    points: Any, design: Design, own: Layer, other: Layer, g: Any, inverse: Any, thresholds: Any, best: Any
) -> None:
    """Fills `best`, by axis, with each level's greatest metric. `inverse` is what `reciprocal` returned."""
    z_form, u_form, metric = form(points, Z), form(points, U), form(points, METRIC)
    size, shift = 1 << own.bits, 0 - maximum(inverse[1], design.weak_exponent)
    z_matched = _scaled(form(points, Z_MATCHED), other.matched, inverse[0], shift)
    z = _less_interference(z_matched, _scaled(form(points, Z_CROSS), g, inverse[0], shift), own.bits)
    u = _less_interference(other.matched, g, own.bits)

    outer, inner = integer_table(BOTH_AXES), integer_table(BOTH_AXES)
    frac = _tables(points, design, own, other, g, outer, inner)
    half, spare = 1 << (other.bits - 1), design.axis_bits - other.bits
    _regrid(thresholds, half, form(points, THRESHOLD).frac, z_form.frac)
    prior_frac, up = form(points, PRIOR).frac, frac - u_form.frac - design.axis_bits + 2
    sign_priors = (
        at(Fixed(bit_prior(other.sums, 0, half), prior_frac), frac),
        at(Fixed(bit_prior(other.sums, AXIS, half), prior_frac), frac),
    )
    innermost = ((half << spare) - design.pivot_index) << up
    sliced = Sliced(other.bits, thresholds, inner, sign_priors, innermost, spare + up)
    worst = scan(z_form, z, u_form, u, size, outer, sliced, best)

    # Narrowing keeps order, so it can follow the maxima. The least metric is narrowed for its flag alone.
    narrow(metric, Fixed(worst, frac))
    for base in range(0, BOTH_AXES, AXIS):
        for k in range(base, base + size):
            best[k] = narrow(metric, Fixed(best[k], frac)).code


@helper
def maxtree(points: Any, layer: Layer, best: Any, extrinsic: Any, llr: Any, first: Any) -> None:
    """Writes a layer's LLRs from `first` on, folding the levels about one bit after another."""
    for axis in range(2):
        base = axis * AXIS
        for n in range(layer.bits):
            half = 1 << (layer.bits - 1 - n)
            ones = zeros = spread(-HUGE)
            for k in range(half):
                low, high = best[base + k], best[base + 2 * half - 1 - k]
                ones, zeros, best[base + k] = maximum(ones, low), maximum(zeros, high), maximum(low, high)
            prior = Fixed(bit_prior(layer.sums, base, half) * extrinsic, form(points, PRIOR).frac)
            value = narrow(form(points, LLR), Fixed(ones - zeros, form(points, METRIC).frac) - prior)
            scatter(llr, first + (2 * n + axis), value.code)
