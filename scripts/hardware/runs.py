"""Synthesis takes minutes, so a run is not repeated while the design's logic and the flow stay the same."""

import hashlib
import re
import subprocess
from functools import cache
from pathlib import Path
from typing import Any

import duomap_rtl.synth
from duomap_rtl.design import Design
from duomap_rtl.emit import verilog
from duomap_rtl.synth.liberty import DEFAULT_LIBERTY, Library
from scripts.commands import BUILD, duomap, once
from scripts.designs import config_of, folder_name, options

Report = dict[str, Any]
STOCK_SCRIPT = (
    "read_verilog *.v; synth -flatten -top duomap_top; dfflibmap -liberty $LIB; abc -liberty $LIB; "
    "opt_clean; stat -liberty $LIB"
)


def synthesised(design: str, *more: object, label: str = "synth") -> Report:
    flow = "".join(path.read_text() for path in sorted(Path(duomap_rtl.synth.__file__).parent.glob("*.py")))
    out, job = f"{label}/{folder_name(design)}", [_digest(_logic(design)), _digest(flow), *more]
    return once(out, job, lambda: duomap("synth", *options(design), *more, out=out))


def stock_version() -> str:
    return " ".join(subprocess.check_output(["yosys", "-V"], text=True).split()[:2])


def stock_kge(design: str) -> float:
    """With the Yosys on PATH, over all of the design's tops."""
    out = f"stock/{folder_name(design)}"

    def area(top: str) -> float:
        script = STOCK_SCRIPT.replace("$LIB", str(DEFAULT_LIBERTY)).replace("duomap_top", top)
        log = subprocess.check_output(["yosys", "-p", script], cwd=BUILD / out, text=True)
        return float(re.findall(r"Chip area for .*: (\S+)", log)[-1])

    def run() -> float:
        duomap("rtl", *options(design), out=out)
        areas = [area(each.name) for each in Design.of(config_of(design)).tops]
        return sum(areas) / Library.load().nand.area / 1e3

    return once(out, [_digest(_logic(design)), STOCK_SCRIPT, stock_version()], run)


@cache
def _logic(design: str) -> str:
    """Without comments and assertions."""
    texts = verilog(Design.of(config_of(design))).values()
    return re.sub(r"//.*", "", "".join(text.partition("`ifdef")[0] for text in texts))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
