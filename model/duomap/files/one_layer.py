"""Names the axes of a file that has no reading with two layers, if its shapes are those of one layer.

Axes of length 1 carry meaning here, and may be missing: MATLAB drops the last ones, and users squeeze them.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from duomap.errors import InputError
from duomap.files.axes import CORES, Names, Part, Reading, check_counts
from duomap.files.layouts import LAYOUTS, USUAL_ANTENNAS, Ambiguous, Shapes, by_position
from duomap.ranks import MAX_LAYERS


@dataclass(frozen=True)
class OneLayerShapes(Shapes):
    """`Shapes`, read with one layer."""

    @classmethod
    def of(cls, two: Shapes) -> "OneLayerShapes":
        return cls(two.shapes, two.from_matlab, two.side, two.axes, two.layout, two.grid)

    @property
    def evident(self) -> bool:
        """Whether the file seems to have one layer, even if something else in it does not fit."""
        role = "precoder" if "precoder" in self.shapes else "h"
        shape, form = self.shapes[role], self._forms()[-1]
        if self._like_sionna and not self._h_is_named:
            return self.shapes["h"][3:5] == (1, 1)
        with suppress(InputError):
            if role in form:
                layers = [self._named(role, form[role]).core[1]]
            else:
                layers = [by_position(role, shape, side, literal=True).core[1] for side in self._sides]
            if 1 in layers and layers[0] != 2 and not self._one_antenna_fault:
                return True
        with suppress(InputError):
            signals = {name: each for name, each in self.shapes.items() if name in ("y", "h", "precoder")}
            replace(self, shapes=signals).settle()
            return True
        return False

    def others(self) -> Iterator[tuple[str, Reading]]:
        """MATLAB's missing axes would let any matrix pass for Sionna's."""
        return (each for each in super().others() if self._like_sionna or each[0] != "--layout sionna")

    def settle(self) -> tuple[Reading, str | None]:
        if self._like_sionna and not self._h_is_named:
            raise InputError(f"the shapes {self} look like Sionna's, whose first axis is the batch")
        if fault := self._one_antenna_fault:
            raise InputError(f"the shapes {self} do not fit: {fault}")
        reading, doubt = super().settle()
        for form in self._forms() if self.layout else ():
            if layers := self._other_count_of_layers(form):
                raise Ambiguous(
                    f"the axes of {self} are ambiguous: {reading} and one layer, or {layers} layers"
                )
        return reading, doubt

    @property
    def _one_antenna_fault(self) -> str | None:
        """Two layers at one antenna, such as 6 x 1 x 2, are not one layer with the tones at the other end."""
        for side in self._sides if "precoder" not in self.shapes else ():
            parts = self._literal_parts(side)
            if parts and parts["h"].core == (1, 2):
                return super()._literal_fault(side)
        return None

    def _other_count_of_layers(self, form: Mapping[str, Names]) -> int | None:
        """The arrays' layers in this form of a layout, if it is plausible and has several."""
        with suppress(InputError):
            parts = self._parts(form, "first")
            antennas, layers = self._lined_up(parts, form, "first").parts["h"].core
            if 1 < antennas <= USUAL_ANTENNAS and 1 < layers <= MAX_LAYERS and "precoder" not in parts:
                return layers
        return None

    def _either(self, first: Reading, last: Reading) -> tuple[str, str | None]:
        if first.antennas == last.antennas == 1 and not self._h_is_named:
            return "first", None
        return super()._either(first, last)

    def _check_h(self, reading: Reading, side: str) -> str | None:
        """Many antennas and no layer axis could as well be a grid of tones at one antenna."""
        if reading.parts["h"].missing and reading.antennas > USUAL_ANTENNAS and not self.side:
            raise Ambiguous(f"the axes of {self} are ambiguous: {reading}, or all tones of one antenna")
        return None

    def _literal_fault(self, side: str) -> str | None:
        return None

    def _on_side(self, side: str) -> Reading:
        """Of a layout's forms, the one with the most antennas, up to the usual.

        Tones taken for antennas show in the check of y, and antennas taken for tones would not.
        """
        readings, faults = [], []
        for form in self._forms():
            try:
                parts = self._parts(form, side)
                check_counts(parts, 1)
                reading = self._lined_up(parts, form, side)
                if "y" in parts and not form and math.prod(parts["y"].sizes("tone")) < reading.count:
                    raise InputError(f"y has fewer tones than h's {reading.count}")
                readings.append(reading)
            except InputError as fault:
                faults.append(fault)
        if not readings:
            raise faults[0]
        usual = [reading for reading in readings if reading.antennas <= USUAL_ANTENNAS]
        return max(usual or readings, key=lambda reading: reading.antennas)

    def _parts(self, form: Mapping[str, Names], side: str) -> dict[str, Part]:
        h = self._named("h", form["h"]) if "h" in form else self._h_by_position(side)
        parts = {"h": h}
        for role, shape in self.shapes.items():
            if role in form:
                parts[role] = self._named(role, form[role])
            elif role == "precoder" and len(shape) == 1:
                parts[role] = Part(("antenna",), shape, ("layer",))
            elif role == "y" and h.core[0] == 1 and (shape[-1:] if side == "first" else shape[:1]) != (1,):
                parts[role] = Part(("tone",) * len(shape), shape, ("antenna",))
            elif role != "h":
                literal = role == "precoder" or (h.core[0] == 1 and "antenna" in CORES[role])
                parts[role] = by_position(role, shape, side, literal)
        return parts

    def _h_by_position(self, side: str) -> Part:
        """h has a layer axis, unless its axes are those of y."""
        h, y = self.shapes["h"], self.shapes.get("y")
        if y is not None and "precoder" not in self.shapes:
            if not h or (len(h) == 1 and h == y):
                return Part(("tone",) * len(h), h, CORES["h"])
            if len(h) == 1 or self._lacks_layer_axis(side):
                return replace(by_position("y", h, side, literal=True), missing=("layer",))
        return by_position("h", h, side, literal=True)

    def _lacks_layer_axis(self, side: str) -> bool:
        h, y = self.shapes["h"], self.shapes["y"]
        antenna, layer = (-1, -1) if side == "first" else (0, 1)
        if (
            len(h) != len(y)
            or h[antenna] != y[antenna]
            or any(n not in (1, m) for n, m in zip(h, y, strict=True))
        ):
            return False
        if h[layer] == 1:  # it is the layer, but in a column of tones it is the antenna
            return side == "first" and len(h) == 2
        for layout in LAYOUTS:  # 52 x 2 x 2 may be two streams, beside two symbols of y
            with suppress(InputError):
                Shapes(self.shapes, self.from_matlab, layout=layout, grid=self.grid).settle()
                return False
        return True

    def _permuted(self, kept: Mapping[str, Names]) -> Iterator[tuple[str, Shapes]]:
        """Every choice of h's antenna axis, with every such choice of y's, and then one antenna."""
        if "y" not in self.shapes or "precoder" in self.shapes:
            return
        h, y = self._free_axes("h"), self._free_axes("y")
        spare = [place for place, size in h.items() if size == 1 and len(h) > len(y)]
        layer = dict.fromkeys(spare[-1:], "layer")
        choices = [
            {
                "h": self._tones_but("h", {**layer, in_h: "antenna"}),
                "y": self._tones_but("y", {in_y: "antenna"}),
            }
            for in_h, antennas in h.items()
            for in_y, size in y.items()
            if size == antennas > 1
        ]
        if h == y:
            choices.append({role: self._tones_but(role, {}) for role in ("h", "y")})
        yield from (self._with_axes(kept, axes) for axes in choices)
