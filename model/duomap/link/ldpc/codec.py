"""The NR LDPC code as the link's `Codec`: filler bits, rate matching and the checks on what comes in."""

import math
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from duomap.errors import InputError
from duomap.link.codec import Bits, Llrs
from duomap.link.ldpc.graph import CORE_ROWS, MAX_MESSAGE_BITS, PUNCTURED_COLUMNS, Graph, select_graph
from duomap.link.ldpc.kernel.layered import MAX_ODDS, LayeredDecoder

# Much beyond this, graph 1 has too few parity bits to recover its punctured columns.
_MAX_RATE = 0.95
# More than a whole slot of NR carries.
MAX_CODED_BITS = 1 << 22
# Far beyond certainty, and small enough for single precision to keep weak LLRs beside it.
_CERTAIN = 1e4
# The decoder takes LLRs up to this, which leaves its beliefs room for an extrinsic on top.
_MAX_RECEIVED = 32
# Blocks are decoded a few at a time, so that the arrays between the steps stay in the cache.
_CACHED_BITS = 1 << 15


class LdpcCodec:
    """One code block of TS 38.212, at redundancy version 0, with no CRC and no bit interleaver.

    The decoder is layered sum-product. It ends one iteration after it meets every check, or at `iterations`.
    `base_graph` is 1 or 2. By default K and K / E choose it. NR chooses by the transport block without its
    CRC, which near a boundary gives the other graph.
    """

    iterations = 12

    def __init__(self, message_bits: int, coded_bits: int, base_graph: int | None = None) -> None:
        _check_sizes(message_bits, coded_bits)
        self.message_bits, self.coded_bits = int(message_bits), int(coded_bits)
        self.graph = graph = select_graph(self.message_bits, self.coded_bits, base_graph)
        lifting, first_parity = graph.lifting, graph.message_columns * graph.lifting
        # One lap of the circular buffer is two stretches of the code word, with the fillers between them.
        punctured = min(PUNCTURED_COLUMNS * lifting, self.message_bits)
        parity_bits = min(self.coded_bits - (self.message_bits - punctured), len(graph.rows) * lifting)
        self._systematic = slice(punctured, self.message_bits)
        self._fillers = slice(self.message_bits, first_parity)
        self._parity = slice(first_parity, first_parity + parity_bits)
        self._lap = self.message_bits - punctured + parity_bits
        # A row whose own parity bits are not sent tells nothing.
        self._rows = max(math.ceil(parity_bits / lifting), CORE_ROWS)
        self._decoder = _decoder(graph, self._rows)

    def encode(self, message: Bits) -> Bits:
        """The code words (blocks, E) of messages (blocks, K)."""
        message = _blocks(message, "message", self.message_bits)
        if ((message != 0) & (message != 1)).any():
            raise InputError("message: must hold only 0 and 1")
        return self._repeated(self._one_lap(self.graph.code_words(message, self._rows)))

    def decode(self, llr: Llrs) -> tuple[Bits, Llrs]:
        """From LLRs (blocks, E): the messages (blocks, K) and every coded bit's extrinsic LLR (blocks, E)."""
        llr = _blocks(llr, "llr", self.coded_bits)
        message = np.empty((len(llr), self.message_bits), np.uint8)
        extrinsic = np.empty(llr.shape, np.float32)
        step = math.ceil(_CACHED_BITS / self.coded_bits)
        for start in range(0, len(llr), step):
            some = slice(start, start + step)
            message[some], extrinsic[some] = self._decode(llr[some])
        return message, extrinsic

    def _decode(self, llr: Llrs) -> tuple[NDArray[np.bool_], Llrs]:
        with np.errstate(over="ignore"):
            given = llr.astype(np.float32).clip(-_CERTAIN, _CERTAIN)
        if np.isnan(given).any():
            raise InputError("llr: holds NaN")
        combined = given[:, : self._lap].copy()
        for start in range(self._lap, self.coded_bits, self._lap):
            combined[:, : self.coded_bits - start] += given[:, start : start + self._lap]
        received = combined.clip(-_MAX_RECEIVED, _MAX_RECEIVED)

        word = np.zeros((len(llr), self._parity.start + self._rows * self.graph.lifting), np.float32)
        split = self.message_bits - self._systematic.start
        word[:, self._systematic], word[:, self._parity] = received[:, :split], received[:, split:]
        word[:, self._fillers] = -math.log(MAX_ODDS)
        posterior = self._decoder.posterior(word, self.iterations)

        extrinsic = self._repeated(self._one_lap(posterior) - received)
        if self.coded_bits > self._lap:  # A repeated bit learns from its other copies too.
            extrinsic += self._repeated(combined) - given
        return posterior[:, : self.message_bits] > 0, extrinsic

    def _one_lap(self, words: NDArray[Any]) -> NDArray[Any]:
        return np.hstack([words[:, self._systematic], words[:, self._parity]])

    def _repeated(self, lap: NDArray[Any]) -> NDArray[Any]:
        if self.coded_bits == self._lap:
            return lap
        return np.tile(lap, math.ceil(self.coded_bits / self._lap))[:, : self.coded_bits]


@lru_cache(maxsize=16)
def _decoder(graph: Graph, rows: int) -> LayeredDecoder:
    """Kept, because the link builds a codec for each batch."""
    # The light rows go first, and give the core rows a start on the punctured columns.
    return LayeredDecoder(list(reversed(graph.rows[:rows])), graph.lifting)


def _check_sizes(message_bits: int, coded_bits: int) -> None:
    for name, size in (("message_bits", message_bits), ("coded_bits", coded_bits)):
        if not isinstance(size, Integral) or isinstance(size, bool):
            raise InputError(f"{name}: expected a whole number, got {size!r}")
    if not 1 <= message_bits <= MAX_MESSAGE_BITS:
        raise InputError(f"block: the LDPC code takes 1 to {MAX_MESSAGE_BITS} bits, not {message_bits}")
    if coded_bits > MAX_CODED_BITS:
        raise InputError(f"coded_bits: {coded_bits} is past the limit of {MAX_CODED_BITS:,}")
    least = max(int(message_bits / _MAX_RATE), message_bits + 1)
    if coded_bits < least:
        raise InputError(
            f"rate: the LDPC code goes up to {_MAX_RATE}, so a block of {message_bits} bits needs at least "
            f"{least} coded bits, not {coded_bits}"
        )


def _blocks(values: ArrayLike, name: str, length: int) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name}: expected shape (blocks, {length}), got rows of unequal length") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name}: expected real numbers, got {array.dtype}")
    if array.ndim != 2 or array.shape[1] != length:
        raise InputError(f"{name}: expected shape (blocks, {length}), got {array.shape}")
    return array
