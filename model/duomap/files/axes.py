"""Arrays whose every axis has a name, and how they are turned into a flat list of tones."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.constellation import ORDERS, symbol_bits
from duomap.errors import InputError
from duomap.files.grid import Grid, Shape, Spread
from duomap.formats import MAX_ANTENNAS
from duomap.inputs.ranks import MAX_LAYERS

Names = tuple[str, ...]

# The axes that belong to one tone. With a precoder, h's "layer" and its "antenna" count transmit antennas.
CORES: dict[str, Names] = {
    "y": ("antenna",),
    "h": ("antenna", "layer"),
    "noise_var": (),
    "noise_cov": ("antenna", "antenna"),
    "prior": ("bit",),
    "precoder": ("antenna", "layer"),
}
# In the order in which they are laid out. An axis of length 1 that means nothing is named "".
AXES = ("tone", "block", "antenna", "layer", "bit", "iq")
MAX_FILE_ANTENNAS = 256


@dataclass(frozen=True)
class Part:
    """One array's axes."""

    names: Names
    shape: Shape
    missing: Names = ()  # axes of one tone that the array does without, as their length is 1

    def sizes(self, *names: str) -> Shape:
        return tuple(size for name, size in zip(self.names, self.shape, strict=True) if name in names)

    @property
    def tone_axes(self) -> Shape:
        return self.sizes("tone", "block")

    @property
    def block_axis(self) -> int | None:
        """Which of `tone_axes` counts blocks of subcarriers."""
        names = [name for name in self.names if name in ("tone", "block")]
        return names.index("block") if "block" in names else None

    @property
    def core(self) -> Shape:
        """One tone's shape. Axes of layers and bits are joined, as are transmitters and their streams."""
        antennas = (1,) if "antenna" in self.missing else self.sizes("antenna")
        joined = (1,) if "layer" in self.missing else self.sizes("layer", "bit")
        return (*antennas, math.prod(joined)) if joined else antennas

    @property
    def tones_last(self) -> bool:
        names = [name for name in self.names if name not in ("", "iq")]
        return "tone" in names and set(names[names.index("tone") :]) == {"tone"}

    def __str__(self) -> str:
        return ",".join(name or "tone" for name in self.names)


@dataclass(frozen=True)
class Reading:
    """One way to read the arrays."""

    parts: dict[str, Part]
    tones: Shape
    spread: dict[str, Spread]

    @classmethod
    def of(
        cls, parts: Mapping[str, Part], from_first: tuple[bool, ...], grid: Grid | None = None
    ) -> "Reading":
        """The reading, if the parts agree with each other.

        A part with fewer tone axes than y or h is lined up with their first axes, as in MATLAB, or with their
        last, as in NumPy. `from_first` lists which of the two to try.
        """
        _check_cores(parts)
        tones = max(
            (parts[role].sizes("tone") for role in ("y", "h") if role in parts),
            key=lambda axes: (0 in axes, math.prod(axes)),
        )
        axes = {role: (part.tone_axes, part.block_axis) for role, part in parts.items()}
        return cls(dict(parts), *(grid or Grid()).lined_up(axes, tones, from_first))

    @property
    def count(self) -> int:
        return math.prod(self.tones)

    @property
    def antennas(self) -> int:
        return self.parts["h"].core[0]

    @property
    def tones_last(self) -> bool:
        return tones_last(self.parts)

    @property
    def options(self) -> str:
        """Those that give h and y these axes."""
        return " ".join(f"--axes {role}={self.parts[role]}" for role in ("h", "y") if role in self.parts)

    def unspread(self, role: str, values: NDArray[Any]) -> NDArray[Any]:
        """All of the stored values, with an axis for each of the tones' first, and then those of one tone."""
        part = self.parts[role]
        names = ["tone" if name == "block" else name for name in part.names]
        places = [place for axis in (*AXES, "") for place, name in enumerate(names) if name == axis]
        shape = self.spread[role].shape + part.core + part.sizes("iq")
        return values.reshape(part.shape).transpose(places).reshape(shape)

    def flat(self, role: str, values: NDArray[Any], picks: NDArray[np.intp] | None = None) -> NDArray[Any]:
        """(N, ...) of all tones, or of the picks. If the tones come last, their first axis runs fastest."""
        part = self.parts[role]
        each = part.core + part.sizes("iq")
        values = self.spread[role].on_tones(self.unspread(role, values))
        values, tones = np.broadcast_to(values, self.tones + each), self.tones
        if self.tones_last:
            axes = range(len(tones))
            values, tones = np.moveaxis(values, axes, axes[::-1]), tones[::-1]
        if picks is None or not tones:
            values = values.reshape(self.count, *each)
        else:
            values = values[np.unravel_index(picks, tones)]
        if "iq" not in part.names:
            return values
        if np.iscomplexobj(values):
            raise InputError(f"{role}: is complex already, so it has no iq axis")
        return np.ascontiguousarray(values, np.float64).view(np.complex128)[..., 0]

    @property
    def is_usual(self) -> bool:
        """Whether a config could have so many antennas."""
        return self.antennas <= MAX_ANTENNAS

    def __str__(self) -> str:
        return f"{self.count} tones of " + (
            "one antenna" if self.antennas == 1 else f"{self.antennas} antennas"
        )


def tones_last(parts: Mapping[str, Part]) -> bool:
    """Where h has its tones, or y if one channel serves them all."""
    return parts["h" if "tone" in parts["h"].names or "y" not in parts else "y"].tones_last


def check_counts(parts: Mapping[str, Part], wanted: int) -> None:
    """Refuses any number of layers but the one wanted, and antennas that are too few for them or too many."""
    antennas, role = parts["h"].core[0], "precoder" if "precoder" in parts else "h"
    layers = parts[role].core[1]
    if layers not in (1, 2):
        hint = ' (in Python, method="pairs" takes three or four)' if 2 < layers <= MAX_LAYERS else ""
        raise InputError(f"{role} has {layers} layers, and a file may have one or two{hint}")
    if layers != wanted:
        raise InputError(f"{role} has {'one layer' if layers == 1 else 'two layers'}")
    if antennas == 1 and layers == 2:
        raise InputError("h has one antenna, and two layers need two antennas")
    if not layers <= antennas <= MAX_FILE_ANTENNAS:
        raise InputError(f"h has {antennas} antennas, and the limits are {layers} to {MAX_FILE_ANTENNAS}")


def _check_cores(parts: Mapping[str, Part]) -> None:
    antennas, columns = parts["h"].core
    allowed: dict[str, list[Shape]] = {
        "y": [(antennas,)],
        "noise_var": [(antennas,), (1,), ()],
        "noise_cov": [(antennas, antennas)],
    }
    layers = 1 if parts.get("precoder", parts["h"]).core[1] == 1 else 2
    bits = range(layers * symbol_bits(ORDERS[0]), layers * symbol_bits(ORDERS[-1]) + 1, 2)
    for role, part in parts.items():
        if role in allowed and part.core not in allowed[role]:
            raise InputError(f"a tone of {role} is {part.core}, and h needs {allowed[role][0]}")
        if role == "precoder" and part.core[0] != columns:
            raise InputError(f"a tone of precoder is {part.core}, and h needs {columns} rows")
        if role == "prior" and part.core[0] not in bits:
            orders = "order" if layers == 1 else "pair of orders"
            raise InputError(f"a tone of prior has {part.core[0]} bits, which no {orders} has")
