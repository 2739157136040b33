"""What the user has set, and the optimiser must leave."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from duomap.config import Config, dotted
from duomap.errors import InputError, InputWarning
from duomap.fixed.ranges import derived, derived_sides
from duomap.formats import POINTS

_SIDES = ("width", "fraction", "integer")
# With a given width these may have their binary point anywhere. The others must hold their peaks.
SOFT_BITS = ("llr", "prior")


@dataclass(frozen=True)
class Held:
    """`keys` such as "lanes" and "llr.width" keep their values in `start`. Those `lost` are derived."""

    start: Config
    keys: frozenset[str] = frozenset()
    lost: frozenset[str] = frozenset()

    @classmethod
    def of(cls, start: Config, changes: Mapping[str, Any]) -> "Held":
        """`changes` are those that made `start`, as `Config.replace` takes them."""
        keys = {key for key, _ in dotted(changes) if key.partition(".")[2] in ("", *_SIDES)}
        if "derived_ranges" in keys and not start.derived_ranges:
            raise InputError("--set derived_ranges: the optimiser always turns it on")
        sides = derived_sides(start.model_copy(update={"derived_ranges": True}))
        for name in {key.partition(".")[0] for key in sides}:
            if f"{name}.fraction" in keys | sides:  # or else the fraction gives way to a width
                sides.add(f"{name}.width")
        if lost := keys & sides:
            warnings.warn(
                f"--set {', '.join(sorted(lost))}: the answer has derived_ranges, which chooses this instead",
                InputWarning,
                2,
            )
        return cls(start, frozenset(keys - lost), frozenset(lost))

    def sides(self, name: str) -> set[str]:
        return {side for side in _SIDES if f"{name}.{side}" in self.keys}

    def allows(self, knob: str) -> bool:
        return not {knob, f"{knob.partition('.')[0]}.width"} & self.keys

    def without(self, name: str) -> "Held":
        return Held(self.start, frozenset(key for key in self.keys if key.partition(".")[0] != name))

    def kept_in(self, config: Config) -> Config:
        """`config` with the held values put back. It is not validated."""
        formats = {}
        for name in POINTS:
            if not (sides := self.sides(name)):
                continue
            given, own = self.start.formats[name], config.formats[name]
            integer, frac = given.integer, given.frac
            if sides == {"fraction"}:
                integer = own.integer
            elif sides == {"integer"}:
                frac = own.frac
            elif sides == {"width"}:
                frac = own.frac if name in SOFT_BITS else given.width - own.integer
                integer = given.width - frac
            formats[name] = own.model_copy(update={"width": integer + frac, "frac": frac})
        settings = {key: getattr(self.start, key) for key in self.keys if key in Config.model_fields}
        kept = config.model_copy(update=settings | {"formats": config.formats.model_copy(update=formats)})
        return derived(kept)
