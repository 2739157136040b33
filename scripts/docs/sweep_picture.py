"""Runs the README's sweep, and keeps its report's first plot as docs/images/sweep.svg."""

import base64
import re
import shlex
from pathlib import Path

from scripts.commands import duomap
from scripts.pages import DOCS, ROOT


def main() -> None:
    (options,) = re.findall(r"(?m)^duomap sweep (.*) --out \w+$", (ROOT / "README.md").read_text("utf-8"))
    report = Path(duomap("sweep", *shlex.split(options), out="sweep-picture")["report"])
    plots = re.findall(r'data:image/svg\+xml;base64,([^"]+)', report.read_text("utf-8"))
    (DOCS / "images" / "sweep.svg").write_bytes(base64.b64decode(plots[0]))


if __name__ == "__main__":
    main()
