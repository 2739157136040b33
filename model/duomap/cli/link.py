"""duomap link"""

from typing import Annotated, Literal

import typer

from duomap.cli.display import note, say, table
from duomap.cli.file_options import NO_FILE_OPTIONS, FileOptions
from duomap.cli.options import (
    OUT_ROOT,
    ConfigOption,
    OutOption,
    SeedOption,
    SetOption,
    load_config,
)
from duomap.cli.outcome import Outcome
from duomap.cli.study_options import (
    NO_ESTIMATE,
    BackoffOption,
    BlockOption,
    ChannelFileOption,
    ChannelOption,
    CodeOption,
    EstimateOptions,
    IterationsOption,
    RestartOption,
    SchedulerOption,
    WorkersOption,
    one_backoff,
    parse_rate,
)
from duomap.errors import InputError


def command(
    config: ConfigOption = "nr256",
    settings: SetOption = None,
    qam: Annotated[
        str | None,
        typer.Option(metavar="M[,M]", help="An order, or one for each layer. By default the highest."),
    ] = None,
    code: CodeOption = None,
    rate: Annotated[
        str, typer.Option(metavar="R", help="The code rate: 1/5 to 0.9 for turbo, or else to 948/1024.")
    ] = "1/2",
    block: BlockOption = 1024,
    interleaver: Annotated[
        Literal["random", "nr"],
        typer.Option(case_sensitive=False, help="The bit interleaver: a random one, or that of TS 38.212."),
    ] = "random",
    iterations: IterationsOption = None,
    detectors: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Any of float, window, fixed, clipped, tlord and mmse. By default float, fixed, mmse, and "
            "tlord or the config's window.",
        ),
    ] = None,
    llr: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FORMATS",
            help="Also run the bit-true detector with these output formats: width/fraction, as in "
            "`s6/2,s5/1`. The priors' format stays.",
        ),
    ] = None,
    codec: Annotated[
        str | None,
        typer.Option(metavar="FILE.py:NAME", help="Your own decoder and encoder, in a file or a module."),
    ] = None,
    channel: ChannelOption = "rayleigh",
    estimate: EstimateOptions = NO_ESTIMATE,
    estimation_error: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            help="Use a noisy channel estimate: its error's power over the channel's, as in -25.",
        ),
    ] = None,
    backoff: BackoffOption = None,
    source: ChannelFileOption = None,
    reading: FileOptions = NO_FILE_OPTIONS,
    snr: Annotated[
        list[str] | None,
        typer.Option(metavar="DB", help="As in `18,19` or `17:20:0.25`. By default it finds the waterfall."),
    ] = None,
    errors: Annotated[int, typer.Option(metavar="N", help="Block errors to collect at each point.")] = 100,
    bler: Annotated[
        float,
        typer.Option(metavar="P", help="The block error rate at which a loss is measured: 0.01 to 0.5."),
    ] = 0.1,
    min_bler: Annotated[
        float | None,
        typer.Option(metavar="P", help="Follow each curve down to this BLER; by default a fifth of --bler."),
    ] = None,
    precision: Annotated[float, typer.Option(metavar="DB", help="The uncertainty wanted of a loss.")] = 0.015,
    max_blocks: Annotated[
        int, typer.Option(metavar="N", help="Stop a point after this many blocks.")
    ] = 20_000,
    max_loss: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            help="Exit 1 unless loss plus uncertainty is within this at every iteration, with no floor.",
        ),
    ] = None,
    seed: SeedOption = 0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    restart: RestartOption = False,
    out: OutOption = OUT_ROOT / "link",
) -> Outcome:
    """Measure coded error rates with iterative detection and decoding, and the bit-true loss in dB.

    Every detector sees the same bits, channels and noise. It also looks for an error floor, up to 20 dB above
    the config's max_snr_db. An interrupted run resumes when you repeat the command.
    """
    from duomap.channels.models import Channel
    from duomap.channels.selection import Selection
    from duomap.constellation import parse_orders
    from duomap.files.output import output_folder
    from duomap.jobs.report import csv_text, json_text
    from duomap.jobs.runner import Runner
    from duomap.link import Link, Stopping, report, results, rounds
    from duomap.link.codec import CODES
    from duomap.link.detectors import checked_detectors, checked_formats
    from duomap.link.overload import overloaded

    base = load_config(config, settings)
    default = f"float,fixed,mmse,{'window' if base.is_windowed else 'tlord'}"
    names = checked_detectors(_items([default if detectors is None else detectors]))
    if "window" in names and not base.is_windowed:
        raise InputError("detectors: window needs a config with one, as with --set window=8")
    formats = checked_formats(_items(llr or []), base)
    if code and codec is not None:
        raise InputError("--code: does not apply with --codec, which brings its own code")
    has_loss = {"float", "fixed"} <= set(names)
    if max_loss is not None and not (max_loss >= 0 and has_loss):
        raise InputError("max-loss: expected 0 dB or more, with both float and fixed among --detectors")
    recording = reading.channels(source)
    link = Link(
        base,
        Channel.parse(channel, base.antennas, recording, estimate.terms),
        parse_orders(base.max_qam if qam is None else qam),
        parse_rate(rate),
        block,
        (3 if base.priors else 1) if iterations is None else iterations,
        seed,
        CODES[code or "turbo"] if codec is None else codec,
        estimation_error,
        interleaver,
        one_backoff(backoff, base),
    )
    link.build_codec()
    stopping = Stopping(
        errors, bler / 5 if min_bler is None else min_bler, precision, max_blocks, bler, max_loss
    )
    snrs = [each.snr_db for each in Selection(snr, prior=["none"]).scenarios(base)] if snr else None

    with Runner(link, rounds.identity(link), out / "link.journal", workers, scheduler, restart) as runner:
        tally = rounds.measure(link, names, stopping, snrs, runner, formats)
        looks_above = has_loss and (snrs is None or max_loss is not None)
        overload = overloaded(link, max_blocks, runner.map) if looks_above else []
        answer = results.answer(link, tally, overload)
        points = results.point_rows(link, tally)
        page = report.page(link, tally, overload, " ".join([config, *(settings or ())]), max_loss)
        with output_folder(out, "link") as draft:
            (draft / "link.csv").write_text(csv_text(points), "utf-8", newline="")
            everything = {**answer, "config": base.to_dict(), "points": points}
            (draft / "link.json").write_text(json_text(everything), "utf-8")
            page.write(draft)

    rows = results.summary_table(link, tally)
    table(list(rows[0]), [list(row.values()) for row in rows])
    say(results.headline(tally, overload), "bold")
    say(f"Wrote {out / 'report.html'}, link.csv and link.json", "bold green")
    if results.beyond_range(link, tally):
        at = results.target(bler)
        note(f"{at} lies above the config's max_snr_db, {base.max_snr_db:g}, where it may overflow.")
    if fault := None if max_loss is None else results.fault(tally, overload, max_loss):
        note(fault)
    files = {"report": out / "report.html", "csv": out / "link.csv", "json": out / "link.json"}
    return Outcome({"out": out, **files, **answer, "resumed": runner.resumed}, ok=not fault)


def _items(lists: list[str]) -> list[str]:
    return [item for text in lists for item in text.lower().replace(" ", "").split(",")]
