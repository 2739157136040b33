"""The two steps ahead of any detector: apply the precoder, and factor the noise.

They are compiled loops, not BLAS or LAPACK, so that every machine rounds alike and makes the same vectors.
"""

import math

import numpy as np
from numpy.typing import NDArray

from duomap.compiled.jit import kernel, operand

Complex = NDArray[np.complex128]

FAULTS = (None, "holds NaN or infinity", "is not Hermitian", "is not positive definite")
# Relative to the diagonal. The first passes single precision; below the second, a pivot is rounding error.
_ASYMMETRY = 1e-5
_SINGULAR = 2.0**-46


def product(left: Complex, right: Complex) -> Complex:
    """Each tone's matrix product: (N, I, K) times (N, K, J)."""
    if (len(left), left.shape[2]) != right.shape[:2]:
        raise ValueError(f"cannot multiply {left.shape} by {right.shape}")
    result = np.empty((*left.shape[:2], right.shape[2]), np.complex128)
    _multiply(operand(left, np.complex128), operand(right, np.complex128), result)
    return result


def whitened(y: Complex, h: Complex, covariance: Complex) -> tuple[Complex, Complex]:
    """W y and W h."""
    w = factor(covariance)[0]
    return product(w, y[..., None])[..., 0], product(w, h)


def factor(covariance: Complex) -> tuple[Complex, NDArray[np.int8]]:
    """Lower-triangular W (N, Nr, Nr) with W^H W = 1 / covariance, and each tone's index into `FAULTS`."""
    w, faults = np.zeros(covariance.shape, np.complex128), np.zeros(len(covariance), np.int8)
    _factor(operand(covariance, np.complex128), w, faults)
    return w, faults


@kernel
def _multiply(left: Complex, right: Complex, result: Complex) -> None:
    for t in range(left.shape[0]):
        for i in range(left.shape[1]):
            for j in range(right.shape[2]):
                total = 0j
                for k in range(left.shape[2]):
                    total += left[t, i, k] * right[t, k, j]
                result[t, i, j] = total


@kernel
def _factor(c: Complex, w: Complex, faults: NDArray[np.int8]) -> None:
    for t in range(c.shape[0]):
        finite = hermitian = definite = True
        for i in range(c.shape[1]):
            # The rows of W found so far give row i of the Cholesky factor. It waits in W's upper triangle.
            pivot = c[t, i, i].real
            for j in range(i + 1):
                gap = c[t, i, j] - c[t, j, i].conjugate()
                size = abs(gap.real) + abs(gap.imag)
                if size != 0:
                    room = math.sqrt(abs(c[t, i, i].real)) * math.sqrt(abs(c[t, j, j].real))
                    finite &= size < math.inf
                    hermitian &= size <= _ASYMMETRY * room
                if j < i:
                    entry = 0j
                    for k in range(j + 1):
                        mean = c[t, i, k] + (c[t, k, i].conjugate() - c[t, i, k]) * 0.5
                        entry += mean * w[t, j, k].conjugate()
                    w[t, j, i] = entry
                    pivot -= entry.real * entry.real + entry.imag * entry.imag
            definite &= pivot > _SINGULAR * abs(c[t, i, i].real)
            inverse = 1 / math.sqrt(pivot)
            w[t, i, i] = inverse
            for k in range(i):
                entry = 0j
                for j in range(k, i):
                    entry -= w[t, j, i] * w[t, j, k]
                w[t, i, k] = entry * inverse
                w[t, k, i] = 0
        faults[t] = 1 if not finite else 2 if not hermitian else 3 if not definite else 0
