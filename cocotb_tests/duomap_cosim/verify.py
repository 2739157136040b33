"""One whole run: from the user's choices to a verdict, its explanation and the files that back them."""

import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from duomap.config import Config
from duomap.errors import InputError
from duomap.files.output import output_folder
from duomap.fixed import pipeline
from duomap.vectors.reader import VectorSet, open_set
from duomap.vectors.stimulus import mixed
from duomap.vectors.words import pack, unpack_stimulus
from duomap.vectors.writer import write_set
from duomap_cosim.declared import Declared
from duomap_cosim.diagnosis import Diagnosis, diagnose
from duomap_cosim.junit import junit
from duomap_cosim.regression import TESTS, Regression, default_tones
from duomap_cosim.results import Difference, Result
from duomap_cosim.scenarios import GATE_TEST, Tones, top_tests
from duomap_cosim.simulation import LOG, WAVES, Options, Simulator, version
from duomap_cosim.sources import Sources
from duomap_cosim.switching import Switching, measure
from duomap_rtl.design import Design

JUNIT, FAILURE = "junit.xml", "failure"
# From so many tones on, cocotb is the limit, and an optimised build pays for its longer compilation.
_LONG_RUN = 100_000


@dataclass(frozen=True)
class Request:
    """The options of `duomap verify`. What `rtl` and `vectors` do not give is generated."""

    config: Config
    out: Path
    sim: Simulator = "verilator"
    rtl: Path | None = None
    vectors: VectorSet | None = None
    tones: int | None = None
    seed: int = 0
    tests: Sequence[str] = TESTS
    waves: bool = False
    plain: bool = False
    timing: bool = True
    switching: bool = False


@dataclass
class Verdict:
    """`failure` is the explanation as data, and `explanation` as lines to read.

    `not_run` says why each stage's test that was asked for does not apply, and `notes` what does.
    """

    simulator: str
    results: list[Result]
    waves: list[Path] = field(default_factory=list)
    failure: dict[str, Any] | None = None
    explanation: list[str] = field(default_factory=list)
    not_run: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    switching: Switching | None = None

    @property
    def failed(self) -> Result | None:
        """The first test that has failed."""
        return next((result for result in self.results if result.failure), None)


def verify(request: Request, advance: Callable[[int], None] = lambda _: None) -> Verdict:
    """`advance` is called as each test ends."""
    config, simulator = request.config, version(request.sim)
    if request.switching and request.rtl:
        raise InputError(
            "--switching: does not apply with --rtl; it counts the registers that duomap generates"
        )
    own = Sources.read(request.rtl) if request.rtl else None
    design = Design.of(config)
    declared = Declared.beside(request.rtl, own, design) if request.rtl and own else Declared.today(design)
    tests, not_run = _applicable(request, declared)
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
        regression = Regression(
            design, sources, options, request.seed, request.plain, request.timing, declared
        )
        verdict = Verdict(simulator, regression.run(vectors.words, tests, work, advance), not_run=not_run)
        if declared.note and request.timing:
            verdict.notes.append(declared.note)
        for result in verdict.results:
            if result.failure and (work / result.test / LOG).exists():
                shutil.move(work / result.test / LOG, draft / f"{result.test}.log")
            if (work / result.test / WAVES).exists():
                shutil.move(work / result.test / WAVES, draft / f"{result.test}.vcd")
                verdict.waves.append(request.out / f"{result.test}.vcd")
        if failed := verdict.failed:
            diagnosis = diagnose(regression, failed, work)
            _explain(verdict, failed, diagnosis, request, vectors)
            _write_failure(draft, failed, config)
        elif request.switching:
            verdict.switching = measure(design, request.sim, request.seed)
        report = junit(verdict.results, request.sim, "\n".join(verdict.explanation), not_run)
        (draft / JUNIT).write_bytes(report)
    return verdict


