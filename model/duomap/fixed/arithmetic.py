"""Exact integer arithmetic with a binary point, and the one operation that loses bits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from duomap.formats import POINTS, Format, Formats

Codes = NDArray[np.int64]
# One spare bit, so that adding half a step while rounding cannot wrap either.
_LIMIT = 1 << 62


@dataclass(frozen=True)
class Fixed:
    """The values code * 2**-frac.

    `bound` limits |code| for every possible input, and each operation derives its result's bound. So running
    the stages once, on any data, is a range analysis: it raises OverflowError if 64 bits might not do.
    """

    code: Codes
    frac: int
    bound: int

    def __post_init__(self) -> None:
        if self.bound >= _LIMIT:
            raise OverflowError(f"an exact value needs {self.bound.bit_length() + 1} bits")

    @classmethod
    def of(cls, code: ArrayLike, form: Format) -> "Fixed":
        """Codes of a format."""
        return cls(np.asarray(code, dtype=np.int64), form.frac, form.max_code + 1)

    @classmethod
    def constant(cls, code: ArrayLike, frac: int = 0) -> "Fixed":
        """Values that do not depend on the input."""
        array = np.asarray(code, dtype=np.int64)
        return cls(array, frac, int(np.abs(array).max(initial=0)))

    @classmethod
    def stack(cls, values: Sequence["Fixed"], axis: int = -1) -> "Fixed":
        frac = max(value.frac for value in values)
        aligned = [value.at(frac) for value in values]
        codes = np.broadcast_arrays(*(value.code for value in aligned))
        return cls(np.stack(codes, axis), frac, max(value.bound for value in aligned))

    def at(self, frac: int) -> "Fixed":
        """The same values with more fraction bits."""
        extra = frac - self.frac
        return Fixed(self.code << extra, frac, self.bound << extra) if extra else self

    def times_two_to(self, power: int) -> "Fixed":
        return Fixed(self.code, self.frac - power, self.bound)

    def like(self, code: Codes) -> "Fixed":
        """Codes picked from these, or their negatives."""
        return Fixed(code, self.frac, self.bound)

    def sum(self, axis: int) -> "Fixed":
        return Fixed(self.code.sum(axis), self.frac, self.bound * self.code.shape[axis])

    def __getitem__(self, index: Any) -> "Fixed":
        return self.like(self.code[index])

    def __neg__(self) -> "Fixed":
        return self.like(-self.code)

    def __abs__(self) -> "Fixed":
        return self.like(np.abs(self.code))

    def __add__(self, other: "Fixed") -> "Fixed":
        frac = max(self.frac, other.frac)
        left, right = self.at(frac), other.at(frac)
        return Fixed(left.code + right.code, frac, left.bound + right.bound)

    def __sub__(self, other: "Fixed") -> "Fixed":
        return self + -other

    def __mul__(self, other: "Fixed") -> "Fixed":
        return Fixed(self.code * other.code, self.frac + other.frac, self.bound * other.bound)


def requantise(code: Codes, drop: int | Codes, form: Format) -> tuple[Codes, NDArray[np.int8]]:
    """code * 2**-drop as a code of `form`, and where it saturated: +1 at the top, -1 at the bottom."""
    right = np.clip(drop, 0, 63)
    left = np.clip(np.negative(drop), 0, form.width)
    # Rounding adds something below one step, then floors.
    below_step = np.iinfo(np.int64).max >> (63 - right)
    below_half = below_step >> 1
    if form.rounding == "half_up":
        code = code + (below_step - below_half)
    elif form.rounding == "half_even":
        code = code + below_half + ((code >> right) & below_step & 1)
    elif form.rounding == "toward_zero":
        code = code + np.where(code < 0, below_step, 0)
    code = code >> right
    high, low = code > form.max_code >> left, code < -(-form.min_code >> left)
    result = np.where(high, form.max_code, np.where(low, form.min_code, code << left))
    return result, high.astype(np.int8) - low


# Called at each narrowing point with its name, the exact values, their shift, and where they saturated.
# The exact value is code * 2**(shift - frac). The first axis is the tone.
Probe = Callable[[str, Fixed, int | Codes, NDArray[np.int8]], None]


class Narrow:
    """Narrows values at named points, and keeps each tone's overflow flag."""

    def __init__(self, formats: Formats, tones: int, probe: Probe | None = None) -> None:
        self.formats = formats
        self.overflow = np.zeros(tones, dtype=bool)
        self._probe = probe

    def __call__(self, name: str, value: Fixed, shift: int | Codes = 0) -> Fixed:
        """value * 2**shift in the format `name`."""
        form = self.formats[name]
        code, saturated = requantise(value.code, value.frac - shift - form.frac, form)
        if not POINTS[name].harmless:
            self.overflow |= saturated.any(axis=tuple(range(1, saturated.ndim)))
        if self._probe:
            self._probe(name, value, shift, saturated)
        return Fixed.of(code, form)
