"""Plants faults in the generated Verilog, and sees whether the ordinary regression finds a wrong output."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import product
from pathlib import Path

from duomap.channels.models import seeded
from duomap.config import Config
from duomap.vectors.stimulus import joined, random_channels
from duomap_cosim.regression import Regression
from duomap_cosim.results import Result
from duomap_cosim.simulation import Options
from duomap_cosim.sources import Sources
from duomap_cosim.tools import in_parallel
from duomap_cosim.top import TopBench
from duomap_rtl.design import SHARED, Design, stage_of
from duomap_rtl.scenarios import Pace, Scenario, answered, restarts, scenarios
from duomap_rtl.tables import markdown
from scripts.designs import config_of
from scripts.signoff import equivalence
from scripts.signoff.default_set import SEED, default_set
from scripts.signoff.faults import LOST_RESET, SELECTOR, Fault, draw, every_site, selectable
from scripts.signoff.report import Report

CAUGHT, PROVED, SIMULATED, MISSED = "Caught", "Equivalent: proved", "Equivalent: simulated", "Missed"
_OTHER_SEEDS = range(1, 11)


def _fails(result: Result) -> bool:
    """A broken assertion does not count, on any seed. It is reported only if every output was right."""
    return result.failure is not None and result.failure.kind != "assertion"


class Mutants:
    """One build with all the faults, of which each run switches on one."""

    def __init__(self, design: Design, sources: Sources, faults: Sequence[Fault]) -> None:
        self._design, self._sound, self._faults = design, sources, faults
        self._sources = Sources(selectable(sources.files, faults))
        self._bench = TopBench(design, self._sources, Options(optimise=True), plain=True)
        self._tones = cache(lambda seed: default_set(design.top, seed))

    def caught(
        self, faults: Iterable[Fault], seed: int = SEED, tests: Sequence[str] | None = None
    ) -> dict[Fault, str]:
        """Those that fail a test, with the first: the top's from the shortest, then their stage's."""
        top, left, tones = self._design.top, list(faults), self._tones(seed)
        tests = tests or (*top.tests, *top.stages)
        drawn = scenarios(self._design, tones, seed, [name for name in tests if name not in top.stages])
        found = self._fail_on_top(left, sorted(drawn, key=_length), seed)
        regression = Regression(self._design, self._sources, seed=seed)
        for stage in (name for name in tests if name in top.stages):

            def bench(folder: Path, stage: str = stage) -> str | None:
                return stage if _fails(regression.run(tones, [stage], folder)[0]) else None

            own = [fault for fault in left if fault not in found and stage_of(fault.module) == stage]
            found |= self._failing(own, bench)
        return found

    def outcomes(self, caught: Iterable[Fault]) -> dict[Fault, tuple[str, str]]:
        """Each fault's outcome, given those that were caught. A missed one comes with what shows it."""
        found = dict.fromkeys(caught, (CAUGHT, ""))

        def left(in_reset: bool) -> list[Fault]:
            return [fault for fault in self._faults if fault not in found and fault.in_reset == in_reset]

        def missed(tests: dict[Fault, str], options: str) -> None:
            found.update({fault: (MISSED, options.format(test)) for fault, test in tests.items()})

        proofs = in_parallel(lambda f: equivalence.proved(self._design, self._sound.files, f), left(False))
        found |= {fault: (PROVED, "") for fault, proved in zip(left(False), proofs, strict=True) if proved}
        if left(True):
            missed(self._fail_on_top(left(True), list(self._every_restart()), SEED), "{}")
        for seed in _OTHER_SEEDS:
            for faults, tests in ((left(True), ["reset"]), (left(False), None)):
                if faults:
                    missed(self.caught(faults, seed, tests), f"`--seed {seed} --test {{}}`")
        return {fault: found.get(fault, (SIMULATED, "")) for fault in self._faults}

    def _every_restart(self) -> Iterator[Scenario]:
        """The test `restart` at each pair of orders, and not only the highest."""
        top = self._design.top
        for bits in product(range(1, top.config.axis_bits + 1), repeat=2):
            traffic, count = restarts(Pace.of(self._design), self._design.cycles(*bits))
            orders = 4 ** bits[0], 4 ** bits[1]
            words = top.words(joined(random_channels(top.host, count, SEED, orders)).stimulus)
            yield Scenario(f"restart at {orders[0]}- and {orders[1]}-QAM", answered(words, top), traffic)

    def _fail_on_top(self, faults: list[Fault], drawn: Sequence[Scenario], seed: int) -> dict[Fault, str]:
        def first_failure(folder: Path) -> str | None:
            failing = (each for each in drawn if _fails(self._bench.run(each, folder / each.name, seed)))
            return next((each.name for each in failing), None)

        return self._failing(faults, first_failure)

    def _failing(self, faults: list[Fault], first_failure: Callable[[Path], str | None]) -> dict[Fault, str]:
        def run(fault: Fault | None) -> str | None:
            with tempfile.TemporaryDirectory(prefix="duomap-") as name:
                Path(name, SELECTOR).write_text(f"{self._faults.index(fault) + 1 if fault else 0}\n")
                return first_failure(Path(name))

        found = {fault: test for fault, test in zip(faults, in_parallel(run, faults), strict=True) if test}
        if found and (test := run(None)):
            raise RuntimeError(f"test {test} fails with no fault selected, so a failure shows nothing")
        return found


