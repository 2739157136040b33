"""The kernel for tones without priors, whose best partner is the nearest symbol.

Distances are counted in steps between the sliced layer's levels, and its L levels are moved onto those of
`simd.nearest`, whose middle is 1.5 L. A slice is then a rounding and a clamp.
"""

import math

from duomap.compiled.intrinsics import is_one
from duomap.compiled.jit import inlined, kernel
from duomap.compiled.simd import (
    WIDTH,
    Reals,
    Table,
    gather,
    lane_numbers,
    maximum,
    minimum,
    nearest,
    real_table,
    scatter_pair,
    spread,
    sqrt,
    where,
)
from duomap.floating.kernel.triangle import (
    AXIS,
    BOTH_AXES,
    DEAD,
    Received,
    Triangle,
    energy,
    less_q_level,
    times,
    triangles,
)
from duomap.floating.kernel.window import Placed, llr_of, place
from duomap.floating.slicer import MAX_ENERGY, Indices, Real
from duomap.floating.window import Window

# A sliced layer weaker than this share of the tone's amplitude is raised to it. That is far below the
# rounding of the distances, and keeps their squares finite.
_LEAST_STEP = 1e-150


@inlined
def _candidates(channel: Triangle, step: Reals, size: int, sliced_bits: int, least: Table[Reals]) -> None:
    """Fills `least`, by axis, with each of the `size` levels' least squared distance, in steps."""
    per_step, centre = 1 / step, 1.5 * (1 << sliced_bits)
    y1, r11 = times(channel.y1, per_step), channel.r11 * per_step
    y2, r21 = times(channel.y2, per_step), times(channel.r21, per_step)
    own, shift = real_table(BOTH_AXES), real_table(BOTH_AXES)
    for k in range(size):
        x = 2 * k + 1 - size
        shift[k], shift[AXIS + k] = times(r21, x)
        error_i, error_q = y1[0] - r11 * x, y1[1] - r11 * x
        own[k], own[AXIS + k] = error_i * error_i, error_q * error_q
        least[AXIS + k] = spread(math.inf)

    for i in range(size):
        row = y2[0] + centre - shift[i], y2[1] + centre - shift[AXIS + i]
        row_least = spread(math.inf)
        for q in range(size):
            z_i, z_q = less_q_level(row, shift, q)
            sliced = energy((z_i - nearest(z_i, sliced_bits), z_q - nearest(z_q, sliced_bits)))
            row_least = minimum(row_least, sliced + own[AXIS + q])
            least[AXIS + q] = minimum(least[AXIS + q], sliced + own[i])
        least[i] = row_least + own[i]
    for q in range(size):
        least[AXIS + q] += own[AXIS + q]


@inlined
def _fold(least: Table[Reals], base: int, size: int) -> Reals:
    """Folds an axis's levels about its first bit, and gives the least distance for a 0 less that for a 1."""
    least_one = least_zero = spread(math.inf)
    for k in range(size >> 1):
        low, high = least[base + k], least[base + size - 1 - k]
        least_one, least_zero = minimum(least_one, low), minimum(least_zero, high)
        least[base + k] = minimum(low, high)
    return least_zero - least_one


@inlined
def _in_window(
    least: Table[Reals], unit: Reals, placed: Placed, axis: int, size: int, bits: int, n: int
) -> Reals:
    """The LLR of an axis's bit n, from the `size` levels of a window."""
    first, last = placed.first[axis], bits - 1 - n
    least_one = least_zero = spread(math.inf)
    for k in range(size):
        one, distance = is_one(first + k, last), least[axis * AXIS + k]
        least_one = minimum(least_one, where(one, distance, math.inf))
        least_zero = minimum(least_zero, where(one, math.inf, distance))
    # A tone that is too strong has a unit of NaN, and gets that.
    return llr_of(placed, (least_zero - least_one) * unit, axis, size, bits, n) + 0 * unit


@kernel
def detect(received: Received, tones: Indices, bits: tuple[int, int], window: Window, llr: Real) -> None:
    """Fills the rows of `llr` that `tones` lists. `bits` is for one axis of each layer."""
    least = real_table(BOTH_AXES)
    for start in range(0, len(tones), WIDTH):
        tone = gather(tones, minimum(lane_numbers() + start, len(tones) - 1))
        channels, total = triangles(received, tone, bits)
        least_step = _LEAST_STEP * sqrt(total) + math.sqrt(DEAD)
        for own in range(2):
            size, first = min(1 << bits[own], window.size), 0 if own == 0 else 2 * bits[0]
            channel, placed = (
                channels[own],
                Placed((tone, tone), total, (total, total), total),
            )  # for its type
            if size < 1 << bits[own]:
                channel, placed = place(channel, bits, own, window, tone)
            step = maximum(2 * channel.r22, least_step)
            _candidates(channel, step, size, bits[1 - own], least)
            unit = where(total < MAX_ENERGY, step * step, math.nan)
            for n in range(bits[own]):
                if size < 1 << bits[own]:
                    values = (
                        _in_window(least, unit, placed, 0, size, bits[own], n),
                        _in_window(least, unit, placed, 1, size, bits[own], n),
                    )
                else:
                    values = times((_fold(least, 0, size >> n), _fold(least, AXIS, size >> n)), unit)
                scatter_pair(llr, tone * llr.shape[1], first + 2 * n, values)
