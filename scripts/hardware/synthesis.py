"""The tables of docs/hardware.md. Exits 1 if a target is missed."""

import re
import subprocess
import sys
import textwrap
from typing import Any

from duomap.config import PRESETS
from duomap.running.report import figure
from duomap_rtl.synth.liberty import DEFAULT_LIBERTY, Library
from duomap_rtl.tables import markdown
from scripts.commands import BUILD, duomap, settings
from scripts.pages import publish

LANES = (2, 16, 128)
MAX_NS, MAX_KGE_CYCLES, MIN_ECP5_MHZ = 5.0, 3000, 110
MAX_KGE = {"nr256": 270, "nr256_rx4": 959, "nr1024": 699}
# What nr256 may add for each noise_input.
MAX_MORE_KGE = {"variance": 15, "covariance": 35}
STOCK_PRESETS = ("small", "lte64", "nr256")
STOCK_SCRIPT = (
    "read_verilog *.v; synth -flatten -top duomap_top; dfflibmap -liberty $LIB; abc -liberty $LIB; "
    "opt_clean; stat -liberty $LIB"
)
_COLUMNS = ["Cycles per tone", "kGE", "Front end, kGE", "Path, ns", "M tones/s"]


def _kge_cycles(report: dict[str, Any]) -> float:
    return (report["kge"] - report["kge_front_end"]) * report["cycles_per_tone"]


def _cells(report: dict[str, Any]) -> list[object]:
    return [
        report["cycles_per_tone"],
        f"{report['kge']:,.0f}",
        f"{report['kge_front_end']:,.0f}",
        f"{1000 / report['fmax_mhz']:.2f}",
        f"{report['mtones_per_s']:.1f}",
    ]


def presets() -> bool:
    reports = {name: duomap("synth", "--config", name, out=f"synth/{name}") for name in PRESETS}
    rows = [[f"`{name}`", *_cells(report)] for name, report in reports.items()]
    stages = [
        [f"`{name}`", *(f"{stage['kge']:.1f}" for stage in report["stages"].values())]
        for name, report in reports.items()
    ]
    blocks = {
        "presets": markdown(["Preset", *_COLUMNS], rows),
        "stages": markdown(["kGE", *reports["nr256"]["stages"]], stages),
    }
    publish("hardware.md", blocks)
    print(f"The targets are a path of {MAX_NS} ns, and in kGE {MAX_KGE}.")
    small_enough = all(reports[name]["kge"] <= kge for name, kge in MAX_KGE.items())
    return small_enough and all(1000 / report["fmax_mhz"] <= MAX_NS for report in reports.values())


def noise() -> bool:
    rows, ok = [], True
    for name in ("nr256", "nr256_rx4"):
        base = duomap("synth", "--config", name, out=f"synth/{name}")
        for mode, limit in MAX_MORE_KGE.items():
            report = duomap("synth", "-c", name, *settings({"noise_input": mode}), out=f"synth/{name}-{mode}")
            more, ns = report["kge"] - base["kge"], 1000 / report["fmax_mhz"]
            rows.append([f"`{name}`", f"`{mode}`", f"{report['kge']:,.0f}", f"{more:+.1f}", f"{ns:.2f}"])
            ok &= name != "nr256" or (more <= limit and ns <= MAX_NS)
    header = ["Preset", "`noise_input`", "kGE", "Against `whitener`, kGE", "Path, ns"]
    publish("hardware.md", {"noise": markdown(header, rows)})
    print(f"The targets for nr256 are a path of {MAX_NS} ns, and in added kGE {MAX_MORE_KGE}.")
    return ok


def stock() -> bool:
    areas, script = [], STOCK_SCRIPT.replace("$LIB", str(DEFAULT_LIBERTY))
    for name in STOCK_PRESETS:
        duomap("rtl", "--config", name, out=f"stock/{name}")
        log = subprocess.check_output(["yosys", "-p", script], cwd=BUILD / "stock" / name, text=True)
        areas.append(float(re.findall(r"Chip area for .*: (\S+)", log)[-1]) / Library.load().nand.area / 1000)
    version = " ".join(subprocess.check_output(["yosys", "-V"], text=True).split()[:2])
    command = textwrap.dedent(f"""\
        ```sh
        LIB={DEFAULT_LIBERTY}
        yosys -p "{STOCK_SCRIPT}"
        ```
        """)
    table = markdown(
        ["", *(f"`{name}`" for name in STOCK_PRESETS)], [[f"kGE, {version}", *map(round, areas)]]
    )
    publish("hardware.md", {"stock": f"{command}\n{table}"})
    return True


def lanes() -> bool:
    reports = {
        count: duomap("synth", *settings({"lanes": count}), out=f"synth/lanes{count}") for count in LANES
    }
    rows = [[count, *_cells(report)] for count, report in reports.items()]
    print(markdown(["`lanes`", *_COLUMNS], rows))
    whole, [panel] = figure(size=(6.5, 3.8))
    rates, areas = ([report[key] for report in reports.values()] for key in ("mtones_per_s", "kge"))
    panel.plot(rates, areas, "o-", color="#1f5fa8")
    for count, rate, area in zip(LANES, rates, areas, strict=True):
        panel.annotate(f"lanes = {count}", (rate, area), (8, -10), textcoords="offset points")
    panel.set(xlabel="million 256-QAM tones a second", ylabel="kGE, OSU 0.18 \N{MICRO SIGN}m", ylim=(0, None))
    panel.set_xlim(0, 1.15 * max(rates))
    whole.savefig(BUILD / "area.png", dpi=130, metadata={"Software": None})
    least = min(map(_kge_cycles, reports.values()))
    print(f"The least (kGE - front end) x cycles is {least:,.0f}; the target is {MAX_KGE_CYCLES:,}.")
    return least <= MAX_KGE_CYCLES


def fpga() -> bool:
    ecp5, xc7 = (
        duomap("synth", "-c", "lte64", "--target", name, out=f"synth/{name}") for name in ("ecp5", "xc7")
    )
    rows = [
        [device, *(f"{report[key]:,}" for key in ("luts", "flip_flops", "dsps", "brams")), clock]
        for device, report, clock in (
            (f"ECP5 {ecp5['device']}", ecp5, f"{ecp5['fmax_mhz']:.1f}" if ecp5["fits"] else "does not fit"),
            ("Xilinx 7-series", xc7, "not routed"),
        )
    ]
    header = ["`lte64` on", "LUTs", "Flip-flops", "Multipliers", "Block RAMs", "Routed MHz"]
    publish("hardware.md", {"fpga": markdown(header, rows)})
    print(f"The target on the ECP5 is {MIN_ECP5_MHZ} MHz.")
    return ecp5["fits"] and ecp5["fmax_mhz"] >= MIN_ECP5_MHZ


if __name__ == "__main__":
    parts = {part.__name__: part for part in (presets, noise, stock, lanes, fpga)}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))
