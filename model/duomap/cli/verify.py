"""`duomap verify`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from duomap.cli.display import note, progress
from duomap.cli.options import OUT_ROOT, OutOption, SeedOption, SetOption, load_config, with_settings
from duomap.cli.outcome import Outcome
from duomap.cli.vectors import note_missing_corners
from duomap.cli.verdict import IgnoreOption, concluded
from duomap.errors import InputError

if TYPE_CHECKING:
    from duomap.config import Config
    from duomap.vectors.reader import VectorSet
    from duomap_cosim.sources import Sources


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
        Path | None,
        typer.Option(
            metavar="DIR|FILE.f", help="Check the Verilog of this folder or file list, not a fresh copy."
        ),
    ] = None,
    top: Annotated[
        str | None, typer.Option(metavar="NAME", help="Your own top module, which may have any timing.")
    ] = None,
    ports: Annotated[
        list[str] | None,
        typer.Option(
            "--port",
            metavar="OURS=YOURS",
            help="Your top's name for a port, as in `clk=aclk` or `rst=!aresetn`. `scan_en=0` ties an input. "
            "Repeatable.",
        ),
    ] = None,
    parameters: Annotated[
        list[str] | None,
        typer.Option("--parameter", metavar="NAME=VALUE", help="A parameter of the top. Repeatable."),
    ] = None,
    ignore: IgnoreOption = None,
    reset_clocks: Annotated[
        int, typer.Option(min=1, max=10_000, metavar="N", help="The length of each reset.")
    ] = 1,
    longest_pause: Annotated[
        int,
        typer.Option(
            min=1, max=10_000_000, metavar="N", help="The clocks of the long stall and the long idle."
        ),
    ] = 4096,
    max_latency: Annotated[
        int | None,
        typer.Option(
            min=0, max=20_000, metavar="N", help="The limit on the latency of a top with its own timing."
        ),
    ] = None,
    max_cycles: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=10_000,
            metavar="N",
            help="The limit on its cycles per tone. A top without tready is fed at this rate.",
        ),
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
            "overflows, stalls, idle, reset, restart and clock_gate. Repeatable. "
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
    from duomap_cosim.subject import Choices, Terms
    from duomap_cosim.user_sources import read_sources
    from duomap_cosim.verify import Request, planned, verify

    if tones is not None and vectors:
        raise InputError("--tones: does not apply with --vectors")
    if tones is not None and tones > MAX_TONES:
        raise InputError(f"--tones: {tones:,} is past the limit of {MAX_TONES:,}")
    chosen = select(tests or ["top" if rtl else "all"])
    if switching and rtl:
        raise InputError(
            "--switching: does not apply with --rtl; it counts the registers that duomap generates"
        )
    for option, value in (("--port", ports), ("--parameter", parameters), ("--top", top is not None)):
        if value and not rtl:
            raise InputError(f"{option}: applies only with --rtl")
    sources = read_sources(rtl) if rtl else None
    loaded, stored = _inputs(config, settings, sources, vectors)
    request = Request(
        loaded,
        out,
        sim,
        sources,
        stored,
        tones,
        seed,
        chosen,
        waves,
        plain,
        not any_timing,
        switching,
        Choices(top, ports or (), parameters or (), ignore or ()),
        Terms(reset_clocks, longest_pause, max_latency, max_cycles),
    )
    with progress(f"building and simulating under {sim}", planned(request)) as advance:
        verdict = verify(request, advance)
    results, failed = verdict.results, verdict.failed
    if tones is None and stored is None and results[0].test == "vectors" and not failed:
        note_missing_corners(loaded, results[0].tones)
    return concluded(
        verdict,
        out,
        f"{verdict.top} {'match' if ' and ' in verdict.top else 'matches'} the model bit for bit.",
        sim=sim,
    )


def _inputs(
    source: str | None, settings: list[str] | None, rtl: "Sources | None", vectors: Path | None
) -> tuple["Config", "VectorSet | None"]:
    """Only the Verilog's own config knows its lanes, so that one comes before the vector set's."""
    from duomap.config import DEFAULT_PRESET, Config
    from duomap.vectors.reader import open_set
    from duomap_cosim.subject import home_of
    from duomap_rtl.emit import CONFIG_FILE

    home = home_of(rtl) if rtl else None
    beside = home / CONFIG_FILE if home and (home / CONFIG_FILE).is_file() else None
    if vectors and source is None and beside is None:
        stored = open_set(vectors)
        config = with_settings(stored.config, settings)
        return config, stored if config == stored.config else open_set(vectors, config)
    config = load_config(source or str(beside or DEFAULT_PRESET), settings)
    with suppress(InputError):
        ours, theirs = config.essentials(), (Config.read(beside) if beside else config).essentials()
        if keys := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
            note(f"warning: {beside} is not the config that is being checked: they differ in {keys[0]}")
    return config, open_set(vectors, config) if vectors else None
