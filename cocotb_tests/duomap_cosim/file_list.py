"""A `.f` list of Verilog files, read by Verilator's rules. It may hold any other simulator's switches."""

import os
import re
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from duomap.errors import InputError, InputWarning
from duomap.files.text import read_text

MAX_DEPTH = 16
MAX_LISTS = 1000
MAX_ENTRIES = 100_000
_LISTS = (".f", ".vf", ".vc", ".flist", ".filelist", ".lst", ".list", ".files")
_SOURCES = (".v", ".sv", ".vh", ".svh", ".vp", ".svp", ".vg", ".vlib", ".vhd", ".vhdl", *_LISTS)
# For a bench's DPI, or for one simulator.
_FOREIGN = (".c", ".cc", ".cpp", ".cxx", ".o", ".so", ".a", ".vlt")
_TOKEN = re.compile(r'//[^\n]*|#[^\n]*|/\*.*?(?:\*/|\Z)|((?:"[^"\n]*"|(?!/[/*](?:\s|\Z))\S)+)', re.DOTALL)
# Inside a word, two slashes are part of a path unless they follow a file's name or a macro.
_BEFORE_COMMENT = re.compile(
    rf'(?:\+define\+|-D)(?:"[^"]*"|[^"])*?(?=/[/*])|.*?(?i:{"|".join(map(re.escape, _SOURCES))})(?=/[/*])'
)
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|\((\w+)\)|(\w+))")
_SYSTEMVERILOG = ("-sv", "-sverilog")
_PARAMETER = re.compile(r"-[gGP][\w./]+=|[-+](?:pvalue|parameters?|defparam)\b")
_WITH_ARGUMENT = ("-f", "-F", "-file", "-v", "-y", "-incdir", "-define")
_NAMED = 12


@dataclass
class FileList:
    """`files` are compiled in order. Of `libraries`, only those that define a module which is needed."""

    files: list[Path] = field(default_factory=list)
    libraries: list[Path] = field(default_factory=list)
    include_folders: list[Path] = field(default_factory=list)
    defines: dict[str, str] = field(default_factory=dict)
    systemverilog: bool = False

    @classmethod
    def read(cls, path: Path) -> "FileList":
        """Warns of what it has skipped."""
        return _Reader().read(path)


@dataclass(frozen=True)
class _Scope:
    """The lists that have led here, and the folders from which the last one's relative paths may start.

    `rule` is where Verilator starts. The list that the user has named has none: it could be for -f or -F.
    """

    lists: tuple[Path, ...]
    rule: Path | None

    @property
    def bases(self) -> list[Path]:
        return [Path(), *(each.parent for each in reversed(self.lists))]