def _length(scenario: Scenario) -> int:
    return sum(len(words) for words, _ in scenario.tones())


def drawn_faults(name: str, count: int) -> Report:
    design, outcomes = Design.of(config_of(name)), dict[Fault, tuple[str, str]]()
    faults = draw(every_site(design, Sources.generated(design).files), count, seeded(SEED, "faults"))
    # The detector's design has the modules of both tops, so the second takes its own first.
    for top in reversed(design.tops):
        own = [fault for fault in faults if fault.module in top.modules and fault not in outcomes]
        mutants = Mutants(top, Sources.generated(top), own)
        outcomes |= mutants.outcomes(mutants.caught(own))
    return _report(f"`{name}`", design.config, outcomes)


def lost_resets(name: str) -> Report:
    """Each register that has a reset loses it in turn. `restart` alone must catch all that matter."""
    design = Design.of(config_of(name))
    sources = Sources.generated(design)
    faults = [
        fault for site in every_site(design, sources.files) for fault in site if fault.kind == LOST_RESET
    ]
    mutants = Mutants(design, sources, faults)
    outcomes = mutants.outcomes(mutants.caught(faults, tests=["restart"]))
    return _report(f"`{name}`, each reset lost, against `restart` alone", design.config, outcomes)


def _report(label: str, config: Config, outcomes: dict[Fault, tuple[str, str]]) -> Report:
    stages, total = (*config.blocks, SHARED), Counter(outcome for outcome, _ in outcomes.values())
    counts = Counter((outcome, stage_of(fault.module)) for fault, (outcome, _) in outcomes.items())
    rows = [
        [outcome, *(counts[outcome, stage] for stage in stages), total[outcome]]
        for outcome in (CAUGHT, PROVED, SIMULATED, MISSED)
    ]
    lines = []
    for fault, (outcome, test) in outcomes.items():
        if outcome == MISSED:
            lines.append(f"- Missed: `{fault.module}.{fault.signal}`, {fault.kind}. It fails {test}.")
        elif outcome == SIMULATED and not fault.in_reset:
            lines.append(f"- Simulated only: `{fault.module}.{fault.signal}`, {fault.kind}.")
    row = label, total[CAUGHT], total[MISSED], total[PROVED] + total[SIMULATED], total[PROVED]
    text = markdown(["Design", "Caught", "Missed", "Equivalent", "Proved so"], [row])
    details = "\n".join([markdown(["", *stages, "all"], rows), "", *lines]).strip()
    return Report(text, not total[MISSED], details)
