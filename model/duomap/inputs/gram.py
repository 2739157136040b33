"""Between a tone's vectors and its Gram terms, G = h^H C^-1 h and m = h^H C^-1 y, in both directions.

The terms of L layers are (N, L, L + 1): G, and then m. Their root has the same shape. It is the h and the y
of L antennas in unit noise that have those terms. Floating point works on the root, because a weak layer
keeps its precision there. As in `channel`, the loops are compiled, so that every machine rounds alike.
"""

import math

import numpy as np
from numpy.typing import NDArray

from duomap.compiled.jit import helper, kernel, operand
from duomap.inputs import Tones, channel

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

IMPOSSIBLE = "has a negative eigenvalue that rounding does not explain, so no channel could give it"
# What rounding may have moved an entry by: a share of the largest on the diagonal, of m, and of the noise.
_OF_DIAGONAL, _OF_MATCHED, _OF_NOISE = 2.0**-9, 2.0**-13, 2.0**-13
# A pivot is at least this share of what is left of m. That balances its own error against y's rounding.
_LEAST_PIVOT = 2.0**-26
_NO_MATRICES = operand(np.empty((0, 0, 0)), np.complex128)


def allowance(terms: Complex) -> Real:
    """(N, 1, 1)."""
    diagonal = np.diagonal(terms.real, axis1=1, axis2=2).max(1, initial=0)
    matched = np.abs(terms[..., -1] * _OF_MATCHED).max(1)
    return (diagonal * _OF_DIAGONAL + matched + _OF_NOISE)[:, None, None]


def is_skewed(terms: Complex) -> NDArray[np.bool_]:
    half = terms[..., :-1] / 2
    return np.asarray(np.abs(half - half.conj().mT) > allowance(terms) / 2)


def hermitian(terms: Complex) -> Complex:
    """With the mean of G's two triangles."""
    matrix = terms[..., :-1]
    return np.concatenate([matrix + (matrix.conj().mT - matrix) * 0.5, terms[..., -1:]], axis=2)


def is_impossible(terms: Complex) -> NDArray[np.bool_]:
    return channel.factor(terms[..., :-1] / allowance(terms) + np.eye(terms.shape[1]))[1] > 0


def root(terms: Complex) -> Complex:
    """By Cholesky's method, with the largest pivot first. One that rounding has left too small is raised."""
    found = np.zeros(terms.shape, np.complex128)
    _root(terms.astype(np.complex128, order="C"), found)
    return found


def compressed(white: Complex) -> Complex:
    """The root for the whitened h and y (N, Nr, L + 1), without forming the terms. It may overwrite them."""
    layers = white.shape[2] - 1
    if white.shape[1] <= layers:
        return white
    found = np.zeros((len(white), layers, layers + 1), np.complex128)
    _compress(np.ascontiguousarray(white), found)
    return found


def terms(tones: Tones) -> tuple[Real, NDArray[np.int64]]:
    """Those of two layers, in the order of a word: (N, 4, 2), and the power of two (N,) that they lack."""
    found, octaves = np.empty((len(tones), 4), np.complex128), np.zeros(len(tones), np.int64)
    if tones.gram is not None:
        found[:, 0].real, found[:, 0].imag = tones.gram[:, 0, 0].real, tones.gram[:, 1, 1].real
        found[:, 1], found[:, 2:] = tones.gram[:, 1, 0], tones.gram[..., 2]
    else:
        w = _NO_MATRICES if tones.noise_cov is None else channel.factor(tones.noise_cov)[0]
        variance = operand(() if tones.noise_var is None else tones.noise_var, np.float64)
        y, h, w = (operand(values, np.complex128) for values in (tones.y, tones.h, w))
        _terms(y, h, variance, w, np.empty((tones.y.shape[1], 3), np.complex128), found, octaves)
    return operand(found.view(np.float64).reshape(-1, 4, 2), np.float64), operand(octaves, np.int64)


@helper
def _normalise(vectors: Complex) -> int:
    """Takes a power of two out, where the values' squares could leave the range of doubles."""
    peak = 0.0
    for value in vectors.flat:
        peak = max(peak, abs(value.real), abs(value.imag))
    if 1e-100 < peak < 1e100:
        return 0
    octave = math.frexp(peak)[1]
    for antenna in range(len(vectors)):
        for k in range(3):
            value = vectors[antenna, k]
            vectors[antenna, k] = complex(math.ldexp(value.real, -octave), math.ldexp(value.imag, -octave))
    return octave


@kernel
def _terms(
    y: Complex, h: Complex, variance: Real, w: Complex, v: Complex, found: Complex, octaves: NDArray[np.int64]
) -> None:
    """The noise is `variance` or else `w`. `v` is room for one tone's h1, h2 and y."""
    for tone in range(len(y)):
        for row in range(len(v)):
            v[row, 0], v[row, 1], v[row, 2] = h[tone, row, 0], h[tone, row, 1], y[tone, row]
        octave = _normalise(v)
        gain = 1 / math.sqrt(variance[tone]) if len(variance) else 0.0
        for row in range(len(v) - 1, -1, -1):
            for k in range(3):
                white = v[row, k] * gain
                for column in range(row + 1 if len(w) else 0):
                    white += w[tone, row, column] * v[column, k]
                v[row, k] = white
        octaves[tone] = 2 * (octave + _normalise(v))
        a = b = g = m1 = m2 = 0j
        for row in range(len(v)):
            first, second = v[row, 0].conjugate(), v[row, 1].conjugate()
            a, b, g = a + first * v[row, 0], b + second * v[row, 1], g + second * v[row, 0]
            m1, m2 = m1 + first * v[row, 2], m2 + second * v[row, 2]
        found[tone, 0], found[tone, 1], found[tone, 2], found[tone, 3] = complex(a.real, b.real), g, m1, m2


@kernel
def _root(left: Complex, found: Complex) -> None:
    layers = left.shape[1]
    for tone in range(len(left)):
        done = 0
        for row in range(layers):
            own, pivot = 0, -math.inf
            for layer in range(layers):
                if not done >> layer & 1 and left[tone, layer, layer].real > pivot:
                    own, pivot = layer, left[tone, layer, layer].real
            done |= 1 << own
            for k in range(layers + 1):
                if not done >> k & 1:
                    pivot = max(pivot, abs(left[tone, own, k]) * (_LEAST_PIVOT if k == layers else 1.0))
            if not pivot > 0:
                continue
            found[tone, row, own] = norm = math.sqrt(pivot)
            for k in range(layers + 1):
                if not done >> k & 1:
                    found[tone, row, k] = left[tone, own, k] * (1 / norm)
            for layer in range(layers):
                for k in range(layers + 1):
                    left[tone, layer, k] -= found[tone, row, layer].conjugate() * found[tone, row, k]


@kernel
def _compress(white: Complex, found: Complex) -> None:
    """Modified Gram-Schmidt."""
    tones, antennas, columns = white.shape
    for tone in range(tones):
        for row in range(columns - 1):
            energy = 0.0
            for antenna in range(antennas):
                energy += white[tone, antenna, row].real ** 2 + white[tone, antenna, row].imag ** 2
            found[tone, row, row] = norm = math.sqrt(energy)
            if not energy > 1e-290:  # its square has lost bits to underflow
                continue
            for antenna in range(antennas):
                white[tone, antenna, row] *= 1 / norm
            for k in range(row + 1, columns):
                along = 0j
                for antenna in range(antennas):
                    along += white[tone, antenna, row].conjugate() * white[tone, antenna, k]
                for antenna in range(antennas):
                    white[tone, antenna, k] -= along * white[tone, antenna, row]
                found[tone, row, k] = along
