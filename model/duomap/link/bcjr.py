"""Max-log BCJR and turbo iterations for the LTE code, compiled, with one block in each SIMD lane.

A state is the shift register read as a number, newest bit highest. A branch is named by its state and by the
bit `fed` into the register. The last axis of every array is the lane.
"""

import numpy as np
from numpy.typing import NDArray

from duomap.compiled.jit import helper, inlined, kernel, operand

LANES = 16
TAIL = 3
_ROW = 8 * LANES
# Adding a negative zero changes nothing, so the compiler may drop it.
_ZERO, _NEVER = np.float32(-0.0), np.float32(-1e30)

Soft = NDArray[np.float32]
Index = NDArray[np.intp]


def turbo(channel: Soft, order: Index, iterations: int, scale: float) -> Soft:
    """Extrinsics for channel LLRs (groups, encoder, K + TAIL, 2 * LANES), in the same shape.

    The second encoder sees message bit `order[i]` at step i. Message bits have their LLRs, in and out, in the
    first encoder's systematic lanes. `scale` damps the extrinsics that the two decoders exchange.
    """
    steps = channel.shape[2]
    result, metrics = np.empty_like(channel), np.empty((steps + 1) * _ROW, np.float32)
    backward = np.arange(steps - 1, -1, -1)
    for received, found in zip(channel, result, strict=True):
        _turbo(received, order, iterations, np.float32(scale), backward, received.copy(), metrics, found)
    return result


def convolve(bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """One terminated constituent encoder: systematic and parity bits (blocks, K + TAIL, 2)."""
    coded = np.empty((len(bits), bits.shape[1] + TAIL, 2), np.uint8)
    _convolve(operand(bits, np.uint8), coded)
    return coded


@inlined
def _max(a: np.float32, b: np.float32) -> np.float32:
    """One instruction, where the built-in also looks for NaN."""
    return a if a > b else b


@inlined
def _branch(state: int, fed: int) -> tuple[int, int]:
    """The systematic and parity bits, for feedback 1 + D^2 + D^3 and feed-forward 1 + D + D^3."""
    return (fed ^ state ^ (state >> 1)) & 1, (fed ^ state ^ (state >> 2)) & 1


@inlined
def _weight(state: int, fed: int, systematic: np.float32, parity: np.float32) -> np.float32:
    u, p = _branch(state, fed)
    return (systematic if u else _ZERO) + (parity if p else _ZERO)


@helper
def _constituent(llr: Soft, out: Soft, backward: Index, metrics: Soft) -> None:
    """Extrinsics `out` for `llr`, both (steps, 2 * LANES): systematic lanes, then parity lanes.

    The backward metrics overwrite the forward ones. One flat row of constant offsets for each step is what
    lets the compiler prove the lanes independent.
    """
    steps = len(llr)
    metrics[:_ROW] = _NEVER
    metrics[:LANES] = 0
    for t in range(steps - 1):
        rows = metrics[t * _ROW : (t + 2) * _ROW]
        for lane in range(LANES):
            u, p, offset = llr[t, lane], llr[t, LANES + lane], rows[lane]
            for state in range(8):
                old, fed = (state & 3) << 1, state >> 2
                even = rows[old * LANES + lane] + _weight(old, fed, u, p)
                odd = rows[(old + 1) * LANES + lane] + _weight(old + 1, fed, u, p)
                rows[_ROW + state * LANES + lane] = _max(even, odd) - offset

    metrics[steps * _ROW :] = _NEVER
    metrics[steps * _ROW : steps * _ROW + LANES] = 0
    # An array, not a range: given a falling stride, LLVM's overlap check fails and the scalar loop runs.
    for t in backward:
        rows, given, found = metrics[t * _ROW : (t + 2) * _ROW], llr[t], out[t]
        for lane in range(LANES):
            u, p, offset = given[lane], given[LANES + lane], rows[_ROW + lane]
            # The best path through each label (systematic, parity), without that step's own LLRs.
            b00 = b01 = b10 = b11 = _NEVER
            for state in range(8):
                alpha, beta = rows[state * LANES + lane], _NEVER
                for fed in range(2):
                    ahead = rows[_ROW + (4 * fed + (state >> 1)) * LANES + lane]
                    beta = _max(beta, ahead + _weight(state, fed, u, p))
                    systematic, parity = _branch(state, fed)
                    path = alpha + ahead
                    if systematic and parity:
                        b11 = _max(b11, path)
                    elif systematic:
                        b10 = _max(b10, path)
                    elif parity:
                        b01 = _max(b01, path)
                    else:
                        b00 = _max(b00, path)
                rows[state * LANES + lane] = beta - offset
            found[lane] = _max(b10, b11 + p) - _max(b00, b01 + p)
            found[LANES + lane] = _max(b01, b11 + u) - _max(b00, b10 + u)


@kernel
def _turbo(
    received: Soft,
    order: Index,
    iterations: int,
    scale: np.float32,
    backward: Index,
    into: Soft,
    metrics: Soft,
    found: Soft,
) -> None:
    """One group of lanes. `into`, each decoder's input, starts as a copy of `received`."""
    for _ in range(iterations):
        _constituent(into[0], found[0], backward, metrics)
        for i in range(len(order)):
            _add_scaled(received[0, order[i]], scale, found[0, order[i]], into[1, i])
        _constituent(into[1], found[1], backward, metrics)
        for i in range(len(order)):
            _add_scaled(received[0, order[i]], scale, found[1, i], into[0, order[i]])
    for i in range(len(order)):
        _add_scaled(found[1, i], scale, found[0, order[i]], found[0, order[i]])


@inlined
def _add_scaled(plain: Soft, scale: np.float32, scaled: Soft, total: Soft) -> None:
    for lane in range(LANES):
        total[lane] = plain[lane] + scale * scaled[lane]


@kernel
def _convolve(bits: NDArray[np.uint8], coded: NDArray[np.uint8]) -> None:
    blocks, size = bits.shape
    for block in range(blocks):
        state = 0
        for t in range(size + TAIL):
            fed = _branch(state, np.int64(bits[block, t]))[0] if t < size else 0
            coded[block, t, 0], coded[block, t, 1] = _branch(state, fed)
            state = 4 * fed + (state >> 1)
