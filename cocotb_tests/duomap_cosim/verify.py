"""One whole run: from the user's choices to a verdict, its explanation and the files that back them."""

import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from duomap.config import Config, FactorTop
from duomap.errors import InputError
from duomap.files.output import output_folder
from duomap.vectors.manifest import SECOND
from duomap.vectors.reader import VectorSet, open_set
from duomap.vectors.stimulus import mixed
from duomap.vectors.writer import write_set
from duomap_cosim.diagnosis import diagnose
from duomap_cosim.regression import TESTS, Regression, default_tones
from duomap_cosim.simulation import LOG, WAVES, Options, Simulator, version
from duomap_cosim.sources import Sources, defined_in
from duomap_cosim.subject import Subject
from duomap_cosim.switching import measure
from duomap_cosim.verdict import FAILURE, Verdict
from duomap_rtl.design import Design
from duomap_rtl.scenarios import GATE_TEST, top_tests

# From so many tones on, cocotb is the limit, and an optimised build pays for its longer compilation.
_LONG_RUN = 100_000


@dataclass(frozen=True)
class Request:
    """The options of `duomap verify`. What `rtl` and `vectors` do not give is generated."""

    config: Config
    out: Path
    sim: Simulator = "verilator"
    rtl: Sources | None = None
    vectors: VectorSet | None = None
    tones: int | None = None
    seed: int = 0
    tests: Sequence[str] = TESTS
    waves: bool = False
    plain: bool = False
    timing: bool = True
    switching: bool = False
    top: str | None = None
    ports: Sequence[str] = ()
    ignore: Sequence[str] = ()


@dataclass(frozen=True)
class _Job:
    """The tests of one top. Those of the second are named `prefix` and the test."""

    design: Design
    subject: Subject
    sources: Sources | None
    tests: Sequence[str]
    vectors: VectorSet | None
    timing: bool
    prefix: str = ""


def verify(request: Request, advance: Callable[[int], None] = lambda _: None) -> Verdict:
    """`advance` is called as each test ends."""
    simulator, design = version(request.sim), Design.of(request.config)
    jobs, not_run = _jobs(request, design)
    first = jobs[0].subject
    verdict = Verdict(
        simulator, " and ".join(job.subject.wiring.top for job in jobs if job.tests), [], not_run=not_run
    )
    verdict.unchecked = _unchecked(first, jobs[0].timing, [*jobs[0].tests, *not_run], request.config)
    verdict.unused, verdict.notes = first.unused, [first.note] if first.note and jobs[0].timing else []
    with output_folder(request.out, "verify") as draft, tempfile.TemporaryDirectory(prefix="duomap-") as name:
        for job in jobs:
            if job.tests:
                _run(job, request, verdict, Path(name, f"{job.prefix}top"), draft, advance)
        if request.switching and not verdict.failed:
            verdict.switching = measure(design, request.sim, request.seed)
        at_fault = next(
            job
            for job in reversed(jobs)
            if (verdict.failed.test if verdict.failed else "").startswith(job.prefix)
        )
        verdict.write(draft, at_fault.design.config, request.sim)
    return verdict


def planned(request: Request) -> int:
    """How many tests a request has, if all can be run."""
    config = request.config
    second = _second_tests(request) if config.noise_input == "factored" and not config.is_factor_top else []
    return len(set(request.tests) & {*top_tests(config), *config.stages}) + len(second)


def _second_tests(request: Request) -> list[str]:
    tests = top_tests(FactorTop.of(request.config))
    return [name for name in tests if name in request.tests or SECOND in request.tests]


def _jobs(request: Request, design: Design) -> tuple[list[_Job], dict[str, str]]:
    """One for each top, and why each test that was asked for cannot be run."""
    rtl, second, jobs, lacking = request.rtl, design.second, list[_Job](), dict[str, str]()
    beside = {design.verilog_name(name) for name in (second.modules if second else ())}
    if second and (tests := _second_tests(request)):
        folder = request.vectors and request.vectors.folder / SECOND
        vectors = open_set(folder, second.config) if folder and folder.is_dir() else None
        if rtl is None:
            jobs.append(
                _Job(second, Subject.generated(second), None, tests, vectors, request.timing, f"{SECOND}_")
            )
        elif second.top in (every := set[str]().union(*map(defined_in, rtl.files.values()))):
            subject, own = Subject.of_user(rtl, second, request.sim, beside=every)
            jobs.append(_Job(second, subject, own, tests, vectors, request.timing, f"{SECOND}_"))
        else:
            lacking[SECOND] = f"there is no module {second.top}"
    if rtl is None:
        subject, sources = Subject.generated(design, request.ignore), None
    else:
        options = request.top, request.ports, request.ignore
        subject, sources = Subject.of_user(rtl, design, request.sim, *options, beside if jobs else set())
    tests, not_run = ([], {}) if jobs and set(request.tests) == {SECOND} else _applicable(request, subject)
    timing = request.timing and subject.wiring.top == design.top
    return [_Job(design, subject, sources, tests, request.vectors, timing), *jobs], not_run | lacking


