"""`duomap optimize`."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from duomap.cli.display import note, progress, say, table
from duomap.cli.file_options import NO_FILE_OPTIONS, FileOptions
from duomap.cli.options import (
    OUT_ROOT,
    ConfigOption,
    OutOption,
    SeedOption,
    SetOption,
    load_config,
    parse_settings,
)
from duomap.cli.outcome import Outcome
from duomap.cli.parsing import COMMAND_LINE
from duomap.cli.specification import NO_SPECIFICATION, SpecificationOptions
from duomap.cli.study_options import (
    NO_ESTIMATE,
    BackoffOption,
    ChannelFileOption,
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
from duomap.errors import InputError, InputWarning

if TYPE_CHECKING:
    from duomap.channels.scenarios import Scenario
    from duomap.config import Config
    from duomap.jobs.report import Page
    from duomap.jobs.runner import Runner
    from duomap.study.cost import Prices
    from duomap.study.optimize.held import Held
    from duomap.study.optimize.limits import Limits

SECTIONS = {
    "To meet a loss in dB": "max_loss bler rate code block iterations tones_per_second clock_mhz",
    "To meet an LLR error": "max_rms max_error ports snr prior",
    "The tones to serve": "qam channel covariance_samples loading backoff source",
    "How to read that file": " ".join(vars(NO_FILE_OPTIONS)),
    "The search": "target effort seed workers scheduler restart",
}


def command(
    config: ConfigOption = "nr256",
    settings: SetOption = None,
    wanted: SpecificationOptions = NO_SPECIFICATION,
    max_rms: Annotated[
        float | None, typer.Option(metavar="X", help="Limit on the rms LLR error, in the worst scenario.")
    ] = None,
    max_error: Annotated[
        float | None, typer.Option(metavar="X", help="Limit on the worst LLR error that a search finds.")
    ] = None,
    ports: Annotated[
        bool, typer.Option("--ports", help="With a limit on the error, search the ports too.")
    ] = False,
    qam: OrdersOption = None,
    channel: ChannelsOption = None,
    estimate: EstimateOptions = NO_ESTIMATE,
    snr: SnrsOption = None,
    prior: PriorsOption = None,
    backoff: BackoffOption = None,
    source: ChannelFileOption = None,
    reading: FileOptions = NO_FILE_OPTIONS,
    target: TargetOption = "asic",
    effort: Annotated[
        int, typer.Option(metavar="N", help="Use N times as many tones, and as much time.")
    ] = 1,
    seed: SeedOption = 0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    restart: RestartOption = False,
    out: OutOption = OUT_ROOT / "optimize",
) -> Outcome:
    """Find the smallest design for a loss in dB, or the cheapest word lengths for an LLR error.

    With --max-loss it chooses the lanes, the window, the ports and all formats, except those that --set
    gives. The back-off is then 15 dB by default. An interrupted run resumes when you repeat the command.

    Otherwise it chooses the inner formats, for every scenario that the config serves or for those named. With
    no limit, the answer is about as accurate as an exact preset: 0.15 rms, and no error above 1.0 on random
    tones. A search finds larger errors, which only --max-error limits.

    If a limit cannot be met, the exit status is 1.
    """
    from duomap.channels.scenarios import served
    from duomap.channels.selection import Selection
    from duomap.jobs.runner import Runner
    from duomap.study.optimize.held import Held
    from duomap.study.optimize.limits import Limits
    from duomap.study.optimize.optimizer import DEFAULT_LIMITS, check_effort

    prices = prices_for(target)
    held = Held.of(load_config(config, settings), parse_settings(settings))
    selection = Selection(
        snr or (),
        qam or (),
        prior or (),
        channel or (),
        backoff=[backoff] if backoff else (),
        estimate=estimate.terms,
    )
    check_effort(effort)
    if wanted.max_loss:
        _refuse("does not go with --max-loss", max_rms=max_rms, max_error=max_error, snr=snr, prior=prior)
        _refuse("does not go with --max-loss, which always chooses the ports", ports=ports or None)
        spec = wanted.specification(held, prices, selection, reading.channels(source), seed, effort)
        journal = out.with_name(f"{out.name}.journal") if _is_file(out) else out / "optimize.journal"
        with Runner(spec, spec.identity(), journal, workers, scheduler, restart) as runner:
            return _for_loss(runner, out)
    _refuse("needs --max-loss", **vars(wanted), workers=workers, scheduler=scheduler)
    if restart:
        warnings.warn("--restart: has no effect without --max-loss", InputWarning, 2)
    limits = DEFAULT_LIMITS
    if max_rms is not None or max_error is not None:
        limits = Limits(
            rms=math.inf if max_rms is None else max_rms, found=math.inf if max_error is None else max_error
        )
    if (recording := reading.channels(source)) or replace(selection, backoff=()) != Selection():
        scenarios = selection.scenarios(held.start, recording)
    else:
        backoffs = selection.backoffs(held.start)
        scenarios = [replace(each, backoff=value) for value in backoffs for each in served(held.start)]
    return _for_error(held, limits, prices, scenarios, ports, seed, effort, out)


def _refuse(reason: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')}: {reason}")


def _for_loss(runner: "Runner", out: Path) -> Outcome:
    from duomap.study.optimize import review
    from duomap.study.optimize.smallest import smallest

    spec = runner.job
    answer = smallest(spec, runner, note)
    data, verdict = {**review.figures(spec, answer), "resumed": runner.resumed}, review.verdict(spec, answer)
    if rows := review.rejected_rows(spec, answer):
        table(list(rows[0]), [list(row.values()) for row in rows], "Designs that lost")
    if answer.binds or answer.config is None:
        say(verdict, "bold red")
        return Outcome({"config": None, **data}, ok=False)
    page = review.page(spec, answer, answer.config, COMMAND_LINE.get())
    path = _delivered(spec.held.start, answer.config, review.front_rows(spec, answer), page, verdict, out)
    return Outcome({"config": path, **data})


def _for_error(
    held: "Held",
    limits: "Limits",
    prices: "Prices",
    scenarios: list["Scenario"],
    ports: bool,
    seed: int,
    effort: int,
    out: Path,
) -> Outcome:
    from duomap.jobs.report import cell
    from duomap.study.optimize import report
    from duomap.study.optimize.optimizer import optimize
    from duomap.study.optimize.ports import optimize_with_ports

    with progress("searching") as advance:
        if ports:
            optimum = optimize_with_ports(
                held, limits, prices, seed, effort, scenarios, note, lambda: advance(1)
            )
        else:
            optimum = optimize(
                held.start, limits, prices, seed, effort, scenarios, say=note, tick=lambda: advance(1)
            )
    audit, front = optimum.audit, report.front_rows(optimum, prices)
    cost, start_cost = prices.total(optimum.config), prices.total(held.start)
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
    if front:
        rows = [[cell(row["cost"] / 1e3), cell(row["rms"]), cell(row["worst"])] for row in front]
        table([prices.unit, "rms", "worst"], rows[:: math.ceil(len(rows) / 12)], "Cost against error")
    page = report.page(optimum, held.start, limits, prices, COMMAND_LINE.get())
    verdict = f"{cell(cost / 1e3)} {prices.unit} (estimated), from {cell(start_cost / 1e3)}. "
    verdict += report.errors(optimum)
    path = _delivered(held.start, optimum.config, front, page, verdict, out)
    return Outcome({"config": path, **data, "front": front})


def _is_file(out: Path) -> bool:
    return out.suffix.lower() == ".toml"


def _delivered(
    start: "Config", answer: "Config", front: list[dict[str, Any]], page: "Page", verdict: str, out: Path
) -> Path:
    """Writes the answer and says so. Returns the config's path."""
    from duomap.files.output import output_file, output_folder
    from duomap.jobs.report import csv_text
    from duomap.study.optimize.report import changes

    path = out if _is_file(out) else out / "optimized.toml"
    if _is_file(out):
        with output_file(out) as draft:
            draft.write_text(answer.to_toml(), "utf-8")
    else:
        with output_folder(out, "optimize") as draft:
            (draft / path.name).write_text(answer.to_toml(), "utf-8")
            (draft / "front.csv").write_text(csv_text(front), "utf-8", newline="")
            page.write(draft)
    if changed := [list(row.values())[:3] for row in changes(start, answer) if row["before"] != row["after"]]:
        table(["name", "before", "after"], changed, "Changes")
    say(verdict)
    say(f"Wrote {path}" + ("" if path == out else f" and {out / 'report.html'}"), "bold green")
    return path
