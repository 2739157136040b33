"""The rule that chooses among a file's readings.

1. Two layers come before one.
2. Of the two sides for the tones, that with the usual number of antennas comes first. Then NumPy's does.
3. A reading is refused if it passes over axes that could well mean something, unless y bears it out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from duomap.files.axes import Part, Reading, check_counts
from duomap.files.layouts import Shapes
from duomap.files.readings import attempt, by_position, candidates, literal_parts, named, on_side
from duomap.inputs.ranks import MAX_LAYERS


@dataclass(frozen=True)
class Choice:
    """With a `reading`, `text` is a doubt that is worth a warning. Without one, it is the reason."""

    shapes: Shapes
    reading: Reading | None = None
    text: str | None = None
    is_ambiguous: bool = False
    if_y_agrees: Reading | None = None


def choose(two: Shapes, bears_out: Callable[[Reading], bool]) -> Choice:
    first = settle(two)
    if first.reading or first.is_ambiguous:
        return first
    if first.if_y_agrees and bears_out(first.if_y_agrees):
        return Choice(two, first.if_y_agrees)
    second = settle(replace(two, layers=1))
    return second if second.reading or second.is_ambiguous or _seems_one_layer(second.shapes) else first


def settle(shapes: Shapes) -> Choice:
    """The choice among the readings with `shapes.layers`."""
    if shapes.layers == 1 and (refusal := _not_one_layer(shapes)):
        return refusal
    found = {side: on_side(shapes, side) for side in shapes.sides}
    readings = {side: each.reading for side, each in found.items() if each.reading}
    faults = {
        side: _literal_fault(shapes, side) or str(each.fault) for side, each in found.items() if each.fault
    }
    reasons = "; ".join(f"with the tones {side}, {fault}" for side, fault in faults.items())
    if not readings:
        alike = set(faults.values())
        return _misfit(shapes, alike.pop() if len(alike) == 1 else reasons)
    side, doubt = (
        _side_of_both(shapes, *readings.values()) if len(readings) == 2 else (next(iter(readings)), None)
    )
    if side is None:
        return Choice(shapes, None, doubt, is_ambiguous=True)
    reading = readings[side]
    if shapes.h_is_named:
        return _other_count_of_layers(shapes, reading) or Choice(shapes, reading, doubt)
    if faults and side == "last" and not reading.is_usual and reading.antennas > reading.count:
        # More likely a slip, such as three layers, than a few tones of a large array.
        return _misfit(
            shapes, f"{reasons}; if they are {reading} with the tones last, say so with --tones-axis last"
        )
    return _about_unnamed_axes(shapes, reading, side) or Choice(shapes, reading, doubt)


def _misfit(shapes: Shapes, reason: str) -> Choice:
    return Choice(shapes, None, f"the shapes {shapes} do not fit: {reason}")


def _ambiguous(shapes: Shapes, meanings: str) -> Choice:
    return Choice(shapes, None, f"the axes of {shapes} are ambiguous: {meanings}", is_ambiguous=True)


def _like_sionna(shapes: Shapes) -> Choice:
    return Choice(shapes, None, f"the shapes {shapes} look like Sionna's, whose first axis is the batch")


def _side_of_both(shapes: Shapes, first: Reading, last: Reading) -> tuple[str | None, str | None]:
    """The side to take, if any, and the doubt."""
    one_antenna = first.antennas == last.antennas == 1 and not shapes.h_is_named
    if one_antenna or first.parts == last.parts or first.count == last.count == 1:
        return "first", None
    if shapes.h_is_named and "tone" in first.parts["h"].names:
        return "last" if first.tones_last else "first", None
    if first.is_usual != last.is_usual:
        return "first" if first.is_usual else "last", None
    doubt = f"the axes of {shapes} are ambiguous: {first} with the tones first, or {last} with them last"
    if shapes.from_matlab or first.count == last.count:
        return None, f"{doubt}; settle it with --tones-axis first or --tones-axis last"
    # NumPy has a convention, and here the wrong one would show in the number of tones.
    return "first", f"{doubt}; taking the first, as NumPy does (--tones-axis settles it)"


def _about_unnamed_axes(shapes: Shapes, reading: Reading, side: str) -> Choice | None:
    h = reading.parts["h"]
    if shapes.layers == 1:
        # Many antennas and no layer axis could as well be a grid of tones at one antenna.
        is_grid = h.missing and not reading.is_usual and not shapes.side
        return _ambiguous(shapes, f"{reading}, or all tones of one antenna") if is_grid else None
    skips = "" in h.names
    if shapes.like_sionna:
        streams_fit = h.shape[3] * h.shape[4] == h.core[1]
        if streams_fit and h.names[2] == "antenna":  # a batch of one
            return None
        if skips or (not shapes.side and (side == "last" or streams_fit)):
            return _like_sionna(shapes)
    if not skips or not (fault := _literal_fault(shapes, side)):
        return None
    one_antenna = (h.shape[-2:] if side == "first" else h.shape[:2]) == (1, 2)
    if "y" in shapes.shapes or not reading.is_usual or reading.count == 1 or one_antenna:
        return replace(_misfit(shapes, fault), if_y_agrees=reading)
    literal = by_position("h", h.shape, side, literal=True)
    if literal.core[1] == 1:
        fault += f": add --axes h={literal}"
    return Choice(
        shapes,
        reading,
        f"taking {shapes} for {reading}, as --axes h={h} would. If its axes of length 1 count, {fault}",
    )


def _literal_fault(shapes: Shapes, side: str) -> str | None:
    """Why there are not two layers, if the arrays agree on one antenna or layer with every axis counted."""
    parts = literal_parts(shapes, side) if shapes.layers == 2 else None
    if parts and 1 in parts["h"].core and parts["h"].core[1] <= 2:
        fault = attempt(lambda: check_counts(parts, 2))[1]
        return str(fault) if fault else None
    return None


def _not_one_layer(shapes: Shapes) -> Choice | None:
    if shapes.like_sionna and not shapes.h_is_named:
        return _like_sionna(shapes)
    # Two layers at one antenna, such as 6 x 1 x 2, are not one layer with the tones at the other end.
    for side in shapes.sides if "precoder" not in shapes.shapes else ():
        if (parts := literal_parts(shapes, side)) and parts["h"].core == (1, 2):
            return _misfit(shapes, str(_literal_fault(replace(shapes, layers=2), side)))
    return None


def _other_count_of_layers(shapes: Shapes, reading: Reading) -> Choice | None:
    """One layer is refused if another form of the layout gives the arrays several."""
    for each in candidates(shapes, "first") if shapes.layers == 1 and shapes.layout else ():
        if each.lined_up and each.lined_up.is_usual and "precoder" not in shapes.shapes:
            antennas, layers = each.lined_up.parts["h"].core
            if antennas > 1 and 1 < layers <= MAX_LAYERS:
                return _ambiguous(shapes, f"{reading} and one layer, or {layers} layers")
    return None


def _seems_one_layer(shapes: Shapes) -> bool:
    """Even though something else in the file does not fit. This decides only which reason is given."""
    if shapes.like_sionna and not shapes.h_is_named:
        return shapes.shapes["h"][3:5] == (1, 1)
    role, form = "precoder" if "precoder" in shapes.shapes else "h", shapes.forms[-1]

    def parts() -> list[Part]:
        if role in form:
            return [named(shapes, role, form[role])]
        return [by_position(role, shapes.shapes[role], side, literal=True) for side in shapes.sides]

    layers = [part.core[1] for part in attempt(parts)[0] or ()]
    if 1 in layers and layers[0] != 2 and not _not_one_layer(shapes):
        return True
    signals = {name: each for name, each in shapes.shapes.items() if name in ("y", "h", "precoder")}
    return settle(replace(shapes, shapes=signals)).reading is not None
