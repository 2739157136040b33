"""Measures each point of a word-length sweep in each scenario, on the same tones."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from duomap.channels.models import Real, draw_priors, seeded
from duomap.channels.scenarios import Scenario
from duomap.config import Config
from duomap.constellation import symbol_bits
from duomap.errors import InputError
from duomap.fixed import detect as fixed
from duomap.fixed import kernel
from duomap.fixed.host import check_fits, check_noise
from duomap.floating import detect as floating
from duomap.floating.window import Window
from duomap.inputs import Tones
from duomap.jobs.runner import Runner
from duomap.study.cost import Prices
from duomap.study.knobs import setting
from duomap.study.sweep.axes import Axis, Point, points
from duomap.study.sweep.saturation import Observed
from duomap.study.sweep.tally import Tally
from duomap.study.worst_case import find_worst

MAX_TONES = 10_000_000
MAX_ROWS = 200_000
_BLOCK = 16384
_BLOCKS_KEPT = 16
# The baseline is probed on this many times the tones, for the histograms.
BASELINE_PROBE = 8


@dataclass(frozen=True)
class Block:
    """Tones, their float LLRs, and the bits sent or else the probabilities that the LLRs give them."""

    tones: Tones
    exact: Real
    ones: Real


@dataclass(frozen=True)
class Job:
    """A sweep. The NumPy stages count saturation on the first `probe_tones` of each scenario's tones.

    `captured` tones stand in for the random ones of the only scenario.
    """

    config: Config
    axes: Sequence[Axis]
    scenarios: Sequence[Scenario]
    grid: bool = False
    tones: int = 2000
    probe_tones: int = 32
    seed: int = 0
    captured: Tones | None = None
    # Each process's own store of blocks and configurations, which many tasks share.
    _blocks: dict[tuple[int, int], Block] = field(default_factory=dict, init=False, repr=False)
    _configs: dict[Point, Config] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if not 1 <= self.tones <= MAX_TONES:
            raise InputError(f"tones: expected 1 to {MAX_TONES:,}, got {self.tones:,}")
        if not 1 <= self.probe_tones <= _BLOCK:
            raise InputError(f"probe-tones: expected 1 to {_BLOCK:,}, got {self.probe_tones:,}")
        rows = len(points(self.axes, self.grid, self.config)) * len(self.scenarios)
        if rows > MAX_ROWS:
            raise InputError(f"sweep: {rows:,} points times scenarios are over the limit of {MAX_ROWS:,}")
        for scenario in self.scenarios:
            check_fits(scenario.channel.antennas, scenario.orders, self.config)
        for channel in {scenario.channel for scenario in self.scenarios}:
            check_noise(channel.coloured, f"channel {channel}", self.config)

    def identity(self) -> dict[str, Any]:
        """What a row depends on, besides its point."""
        recordings = {s.channel.recording.digest for s in self.scenarios if s.channel.recording}
        captured = [_digest(self.captured)] if self.captured else []
        return {
            "config": self.config.to_dict(),
            "scenarios": [scenario.describe() for scenario in self.scenarios],
            "tones": self.tones,
            "probe_tones": self.probe_tones,
            "seed": self.seed,
            "input": [*sorted(recordings), *captured],
        }

    def config_at(self, point: Point) -> Config:
        if point not in self._configs:
            self._configs[point] = self.config.changed(dict(point))
        return self._configs[point]

    def block(self, scenario: int, number: int) -> Block:
        if (kept := self._blocks.get((scenario, number))) is not None:
            return kept
        case, start = self.scenarios[scenario], number * _BLOCK
        count = min(_BLOCK, self.tones - start)
        if self.captured:
            tones = self.captured[start : start + count]
            exact = floating.detect_tones(tones, extrinsic=case.extrinsic)
            ones = 0.5 + 0.5 * np.tanh(exact / 2)
        else:
            # Scenarios that differ in SNR or prior alone share their channels, bits and noise.
            rng = seeded(self.seed, "sweep", case.channel, case.orders, number)
            fading = case.channel.draw(rng, count)
            bits = rng.integers(0, 2, (count, sum(map(symbol_bits, case.orders))))
            noise, prior = fading.noise(rng), draw_priors(rng, bits, case.prior, self.config.formats.prior)
            tones = fading.receive(bits, noise, case.snr_db, case.orders, prior)
            tones = replace(tones, gain=case.gain(self.config))
            exact, ones = floating.detect_tones(tones, extrinsic=case.extrinsic), bits.astype(float)
        block = Block(tones, exact, ones)
        if number < _BLOCKS_KEPT:
            for key in list(self._blocks):
                if key[0] != scenario:
                    self._blocks.pop(key, None)
            self._blocks[scenario, number] = block
        return block


@dataclass(frozen=True)
class Result:
    """`rows[point][scenario]` holds the measurements. `refused` says why each other point is not valid."""

    job: Job
    rows: dict[Point, list[dict[str, Any]]]
    costs: dict[Point, float]
    unit: str  # of the costs. In lower case it is their column's name.
    refused: dict[Point, str]
    octaves: dict[str, Counter[str]]  # of the baseline, over all scenarios
    search: dict[str, Any]  # the baseline's worst error in the whole served range, as `Worst.describe` has it

    def table(self) -> list[dict[str, Any]]:
        """One flat row for each point and scenario."""
        job = self.job
        return [
            {
                "point": label(point),
                **{axis.key: setting(job.config_at(point), axis.key) for axis in job.axes},
                **scenario.describe(),
                "tones": job.tones,
                self.unit.lower(): self.costs[point],
                **{name: value for name, value in row.items() if name != "saturation"},
            }
            for point, rows in self.rows.items()
            for scenario, row in zip(job.scenarios, rows, strict=True)
        ]


def label(point: Point) -> str:
    return " ".join(f"{key}={value}" for key, value in point) or "baseline"


def run(job: Job, runner: Runner, prices: Prices) -> Result:
    """`runner` must have been opened on this job."""
    valid, refused = [], {}
    for point in points(job.axes, job.grid, job.config):
        try:
            job.config_at(point)
            valid.append(point)
        except InputError as error:
            refused[point] = str(error).removeprefix("config: ")
    if refused and len(valid) == 1:
        point, reason = next(iter(refused.items()))
        raise InputError(
            f"format: no point but the baseline is a valid configuration; {label(point)}: {reason}"
        )
    tasks = [(scenario, point) for scenario in range(len(job.scenarios)) for point in valid]
    rows: dict[Point, list[dict[str, Any]]] = {point: [] for point in valid}
    octaves: dict[str, Counter[str]] = defaultdict(Counter)
    for (_, point), (row, counts) in zip(tasks, runner.map(measure, tasks, "sweep"), strict=True):
        rows[point].append(row)
        for name, histogram in counts.items():
            octaves[name].update(histogram)
    [found] = runner.map(search, [()], "search")
    cost = prices.beside(job.config)
    costs = {point: cost(job.config_at(point)) / 1e3 for point in valid}
    return Result(job, rows, costs, prices.unit, refused, octaves, found)


def measure(job: Job, task: tuple[int, Point]) -> tuple[dict[str, Any], dict[str, Counter[str]]]:
    """One row, and for the baseline the histograms."""
    scenario, point = task
    config, extrinsic = job.config_at(point), job.scenarios[scenario].extrinsic
    first = job.block(scenario, 0).tones
    tally = Tally(job.tones, first.prior.shape[1], config.formats.llr)
    for number in range(math.ceil(job.tones / _BLOCK)):
        block = job.block(scenario, number)
        exact, firsts = block.exact, kernel.no_firsts(len(block.tones), config)
        result = fixed.detect_tones(block.tones, config, extrinsic=extrinsic, firsts=firsts)
        if config.is_windowed:
            exact = floating.detect_tones(block.tones, extrinsic=extrinsic, window=Window.of(config, firsts))
        tally.add(result.llr, result.overflow, exact, block.ones)
    probed = first[: job.probe_tones * (1 if point else BASELINE_PROBE)]
    observed = Observed(probed, config, extrinsic, histograms=not point)
    row = {
        **tally.row(),
        "probe_tones": len(probed),
        **observed.by_stage(),
        "saturation": observed.by_point(),
    }
    return row, observed.octaves


def search(job: Job, point: Point) -> dict[str, Any]:
    """The worst error that the search finds at a point, whatever the scenarios are."""
    return find_worst(job.config_at(point), job.seed).describe()


def _digest(tones: Tones) -> str:
    arrays = (value for value in vars(tones).values() if isinstance(value, np.ndarray))
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
