"""The regression: any of the top's tests and the stages' benches, on one set of Verilog."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from duomap.config import Config
from duomap.errors import InputError
from duomap.fixed.ports import Stimulus
from duomap.formats import ALL_STAGES
from duomap.vectors.tops import GATE_TEST, TOP_TESTS
from duomap.vectors.words import unpack_stimulus
from duomap_cosim.hierarchy import CompileError
from duomap_cosim.results import Failure, Result
from duomap_cosim.simulation import Options
from duomap_cosim.sources import Sources
from duomap_cosim.stage import StageBench
from duomap_cosim.stage_values import stage_values
from duomap_cosim.subject import Subject, Terms
from duomap_cosim.tools import in_parallel
from duomap_cosim.top import TopBench
from duomap_rtl.design import Design
from duomap_rtl.scenarios import Pace, Scenario, Tones, scenarios

MAX_LATENCY = 20_000
TESTS = (*TOP_TESTS, GATE_TEST, *ALL_STAGES)
_GROUPS = {"all": TESTS, "top": (*TOP_TESTS, GATE_TEST), "stages": ALL_STAGES}


def select(names: Sequence[str]) -> list[str]:
    """The tests that names of tests and groups stand for, in the order in which they are reported."""
    chosen = set[str]()
    for name in (part.strip().lower() for text in names for part in text.split(",")):
        if name not in (*_GROUPS, *TESTS):
            raise InputError(f"--test: {name!r} is none of {', '.join([*_GROUPS, *TESTS])}")
        chosen.update(_GROUPS.get(name, [name]))
    return [name for name in TESTS if name in chosen]


def default_tones(config: Config, options: Options) -> int:
    """Icarus takes far longer over each candidate, and gets fewer tones."""
    return 1000 if options.sim == "verilator" else min(200, 16384 // config.candidates)


@dataclass(frozen=True)
class Regression:
    """`plain` drives the top from Verilog, not cocotb. With `timing` off, any latency and rate will do."""

    design: Design
    sources: Sources
    options: Options = field(default_factory=Options)
    seed: int = 0
    plain: bool = False
    timing: bool = True
    subject: Subject | None = None  # by default the design's own top

    def run(
        self,
        tones: Tones,
        tests: Sequence[str],
        folder: Path,
        advance: Callable[[int], None] = lambda _: None,
    ) -> list[Result]:
        """Each test runs in the subfolder of its name. The stages get the first of `tones`."""
        config, top = self.design.config, self.design.top
        of_top = [name for name in tests if name in top.tests]
        results = []
        if of_top:
            bench = TopBench(self.design, self.sources, self.options, self.plain, subject=self.subject)
            pace = self._pace(bench, tones, folder / "pace")
            terms = self.subject.terms if self.subject else Terms()
            drawn = list(scenarios(self.design, tones, self.seed, of_top, pace, terms.longest_pause))

            def run_top(scenario: Scenario) -> Result:
                start = time.monotonic()
                result = bench.run(scenario, folder / scenario.name, self.seed, self.timing, pace)
                result.seconds = time.monotonic() - start
                advance(1)
                return result

            results += in_parallel(run_top, drawn)
        if stages := [name for name in tests if name in top.stages]:
            first = _first(tones, default_tones(config, self.options), config)
            for result in self.run_stages(first, stages, folder, advance):
                excused = result.failure and result.failure.kind == "timing" and not self.timing
                results.append(replace(result, mismatches=0, failure=None) if excused else result)
        return results

    def _pace(self, bench: TopBench, tones: Tones, folder: Path) -> Pace:
        """Verilog of any timing is measured first, so that stalls fill it and resets find it working."""
        pace, top = Pace.of(self.design), self.design.config.axis_bits
        if self.timing:
            return pace.at_least(self.subject.timing.latency[top, top], pace.cycles) if self.subject else pace
        [probe] = scenarios(self.design, tones, self.seed, ["throughput"])
        found = bench.run(replace(probe, patience=MAX_LATENCY), folder, self.seed, timing=False)
        return pace.at_least(found.latency or 0, found.cycles_per_tone or pace.cycles)

    def run_stages(
        self,
        stimulus: Stimulus,
        stages: Sequence[str],
        folder: Path,
        advance: Callable[[int], None] = lambda _: None,
    ) -> list[Result]:
        """A stage whose module is gone, or has other ports, fails as "unfit"."""
        if not len(stimulus):
            return [Result(stage, failure=Failure("empty", "no tone was compared")) for stage in stages]
        values = stage_values(stimulus, self.design.config)

        def run_stage(stage: str) -> Result:
            start = time.monotonic()
            try:
                bench = StageBench(self.design, stage, self.sources, replace(self.options, optimise=False))
                result = bench.run(stimulus, values[stage], folder / stage, self.seed)
            except CompileError as error:
                result = Result(stage, failure=Failure("unfit", str(error)))
            result.seconds = time.monotonic() - start
            advance(1)
            return result

        return in_parallel(run_stage, stages)


def _first(tones: Tones, count: int, config: Config) -> Stimulus:
    parts = []
    for words, _ in tones():
        parts.append(words[:count])
        if (count := count - len(words)) <= 0:
            break
    return unpack_stimulus(np.concatenate(parts), config) if parts else Stimulus.zeros(config, 0)
