"""The Verilog under test, as text. Tools see only copies and links under plain names, never a user's path."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from importlib import metadata, resources
from pathlib import Path

import duomap
import duomap_rtl
from duomap_cosim.cache import cached
from duomap_rtl.design import Design
from duomap_rtl.emit import verilog

COMPILED = (".v", ".sv")
INCLUDED = (".vh", ".svh")
MAX_BYTES = 1 << 28
# The folder of the headers' copies. No folder that is searched for a header has one of this name.
HEADERS = "rtl.included"
DEFINE = r"`define[ \t]+(?P<macro>\w+)(?:\\\n|[^\n])*"
_COMMENT = re.compile(r'"(?:\\.|[^"\\\n])*"|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
# A file with one of these words may act on other files.
_GLOBAL = {"bind", "define", "include", "interface", "package", "primitive", "typedef", "undef"}


@dataclass(frozen=True)
class Sources:
    """`files` holds each file's text by its name, in the order of compilation. `origin` says whose they are.

    `optional` has the paths of those that are compiled only if needed, and all of them lie in `folders`.
    `homes` has each file's own folder. A header that a macro names is looked for in `search`. `defines`
    are the list's macros, and `tables` the files that the Verilog reads as it runs.
    """

    files: dict[str, str]
    origin: str = "the generated Verilog"
    optional: Mapping[str, str] = field(default_factory=dict)
    folders: tuple[Path, ...] = ()
    homes: Mapping[str, Path] = field(default_factory=dict)
    search: tuple[Path, ...] = ()
    defines: frozenset[str] = frozenset()
    tables: Mapping[str, Path] = field(default_factory=dict)

    @classmethod
    def generated(cls, design: Design) -> "Sources":
        def convert(folder: Path) -> None:
            for name, text in verilog(design).items():
                (folder / name).write_text(text, "utf-8")

        packages = [Path(package.__path__[0]) for package in (duomap, duomap_rtl)]
        generator = [file.read_text("utf-8") for root in packages for file in sorted(root.rglob("*.py"))]
        folder = cached(
            "verilog", [design.config.to_dict(), design.name, metadata.version("myhdl"), generator], convert
        )
        return cls({path.name: path.read_text("utf-8") for path in sorted(folder.glob("*.v"))})

    @property
    def is_open(self) -> bool:
        """Whether a macro names a header, so that only a preprocessor can tell what is read."""
        return any(map(includes_by_macro, self.files.values()))

    @property
    def links(self) -> list[str]:
        """The names under which `copy_to` makes the folders of `search` available."""
        return [f"rtl.search{number}" for number in range(len(self.search) if self.is_open else 0)]

    def needed_by(self, module: str) -> "Sources":
        """Without the files that only define other modules, so that editing those rebuilds nothing."""
        # A macro may spell a module's name.
        if self.is_open or any("``" in text for text in self.files.values()):
            return self
        words = {name: set(re.findall(r"\w+", text)) for name, text in self.files.items()}
        defined = {name: defined_in(text, "module") for name, text in self.files.items()}
        spare = {
            name for name in words if name.endswith(COMPILED) and defined[name] and not words[name] & _GLOBAL
        }
        named = {module}.union(*(words[name] for name in words if name not in spare))
        while reached := {name for name in spare if defined[name] & named or name.split(".")[0] in named}:
            spare -= reached
            named.update(*(words[name] for name in reached))
        return replace(self, files={name: text for name, text in self.files.items() if name not in spare})

    def copy_to(self, folder: Path) -> list[str]:
        """Writes the files into `folder`, and returns those to compile, relative to it."""
        (folder / "rtl").mkdir()
        (folder / HEADERS).mkdir()
        for link, target in zip(self.links, self.search, strict=False):
            (folder / link).symlink_to(target.absolute())
        compiled = []
        for number, (name, text) in enumerate(self.files.items()):
            plain, place = plain_name(name), f"{HEADERS}/{name}"
            if name.endswith(COMPILED):
                place = f"rtl/{name if plain == name else f'{number}+{plain}'}"
                compiled.append(place)
            (folder / place).write_text(text, "utf-8")
        return compiled


def plain_name(name: str) -> str:
    return re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)


def in_users_terms(message: str) -> str:
    """A tool's message, without the folders of the copies."""
    return re.sub(r"\brtl(?:\.included|\.search\d+)?/", "", message)


def without_comments(text: str) -> str:
    """And without strings."""
    return _COMMENT.sub(" ", text)


def with_strings(text: str, changed: Callable[[str], str]) -> str:
    """With each string outside the comments `changed`, between its quotes."""
    return _COMMENT.sub(
        lambda match: f'"{changed(match[0][1:-1])}"' if match[0][0] == '"' else match[0], text
    )


def defined_in(text: str, kinds: str = "module|package|interface|primitive") -> set[str]:
    return set(re.findall(rf"\b(?:{kinds})\s+(?:automatic\s+|static\s+)?(\w+)", without_comments(text)))


def outside_comments(pattern: str, text: str) -> Iterator[re.Match[str]]:
    """The matches that start outside comments and strings."""
    matches = re.finditer(f"(?P<code>{pattern})|(?s:{_COMMENT.pattern})", text)
    return (match for match in matches if match["code"])


def includes_by_macro(text: str) -> bool:
    return "`include" in text and any(outside_comments(r'`include\b(?!\s*")', text))


def template(name: str) -> str:
    return resources.files("duomap_cosim").joinpath("templates", name).read_text("utf-8")
