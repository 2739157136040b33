"""`duomap compare`."""

from pathlib import Path
from typing import Annotated

import typer

from duomap.cli.display import say
from duomap.cli.options import OUT_ROOT, OutOption, SetOption, load_config, with_settings
from duomap.cli.outcome import Outcome
from duomap.cli.verdict import IgnoreOption, concluded


def command(
    dump: Annotated[Path, typer.Argument(metavar="DUMP", help="Output words, in hex or binary.")],
    vectors: Annotated[
        Path, typer.Option(metavar="DIR", help="The vector set whose stimulus gave them.")
    ] = OUT_ROOT / "vectors",
    config: Annotated[
        str | None,
        typer.Option("--config", "-c", metavar="NAME|FILE", help="Refuse a set that is not for this config."),
    ] = None,
    settings: SetOption = None,
    ignore: IgnoreOption = None,
    tolerance: Annotated[
        int,
        typer.Option(
            min=0, max=1 << 48, metavar="N", help="Allow each LLR to be off by N of its lowest bit."
        ),
    ] = 0,
    out: OutOption = OUT_ROOT / "compare",
) -> Outcome:
    """Compare the output words that any simulator has written with a vector set."""
    from duomap.vectors.reader import open_set
    from duomap_cosim.comparison import Compared
    from duomap_cosim.dump import compare

    stored = open_set(vectors, load_config(config, settings) if config else None)
    if not config and (changed := with_settings(stored.config, settings)) != stored.config:
        stored = open_set(vectors, changed)
    verdict, errors = compare(dump, stored, Compared.of(stored.top, ignore or ()), tolerance, out)
    step = stored.config.formats.llr.step
    if tolerance:
        say(
            f"The LLRs are off by {errors.rms:.3g} steps rms and {errors.worst} at worst. A step is {step:g}."
        )
    passed = f"is within {tolerance} steps of the model." if tolerance else "matches the model bit for bit."
    figures = {"rms_steps": errors.rms, "worst_steps": errors.worst, "rms": errors.rms * step}
    return concluded(
        verdict, out, f"{dump} {passed}", sim=None, tolerance=tolerance, worst=errors.worst * step, **figures
    )
