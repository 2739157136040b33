"""The Verilog under test, as text. Tools see only copies under plain names, never a user's path."""

import re
from dataclasses import dataclass, replace
from importlib import metadata, resources
from pathlib import Path

import duomap
import duomap_rtl
from duomap.errors import InputError
from duomap.files.text import encoding_of
from duomap_cosim.cache import cached
from duomap_rtl.design import Design
from duomap_rtl.emit import verilog

_COMPILED = (".v", ".sv")
_INCLUDED = (".vh", ".svh")
_MAX_BYTES = 1 << 28
_MODULE = re.compile(r"\bmodule(?:\s|//.*|/\*[^*]*\*/)+(\w+)")
# A file with one of these words may act on other files.
_GLOBAL = {"bind", "define", "include", "interface", "package", "primitive", "typedef", "undef"}


@dataclass(frozen=True)
class Sources:
    """`files` holds each file's text by its name. `origin` says in messages whose they are."""

    files: dict[str, str]
    origin: str = "the generated Verilog"

    @classmethod
    def generated(cls, design: Design) -> "Sources":
        def convert(folder: Path) -> None:
            for name, text in verilog(design).items():
                (folder / name).write_text(text, "utf-8")

        packages = [Path(package.__path__[0]) for package in (duomap, duomap_rtl)]
        generator = [file.read_text("utf-8") for root in packages for file in sorted(root.rglob("*.py"))]
        folder = cached("verilog", [design.config.to_dict(), metadata.version("myhdl"), generator], convert)
        return cls(cls.read(folder).files)

    @classmethod
    def read(cls, folder: Path) -> "Sources":
        """The Verilog files and headers that lie directly in a folder."""
        if not folder.is_dir():
            reason = "is a file" if folder.exists() else "does not exist"
            raise InputError(f"{folder}: {reason}; expected a folder of Verilog files")
        paths = [
            path
            for path in sorted(folder.iterdir())
            if path.suffix in _COMPILED + _INCLUDED and not path.name.startswith(".") and not path.is_dir()
        ]
        if not any(path.suffix in _COMPILED for path in paths):
            raise InputError(f"{folder}: holds no Verilog (*.v or *.sv)")
        if sum(path.stat().st_size for path in paths) > _MAX_BYTES:
            raise InputError(f"{folder}: holds more Verilog than the limit of {_MAX_BYTES >> 20} MB")
        raw = {path.name: path.read_bytes() for path in paths}
        texts = {name: data.decode(encoding_of(data[:4]), "replace") for name, data in raw.items()}
        files = {name: text.replace("\r\n", "\n") for name, text in texts.items()}
        return cls(files, str(folder))

    def needed_by(self, module: str) -> "Sources":
        """Without the files that only define other modules, so that editing those rebuilds nothing."""
        if any("``" in text for text in self.files.values()):  # a macro may spell a module's name
            return self
        words = {name: set(re.findall(r"\w+", text)) for name, text in self.files.items()}
        defined = {name: set(_MODULE.findall(text)) for name, text in self.files.items()}
        spare = {
            name for name in words if name.endswith(_COMPILED) and defined[name] and not words[name] & _GLOBAL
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
            if name.endswith(_COMPILED):
                name = name if plain == name else f"{number}+{plain}"
                compiled.append(f"rtl/{name}")
            (folder / "rtl" / name).write_text(text, "utf-8")
        return compiled


def template(name: str) -> str:
    return resources.files("duomap_cosim").joinpath("templates", name).read_text("utf-8")
