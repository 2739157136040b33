"""The options of `duomap optimize` that state a specification in dB."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from duomap.cli.study_options import (
    ClockOption,
    CodeOption,
    IterationsOption,
    one_backoff,
    parse_rate,
    positive,
)
from duomap.errors import InputError

if TYPE_CHECKING:
    from duomap.channels.models import Recording
    from duomap.channels.selection import Selection
    from duomap.study.cost import Prices
    from duomap.study.optimize.held import Held
    from duomap.study.optimize.specification import Specification

DEFAULT_BACKOFF_DB = 15.0
MAX_POINTS = 64
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class SpecificationOptions:
    max_loss: Annotated[
        list[float] | None,
        typer.Option(
            metavar="DB",
            help="Limit on the loss against the exact float detector. Give one, or one for each --channel.",
        ),
    ] = None
    bler: Annotated[
        list[float] | None,
        typer.Option(
            metavar="P",
            help="The block error rate at which a loss is measured: 0.01 to 0.5, and by default 0.1. "
            "Give one, or one for each --channel.",
        ),
    ] = None
    rate: Annotated[
        list[str] | None,
        typer.Option(metavar="R", help="The code rate, by default 1/2. Give one, or one for each --qam."),
    ] = None
    code: CodeOption = None
    block: Annotated[int | None, typer.Option(metavar="K", help="Message bits, as for `link`.")] = None
    iterations: IterationsOption = None
    tones_per_second: Annotated[
        float | None,
        typer.Option(
            metavar="R", help="The throughput at the highest order, as in 91.7e6. By default the config's."
        ),
    ] = None
    clock_mhz: ClockOption = None

    def specification(
        self,
        held: "Held",
        prices: "Prices",
        selection: "Selection",
        recording: "Recording | None",
        seed: int,
        effort: int,
    ) -> "Specification":
        """Each order with its rate, on each channel."""
        from duomap.constellation import parse_orders
        from duomap.link.codec import CODES
        from duomap.link.curves import TARGET_BLER
        from duomap.link.loop import Link
        from duomap.link.plan import Stopping
        from duomap.study.optimize.specification import Point, Specification

        start = held.start
        if (self.tones_per_second is None) != (self.clock_mhz is None):
            raise InputError("--tones-per-second and --clock-mhz: give both, or neither")
        if self.tones_per_second is not None and self.clock_mhz is not None:
            positive("tones-per-second", self.tones_per_second)
            positive("clock-mhz", self.clock_mhz)
        backoff = DEFAULT_BACKOFF_DB if start.backoff_db is None else start.backoff_db
        default = None if start.takes_gram else str(backoff)
        given = one_backoff(selection.backoff[0] if selection.backoff else default, start)
        orders = [parse_orders(text) for text in selection.qam or [str(start.max_qam)]]
        rates = [parse_rate(item) for text in self.rate or ["1/2"] for item in text.split(",")]
        channels = selection.channels(start, recording)
        blers = [Stopping(min_bler=bler, bler=bler).bler for bler in self.bler or [TARGET_BLER]]
        limits = [positive("max-loss", limit) for limit in self.max_loss or ()]
        orders = orders * len(rates) if len(orders) == 1 else orders
        modes = list(zip(orders, _each("rate", rates, "qam", len(orders)), strict=True))
        if len(modes) * len(channels) > MAX_POINTS:
            raise InputError(
                f"optimize: {len(modes) * len(channels)} operating points are over the limit of {MAX_POINTS}"
            )
        points = [
            Point(
                Link(
                    start,
                    channel,
                    pair,
                    rate,
                    Link.block if self.block is None else self.block,
                    (3 if start.priors else 1) if self.iterations is None else self.iterations,
                    seed,
                    CODES[self.code or "turbo"],
                    interleaver="nr" if pair[0] == pair[1] else "random",
                    backoff=given,
                ),
                limit,
                bler,
            )
            for channel, limit, bler in zip(
                channels,
                _each("max-loss", limits, "channel", len(channels)),
                _each("bler", blers, "channel", len(channels)),
                strict=True,
            )
            for pair, rate in modes
        ]
        for point in points:
            point.link.build_codec()
        return Specification(held, points, prices, self.tones_per_second, self.clock_mhz, seed, effort)


NO_SPECIFICATION = SpecificationOptions()


def _each(name: str, values: list[_Item], other: str, count: int) -> Sequence[_Item]:
    if len(values) not in (1, count):
        raise InputError(f"--{name}: expected one, or one for each --{other}; got {len(values)} for {count}")
    return values * (count // len(values))
