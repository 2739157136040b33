"""One validated configuration drives the model, the RTL and the benches. Its keys are in settings.py."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import BaseModel, ValidationError, model_validator

from duomap.errors import InputError
from duomap.files import nesting
from duomap.files.text import read_text
from duomap.fixed.doubts import doubts, warn_once
from duomap.fixed.ranges import check_ranges, derived, derived_sides
from duomap.formats import POINTS, Format, Formats
from duomap.settings import Settings

VERSION = 1
# These search every candidate, with word lengths for an LLR error. The others have theirs for a loss in dB.
EXACT_PRESETS = ("small", "lte64", "nr256", "nr256_rx4", "nr1024")
CURRENT_PRESETS = (*EXACT_PRESETS, "nr256_carrier_v2", "nr256_gram", "wifi4096_v2")
# These keep their bits, and with them an error floor at high SNR. Each has its successor's shape.
SUPERSEDED = {"nr256_carrier": "nr256_carrier_v2", "wifi4096": "wifi4096_v2"}
PRESETS = (*CURRENT_PRESETS, *SUPERSEDED)
DEFAULT_PRESET = "nr256"
# These keys shape the hardware or its studies, and never change a bit of the LLRs.
ARCHITECTURE_KEYS = (
    "lanes",
    "front_cycles",
    "deep_pipeline",
    "user_bits",
    "prefix",
    "busy_port",
    "factor_cycles",
    "interferer_db",
    "backoff_db",
)


class Config(Settings):
    """Orders, antennas, parallelism and word lengths. Get one from `Config.load`; it is immutable."""

    @classmethod
    def load(cls, source: str | PathLike[str] = DEFAULT_PRESET) -> "Config":
        """A preset by name, in any case, or a TOML file, whose missing keys come from its `base` preset."""
        return cls.read(source).doubted()

    @classmethod
    def read(cls, source: str | PathLike[str]) -> "Config":
        """`load`, without its warnings."""
        if not isinstance(source, str | PathLike):
            raise InputError(f"config: expected a preset's name or a path, got {type(source).__name__}")
        path = Path(source)
        if source in PRESETS or (
            isinstance(source, str) and source.lower() in PRESETS and not path.is_file()
        ):
            return cls.from_dict(_preset(str(source)))
        if not path.exists():
            hint = _suggestion(str(source), PRESETS)
            raise InputError(f"config: {source} is no file and no preset ({', '.join(PRESETS)}){hint}")
        table = _parsed(path)
        if not table:
            raise InputError(f"{path}: the file holds no settings")
        if {name for name, field in cls.model_fields.items() if field.is_required()} <= table.keys():
            # A whole file from before this key has Verilog and vectors that depend on its default.
            table.setdefault("w_follows_ports", False)
        base = table.pop("base", DEFAULT_PRESET)
        if str(base).lower() not in PRESETS:
            raise InputError(f"{path}: base {base!r} is no preset ({', '.join(PRESETS)})")
        return cls.from_dict(_merged(_preset(base), table), origin=str(path))

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], origin: str = "config") -> "Config":
        """The inverse of `to_dict`. `origin` starts the message of any error."""
        # A table may give only some keys of a format that has a default.
        defaults = {
            name: field.default.model_dump()
            for name, field in Formats.model_fields.items()
            if not field.is_required()
        }
        fields = _merged({"formats": defaults}, table)
        version = fields.pop("version", VERSION)
        if type(version) is not int:
            raise InputError(f"{origin}: version: expected a whole number, got {version!r}")
        if version != VERSION:
            raise InputError(
                f"{origin}: has format version {version!r}, and this duomap reads version {VERSION}"
            )
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise InputError(f"{origin}: {_explained(error)}") from None

    def to_dict(self) -> dict[str, Any]:
        """Every setting, with the format version."""
        return {"version": VERSION, **self.model_dump(exclude_none=True)}

    def essentials(self) -> dict[str, Any]:
        """The settings by dotted key, less those that have no effect here or are at their defaults.

        Every version of duomap that can load a configuration gives the same table for it.
        """
        table = self._essential(self)
        del table["formats"]
        for name, form in self._essential(self.formats).items():
            # These two have defaults, but belong to version 1.
            keys = self._essential(form) | {"rounding": form.rounding, "saturation": form.saturation}
            table |= {f"formats.{name}.{key}": value for key, value in keys.items()}
        return table

    def to_toml(self) -> str:
        """A complete configuration file, one format to a line."""
        table = self.to_dict()
        rows = [
            f"{name} = {{ {', '.join(tomli_w.dumps(fields).splitlines())} }}"
            for name, fields in table.pop("formats").items()
        ]
        return "\n".join([tomli_w.dumps(table), "[formats]", *rows, ""])

    def replace(self, changes: Mapping[str, Any]) -> "Config":
        """A copy with dotted keys changed, as in `{"lanes": 4, "formats.u.frac": 5}`.

        A format's key also takes `integer` and `fraction`, which change the bits on that side of the binary
        point and keep the other side's.
        """
        return self.changed(changes).doubted(self)

    def doubted(self, earlier: "Config | None" = None) -> "Config":
        """Warns of the settings that are valid but will disappoint, unless `earlier` had them too."""
        known = known_faults(earlier) if earlier else []
        for doubt in known_faults(self):
            if doubt not in known:
                warn_once(self, doubt)
        return self

    def changed(self, changes: Mapping[str, Any]) -> "Config":
        """`replace` without its warnings, for a search that tries poor settings on purpose."""
        table = self.to_dict()
        for key, value in changes.items():
            *parents, leaf = key.split(".")
            if parents and parents[0] in POINTS:
                parents.insert(0, "formats")
            if leaf in ("integer", "fraction") and len(parents) == 2 and parents[1] in POINTS:
                if type(value) is not int:
                    raise InputError(f"config: {key}: expected a whole number, got {value!r}")
                old = self.formats[parents[1]]
                fields = table["formats"].get(parents[1]) if isinstance(table["formats"], dict) else None
                # What an earlier change has spoilt is left for validation to name.
                if isinstance(fields, dict) and type(fields.get("width")) is int:
                    fields["width"] += value - (old.integer if leaf == "integer" else old.frac)
                    fields |= {"frac": value} if leaf == "fraction" else {}
                continue
            for name in reversed([*parents, leaf]):
                value = {name: value}
            table = _merged(table, value)
        config = self.from_dict(table)
        _check_kept(config, changes)
        return config

    def _essential(self, part: BaseModel) -> dict[str, Any]:
        fields = type(part).model_fields
        return {key: value for key, value in part if self._uses(fields[key]) and value != fields[key].default}

    @model_validator(mode="after")
    def _safe_ranges(self) -> Self:
        object.__setattr__(self, "formats", derived(self).formats)
        check_ranges(self)
        return self


def known_faults(config: Config) -> list[str]:
    """What is wrong with a valid config, as far as its settings show. Each names what to change."""
    if (name := preset_of(config)) in SUPERSEDED:
        return [
            f"{name} is superseded: a strong tone can saturate its formats and get LLRs of the wrong sign, "
            f"so it has an error floor at high SNR; use {SUPERSEDED[name]}, or set derived_ranges = true"
        ]
    return doubts(config)


def preset_of(config: Config) -> str:
    """The name of the preset that gives the same bits and serves the same tones, or an empty text."""

    def bits(table: dict[str, Any]) -> dict[str, Any]:
        return {key: table[key] for key in table if key == "interferer_db" or key not in ARCHITECTURE_KEYS}

    ours = bits(config.to_dict())
    return next((name for name in PRESETS if bits(_preset(name)) == ours), "")


def dotted(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each change with its key in one spelling, as in `lanes`, `u.width` and `u.fraction`."""
    for key, value in changes.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield re.sub(r"\.frac$", ".fraction", f"{prefix}{key}".removeprefix("formats.")), value


