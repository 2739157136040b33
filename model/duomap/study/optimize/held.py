"""What the user has set, and the optimiser must leave."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from duomap.config import Config
from duomap.formats import POINTS

_SIDES = {"width": "width", "frac": "fraction", "fraction": "fraction", "integer": "integer"}
# With a given width these may have their binary point anywhere. The others must hold their peaks.
SOFT_BITS = ("llr", "prior")


@dataclass(frozen=True)
class Held:
    """`keys` such as "lanes" and "llr.width" keep their values in `start`."""

    start: Config
    keys: frozenset[str] = frozenset()

    @classmethod
    def of(cls, start: Config, changes: Mapping[str, Any]) -> "Held":
        """`changes` are those that made `start`, as `Config.replace` takes them."""
        keys = set()
        for key in _dotted(changes):
            name, _, side = key.removeprefix("formats.").partition(".")
            if not side or side in _SIDES:
                keys.add(f"{name}.{_SIDES[side]}" if side else name)
        return cls(start, frozenset(keys))

    def sides(self, name: str) -> set[str]:
        return {side for side in _SIDES.values() if f"{name}.{side}" in self.keys}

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
        return config.model_copy(update=settings | {"formats": config.formats.model_copy(update=formats)})


def _dotted(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        yield from (f"{key}.{inner}" for inner in _dotted(value)) if isinstance(value, Mapping) else [key]
