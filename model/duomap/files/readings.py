"""Lists the ways to read a file's shapes: one for each side of the tones and form of the layout.

With one layer, axes of length 1 carry meaning, and may be missing: MATLAB drops the last ones, and users
squeeze them. With two, they are passed over.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from duomap.errors import InputError
from duomap.files.axes import CORES, Names, Part, Reading, check_counts, tones_last
from duomap.files.grid import Shape
from duomap.files.layouts import LAYOUTS, SIDES, Shapes, left_out

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Candidate:
    """`lined_up` is there if the arrays agree with each other, even if a `fault` rules it out."""

    lined_up: Reading | None
    fault: InputError | None

    @property
    def reading(self) -> Reading | None:
        return None if self.fault else self.lined_up


def attempt(work: Callable[[], _Result]) -> tuple[_Result | None, InputError | None]:
    try:
        return work(), None
    except InputError as fault:
        return None, fault


def candidates(shapes: Shapes, side: str) -> list[Candidate]:
    """One for each form. The arrays that it does not name have their tones on `side`."""
    return [_candidate(shapes, form, side) for form in shapes.forms]


def on_side(shapes: Shapes, side: str) -> Candidate:
    """With two layers, the first form whose arrays agree. With one, that with the most antennas, if usual.

    Tones taken for antennas show in the check of y, and antennas taken for tones would not.
    """
    found = candidates(shapes, side)
    if shapes.layers == 2:
        return next((each for each in found if each.lined_up), found[0])
    readings = [each.reading for each in found if each.reading]
    most = max(readings, key=lambda reading: (reading.is_usual, reading.antennas), default=None)
    return Candidate(most, None) if most else found[0]


def _candidate(shapes: Shapes, form: Mapping[str, Names], side: str) -> Candidate:
    parts, fault = attempt(lambda: _parts(shapes, form, side))
    if parts is None:
        return Candidate(None, fault)
    from_first = tones_last(parts) if form else side == "last"
    from_first = from_first or bool(shapes.layout) or (bool(form) and shapes.from_matlab)
    tries = (from_first, not from_first) if form else (from_first,)
    reading, disagreement = attempt(lambda: Reading.of(parts, tries, shapes.grid))
    count = attempt(lambda: check_counts(parts, shapes.layers))[1]
    fault = (disagreement or count) if shapes.layout and shapes.layers == 2 else (count or disagreement)
    if (
        reading
        and shapes.layers == 1
        and "y" in parts
        and not form
        and math.prod(parts["y"].sizes("tone")) < reading.count
    ):
        fault = fault or InputError(f"y has fewer tones than h's {reading.count}")
    return Candidate(reading, fault)


def _parts(shapes: Shapes, form: Mapping[str, Names], side: str) -> dict[str, Part]:
    if shapes.layers == 2:
        return {
            role: named(shapes, role, form[role]) if role in form else by_position(role, shape, side)
            for role, shape in shapes.shapes.items()
        }
    h = named(shapes, "h", form["h"]) if "h" in form else _h_of_one_layer(shapes, side)
    parts = {"h": h}
    for role, shape in shapes.shapes.items():
        if role in form:
            parts[role] = named(shapes, role, form[role])
        elif role == "precoder" and len(shape) == 1:
            parts[role] = Part(("antenna",), shape, ("layer",))
        elif role == "y" and h.core[0] == 1 and (shape[-1:] if side == "first" else shape[:1]) != (1,):
            parts[role] = Part(("tone",) * len(shape), shape, ("antenna",))
        elif role != "h":
            literal = role == "precoder" or (h.core[0] == 1 and "antenna" in CORES[role])
            parts[role] = by_position(role, shape, side, literal)
    return parts


def named(shapes: Shapes, role: str, names: Names) -> Part:
    shape = shapes.shapes[role]
    if shapes.from_matlab:
        # It has no vectors, and drops the last axes if their length is 1.
        if len(names) == 1 and len(shape) == 2 and 1 in shape:
            shape = (math.prod(shape),)
        shape += (1,) * (len(names) - len(shape))
    elif role == "noise_var" and role not in shapes.axes:
        shape += (1,) * (len(names) - len(shape))
    if len(shape) != len(names):
        raise InputError(f"{role} has {len(shape)} axes, and {','.join(names)} names {len(names)}")
    part = Part(names, shape, left_out(role, names))
    if part.sizes("iq") not in ((), (2,)):
        raise InputError(f"the iq axis of {role} has length {part.sizes('iq')[0]}, not 2")
    return part


def by_position(role: str, shape: Shape, side: str, literal: bool = False) -> Part:
    """One tone's axes are at one end. Unless `literal`, they may have axes of length 1 among them."""
    step = -1 if side == "first" else 1
    core, names = list(CORES[role][::step]), []
    literal = literal or sum(size != 1 for size in shape) < len(core)
    for size in shape[::step]:
        if not core:
            names.append("tone")
        else:
            names.append(core.pop(0) if literal or size != 1 else "")
    if core:
        raise InputError(f"{role} needs {len(CORES[role])} or more axes")
    return Part(tuple(names[::step]), shape)


def literal_parts(shapes: Shapes, side: str) -> dict[str, Part] | None:
    """The arrays that have antennas, with every axis counted, if they then agree."""
    if shapes.h_is_named or len(shapes.shapes["h"]) < 2:
        return None
    own = {role: shape for role, shape in shapes.shapes.items() if "antenna" in CORES[role]}
    y = own.get("y")
    if y is not None and own["h"][-2 if side == "first" else 0] == 1:  # y may have lost that axis
        if side == "first" and y[-1:] != (1,):
            own["y"] = (*y, 1)
        elif side == "last" and len(y) < 2:
            own["y"] = (1, *y)
    parts = attempt(
        lambda: {role: by_position(role, shape, side, literal=True) for role, shape in own.items()}
    )[0]
    return parts if parts and attempt(lambda: Reading.of(parts, (side == "last",), shapes.grid))[0] else None


def _h_of_one_layer(shapes: Shapes, side: str) -> Part:
    """It has a layer axis, unless its axes are those of y."""
    h, y = shapes.shapes["h"], shapes.shapes.get("y")
    if y is not None and "precoder" not in shapes.shapes:
        if not h or (len(h) == 1 and h == y):
            return Part(("tone",) * len(h), h, CORES["h"])
        if len(h) == 1 or _lacks_layer_axis(shapes, side):
            return replace(by_position("y", h, side, literal=True), missing=("layer",))
    return by_position("h", h, side, literal=True)


def _lacks_layer_axis(shapes: Shapes, side: str) -> bool:
    h, y = shapes.shapes["h"], shapes.shapes["y"]
    antenna, layer = (-1, -1) if side == "first" else (0, 1)
    if (
        len(h) != len(y)
        or h[antenna] != y[antenna]
        or any(n not in (1, m) for n, m in zip(h, y, strict=True))
    ):
        return False
    if h[layer] == 1:  # it is the layer, but in a column of tones it is the antenna
        return side == "first" and len(h) == 2
    # 52 x 2 x 2 may be two streams, beside two symbols of y.
    laid_out = (replace(shapes, side=None, axes={}, layout=layout, layers=2) for layout in LAYOUTS)
    return not any(on_side(each, other).reading for each in laid_out for other in SIDES)
