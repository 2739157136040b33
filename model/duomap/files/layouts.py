"""Names the axes of a file's arrays: from --axes, from --layout, or from shapes that have one meaning."""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from duomap.errors import InputError, InputWarning
from duomap.files.axes import AXES, CORES, Names, Part, Reading, check_counts, tones_last
from duomap.files.grid import BLOCK_ROLES, Grid, OffGrid, Shape, block_option

_SIONNA_Y = "tone,tone,antenna,tone,tone"
# Each layout's forms. The first whose shapes agree is taken.
LAYOUTS = {
    # Batch, receiver, antenna, (transmitter, stream,) symbol, subcarrier. The noise has y's first few axes.
    "sionna": [{"h": "tone,tone,antenna,layer,layer,tone,tone", "y": _SIONNA_Y, "noise_var": _SIONNA_Y}],
    # Subcarrier, symbol, antenna, port; and after nrExtractResources.
    "nr": [
        {"h": "tone,tone,antenna,layer", "y": "tone,tone,antenna"},
        {"h": "tone,antenna,layer", "y": "tone,antenna"},
    ],
    # Subcarrier, stream or symbol, antenna.
    "wlan": [
        {"h": "tone,layer,antenna", "y": "tone,tone,antenna"},
        {"h": "tone,layer,antenna", "y": "tone,antenna"},
    ],
}
# Which of a layout's tone axes counts subcarriers.
SUBCARRIER = {"sionna": -1, "nr": 0, "wlan": 0}
ALIASES = {
    "sionna": {"h": ("h_hat", "h_freq"), "noise_var": ("no",)},
    "nr": {
        "h": ("hest", "estChannelGrid", "estChannelGridLayers", "estChGridLayers", "pdschHest", "puschHest"),
        "y": ("rxGrid", "pdschRx", "puschRx"),
        "noise_var": ("nVar", "noiseEst", "nEst"),
    },
}
# The most that a config serves. A reading with more is taken only if there is no other.
USUAL_ANTENNAS = 8
_SIDES = ("first", "last")
# The axis that a role may have besides its core and its tones. For the others it is "iq".
_OPTIONAL = {"noise_var": "antenna", "prior": "layer"}


class Ambiguous(InputError):
    """The shapes fit in more than one way."""


class TwoMeanings(InputError):
    """The shapes are those of one antenna or one layer, or without h's axes of length 1, of `reading`."""

    def __init__(self, message: str, reading: Reading) -> None:
        super().__init__(message)
        self.reading = reading


def parse_axes(role: str, text: str) -> Names:
    """The names in the text of --axes for a role."""
    names = tuple(name.strip() for name in text.lower().split(","))
    for name in names:
        if name not in AXES:
            raise InputError(f"--axes: {name!r} is not one of {', '.join(AXES)}")
        tones = ("tone", "block") if role in BLOCK_ROLES else ("tone",)
        if name not in {*tones, *CORES[role], _OPTIONAL.get(role, "iq")}:
            raise InputError(f"--axes: {role} cannot have an axis {name}")
    missing = _missing(role, names)
    for name in ("antenna", "layer", "bit", "iq", "block"):
        least = 0 if name in missing else CORES[role].count(name)
        most = len(names) if name == "layer" else max(least, 1)
        if not least <= names.count(name) <= most:
            raise InputError(f"--axes: {role} takes {name} {'twice' if least == 2 else 'once'}, got {text!r}")
    return names


def _missing(role: str, names: Names) -> Names:
    """One layer needs no axis of its own, and then neither does one antenna."""
    if role not in ("y", "h", "precoder") or "layer" in names:
        return ()
    return tuple(name for name in CORES[role] if name not in names)


