"""The scan of the candidates that serves every tone and config. The conventions are those of `kernel.stages`.

It is written once and compiled twice, for 32 bits and for 64. The candidates go by one row at a time, in
several short loops: one long loop would wait on its own latency.
"""

from duomap.compiled.jit import helper, inlined
from duomap.compiled.simd import Integers, descend, like, maximum, minimum, spread, table_like
from duomap.fixed.kernel.arithmetic import Fixed, Name, Points, clipped, form, narrow, rounded
from duomap.fixed.kernel.search import Plane, Search, Sliced
from duomap.fixed.kernel.stages import AXIS, BOTH_AXES, Vectors


@helper
def scan(top: Integers, points: Points, search: Search, given: Vectors, best: Vectors) -> Integers:
    """Fills `best`, by axis, with each level's greatest metric, and returns the least: none narrowed.

    It works in the type of `top`, which no Z reaches and no metric exceeds. `given` is from `boundary`.
    """
    size, outer, wide = search.size, search.outer, search.sliced
    thresholds, inner = table_like(BOTH_AXES, top), table_like(BOTH_AXES, top)
    for base in range(0, BOTH_AXES, AXIS):
        for k in range(base, base + (1 << (wide.bits - 1))):
            thresholds[k], inner[k] = _clamped(top, given[k]), like(top, wide.inner[k])
    sign_priors = like(top, wide.sign_priors[0]), like(top, wide.sign_priors[1])
    sliced = Sliced(wide.bits, inner, sign_priors, wide.innermost, wide.stride)

    z_codes, u_codes, eta = table_like(AXIS, top), table_like(AXIS, top), table_like(AXIS, top)
    terms, columns, worst = table_like(AXIS, top), table_like(AXIS, top), top
    for q in range(size):
        terms[q], columns[q] = like(top, outer[AXIS + q]), 0 - top
    for i in range(size):
        term, greatest = like(top, outer[i]), 0 - top
        for q in range(size):
            eta[q] = term + terms[q]
        for axis in range(2):
            _row(top, points, Name.Z, search.z, axis, i, size, z_codes)
            _row(top, points, Name.U, search.u, axis, i, size, u_codes)
            _add_sliced(sliced, thresholds, axis, z_codes, u_codes, size, eta)
        for q in range(size):
            greatest, worst = maximum(greatest, eta[q]), minimum(worst, eta[q])
            columns[q] = maximum(columns[q], eta[q])
        best[i] = like(outer[0], greatest)
    for q in range(size):
        best[AXIS + q] = like(outer[0], columns[q])
    return like(outer[0], worst)


@inlined
def _clamped(top: Integers, code: Integers) -> Integers:
    """64-bit codes in the type of `top`, and no further from zero."""
    limit = like(code, top)
    return like(top, clipped(code, 0 - limit, limit))


@inlined
def _row(
    top: Integers, points: Points, name: Name, plane: Plane, axis: int, i: int, size: int, out: Vectors
) -> None:
    """Narrows one axis of a plane's row into `out`."""
    target, code, step = form(points, name), plane.first[axis] + plane.per_i[axis] * i, plane.per_q[axis]
    drop = plane.frac - target.frac
    if 0 <= drop <= 63:
        low, high = _clamped(top, spread(target.low)), _clamped(top, spread(target.high))
        value, stride = like(top, code), like(top, step)
        for q in range(size):
            out[q] = clipped(rounded(target, value, drop), low, high)
            value += stride
    else:
        for q in range(size):
            out[q] = like(top, narrow(points, name, Fixed(code + step * q, plane.frac)).code)


@helper
def _add_sliced(
    sliced: Sliced, thresholds: Vectors, axis: int, z: Vectors, u: Vectors, size: int, eta: Vectors
) -> None:
    """Slices one axis of a row of candidates, and adds that axis's terms to their metrics."""
    base, sign_prior = axis * AXIS, sliced.sign_priors[axis]
    for q in range(size):
        negative = z[q] < thresholds[base]
        leaf, entry = descend(thresholds, sliced.inner, base, z[q] ^ negative, sliced.bits - 1)
        distance = ((leaf ^ negative) << sliced.stride) + sliced.innermost
        eta[q] += entry + (negative & sign_prior) + distance * u[q]