def _run(
    job: _Job, request: Request, verdict: Verdict, work: Path, draft: Path, advance: Callable[[int], None]
) -> None:
    """Adds to the verdict, and explains a failure if it is the first."""
    config, options, vectors = job.design.config, Options(request.sim, request.waves), job.vectors
    if vectors is None:
        count = default_tones(config, options) if request.tones is None else request.tones
        write_set(work / "set", config, mixed(config, count, request.seed))
        vectors = open_set(work / "set")
    if vectors.tones >= _LONG_RUN:
        request, options = replace(request, plain=True), replace(options, optimise=True)
    sources = job.sources or Sources.generated(job.design)
    regression = Regression(
        job.design, sources, options, request.seed, request.plain, job.timing, job.subject
    )
    results, explained = regression.run(vectors.words, job.tests, work, advance), bool(verdict.failed)
    for result in results:
        name = job.prefix + result.test
        verdict.results.append(replace(result, test=name))
        if result.failure and (work / result.test / LOG).exists():
            shutil.move(work / result.test / LOG, draft / f"{name}.log")
        if (work / result.test / WAVES).exists():
            shutil.move(work / result.test / WAVES, draft / f"{name}.vcd")
            verdict.waves.append(request.out / f"{name}.vcd")
    if not explained and (failed := next((result for result in results if result.failure), None)):
        diagnosis = diagnose(regression, failed, work)
        own = replace(request, top=None, ports=(), ignore=()) if job.prefix else request
        verdict.explain(
            diagnosis,
            vectors,
            request.out,
            _replay(own, SECOND if job.prefix else failed.test, diagnosis.alone),
        )


def _applicable(request: Request, subject: Subject) -> tuple[list[str], dict[str, str]]:
    """The tests to run, and why each of the config's other tests that were asked for cannot be."""
    tests = [name for name in request.tests if name in (*top_tests(request.config), *request.config.stages)]
    if not tests and GATE_TEST in request.tests:
        raise InputError(f"--test: {GATE_TEST} needs a config with busy_port = true")
    if not tests:
        raise InputError(f"--test: this config has no stage {', '.join(request.tests)}")
    reasons = dict(subject.no_bench)
    if "busy" not in subject.wiring.names:
        reasons[GATE_TEST] = f"{subject.wiring.top} has no port busy"
    not_run = {name: reasons[name] for name in tests if name in reasons}
    if len(not_run) == len(tests):
        raise InputError(f"--test: no test is left to run, because {not_run[tests[0]]}; use --test top")
    return [name for name in tests if name not in not_run], not_run


def _unchecked(subject: Subject, timing: bool, asked: Sequence[str], config: Config) -> list[str]:
    found = [*subject.compared.ignored, *(f"the output {name}" for name in subject.wiring.unread)]
    if not timing:
        found.append("the latency and the rate")
    if left := [name for name in top_tests(config) if name not in asked]:
        found.append(f"the tests {', '.join(left)}")
    return found


def _replay(request: Request, test: str, alone: str | None) -> str:
    """Paths are absolute, so that it runs from any folder."""
    folder = request.out.absolute()
    vectors = folder / FAILURE if alone else request.vectors and request.vectors.folder.absolute()
    options = {
        "--config": folder / FAILURE / "config.toml",
        "--sim": request.sim,
        "--rtl": request.rtl and Path(request.rtl.origin).absolute(),
        "--top": request.top,
        "--vectors": vectors,
        "--tones": None if vectors else request.tones,
        "--seed": request.seed or None,
        "--test": alone or test,
        "--out": folder / "replay",
    }
    words = ["duomap", "verify"]
    for option, value in options.items():
        if value is not None:
            words += [option, str(value)]
    for option, values in (("--port", request.ports), ("--ignore", request.ignore)):
        words += [word for value in values for word in (option, value)]
    if request.plain:
        words.append("--plain")
    if not request.timing:
        words.append("--any-timing")
    return shlex.join([*words, "--waves"])
