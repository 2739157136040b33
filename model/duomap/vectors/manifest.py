"""manifest.json, which makes a vector set self-describing."""

import hashlib
import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, StrictInt, ValidationError

from duomap.config import ARCHITECTURE_KEYS, Config
from duomap.errors import InputError
from duomap.files import nesting
from duomap.files.text import read_text
from duomap.fixed.layout import Layout

FORMAT_VERSION = 1
MAX_TONES = 1_000_000_000
MANIFEST, STIMULUS, EXPECTED, LABELS = "manifest.json", "stimulus.hex", "expected.hex", "labels.txt"


class WordFile(BaseModel):
    """A `$readmemh` file. `sha256` is over its canonical text, so changes of mere form do not count."""

    sha256: str
    width: StrictInt = Field(ge=1)
    # A port's file has `fields`. A trace has the other three, with the shape of one tone's elements.
    fields: list[dict[str, Any]] | None = None
    shape: list[StrictInt] | None = None
    signed: bool | None = None
    frac: StrictInt | None = None


class Manifest(BaseModel):
    format: Literal["duomap-vectors"] = "duomap-vectors"
    format_version: StrictInt = FORMAT_VERSION
    generator: str
    tones: StrictInt = Field(ge=0, le=MAX_TONES)
    source: dict[str, Any]
    config: dict[str, Any]
    config_sha256: str
    top: str | None = None
    files: dict[str, WordFile]

    def text(self) -> str:
        """JSON with each format and each field on one line."""
        return _spread(self.model_dump(exclude_none=True), 0) + "\n"

    @classmethod
    def read(cls, path: Path) -> "Manifest":
        try:
            table = json.loads(nesting.checked(read_text(path), path))
        except json.JSONDecodeError as error:
            raise InputError(f"{path}: is truncated or not valid JSON: {error}") from None
        if not isinstance(table, dict) or table.get("format") != "duomap-vectors":
            raise InputError(f"{path}: is not the manifest of a duomap vector set")
        version = table.get("format_version")
        if type(version) is not int:
            raise InputError(f"{path}: format_version: expected a whole number, got {version!r}")
        if version != FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {version}, and this duomap reads version {FORMAT_VERSION}"
                + ("; the set is newer, so upgrade duomap" if version > FORMAT_VERSION else "")
            )
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(f"{path}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None


def describe_fields(layout: Layout) -> list[dict[str, Any]]:
    keys = ("name", "offset", "width", "signed", "frac")
    return [{key: getattr(field, key) for key in keys} for field in layout.fields]


def bit_settings(config: Config) -> dict[str, Any]:
    """The settings on which the words depend, by dotted key."""
    return {key: value for key, value in config.essentials().items() if key not in ARCHITECTURE_KEYS}


def config_digest(config: Config) -> str:
    return hashlib.sha256(json.dumps(bit_settings(config), sort_keys=True).encode()).hexdigest()


def _spread(value: Any, depth: int) -> str:
    items = list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []
    if not any(isinstance(item, dict | list) for item in items):
        return json.dumps(value)
    keys = [f"{json.dumps(key)}: " for key in value] if isinstance(value, dict) else [""] * len(items)
    lines = [
        f"{'  ' * (depth + 1)}{k}{_spread(item, depth + 1)}" for k, item in zip(keys, items, strict=True)
    ]
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return "\n".join([opening, ",\n".join(lines), "  " * depth + closing])
