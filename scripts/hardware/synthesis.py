"""The tables of docs/hardware.md. Exits 1 if a target is missed. The arguments pick the parts."""

import os
import sys
from pathlib import Path

from duomap.config import CURRENT_PRESETS
from duomap.formats import ALL_STAGES
from duomap.jobs.report import figure
from duomap_rtl.design import SHARED
from duomap_rtl.synth.liberty import DEFAULT_LIBERTY
from duomap_rtl.tables import markdown
from scripts.commands import BUILD
from scripts.hardware.runs import STOCK_SCRIPT, Report, stock_kge, stock_version, synthesised
from scripts.pages import publish

LANES = (2, 16, 128)
MAX_NS, MAX_KGE_CYCLES = 5.0, 3000
MAX_KGE = {
    "nr256": 270,
    "nr256_rx4": 959,
    "nr1024": 699,
    "nr256_carrier_v2": 390,
    "nr256_gram": 260,
    "wifi4096_v2": 400,
    "nr256 priors=false": 210,
    "nr256_rx4 window=8 lanes=16": 500,
    "nr1024 window=16 lanes=8": 330,
}
# Over the design's preset.
MAX_MORE_KGE = {
    "nr256 noise_input=variance": 15,
    "nr256 noise_input=covariance": 35,
    "nr256_rx4 noise_input=factored": 100,
}
VARIANTS = sorted(
    {*MAX_KGE, *MAX_MORE_KGE, "small priors=false", "nr256_rx4 noise_input=covariance"} - set(CURRENT_PRESETS)
)
BY_STAGE = ("nr256", "nr256_rx4", "nr256_carrier_v2", "nr256_gram", "wifi4096_v2")
STOCK_PRESETS = ("small", "lte64", "nr256", "nr256_carrier_v2", "nr256_gram", "wifi4096_v2")
ASAP7_NS, MIN_ASAP7_MHZ = 2.5, {"nr256_carrier_v2": 367, "nr256_gram": 367, "wifi4096_v2": 0}
_COLUMNS = ["Cycles per tone", "kGE", "Front end, kGE", "Path, ns", "M tones/s"]


def _kge_cycles(report: Report) -> float:
    return (report["kge"] - report["kge_front_end"]) * report["cycles_per_tone"]


def _cells(report: Report) -> list[object]:
    return [
        report["cycles_per_tone"],
        f"{report['kge']:,.0f}",
        f"{report['kge_front_end']:,.0f}",
        f"{1000 / report['fmax_mhz']:.2f}",
        f"{report['mtones_per_s']:.1f}",
    ]


def _on_target(design: str, report: Report) -> bool:
    limit = MAX_KGE.get(design, float("inf"))
    if design in MAX_MORE_KGE:
        limit = synthesised(design.split()[0])["kge"] + MAX_MORE_KGE[design]
    ns = 1000 / report["fmax_mhz"]
    print(f"{design}: {report['kge']:.2f} kGE at {ns:.3f} ns; the target is {limit:.2f} at {MAX_NS}.")
    return report["kge"] <= limit and ns <= MAX_NS


def presets() -> bool:
    reports, blocks = {name: synthesised(name) for name in CURRENT_PRESETS}, (*ALL_STAGES, SHARED)
    rows = [[f"`{name}`", *_cells(report)] for name, report in reports.items()]
    areas = [
        {block: f"{row['kge']:.1f}" for block, row in reports[name]["stages"].items()} for name in BY_STAGE
    ]
    stages = [[block, *(area.get(block, "") for area in areas)] for block in blocks]
    tables = {
        "presets": markdown(["Preset", *_COLUMNS], rows),
        "stages": markdown(["kGE", *(f"`{name}`" for name in BY_STAGE)], stages),
    }
    publish("hardware.md", tables)
    return all([_on_target(*each) for each in reports.items()])


def settings() -> bool:
    reports, rows = {design: synthesised(design) for design in VARIANTS}, []
    for design, report in reports.items():
        more = report["kge"] - synthesised(design.split()[0])["kge"]
        rows.append(
            [f"`{design}`", f"{report['kge']:,.0f}", f"{more:+.0f}", f"{1000 / report['fmax_mhz']:.2f}"]
        )
    publish("hardware.md", {"settings": markdown(["Design", "kGE", "Against the preset", "Path, ns"], rows)})
    return all([_on_target(*each) for each in reports.items()])


def stock() -> bool:
    command = f'```sh\nLIB={DEFAULT_LIBERTY}\nyosys -p "{STOCK_SCRIPT}"\n```\n'
    row = ["kGE", *(round(stock_kge(name)) for name in STOCK_PRESETS)]
    table = markdown([stock_version(), *(f"`{name}`" for name in STOCK_PRESETS)], [row])
    publish("hardware.md", {"stock": f"{command}\n{table}"})
    return True


def on_asap7(name: str) -> Report:
    """The variable ASAP7 names the folder of its Liberty files."""
    if not (files := sorted(Path(os.environ.get("ASAP7", "")).glob("*.lib*"))):
        sys.exit("Set ASAP7 to a folder with that library's Liberty files.")
    return synthesised(name, *(f"--liberty={file}" for file in files), "--period", ASAP7_NS, label="asap7")


def asap7() -> bool:
    reports = {name: on_asap7(name) for name in MIN_ASAP7_MHZ}
    rows = [
        [f"`{name}`", f"{report['kge']:,.0f}", f"{report['fmax_mhz']:.0f}", f"{report['mtones_per_s']:.1f}"]
        for name, report in reports.items()
    ]
    publish("hardware.md", {"asap7": markdown([f"`--period {ASAP7_NS}`", "kGE", "MHz", "M tones/s"], rows)})
    return all(reports[name]["fmax_mhz"] >= mhz for name, mhz in MIN_ASAP7_MHZ.items())


def lanes() -> bool:
    reports = {count: synthesised(f"nr256 lanes={count}") for count in LANES}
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


if __name__ == "__main__":
    parts = {part.__name__: part for part in (presets, settings, stock, asap7, lanes)}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))
