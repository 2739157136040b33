"""Reads a user's Verilog, from a folder or from a file list, into texts under names of their own."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from duomap.errors import InputError
from duomap.files.text import encoding_of
from duomap_cosim.file_list import MAX_ENTRIES, FileList
from duomap_cosim.sources import COMPILED, INCLUDED, Sources, defined_in, without_comments

MAX_BYTES = 1 << 28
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
        # A macro may spell a header's name, so those of the include folders are all at hand.
        for folder in listed.include_folders:
            for path in sorted(folder.glob("*")):
                if path.suffix in INCLUDED and not path.name.startswith(".") and path.is_file():
                    self._add(path, compiled=False)
        while self._pending:
            self._resolve_includes(*self._pending.pop())
        files = _packages_first(self._files) if self._origin.is_dir() else self._files
        optional = {name: str(path) for name, path in libraries.items() if name not in required}
        folders = dict.fromkeys(path.parent for path in (*listed.files, *listed.libraries))
        return Sources(files, str(self._origin), optional, tuple(folders))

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
                name += ".svh" if not compiled else ".sv" if "sv" in path.suffix else ".v"
            name = name if compiled else re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
            name = f"{len(self._files)}_{name}" if name in self._files else name
            data = path.read_bytes()
            self._files[name] = data.decode(encoding_of(data[:4]), "replace").replace("\r\n", "\n")
            self._names[key] = name
            self._pending.append((path, name))
        return self._names[key]

    def _resolve_includes(self, path: Path, name: str) -> None:
        """An include that is not found stays, since it may lie in a branch that is never compiled."""

        def renamed(match: re.Match[str]) -> str:
            for folder in (path.parent, *self._listed.include_folders, self._origin.parent, Path()):
                if os.path.isfile(folder / match[2]):  # noqa: PTH113
                    return f'{match[1]}{self._add(folder / match[2], compiled=False)}"'
            return match[0]

        self._files[name] = _INCLUDE.sub(renamed, self._files[name])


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
