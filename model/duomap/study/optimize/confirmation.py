"""Measures a candidate's loss at an operating point on the coded link."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from duomap.config import Config
from duomap.jobs.runner import Runner, Work
from duomap.link import rounds
from duomap.link.curves import Estimate, required_snr
from duomap.link.plan import REFERENCE, Stopping
from duomap.study.optimize.specification import Specification

# The uncertainty wanted, as a share of the limit, and the least in dB that is worth its time.
_PRECISION, _FINEST_DB = 0.1, 0.003
_MAX_BLOCKS = 200_000


@dataclass(frozen=True)
class Confirmed:
    """The loss at the iteration where it is largest. It is None if the detector never reaches 10% BLER."""

    loss: Estimate | None
    snr_db: float | None

    @property
    def bound(self) -> float:
        return self.loss.db + self.loss.uncertainty if self.loss else float("inf")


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
    return task.function(spec.points[task.point].on(task.config, task.seed), task.task)


def confirm(spec: Specification, point: int, config: Config, seed: int, runner: Runner) -> Confirmed:
    def run(function: Work, tasks: Sequence[Any], label: str) -> list[Any]:
        name = f"{function.__name__} {digest(config)}"
        wrapped = [_Task(function, config, name, point, seed, task) for task in tasks]
        return runner.map(on_link, wrapped, f"{spec.points[point]}: {label}")

    precision = min(max(_PRECISION * spec.points[point].max_loss, _FINEST_DB), 1)
    stopping = Stopping(errors=30, min_bler=0.1, precision=precision, max_blocks=_MAX_BLOCKS)
    tally = rounds.tallied(spec.points[point].on(config, seed), [REFERENCE, "fixed"], stopping, None, run)
    losses = [tally.loss("fixed", iteration) for iteration in tally.iterations]
    known = [loss for loss in losses if loss]
    snr = required_snr(tally.curve(REFERENCE, 1))
    worst = max(known, key=lambda loss: loss.db + loss.uncertainty) if len(known) == len(losses) else None
    return Confirmed(worst, snr.db if snr else None)
