"""One validated configuration drives the model, the RTL and the benches.

A setting or a format that is added after version 1 has a default, which gives the earlier behaviour and never
changes. One that only some configurations use is annotated with `OnlyIf`. Nothing else is needed for stored
configs, vector sets and journals to stay valid: they are compared by `Config.essentials`.
"""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    StrictStr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo

from duomap.constellation import axis_bits, parse_order
from duomap.errors import InputError
from duomap.files.text import read_text
from duomap.formats import ALL_STAGES, GIVEN_NOISE, GIVEN_W, POINTS, Format, Formats, OnlyIf, Point

VERSION = 1
PRESETS = ("small", "lte64", "nr256", "nr256_rx4", "nr1024")
DEFAULT_PRESET = "nr256"
# These keys shape the hardware and never change a bit of the LLRs.
ARCHITECTURE_KEYS = ("lanes", "front_cycles", "deep_pipeline", "user_bits", "prefix", "busy_port")
_MAX_PREFIX = 32


class Config(BaseModel):
    """Orders, antennas, parallelism and word lengths. Get one from `Config.load`; it is immutable."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    max_qam: int = Field(description="highest order on either layer")
    antennas: StrictInt = Field(ge=2, le=8, description="receive antennas")
    lanes: StrictInt = Field(ge=1, le=1024, description="candidates per layer per clock, a power of two")
    front_cycles: StrictInt = Field(
        ge=1, le=64, description="clocks per tone that the shared front end may take, a power of two"
    )
    deep_pipeline: StrictBool = Field(description="more registers in each lane, for an FPGA's clock")
    user_bits: StrictInt = Field(ge=1, le=256, description="width of tuser")
    max_snr_db: float = Field(ge=0, le=100, description="highest SNR served, per layer and antenna")
    noise_input: Literal["whitener", "variance", "covariance"] = Field(
        default="whitener",
        description="what the input word says of the noise: `whitener`, `variance` or `covariance`",
    )
    exponent_bits: Annotated[StrictInt, GIVEN_W] = Field(
        ge=1, le=5, description="width of the whitening matrix's exponent"
    )
    table_bits: StrictInt = Field(ge=2, le=10, description="address bits of the reciprocal's table")
    root_table_bits: Annotated[StrictInt, GIVEN_NOISE] = Field(
        default=7, ge=3, le=10, description="address bits of the inverse square root's table"
    )
    newton_steps: StrictInt = Field(ge=1, le=3, description="Newton-Raphson steps after a table")
    prefix: StrictStr = Field(
        default="duomap", description="starts every module, file, macro, C symbol and FuseSoC name"
    )
    busy_port: StrictBool = Field(default=False, description="adds the output `busy`, for a clock gate")
    formats: Formats

    @classmethod
    def load(cls, source: str | PathLike[str] = DEFAULT_PRESET) -> "Config":
        """A preset by name, in any case, or a TOML file, whose missing keys come from its `base` preset."""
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
        return {"version": VERSION, **self.model_dump()}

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
        table = self.to_dict()
        for key, value in changes.items():
            *parents, leaf = key.split(".")
            if parents and parents[0] in POINTS:
                parents.insert(0, "formats")
            if leaf in ("integer", "fraction") and len(parents) == 2 and parents[1] in POINTS:
                if type(value) is not int:
                    raise InputError(f"config: {key}: expected a whole number, got {value!r}")
                old = self.formats[parents[1]]
                fields = table["formats"][parents[1]]
                fields["width"] += value - (old.integer if leaf == "integer" else old.frac)
                fields["frac"] = value if leaf == "fraction" else fields["frac"]
                continue
            for name in reversed([*parents, leaf]):
                value = {name: value}
            table = _merged(table, value)
        return self.from_dict(table)

    @property
    def axis_bits(self) -> int:
        """Bits on one axis at the highest order."""
        return axis_bits(self.max_qam)

    @property
    def cycles_per_tone(self) -> int:
        """The sustained interval between tones at the highest order."""
        return self.max_qam // self.lanes

    @property
    def noise_size(self) -> int:
        """Rows of the noise's matrix in the input word: one for a variance, and none if the word has W."""
        return {"whitener": 0, "variance": 1, "covariance": self.antennas}[self.noise_input]

    @property
    def whitener(self) -> Format:
        """The format of W's mantissas, whether they come from the port or from `factor`."""
        return self.formats.weight if self.noise_size else self.formats.w

    @property
    def points(self) -> dict[str, Point]:
        """Those of `POINTS` that this configuration uses."""
        return {name: point for name, point in POINTS.items() if self.uses(name)}

    @property
    def stages(self) -> tuple[str, ...]:
        """Those of `ALL_STAGES` that this configuration has: the ones that narrow at one of its `points`."""
        narrowing = {point.stage for point in self.points.values()}
        return tuple(stage for stage in ALL_STAGES if stage in narrowing)

    def uses(self, name: str) -> bool:
        """Whether the setting or format of this name has any effect here."""
        return self._uses((Formats if name in POINTS else Config).model_fields[name])

    def _uses(self, field: FieldInfo) -> bool:
        conditions = [note for note in field.metadata if isinstance(note, OnlyIf)]
        return all(getattr(self, condition.setting) in condition.values for condition in conditions)

    def _essential(self, part: BaseModel) -> dict[str, Any]:
        fields = type(part).model_fields
        return {key: value for key, value in part if self._uses(fields[key]) and value != fields[key].default}

    @field_validator("prefix")
    @classmethod
    def _identifier(cls, value: str) -> str:
        # A name goes on with an underscore, and C++ and Verilator reserve two in a row.
        if len(value) > _MAX_PREFIX or not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", value):
            raise ValueError(
                f"expected a name such as rx1, of up to {_MAX_PREFIX} ASCII letters and digits, "
                f"with a letter first and single underscores only between them, got {value!r}"
            )
        return value

    @field_validator("max_qam", mode="before")
    @classmethod
    def _order(cls, value: object) -> int:
        return parse_order(value)

    @field_validator("lanes", "front_cycles")
    @classmethod
    def _power_of_two(cls, value: int) -> int:
        if value & (value - 1):
            raise ValueError(f"{value} is not a power of two")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        from duomap.fixed.ranges import check_ranges

        if self.lanes > self.max_qam:
            raise ValueError(f"lanes: {self.lanes} is more than the {self.max_qam} candidates of max_qam")
        check_ranges(self)
        return self


def _preset(name: str) -> dict[str, Any]:
    file = resources.files("duomap").joinpath("presets", f"{name.lower()}.toml")
    return tomllib.loads(file.read_text("utf-8"))


def _parsed(path: Path) -> dict[str, Any]:
    text = read_text(path)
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
        known = [[*Config.model_fields, "base", "version"], POINTS, Format.model_fields][len(place) - 1]
        return f"unknown key {key!r}{_suggestion(place[-1], known)}"
    if fault["type"] == "value_error":
        reason = str(fault["ctx"]["error"]).removeprefix("qam: ")
        return f"{key}: {reason}" if key else reason
    return f"{key}: {fault['msg']}" + ("" if fault["type"] == "missing" else f", got {fault['input']!r}")
