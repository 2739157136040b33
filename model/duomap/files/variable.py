"""What every type of file is reduced to: named arrays, of which the shapes are known before the values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.errors import InputError

_MATLAB_NUMBERS = {"double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


@dataclass(frozen=True)
class Variable:
    """An array that has not been loaded. `holds` names its contents if they are not numbers.

    A struct or a group has `fields`, which lists its members.
    """

    shape: tuple[int, ...]
    holds: str | None
    load: Callable[[], NDArray[Any]]
    fields: Callable[[], dict[str, "Variable"]] | None = None

    @classmethod
    def other(cls, holds: str, fields: Callable[[], dict[str, "Variable"]] | None = None) -> "Variable":
        """Anything but an array."""
        return cls((), holds, lambda: np.zeros(()), fields)

    @classmethod
    def joined(cls, real: "Variable", imaginary: "Variable") -> "Variable":
        """A complex array that is stored as two."""

        def load() -> NDArray[Any]:
            parts = [part.load().reshape(real.shape) for part in (real, imaginary)]
            if any(part.dtype.kind not in "iuf" for part in parts):
                raise InputError("the real and imaginary parts of an array must each be real")
            return np.stack(parts, axis=-1, dtype=np.float64).view(np.complex128)[..., 0]

        if real.holds or imaginary.holds:
            return cls.other(real.holds or str(imaginary.holds))
        if real.shape != imaginary.shape:
            return cls.other(f"a real part of shape {real.shape} and an imaginary one of {imaginary.shape}")
        return cls(real.shape, None, load)


def complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The real and the imaginary field, if the type is a record of just those."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in COMPLEX_PARTS:
        if len(dtype.names or ()) == 2 and names.keys() == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def unless_numbers(dtype: np.dtype[Any]) -> str | None:
    parts = [dtype[name] for name in complex_fields(dtype) or ()] or [dtype]
    return None if all(part.kind in "iufc" for part in parts) else f"values of type {dtype}"


def unless_matlab_numbers(kind: str) -> str | None:
    advice = {"struct array": "; save one element of it", "sparse": "; save full() of it"}
    return None if kind in _MATLAB_NUMBERS else f"a MATLAB {kind}{advice.get(kind, '')}"
