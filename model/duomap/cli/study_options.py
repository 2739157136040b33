"""The options that the studies share."""

from typing import Annotated, Literal

import typer

from duomap.drawing import CHANNEL_HELP

WorkersOption = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Local processes; by default one for each core.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler, with the same results."),
]
RestartOption = Annotated[
    bool, typer.Option("--restart", help="Discard an unfinished run in --out instead of resuming it.")
]
CodeOption = Annotated[
    Literal["turbo", "ldpc"] | None,
    typer.Option(
        "--code",
        case_sensitive=False,
        help="The decoder's code: LTE's turbo code (the default) or NR's LDPC.",
    ),
]
ChannelOption = Annotated[str, typer.Option("--channel", metavar="KIND", help=CHANNEL_HELP)]
