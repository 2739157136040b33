"""`duomap verify`."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from duomap.cli.display import note, progress, say, table
from duomap.cli.options import OUT_ROOT, OutOption, SeedOption, SetOption, load_config, with_settings
from duomap.cli.outcome import Outcome
from duomap.cli.vectors import note_missing_corners
from duomap.errors import InputError

if TYPE_CHECKING:
    from duomap.config import Config
    from duomap.vectors.reader import VectorSet
    from duomap_cosim.verify import Verdict


def command(
    config: Annotated[
        str | None,
        typer.Option(
            "--config",
            "-c",
            metavar="NAME|FILE",
            help="A preset or a TOML file. By default that of --rtl, or else of --vectors, or else nr256.",
        ),
    ] = None,
    settings: SetOption = None,
    out: OutOption = OUT_ROOT / "verify",
    sim: Annotated[
        Literal["verilator", "icarus"], typer.Option(case_sensitive=False, help="The simulator.")
    ] = "verilator",
    rtl: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Check the Verilog in this folder, not a fresh copy.")
    ] = None,
    vectors: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Use this stored vector set, not fresh tones.")
    ] = None,
    tones: Annotated[
        int | None,
        typer.Option(
            min=0, metavar="N", help="How many fresh tones: by default 1000, and fewer under Icarus."
        ),
    ] = None,
    seed: SeedOption = 0,
    tests: Annotated[
        list[str] | None,
        typer.Option(
            "--test",
            metavar="NAME",
            help="all, top, stages, a stage's name, or one of vectors, throughput, orders, raw_bits, "
            "overflows, stalls, reset, restart and clock_gate. Repeatable. "
            "By default all, or top with --rtl.",
        ),
    ] = None,
    waves: Annotated[bool, typer.Option("--waves", help="Write a VCD file for each test.")] = False,
    plain: Annotated[
        bool, typer.Option("--plain", help="Drive the top from Verilog, not cocotb: faster on long runs.")
    ] = False,
    any_timing: Annotated[
        bool, typer.Option("--any-timing", help="Accept any latency and rate, for Verilog you have retimed.")
    ] = False,
    switching: Annotated[
        bool,
        typer.Option("--switching", help="Also count register switching, by stage and order."),
    ] = False,
) -> Outcome:
    """Simulate the Verilog, and compare every bit with the model."""
    from duomap.vectors.manifest import MAX_TONES
    from duomap_cosim.regression import select
    from duomap_cosim.scenarios import top_tests
    from duomap_cosim.verify import JUNIT, Request, verify

    if tones is not None and vectors:
        raise InputError("--tones: does not apply with --vectors")
    if tones is not None and tones > MAX_TONES:
        raise InputError(f"--tones: {tones:,} is past the limit of {MAX_TONES:,}")
    chosen = select(tests or ["top" if rtl else "all"])
    loaded, stored = _inputs(config, settings, rtl, vectors)
    request = Request(
        loaded, out, sim, rtl, stored, tones, seed, chosen, waves, plain, not any_timing, switching
    )
    count = len(set(chosen) & {*top_tests(loaded), *loaded.stages})
    with progress(f"building and simulating under {sim}", count) as advance:
        verdict = verify(request, advance)
    _show(verdict)
    results, failed = verdict.results, verdict.failed
    if tones is None and stored is None and results[0].test == "vectors" and not failed:
        note_missing_corners(loaded, results[0].tones)
    rate = next((result for result in results if result.test == "throughput"), None)
    return Outcome(
        {
            "tones": results[0].tones,
            "mismatches": failed.mismatches if failed else 0,
            "cycles_per_tone": rate.cycles_per_tone if rate else None,
            "latency": rate.latency if rate else None,
            "sim": sim,
            "tests": {
                result.test: {
                    "ok": result.failure is None,
                    "tones": result.tones,
                    "mismatches": result.mismatches,
                    "message": result.failure.message if result.failure else None,
                    "stopped_clocks": result.stopped_clocks,
                }
                for result in results
            },
            "switching": asdict(verdict.switching) if verdict.switching else None,
            "not_run": verdict.not_run,
            "notes": verdict.notes,
            "failure": verdict.failure,
            "out": out,
            "junit": out / JUNIT,
            "waves": verdict.waves,
        },
        ok=failed is None,
    )


def _inputs(
    source: str | None, settings: list[str] | None, rtl: Path | None, vectors: Path | None
) -> tuple["Config", "VectorSet | None"]:
    """Only the Verilog's own config knows its lanes, so that one comes before the vector set's."""
    from duomap.config import DEFAULT_PRESET, Config
    from duomap.vectors.reader import open_set
    from duomap_rtl.emit import CONFIG_FILE

    beside = rtl / CONFIG_FILE if rtl and (rtl / CONFIG_FILE).is_file() else None
    if vectors and source is None and beside is None:
        stored = open_set(vectors)
        config = with_settings(stored.config, settings)
        return config, stored if config == stored.config else open_set(vectors, config)
    config = load_config(source or str(beside or DEFAULT_PRESET), settings)
    with suppress(InputError):
        ours, theirs = config.essentials(), (Config.load(beside) if beside else config).essentials()
        if keys := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
            note(f"warning: {beside} is not the config that is being checked: they differ in {keys[0]}")
    return config, open_set(vectors, config) if vectors else None


def _show(verdict: "Verdict") -> None:
    rows = [
        (result.test, f"{result.tones:,}", result.mismatches, "FAIL" if result.failure else "pass")
        for result in verdict.results
    ]
    rows += [(test, "0", 0, "not run") for test in verdict.not_run]
    table(("test", "tones", "mismatches", "result"), rows, verdict.simulator)
    for line in verdict.notes:
        say(line)
    if verdict.not_run:
        note(f"warning: not run: {', '.join(verdict.not_run)}")
    for result in verdict.results:
        if result.test == "throughput" and result.cycles_per_tone is not None:
            say(
                f"At the highest order: {result.cycles_per_tone:g} cycles per tone, latency {result.latency}."
            )
        if result.stopped_clocks:
            say(f"Behind a clock gate, busy held back {result.stopped_clocks:,} clocks.")
    if verdict.switching:
        table(*verdict.switching.table(), "Register bits that change")
    for path in verdict.waves:
        say(f"Waveforms: {path}")
    for number, line in enumerate(verdict.explanation):
        say(line, None if number else "bold red")
    if verdict.failed is None:
        say("PASS: the Verilog matches the model bit for bit.", "bold green")