class _Reader:
    def __init__(self) -> None:
        self._found, self._entries, self._lists = FileList(), 0, 0
        self._words: dict[Path, list[tuple[int, str]]] = {}
        self._library_folders, self._suffixes = list[Path](), list[str]()
        self._skipped, self._absent, self._bent = dict[str, None](), dict[str, None](), dict[str, None]()

    def read(self, path: Path) -> FileList:
        self._add(_Scope((path,), None))
        folders, suffixes = list(dict.fromkeys(self._library_folders)), [*self._suffixes, ".v", ".sv"]
        for folder in folders:
            cells = [file for file in sorted(folder.glob("*")) if file.suffix in suffixes and file.is_file()]
            self._found.libraries += sorted(cells, key=lambda file: suffixes.index(file.suffix))
            self._count(len(cells), path)
        self._found.include_folders = list(dict.fromkeys([*self._found.include_folders, *folders]))
        for items, doubt in (
            (self._skipped, "skipped {}"),
            (self._absent, "skipped folders that do not exist: {}"),
            (self._bent, "other simulators would not find the paths in {}; -F starts them from the list"),
        ):
            if items:
                more = f" and {len(items) - _NAMED:,} more" if len(items) > _NAMED else ""
                named = ", ".join(item[:80] for item in list(items)[:_NAMED]) + more
                warnings.warn(f"{path}: {doubt.format(named)}", InputWarning, 3)
        return self._found

    def _count(self, entries: int, path: Path) -> None:
        self._entries += entries
        if self._entries > MAX_ENTRIES:
            raise InputError(f"{path}: has more entries than the limit of {MAX_ENTRIES:,}")

    def _add(self, scope: _Scope) -> None:
        path = scope.lists[-1]
        if (key := path.resolve()) not in self._words:
            self._words[key] = list(_words(path))
        words = deque(self._words[key])
        self._count(len(words), scope.lists[0])
        while words:
            line, word = words.popleft()
            place = f"{path}: line {line}"
            if word in _WITH_ARGUMENT:
                if not words:
                    raise InputError(f"{place}: {word} needs a path after it")
                self._follow(word, words.popleft()[1], scope, place)
            elif word.startswith(("+incdir+", "-I", "+define+", "-D", "+libext+")):
                option, *values = word[1:].split("+") if word[0] == "+" else (word[1], word[2:])
                for value in filter(None, values):
                    self._follow(
                        {"I": "-incdir", "D": "-define"}.get(option, f"-{option}"), value, scope, place
                    )
            elif word in _SYSTEMVERILOG:
                self._found.systemverilog = True
            elif word.startswith("-U") and word[2:] in self._found.defines:
                del self._found.defines[word[2:]]
            elif _PARAMETER.match(word):
                raise InputError(
                    f"{place}: {word[:60]} sets a parameter; give that as --parameter NAME=VALUE"
                )
            elif word.startswith(("-", "+")) or word.lower().endswith(_FOREIGN):
                if word[0] == "-" and "=" not in word and words and _is_argument(words[0][1]):
                    word += f" {words.popleft()[1]}"
                self._skipped[word] = None
            elif word.lower().endswith(_LISTS):
                self._follow("-F", word, scope, place)
            else:
                self._found.files.append(self._file(word, scope, place))

    def _follow(self, option: str, value: str, scope: _Scope, place: str) -> None:
        if option == "-define":
            name, _, text = value.partition("=")
            if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                raise InputError(f"{place}: {name[:60]!r} is no macro's name")
            self._found.defines[name] = text.replace('\\"', '"')
        elif option == "-libext":
            self._suffixes.append(value)
        elif option in ("-incdir", "-y"):
            folders = [path for path in self._places(value, scope) if path.is_dir()]
            if not folders:
                self._absent[value] = None
            (self._library_folders if option == "-y" else self._found.include_folders).extend(folders)
        elif option == "-v":
            self._found.libraries.append(self._file(value, scope, place))
        else:
            path, self._lists = self._file(value, scope, place), self._lists + 1
            if any(path.samefile(outer) for outer in scope.lists):
                raise InputError(f"{place}: {path} includes itself")
            if len(scope.lists) == MAX_DEPTH:
                raise InputError(f"{place}: lists are nested deeper than the limit of {MAX_DEPTH}")
            if self._lists > MAX_LISTS:
                raise InputError(f"{place}: lists are included more often than the limit of {MAX_LISTS:,}")
            self._add(_Scope((*scope.lists, path), path.parent if option == "-F" else Path()))

    def _file(self, name: str, scope: _Scope, place: str) -> Path:
        for match in _VARIABLE.finditer(name):
            if (key := match[1] or match[2] or match[3]) not in os.environ:
                raise InputError(f"{place}: the environment has no variable {key}")
        found = self._places(name, scope)
        if not found:
            raise InputError(f"{place}: {_expanded(name)[:200]} does not exist, beside the list or from here")
        if len(found) > 1:
            both = " or ".join(map(os.path.realpath, found))
            raise InputError(f"{place}: {name} could be {both}; give the whole path")
        return found[0]

    def _places(self, name: str, scope: _Scope) -> list[Path]:
        """Where Verilator finds it, or else everywhere that it might mean."""
        name = _expanded(name)
        if scope.rule and os.path.exists(scope.rule / name):  # noqa: PTH110
            return [scope.rule / name]
        paths = [base / name for base in scope.bases if os.path.exists(base / name)]  # noqa: PTH110
        if paths and scope.rule == Path() != scope.lists[-1].parent:
            self._bent[str(scope.lists[-1])] = None
        return list({os.path.realpath(path): path for path in paths}.values())


def _words(path: Path) -> Iterator[tuple[int, str]]:
    text, line, position = read_text(path), 1, 0
    while match := _TOKEN.search(text, position):
        line, position, word = line + text.count("\n", position, match.start()), match.end(), match[1]
        if word and "/" in word and (head := _BEFORE_COMMENT.match(word)):
            word, position = head[0], match.start() + head.end()
        if word not in (None, "\\"):
            # A macro's value keeps its quotes.
            yield line, word if word.startswith(("+define+", "-D")) else word.replace('"', "")
        line += text.count("\n", match.start(), position)


def _is_argument(word: str) -> bool:
    """Whether a word that follows an unknown switch belongs to it."""
    return not word.startswith(("-", "+")) and not _expanded(word).lower().endswith(_SOURCES)


def _expanded(name: str) -> str:
    known = _VARIABLE.sub(lambda match: os.environ.get(match[1] or match[2] or match[3], match[0]), name)
    return known.replace("\\", "/")
