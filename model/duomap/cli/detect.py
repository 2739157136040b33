"""`duomap detect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from duomap.cli.display import counted, note, say
from duomap.cli.file_options import NO_FILE_OPTIONS, FileOptions, say_how_read
from duomap.cli.options import (
    OUT_ROOT,
    ConfigOption,
    ExtrinsicOption,
    GainOption,
    LabelsOption,
    NoiseVarOption,
    QamOption,
    SeedOption,
    SetOption,
    SignOption,
    load_config,
)
from duomap.cli.outcome import Outcome
from duomap.errors import InputError


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="An .npz, .mat or HDF5 file with y, h, `noise_var` or `noise_cov`, and perhaps prior. "
            "It may have gram and matched in place of y, h and the noise.",
        ),
    ],
    qam: QamOption = None,
    config: ConfigOption = "nr256",
    settings: SetOption = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help="The .npz, .mat or .csv file to write.")
    ] = OUT_ROOT / "detect" / "llr.npz",
    floating: Annotated[
        bool,
        typer.Option(
            "--float", help="Use floating point, with the config's window, and not the bit-true model."
        ),
    ] = False,
    extrinsic: ExtrinsicOption = False,
    sign: SignOption = "p1/p0",
    labels: LabelsOption = None,
    noise_var: NoiseVarOption = None,
    gain: GainOption = None,
    reading: FileOptions = NO_FILE_OPTIONS,
    seed: SeedOption = 0,
) -> Outcome:
    """Compute the LLRs of the tones in a file."""
    import duomap
    from duomap.cli.user_tones import user_tones
    from duomap.constellation import symbol_bits
    from duomap.files.misfit import warn_of_misfit
    from duomap.files.results import check_destination, write_results
    from duomap.fixed.host import checked_gain
    from duomap.inputs.modes import Convention

    loaded = load_config(config, settings)
    if checked_gain(gain, "--gain") and floating:
        raise InputError("--gain: does not apply with --float, which has no ports")
    check_destination(out, file)
    capture = reading.read(file, noise_var)
    tones = user_tones(capture, file, qam, loaded.max_qam, seed)
    labelled = reading.labels(labels, has_llrs=True)
    keywords: dict[str, Any] = tones.arguments | {
        "sign": sign,
        "labels": labelled,
        "output": "extrinsic" if extrinsic else "posterior",
    }
    arrays: dict[str, Any]
    overflows = 0
    if floating:
        arrays = {"llr": duomap.detect(**keywords, window=loaded.window, window_cap=loaded.window_cap)}
    else:
        result = duomap.detect_fixed(**keywords, config=loaded, gain=gain)
        arrays = {"llr": result.llr, "codes": result.codes, "overflow": result.overflow}
        overflows = int(result.overflow.sum())
        if overflows:
            first = result.overflow.argmax()
            note(
                f"{counted(overflows, 'tone')} overflowed (limited, clipped or saturated), "
                f"starting at tone {first}"
            )
    say_how_read(capture, file)
    warn_of_misfit(capture, file, tones.arguments["qam"], labelled)
    if tones.bits is not None:
        signs = 2.0 * tones.bits - 1
        Convention.of("p1/p0", labelled, tones.arguments["qam"]).give(signs)
        made = "y" if capture.gram is None else "matched"
        arrays |= {"bits": (signs > 0).astype(tones.bits.dtype), made: keywords[made]}
    orders, antennas, model = (
        tones.arguments["qam"],
        capture.channel.shape[1] if capture.gram is None else None,
        "float" if floating else "fixed",
    )
    write_results(out, arrays, capture, [symbol_bits(order) for order in orders])
    layers = f"one layer of order {orders[0]}" if len(orders) == 1 else f"orders {orders[0]} and {orders[1]}"
    heard = counted(antennas, "antenna") if antennas else "Gram terms"
    what = f"{counted(len(capture), 'tone')} ({heard}, {layers})"
    say(f"Wrote {model} LLRs of {what} to {out}")
    summary = {"tones": len(capture), "antennas": antennas, "qam": orders, "model": model}
    return Outcome({"out": out, **summary, "overflows": overflows})
