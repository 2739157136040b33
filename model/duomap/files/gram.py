"""A file of Gram terms. `gram` is lined up as if it were h and `matched` as y, with layers for antennas."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.errors import InputError, InputWarning
from duomap.files.axes import Names, Part, Reading
from duomap.files.flat import not_finite
from duomap.files.layouts import Shapes, parse_axes
from duomap.files.readings import attempt, by_position, named
from duomap.inputs import arguments

STANDS_FOR = {"gram": "h", "matched": "y"}


def gram_axes(role: str, text: str) -> Names:
    """`parse_axes` for the roles of such a file. The first `layer` of each term counts as its antenna."""
    if role not in STANDS_FOR:
        return parse_axes(role, text)
    names, count = [name.strip() for name in text.lower().split(",")], 2 if role == "gram" else 1
    if names.count("layer") != count or "antenna" in names:
        raise InputError(
            f"--axes: {role} takes layer {'twice' if count == 2 else 'once'}, and no antenna, got {text!r}"
        )
    names[names.index("layer")] = "antenna"
    return parse_axes(STANDS_FOR[role], ",".join(names))


def reading_of(shapes: Shapes, origin: object) -> Reading:
    """A matrix is square, which leaves the side of the tones open only where there are one or two of them."""
    found = {side: attempt(lambda side=side: _on_side(shapes, side)) for side in shapes.sides}  # type: ignore[misc]
    readings = [reading for reading, _ in found.values() if reading]
    if not readings:
        reasons = "; ".join(f"with the tones {side}, {fault}" for side, (_, fault) in found.items())
        raise InputError(f"the shapes {_told(str(shapes))} do not fit: {_told(reasons)}")
    first, last = readings[0], readings[-1]
    if first.parts != last.parts and first.count + last.count > 2:
        if first.antennas != last.antennas and min(first.count, last.count) == 1:
            return max(readings, key=lambda reading: reading.antennas)
        doubt = f"the axes of {_told(str(shapes))} fit the tones first or last"
        if shapes.from_matlab:
            raise InputError(f"{doubt}; settle it with --tones-axis first or --tones-axis last")
        warnings.warn(f"{origin}: {doubt}; taking the first (--tones-axis settles it)", InputWarning, 2)
    return first


def _told(text: str) -> str:
    """With the roles as the user knows them."""
    roles = {own: role for role, own in STANDS_FOR.items()}
    return " ".join(roles.get(word, word) for word in text.split(" "))


def _on_side(shapes: Shapes, side: str) -> Reading:
    def part(role: str, shape: tuple[int, ...]) -> Part:
        if role in shapes.axes:
            return named(shapes, role, shapes.axes[role])
        return by_position(
            role, shape, side, literal=role == "h" or (role == "y" and parts["h"].core[0] == 1)
        )

    parts = {"h": part("h", shapes.shapes["h"])}
    if parts["h"].core not in ((1, 1), (2, 2)):
        raise InputError(f"a tone of gram is {parts['h'].core}, and a file may have (2, 2) or (1, 1)")
    parts |= {role: part(role, shape) for role, shape in shapes.shapes.items() if role != "h"}
    return Reading.of(parts, (side == "last",), shapes.grid)


def flat_terms(stored: Mapping[str, NDArray[Any]], reading: Reading, erase: bool) -> dict[str, Any]:
    """The arrays of a `Capture`, whose h and y are the terms' root."""
    arrays = {_told(role): reading.flat(role, stored[role]) for role in reading.parts}
    prior, has_matched = arrays.pop("prior", None), "matched" in arrays
    bad = not_finite(arrays, erase)
    arrays = {
        role: np.where(bad.reshape(-1, *[1] * (each.ndim - 1)), 0, each) for role, each in arrays.items()
    }
    given: dict[str, Any] = {"matched": np.zeros(reading.antennas), **arrays}
    batch = arguments.check(qam=4, for_chip=has_matched, **given)
    tones = batch.layers()
    if prior is not None:
        prior = np.where(bad[:, None] & np.isnan(prior), 0, prior)
        batch.refuse("prior", np.isnan(prior), 0, "holds NaN")
    root = {"channel": tones.h, "y": tones.y if has_matched else None, "noise_var": tones.noise_var}
    return root | {"noise_cov": None, "prior": prior, "erased": bad, "gram": tones.gram}
