"""The kernel for tones with priors, which move the thresholds between the sliced layer's levels.

Gray labels mirror about zero, and each half is the axis of the next lower order. So the slicer takes one
threshold for each bit, and folds the chosen half onto that smaller axis. What remains is the error.
"""

import math
from typing import NamedTuple

import numpy as np

from duomap.compiled.intrinsics import is_one
from duomap.compiled.jit import helper, inlined, kernel
from duomap.compiled.simd import (
    WIDTH,
    Integers,
    Pair,
    Reals,
    Table,
    gather,
    gather_pair,
    lane_numbers,
    maximum,
    minimum,
    real_table,
    scatter_pair,
    spread,
    where,
)
from duomap.constellation import MAX_AXIS_BITS
from duomap.floating.kernel.triangle import (
    AXIS,
    BOTH_AXES,
    Received,
    Triangle,
    energy,
    less_q_level,
    times,
    triangles,
)
from duomap.floating.kernel.window import Placed, llr_of, place
from duomap.floating.slicer import CERTAIN, MAX_ENERGY, Indices, Real
from duomap.floating.window import Window

_SYMBOL_BITS = 2 * MAX_AXIS_BITS
# `Layer.log_p` holds an axis together with all the smaller ones that it folds onto.
_FOLDED_AXES = 2 * AXIS
_LOG_P_SIZE = 2 * _FOLDED_AXES
_QUARTERS = 0.25 / np.arange(AXIS).clip(1)


class Layer(NamedTuple):
    """A layer's priors. Probabilities are relative to that of the likeliest bit, level or symbol."""

    first: int  # the place of its first bit among the tone's
    bits: int  # of one axis
    one: Table[Reals]  # ln P(1) of each bit of the symbol
    zero: Table[Reals]  # ln P(0)
    log_p: Table[Reals]  # at axis * _FOLDED_AXES + 2**n + k, ln P of the last n bits of level k


class Folds(NamedTuple):
    """For each bit of the sliced symbol, times r22: its threshold, and the middle of its upper half."""

    threshold: Table[Reals]
    middle: Table[Reals]


class Partner(NamedTuple):
    """A sliced symbol as its bits are decided: what is left of y2 - r21 s1, and ln P of the bits so far."""

    error: Pair
    log_p: Reals


@helper
def _read_priors(prior: Real, row: Integers, layer: Layer) -> None:
    for n in range(layer.bits):
        values = gather_pair(prior, row, layer.first + 2 * n)
        for axis in range(2):
            layer.one[2 * n + axis] = maximum(minimum(values[axis], 0.0), -CERTAIN)
            layer.zero[2 * n + axis] = maximum(minimum(0 - values[axis], 0.0), -CERTAIN)
    log_p = layer.log_p
    for axis in range(2):
        base = axis * _FOLDED_AXES
        log_p[base + 1] = spread(0.0)
        for n in range(layer.bits):
            size, bit = 1 << n, 2 * (layer.bits - 1 - n) + axis
            for k in range(size):
                log_p[base + 2 * size + k] = log_p[base + size + k] + layer.one[bit]
                log_p[base + 4 * size - 1 - k] = log_p[base + size + k] + layer.zero[bit]


@helper
def _threshold(r22: Reals, layer: Layer, axis: int, size: int) -> Reals:
    """r22 times an axis's middle threshold: the least over upper j of the greatest over lower i of D_ij."""
    b, least, base = r22 * r22, spread(math.inf), axis * _FOLDED_AXES + size
    for j in range(size >> 1, size):
        greatest = spread(-math.inf)
        for i in range(size >> 1):
            pull = (layer.log_p[base + i] - layer.log_p[base + j]) * _QUARTERS[j - i]
            greatest = maximum(greatest, b * (i + j + 1 - size) + pull)
        least = minimum(least, greatest)
    # A dead layer gets an infinity, or NaN where the halves tie, which picks the upper one.
    return least / r22


@helper
def _set_folds(r22: Reals, sliced: Layer, tlord: bool, folds: Folds) -> None:
    for n in range(sliced.bits):
        size = 1 << (sliced.bits - n)
        for axis in range(2):
            folds.threshold[2 * n + axis] = spread(0.0) if tlord else _threshold(r22, sliced, axis, size)
            folds.middle[2 * n + axis] = r22 * (size >> 1)


