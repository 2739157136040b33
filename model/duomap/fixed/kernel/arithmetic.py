"""`duomap.fixed.arithmetic` for compiled code. Formats are data, so one compilation serves every `Config`."""

import operator
from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numba.extending import overload

from duomap.compiled.jit import inlined, operand
from duomap.compiled.simd import Integers, Table, anywhere, maximum, minimum, spread
from duomap.fixed.arithmetic import Codes
from duomap.fixed.constants import z_format
from duomap.formats import POINTS, Signed
from duomap.settings import Settings

# The formats that compiled code uses, numbered as the rows of `format_table`. They are not taken from
# `POINTS`, because Numba's cache would keep the old numbers when that list changed.
Name = IntEnum(
    "Name",
    "Y H W NOISE GRAM PRIOR SCHUR ELIMINATOR RADICAND ROOT_SEED ROOT_RESIDUAL ROOT WEIGHT COARSE ESTIMATE "
    "WHITE SCALE COLUMN ENERGY CROSS MATCHED FILTERED LINEAR MANTISSA SEED RESIDUAL RECIPROCAL CURVATURE "
    "INVERSE BOUNDARY THRESHOLD Z_MATCHED Z_CROSS Z SQUARE OUTER U METRIC LLR",
    start=0,
)
_ROUNDINGS = ("floor", "half_up", "half_even", "toward_zero")
FLOOR, HALF_UP, HALF_EVEN, TOWARD_ZERO = range(len(_ROUNDINGS))
_LARGEST = np.iinfo(np.int64).max


class Fixed(NamedTuple):
    """code * 2**-frac, with a code for each lane. `+`, `-` and `*` are exact in any valid `Config`."""

    code: Integers
    frac: int

    def __add__(self, other: "Fixed") -> "Fixed":  # type: ignore[override]
        frac = maximum(self.frac, other.frac)
        return Fixed(at(self, frac) + at(other, frac), frac)

    def __sub__(self, other: "Fixed") -> "Fixed":
        frac = maximum(self.frac, other.frac)
        return Fixed(at(self, frac) - at(other, frac), frac)

    def __mul__(self, other: "Fixed") -> "Fixed":  # type: ignore[override]
        return Fixed(self.code * other.code, self.frac + other.frac)


# (real, imaginary), which for a symbol is (I, Q).
Complex: TypeAlias = tuple[Fixed, Fixed]


def _compile_as(symbol: Callable[..., object], method: Callable[[Fixed, Fixed], Fixed]) -> None:
    """Numba does not look for a named tuple's methods."""

    @overload(symbol, jit_options={"forceinline": True, "no_cpython_wrapper": True}, strict=False)
    def choose(a: object, b: object) -> Callable[[Fixed, Fixed], Fixed] | None:
        return method if all(getattr(kind, "instance_class", None) is Fixed for kind in (a, b)) else None


_compile_as(operator.add, Fixed.__add__)
_compile_as(operator.sub, Fixed.__sub__)
_compile_as(operator.mul, Fixed.__mul__)


class Form(NamedTuple):
    """A format: a row of `format_table`."""

    frac: int
    width: int
    low: int
    high: int
    rounding: int
    harmless: int


class Points(NamedTuple):
    """The rows of `format_table`, and a table of one entry: the flags, which are -1 once they are raised."""

    forms: Table[Form]
    overflow: Table[Integers]


@lru_cache(maxsize=16)
def format_table(config: Settings) -> Codes:
    """A `Form` for each `Name`. That of W is `config.whitener`.

    Without priors the kernel still slices by thresholds, the nominal ones, in formats that just hold them.
    """
    formats, rows = dict(config.formats) | {"w": config.whitener, "z": z_format(config)}, []
    if not config.priors:
        formats |= dict.fromkeys(("curvature", "inverse", "boundary", "threshold"), formats["z"])
        formats |= {
            "prior": Signed(width=2, frac=0),
            "z_matched": formats["q_matched"],
            "z_cross": formats["q_cross"],
        }
    for name in map(str.lower, Name.__members__):
        f = formats[name]
        rounding = _ROUNDINGS.index(f.rounding)
        rows.append(Form(f.frac, f.width, f.min_code, f.max_code, rounding, POINTS[name].harmless))
    return operand(rows, np.int64)


@inlined
def form(points: Points, name: Name) -> Form:
    return points.forms[name.value]


@inlined
def constant(code: int, frac: int) -> Fixed:
    return Fixed(spread(code), frac)


@inlined
def at(value: Fixed, frac: int) -> Integers:
    """The codes with more fraction bits."""
    return value.code << minimum(frac - value.frac, 63)


@inlined
def clipped(code: Integers, low: Integers | int, high: Integers | int) -> Integers:
    return minimum(maximum(code, low), high)


@inlined
def rounded(form: Form, code: Integers, drop: Integers | int) -> Integers:
    """code * 2**-drop as an integer, for a drop of 0 to 63."""
    below_step = _LARGEST >> (63 - drop)
    below_half = below_step >> 1
    if form.rounding == HALF_UP:
        code += below_step - below_half
    elif form.rounding == HALF_EVEN:
        code += below_half + ((code >> drop) & (below_step & 1))
    elif form.rounding == TOWARD_ZERO:
        code += (code < 0) & below_step
    return code >> drop


@inlined
def _raised(form: Form, code: Integers, bits: Integers | int) -> Integers:
    """code * 2**bits, or a code that is out of the format's range on the same side."""
    bits = clipped(bits, 0, form.width)
    return clipped(code, (form.low >> bits) - 1, (form.high >> bits) + 1) << bits


@inlined
def _saturated(points: Points, form: Form, code: Integers) -> Fixed:
    inside = clipped(code, form.low, form.high)
    outside = (inside < code) | (inside > code)
    if not form.harmless and anywhere(outside):
        points.overflow[0] |= outside
    return Fixed(inside, form.frac)


@inlined
def shifted(points: Points, name: Name, value: Fixed, shift: Integers) -> Fixed:
    """value * 2**shift in the format `name`, with a shift for each lane."""
    target = form(points, name)
    drop = value.frac - target.frac - shift
    code = rounded(target, value.code, clipped(drop, 0, 63))
    if anywhere(drop < 0):
        code = _raised(target, code, 0 - drop)
    return _saturated(points, target, code)


@inlined
def narrow(points: Points, name: Name, value: Fixed) -> Fixed:
    """`value` in the format `name`."""
    target = form(points, name)
    drop = value.frac - target.frac
    if drop >= 0:
        return _saturated(points, target, rounded(target, value.code, minimum(drop, 63)))
    return _saturated(points, target, _raised(target, value.code, -drop))
