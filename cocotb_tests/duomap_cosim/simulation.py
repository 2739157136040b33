"""A bench and the Verilog under test, compiled once for their content, and run in a folder."""

import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

import cocotb_tools.config
from find_libpython import find_libpython

from duomap.errors import InputError, ToolError
from duomap_cosim import tools, verilated
from duomap_cosim.cache import cached
from duomap_cosim.hierarchy import CompileError
from duomap_cosim.sources import Sources, in_users_terms

Simulator = Literal["verilator", "icarus"]
LOG, RECORD, WAVES = "simulator.log", "record.txt", "waves.vcd"
STIMULUS = "duomap.stimulus.hex"
TIMESCALE = "1ns/10ps"
_BENCH, _RESULTS = "duomap_bench", "results.xml"


@dataclass(frozen=True)
class Options:
    """`optimise` trades a longer C++ compilation for a faster run. It and `flags` are Verilator's."""

    sim: Simulator = "verilator"
    waves: bool = False
    optimise: bool = False
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Simulation:
    """`bench` is the module of the cocotb test, or None if the Verilog drives itself."""

    command: tuple[str, ...]
    options: Options
    bench: str | None
    tables: Mapping[str, Path]

    def run(self, folder: Path, seed: int, **plusargs: int) -> str | None:
        """Runs in `folder`, where the bench writes RECORD. Returns why it did not end in order, or None."""
        for name, table in self.tables.items():
            if (folder / name).parent == folder and Path(name).name in (
                LOG,
                RECORD,
                WAVES,
                STIMULUS,
                _RESULTS,
            ):
                raise InputError(f"{table}: has the name of one of the bench's own files; rename it")
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(table, folder / name)
        settings = [f"+{name}={value}" for name, value in {"stream": seed % (1 << 31), **plusargs}.items()]
        command = [*self.command, *settings]
        if self.options.sim == "verilator":
            # Verilator has no X: each register powers up with random bits instead. Its seed must not be 0.
            command += ["+verilator+rand+reset+2", f"+verilator+seed+{seed % 0x7FFFFFFE + 1}"]
        status = tools.execute(command, folder / LOG, self._environment(), pulse=folder / RECORD)
        if status is None:
            return f"time-out: simulated time stood still for {tools.PATIENCE:g} s, as in an endless loop"
        if status == 0 and (self.bench is None or _passed(folder / _RESULTS)):
            return None
        said = re.findall(r"(?im)^.*(?:error|fatal).*$", (folder / LOG).read_text("utf-8", "replace"))
        return "the simulation ended early" + (f": {said[0].strip()[:300]}" if said else "")

    def _environment(self) -> dict[str, str]:
        """Settings for the user's own cocotb benches must not reach these."""
        kept = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("COCOTB_", "GPI_", "PYGPI_", "IVERILOG_DUMPER"))
        }
        if self.bench is None:
            return kept
        library = os.environ.get("LIBPYTHON_LOC") or find_libpython()
        if library is None:
            raise ToolError(
                "cocotb needs Python's shared library; install it, as with: apt-get install libpython3-dev"
            )
        return kept | {
            "GPI_USERS": f"{library};{cocotb_tools.config.pygpi_entry_point()}",
            "PYGPI_PYTHON_BIN": sys.executable,
            "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
            "PYTHONWARNINGS": "ignore::DeprecationWarning",
            "TOPLEVEL_LANG": "verilog",
            "COCOTB_TOPLEVEL": _BENCH,
            "COCOTB_TEST_MODULES": self.bench,
            "COCOTB_RESULTS_FILE": _RESULTS,
            "COCOTB_RANDOM_SEED": "0",
            "COCOTB_REWRITE_ASSERTION_FILES": "",
            "COCOTB_TRUST_INERTIAL_WRITES": str(int(self.options.sim == "verilator")),
        }


def _passed(results: Path) -> bool:
    """A simulator exits with 0 whatever cocotb has found."""
    try:
        cases = list(ElementTree.parse(results).iter("testcase"))
    except (OSError, ElementTree.ParseError):
        return False
    return len(cases) == 1 and not any(child.tag in ("failure", "error", "skipped") for child in cases[0])


