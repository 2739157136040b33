"""One whole run: from the user's choices to a verdict, its explanation and the files that back them."""

import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from duomap.config import Config
from duomap.errors import InputError
from duomap.files.output import output_folder
from duomap.vectors.reader import VectorSet, open_set
from duomap.vectors.stimulus import mixed
from duomap.vectors.writer import write_set
from duomap_cosim.diagnosis import diagnose
from duomap_cosim.regression import TESTS, Regression, default_tones
from duomap_cosim.simulation import LOG, WAVES, Options, Simulator, version
from duomap_cosim.sources import Sources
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


def verify(request: Request, advance: Callable[[int], None] = lambda _: None) -> Verdict:
    """`advance` is called as each test ends."""
    config, simulator = request.config, version(request.sim)
    design, own = Design.of(config), None
    if request.rtl is None:
        subject = Subject.generated(design, request.ignore)
    else:
        subject, own = Subject.of_user(
            request.rtl, design, request.sim, request.top, request.ports, request.ignore
        )
    timing = request.timing and subject.wiring.top == design.top
    tests, not_run = _applicable(request, subject)
    with output_folder(request.out, "verify") as draft, tempfile.TemporaryDirectory(prefix="duomap-") as name:
        work, options = Path(name), Options(request.sim, request.waves)
        count = default_tones(config, options) if request.tones is None else request.tones
        vectors = request.vectors
        if vectors is None:
            write_set(work / "set", config, mixed(config, count, request.seed))
            vectors = open_set(work / "set")
        if vectors.tones >= _LONG_RUN:
            request, options = replace(request, plain=True), replace(options, optimise=True)
        sources = own or Sources.generated(design)
        regression = Regression(design, sources, options, request.seed, request.plain, timing, subject)
        verdict = Verdict(simulator, subject.wiring.top, regression.run(vectors.words, tests, work, advance))
        verdict.not_run, verdict.unused = not_run, subject.unused
        verdict.unchecked = _unchecked(subject, timing, [*tests, *not_run], config)
        verdict.notes = [subject.note] if subject.note and timing else []
        for result in verdict.results:
            if result.failure and (work / result.test / LOG).exists():
                shutil.move(work / result.test / LOG, draft / f"{result.test}.log")
            if (work / result.test / WAVES).exists():
                shutil.move(work / result.test / WAVES, draft / f"{result.test}.vcd")
                verdict.waves.append(request.out / f"{result.test}.vcd")
        if failed := verdict.failed:
            diagnosis = diagnose(regression, failed, work)
            verdict.explain(diagnosis, vectors, request.out, _replay(request, failed.test, diagnosis.alone))
        elif request.switching:
            verdict.switching = measure(design, request.sim, request.seed)
        verdict.write(draft, config, request.sim)
    return verdict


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
