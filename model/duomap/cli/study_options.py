"""The options that the studies share."""

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from duomap.channels import CHANNEL_HELP
from duomap.errors import InputError

if TYPE_CHECKING:
    from duomap.config import Config
    from duomap.study.cost import Prices

_LARGEST = 1e15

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
BackoffOption = Annotated[
    str | None,
    typer.Option(
        "--backoff",
        metavar="DB",
        help="A fixed gain that puts the mean |y|^2 this far below full scale. With `none`, each tone "
        "fills the ports. By default the config's backoff_db.",
    ),
]
BlockOption = Annotated[
    int,
    typer.Option(
        "--block",
        metavar="K",
        help="Message bits: 40, 128, 256, 512, 1024, 2048, 4096 or 6144 for turbo; up to 8448 for LDPC.",
    ),
]
IterationsOption = Annotated[
    int | None,
    typer.Option(
        "--iterations",
        metavar="N",
        help="How often the detector and the decoder run: by default 3, or 1 without priors.",
    ),
]
ChannelFileOption = Annotated[
    Path | None, typer.Option("--input", metavar="FILE", help="Draw channels from your file.")
]
SnrsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--snr", metavar="DB", help="As in `10,20,30` or `0:40:10`. By default four over the range."
    ),
]
OrdersOption = Annotated[
    list[str] | None,
    typer.Option(
        "--qam", metavar="M[,M]", help="An order, or one for each layer. Repeatable. By default the highest."
    ),
]
PriorsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--prior",
        metavar="KIND",
        help="A list of: none; a mean LLR such as 4; saturated; wrong; mixed; uniform. By default `none,4`.",
    ),
]
ChannelsOption = Annotated[
    list[str] | None, typer.Option("--channel", metavar="KIND", help=f"{CHANNEL_HELP}. Repeatable.")
]
TargetOption = Annotated[
    Literal["asic", "xc7"],
    typer.Option(
        case_sensitive=False, help="Count the cost in gates, or in a 7-series FPGA's LUTs and DSP blocks."
    ),
]
ClockOption = Annotated[float | None, typer.Option("--clock-mhz", metavar="F", help="The clock, in MHz.")]


@dataclass(frozen=True)
class EstimateOptions:
    """How the receiver estimates the noise's covariance, on every channel."""

    covariance_samples: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Estimate each resource block's noise covariance from N residuals. By default the detectors "
            "get the true one.",
        ),
    ] = None
    loading: Annotated[
        float | None,
        typer.Option(metavar="DB", help="Add this power, over the noise's, to that estimate's diagonal."),
    ] = None

    @property
    def terms(self) -> tuple[str, ...]:
        """As `Channel.parse` reads them."""
        given = {"covariance-samples": self.covariance_samples, "loading": self.loading}
        return tuple(f"{name}={value}" for name, value in given.items() if value is not None)


NO_ESTIMATE = EstimateOptions()


def prices_for(target: str) -> "Prices":
    from duomap.study.cost import Prices
    from duomap_rtl import area, resources

    return Prices(resources.cost, "kLUT") if target == "xc7" else Prices(area.estimate)


def one_backoff(text: str | None, config: "Config") -> float | None:
    from duomap.channels.selection import Selection

    first, *others = Selection(backoff=[] if text is None else [text]).backoffs(config)
    if others:
        raise InputError(f"backoff: expected one value, got {text!r}; sweep takes several")
    return first


def parse_rate(text: str) -> Fraction:
    if not re.fullmatch(r"\s*([0-9]{1,9}/0*[1-9][0-9]{0,8}|[0-9]?\.?[0-9]{1,20})\s*", text):
        raise InputError(f"rate: expected a fraction such as 3/4 or 0.75, got {text!r}")
    return Fraction(text)


def positive(name: str, value: float) -> float:
    """Within a range in which no product or quotient of two such values is zero or infinite."""
    if not 1 / _LARGEST <= value <= _LARGEST:
        raise InputError(
            f"{name}: expected a number above zero, from {1 / _LARGEST:g} to {_LARGEST:g}, got {value:g}"
        )
    return value