def _check_kept(config: Config, changes: Mapping[str, Any]) -> None:
    """Refuses a word length that was asked for, and that `derived_ranges` has replaced."""
    sides = derived_sides(config)
    for key, value in dotted(changes):
        name, _, side = key.partition(".")
        if key in sides or (side == "width" and {f"{name}.integer", f"{name}.fraction"} & sides):
            form = config.formats[name]
            if value != getattr(form, "frac" if side == "fraction" else side):
                cures = [] if f"{name}.fraction" in sides else [f"change {name}.fraction"]
                cures += [] if config.takes_gram else ["set derived_ranges = false"]
                raise InputError(
                    f"config: {key}: cannot be {value}, because derived_ranges makes {name} {form}; "
                    + ", or ".join(cures or ["change max_snr_db"])
                )


@cache
def _preset(name: str) -> dict[str, Any]:
    file = resources.files("duomap").joinpath("presets", f"{name.lower()}.toml")
    return tomllib.loads(file.read_text("utf-8"))


def _parsed(path: Path) -> dict[str, Any]:
    text = nesting.checked(read_text(path), path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
        shown = f": {line[:80]!r}" if line else ""
        raise InputError(f"{path}: not valid TOML: {error}{shown}") from None


def _merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(table)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if nested else value
    return merged


def _suggestion(word: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0.4)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def _explained(error: ValidationError) -> str:
    """The first fault, in the terms of the TOML file."""
    fault = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    place = [str(part) for part in fault["loc"]]
    key = ".".join(place)
    if fault["type"] == "extra_forbidden":
        if key in POINTS:
            return f"unknown key {key!r}; a format's keys go under 'formats.{key}', as in formats.{key}.frac"
        return f"unknown key {key!r}{_suggestion(place[-1], _keys_at_depth(len(place)))}"
    if fault["type"] == "value_error":
        reason = str(fault["ctx"]["error"]).removeprefix("qam: ").removeprefix("window: ")
        return f"{key}: {reason}" if key else reason
    if fault["type"] == "missing":
        return f"{key}: {fault['msg']}"
    return f"{key}: {fault['msg']}, got {fault['input']!r}"


def _keys_at_depth(depth: int) -> Iterable[str]:
    """The settings, then the formats' names, then the keys of one format."""
    if depth == 1:
        return [*Config.model_fields, "base", "version"]
    return POINTS if depth == 2 else Format.model_fields
