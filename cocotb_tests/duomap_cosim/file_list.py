"""A `.f` list of Verilog files, as simulators read it."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from duomap.errors import InputError
from duomap.files.text import read_text

MAX_DEPTH = 16
MAX_ENTRIES = 100_000
_TOKEN = re.compile(r'//[^\n]*|#[^\n]*|/\*.*?(?:\*/|\Z)|((?:"[^"\n]*"|\S)+)', re.DOTALL)
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|\((\w+)\)|(\w+))")
_SYSTEMVERILOG = ("-sv", "-sverilog")


@dataclass
class FileList:
    """`files` are compiled in order. Of `libraries`, only those that define a module which is needed."""

    files: list[Path] = field(default_factory=list)
    libraries: list[Path] = field(default_factory=list)
    include_folders: list[Path] = field(default_factory=list)
    defines: dict[str, str] = field(default_factory=dict)
    systemverilog: bool = False
    _entries: int = 0

    @classmethod
    def read(cls, path: Path) -> "FileList":
        """A relative path may start from its own list's folder, from an outer list's, or from here."""
        found = cls()
        found._add([path], [path.parent, Path()])
        return found

    def _add(self, lists: list[Path], bases: list[Path]) -> None:
        """Reads the last of `lists`, which the others have led to."""
        path, words = lists[-1], _words(lists[-1])
        for line, word in words:
            place, self._entries = f"{path}: line {line}", self._entries + 1
            if self._entries > MAX_ENTRIES:
                raise InputError(f"{lists[0]}: has more entries than the limit of {MAX_ENTRIES:,}")
            if word in ("-f", "-F", "-v", "-y"):
                _, name = next(words, (line, None))
                if name is None:
                    raise InputError(f"{place}: {word} needs a path after it")
                self._follow(word, _located(name, bases, place), lists, bases, place)
            elif word.startswith(("+incdir+", "-I")):
                names = word.split("+")[2:] if word[0] == "+" else [word[2:]]
                self.include_folders += [_located(name, bases, place) for name in names if name]
            elif word.startswith(("+define+", "-D")):
                for item in filter(None, word.split("+")[2:] if word[0] == "+" else [word[2:]]):
                    name, _, value = item.partition("=")
                    if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                        raise InputError(f"{place}: {name!r} is no macro's name")
                    self.defines[name] = value
            elif word in _SYSTEMVERILOG:
                self.systemverilog = True
            elif not word.startswith(("-", "+")):
                self.files.append(_located(word, bases, place))
            elif not word.startswith("+libext+"):
                raise InputError(
                    f"{place}: {word[:60]!r} is not read; a list may hold files, +incdir+, +define+, -f, -F, "
                    "-v, -y and -sv"
                )

    def _follow(self, option: str, path: Path, lists: list[Path], bases: list[Path], place: str) -> None:
        if option == "-v":
            self.libraries.append(path)
        elif option == "-y":
            self.libraries += sorted(file for file in path.glob("*") if file.suffix in (".v", ".sv"))
        elif any(path.samefile(outer) for outer in lists):
            raise InputError(f"{place}: {path} includes itself")
        elif len(lists) == MAX_DEPTH:
            raise InputError(f"{place}: lists are nested deeper than the limit of {MAX_DEPTH}")
        else:
            self._add([*lists, path], [path.parent, *(bases if option == "-f" else [])])


def _words(path: Path) -> Iterator[tuple[int, str]]:
    text, line, position = read_text(path), 1, 0
    for match in _TOKEN.finditer(text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        if match[1] not in (None, "\\"):
            # A macro's value keeps its quotes.
            yield line, match[1] if match[1].startswith(("+define+", "-D")) else match[1].replace('"', "")


def _located(name: str, bases: list[Path], place: str) -> Path:
    def variable(match: re.Match[str]) -> str:
        key = match[1] or match[2] or match[3]
        if key not in os.environ:
            raise InputError(f"{place}: the environment has no variable {key}")
        return os.environ[key]

    name = _VARIABLE.sub(variable, name).replace("\\", "/")
    found = {os.path.realpath(base / name): base / name for base in bases if os.path.exists(base / name)}  # noqa: PTH110
    if not found:
        raise InputError(f"{place}: {name[:200]} does not exist, beside the list or from here")
    if len(found) > 1:
        raise InputError(f"{place}: {name} could be {' or '.join(found)}; give the whole path")
    return next(iter(found.values()))
