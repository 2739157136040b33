"""The `duomap` command.

Each subcommand is a module here with a function `command` that returns an `Outcome`. The modules import what
is heavy inside that function, so that the command line starts without NumPy, pydantic or Numba.
"""

import sys
from collections.abc import Sequence

from duomap.cli import compare, demo, detect, export, info, link, optimize, rtl, sweep, synth, vectors, verify
from duomap.cli.outcome import reported
from duomap.cli.parsing import Command, invoke
from duomap.cli.stale import superseding

COMMANDS: dict[str, Command] = {
    "demo": demo.command,
    "info": info.command,
    "vectors": vectors.command,
    "rtl": rtl.command,
    "verify": verify.command,
    "compare": compare.command,
    "detect": detect.command,
    "sweep": sweep.command,
    "optimize": optimize.command,
    "link": link.command,
    "synth": synth.command,
    "export": export.command,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command line, and returns its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    return reported(lambda: superseding(words, lambda: invoke(COMMANDS, words)), "--json" in words)
