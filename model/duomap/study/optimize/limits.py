"""Limits on the LLR error, and the judge that checks a trial against them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from duomap.config import Config
from duomap.errors import InputError
from duomap.study.optimize.search import Trial
from duomap.study.samples import Sample


@dataclass(frozen=True)
class Limits:
    """On the worst scenario's rms error, on any error of a random tone, and on the worst found by search.

    Infinity is no limit.
    """

    rms: float = math.inf
    worst: float = math.inf
    found: float = math.inf

    def __post_init__(self) -> None:
        for name, limit in (("max-rms", self.rms), ("max-error", self.worst), ("max-error", self.found)):
            if not limit > 0:
                raise InputError(f"{name}: expected a number above zero, got {limit}")
        if min(self.rms, self.worst, self.found) == math.inf:
            raise InputError("max-rms: at least one of it and max-error must be finite")

    def admit(self, rms: float, worst: float) -> bool:
        return rms <= self.rms and worst <= self.worst


def judge(
    groups: Sequence[Sample], hard: Sample, limits: Limits, finest: Config, tick: Callable[[], None]
) -> Callable[[Config], Trial]:
    """Its trials' errors are the rms and the worst.

    Each of `groups` is one scenario, with its own rms. `hard` tones count only towards the worst error.
    """
    sample, edges = Sample.join([*groups, hard]), np.cumsum([0, *map(len, groups)])
    # A tone that the ports alone bring near the limit would pin every inner format at its finest.
    curable = sample.errors(finest).worst < 0.85 * limits.worst

    def trial(config: Config) -> Trial:
        errors = sample.errors(config)
        each = np.sqrt(np.add.reduceat(errors.square[: edges[-1]], edges[:-1]) / np.diff(edges))
        sizes = errors.worst[curable]
        rms, worst = float(each.max()), float(sizes.max(initial=0))
        # High norms follow the largest error without jumping as it does.
        strain = np.mean((each / limits.rms) ** 12) ** (1 / 6)
        strain += np.sum((sizes / limits.worst) ** 10 / 30) ** (1 / 5)
        tick()
        return Trial(
            config, (rms, worst), float(strain), not errors.overflow.any() and limits.admit(rms, worst)
        )

    return trial
