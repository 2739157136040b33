"""Square QAM as two PAM axes, labelled as in 3GPP TS 38.211 section 5.1, whose rule also gives 4096-QAM.

Levels are the odd integers in ascending order. Bit 2n of a symbol is bit n of its I axis, and bit
2n + 1 is bit n of its Q axis.
"""

import math
import operator
import re
from functools import cache

import numpy as np
from numpy.typing import NDArray

from duomap.errors import InputError

ORDERS = (4, 16, 64, 256, 1024, 4096)
# The host makes QPSK of it, so nothing else has this order.
BPSK = 2
MAX_AXIS_BITS = len(ORDERS)
# The levels of an axis that a pass may be limited to. 0 is all of them.
WINDOWS = (0, 4, 8, 16, 32)
# Noise aside, this bounds |y|^2 over a column's energy: two corner symbols in phase, each of power below 3.
Y_OVER_COLUMN = 12


def parse_order(value: object, bpsk: bool = False) -> int:
    """The order that `value` names: 256, "256", "256QAM", "qam-256" or "qpsk"."""
    order: object = None
    if isinstance(value, str):
        text = re.sub(r"[\s_-]", "", value.lower())
        match = re.fullmatch(r"(?:qam)?([0-9]{1,9})(?:qam)?", text)
        order = {"bpsk": BPSK, "qpsk": 4}.get(text) or (match and int(match[1]))
    elif isinstance(value, float | np.floating):
        order = value
    elif hasattr(value, "__index__") and np.ndim(value) == 0:  # type: ignore[arg-type]
        order = operator.index(value)
    if order == BPSK:
        if bpsk:
            return BPSK
        raise InputError("qam: BPSK is only for detecting your own tones; the chip takes it as QPSK")
    if order not in ORDERS:
        others = ", ".join(map(str, ORDERS[1:-1]))
        raise InputError(f"qam: {value!r} is not an order; use 4 (qpsk), {others} or {ORDERS[-1]}")
    return ORDERS[ORDERS.index(order)]


def checked_window(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value not in WINDOWS:
        raise InputError(
            f"window: expected 4, 8, 16 or 32 levels on an axis, or 0 for all, got {value!r:.40}"
        )
    return int(value)


def searched_bits(bits: int, window: int) -> int:
    """An axis of so many bits has 2**this levels inside the window."""
    return min(bits, window.bit_length() - 1) if window else bits


def parse_orders(value: object) -> tuple[int, int]:
    """The two layers' orders, from one order, a pair, or text such as "64,256"."""
    first, second = layer_orders(value, 2)
    return first, second


def layer_orders(value: object, layers: int, bpsk: bool = False) -> tuple[int, ...]:
    """Each layer's order, from one for all of them or one for each."""
    items = _flattened(value)
    if len(items) == 1:
        return (parse_order(items[0], bpsk),) * layers
    if len(items) != layers:
        wanted = "one layer; give one" if layers == 1 else f"{layers} layers; give one, or one for each"
        hint = ". An order for each tone goes in tone_qam" if bpsk and isinstance(value, np.ndarray) else ""
        raise InputError(f"qam: got {len(items)} orders for {wanted}{hint}")
    return tuple(parse_order(item, bpsk) for item in items)


def _flattened(value: object) -> list[object]:
    """`scipy.io.loadmat` gives a number as [[16.]], and a pair as a row or a column."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [item for part in value for item in _flattened(part)]
    return list(value.split(",")) if isinstance(value, str) else [value]


def axis_bits(order: int) -> int:
    """Bits on each axis: 1 for QPSK, 6 for 4096-QAM."""
    return ORDERS.index(order) + 1


def symbol_bits(order: int) -> int:
    """Bits in a symbol: 1 for BPSK, 12 for 4096-QAM."""
    return int(order).bit_length() - 1


def scale(order: int) -> float:
    """The factor that takes odd-integer levels to unit mean symbol power."""
    return math.sqrt(1.5 / (order - 1))


@cache
def levels(bits: int) -> NDArray[np.int64]:
    """The 2**bits levels of an axis, ascending."""
    values = np.arange(1 - 2**bits, 2**bits, 2, dtype=np.int64)
    values.setflags(write=False)
    return values


@cache
def labels(bits: int) -> NDArray[np.int64]:
    """(2**bits, bits): the label of each level. It is the Gray code of the index, inverted."""
    index = np.arange(2**bits, dtype=np.int64)
    gray = (index ^ (index >> 1)) ^ (2**bits - 1)
    table = (gray[:, None] >> np.arange(bits - 1, -1, -1)) & 1
    table.setflags(write=False)
    return table


def modulate(bits: NDArray[np.integer], order: int) -> NDArray[np.complex128]:
    """Unit-power symbols (...) for labels (..., log2(order))."""
    count = axis_bits(order)
    weights = 1 << np.arange(count)
    level_of = np.empty(2**count)
    level_of[labels(count) @ weights] = levels(count) * scale(order)
    return level_of[bits[..., 0::2] @ weights] + 1j * level_of[bits[..., 1::2] @ weights]


def soft_symbols(llr: NDArray[np.float64], order: int) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """The mean and the variance (N,) of symbols whose bits have the LLRs (N, log2(order)), finite or not.

    From an axis's last bit up, its level is +-(2**n - the level so far), with the minus sign for a 1.
    """
    by_bit = np.ascontiguousarray(llr.T).reshape(axis_bits(order), 2, len(llr))
    mean, variance = np.zeros((2, len(llr))), np.zeros((2, len(llr)))
    for n, bit in enumerate(by_bit[::-1]):
        odds, magnitude = np.exp(-np.abs(bit)), 2**n - mean
        wrong = odds / (1 + odds)  # the less likely value's probability
        mean = np.copysign(1 - 2 * wrong, -bit) * magnitude
        variance += 4 * wrong * (1 - wrong) * magnitude**2
    return (mean[0] + 1j * mean[1]) * scale(order), variance.sum(0) * scale(order) ** 2
