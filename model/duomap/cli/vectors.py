"""`duomap vectors`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from duomap.cli.display import counted, note, progress, say
from duomap.cli.file_options import NO_FILE_OPTIONS, FileOptions, say_how_read
from duomap.cli.options import (
    OUT_ROOT,
    ConfigOption,
    ExtrinsicOption,
    GainOption,
    LabelsOption,
    NoiseVarOption,
    OutOption,
    SeedOption,
    SetOption,
    SignOption,
    load_config,
)
from duomap.cli.outcome import Outcome
from duomap.cli.study_options import CodeOption
from duomap.errors import InputError

if TYPE_CHECKING:
    from duomap.config import Config
    from duomap.vectors.batch import Batch

DEFAULT_TONES = 1000


def command(
    config: ConfigOption = "nr256",
    settings: SetOption = None,
    out: OutOption = OUT_ROOT / "vectors",
    tones: Annotated[
        int | None,
        typer.Option(
            min=0, metavar="N", help=f"How many tones: by default {DEFAULT_TONES}, or all of a file's."
        ),
    ] = None,
    seed: SeedOption = 0,
    kind: Annotated[
        Literal["mixed", "random", "decoder"] | None,
        typer.Option(
            help="mixed (the default): corners, random channels and random bits. random: channels alone. "
            "decoder: channels with the priors of real decoder iterations."
        ),
    ] = None,
    code: CodeOption = None,
    qam: Annotated[
        str | None,
        typer.Option(metavar="M[,M]", help="The orders, for --input, --kind random and --kind decoder."),
    ] = None,
    traces: Annotated[bool, typer.Option("--traces", help="Also write every stage's output.")] = False,
    file: Annotated[
        Path | None,
        typer.Option("--input", metavar="FILE", help="Take the tones from an .npz, .mat or HDF5 file."),
    ] = None,
    stimulus: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take your own input words, in hex, one to a line."),
    ] = None,
    extrinsic: ExtrinsicOption = False,
    sign: SignOption = "p1/p0",
    labels: LabelsOption = None,
    noise_var: NoiseVarOption = None,
    gain: GainOption = None,
    reading: FileOptions = NO_FILE_OPTIONS,
) -> Outcome:
    """Write golden vectors: input words and the expected output words, for `$readmemh`."""
    from duomap.cli.user_tones import user_tones
    from duomap.files.misfit import warn_of_misfit
    from duomap.fixed import host
    from duomap.fixed.backoff import warn_of_gain
    from duomap.inputs import arguments
    from duomap.vectors.captured import captured
    from duomap.vectors.manifest import MAX_TONES
    from duomap.vectors.stimulus import given
    from duomap.vectors.tops import Top, tops
    from duomap.vectors.writer import write_set

    loaded = load_config(config, settings)
    if tones is not None and tones > MAX_TONES:
        raise InputError(f"--tones: {tones:,} is past the limit of {MAX_TONES:,}")
    source: dict[str, Any] = {"kind": kind or "mixed", "seed": seed}
    if stimulus and (file or kind or qam):
        flag = "--input" if file else "--kind" if kind else "--qam"
        raise InputError(f"{flag}: does not apply with --stimulus")
    if code and kind != "decoder":
        raise InputError("--code: applies only with --kind decoder")
    if code and code != "turbo":  # A manifest that names no code is of the turbo code.
        source["code"] = code
    if file is None:
        flags = {
            "--extrinsic": extrinsic or None,
            "--sign": None if sign == "p1/p0" else sign,
            "--noise-var": noise_var,
            "--labels": labels,
            "--gain": gain,
        }
        stray = [flag for flag, value in flags.items() if value is not None] + reading.given()
        if stray:
            raise InputError(f"{stray[0]}: applies only with --input")
    batches: Iterable[Batch]
    detector, *rest = tops(loaded)
    others: dict[Top, Iterable[Batch]] = {}
    if stimulus:
        source |= {"kind": "stimulus", "file": stimulus.name}
        batches = captured(stimulus, loaded, tones)
    elif file is None:
        count = DEFAULT_TONES if tones is None else tones
        batches = _generated(loaded, source, count, qam)
        if tones is None and source["kind"] == "mixed":
            note_missing_corners(loaded, count)
        tones, others = count, {top: top.mixed(count, seed) for top in rest}
    else:
        if kind:
            raise InputError("--kind: does not apply with --input")
        capture = reading.read(file, noise_var)
        tones = len(capture) if tones is None else tones
        if tones > len(capture):
            raise InputError(f"--tones: {tones:,} is more than the {len(capture):,} tones of {file}")
        keywords = user_tones(capture, file, qam, loaded.max_qam, seed).arguments
        labelled = reading.labels(labels, capture.prior is not None)
        checked = arguments.check(**keywords, sign=sign, labels=labelled, for_chip=True)
        host.check_input(checked.is_gram, loaded)
        host.check_fits(checked.antennas, checked.orders, loaded)
        say_how_read(capture, file)
        warn_of_misfit(capture, file, checked.orders, labelled)
        source |= {"kind": "input", "file": file.name, "qam": checked.orders}
        if host.checked_gain(gain, "--gain"):
            source["gain"] = gain
        warn_of_gain(checked, gain, loaded)

        def words(top: Top, count: int) -> Iterator["Batch"]:
            chunks = (replace(chunk, gain=gain) for chunk in checked.chunks())
            return given(top.host, count, chunks, extrinsic, "from the input file")

        batches, others = words(detector, tones), {top: words(top, tones) for top in rest}
    with progress("vectors", tones) as advance:
        written = write_set(out, detector, _advancing(batches, advance), source, traces, others)
    say(f"Wrote {counted(written, 'tone')} to {out}")
    return Outcome({"out": out, "tones": written, "seed": seed, "kind": source["kind"]})


def note_missing_corners(config: "Config", tones: int) -> None:
    """For a default count of mixed tones, which a user would take to be enough."""
    from duomap.vectors.stimulus import tones_for_corners

    if tones < (needed := tones_for_corners(config)):
        note(f"{tones:,} tones leave out some corners of this config; --tones {needed} holds them all.")


def _generated(config: "Config", source: dict[str, Any], tones: int, qam: str | None) -> Iterable["Batch"]:
    from duomap.constellation import parse_orders
    from duomap.fixed import host
    from duomap.vectors.stimulus import given, mixed, random_channels

    kind, seed, orders = source["kind"], source["seed"], None if qam is None else parse_orders(qam)
    if orders:
        if kind == "mixed":
            raise InputError("--qam: a mixed set has every order; add --kind random to fix the orders")
        host.check_fits(config.antennas, orders, config)
        source["qam"] = orders
    if kind == "decoder":
        host.check_priors(True, "--kind: decoder makes tones with priors", config)
        from duomap.link.codec import CODES
        from duomap.link.record import decoder_tones

        recorded = decoder_tones(config, tones, seed, orders, codec=CODES[source.get("code", "turbo")])
        return given(config, tones, recorded, True, "priors from the decoder")
    return mixed(config, tones, seed) if kind == "mixed" else random_channels(config, tones, seed, orders)


def _advancing(batches: Iterable["Batch"], advance: Callable[[int], None]) -> Iterator["Batch"]:
    for batch in batches:
        yield batch
        advance(len(batch))
