"""`duomap.fixed.arithmetic` for compiled code. Formats are data, so one compilation serves every `Config`."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from duomap.fixed.arithmetic import Codes
from duomap.formats import POINTS, Formats
from duomap.jit import inlined
from duomap.simd import maximum, minimum, spread, where

_ROUNDINGS = ("floor", "half_up", "half_even", "toward_zero")
_HALF_UP, _HALF_EVEN = 1, 2
_LARGEST = np.iinfo(np.int64).max


class _Fixed(NamedTuple):
    """code * 2**-frac, with a code for each lane. `+`, `-` and `*` are exact in any valid `Config`."""

    code: Any
    frac: int


# Type checkers would take the operators for a tuple's.
Fixed: Any = _Fixed


class Form(NamedTuple):
    """A format, and the one-entry table of flags that its saturation raises unless it is routine."""

    frac: int
    width: int
    low: int
    high: int
    rounding: int
    routine: int
    overflow: Any


def format_table(formats: Formats, names: tuple[str, ...]) -> Codes:
    """The numbers of a `Form`, one row for each name."""
    rows = [(formats[name], POINTS[name].routine) for name in names]
    return np.array(
        [
            (f.frac, f.width, f.min_code, f.max_code, _ROUNDINGS.index(f.rounding), routine)
            for f, routine in rows
        ]
    )


@inlined
def form(points: Any, name: int) -> Form:
    """`points` is a format table and the overflow flags."""
    table, overflow = points
    row = table[name]
    return Form(row[0], row[1], row[2], row[3], row[4], row[5], overflow)


@inlined
def constant(code: int, frac: int) -> Fixed:
    return Fixed(spread(code), frac + 0)


@inlined
def at(value: Fixed, frac: int) -> Any:
    """The codes with more fraction bits."""
    return value.code << minimum(frac - value.frac, 63)


def _add(a: Fixed, b: Fixed) -> Fixed:
    frac = maximum(a.frac, b.frac)
    return Fixed(at(a, frac) + at(b, frac), frac)


def _subtract(a: Fixed, b: Fixed) -> Fixed:
    frac = maximum(a.frac, b.frac)
    return Fixed(at(a, frac) - at(b, frac), frac)


def _multiply(a: Fixed, b: Fixed) -> Fixed:
    return Fixed(a.code * b.code, a.frac + b.frac)


def _define(symbol: Any, function: Callable[[Fixed, Fixed], Fixed]) -> None:
    @overload(symbol, jit_options={"forceinline": True, "no_cpython_wrapper": True}, strict=False)
    def choose(a: Any, b: Any) -> Any:
        return function if all(getattr(kind, "instance_class", None) is Fixed for kind in (a, b)) else None


_define(operator.add, _add)
_define(operator.sub, _subtract)
_define(operator.mul, _multiply)


@inlined
def rounded(form: Form, code: Any, drop: Any) -> Any:
    """code * 2**-drop as an integer, for a drop of 0 to 63."""
    below_step = _LARGEST >> (63 - drop)
    below_half = below_step >> 1
    if form.rounding <= _HALF_UP:
        code += (below_step - below_half) & -form.rounding
    elif form.rounding == _HALF_EVEN:
        code += below_half + ((code >> drop) & (below_step & 1))
    else:
        code += (code < 0) & below_step
    return code >> drop


@inlined
def shifted(form: Form, value: Fixed, shift: Any) -> Fixed:
    """value * 2**shift in the format."""
    drop = value.frac - form.frac - shift
    code = rounded(form, value.code, minimum(maximum(drop, 0), 63))
    left = minimum(maximum(0 - drop, 0), form.width)
    high, low = code > form.high >> left, code < 0 - (-form.low >> left)
    form.overflow[0] |= (high | low) & (form.routine - 1)  # a branch would become a slow masked store
    return Fixed(where(high, form.high, where(low, form.low, code << left)), form.frac)


@inlined
def narrow(form: Form, value: Fixed) -> Fixed:
    """`value` in the format."""
    return shifted(form, value, 0)
