"""`duomap demo`."""

import shlex
import time
from dataclasses import dataclass
from typing import Any

from duomap.cli import rtl, sweep, vectors, verify
from duomap.cli.display import say
from duomap.cli.options import OUT_ROOT, ConfigOption, OutOption, SetOption, load_config
from duomap.cli.outcome import Outcome
from duomap.cli.parsing import Command, invoke


@dataclass(frozen=True)
class _Step:
    name: str
    command: Command
    title: str
    options: list[object]


def command(
    config: ConfigOption = "small", settings: SetOption = None, out: OutOption = OUT_ROOT / "demo"
) -> Outcome:
    """Make golden vectors and Verilog, simulate one against the other, and run a small sweep.

    Each step is another subcommand, and shows its command line.
    """
    from duomap_cosim.simulation import version

    # A bad config or a missing tool stops the demo before its first step.
    load_config(config, settings)
    version("verilator")
    steps = [
        _Step(
            "vectors", vectors.command, "Golden vectors (a first run compiles the model)", ["--tones", 500]
        ),
        _Step("rtl", rtl.command, "Verilog", []),
        _Step(
            "verify",
            verify.command,
            "Co-simulation (a first run compiles Verilator's runtime)",
            ["--rtl", out / "rtl", "--vectors", out / "vectors"],
        ),
        _Step(
            "sweep",
            sweep.command,
            "Word lengths against the LLR error",
            ["-f", "column", "-f", "u", "-f", "metric", "--tones", 500, "--workers", 1, "--restart"],
        ),
    ]
    shared = ["--config", config, *(word for setting in settings or () for word in ("--set", setting))]
    summary: dict[str, Any] = {"out": out}
    start = time.monotonic()
    for number, step in enumerate(steps, 1):
        words = [str(word) for word in (step.name, *shared, *step.options, "--out", out / step.name)]
        say(f"[{number}/{len(steps)}] {step.title}", "bold cyan")
        say(f"$ duomap {shlex.join(words)}", "dim")
        outcome = invoke({step.name: step.command}, words)
        assert outcome is not None
        summary[step.name] = {"ok": outcome.ok, **outcome.data}
        if not outcome.ok:
            return Outcome(summary, ok=False)
        say("")
    say(f"The demo passed in {time.monotonic() - start:.0f} s. Its files are in {out}", "bold green")
    return Outcome(summary)
