"""A quicker scan for a sliced layer without priors. The conventions are those of `kernel.stages`.

No prior moves the thresholds, so they are evenly spaced, and a slice is a shift of Z. No prior is looked up
either, so a level's term is computed from its number. It needs no `boundary`, and works in 32 bits.
"""

from duomap.compiled.jit import inlined
from duomap.compiled.simd import Integers, anywhere, like, maximum, minimum, short, table_like
from duomap.fixed.kernel.arithmetic import FLOOR, HALF_UP, Fixed, Form, Name, Points, at, clipped, form
from duomap.fixed.kernel.search import SHORT_TOP, Plane, Search
from duomap.fixed.kernel.stages import AXIS, Layer, Reciprocal, Vectors


@inlined
def serves(points: Points, search: Search, layer: Layer, inverse: Reciprocal) -> bool:
    """Whether `scan` gives what `kernel.scan.scan` gives, where `layer` is the sliced one."""
    z, u, square = form(points, Name.Z), form(points, Name.U), form(points, Name.SQUARE)
    if layer.has_priors or not search.is_short:
        return False
    if not (_adds_a_constant(z) and _adds_a_constant(u) and _adds_a_constant(square)):
        return False
    # `scan` does not saturate u or a square. Where one of them would saturate, the flag is raised by now.
    if anywhere(points.overflow[0]):
        return False
    # A weak layer's thresholds shrink. They are evenly spaced while they fall on their own grid and on Z's.
    coarsest = min(z.frac, form(points, Name.THRESHOLD).frac)
    if layer.bits > 1 and anywhere(_spacing_frac(layer, inverse) > coarsest):
        return False
    unit, outermost = _innermost_square(square, layer), (1 << layer.bits) - 1
    drop = unit.frac - square.frac
    return drop <= 30 and not anywhere(unit.code * (outermost * outermost) > SHORT_TOP - (1 << drop))


@inlined
def scan(points: Points, search: Search, layer: Layer, inverse: Reciprocal, best: Vectors) -> Integers:
    """Fills `best`, by axis, with each level's greatest metric, and returns the least: none narrowed."""
    top, size, outer, half = short(SHORT_TOP), search.size, search.outer, 1 << (layer.bits - 1)
    z, u = _shortened(form(points, Name.Z), search.z), _shortened(form(points, Name.U), search.u)
    z_drop = like(top, clipped(z.frac - _spacing_frac(layer, inverse), 0, 31))
    u_drop = u.frac - form(points, Name.U).frac
    # Level k out from the innermost positive one has a square of 4 k (k + 1) + 1 units.
    square = form(points, Name.SQUARE)
    unit = _innermost_square(square, layer)
    square_drop, square_up = unit.frac - square.frac, minimum(search.frac - square.frac, 31)
    four_units, last_unit = like(top, 4 * unit.code), like(top, unit.code + _bias(square, square_drop))

    terms, columns, worst = table_like(AXIS, top), table_like(AXIS, top), top
    for q in range(size):
        terms[q], columns[q] = like(top, outer[AXIS + q]), 0 - top
    for i in range(size):
        term, greatest = like(top, outer[i]), 0 - top
        z_codes, u_codes = _stepped(z.first, z.per_i, i), _stepped(u.first, u.per_i, i)
        for q in range(size):
            eta, squares = term + terms[q], short(0)
            for axis in range(2):
                k = clipped(z_codes[axis] >> z_drop, -half, half - 1)
                squares += (k * (k + 1) * four_units + last_unit) >> square_drop
                eta += ((k << search.sliced.stride) + search.sliced.innermost) * (u_codes[axis] >> u_drop)
            eta -= squares << square_up
            greatest, worst = maximum(greatest, eta), minimum(worst, eta)
            columns[q] = maximum(columns[q], eta)
            z_codes, u_codes = _stepped(z_codes, z.per_q, 1), _stepped(u_codes, u.per_q, 1)
        best[i] = like(outer[0], greatest)
    for q in range(size):
        best[AXIS + q] = like(outer[0], columns[q])
    return like(outer[0], worst)


@inlined
def _adds_a_constant(target: Form) -> bool:
    """Whether the format rounds by adding `_bias` and dropping bits."""
    return target.rounding in (FLOOR, HALF_UP)


@inlined
def _bias(target: Form, drop: int) -> int:
    return (1 << drop) >> 1 if target.rounding == HALF_UP else 0


@inlined
def _spacing_frac(layer: Layer, inverse: Reciprocal) -> Integers:
    """The thresholds are the multiples of 2**-this."""
    return inverse.held - inverse.exponent + (layer.bits - 1)


@inlined
def _innermost_square(square: Form, layer: Layer) -> Fixed:
    """The energy times the innermost level squared: exact, and on a grid no coarser than `square`'s."""
    exact = Fixed(layer.energy.code, layer.energy.frac + 2 * layer.bits)
    frac = max(exact.frac, square.frac)
    return Fixed(at(exact, frac), frac)


@inlined
def _shortened(target: Form, plane: Plane) -> Plane:
    """The plane in 32 bits, raised so that dropping bits rounds it to `target`."""
    bias, sample = _bias(target, plane.frac - target.frac), short(0)
    return Plane(
        (like(sample, plane.first[0] + bias), like(sample, plane.first[1] + bias)),
        (like(sample, plane.per_i[0]), like(sample, plane.per_i[1])),
        (like(sample, plane.per_q[0]), like(sample, plane.per_q[1])),
        plane.frac,
    )


@inlined
def _stepped(
    codes: tuple[Integers, Integers], steps: tuple[Integers, Integers], count: int
) -> tuple[Integers, Integers]:
    return codes[0] + steps[0] * count, codes[1] + steps[1] * count