@dataclass(frozen=True)
class Shapes:
    """The shape for each role, and what the options say of their axes, to be read with two layers."""

    shapes: Mapping[str, Shape]
    from_matlab: bool
    side: str | None = None
    axes: Mapping[str, Names] = field(default_factory=dict)
    layout: str | None = None
    grid: Grid = field(default_factory=Grid)

    def __str__(self) -> str:
        return ", ".join(f"{role} {shape}" for role, shape in self.shapes.items())

    def read(self, origin: str) -> Reading:
        """The one plausible reading, or an InputError that names the option to add."""
        try:
            reading, doubt = self.settle()
        except InputError as error:
            error.args = (f"{origin}: {error}{self._advice()}",)
            raise
        if doubt:
            warnings.warn(f"{origin}: {doubt}", InputWarning, 2)
        noise = self.shapes.get("noise_var", ())
        if 1 < math.prod(noise) == reading.antennas < reading.count and "noise_var" not in self._forms()[0]:
            names = ",".join("tone" if size == 1 else "antenna" for size in noise)
            advice = f"if it has one for each antenna, add --axes noise_var={names}"
            warnings.warn(f"{origin}: taking noise_var {noise} to vary over tones; {advice}", InputWarning, 2)
        for role in BLOCK_ROLES:
            if role in self.shapes and role not in self._forms()[0]:
                own = reading.parts[role].tone_axes
                if self._grid.as_blocks(own, reading.tones, (True, False)) is not None:
                    warnings.warn(
                        f"{origin}: taking {role} {self.shapes[role]} to vary over the tones {reading.tones} "
                        f"as {reading.spread[role].shape}; if it has an entry for each "
                        f"{self.grid.block_size} subcarriers, add --axes {block_option(role)}",
                        InputWarning,
                        2,
                    )
        return reading

    def alternatives(self) -> Iterator[tuple[str, Reading]]:
        """Readings that these options allow as well, with the --axes that would choose each.

        They are a layout's other forms, or else h's antenna and layer axes side by side among its tones.
        """
        if "h" in self.axes:
            return
        if self.layout:
            for form in self._forms():
                with suppress(InputError):
                    parts = self._parts(form, "first")
                    reading = self._lined_up(parts, form, "first")
                    check_counts(parts, parts.get("precoder", parts["h"]).core[1])
                    if reading.antennas <= USUAL_ANTENNAS:
                        yield reading.options, reading
        elif not self.side:
            for options, reading in self.others():
                names = reading.parts["h"].names
                if options.startswith("--axes") and (
                    "antenna" not in names or ",tone,antenna,layer,tone," in f",{','.join(names)},"
                ):
                    yield options, reading

    def others(self) -> Iterator[tuple[str, Reading]]:
        """Options under which the shapes fit, with their readings."""
        kept = {role: names for role, names in self.axes.items() if role not in ("y", "h")}
        tries = [(f"--layout {name}", replace(self, axes=kept, layout=name)) for name in LAYOUTS]
        for options, shapes in itertools.chain(tries, self._permuted(kept)):
            with suppress(InputError):
                reading = shapes.settle()[0]
                if reading.antennas <= USUAL_ANTENNAS:
                    yield options, reading

    def with_iq(self) -> str | None:
        """The options that take the last or the first axis of y and h for I and Q, if the shapes allow it."""
        roles = [role for role in ("h", "y") if role in self.shapes]
        for end, rest in ((-1, slice(-1)), (0, slice(1, None))):
            if all(self.shapes[role][end] == 2 for role in roles):
                less = {**self.shapes, **{role: self.shapes[role][rest] for role in roles}}
                for side in _SIDES:
                    with suppress(InputError):
                        reading = type(self)(less, self.from_matlab, grid=self.grid)._on_side(side)
                        if reading.count > 1 and reading.antennas <= USUAL_ANTENNAS:
                            form = "--axes {}={},iq" if end else "--axes {}=iq,{}"
                            return " ".join(form.format(role, reading.parts[role]) for role in roles)
        return None

    def _permuted(self, kept: Mapping[str, Names]) -> Iterator[tuple[str, "Shapes"]]:
        """Every choice of h's antenna and layer axes, alone and with every choice of y's antenna axis."""
        h, y = self._free_axes("h"), self._free_axes("y")
        for antenna, layer in itertools.permutations([n for n, size in h.items() if size > 1], 2):
            h_names = self._tones_but("h", {antenna: "antenna", layer: "layer"})
            y_names = [self._tones_but("y", {n: "antenna"}) for n, size in y.items() if size == h[antenna]]
            choices = [{"h": h_names, "y": names} for names in y_names]
            for axes in choices if "y" in self.axes else [{"h": h_names}, *choices]:
                yield self._with_axes(kept, axes)

    def _free_axes(self, role: str) -> dict[int, int]:
        """The length of each of the role's axes by its place, but for that of I and Q."""
        names = dict(enumerate(self.axes.get(role, ())))
        return {
            place: size for place, size in enumerate(self.shapes.get(role, ())) if names.get(place) != "iq"
        }

    def _tones_but(self, role: str, places: Mapping[int, str]) -> Names:
        """Names for the role's axes, of which those that are neither in `places` nor I and Q count tones."""
        iq = {place: name for place, name in enumerate(self.axes.get(role, ())) if name == "iq"}
        return tuple({**places, **iq}.get(place, "tone") for place in range(len(self.shapes[role])))

    def _with_axes(self, kept: Mapping[str, Names], axes: Mapping[str, Names]) -> tuple[str, "Shapes"]:
        options = " ".join(f"--axes {role}={','.join(names)}" for role, names in axes.items())
        return options, replace(self, axes={**kept, **axes}, layout=None)

    def _advice(self) -> str:
        if self._off_grid:
            return ""
        if self.axes or self.layout:
            return "; --axes ROLE=NAME,NAME,... names every axis of an array"
        fitting = [options for options, _ in itertools.islice(self.others(), len(LAYOUTS))]
        layouts = [options for options in fitting if options.startswith("--layout")]
        if layouts:
            return f"; to say what the axes are, add {' or '.join(layouts)}, or else --axes"
        if fitting:
            return f"; to say what the axes are, add --axes, as in {fitting[0]}"
        return f"; if the axes are in another order, name them with --axes or --layout {'|'.join(LAYOUTS)}"

    def settle(self) -> tuple[Reading, str | None]:
        """The reading, and any doubt that is worth a warning."""
        readings, faults = {}, {}
        for side in self._sides:
            try:
                readings[side] = self._on_side(side)
            except InputError as fault:
                faults[side] = self._literal_fault(side) or str(fault)
        reasons = "; ".join(f"with the tones {side}, {fault}" for side, fault in faults.items())
        if not readings:
            alike = set(faults.values())
            raise InputError(f"the shapes {self} do not fit: {alike.pop() if len(alike) == 1 else reasons}")
        first, last = readings.get("first"), readings.get("last")
        doubt = None
        if first is None or last is None:
            side, reading = readings.popitem()
            unusual = reading.antennas > max(USUAL_ANTENNAS, reading.count)
            if faults and side == "last" and unusual and not self._h_is_named:
                # More likely a slip, such as three layers, than a few tones of a large array.
                raise InputError(
                    f"the shapes {self} do not fit: {reasons}; if they are {reading} with the tones last, "
                    "say so with --tones-axis last"
                )
        else:
            side, doubt = self._either(first, last)
            reading = readings[side]
        return reading, doubt if self._h_is_named else self._check_h(reading, side) or doubt

    def _either(self, first: Reading, last: Reading) -> tuple[str, str | None]:
        """The side to take where both fit."""
        if first.parts == last.parts or first.count == last.count == 1:
            return "first", None
        if self._h_is_named and "tone" in first.parts["h"].names:
            return "last" if first.tones_last else "first", None
        if (first.antennas <= USUAL_ANTENNAS) != (last.antennas <= USUAL_ANTENNAS):
            return "first" if first.antennas <= USUAL_ANTENNAS else "last", None
        doubt = f"the axes of {self} are ambiguous: {first} with the tones first, or {last} with them last"
        if self.from_matlab or first.count == last.count:
            raise Ambiguous(f"{doubt}; settle it with --tones-axis first or --tones-axis last")
        # NumPy has a convention, and here the wrong one would show in the number of tones.
        return "first", f"{doubt}; taking the first, as NumPy does (--tones-axis settles it)"

    def _check_h(self, reading: Reading, side: str) -> str | None:
        """Refuses a reading that passes over axes of h that could well mean something."""
        h = reading.parts["h"]
        skips = "" in h.names
        if self._like_sionna:
            streams_fit = h.shape[3] * h.shape[4] == h.core[1]
            if streams_fit and h.names[2] == "antenna":  # a batch of one
                return None
            if skips or (not self.side and (side == "last" or streams_fit)):
                raise InputError(f"the shapes {self} look like Sionna's, whose first axis is the batch")
        if not skips:
            return None
        fault = self._literal_fault(side)
        if fault is None:
            return None
        unusual = reading.antennas > USUAL_ANTENNAS or reading.count == 1
        if "y" in self.shapes or unusual or (h.shape[-2:] if side == "first" else h.shape[:2]) == (1, 2):
            raise TwoMeanings(f"the shapes {self} do not fit: {fault}", reading)
        literal = by_position("h", h.shape, side, literal=True)
        if literal.core[1] == 1:
            fault += f": add --axes h={literal}"
        return f"taking {self} for {reading}, as --axes h={h} would. If its axes of length 1 count, {fault}"

    def _literal_fault(self, side: str) -> str | None:
        """Why the arrays will not do, if they agree on one antenna or one layer with every axis counted."""
        parts = self._literal_parts(side)
        if parts and 1 in parts["h"].core and parts["h"].core[1] <= 2:
            try:
                check_counts(parts, 2)
            except InputError as fault:
                return str(fault)
        return None

    def _literal_parts(self, side: str) -> dict[str, Part] | None:
        """The arrays that have antennas, with every axis counted, if they then agree."""
        if self._h_is_named or len(self.shapes["h"]) < 2:
            return None
        shapes = {role: shape for role, shape in self.shapes.items() if "antenna" in CORES[role]}
        y = shapes.get("y")
        if y is not None and shapes["h"][-2 if side == "first" else 0] == 1:  # y may have lost that axis
            if side == "first" and y[-1:] != (1,):
                shapes["y"] = (*y, 1)
            elif side == "last" and len(y) < 2:
                shapes["y"] = (1, *y)
        try:
            parts = {role: by_position(role, shape, side, literal=True) for role, shape in shapes.items()}
            Reading.of(parts, (side == "last",), self._grid)
        except InputError:
            return None
        return parts

    @property
    def _grid(self) -> Grid:
        layout = self.layout or ("sionna" if self._like_sionna else "")
        return replace(self.grid, subcarrier=SUBCARRIER.get(layout))

    @property
    def _off_grid(self) -> bool:
        """Whether the error names its own remedy."""
        try:
            self._on_side(self._sides[0])
        except InputError as fault:
            return isinstance(fault, OffGrid)
        return False

    @property
    def _sides(self) -> tuple[str, ...]:
        return (self.side,) if self.side else _SIDES

    @property
    def _like_sionna(self) -> bool:
        h = self.shapes["h"]
        return len(h) == 7 and len(self.shapes.get("y", h[:5])) == 5

    @property
    def _h_is_named(self) -> bool:
        return bool(self.layout) or "h" in self.axes

    def _forms(self) -> list[dict[str, Names]]:
        forms = LAYOUTS[self.layout] if self.layout else [{}]
        return [
            {role: tuple(text.split(",")) for role, text in form.items()} | {**self.axes} for form in forms
        ]

    def _on_side(self, side: str) -> Reading:
        """The reading in which the arrays that no option names have their tones on `side`."""
        faults = []
        for form in self._forms():
            try:
                parts = self._parts(form, side)
                if not self.layout:
                    check_counts(parts, 2)
                reading = self._lined_up(parts, form, side)
            except InputError as fault:
                faults.append(fault)
            else:
                check_counts(parts, 2)
                return reading
        raise faults[0]

    def _parts(self, form: Mapping[str, Names], side: str) -> dict[str, Part]:
        return {
            role: self._named(role, form[role]) if role in form else by_position(role, shape, side)
            for role, shape in self.shapes.items()
        }

    def _lined_up(self, parts: Mapping[str, Part], form: Mapping[str, Names], side: str) -> Reading:
        from_first = tones_last(parts) if form else side == "last"
        from_first = from_first or bool(self.layout) or (bool(form) and self.from_matlab)
        return Reading.of(parts, (from_first, not from_first) if form else (from_first,), self._grid)

    def _named(self, role: str, names: Names) -> Part:
        shape = self.shapes[role]
        if self.from_matlab:
            # It has no vectors, and drops the last axes if their length is 1.
            if len(names) == 1 and len(shape) == 2 and 1 in shape:
                shape = (math.prod(shape),)
            shape += (1,) * (len(names) - len(shape))
        elif role == "noise_var" and role not in self.axes:
            shape += (1,) * (len(names) - len(shape))
        if len(shape) != len(names):
            raise InputError(f"{role} has {len(shape)} axes, and {','.join(names)} names {len(names)}")
        part = Part(names, shape, _missing(role, names))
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
