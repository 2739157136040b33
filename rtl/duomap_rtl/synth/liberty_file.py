"""Reads Liberty files, plain or gzipped, and joins those of one library.

The package liberty-parser could replace `_parse`, but it is under the GPL, needs SymPy and is far slower.
"""

import gzip
import re
import zlib
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from duomap.errors import InputError
from duomap.files.text import decoded

_GZIP = b"\x1f\x8b"
_TOKEN = re.compile(r'/\*.*?\*/|//[^\n]*|("[^"]*"|[(){}:;]|[^\s(){}:;,"\\]+)', re.DOTALL)
# Each with its size in ns or pF, which are also what holds if a file names no unit.
_UNITS = {"time_unit": {"ns": 1, "ps": 1e-3}, "capacitive_load_unit": {"pf": 1, "ff": 1e-3}}


@dataclass
class Group:
    """It lies from `start` to `end` in its file's text."""

    kind: str
    name: str
    start: int = 0
    end: int = 0
    values: dict[str, str] = field(default_factory=dict)
    groups: list["Group"] = field(default_factory=list)

    def find(self, kind: str) -> list["Group"]:
        return [group for group in self.groups if group.kind == kind]


@dataclass(frozen=True)
class LibertyFile:
    path: Path
    text: str
    library: Group

    @classmethod
    def read(cls, path: Path, max_bytes: int) -> "LibertyFile":
        text = _text(path, max_bytes)
        try:
            [library] = _parse(text).find("library")
        except (ValueError, IndexError):
            raise InputError(f"{path}: not a whole Liberty file with one library group") from None
        return cls(path, text, library)

    @property
    def cells(self) -> list[Group]:
        return self.library.find("cell")

    def unit(self, key: str) -> float:
        """In ns or pF."""
        text = self.library.values.get(key, "").lower().replace(" ", "")
        match = re.fullmatch(rf"([0-9]+\.?[0-9]*)({'|'.join(_UNITS[key])})", text)
        if text and not match:
            raise InputError(f"{self.path}: {key}: expected {' or '.join(_UNITS[key])}, got {text!r}")
        return round(float(match[1]) * _UNITS[key][match[2]], 12) if match else 1


def check_together(files: Sequence[LibertyFile]) -> None:
    """The files of one library at one corner have the same units, and no cell in common."""
    homes: dict[str, LibertyFile] = {}
    for file in files:
        for key in _UNITS:
            if file is not files[0] and file.unit(key) != files[0].unit(key):
                raise InputError(f"{file.path}: its {key} is not that of {files[0].path}")
        for cell in file.cells:
            if (home := homes.setdefault(cell.name, file)) is not file:
                raise InputError(
                    f"{file.path}: cell {cell.name} is in {home.path} too; give the files of one corner"
                )


def merged(files: Sequence[LibertyFile], cells: Container[str]) -> str:
    """The first file with only these cells, followed by the others' cells and the templates that it lacks."""
    first, *others = files
    pieces, position = [], 0
    for cell in first.cells:
        if cell.name not in cells:
            pieces.append(first.text[position : cell.start])
            position = cell.end
    closing = first.library.end - 1
    pieces.append(first.text[position:closing])
    present = {(group.kind, group.name) for group in first.library.groups}
    for file in others:
        for group in file.library.groups:
            if (group.kind, group.name) not in present and (group.kind != "cell" or group.name in cells):
                present.add((group.kind, group.name))
                pieces.append(file.text[group.start : group.end] + "\n")
    return "".join([*pieces, first.text[closing:]])


def _text(path: Path, max_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
            raw = source.read(max_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: is a truncated or damaged gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return decoded(raw, path, max_bytes)


def _parse(text: str) -> Group:
    """Keeps groups, simple attributes and units, and drops the tables."""
    tokens, starts = [], []
    for match in _TOKEN.finditer(text):
        if match[1]:
            tokens.append(match[1].strip('"'))
            starts.append(match.start())
    stack, opened = [Group("", "")], 0
    for place, token in enumerate(tokens):
        if token == "(":
            opened = place
        elif token == ")" and tokens[opened - 1] in _UNITS:
            stack[-1].values[tokens[opened - 1]] = "".join(tokens[opened + 1 : place])
        elif token == ":":
            stack[-1].values[tokens[place - 1]] = tokens[place + 1]
        elif token == "{":
            stack[-1].groups.append(Group(tokens[opened - 1], tokens[opened + 1], starts[opened - 1]))
            stack.append(stack[-1].groups[-1])
        elif token == "}":
            stack.pop().end = starts[place] + 1
    [root] = stack
    return root
