"""What a team asks of a detector, and the architectures that keep up with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from duomap.channels.models import Channel
from duomap.config import Config
from duomap.constellation import WINDOWS
from duomap.link.curves import TARGET_BLER
from duomap.link.loop import Link
from duomap.link.results import target
from duomap.link.rounds import identity
from duomap.study.cost import Prices
from duomap.study.optimize.held import Held


@dataclass(frozen=True)
class Point:
    """An operating point, and the most that a design may lose there. Its link has the starting config."""

    link: Link
    max_loss: float
    bler: float = TARGET_BLER

    def __str__(self) -> str:
        orders = " and ".join(
            "QPSK" if order == 4 else f"{order}-QAM" for order in dict.fromkeys(self.link.orders)
        )
        at = "" if self.bler == TARGET_BLER else f" at {target(self.bler)}"
        return f"{orders} at rate {self.link.rate} on {self.link.channel}{at}"

    def on(self, config: Config, seed: int) -> Link:
        return replace(self.link, config=config, seed=seed)


@dataclass(frozen=True)
class Specification:
    """The points share their code, iterations and back-off.

    With no rate, a tone takes as long as at the start.
    """

    held: Held
    points: Sequence[Point]
    prices: Prices
    tones_per_second: float | None = None
    clock_mhz: float | None = None
    seed: int = 0
    effort: int = 1

    @property
    def backoff(self) -> float | None:
        return self.points[0].link.backoff

    @property
    def plain(self) -> Channel:
        """The points' antennas, or their file's channels, with nothing added."""
        first = self.points[0].link.channel
        return Channel(first.antennas, recording=first.recording)

    @property
    def _heard_db(self) -> float:
        return max(point.link.channel.interferer or 0 for point in self.points)

    @cached_property
    def studied(self) -> list[Point]:
        """The points, and one more if the start serves a stronger interferer than any of them has."""
        start = self.held.start
        if start.noise_input == "variance" or start.interferer_db <= self._heard_db:
            return list(self.points)
        top = max(self.points, key=lambda point: (point.link.tone_bits, -point.max_loss))
        link = replace(top.link, channel=replace(self.plain, interferer=start.interferer_db))
        return [*self.points, Point(link, top.max_loss)]

    @property
    def cycles(self) -> float:
        """The most that a tone may take."""
        if self.tones_per_second is None or self.clock_mhz is None:
            return self.held.start.cycles_per_tone
        return 1e6 * self.clock_mhz / self.tones_per_second * (1 + 1e-12)

    def identity(self) -> dict[str, Any]:
        """For the journal. The limits, the BLERs and the rate only choose among trials, and change none."""
        links = [identity(point.link) for point in self.points]
        return {
            "config": self.held.start.to_dict(),
            "points": [{key: value for key, value in link.items() if key != "config"} for link in links],
            "set": sorted(self.held.keys | self.held.lost),
            "effort": self.effort,
        }

    def architectures(self) -> list[Config]:
        """For each window, the smallest config that keeps up; the smallest of those first."""
        start, keys = self.held.start, self.held.keys
        served = {
            "backoff_db": self.backoff,
            "interferer_db": min(max(start.interferer_db, self._heard_db), 60),
        }
        windows = [0, *(size for size in WINDOWS if 0 < size**2 < start.max_qam)]
        found = []
        for window in [start.window] if "window" in keys else windows:
            shaped = start.model_copy(update=served | {"window": window, "window_cap": window > 0})
            lanes = 1 << max(math.ceil(math.log2(shaped.candidates / self.cycles)), 0)
            lanes = start.lanes if "lanes" in keys else lanes
            # A slower front end is a smaller one, and cannot delay a tone that takes as long anyway.
            front = (
                start.front_cycles if self.tones_per_second is None else min(shaped.candidates // lanes, 64)
            )
            paced = self.held.kept_in(shaped.model_copy(update={"lanes": lanes, "front_cycles": front}))
            if paced.lanes <= paced.candidates and paced.cycles_per_tone <= self.cycles:
                found.append(paced)
        return sorted(found, key=self.prices.total)
