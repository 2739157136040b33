"""From Verilog to a program, through Verilator and the C++ compiler.

Verilator's makefile is not used. It refuses paths with spaces, and for each design compiles the runtime and
parses its headers again, which for a small design is most of the time. Here both are done once and cached.
"""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import cocotb_tools.config

from duomap.errors import ToolError
from duomap_cosim import tools
from duomap_cosim.cache import cached
from duomap_cosim.sources import template

_HEADERS = ("verilated.h", "verilated_vpi.h", "verilated_dpi.h", "verilated_syms.h")
# Source bytes for one call of the compiler: enough to pay for its start, and few enough to share out.
_UNIT_BYTES = 1_500_000


class Toolchain:
    """Verilator and the compiler, set up for one kind of program. `flags` go to Verilator."""

    def __init__(self, *, cocotb: bool, waves: bool, optimise: bool, flags: Sequence[str]) -> None:
        self._verilator, self._compiler = tools.verilator(), tools.compiler()
        self._include = Path(self._verilator.environment["VERILATOR_ROOT"]) / "include"
        covered = any(flag.startswith("--coverage") for flag in flags)
        self._verilator_flags = [
            *("--cc", "--prefix", "Vtop", "--Mdir", ".", "--no-timing", "--timescale", "1ns/10ps"),
            *("-Wno-fatal", "-Wno-lint", "-Wno-style", "--x-assign", "unique", "--x-initial", "unique"),
            *("--output-split", "5000", "--output-split-cfuncs", "500", "--no-decoration"),
        ]
        if cocotb:
            self._verilator_flags.append("--vpi")
        if waves:
            self._verilator_flags.append("--trace")
        self._verilator_flags += flags
        # The limit is on the words of a value that cocotb reads or writes, such as all of a stage's ports.
        self._flags = ["-std=gnu++17", "-w", "-DVERILATOR=1", "-DVL_VALUE_STRING_MAX_WORDS=8192"]
        self._flags += [f"-I{self._include}", f"-I{self._include / 'vltstd'}"]
        self._features = [f"-DVM_TRACE={waves:d}", f"-DVM_COVERAGE={covered:d}"]
        self._level = "-O1" if optimise else "-O0"
        self._parts = ["verilated", "verilated_threads", "verilated_dpi", "verilated_vpi"]
        if waves:
            self._parts.append("verilated_vcd_c")
        if covered:
            self._parts.append("verilated_cov")
        self._main, self._libraries = template("main.cpp"), ["-pthread"]
        if cocotb:
            libraries = cocotb_tools.config.libs_dir
            self._main = (cocotb_tools.config.share_dir / "lib/verilator/verilator.cpp").read_text("utf-8")
            self._libraries += [f"-L{libraries}", "-Xlinker", "-rpath", "-Xlinker", str(libraries)]
            self._libraries += ["-lcocotbvpi_verilator", "-rdynamic"]
        if sys.platform == "darwin":
            self._libraries += ["-Wl,-undefined,dynamic_lookup"]

    @property
    def key(self) -> object:
        """All that a program depends on, but for the Verilog."""
        return vars(self)

    def translate(self, top: str, files: Sequence[str], log: Path) -> int | None:
        command = [*self._verilator.command, *self._verilator_flags, "--top-module", top, *files]
        return tools.execute(command, log, {**os.environ, **self._verilator.environment})

    def preprocess(self, files: Sequence[str], folders: Sequence[str], output: Path, log: Path) -> int | None:
        command = [*self._verilator.command, "-E", "-Wno-fatal", *(f"-I{name}" for name in folders), *files]
        return tools.execute(command, log, {**os.environ, **self._verilator.environment}, stdout=output)

    def compile(self, work: Path) -> None:
        """Makes the program `simulation` from what `translate` has left in `work`."""
        header, *runtime = tools.in_parallel(self._prebuilt, ["header", *self._parts])
        (work / "main.cpp").write_text(self._main, "utf-8")
        listed = re.findall(r"(?m)^\s+(Vtop\w*)", (work / "Vtop_classes.mk").read_text("utf-8"))
        units: list[list[Path]] = [[]]
        for file in (work / f"{name}.cpp" for name in [*listed, "main"]):
            if sum(member.stat().st_size for member in units[-1]) > _UNIT_BYTES:
                units.append([])
            units[-1].append(file)

        def compile_unit(number: int) -> str:
            text = "".join(f'#include "{file.name}"\n' for file in units[number])
            (work / f"unit{number}.cpp").write_text(text, "utf-8")
            flags = [self._level, *self._features, "-include", str(header / "runtime.h")]
            self._call([*flags, "-c", f"unit{number}.cpp"], work / f"unit{number}.log")
            return f"unit{number}.o"

        objects = tools.in_parallel(compile_unit, range(len(units)))
        objects += [str(part / "part.o") for part in runtime]
        self._call([*objects, *self._libraries, "-s", "-o", "simulation"], work / "link.log")

    def _prebuilt(self, part: str) -> Path:
        """The folder of one object of the runtime, or of its precompiled headers."""
        arguments = [self._level, "-c", str(self._include / f"{part}.cpp"), "-o", "part.o"]
        if part == "header":
            arguments = [self._level, *self._features, "-x", "c++-header", "runtime.h", "-o", "runtime.h.gch"]

        def make(folder: Path) -> None:
            (folder / "runtime.h").write_text("".join(f'#include "{name}"\n' for name in _HEADERS))
            self._call(arguments, folder / "compile.log")

        return cached("runtime", [self._verilator, self._compiler, self._flags, arguments, _HEADERS], make)

    def _call(self, arguments: Sequence[str], log: Path) -> None:
        if tools.execute([*self._compiler.command, *self._flags, *arguments], log):
            said = log.read_text("utf-8", "replace").strip()[-1000:]
            raise ToolError(f"{self._compiler.command[0]} could not compile Verilator's output:\n{said}")
