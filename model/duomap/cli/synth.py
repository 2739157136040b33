"""`duomap synth`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from duomap.cli.display import note, progress, say, table
from duomap.cli.options import OUT_ROOT, ConfigOption, OutOption, SeedOption, SetOption, load_config
from duomap.cli.outcome import Outcome
from duomap.errors import InputError

if TYPE_CHECKING:
    from duomap_rtl.design import Design

Figures = dict[str, Any]
_RESOURCES = {"luts": "LUTs", "flip_flops": "Flip-flops", "dsps": "Multipliers", "brams": "18 kbit RAMs"}


def command(
    config: ConfigOption = "nr256",
    settings: SetOption = None,
    target: Annotated[
        Literal["asic", "ecp5", "xc7"],
        typer.Option(case_sensitive=False, help="Standard cells, a Lattice ECP5-85K or Xilinx 7-series."),
    ] = "asic",
    liberty: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="The cell library, plain or gzipped. Repeat it for one that comes as several files. "
            "By default Debian's OSU 0.18 um.",
        ),
    ] = None,
    dont_use: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Leave out cells by name, as in 'lpflow_*'. Repeatable."),
    ] = None,
    period: Annotated[
        float | None,
        typer.Option(
            metavar="NS",
            help="The clock period to meet, or exit with 1. Without it the aim is 5 ns, or 10 ns on ecp5.",
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Modules mapped at once. By default one per core.")
    ] = None,
    seed: SeedOption = 1,
    out: OutOption = OUT_ROOT / "synth",
) -> Outcome:
    """Report area and timing, from Yosys, OpenSTA and nextpnr."""
    import json

    from duomap.files.output import output_folder
    from duomap_rtl.design import Design
    from duomap_rtl.emit import CONFIG_FILE
    from duomap_rtl.synth.timing import check_period

    if (liberty or dont_use) and target != "asic":
        option = "--liberty" if liberty else "--dont-use"
        raise InputError(f"{option}: only --target asic uses a cell library, not {target}")
    if period is not None and target == "xc7":
        raise InputError("--period: --target xc7 has no routing, so it cannot tell whether a clock is met")
    if period is not None:
        check_period(period)
    chosen = load_config(config, settings)
    design = Design.of(chosen).as_one()
    with output_folder(out, kind="synth") as draft:
        if target == "asic":
            figures, files = _asic(design, liberty or [], dont_use or [], period, workers)
        else:
            figures, files = _fpga(design, target, period, seed)
        fmax = figures["fmax_mhz"]
        figures = {
            "target": target,
            "cycles_per_tone": chosen.cycles_per_tone,
            "mtones_per_s": fmax / chosen.cycles_per_tone if fmax else None,
            "kge": None,
            "kge_front_end": None,
        } | figures
        files |= {"report.json": json.dumps(figures, indent=1) + "\n", CONFIG_FILE: chosen.to_toml()}
        for name, text in files.items():
            (draft / name).write_text(text, "utf-8")
    if path := figures.get("critical_path"):
        say(f"Critical path: {path['ns']:.2f} ns, from {path['start']} to {path['end']}.")
        say(f"{fmax:.1f} MHz, and {figures['mtones_per_s']:.2f} million tones a second.")
    if path := figures.get("logic_path"):
        say(f"Longest path through cells: {path['ns']:.2f} ns, from {path['start']} to {path['end']}.")
        say("That has no routing, so it is not a clock period. Place and route will add to it.")
    ok = figures.get("fits", True) and (period is None or 1000 / fmax <= period)
    if not ok:
        say(f"That misses the period of {period:g} ns." if fmax else "The design does not fit.", "red")
    say(f"Wrote {', '.join(files)} to {out}.")
    return Outcome({"out": out, **figures}, ok=ok)


def _asic(
    design: "Design", liberty: list[Path], dont_use: list[str], period: float | None, workers: int | None
) -> tuple[Figures, dict[str, str]]:
    from duomap.errors import ToolError
    from duomap_rtl.synth import area, asic
    from duomap_rtl.synth.liberty import Library
    from duomap_rtl.synth.tools import has_opensta

    library = Library.load(*liberty, dont_use=dont_use)
    if not has_opensta():
        absent = "OpenSTA is not installed; install it with: apt-get install opensta"
        if period:
            raise ToolError(f"--period needs a timer, and {absent}")
        note(f"There will be no timing, because {absent}")
    with progress("Mapping modules", len(design.modules)) as advance:
        chip = asic.synthesise(design, library, period or asic.PERIOD_NS, workers, advance)
    figures = area.figures(chip, design.config)

    def cells(row: Figures) -> list[str]:
        return [
            f"{row['kge']:.1f}",
            str(row["flip_flops"]),
            f"{row['path']['ns']:.2f}" if row["path"] else "-",
        ]

    columns = ["kGE", "Flip-flops", "Slowest path, ns"]
    modules = sorted(figures["modules"].items(), key=lambda item: -item[1]["kge"])
    table(["Module", "Instances", *columns], [[name, row["instances"], *cells(row)] for name, row in modules])
    table(["Stage", *columns], [[name, *cells(row)] for name, row in figures["stages"].items()])
    say(
        f"{figures['kge']:.1f} kGE on {library.name} at {design.config.cycles_per_tone} clocks a tone, "
        f"of which {figures['kge_front_end']:.1f} are the front end.",
        "bold",
    )
    files = {"netlist.v": chip.verilog()}
    if chip.paths:
        files["paths.txt"] = area.path_report(chip)
    return figures, files


def _fpga(design: "Design", target: str, period: float | None, seed: int) -> tuple[Figures, dict[str, str]]:
    from duomap_rtl.emit import verilog
    from duomap_rtl.synth import fpga

    with progress(f"Synthesising for {target}, which takes minutes"):
        sources = verilog(design)
        if target == "xc7":
            result = fpga.xc7(sources, design.name)
        else:
            result = fpga.ecp5(sources, design.name, period or fpga.PERIOD_NS, seed)
    available = result.figures.get("available", {})
    rows = [[label, result.figures[key], available.get(key, "-")] for key, label in _RESOURCES.items()]
    table(["Resource", "Used", "Available"], rows)
    return result.figures, result.files
