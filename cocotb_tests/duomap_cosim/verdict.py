"""What a check has found: as data, as lines to read, and as files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from duomap.vectors.reader import VectorSet
from duomap.vectors.tops import Top
from duomap.vectors.writer import write_set
from duomap_cosim.diagnosis import Diagnosis
from duomap_cosim.junit import junit
from duomap_cosim.results import Difference, Result
from duomap_cosim.switching import Switching
from duomap_rtl.scenarios import Tones

JUNIT, FAILURE = "junit.xml", "failure"


@dataclass
class Verdict:
    """`failure` is the explanation as data, and `explanation` as lines to read.

    `top` is what was simulated, or the dump. `not_run` says why each test that was asked for does not apply,
    `unchecked` what else has not been looked at, and `unused` which modules were not simulated. `ignored` and
    `tolerance` say how the comparison was relaxed.
    """

    simulator: str
    top: str
    results: list[Result]
    waves: list[Path] = field(default_factory=list)
    failure: dict[str, Any] | None = None
    explanation: list[str] = field(default_factory=list)
    not_run: dict[str, str] = field(default_factory=dict)
    unchecked: list[str] = field(default_factory=list)
    unused: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    switching: Switching | None = None
    ignored: Sequence[str] = ()
    tolerance: int = 0

    @property
    def not_reached(self) -> dict[str, tuple[str, ...]]:
        """The aims that each test has missed."""
        return {result.test: result.not_reached for result in self.results if result.not_reached}

    @property
    def failed(self) -> Result | None:
        """The first test that has failed."""
        return next((result for result in self.results if result.failure), None)

    def explain(self, diagnosis: Diagnosis, vectors: VectorSet, out: Path, replay: str | None) -> None:
        """Fills in `failure` and `explanation`."""
        failed = self.failed
        assert failed is not None and failed.failure is not None
        failure = failed.failure
        lines = [f"Test {failed.test} failed: {failure.message}"]
        from_set = failed.test.endswith("vectors") or failed.test == diagnosis.stage
        label = vectors.label(failure.tone) if from_set and failure.tone is not None else ""
        if label:
            lines.append(f"The tone is: {label}")
        if diagnosis.stage:
            lines.append(f"First stage that differs: {diagnosis.stage}")
        if diagnosis.difference and failed.test != diagnosis.stage:
            layer = f", enumerating layer {diagnosis.difference.layer}" if diagnosis.difference.layer else ""
            lines.append(f"  port {diagnosis.difference.signal}{layer}: {diagnosis.difference}")
        if failed.test.endswith("vectors") and _set_disagrees(vectors.words, failure.tone, vectors.top):
            lines.append(
                "The set's expected word for this tone is not the model's answer: make the set again."
            )
        else:
            lines += diagnosis.notes
        if failure.kind == "timing":
            lines.append("If you have changed the timing on purpose, add --any-timing.")
        if failure.difference and failure.difference.signal == "padding":
            lines.append("The bits above the last field must be zero, unless you add --ignore padding.")
        one_tone = None if failure.history is None else out / FAILURE
        if one_tone:
            passes = replay and not diagnosis.alone
            caveat = " (by itself it passes, so the replay runs the whole test)" if passes else ""
            lines.append(f"One-tone vector set: {one_tone}{caveat}")
        self.explanation = [*lines, "Replay with waveforms:", f"  {replay}"] if replay else lines
        self.failure = {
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

    def write(self, draft: Path, top: Top, suite: str) -> None:
        """The JUnit report, and the failing tone as a vector set."""
        if (failed := self.failed) and failed.failure:
            (draft / FAILURE).mkdir()
            if failed.failure.history is not None:
                source = {"kind": "failure", "test": failed.test, "tone": failed.failure.tone}
                write_set(draft / FAILURE, top, [failed.failure.history[-1:]], source, traces=True)
            (draft / FAILURE / "config.toml").write_text(top.config.to_toml(), "utf-8")
        facts = {
            "top": self.top,
            "tolerance": str(self.tolerance),
            "ignore": ", ".join(self.ignored),
            "not checked": "; ".join(self.unchecked),
        }
        relaxed = [f"--tolerance {self.tolerance}"] * bool(self.tolerance)
        relaxed += [f"--ignore {name}" for name in self.ignored]
        (draft / JUNIT).write_bytes(
            junit(self.results, suite, "\n".join(self.explanation), self.not_run, facts, " ".join(relaxed))
        )


def _set_disagrees(tones: Tones, tone: int | None, top: Top) -> bool:
    if tone is None:
        return False
    for words, expected in tones():
        if tone < len(words):
            answer = top.answers(top.stimulus(words[tone : tone + 1]))
            return bool((answer != expected[tone]).any())
        tone -= len(words)
    return False


def _described(difference: Difference | None) -> dict[str, Any]:
    if difference is None:
        return dict.fromkeys(("signal", "layer", "bit", "expected", "actual"))
    codes = {"expected": difference.expected, "actual": difference.actual}
    place = {"signal": difference.signal, "layer": difference.layer, "bit": difference.bit}
    return place | {name: {"code": code, "real": difference.real(code)} for name, code in codes.items()}
