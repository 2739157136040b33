"""A run that delivers no report must not leave an earlier run's in `--out`, to be taken for its own."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from duomap.cli.options import OUT_ROOT
from duomap.cli.outcome import Outcome
from duomap.errors import InputError
from duomap.files.output import STALE, mark_stale, record_of

# For each command that judges or measures: its reports' kinds, and their folders within --out.
_REPORTS = {
    "verify": [("verify", ""), ("compare", "")],
    "compare": [("compare", ""), ("verify", "")],
    "demo": [("verify", "verify"), ("sweep", "sweep")],
    **{name: [(name, "")] for name in ("optimize", "sweep", "link", "synth")},
}


def superseding(words: Sequence[str], run: Callable[[], Outcome | None]) -> Outcome | None:
    """Runs a command line. Its words are read here too, because the command may never get them."""
    out, others = _out(words)
    is_file = words[0] == "optimize" and out.suffix.lower() == ".toml"
    marks = (
        [out] if is_file else [record_of(out / folder, kind) for kind, folder in _REPORTS.get(words[0], ())]
    )
    before, succeeded = {mark: _identity(mark) for mark in marks}, False
    try:
        outcome = run()
        succeeded = outcome is None or outcome.ok
        return outcome
    finally:
        for mark in marks:
            if not succeeded and before[mark] and before[mark] == _identity(mark):
                with suppress(OSError, InputError):
                    _retire(mark, is_file, others)


def _out(words: Sequence[str]) -> tuple[Path, list[str]]:
    """Also the other words, which may name inputs."""
    out, others, rest = OUT_ROOT / words[0], [], iter(words[1:])
    for word in rest:
        if word in ("--out", "-o"):
            out = Path(next(rest, out))
        elif word.startswith(("--out=", "-o")):
            out = Path(word.removeprefix("--out=") if word[1] == "-" else word[2:])
        else:
            others.append(word.partition("=")[2] if word.startswith("--") else word.removeprefix("-c"))
    return out, [word for word in others if word and "\0" not in word]


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return (status.st_ino, status.st_mtime_ns) if path.is_file() else None


def _retire(mark: Path, is_file: bool, others: Sequence[str]) -> None:
    """What this command line has read stays, so that it can be given again."""
    inputs = {Path(os.path.realpath(word)) for word in others}
    if not is_file:
        moved = mark_stale(mark, inputs)
    elif moved := mark.resolve() not in inputs:
        mark.replace(mark.with_name(mark.name + STALE))
    if moved:
        where = mark if is_file else mark.parent
        print(f"note: {where}: what an earlier run left now has the ending {STALE}", file=sys.stderr)
