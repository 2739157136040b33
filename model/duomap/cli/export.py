"""`duomap export`."""

from typing import Annotated

import typer

from duomap.cli.display import progress, say
from duomap.cli.options import OUT_ROOT, ConfigOption, OutOption, SeedOption, SetOption, load_config
from duomap.cli.outcome import Outcome


def command(
    config: ConfigOption = "nr256",
    settings: SetOption = None,
    tones: Annotated[
        int, typer.Option(min=1, max=10_000_000, metavar="N", help="How many golden tones.")
    ] = 1000,
    seed: SeedOption = 0,
    period: Annotated[float, typer.Option(metavar="NS", help="The clock period in the constraints.")] = 5.0,
    out: OutOption = OUT_ROOT / "export",
) -> Outcome:
    """Write a self-contained IP folder: Verilog, a C model, a checker, vectors and a datasheet."""
    from duomap_rtl.export.folder import write_ip
    from duomap_rtl.synth.timing import check_period

    check_period(period)
    chosen = load_config(config, settings)
    with progress("Exporting"):
        design = write_ip(chosen, out, tones, seed, period)
    say(f"Wrote the core and {tones:,} golden tones to {out}. Start at {out / 'datasheet.md'}.")
    return Outcome(
        {"out": out, "top": design.name, "tones": tones, "cycles_per_tone": chosen.cycles_per_tone}
    )
