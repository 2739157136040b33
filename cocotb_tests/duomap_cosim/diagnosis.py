"""From a failed test to the stage at fault, and to the shortest run that shows the failure again."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from duomap.vectors.tops import GATE_TEST
from duomap.vectors.words import Words
from duomap_cosim.regression import Regression
from duomap_cosim.results import Difference, Result
from duomap_cosim.subject import Terms
from duomap_rtl.scenarios import Tones, answered

# Failures that a stage can cause. The others are the handshakes' own.
_OF_DATA = ("mismatch", "unknown", "timeout", "missing", "extra", "timing")
_REPEATS = 8
_LONGER_RESETS = (16, 3)
_WITH_RESETS = ("reset", "restart", GATE_TEST)
# A failure on a later tone than this is not worth running the test again.
_LATEST_RERUN = 10_000


@dataclass
class Diagnosis:
    """`stage` is the first whose outputs differ from the model's trace, and `difference` says how.

    `alone` is the test that fails on the one tone by itself, if one does.
    """

    stage: str | None = None
    difference: Difference | None = None
    alone: str | None = None
    notes: list[str] = field(default_factory=list)


def diagnose(regression: Regression, failed: Result, tones: Tones, folder: Path) -> Diagnosis:
    """Runs the failing tone again, in subfolders of `folder`. No finding here changes the verdict."""
    failure, top, diagnosis = failed.failure, regression.design.top, Diagnosis()
    assert failure is not None
    if failed.test in top.stages:
        diagnosis.stage, diagnosis.difference = failed.test, failure.difference
    if cause := _cause_in_the_terms(regression, failed, tones, folder):
        diagnosis.notes.append(cause)
        return diagnosis
    if failure.history is None:
        return diagnosis
    test = failed.test if failed.test in top.stages else "vectors"
    tone = answered(top.words(failure.history[-1:]), top)
    if regression.run(tone, [test], folder / "alone")[0].failure:
        diagnosis.alone = test
    no_bench = regression.subject.no_bench if regression.subject else {}
    stages = [stage for stage in top.stages if stage not in no_bench]
    if not top.stages:
        diagnosis.stage = top.label
    elif not stages:
        diagnosis.notes.append(f"No stage is named: {no_bench[top.stages[0]]}.")
    elif failed.test not in top.stages and failure.kind in _OF_DATA:
        # Each stage gets the model's inputs, so one fault shows in one stage only. The tone goes first, so
        # that the values named are its own, and then after its neighbours, for a fault that needs them.
        last = len(failure.history) - 1
        stimulus = failure.history[np.array([last, *list(range(last + 1)) * _REPEATS])]
        _blame(diagnosis, regression.run_stages(stimulus, stages, folder / "stages"))
    return diagnosis


def _cause_in_the_terms(regression: Regression, failed: Result, tones: Tones, folder: Path) -> str | None:
    """What the bench would have to do otherwise for the test to pass, if that is all that is wrong."""
    subject, failure = regression.subject, failed.failure
    assert failure is not None
    if subject is None or failed.test in regression.design.top.stages:
        return None
    if failure.kind in ("timing", "limit", "empty") or (failure.tone or 0) > _LATEST_RERUN:
        return None

    def up_to_the_failure() -> Iterator[tuple[Words, Words]]:
        left = (failure.tone or 0) + _REPEATS
        for words, expected in tones():
            yield words[:left], expected[:left]
            if (left := left - len(words)) <= 0:
                return

    def passes(name: str, terms: Terms) -> bool:
        other = replace(regression, subject=replace(subject, terms=terms))
        return not other.run(up_to_the_failure, [failed.test], folder / name)[0].failure

    terms = subject.terms
    if failure.after_reset and (failure.kind != "mismatch" or failed.test in _WITH_RESETS):
        # The longest goes first, since one run then rules the cause out.
        longer = (clocks for clocks in _LONGER_RESETS if clocks > terms.reset_clocks)
        if cures := list(takewhile(lambda n: passes(f"reset{n}", replace(terms, reset_clocks=n)), longer)):
            return f"With --reset-clocks {cures[-1]} this does not happen. Add that if your top needs it."
    if failure.kind == "mismatch" and passes("unpadded", replace(terms, padding=False)):
        return (
            "With zeros in the input's padding this does not happen: the top reads bits that it must ignore."
        )
    return None


def _blame(diagnosis: Diagnosis, results: list[Result]) -> None:
    failures = {result.test: result.failure for result in results if result.failure}
    wrong = {stage: failure for stage, failure in failures.items() if failure.kind == "mismatch"}
    retimed = {stage: failure for stage, failure in failures.items() if failure.kind == "timing"}
    suspects = sorted(wrong, key=lambda stage: wrong[stage].tone != 0) or list(retimed)
    if suspects:
        diagnosis.stage = suspects[0]
        diagnosis.difference = wrong[suspects[0]].difference if wrong else None
        if wrong and wrong[suspects[0]].tone:
            diagnosis.notes.append("That stage goes wrong only when the tone is sent with those before it.")
    if len(wrong) > 1:
        diagnosis.notes.append(f"These stages differ too: {', '.join(suspects[1:])}.")
    diagnosis.notes += [f"Stage {stage}: {failure.message}." for stage, failure in retimed.items()]
    if unchecked := [stage for stage in failures if stage not in wrong and stage not in retimed]:
        reason = "the module is gone, has other ports, or does not run by itself"
        diagnosis.notes.append(f"Not checked, because {reason}: {', '.join(unchecked)}.")
    if not suspects and len(unchecked) < len(results):
        which = "other stage" if unchecked else "stage"
        where = "those, or at " if unchecked else ""
        diagnosis.notes.append(
            f"Every {which} matches the model on this tone: look at {where}what joins them "
            "(datapath, shell) or wraps them."
        )
