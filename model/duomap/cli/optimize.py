"""`duomap optimize`."""

import math
from typing import Annotated

import typer

from duomap.cli.display import note, progress, say, table
from duomap.cli.options import OUT_ROOT, ConfigOption, OutOption, SeedOption, SetOption, load_config
from duomap.cli.outcome import Outcome


def command(
    config: ConfigOption = "nr256",
    settings: SetOption = None,
    max_rms: Annotated[
        float | None, typer.Option(metavar="X", help="Limit on the rms LLR error, in the worst scenario.")
    ] = None,
    max_error: Annotated[
        float | None, typer.Option(metavar="X", help="Limit on the worst LLR error that a search finds.")
    ] = None,
    effort: Annotated[int, typer.Option(metavar="N", help="Multiplies the tones, and the time.")] = 1,
    seed: SeedOption = 0,
    out: OutOption = OUT_ROOT / "optimize",
) -> Outcome:
    """Find the cheapest inner word lengths for a given LLR error.

    With neither limit, the answer is about as accurate as a preset: 0.15 rms, and no error above 1.0 on the
    random tones that confirm it. A search finds larger errors, which are reported, and which only
    --max-error limits. If the ports alone are too coarse for the limits, the exit status is 1.
    """
    from duomap.files.output import output_file, output_folder
    from duomap.running.report import cell, csv_text
    from duomap.study.cost import estimate
    from duomap.study.optimize import report
    from duomap.study.optimize.optimizer import DEFAULT_LIMITS, optimize
    from duomap.study.optimize.search import Limits

    start = load_config(config, settings)
    limits = Limits(
        rms=math.inf if max_rms is None else max_rms, found=math.inf if max_error is None else max_error
    )
    if max_rms is None and max_error is None:
        limits = DEFAULT_LIMITS
    with progress("searching") as advance:
        optimum = optimize(start, limits, seed, effort, say=note, tick=lambda: advance(1))
    audit, front = optimum.audit, report.front(optimum)
    cost, start_cost = estimate(optimum.config).total, estimate(start).total
    data = {
        "rms": audit.rms,
        "worst": audit.worst,
        "worst_found": optimum.worst_found,
        "cost": cost,
        "start_cost": start_cost,
        "tones": audit.tones,
    }
    if not optimum.reached:
        say(f"Cannot reach {report.describe(limits)}, even with the finest inner formats.", "bold red")
        say(f"{report.errors(optimum)} The scenario with that rms is {audit.ranking[0].scenario}.")
        if audit.overflows:
            say(f"{len(audit.overflows)} tones overflow.")
        say(report.remedy(optimum, limits))
        return Outcome({"config": None, **data}, ok=False)

    if out.suffix.lower() == ".toml":
        path = out
        with output_file(out) as draft:
            draft.write_text(optimum.config.to_toml(), "utf-8")
    else:
        path = out / "optimized.toml"
        with output_folder(out, "optimize") as draft:
            (draft / path.name).write_text(optimum.config.to_toml(), "utf-8")
            (draft / "front.csv").write_text(csv_text(front), "utf-8", newline="")
            html = report.page(optimum, start, limits, " ".join([config, *(settings or ())])).html()
            (draft / "report.html").write_text(html, "utf-8", "backslashreplace")
    changed = [row.values() for row in report.changes(start, optimum.config) if row["before"] != row["after"]]
    if changed:
        table(["format", "before", "after"], map(list, changed), "Changes")
    if front:
        rows = [[cell(row["cost"] / 1e3), cell(row["rms"]), cell(row["worst"])] for row in front]
        table(["kGE", "rms", "worst"], rows[:: math.ceil(len(rows) / 12)], "Cost against error")
    say(f"{cell(cost / 1e3)} kGE (estimated), from {cell(start_cost / 1e3)}. {report.errors(optimum)}")
    say(f"Wrote {path}" + ("" if path == out else f" and {out / 'report.html'}"), "bold green")
    return Outcome({"config": path, **data, "front": front})
