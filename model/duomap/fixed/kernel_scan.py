"""The work that the kernel does for every candidate. The conventions are those of `kernel_stages`.

It is written once and compiled twice. Formats are sized for the strongest tone, so most tones leave their top
bits unused: where bounds show that 32 bits hold every value of all the lanes, the scan runs in 32 bits.

The candidates go by one row at a time, in several short loops: one long loop would wait on its own latency.
"""

from typing import Any, NamedTuple

from duomap.fixed.kernel_arithmetic import Fixed, Form, narrow, rounded
from duomap.fixed.kernel_stages import AXIS, BOTH_AXES, HUGE
from duomap.jit import helper, inlined
from duomap.simd import anywhere, descend, like, maximum, minimum, short, spread, table_like

_SHORT_TOP = (1 << 31) - 1


class Plane(NamedTuple):
    """m - g s by axis: its code at the first symbol, and its steps with the I and Q levels of s."""

    first: Any
    per_i: Any
    per_q: Any
    frac: int


class Sliced(NamedTuple):
    """The sliced layer's tables by axis, and each axis's first prior.

    Level k out from the innermost positive one lies `innermost` + (k << `stride`) from the pivot, in units
    that give its product with u the fraction bits of the metric's sum.
    """

    bits: int
    thresholds: Any
    inner: Any
    sign_priors: Any
    innermost: int
    stride: int


@helper
def scan(
    z_form: Form, z: Plane, u_form: Form, u: Plane, size: int, outer: Any, sliced: Sliced, best: Any
) -> Any:
    """Fills `best`, by axis, with each level's greatest metric, and returns the least: none narrowed."""
    z_fits, _ = _reach(z_form, z, size)
    u_fits, u_reach = _reach(u_form, u, size)
    if z_fits and u_fits and not anywhere(_metric_reach(size, outer, sliced, u_reach) > _SHORT_TOP):
        return _scan(short(_SHORT_TOP), z_form, z, u_form, u, size, outer, sliced, best)
    return _scan(spread(HUGE), z_form, z, u_form, u, size, outer, sliced, best)


@inlined
def _magnitude(code: Any) -> Any:
    return maximum(code, 0 - code)


@helper
def _reach(target: Form, plane: Plane, size: int) -> Any:
    """Whether a plane can be rounded in 32 bits, and its greatest magnitude in `target`.

    Its extremes lie at corners, so narrowing them raises the flag for the whole plane.
    """
    low, high = spread(HUGE), spread(-HUGE)
    for axis in range(2):
        along_i, along_q = plane.per_i[axis] * (size - 1), plane.per_q[axis] * (size - 1)
        low = minimum(low, plane.first[axis] + minimum(along_i, 0) + minimum(along_q, 0))
        high = maximum(high, plane.first[axis] + maximum(along_i, 0) + maximum(along_q, 0))
    drop = plane.frac - target.frac
    fits = 0 <= drop <= 30 and not anywhere(maximum(high, 0 - low) > _SHORT_TOP - (1 << drop))
    low, high = narrow(target, Fixed(low, plane.frac)).code, narrow(target, Fixed(high, plane.frac)).code
    return fits, maximum(high, 0 - low)


@helper
def _metric_reach(size: int, outer: Any, sliced: Sliced, u_reach: Any) -> Any:
    """No metric's magnitude is greater. The terms of its sum may wrap, since they are never compared."""
    half = 1 << (sliced.bits - 1)
    lowest = sliced.innermost - (half << sliced.stride)
    farthest = maximum(-lowest, lowest + ((2 * half - 1) << sliced.stride))
    # With u counted as one at least, a stride too long for a 32-bit shift is refused too.
    total = 2 * farthest * maximum(u_reach, 1)
    for axis in range(2):
        own = other = spread(0)
        for k in range(size):
            own = maximum(own, _magnitude(outer[axis * AXIS + k]))
        for k in range(half):
            other = maximum(other, _magnitude(sliced.inner[axis * AXIS + k]))
        total += own + other + _magnitude(sliced.sign_priors[axis])
    return total


@inlined
def _clamped(top: Any, code: Any) -> Any:
    """64-bit codes in the type of `top`, and no further from zero."""
    limit = like(code, top)
    return like(top, minimum(maximum(code, 0 - limit), limit))


@helper
def _row(top: Any, target: Form, plane: Plane, axis: int, i: int, size: int, out: Any) -> None:
    """Narrows one axis of a plane's row into `out`."""
    code, step = plane.first[axis] + plane.per_i[axis] * i, plane.per_q[axis]
    drop = plane.frac - target.frac
    if 0 <= drop <= 63:
        low, high = _clamped(top, spread(target.low)), _clamped(top, spread(target.high))
        value, stride = like(top, code), like(top, step)
        for q in range(size):
            out[q] = minimum(maximum(rounded(target, value, drop), low), high)
            value += stride
    else:
        for q in range(size):
            out[q] = like(top, narrow(target, Fixed(code + step * q, plane.frac)).code)


@helper
def _add_sliced(sliced: Sliced, axis: int, z: Any, u: Any, size: int, eta: Any) -> None:
    """Slices one axis of a row of candidates, and adds that axis's terms to their metrics."""
    base, sign_prior = axis * AXIS, sliced.sign_priors[axis]
    for q in range(size):
        negative = z[q] < sliced.thresholds[base]
        leaf, entry = descend(sliced.thresholds, sliced.inner, base, z[q] ^ negative, sliced.bits - 1)
        distance = ((leaf ^ negative) << sliced.stride) + sliced.innermost
        eta[q] += entry + (negative & sign_prior) + distance * u[q]


@helper
def _scan(
    top: Any, z_form: Form, z: Plane, u_form: Form, u: Plane, size: int, outer: Any, given: Sliced, best: Any
) -> Any:
    """`scan` in the type of `top`, which no Z reaches and no metric exceeds."""
    thresholds, inner = table_like(BOTH_AXES, top), table_like(BOTH_AXES, top)
    for base in range(0, BOTH_AXES, AXIS):
        for k in range(base, base + (1 << (given.bits - 1))):
            thresholds[k], inner[k] = _clamped(top, given.thresholds[k]), like(top, given.inner[k])
    sign_priors = like(top, given.sign_priors[0]), like(top, given.sign_priors[1])
    sliced = Sliced(given.bits, thresholds, inner, sign_priors, given.innermost, given.stride)

    z_codes, u_codes, eta = table_like(AXIS, top), table_like(AXIS, top), table_like(AXIS, top)
    terms, columns, worst = table_like(AXIS, top), table_like(AXIS, top), top
    for q in range(size):
        terms[q], columns[q] = like(top, outer[AXIS + q]), 0 - top
    for i in range(size):
        term, greatest = like(top, outer[i]), 0 - top
        for q in range(size):
            eta[q] = term + terms[q]
        for axis in range(2):
            _row(top, z_form, z, axis, i, size, z_codes)
            _row(top, u_form, u, axis, i, size, u_codes)
            _add_sliced(sliced, axis, z_codes, u_codes, size, eta)
        for q in range(size):
            greatest, worst = maximum(greatest, eta[q]), minimum(worst, eta[q])
            columns[q] = maximum(columns[q], eta[q])
        best[i] = like(outer[0], greatest)
    for q in range(size):
        best[AXIS + q] = like(outer[0], columns[q])
    return like(outer[0], worst)
