"""Runs duomap as the docs tell a reader to."""

import hashlib
import json
import subprocess
import sys
from collections.abc import Callable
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
    return once(out, [_model_digest(), *arguments], lambda: duomap(*arguments, out=out))


def once(out: str, job: list[object], run: Callable[[], Any]) -> Any:
    """What `run` gives, or what it gave for the same `job`, which is kept in build/`out`.json."""
    record, words = BUILD / f"{out}.json", [str(word) for word in job]
    with suppress(OSError, ValueError):
        kept = json.loads(record.read_text("utf-8"))
        if kept["job"] == words:
            return kept["answer"]
    record.unlink(missing_ok=True)
    answer = run()
    record.parent.mkdir(parents=True, exist_ok=True)
    record.write_text(json.dumps({"job": words, "answer": answer}), "utf-8")
    return answer


@cache
def _model_digest() -> str:
    sources = sorted(path for path in (ROOT / "model/duomap").rglob("*") if path.suffix in (".py", ".toml"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
