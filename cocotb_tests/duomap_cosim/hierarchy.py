"""A module's ports and what it instantiates, from slang's elaboration. The simulator judges all else."""

import re
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pyslang
from pyslang import ast, parsing, syntax

from duomap.errors import InputError
from duomap_cosim.sources import DEFINE, HEADERS, Sources, outside_comments

_DIRECTIONS = {ast.ArgumentDirection.In: "input", ast.ArgumentDirection.Out: "output"}
# What each simulator defines of itself.
_MACROS = {"verilator": "VERILATOR", "icarus": "__ICARUS__"}


class CompileError(InputError):
    """The simulator refuses the Verilog, or its ports are not those that the bench drives."""


class Pin(NamedTuple):
    """`kind` is "input", "output", or what else it is."""

    kind: str
    width: int


@dataclass(frozen=True)
class Hierarchy:
    """`modules` are the top and all below it."""

    ports: dict[str, Pin]
    modules: frozenset[str]

    @classmethod
    def of(cls, sources: Sources, top: str, sim: str, parameters: Mapping[str, str]) -> "Hierarchy":
        with tempfile.TemporaryDirectory(prefix="duomap-") as name:
            paths = [str(Path(name, file)) for file in sources.copy_to(Path(name))]
            manager, reading, options = (
                pyslang.SourceManager(),
                parsing.PreprocessorOptions(),
                ast.CompilationOptions(),
            )
            reading.predefines = [_MACROS[sim]]
            reading.additionalIncludePaths = [str(Path(name, folder)) for folder in ("", *sources.links)]
            options.topModules = {top}
            options.paramOverrides = [f"{key}={value}" for key, value in parameters.items()]
            compilation = ast.Compilation(pyslang.Bag([options]))
            tree = syntax.SyntaxTree.fromFiles(paths, manager, pyslang.Bag([reading]))
            compilation.addSyntaxTree(tree)
            for included in tree.getIncludeDirectives():
                if included.buffer and not included.path.startswith(HEADERS):
                    _check_defines(sources, included.path, included.buffer.data)
            instances = compilation.getRoot().topInstances
            for instance in instances:
                _check_parameters(instance, parameters)
            ports = {port.name: _pin(port) for instance in instances for port in instance.body.portList}
            if not instances or any(pin.kind == "unknown" for pin in ports.values()):
                faults = tree.diagnostics if not instances else compilation.getAllDiagnostics()
                said = pyslang.DiagnosticEngine.reportAll(
                    manager, [fault for fault in faults if fault.isError()]
                )
                if lines := re.findall(r"(?m)^(?:\S*/)?(.*: error: .*)", said):
                    raise CompileError(f"{sources.origin}: does not compile:\n  " + "\n  ".join(lines[:8]))
            return cls(ports, frozenset(_modules(instances)))


def _check_defines(sources: Sources, name: str, text: str) -> None:
    """A header that a macro names is read where it lies, so its definitions cannot be made to give way."""
    for match in outside_comments(DEFINE, text):
        if (macro := match["macro"]) in sources.defines and not re.search(rf"`ifndef\s+{macro}\b", text):
            raise CompileError(
                f"{name}: defines {macro}, as {sources.origin} does; put that within `ifndef {macro}, or "
                "include the file by its name and not by a macro"
            )


def _check_parameters(instance: Any, given: Iterable[str]) -> None:
    known = [each.name for each in instance.body.parameters if each.isValue and not each.isLocalParam]
    for name in given:
        if name not in known:
            raise InputError(
                f"--parameter: {instance.name} has no {name}; it has {', '.join(known) or 'none'}"
            )


def _pin(port: Any) -> Pin:
    if not isinstance(port, ast.PortSymbol):
        return Pin("an interface", 0)
    if port.type.isError:
        return Pin("unknown", 0)
    if not port.type.isIntegral:
        return Pin("an array or other unpacked type", 0)
    return Pin(_DIRECTIONS.get(port.direction, "an inout"), port.type.bitWidth)


def _modules(members: Iterable[Any]) -> set[str]:
    """A module is looked into once for each set of its parameters."""
    seen, pending = set[tuple[str, ...]](), list(members)
    while pending:
        member = pending.pop()
        if isinstance(member, ast.InstanceSymbol):
            values = (
                str(each.value if each.isValue else each.targetType.type) for each in member.body.parameters
            )
            if (key := (member.definition.name, *values)) not in seen:
                seen.add(key)
                pending += member.body
        elif isinstance(member, ast.InstanceArraySymbol | ast.GenerateBlockArraySymbol) or (
            isinstance(member, ast.GenerateBlockSymbol) and not member.isUninstantiated
        ):
            pending += member
    return {key[0] for key in seen}
