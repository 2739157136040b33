"""The Verilog under test, as text. Tools see only copies under plain names, never a user's path."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import metadata, resources
from pathlib import Path

import duomap
import duomap_rtl
from duomap.errors import InputError
from duomap_cosim.cache import cached
from duomap_rtl.design import Design
from duomap_rtl.emit import verilog

COMPILED = (".v", ".sv")
INCLUDED = (".vh", ".svh")
_COMMENT = re.compile(r'"(?:\\.|[^"\\\n])*"|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
# A file with one of these words may act on other files.
_GLOBAL = {"bind", "define", "include", "interface", "package", "primitive", "typedef", "undef"}


@dataclass(frozen=True)
class Sources:
    """`files` holds each file's text by its name, in the order of compilation. `origin` says whose they are.

    `optional` has the paths of those that are compiled only if needed, and all of them lie in `folders`.
    """

    files: dict[str, str]
    origin: str = "the generated Verilog"
    optional: Mapping[str, str] = field(default_factory=dict)
    folders: tuple[Path, ...] = ()

    @classmethod
    def generated(cls, design: Design) -> "Sources":
        def convert(folder: Path) -> None:
            for name, text in verilog(design).items():
                (folder / name).write_text(text, "utf-8")

        packages = [Path(package.__path__[0]) for package in (duomap, duomap_rtl)]
        generator = [file.read_text("utf-8") for root in packages for file in sorted(root.rglob("*.py"))]
        folder = cached(
            "verilog", [design.config.to_dict(), design.top, metadata.version("myhdl"), generator], convert
        )
        return cls({path.name: path.read_text("utf-8") for path in sorted(folder.glob("*.v"))})

    def for_top(self, top: str) -> "Sources":
        """Without the optional files that nothing needs."""
        defined = {name: defined_in(text) for name, text in self.files.items() if name.endswith(COMPILED)}
        kept = {name for name in self.files if name not in self.optional}
        wanted, have = {top}, set[str]()
        for name in kept:
            wanted |= _words(self.files[name]) if self.optional else set()
            have |= defined.get(name, set())
        while reached := [name for name in self.optional if defined[name] & wanted - have]:
            name, *others = reached
            if twin := next(
                (other for other in others if defined[other] & defined[name] & wanted - have), None
            ):
                both = f"{self.optional[name]} and {self.optional[twin]}"
                raise InputError(f"{both}: both define {min(defined[twin] & defined[name])}; give a .f list")
            kept.add(name)
            wanted, have = wanted | _words(self.files[name]), have | defined[name]
        return replace(
            self, files={name: text for name, text in self.files.items() if name in kept}, optional={}
        )

    def needed_by(self, module: str) -> "Sources":
        """Without the files that only define other modules, so that editing those rebuilds nothing."""
        if any("``" in text for text in self.files.values()):  # a macro may spell a module's name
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
        """Writes the files into `folder`/rtl, and returns those to compile, relative to `folder`."""
        (folder / "rtl").mkdir()
        compiled = []
        for number, (name, text) in enumerate(self.files.items()):
            plain = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
            if name.endswith(COMPILED):
                name = name if plain == name else f"{number}+{plain}"
                compiled.append(f"rtl/{name}")
            (folder / "rtl" / name).write_text(text, "utf-8")
        return compiled


def without_comments(text: str) -> str:
    """And without strings."""
    return _COMMENT.sub(" ", text)


def defined_in(text: str, kinds: str = "module|package|interface|primitive") -> set[str]:
    return set(re.findall(rf"\b(?:{kinds})\s+(?:automatic\s+|static\s+)?(\w+)", without_comments(text)))


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", without_comments(text)))


def template(name: str) -> str:
    return resources.files("duomap_cosim").joinpath("templates", name).read_text("utf-8")
