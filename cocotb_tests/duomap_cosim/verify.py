"""One whole run: from the user's choices to a verdict, its explanation and the files that back them."""

import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field, replace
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
from duomap_cosim.subject import Choices, Subject, Terms, stands_for_second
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
    choices: Choices = field(default_factory=Choices)
    terms: Terms = field(default_factory=Terms)


@dataclass(frozen=True)
class _Job:
    """The tests of one top. Those of the second are named `prefix` and the test.

    The `request` is as this top sees it: only one top takes the user's names and limits.
    """

    request: Request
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
    verdict.unchecked = _unchecked(jobs[0], [*jobs[0].tests, *not_run])
    verdict.ignored, verdict.unused, verdict.notes = first.compared.ignored, first.unused, _notes(jobs[0])
    with output_folder(request.out, "verify") as draft, tempfile.TemporaryDirectory(prefix="duomap-") as name:
        for job in jobs:
            if job.tests:
                _run(job, verdict, Path(name, f"{job.prefix}top"), draft, advance)
        if request.switching and not verdict.failed:
            verdict.switching = measure(design, request.sim, request.seed)
        test = verdict.failed.test if verdict.failed else jobs[0].prefix
        at_fault = next(job for job in reversed(jobs) if test.startswith(job.prefix))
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
    every = set[str]().union(*map(defined_in, rtl.files.values())) if rtl and second else set()
    if second and rtl and stands_for_second(rtl, design, request.sim, request.choices):
        tests = _second_tests(request)
        if not tests:
            raise InputError(f"--test: the second top has no test {', '.join(request.tests)}")
        job = _job(replace(request, tests=tests), second, every, f"{SECOND}_")
        tests, not_run = _applicable(tests, second.config, job.subject)
        return [replace(job, tests=tests)], not_run
    if second and (tests := _second_tests(request)):
        if rtl is None or second.top in every:
            terms = replace(request.terms, max_latency=None, max_cycles=None)
            jobs.append(
                _job(
                    replace(request, tests=tests, choices=Choices(), terms=terms), second, every, f"{SECOND}_"
                )
            )
        else:
            lacking[SECOND] = f"there is no module {second.top}"
    job = _job(request, design, beside if jobs else set())
    only_second = jobs and set(request.tests) == {SECOND}
    tests, not_run = ([], {}) if only_second else _applicable(request.tests, design.config, job.subject)
    return [replace(job, tests=tests), *jobs], not_run | lacking


def _job(request: Request, design: Design, beside: Set[str], prefix: str = "") -> _Job:
    vectors, terms = request.vectors, request.terms
    if prefix and vectors:
        vectors = (
            open_set(vectors.folder / SECOND, design.config) if (vectors.folder / SECOND).is_dir() else None
        )
    if request.rtl is None:
        subject, sources, timing = Subject.generated(design, request.choices.ignore), None, request.timing
    else:
        subject, sources = Subject.of_user(request.rtl, design, request.sim, request.choices, beside)
        is_ours = subject.wiring.top == design.top and not subject.interval
        timing = request.timing and is_ours and terms.max_latency is None and terms.max_cycles is None
    return _Job(
        request, design, replace(subject, terms=terms), sources, request.tests, vectors, timing, prefix
    )


def _run(job: _Job, verdict: Verdict, work: Path, draft: Path, advance: Callable[[int], None]) -> None:
    """Adds to the verdict, and explains a failure if it is the first."""
    request = job.request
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
        diagnosis = diagnose(regression, failed, vectors.words, work)
        replay = _replay(request, SECOND if job.prefix else failed.test, diagnosis.alone)
        verdict.explain(diagnosis, vectors, request.out, replay)


def _applicable(asked: Sequence[str], config: Config, subject: Subject) -> tuple[list[str], dict[str, str]]:
    """The tests to run, and why each of the config's other tests that were asked for cannot be."""
    tests = [name for name in asked if name in (*top_tests(config), *config.stages)]
    if not tests and GATE_TEST in asked:
        raise InputError(f"--test: {GATE_TEST} needs a config with busy_port = true")
    if not tests:
        raise InputError(f"--test: this config has no stage {', '.join(asked)}")
    reasons, wiring = dict(subject.no_bench), subject.wiring
    for test, ports in ((GATE_TEST, ["busy"]), ("stalls", ["s_axis_tready", "m_axis_tready"])):
        if lacking := [port for port in ports if port not in wiring.names]:
            reasons[test] = f"{wiring.top} has no port {' or '.join(lacking)}"
    not_run = {name: reasons[name] for name in tests if name in reasons}
    if len(not_run) == len(tests):
        raise InputError(f"--test: no test is left to run, because {not_run[tests[0]]}; use --test top")
    return [name for name in tests if name not in not_run], not_run


def _unchecked(job: _Job, asked: Sequence[str]) -> list[str]:
    wiring, terms = job.subject.wiring, job.subject.terms
    found = [*job.subject.compared.ignored, *(f"the output {name}" for name in wiring.unread)]
    if not wiring.can_stall:
        found.append("stalls")
    limited = {
        "the latency": terms.max_latency is not None
        and set(job.tests) & {"throughput", "orders", "overflows", "idle"},
        "the rate": job.subject.interval or (terms.max_cycles is not None and "throughput" in job.tests),
    }
    if not job.timing and (free := [name for name in limited if not limited[name]]):
        found.append(" and ".join(free))
    if job.prefix:
        found.append("the detector")
    if left := [name for name in top_tests(job.design.config) if name not in asked]:
        found.append(f"the tests {', '.join(left)}")
    if job.request.sim == "verilator":
        found.append("X and Z, which Verilator cannot see and --sim icarus can")
    return found


def _notes(job: _Job) -> list[str]:
    subject = job.subject
    notes = [subject.note] if subject.note and job.timing else []
    if subject.interval:
        paced = f"gets a tone at most once in {subject.interval} clocks; --max-cycles changes that"
        notes.append(f"{subject.wiring.top} has no s_axis_tready, and {paced}.")
    if job.request.vectors and not job.vectors:
        notes.append(f"{job.request.vectors.folder} has no set for the second top, which gets fresh words.")
    return notes


def _replay(request: Request, test: str, alone: str | None) -> str:
    """Paths are absolute, so that it runs from any folder."""
    choices, terms = request.choices, request.terms
    folder = request.out.absolute()
    vectors = folder / FAILURE if alone else request.vectors and request.vectors.folder.absolute()
    options = {
        "--config": folder / FAILURE / "config.toml",
        "--sim": request.sim,
        "--rtl": request.rtl and Path(request.rtl.origin).absolute(),
        "--top": choices.top,
        "--vectors": vectors,
        "--tones": None if vectors else request.tones,
        "--seed": request.seed or None,
        "--test": alone or test,
        "--reset-clocks": None if terms.reset_clocks == Terms.reset_clocks else terms.reset_clocks,
        "--longest-pause": None if terms.longest_pause == Terms.longest_pause else terms.longest_pause,
        "--max-latency": terms.max_latency,
        "--max-cycles": terms.max_cycles,
        "--out": folder / "replay",
    }
    words = ["duomap", "verify"]
    for option, value in options.items():
        if value is not None:
            words += [option, str(value)]
    for option, values in (
        ("--port", choices.ports),
        ("--parameter", choices.parameters),
        ("--ignore", choices.ignore),
    ):
        words += [word for value in values for word in (option, value)]
    if request.plain:
        words.append("--plain")
    if not request.timing:
        words.append("--any-timing")
    return shlex.join([*words, "--waves"])
