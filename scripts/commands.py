"""Runs duomap as the docs tell a reader to."""

import hashlib
import json
import subprocess
import sys
from contextlib import suppress
from functools import cache
from typing import Any

from scripts.pages import ROOT

BUILD = ROOT / "build"


def duomap(*arguments: object, out: str) -> dict[str, Any]:
    """The command's JSON. Its files go to build/`out`."""
    words = [str(word) for word in (*arguments, "--out", BUILD / out, "--json")]
    print("duomap", *words, file=sys.stderr, flush=True)
    answer = json.loads(
        subprocess.run([sys.executable, "-m", "duomap", *words], stdout=subprocess.PIPE).stdout
    )
    if "error" in answer:
        sys.exit(2)
    return answer


def duomap_once(*arguments: object, out: str) -> dict[str, Any]:
    """As `duomap`, but a finished run is not repeated while its arguments and the model stay the same."""
    record, job = BUILD / f"{out}.json", [_model_digest(), *map(str, arguments)]
    with suppress(OSError, ValueError):
        kept = json.loads(record.read_text("utf-8"))
        if kept["job"] == job:
            return kept["answer"]
    record.unlink(missing_ok=True)
    answer = duomap(*arguments, out=out)
    record.write_text(json.dumps({"job": job, "answer": answer}), "utf-8")
    return answer


@cache
def _model_digest() -> str:
    sources = sorted(path for path in (ROOT / "model/duomap").rglob("*") if path.suffix in (".py", ".toml"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def settings(changes: dict[str, object]) -> list[str]:
    return [word for key, value in changes.items() for word in ("--set", f"{key}={value}".lower())]
