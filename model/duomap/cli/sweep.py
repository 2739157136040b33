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
from duomap.cli.study_options import (
    NO_ESTIMATE,
    ChannelsOption,
    EstimateOptions,
    OrdersOption,
    PriorsOption,
    RestartOption,
    SchedulerOption,
    SnrsOption,
    TargetOption,
    WorkersOption,
    prices_for,
)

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
    snr: SnrsOption = None,
    qam: OrdersOption = None,
    prior: PriorsOption = None,
    channel: ChannelsOption = None,
    estimate: EstimateOptions = NO_ESTIMATE,
    backoff: Annotated[
        _Texts,
        typer.Option(
            metavar="DB",
            help="A fixed gain that puts the mean |y|^2 this far below full scale, as in `15` or `6:30:3`. "
            "With `none`, each tone fills the ports. By default the config's backoff_db.",
        ),
    ] = None,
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
    target: TargetOption = "asic",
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
    from duomap.channels.selection import Selection
    from duomap.files.misfit import warn_of_misfit
    from duomap.files.output import output_folder
    from duomap.jobs.report import cell, csv_text, json_text
    from duomap.jobs.runner import Runner
    from duomap.study.sweep import measure, report
    from duomap.study.sweep.axes import parse_axes
    from duomap.study.sweep.knees import knees as knees_of
    from duomap.study.sweep.knees import readable, summary

    base = load_config(config, settings)
    swept = parse_axes(formats or (), base)
    selection = Selection(
        snr or (), qam or (), prior or (), channel or (), output == "extrinsic", backoff or (), estimate.terms
    )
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
        result = measure.run(job, runner, prices_for(target))
        rows, knees = result.table(), knees_of(result)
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
        page = report.page(result, " ".join([config, *(settings or ())]))
        with output_folder(out, "sweep") as draft:
            (draft / "sweep.csv").write_text(csv_text(rows), "utf-8", newline="")
            (draft / "sweep.json").write_text(json_text(everything), "utf-8")
            page.write(draft)

    if knees:
        table(
            ["format", "now", "knee", "rms", "worst", result.unit],
            [[*map(cell, k.values())] for k in readable(result, knees)],
            "Knees",
        )
    if refused:
        note(f"{len(refused)} points are not valid configurations; the report says why.")
    now = summary(result, ())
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
