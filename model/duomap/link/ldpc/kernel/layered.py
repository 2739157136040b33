"""Layered belief propagation, compiled, with the checks of one row side by side in the SIMD lanes.

It is the exact sum-product rule, in a form that needs no logarithm. A bit's belief is its odds, P(0)/P(1),
which multiply over independent evidence. A check works on biases, P(0) - P(1), which multiply under XOR.

Each edge writes its column's beliefs in the order of its own checks, and twice over, so that the column's
next edge finds its rotation of them as one slice. Lanes past Z fill the last vector, and reach no other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from duomap.compiled.jit import helper, inlined, kernel
from duomap.link.bcjr import Index, Soft
from duomap.link.ldpc.graph import Row
from duomap.link.ldpc.kernel.lanes import WIDTH, Lanes, if_less, load, spread, store

# As LLRs, a belief is limited to 55.5 and a check's message to 14.6. Single precision then holds every
# product, and tells every message from certainty.
MAX_ODDS, MAX_BIAS = 2.0**80, 1 - 2.0**-20


class _Layout(NamedTuple):
    """The graph, as places in the flat array of beliefs."""

    lifting: int
    vectors: int  # to cover a row's checks
    starts: Index  # row r has the edges from starts[r] up to starts[r + 1]
    sources: Index  # where each edge reads the belief for its check 0
    targets: Index  # where it writes that belief
    settled: Index  # where that belief is between iterations
    homes: Index  # where each bit of the code word is between iterations


class _Memory(NamedTuple):
    beliefs: Soft
    messages: Soft  # the bias that each check last sent along each edge
    biases: Soft  # for the checks in hand: what each edge tells them
    earlier: Soft  # and the product of the biases before it


class LayeredDecoder:
    """Decodes by these rows, in this order."""

    def __init__(self, rows: Sequence[Row], lifting: int) -> None:
        columns, shifts = np.array([edge for row in rows for edge in row]).T
        vectors = -(-lifting // WIDTH)
        room = lifting + vectors * WIDTH
        sources, targets, settled = (np.empty(len(columns), np.intp) for _ in range(3))
        homes = []
        for column in range(columns.max() + 1):
            edges = np.flatnonzero(columns == column)
            # So that no edge overwrites what it has yet to read, two buffers take turns, and a third is home.
            buffers = np.append(np.arange(len(edges) - 1) % 2, 2)
            targets[edges] = (3 * column + buffers) * room
            before, last = np.roll(edges, 1), edges[-1]
            sources[edges] = targets[before] + (shifts[edges] - shifts[before]) % lifting
            settled[edges] = targets[last] + (shifts[edges] - shifts[last]) % lifting
            homes.append(targets[last] + (np.arange(lifting) - shifts[last]) % lifting)
        starts = np.cumsum([0, *map(len, rows)])
        self._layout = _Layout(lifting, vectors, starts, sources, targets, settled, np.concatenate(homes))
        self._belief_count, self._degree = 3 * len(homes) * room, max(map(len, rows))

    def posterior(self, llr: Soft, iterations: int) -> Soft:
        """A-posteriori LLRs from received ones, both (blocks, columns * Z) and within a belief's limit."""
        memory = _Memory(
            beliefs=_aligned_ones(self._belief_count),
            messages=_aligned_ones(len(self._layout.sources) * self._layout.vectors * WIDTH),
            biases=_aligned_ones(self._degree * WIDTH),
            earlier=_aligned_ones(self._degree * WIDTH),
        )
        odds = np.exp(-llr, dtype=np.float32, order="C")
        _decode(self._layout, memory, iterations, odds)
        return -np.log(odds)


def _aligned_ones(size: int) -> Soft:
    """An array whose vectors do not straddle cache lines."""
    spare = np.ones(size + WIDTH, np.float32)
    start = -(spare.ctypes.data // spare.itemsize) % WIDTH
    return spare[start : start + size]


@inlined
def _without(odds: Lanes, message: Lanes) -> tuple[Lanes, Lanes]:
    """A belief with a check's message taken out, as P(0) and P(1) but for a common factor."""
    one = spread(1)
    return odds * (one - message), one + message


@inlined
def _limited(odds: Lanes) -> Lanes:
    low, high = spread(1 / MAX_ODDS), spread(MAX_ODDS)
    odds = if_less(low, odds, odds, low)
    return if_less(odds, high, odds, high)


@inlined
def _update_checks(layout: _Layout, memory: _Memory, row: int, vector: int) -> None:
    """One vector of a row's checks sends each bit the product of the other bits' biases."""
    beliefs, messages, biases, earlier = memory
    first, degree = layout.starts[row], layout.starts[row + 1] - layout.starts[row]
    sources, targets = layout.sources[first:], layout.targets[first:]
    z, kept, one = vector * WIDTH, (first * layout.vectors + vector * degree) * WIDTH, spread(1)

    product = one
    for i in range(degree):
        p0, p1 = _without(load(beliefs, sources[i] + z), load(messages, kept + i * WIDTH))
        bias = (p0 - p1) / (p0 + p1)
        store(biases, i * WIDTH, bias)
        store(earlier, i * WIDTH, product)
        product = product * bias

    later = spread(MAX_BIAS)
    for i in range(degree - 1, -1, -1):
        p0, p1 = _without(load(beliefs, sources[i] + z), load(messages, kept + i * WIDTH))
        message = load(earlier, i * WIDTH) * later
        later = later * load(biases, i * WIDTH)
        odds = _limited(p0 * (one + message) / (p1 * (one - message)))
        store(messages, kept + i * WIDTH, message)
        store(beliefs, targets[i] + z, odds)
        store(beliefs, targets[i] + z + layout.lifting, odds)


@helper
def _satisfied(layout: _Layout, memory: _Memory) -> bool:
    """Whether the likelier values of the bits meet every check."""
    one, signs = spread(1), memory.biases
    for row in range(len(layout.starts) - 1):
        for z in range(0, layout.lifting, WIDTH):
            sign = one
            for edge in range(layout.starts[row], layout.starts[row + 1]):
                sign = sign * if_less(load(memory.beliefs, layout.settled[edge] + z), one, spread(-1), one)
            store(signs, 0, sign)
            for lane in range(min(WIDTH, layout.lifting - z)):
                if signs[lane] < 0:
                    return False
    return True


@kernel
def _decode(layout: _Layout, memory: _Memory, iterations: int, odds: Soft) -> None:
    """Replaces each block's received odds with its beliefs."""
    for block in range(len(odds)):
        memory.messages[:] = 0
        for bit, home in enumerate(layout.homes):
            memory.beliefs[home] = memory.beliefs[home + layout.lifting] = odds[block, bit]
        for iteration in range(iterations):
            # A block that has reached a code word gets one more iteration, so that every bit hears of it.
            last = iteration > 0 and _satisfied(layout, memory)
            for row in range(len(layout.starts) - 1):
                # Downwards, so that a column's second copy overwrites the lanes past Z of its first.
                for vector in range(layout.vectors - 1, -1, -1):
                    _update_checks(layout, memory, row, vector)
            if last:
                break
        for bit, home in enumerate(layout.homes):
            odds[block, bit] = memory.beliefs[home]