@inlined
def _fold(value: Reals, sliced: Layer, folds: Folds, bit: int) -> tuple[Reals, Reals]:
    """Decides one bit: the value on the next smaller axis, and the bit's ln P."""
    one, middle = value < folds.threshold[bit], folds.middle[bit]
    return where(one, middle + value, middle - value), where(one, sliced.one[bit], sliced.zero[bit])


@inlined
def _fold_both_axes(partner: Partner, sliced: Layer, folds: Folds, n: int) -> Partner:
    error_i, log_p_i = _fold(partner.error[0], sliced, folds, 2 * n)
    error_q, log_p_q = _fold(partner.error[1], sliced, folds, 2 * n + 1)
    return Partner((error_i, error_q), partner.log_p + (log_p_i + log_p_q))


@helper
def _likeliest_level(layer: Layer, axis: int, flipped: Integers) -> Reals:
    """The level whose bits agree with their priors, except for the symbol's bit `flipped`."""
    level = spread(0.0)
    for n in range(layer.bits - 1, -1, -1):
        bit, magnitude = 2 * n + axis, (1 << (layer.bits - 1 - n)) - level
        level = where(layer.zero[bit] < 0.0, 0 - magnitude, magnitude)
        level = where(flipped == bit, 0 - level, level)
    return level


@helper
def _guesses(sliced: Layer, r22: Reals) -> tuple[Pair, Pair, Reals]:
    """T-LORD's: r22 times the likeliest symbol, times that with its weakest bit flipped, and its ln P."""
    no_bit = spread(-1)
    weakest, log_p = spread(0), spread(-CERTAIN)
    for bit in range(2 * sliced.bits):
        unlikely = minimum(sliced.one[bit], sliced.zero[bit])
        weakest, log_p = where(unlikely > log_p, bit, weakest), maximum(unlikely, log_p)
    likeliest = _likeliest_level(sliced, 0, no_bit), _likeliest_level(sliced, 1, no_bit)
    second = _likeliest_level(sliced, 0, weakest), _likeliest_level(sliced, 1, weakest)
    return times(likeliest, r22), times(second, r22), log_p


@helper
def _candidates(
    channel: Triangle, size: int, sliced: Layer, folds: Folds, tlord: bool, best: Table[Reals]
) -> None:
    """`best` has ln P of `size` levels, by axis, and gets each one's greatest metric, less that."""
    y1, r11, y2, r21, r22 = channel
    likeliest, second, second_log_p = y2, y2, r22  # only the types matter, unless `tlord` is set
    if tlord:
        likeliest, second, second_log_p = _guesses(sliced, r22)
    own, shift = real_table(BOTH_AXES), real_table(BOTH_AXES)
    for k in range(size):
        x = 2 * k + 1 - size
        shift[k], shift[AXIS + k] = times(r21, x)
        for axis in range(2):
            error = y1[axis] - r11 * x
            own[axis * AXIS + k] = best[axis * AXIS + k] - error * error
            best[axis * AXIS + k] = spread(-math.inf)

    for i in range(size):
        row, greatest = (y2[0] - shift[i], y2[1] - shift[AXIS + i]), best[i]
        for even in range(0, size, 2):
            # Two candidates at a time: one alone would wait on its own folds.
            z_a, z_b = less_q_level(row, shift, even), less_q_level(row, shift, even + 1)
            a, b = Partner(z_a, spread(0.0)), Partner(z_b, spread(0.0))
            for n in range(sliced.bits):
                a, b = _fold_both_axes(a, sliced, folds, n), _fold_both_axes(b, sliced, folds, n)
            for q, z, partner in ((even, z_a, a), (even + 1, z_b, b)):
                eta = partner.log_p - energy(partner.error)
                if tlord:
                    eta = maximum(eta, 0 - energy((z[0] - likeliest[0], z[1] - likeliest[1])))
                    eta = maximum(eta, second_log_p - energy((z[0] - second[0], z[1] - second[1])))
                greatest = maximum(greatest, eta + own[AXIS + q])
                best[AXIS + q] = maximum(best[AXIS + q], eta + own[i])
        best[i] = greatest

    for axis in range(2):
        for k in range(size):
            error = y1[axis] - r11 * (2 * k + 1 - size)
            best[axis * AXIS + k] -= error * error


