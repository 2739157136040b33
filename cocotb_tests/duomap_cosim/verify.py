"""One whole run: from the user's choices to a verdict, its explanation and the files that back them."""

import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field, replace
from pathlib import Path

from duomap.config import Config
from duomap.errors import InputError
from duomap.files.output import output_folder
from duomap.vectors.reader import VectorSet, open_set
from duomap.vectors.tops import GATE_TEST, Top, tops
from duomap.vectors.writer import write_set
from duomap_cosim.diagnosis import diagnose
from duomap_cosim.regression import TESTS, Regression, default_tones
from duomap_cosim.simulation import LOG, WAVES, Options, Simulator, version
from duomap_cosim.sources import Sources, defined_in
from duomap_cosim.subject import Choices, Subject, Terms, stood_for
from duomap_cosim.switching import measure
from duomap_cosim.verdict import FAILURE, Verdict
from duomap_rtl.design import Design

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
    """The tests of one top. The `request` is as that sees it: only one takes the user's names and limits."""

    request: Request
    design: Design
    subject: Subject
    sources: Sources | None
    tests: Sequence[str]
    vectors: VectorSet | None
    timing: bool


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
        at_fault = None
        for job in jobs:
            if job.tests:
                _run(job, verdict, Path(name, job.design.name), draft, advance)
                at_fault = at_fault or (job if verdict.failed else None)
        if request.switching and not verdict.failed:
            verdict.switching = measure(design, request.sim, request.seed)
        verdict.write(draft, (at_fault or jobs[0]).design.top, request.sim)
    return verdict


def planned(request: Request) -> int:
    """How many tests a request has, if all can be run."""
    return sum(len(_asked(request, top)) for top in _tops(request))


def _tops(request: Request) -> Sequence[Top]:
    """A vector set of one of the other tops is for that one alone."""
    return [request.vectors.top] if request.vectors and request.vectors.top.part else tops(request.config)


def _asked(request: Request, top: Top) -> list[str]:
    """A top's name stands for all of its tests."""
    return [name for name in (*top.tests, *top.stages) if {name, top.part} & {*request.tests}]


def _jobs(request: Request, design: Design) -> tuple[list[_Job], dict[str, str]]:
    """One for each top, the user's first, and why each test that was asked for cannot be run."""
    rtl, jobs, lacking = request.rtl, list[_Job](), dict[str, str]()
    every = set[str]().union(*map(defined_in, rtl.files.values())) if rtl and design.others else set()
    first = next(each for each in design.tops if each.top in _tops(request))
    if rtl:
        first = stood_for(rtl, first, request.sim, request.choices)
    beside = set[str]() if first is design else every
    plain = replace(
        request, choices=Choices(), terms=replace(request.terms, max_latency=None, max_cycles=None)
    )
    for other in first.others:
        if (tests := _asked(request, other.top)) and (rtl is None or other.name in every):
            jobs.append(replace(_job(plain, other, every), tests=tests))
            beside |= set(map(design.verilog_name, other.modules))
        elif tests:
            lacking[other.top.part] = f"there is no module {other.name}"
    job = _job(request, first, beside)
    tests, not_run = ([], {}) if jobs and not _asked(request, first.top) else _applicable(job)
    return [replace(job, tests=tests), *jobs], not_run | lacking


def _job(request: Request, design: Design, beside: Set[str]) -> _Job:
    vectors, terms = request.vectors, request.terms
    if vectors and vectors.top.part != design.top.part:
        folder = vectors.folder / design.top.part
        vectors = open_set(folder, design.config) if folder.is_dir() else None
        if vectors and vectors.top != design.top:
            raise InputError(f"{folder}: is a set for {vectors.top.name}, not for {design.name}")
    if request.rtl is None:
        subject, sources, timing = Subject.generated(design, request.choices.ignore), None, request.timing
    else:
        subject, sources = Subject.of_user(request.rtl, design, request.sim, request.choices, beside)
        is_ours = subject.wiring.top == design.name and not subject.interval
        timing = request.timing and is_ours and terms.max_latency is None and terms.max_cycles is None
    return _Job(request, design, replace(subject, terms=terms), sources, request.tests, vectors, timing)


def _run(job: _Job, verdict: Verdict, work: Path, draft: Path, advance: Callable[[int], None]) -> None:
    """Adds to the verdict, and explains a failure if it is the first."""
    request, top = job.request, job.design.top
    config, options, vectors = top.config, Options(request.sim, request.waves), job.vectors
    if vectors is None:
        count = default_tones(config, options) if request.tones is None else request.tones
        write_set(work / "set", top, top.mixed(count, request.seed))
        vectors = open_set(work / "set")
    if vectors.tones >= _LONG_RUN:
        request, options = replace(request, plain=True), replace(options, optimise=True)
    sources = job.sources or Sources.generated(job.design)
    regression = Regression(
        job.design, sources, options, request.seed, request.plain, job.timing, job.subject
    )
    results, explained = regression.run(vectors.words, job.tests, work, advance), bool(verdict.failed)
    for result in results:
        name = top.own(result.test) if len(_tops(request)) > 1 else result.test
        verdict.results.append(replace(result, test=name))
        if result.failure and (work / result.test / LOG).exists():
            shutil.move(work / result.test / LOG, draft / f"{name}.log")
        if (work / result.test / WAVES).exists():
            shutil.move(work / result.test / WAVES, draft / f"{name}.vcd")
            verdict.waves.append(request.out / f"{name}.vcd")
    if not explained and (failed := next((result for result in results if result.failure), None)):
        diagnosis = diagnose(regression, failed, vectors.words, work)
        replay = _replay(request, top.part or failed.test, diagnosis.alone)
        verdict.explain(diagnosis, vectors, request.out, replay)


def _applicable(job: _Job) -> tuple[list[str], dict[str, str]]:
    """The tests to run, and why each of the top's other tests that were asked for cannot be."""
    asked, top, subject = job.request.tests, job.design.top, job.subject
    tests = _asked(job.request, top)
    if not tests and GATE_TEST in asked:
        raise InputError(f"--test: {GATE_TEST} needs a config with busy_port = true")
    if not tests:
        lacks = "this config has no stage" if top.stages else "the second top has no test"
        raise InputError(f"--test: {lacks} {', '.join(asked)}")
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
    if job.design.top.part:
        found.append("the detector")
    if left := [name for name in job.design.top.tests if name not in asked]:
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
