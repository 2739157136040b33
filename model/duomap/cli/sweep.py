"""`duomap sweep`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from duomap.cli.display import note, say, table
from duomap.cli.file_options import NO_FILE_OPTIONS, FileOptions
from duomap.cli.options import (
    OUT_ROOT,
    ConfigOption,
    LabelsOption,
    OutOption,
    SeedOption,
    SetOption,
    SignOption,
    load_config,
)
from duomap.cli.outcome import Outcome
from duomap.cli.study_options import RestartOption, SchedulerOption, WorkersOption
from duomap.drawing import CHANNEL_HELP

_Texts = list[str] | None


def command(
    config: ConfigOption = "nr256",
    settings: SetOption = None,
    formats: Annotated[
        _Texts,
        typer.Option(
            "--format",
            "-f",
            metavar="NAME[=BITS]",
            help="A format's fraction bits, as in `u` or `z=8:12`, or `metric.integer=20,22`. Repeatable. "
            "By default every inner format.",
        ),
    ] = None,
    grid: Annotated[
        bool, typer.Option("--grid", help="Every combination, not one format at a time.")
    ] = False,
    snr: Annotated[
        _Texts,
        typer.Option(metavar="DB", help="As in `10,20,30` or `0:40:10`. By default four over the range."),
    ] = None,
    qam: Annotated[
        _Texts,
        typer.Option(
            metavar="M[,M]", help="An order, or one for each layer. Repeatable. By default the highest."
        ),
    ] = None,
    prior: Annotated[
        _Texts,
        typer.Option(
            metavar="KIND",
            help="A list of: none; a mean LLR such as 4; saturated; wrong; mixed; uniform. By default "
            "`none,4`.",
        ),
    ] = None,
    channel: Annotated[_Texts, typer.Option(metavar="KIND", help=f"{CHANNEL_HELP}. Repeatable.")] = None,
    source: Annotated[
        Path | None, typer.Option("--input", metavar="FILE", help="A file of your tones or channels.")
    ] = None,
    reading: FileOptions = NO_FILE_OPTIONS,
    sign: SignOption = "p1/p0",
    labels: LabelsOption = None,
    output: Annotated[
        Literal["posterior", "extrinsic"], typer.Option(help="The LLRs to compare.")
    ] = "posterior",
    tones: Annotated[int, typer.Option(metavar="N", help="Tones in each scenario.")] = 2000,
    probe_tones: Annotated[int, typer.Option(metavar="N", help="Tones on which saturation is counted.")] = 32,
    seed: SeedOption = 0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    restart: RestartOption = False,
    out: OutOption = OUT_ROOT / "sweep",
) -> Outcome:
    """Sweep word lengths against the LLR error, and write CSV, JSON and an HTML report.

    Every point sees the same tones. The config as given is also searched for its worst error, over the whole
    range that it serves. An interrupted run resumes when you repeat the command.
    """
    from duomap.drawing.selection import Selection
    from duomap.files.misfit import warn_of_misfit
    from duomap.files.output import output_folder
    from duomap.running.report import cell, csv_text, json_text
    from duomap.running.runner import Runner
    from duomap.study.sweep import measure, report
    from duomap.study.sweep.axes import parse_axes

    base = load_config(config, settings)
    swept = parse_axes(formats or (), base)
    selection = Selection(snr or (), qam or (), prior or (), channel or (), output == "extrinsic")
    if source is None:
        reading.warn_if_unused()
        scenarios, captured = selection.scenarios(base), None
    else:
        capture, recording = reading.read_for_study(source)
        convention = {"sign": sign, "labels": reading.labels(labels, capture.prior is not None)}
        scenarios, captured = selection.of_file(base, capture, recording, convention, tones)
        if captured is None and capture.y is not None:
            note(f"{source}: using its channels alone, with generated symbols, noise and priors")
        warn_of_misfit(capture, source, None if captured is None else captured.orders)
    job = measure.Job(
        base, swept, scenarios, grid, len(captured) if captured else tones, probe_tones, seed, captured
    )
    with Runner(job, job.identity(), out / "sweep.journal", workers, scheduler, restart) as runner:
        result = measure.run(job, runner)
        rows, knees = result.table(), report.knees(result)
        refused = [{"point": measure.label(point), "reason": why} for point, why in result.refused.items()]
        saturation = [row["saturation"] for at in result.rows.values() for row in at]
        everything = {
            **job.identity(),
            "knees": knees,
            "search": result.search,
            "refused": refused,
            "histograms": result.octaves,
            "rows": [row | {"saturation": shares} for row, shares in zip(rows, saturation, strict=True)],
        }
        html = report.page(result, " ".join([config, *(settings or ())])).html()
        with output_folder(out, "sweep") as draft:
            (draft / "sweep.csv").write_text(csv_text(rows), "utf-8", newline="")
            (draft / "sweep.json").write_text(json_text(everything), "utf-8")
            (draft / "report.html").write_text(html, "utf-8", "backslashreplace")

    if knees:
        table(
            ["format", "now", "knee", "rms", "worst", "kGE"],
            [[*map(cell, k.values())] for k in knees],
            "Knees",
        )
    if refused:
        note(f"{len(refused)} points are not valid configurations; the report says why.")
    now = report.summary(result, ())
    say(report.headline(result))
    say(f"Wrote {out / 'report.html'}, sweep.csv and sweep.json", "bold green")
    files = {"report": out / "report.html", "csv": out / "sweep.csv", "json": out / "sweep.json"}
    counts = {
        "points": len(result.rows),
        "scenarios": len(scenarios),
        "tones": job.tones,
        "resumed": runner.resumed,
    }
    return Outcome(
        {
            "out": out,
            **files,
            **counts,
            "rms": now["rms"],
            "worst": now["worst"],
            "worst_found": result.search["error"],
            "knees": knees,
            "refused": refused,
        }
    )
