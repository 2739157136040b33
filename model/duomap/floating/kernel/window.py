"""Places a pass's window, as `slicer.window_of` does. Levels are the odd integers, as in `triangle`."""

import math
from typing import NamedTuple

from duomap.compiled.intrinsics import floor, to_reals
from duomap.compiled.jit import inlined
from duomap.compiled.simd import Integers, Pair, Reals, gather, maximum, minimum, spread, where
from duomap.floating.kernel.triangle import DEAD, SCALES, Triangle, energy
from duomap.floating.window import Window


class Placed(NamedTuple):
    """The first level of a window, and the metric -ae x^2 + 2 x me of its layer alone, and any cap."""

    first: tuple[Integers, Integers]
    ae: Reals
    me: Pair
    cap: Reals


@inlined
def place(
    channel: Triangle, bits: tuple[int, int], own: int, window: Window, tone: Integers
) -> tuple[Triangle, Placed]:
    """Also the channel as seen from the window's middle. `own` is the enumerated layer."""
    y1, r11, y2, r21, r22 = channel
    own_scale, sliced_scale = SCALES[bits[own] - 1], SCALES[bits[1 - own] - 1]
    share = 1 / (r22 * r22 * (1 / (sliced_scale * sliced_scale)) + 1)
    ae = r11 * r11 + energy(r21) * share
    me = (
        r11 * y1[0] + (r21[0] * y2[0] + r21[1] * y2[1]) * share,
        r11 * y1[1] + (r21[0] * y2[1] - r21[1] * y2[0]) * share,
    )
    spare = (1 << bits[own]) - window.size
    if len(window.firsts):
        first = gather(window.firsts, 4 * tone + 2 * own), gather(window.firsts, 4 * tone + (2 * own + 1))
    else:
        per_step = 0.5 / (ae + own_scale * own_scale)
        first = (
            _floor_within(me[0] * per_step + (spare + 1) / 2, spare),
            _floor_within(me[1] * per_step + (spare + 1) / 2, spare),
        )
    c = to_reals(2 * first[0] - spare), to_reals(2 * first[1] - spare)
    y1 = y1[0] - r11 * c[0], y1[1] - r11 * c[1]
    y2 = y2[0] - r21[0] * c[0] + r21[1] * c[1], y2[1] - r21[0] * c[1] - r21[1] * c[0]
    cap = ae * (window.size + 1) ** 2 + 1 if window.cap else spread(math.inf)
    return Triangle(y1, r11, y2, r21, r22), Placed(first, ae, me, cap)


@inlined
def _floor_within(value: Reals, top: int) -> Integers:
    """From 0 to `top`. NaN gives 0."""
    return floor(minimum(maximum(value, 0.0), top))


@inlined
def _linear(placed: Placed, axis: int, bits: int, n: int) -> Reals:
    """The max-log LLR of bit n in the layer's own metric. Folded about that bit, level k out is the best."""
    ae, rest = placed.ae, placed.me[axis]
    for earlier in range(n):
        rest = maximum(rest, 0 - rest) - ae * (1 << (bits - 1 - earlier))
    size = maximum(rest, 0 - rest)
    k = to_reals(_floor_within(size / maximum(2 * ae, DEAD), (1 << (bits - 1 - n)) - 1))
    lead = 4 * (k + 1) * (size - ae * k)
    return where(rest > 0 if n else rest < 0, lead, 0 - lead)


@inlined
def llr_of(placed: Placed, lead: Reals, axis: int, size: int, bits: int, n: int) -> Reals:
    """Bit n's LLR, from the `lead` of its ones over its zeros among the window's `size` levels."""
    last, inside = bits - 1 - n, minimum(maximum(lead, 0 - placed.cap), placed.cap)
    if 2 << last < size:
        return inside
    start = placed.first[axis] + (1 << last)
    is_outside = (start >> (last + 1)) == ((start + (size - 1)) >> (last + 1))
    return where(is_outside, _linear(placed, axis, bits, n), inside)
