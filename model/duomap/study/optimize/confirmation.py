"""Measures a candidate's loss at an operating point on the coded link."""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from duomap.config import Config
from duomap.jobs.runner import Runner, Work
from duomap.link import rounds
from duomap.link.curves import Estimate
from duomap.link.overload import Overload, floor_of, overloaded
from duomap.link.plan import REFERENCE, Stopping, Tally
from duomap.link.results import target
from duomap.link.rounds import Run
from duomap.study.optimize.specification import Point, Specification

# The uncertainty wanted, as a share of the limit, and the least in dB that is worth its time.
_PRECISION, _FINEST_DB = 0.2, 0.003
_MAX_BLOCKS, _OVERLOAD_BLOCKS = 200_000, 2000


@dataclass(frozen=True)
class Confirmed:
    """What the link made of a candidate at one point. Only one whose losses all pass gets an `overload`."""

    point: Point
    tally: Tally
    overload: Sequence[Overload] = ()

    @property
    def loss(self) -> Estimate | None:
        """At the iteration where it is largest. It is None if the detector never reaches the target BLER."""
        known = [loss for turn in self.tally.iterations if (loss := self.tally.loss("fixed", turn))]
        is_whole = len(known) == len(self.tally.iterations)
        return max(known, key=lambda loss: loss.db + loss.uncertainty) if is_whole else None

    @property
    def bound(self) -> float:
        return loss.db + loss.uncertainty if (loss := self.loss) else math.inf

    @property
    def fault(self) -> str | None:
        if self.loss is None:
            return f"{self.point} never reaches {target(self.point.bler)}"
        if self.bound > self.point.max_loss:
            return f"{self.point} loses {self.loss} dB, against a limit of {self.point.max_loss:g}"
        floor = floor_of(self.overload)
        return floor and f"{self.point} has an error floor: {floor}"


@dataclass(frozen=True)
class _Task:
    """One of a link's tasks, for a runner whose job is the specification."""

    function: Work = field(repr=False)
    config: Config = field(repr=False)
    name: str
    point: int
    seed: int
    task: Any


def digest(config: Config) -> str:
    return hashlib.sha256(json.dumps(config.essentials(), sort_keys=True).encode()).hexdigest()[:20]


def on_link(spec: Specification, task: _Task) -> Any:
    return task.function(spec.studied[task.point].on(task.config, task.seed), task.task)


def link_run(runner: Runner, point: int, config: Config, seed: int) -> Run:
    """Lets a runner whose job is the specification work on one point's link."""

    def run(function: Work, tasks: Sequence[Any], label: str) -> list[Any]:
        name = f"{function.__name__} {digest(config)}"
        wrapped = [_Task(function, config, name, point, seed, task) for task in tasks]
        return runner.map(on_link, wrapped, f"{runner.job.studied[point]}: {label}")

    return run


def confirm(
    runner: Runner, config: Config, seed: int, tell: Callable[[int, Confirmed], None]
) -> list[Confirmed]:
    """Every point's loss, and if all pass, its floor. A loss near its limit is measured for longer."""
    found: list[Confirmed] = []
    for at, point in enumerate(runner.job.points):
        precision = min(max(_PRECISION * point.max_loss, _FINEST_DB), 1)
        stopping = Stopping(30, point.bler, precision, _MAX_BLOCKS, point.bler, point.max_loss)
        run = link_run(runner, at, config, seed)
        tally = rounds.tallied(point.on(config, seed), [REFERENCE, "fixed"], stopping, None, run)
        found.append(Confirmed(point, tally))
        tell(at, found[-1])
    if any(each.fault for each in found):
        return found
    return [
        replace(
            each,
            overload=overloaded(
                each.point.on(config, seed), _OVERLOAD_BLOCKS, link_run(runner, at, config, seed)
            ),
        )
        for at, each in enumerate(found)
    ]
