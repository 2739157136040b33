"""Plants faults in the generated Verilog, and sees whether the ordinary regression fails."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from duomap.config import Config
from duomap.formats import STAGES
from duomap.study.channels import seeded
from duomap.vectors.batch import Batch
from duomap.vectors.reader import open_set
from duomap.vectors.writer import write_set
from duomap_cosim.regression import Regression
from duomap_cosim.scenarios import Tones, scenarios
from duomap_cosim.signoff import equivalence
from duomap_cosim.signoff.default_set import SEED, default_set
from duomap_cosim.signoff.faults import SELECTOR, Fault, draw, selectable
from duomap_cosim.signoff.lone_overflows import lone_overflows
from duomap_cosim.signoff.report import Report
from duomap_cosim.simulation import Options
from duomap_cosim.sources import Sources
from duomap_cosim.tools import in_parallel
from duomap_cosim.top import TopBench
from duomap_rtl.design import SHARED, Design, stage_of
from duomap_rtl.tables import markdown

FAULTS = 300
TARGET = 0.95
_OTHER_SEEDS = range(1, 11)


def first_failures(
    design: Design,
    sources: Sources,
    faults: Sequence[Fault],
    wanted: Iterable[Fault],
    seed: int = SEED,
    tones: Tones | None = None,
) -> dict[Fault, str]:
    """The wanted faults that fail a test, with the first: the top's from the shortest, then a stage's."""
    mutants, given = Sources(selectable(sources.files, faults)), tones or default_set(design.config, seed)
    bench, regression = (
        TopBench(design, mutants, Options(), plain=True),
        Regression(design, mutants, seed=seed),
    )
    drawn = sorted(
        scenarios(design, given, seed), key=lambda each: sum(len(words) for words, _ in each.tones())
    )

    def first_failure(fault: Fault | None) -> str | None:
        with tempfile.TemporaryDirectory(prefix="duomap-") as name:
            Path(name, SELECTOR).write_text(f"{faults.index(fault) + 1 if fault else 0}\n")
            for scenario in drawn:
                if bench.run(scenario, Path(name, scenario.name), seed).failure:
                    return scenario.name
            stages = [stage for stage in STAGES if not fault or stage_of(fault.module) == stage]
            return next(
                (each.test for each in regression.run(given, stages, Path(name)) if each.failure), None
            )

    chosen = list(wanted)
    sound, *tests = in_parallel(first_failure, [None, *chosen])
    if sound:
        raise RuntimeError(f"test {sound} fails with no fault selected, so a failure would show nothing")
    return {fault: test for fault, test in zip(chosen, tests, strict=True) if test}


def _accounts(
    design: Design, sources: Sources, faults: Sequence[Fault], survivors: Sequence[Fault], out: Path
) -> dict[Fault, str]:
    """Why each survivor is harmless, or what does catch it."""
    found = {
        fault: "equivalent: a stray pulse"
        for fault in survivors
        if equivalence.only_starts_idle_work(design, fault)
    }
    left = [fault for fault in survivors if fault not in found]
    proofs = in_parallel(lambda fault: equivalence.proved(design, sources.files, fault), left)
    found |= {fault: "equivalent: proved" for fault, proved in zip(left, proofs, strict=True) if proved}
    if left := [fault for fault in survivors if fault not in found]:
        write_set(out, design.config, [Batch.of(lone_overflows(design.config), "a lone overflow")])
        caught = first_failures(design, sources, faults, left, tones=open_set(out).words)
        found |= {
            fault: f"caught by `--vectors {out.as_posix()} --test {test}`" for fault, test in caught.items()
        }
    for seed in _OTHER_SEEDS:
        if left := [fault for fault in survivors if fault not in found]:
            caught = first_failures(design, sources, faults, left, seed)
            found |= {fault: f"caught by `--seed {seed} --test {test}`" for fault, test in caught.items()}
    return found


def report(config: Config, out: Path) -> Report:
    """`out` gets the vector set that is made for survivors."""
    design = Design.of(config)
    sources = Sources.generated(design)
    faults = draw(sources.files, FAULTS, seeded(SEED, "faults"))
    caught = first_failures(design, sources, faults, faults)
    survivors = [fault for fault in faults if fault not in caught]
    accounts = _accounts(design, sources, faults, survivors, out)

    groups = {
        stage: [fault for fault in faults if stage_of(fault.module) == stage] for stage in (*STAGES, SHARED)
    }
    counts = [
        ["Faults", *map(len, groups.values()), len(faults)],
        ["Caught", *(len(caught.keys() & group) for group in groups.values()), len(caught)],
    ]
    rows = [
        [
            f"`{fault.module.removeprefix('duomap_')}.{fault.signal}`",
            fault.kind,
            accounts.get(fault, "UNEXPLAINED"),
        ]
        for fault in survivors
    ]
    reached = f"{len({fault.module for fault in faults})} of {len(design.modules)} modules"
    parts = [
        markdown(["", *groups, "all"], counts),
        f"That is {len(caught) / len(faults):.1%}, with faults in {reached}.",
        markdown(["Survivor", "Fault", "Account"], rows),
    ]
    return Report("\n\n".join(parts), len(caught) >= TARGET * len(faults) and len(accounts) == len(survivors))