def _applicable(request: Request, declared: Declared) -> tuple[list[str], dict[str, str]]:
    """The tests to run, and why each of the config's other tests that were asked for cannot be."""
    tests = [name for name in request.tests if name in (*top_tests(request.config), *request.config.stages)]
    if not tests and GATE_TEST in request.tests:
        raise InputError(f"--test: {GATE_TEST} needs a config with busy_port = true")
    if not tests:
        raise InputError(f"--test: this config has no stage {', '.join(request.tests)}")
    reason = "the Verilog is of another version of duomap, and only that one has a bench for this stage"
    not_run = {
        name: reason for name in tests if name in request.config.stages and name not in declared.benched
    }
    if len(not_run) == len(tests):
        raise InputError(f"--test: no test is left to run, because {reason}; use --test top")
    return [name for name in tests if name not in not_run], not_run


def _write_failure(draft: Path, failed: Result, config: Config) -> None:
    assert failed.failure is not None
    (draft / FAILURE).mkdir()
    if failed.failure.history is not None:
        source = {"kind": "failure", "test": failed.test, "tone": failed.failure.tone}
        write_set(draft / FAILURE, config, [failed.failure.history[-1:]], source, traces=True)
    (draft / FAILURE / "config.toml").write_text(config.to_toml(), "utf-8")


def _explain(
    verdict: Verdict, failed: Result, diagnosis: Diagnosis, request: Request, vectors: VectorSet
) -> None:
    failure = failed.failure
    assert failure is not None
    lines = [f"Test {failed.test} failed: {failure.message}"]
    from_set = failed.test == "vectors" or failed.test == diagnosis.stage
    label = vectors.label(failure.tone) if from_set and failure.tone is not None else ""
    if label:
        lines.append(f"The tone is: {label}")
    if diagnosis.stage:
        lines.append(f"First stage that differs: {diagnosis.stage}")
    if diagnosis.difference and failed.test != diagnosis.stage:
        layer = f", enumerating layer {diagnosis.difference.layer}" if diagnosis.difference.layer else ""
        lines.append(f"  port {diagnosis.difference.signal}{layer}: {diagnosis.difference}")
    if failed.test == "vectors" and _set_disagrees(vectors.words, failure.tone, request.config):
        lines.append("The set's expected word for this tone is not the model's answer: make the set again.")
    else:
        lines += diagnosis.notes
    if failure.kind == "timing":
        lines.append("If you have changed the timing on purpose, add --any-timing.")
    one_tone = None if failure.history is None else request.out / FAILURE
    if one_tone:
        caveat = "" if diagnosis.alone else " (by itself it passes, so the replay runs the whole test)"
        lines.append(f"One-tone vector set: {one_tone}{caveat}")
    replay = _replay(request, failed.test, diagnosis.alone)
    verdict.explanation = [*lines, "Replay with waveforms:", f"  {replay}"]
    verdict.failure = {
        "test": failed.test,
        "kind": failure.kind,
        "message": failure.message,
        "tone": failure.tone,
        "label": label or None,
        **_described(failure.difference),
        "stage": diagnosis.stage,
        "stage_port": _described(diagnosis.difference) if diagnosis.difference else None,
        "vectors": one_tone,
        "replay": replay,
    }


def _set_disagrees(tones: Tones, tone: int | None, config: Config) -> bool:
    if tone is None:
        return False
    for words, expected in tones():
        if tone < len(words):
            answer = pipeline.run(unpack_stimulus(words[tone : tone + 1], config), config)
            return bool((pack(answer, config) != expected[tone]).any())
        tone -= len(words)
    return False


def _described(difference: Difference | None) -> dict[str, Any]:
    if difference is None:
        return dict.fromkeys(("signal", "layer", "bit", "expected", "actual"))
    codes = {"expected": difference.expected, "actual": difference.actual}
    place = {"signal": difference.signal, "layer": difference.layer, "bit": difference.bit}
    return place | {name: {"code": code, "real": difference.real(code)} for name, code in codes.items()}


def _replay(request: Request, test: str, alone: str | None) -> str:
    """Paths are absolute, so that it runs from any folder."""
    folder = request.out.absolute()
    vectors = folder / FAILURE if alone else request.vectors and request.vectors.folder.absolute()
    options = {
        "--config": folder / FAILURE / "config.toml",
        "--sim": request.sim,
        "--rtl": request.rtl and request.rtl.absolute(),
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
    if request.plain:
        words.append("--plain")
    if not request.timing:
        words.append("--any-timing")
    return shlex.join([*words, "--waves"])