@inlined
def _extrinsic(best: Table[Reals], layer: Layer, axis: int, n: int) -> Reals:
    """The LLR of an axis's bit n. It folds the levels about that bit, ready for the next."""
    base, bit, half = axis * AXIS, 2 * n + axis, 1 << (layer.bits - 1 - n)
    best_one = best_zero = spread(-math.inf)
    for k in range(half):
        low, high = best[base + k], best[base + 2 * half - 1 - k]
        rest = layer.log_p[axis * _FOLDED_AXES + half + k]
        best_one, best_zero = maximum(best_one, low + rest), maximum(best_zero, high + rest)
        best[base + k] = maximum(low + layer.one[bit], high + layer.zero[bit])
    return best_one - best_zero


@inlined
def _window_priors(
    layer: Layer, first: Integers, axis: int, size: int, without: int, out: Table[Reals]
) -> None:
    """Fills an axis of `out` with ln P of a window's levels, but for the bit `without`.

    They are relative to the likeliest in the window, or a certain prior outside it would swamp the metrics.
    """
    base, likeliest = axis * AXIS, spread(-math.inf)
    for k in range(size):
        total = spread(0.0)
        for n in range(layer.bits):
            if n != without:
                total += where(
                    is_one(first + k, layer.bits - 1 - n), layer.one[2 * n + axis], layer.zero[2 * n + axis]
                )
        out[base + k], likeliest = total, maximum(likeliest, total)
    for k in range(size):
        out[base + k] -= likeliest


@helper
def _in_window(best: Table[Reals], layer: Layer, placed: Placed, axis: int, size: int, n: int) -> Reals:
    """`_extrinsic` from the `size` levels of a window."""
    first, last, log_p = placed.first[axis], layer.bits - 1 - n, real_table(BOTH_AXES)
    _window_priors(layer, first, axis, size, n, log_p)
    best_one = best_zero = spread(-math.inf)
    for k in range(size):
        one, metric = is_one(first + k, last), best[axis * AXIS + k] + log_p[axis * AXIS + k]
        best_one = maximum(best_one, where(one, metric, -math.inf))
        best_zero = maximum(best_zero, where(one, -math.inf, metric))
    return llr_of(placed, best_one - best_zero, axis, size, layer.bits, n)


@kernel
def detect(
    received: Received,
    tones: Indices,
    bits: tuple[int, int],
    window: Window,
    prior: Real,
    tlord: bool,
    llr: Real,
) -> None:
    """Fills the rows of `llr` that `tones` lists. `bits` is for one axis of each layer."""
    layers = (
        Layer(0, bits[0], real_table(_SYMBOL_BITS), real_table(_SYMBOL_BITS), real_table(_LOG_P_SIZE)),
        Layer(
            2 * bits[0], bits[1], real_table(_SYMBOL_BITS), real_table(_SYMBOL_BITS), real_table(_LOG_P_SIZE)
        ),
    )
    folds, best = Folds(real_table(_SYMBOL_BITS), real_table(_SYMBOL_BITS)), real_table(BOTH_AXES)
    for start in range(0, len(tones), WIDTH):
        tone = gather(tones, minimum(lane_numbers() + start, len(tones) - 1))
        row = tone * llr.shape[1]
        for n in range(2):
            _read_priors(prior, row, layers[n])
        channels, total = triangles(received, tone, bits)
        unit = where(total < MAX_ENERGY, 1.0, math.nan)
        for own in range(2):
            layer, sliced, channel = layers[own], layers[1 - own], channels[own]
            size, placed = min(1 << layer.bits, window.size), Placed((tone, tone), unit, (unit, unit), unit)
            is_windowed = size < 1 << layer.bits
            if is_windowed:
                channel, placed = place(channel, bits, own, window, tone)
            for axis in range(2):
                if is_windowed:
                    _window_priors(layer, placed.first[axis], axis, size, -1, best)
                for k in range(0 if is_windowed else size):
                    best[axis * AXIS + k] = layer.log_p[axis * _FOLDED_AXES + size + k]
            _set_folds(channel.r22, sliced, tlord, folds)
            _candidates(channel, size, sliced, folds, tlord, best)
            for n in range(layer.bits):
                if is_windowed:
                    values = (
                        _in_window(best, layer, placed, 0, size, n),
                        _in_window(best, layer, placed, 1, size, n),
                    )
                else:
                    values = _extrinsic(best, layer, 0, n), _extrinsic(best, layer, 1, n)
                scatter_pair(llr, row, layer.first + 2 * n, times(values, unit))
