"""FPGA synthesis: Lattice ECP5 through place and route, and Xilinx 7-series as far as its cells."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from duomap_rtl.synth.cache import cached
from duomap_rtl.synth.tools import nextpnr, nextpnr_version, scratch, yosys, yosys_version

PERIOD_NS = 10.0
ECP5_DEVICE = "LFE5U-85F-8"
# The ports are wider than any package, so the design is placed as a block inside a larger one.
_NEXTPNR = "--85k --speed 8 --package CABGA381 --out-of-context --timing-allow-fail --json netlist.json"
_ECP5_RESOURCES = {
    "luts": "TRELLIS_COMB",
    "flip_flops": "TRELLIS_FF",
    "dsps": "MULT18X18D",
    "brams": "DP16KD",
}
# Mapping leaves flip-flop models that have no delays, so the library is read afresh for the timing.
_XC7_SCRIPT = """\
synth_xilinx -family xc7 -abc9 -noiopad -noclkbuf -top {top}
tee -o counts stat -json -top {top}
flatten -noscopeinfo
opt_clean -purge
write_blif -noalias -cname cells
delete =* {top} %d
read_verilog -lib -specify +/xilinx/cells_sim.v
tee -o timing sta"""
# What a 7-series cell takes of each resource. Shift registers and distributed RAM are made of LUTs.
_XC7_RESOURCES = {
    "luts": {
        r"LUT\d|INV|SRL.*|RAM(32|64)X1S": 1,
        r"RAM(32|64)X1D|RAM128X1S": 2,
        r"RAM\d+M|RAM128X1D|RAM256X1S": 4,
    },
    "flip_flops": {"FD.*": 1},
    "dsps": {"DSP48E1": 1},
    "brams": {"RAMB18E1": 1, "RAMB36E1": 2},
}


@dataclass(frozen=True)
class Result:
    """`files` are the tools' own reports, by name."""

    figures: dict[str, Any]
    files: dict[str, str]


def xc7(sources: Mapping[str, str], top: str) -> Result:
    """Each module is mapped once. The counts and the longest path are of the whole hierarchy."""

    def collected(folder: Path) -> str:
        counts, timing, netlist = (
            (folder / name).read_text("utf-8") for name in ("counts", "timing", "cells")
        )
        report = timing[timing.index("Latest arrival time") :]
        return json.dumps([counts, report, _longest_path(report, netlist)])

    counts, report, path = json.loads(_synthesised(sources, _XC7_SCRIPT.format(top=top), collected))
    path |= {end: _readable(path[end]) for end in ("start", "end")}
    used = json.loads(counts)["design"]["num_cells_by_type"]
    cells = {name: count for name, count in used.items() if f"{name}.v" not in sources}
    figures = xc7_resources(cells) | {
        "fmax_mhz": None,
        "logic_ns": path["ns"],
        "logic_path": path,
        "cells": cells,
    }
    return Result(figures, {"cells.json": counts, "paths.txt": report})


def xc7_resources(cells: Mapping[str, int]) -> dict[str, Any]:
    return {
        resource: sum(
            n * cells[name] for pattern, n in uses.items() for name in cells if re.fullmatch(pattern, name)
        )
        for resource, uses in _XC7_RESOURCES.items()
    }


def _longest_path(report: str, netlist: str) -> dict[str, Any]:
    """Yosys lists the path backwards. A port names itself, and a cell is named for the net that it drives."""
    steps = report.partition("Arrival histogram")[0]
    cells = re.findall(r"(?m)^ +\d+ \\?(\S+) \((\w+)\.(\w+)", steps)
    nets = re.findall(r"(?m)^ {11,12}\\?(\S+)", steps)

    def driven(cell: str) -> str:
        pins = netlist[: netlist.index(f"\n.cname {cell}\n")].rpartition("\n")[2]
        net = re.search(r" (?:Q|P\[\d+\]|DO\w*\[\d\]|DPO)=([^$\s]+)(?: |$)", pins)
        return net[1] if net else cell

    [(start, _, pin), (end, _, _)] = cells[-1], cells[0]
    return {
        "ns": int(re.findall(r" is (\d+):", steps)[0]) / 1000,
        "start": driven(start) if pin in ("C", "CLK") else re.findall(r" 0 +\\?(\S+)", steps)[-1],
        "end": nets[0] if "<unknown>" in steps or "<primary output>" in steps else driven(end),
    }


def _readable(name: str) -> str:
    """What Yosys has named itself, such as a carry chain's spare output, is told by its instance."""
    instance, unnamed, _ = name.removeprefix("$flatten").replace("\\", "").partition("$")
    return f"a cell in {instance.rstrip('.') or 'the top'}" if unnamed else instance


def ecp5(sources: Mapping[str, str], top: str, period: float = PERIOD_NS, seed: int = 1) -> Result:
    """A design that does not fit has its resources counted, and no Fmax."""
    nextpnr_version()
    netlist = _synthesised(sources, f"synth_ecp5 -top {top} -json result")
    report, log = _nextpnr(netlist, "--pack-only")
    fits = all(use["used"] <= use["available"] for use in report["utilization"].values())
    if fits:
        report, log = _nextpnr(netlist, f"--freq {1000 / period} --seed {seed}")
    uses = {resource: report["utilization"][name] for resource, name in _ECP5_RESOURCES.items()}
    fmax = min(clock["achieved"] for clock in report["fmax"].values()) if fits else None
    figures = {resource: use["used"] for resource, use in uses.items()} | {
        "device": ECP5_DEVICE,
        "available": {resource: use["available"] for resource, use in uses.items()},
        "fits": fits,
        "fmax_mhz": fmax,
        "critical_path": _critical_path(report) if fits else None,
    }
    return Result(figures, {"nextpnr.log": log})


def _synthesised(
    sources: Mapping[str, str],
    commands: str,
    collected: Callable[[Path], str] = lambda folder: (folder / "result").read_text("utf-8"),
) -> str:
    script = f"read_verilog {' '.join(sources)}\n{commands}\n"

    def run() -> str:
        with scratch(sources) as folder:
            yosys(script, folder)
            return collected(folder)

    return cached([yosys_version(), script, sources], run)


def _nextpnr(netlist: str, options: str) -> tuple[dict[str, Any], str]:
    arguments = f"{_NEXTPNR} {options} --report report.json".split()

    def run() -> str:
        with scratch({"netlist.json": netlist}) as folder:
            log = nextpnr(arguments, folder)
            return json.dumps([json.loads((folder / "report.json").read_text("utf-8")), log])

    report, log = json.loads(cached([nextpnr_version(), arguments, netlist], run))
    return report, log


def _critical_path(report: dict[str, Any]) -> dict[str, Any]:
    paths = [path["path"] for path in report["critical_paths"] if path["from"] == path["to"] != "<async>"]
    steps = max(paths, key=lambda steps: sum(step["delay"] for step in steps))
    ns = sum(step["delay"] for step in steps)
    return {"ns": ns, "start": steps[0]["to"]["cell"], "end": steps[-1]["to"]["cell"]}
