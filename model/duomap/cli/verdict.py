"""How `verify` and `compare` end."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from duomap.cli.display import note, say, table
from duomap.cli.outcome import Outcome

if TYPE_CHECKING:
    from duomap_cosim.verdict import Verdict

IgnoreOption = Annotated[
    list[str] | None,
    typer.Option(
        "--ignore",
        metavar="FIELD",
        help="An output that is not compared: overflow, padding, llr2, llr1_3, tuser, tlast or tkeep. "
        "Repeatable.",
    ),
]


def concluded(verdict: "Verdict", out: Path, passed: str, **more: Any) -> Outcome:
    """`passed` is the sentence for a success, and `more` are further keys of the JSON."""
    from duomap_cosim.verdict import JUNIT

    _show(verdict)
    results, failed = verdict.results, verdict.failed
    if verdict.unchecked:
        say(f"Not checked: {'; '.join(verdict.unchecked)}.")
    for test, aims in verdict.not_reached.items():
        say(f"Not reached by {test}: {'; '.join(aims)}.", "yellow")
    for number, line in enumerate(verdict.explanation):
        say(line, None if number else "bold red")
    if failed is None:
        caveat = " Some aims were not reached; see above." if verdict.not_reached else ""
        say(f"PASS: {passed}{caveat}", "bold green")
    rate = next((result for result in results if result.test.endswith("throughput")), None)
    return Outcome(
        {
            "tones": results[0].tones,
            "mismatches": failed.mismatches if failed else 0,
            "cycles_per_tone": rate.cycles_per_tone if rate else None,
            "latency": rate.latency if rate else None,
            "top": verdict.top,
            "tests": {
                result.test: {
                    "ok": result.failure is None,
                    "tones": result.tones,
                    "mismatches": result.mismatches,
                    "message": result.failure.message if result.failure else None,
                    "stopped_clocks": result.stopped_clocks,
                }
                for result in results
            },
            "switching": asdict(verdict.switching) if verdict.switching else None,
            "not_run": verdict.not_run,
            "not_checked": verdict.unchecked,
            "not_reached": verdict.not_reached,
            "unused_modules": verdict.unused,
            "notes": verdict.notes,
            "failure": verdict.failure,
            "out": out,
            "junit": out / JUNIT,
            "waves": verdict.waves,
            **more,
        },
        ok=failed is None,
    )


def _show(verdict: "Verdict") -> None:
    rows = [
        (result.test, f"{result.tones:,}", result.mismatches, "FAIL" if result.failure else "pass")
        for result in verdict.results
    ]
    rows += [(test, "0", 0, "not run") for test in verdict.not_run]
    table(
        ("test", "tones", "mismatches", "result"),
        rows,
        verdict.top if verdict.top == verdict.simulator else f"{verdict.top} under {verdict.simulator}",
    )
    for line in verdict.notes:
        say(line)
    if verdict.not_run:
        note(f"warning: not run: {', '.join(verdict.not_run)}")
    for result in verdict.results:
        if result.test == "throughput" and result.cycles_per_tone is not None:
            say(
                f"At the highest order: {result.cycles_per_tone:g} cycles per tone, latency {result.latency}."
            )
        if result.stopped_clocks:
            say(f"Behind a clock gate, busy held back {result.stopped_clocks:,} clocks.")
    if verdict.switching:
        table(*verdict.switching.table(), "Register bits that change")
    for path in verdict.waves:
        say(f"Waveforms: {path}")