def version(sim: Simulator) -> str:
    """The simulator's banner. A ToolError if it, or a tool that it needs, is missing or too old."""
    if sim == "icarus":
        return tools.icarus()[0].version
    tools.compiler()
    return tools.verilator().version


def build(
    sources: Sources, harness: str, bench: str | None, options: Options, macros: Sequence[str] = ()
) -> Simulation:
    """`harness` is the module duomap_bench, which instantiates what is under test. `macros` are for that."""
    text = f"`define WAVES\n{harness}" if options.waves else harness
    # The bench's own macros end with it, so that they cannot change what the user's files mean.
    text += "".join(f"`undef {name}\n" for name in dict.fromkeys(re.findall(r"`define (\w+)", text)))
    text += "".join(f"`define {name}\n" for name in macros)
    toolchain = None
    if options.sim == "verilator":
        toolchain = verilated.Toolchain(
            cocotb=bench is not None, waves=options.waves, optimise=options.optimise, flags=options.flags
        )

    def laid_out(work: Path) -> list[str]:
        (work / "bench.v").write_text(text, "utf-8")
        return ["bench.v", *sources.copy_to(work)]

    def check(status: int | None, log: Path) -> None:
        if status:
            raise CompileError(f"{sources.origin}: does not compile under {options.sim}:\n{_errors(log)}")

    # Where a macro names a header, the build depends on all that the simulator's own preprocessor has read.
    expanded = b""
    if sources.is_open:
        with tempfile.TemporaryDirectory(prefix="duomap-") as name:
            files, log, output = laid_out(Path(name)), Path(name, "compile.log"), Path(name, "expanded.sv")
            if toolchain:
                check(toolchain.preprocess(files, sources.links, output, log), log)
            else:
                check(_iverilog(files, sources.links, log, "-E", "-o", output.name), log)
            expanded = output.read_bytes()

    def make(folder: Path) -> None:
        work = folder / "work"
        work.mkdir()
        files, log = laid_out(work), work / "compile.log"
        if toolchain:
            if expanded:  # Given the user's folders, Verilator would also take modules from them.
                (work / "expanded.sv").write_bytes(expanded)
            check(toolchain.translate(_BENCH, ["expanded.sv"] if expanded else files, log), log)
            toolchain.compile(work)
        else:
            check(_iverilog(files, sources.links, log, "-s", _BENCH, "-o", "simulation"), log)
        (work / "simulation").rename(folder / "simulation")
        shutil.rmtree(work)

    tool = toolchain.key if toolchain else [tools.icarus(), TIMESCALE]
    key = [tool, text, sources.files, hashlib.sha256(expanded).hexdigest()]
    program = str(cached(options.sim, key, make) / "simulation")
    if toolchain:
        return Simulation((program,), options, bench, sources.tables)
    vpi = ["-m", cocotb_tools.config.lib_entry("vpi", "icarus")] if bench else []
    return Simulation((*tools.icarus()[1].command, "-n", *vpi, program), options, bench, sources.tables)


def _iverilog(files: Sequence[str], folders: Sequence[str], log: Path, *flags: str) -> int | None:
    standard = "-g2012" if any(name.endswith(".sv") for name in files) else "-g2005"
    # Without a default, a delay after `resetall would be in seconds.
    log.with_name("defaults.f").write_text(f"+timescale+{TIMESCALE}\n")
    searched = [f"-I{name}" for name in folders]
    command = [*tools.icarus()[0].command, standard, "-c", "defaults.f", *searched, *flags, *files]
    # iverilog puts the names of its temporary files into a shell command.
    return tools.execute(command, log, {**os.environ, "TMP": ".", "TMPDIR": ".", "TEMP": "."})


def _errors(log: Path) -> str:
    lines = log.read_text("utf-8", "replace").splitlines()
    errors = [line for line in lines if re.search(r"(?i)error|not found|unable", line)] or lines
    return "\n".join("  " + in_users_terms(line)[:300] for line in errors[:8])
