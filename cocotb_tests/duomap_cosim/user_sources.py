"""Reads a user's Verilog, from a folder or from a file list, into texts under names of their own."""

import filecmp
import os
import re
import warnings
from collections.abc import Container, Iterable
from functools import partial
from pathlib import Path

from duomap.errors import InputError, InputWarning
from duomap.files.text import encoding_of
from duomap_cosim.file_list import MAX_ENTRIES, FileList
from duomap_cosim.sources import (
    COMPILED,
    DEFINE,
    HEADERS,
    INCLUDED,
    MAX_BYTES,
    Sources,
    defined_in,
    includes_by_macro,
    outside_comments,
    plain_name,
    without_comments,
)

_INCLUDE = re.compile(r'(`include\s*")([^"\n]+)"')


def read_sources(path: Path) -> Sources:
    """A folder's own files are all compiled, and those of its subfolders where they define what is needed."""
    if path.is_dir():
        listed = _of_folder(path)
    elif path.suffix in COMPILED:
        listed = FileList([path], include_folders=[path.parent])
    elif path.exists():
        listed = FileList.read(path)
    else:
        raise InputError(f"{path}: does not exist; expected a folder of Verilog files, or a .f list")
    if not listed.files and not listed.libraries:
        raise InputError(f"{path}: holds no Verilog (*.v or *.sv)")
    return _Reader(path, listed).sources()


def _of_folder(folder: Path) -> FileList:
    listed, count = FileList(), 0
    for root, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if (count := count + 1 + len(names)) > MAX_ENTRIES:
            raise InputError(f"{folder}: holds more files than the limit of {MAX_ENTRIES:,}; give a .f list")
        paths = [Path(root, name) for name in sorted(names) if not name.startswith(".")]
        (listed.files if Path(root) == folder else listed.libraries).extend(
            path for path in paths if path.suffix in COMPILED
        )
        if Path(root) == folder or any(path.suffix in INCLUDED for path in paths):
            listed.include_folders.append(Path(root))
    return listed


class _Reader:
    def __init__(self, origin: Path, listed: FileList) -> None:
        self._origin, self._listed, self._bytes = origin, listed, 0
        self._files: dict[str, str] = {}
        self._names: dict[tuple[Path, bool], str] = {}
        self._homes: dict[str, Path] = {}
        self._pending: list[tuple[Path, str]] = []

    def sources(self) -> Sources:
        listed = self._listed
        if listed.defines or listed.systemverilog:
            name = "+define+.sv" if listed.systemverilog else "+define+.v"
            self._files[name] = "".join(
                f"`define {macro} {value}\n" for macro, value in listed.defines.items()
            )
        for path in listed.files:
            self._add(path, compiled=path.suffix not in INCLUDED or not self._origin.is_dir())
        required = set(self._files)
        libraries = {self._add(path, compiled=True): path for path in listed.libraries}
        self._resolve_includes()
        if any(map(includes_by_macro, self._files.values())):
            # Any header of the include folders may then be read, and may need a module of a library.
            for folder in listed.include_folders:
                for path in sorted(folder.glob("*")):
                    if path.suffix in INCLUDED and not path.name.startswith(".") and path.is_file():
                        self._add(path, compiled=False)
            self._resolve_includes()
        files = _packages_first(self._files) if self._origin.is_dir() else self._files
        optional = {name: str(path) for name, path in libraries.items() if name not in required}
        folders = tuple(dict.fromkeys(path.parent for path in (*listed.files, *listed.libraries)))
        beside = [
            self._homes[name]
            for name, text in files.items()
            if name in self._homes and includes_by_macro(text)
        ]
        search = tuple(self._search(*beside))
        return Sources(
            files, str(self._origin), optional, folders, self._homes, search, frozenset(listed.defines)
        )

    def _add(self, path: Path, compiled: bool) -> str:
        key = path.resolve(), compiled
        if key not in self._names:
            if not path.is_file():
                raise InputError(f"{path}: is not a file")
            if compiled and path.suffix.lower() in (".vhd", ".vhdl", ".c", ".cpp"):
                raise InputError(f"{path}: is not Verilog, which is all that duomap's simulators take")
            self._bytes += path.stat().st_size
            if self._bytes > MAX_BYTES:
                raise InputError(f"{self._origin}: holds more Verilog than the limit of {MAX_BYTES >> 20} MB")
            name = path.name
            if path.suffix not in (COMPILED if compiled else INCLUDED):
                name += ".svh" if not compiled else ".sv" if "sv" in path.suffix.lower() else ".v"
            name = name if compiled else plain_name(name)
            name = f"{len(self._files)}_{name}" if name in self._files else name
            data = path.read_bytes()
            self._files[name] = data.decode(encoding_of(data[:4]), "replace").replace("\r\n", "\n")
            self._names[key], self._homes[name] = name, path.parent
            self._pending.append((path, name))
        return self._names[key]

    def _search(self, *beside: Path) -> list[Path]:
        """Where a header is looked for. A list's order is Verilator's, which never looks `beside` a file."""
        folders, origin = self._listed.include_folders, self._origin
        order = (
            [*beside, *folders, origin.parent, Path()]
            if origin.is_dir()
            else [*folders, Path(), *beside, origin.parent]
        )
        return list(dict.fromkeys(order))

    def _resolve_includes(self) -> None:
        while self._pending:
            path, name = self._pending.pop()
            text = _INCLUDE.sub(partial(self._renamed, path), self._files[name])
            self._files[name] = _yielding(text, name, self._listed.defines)

    def _renamed(self, path: Path, match: re.Match[str]) -> str:
        """An include that is not found stays, since it may lie in a branch that is never compiled."""
        places = (folder / match[2] for folder in self._search(path.parent))
        found = [place for place in places if os.path.isfile(place)]  # noqa: PTH113
        if not found:
            return match[0]
        other = next((place for place in found[1:] if not filecmp.cmp(found[0], place, shallow=False)), None)
        if other and not self._origin.is_dir():
            warnings.warn(f"{path}: includes {found[0]}, and not {other}, which differs", InputWarning, 2)
        return f'{match[1]}{HEADERS}/{self._add(found[0], compiled=False)}"'


def _yielding(text: str, name: str, macros: Container[str]) -> str:
    """With each definition of one of the list's macros made to give way. The lines keep their numbers."""
    pieces, position, line = [], 0, 1
    for match in outside_comments(DEFINE, text) if macros and "`define" in text else ():
        if match["macro"] in macros:
            line += text.count("\n", position, match.end())
            guarded = f'\n`ifndef {match["macro"]}\n{match[0]}\n`endif\n`line {line} "{plain_name(name)}" 0\n'
            pieces += [text[position : match.start()], guarded]
            position = match.end()
    return "".join([*pieces, text[position:]])


def _packages_first(files: dict[str, str]) -> dict[str, str]:
    """A folder has no order, and a package must be compiled before whatever uses it."""
    packages = {name: defined_in(text, "package") for name, text in files.items() if "package" in text}
    left, ordered = [name for name in packages if packages[name]], list[str]()

    def uses(name: str, others: Iterable[str]) -> bool:
        used = set(re.findall(r"(\w+)\s*::", without_comments(files[name])))
        return any(packages[other] & used for other in others if other != name)

    while left:
        ordered.append(next((name for name in left if not uses(name, left)), left[0]))
        left.remove(ordered[-1])
    return {name: files[name] for name in ordered} | files
