"""FPGA synthesis: Lattice ECP5 through place and route, and Xilinx 7-series as far as cell counts."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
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
    """Each module is mapped once, and the counts are for the whole hierarchy."""
    script = f"synth_xilinx -family xc7 -noiopad -noclkbuf -top {top}\ntee -o result stat -json -top {top}"
    text = _synthesised(sources, script)
    counts = json.loads(text)["design"]["num_cells_by_type"]
    cells = {name: count for name, count in counts.items() if f"{name}.v" not in sources}
    figures = {
        resource: sum(
            n * cells[name] for pattern, n in uses.items() for name in cells if re.fullmatch(pattern, name)
        )
        for resource, uses in _XC7_RESOURCES.items()
    }
    return Result(figures | {"fmax_mhz": None, "cells": cells}, {"cells.json": text})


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


def _synthesised(sources: Mapping[str, str], commands: str) -> str:
    script = f"read_verilog {' '.join(sources)}\n{commands}\n"

    def run() -> str:
        with scratch(sources) as folder:
            yosys(script, folder)
            return (folder / "result").read_text("utf-8")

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
