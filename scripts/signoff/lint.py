"""Verilator's lint, with every warning on and none waived."""

import os
import re
import tempfile
from pathlib import Path

from duomap.config import CURRENT_PRESETS, Config
from duomap_cosim import tools
from duomap_cosim.sources import Sources
from duomap_rtl.design import Design
from scripts.signoff.report import Report


def warnings(design: Design, sources: Sources) -> list[str]:
    """The first line of each warning and error."""
    verilator = tools.verilator()
    with tempfile.TemporaryDirectory(prefix="duomap-") as name:
        files, log = sources.copy_to(Path(name)), Path(name, "lint.log")
        command = [*verilator.command, "--lint-only", "-Wall", "--top-module", design.name, *files]
        status = tools.execute(command, log, {**os.environ, **verilator.environment})
        said = re.findall(r"(?m)^%(?!Error: Exiting).*", log.read_text("utf-8", "replace"))
    if status and not said:
        return [f"Verilator ended with status {status}"]
    return said


def report() -> Report:
    designs = [Design.of(Config.load(name)) for name in CURRENT_PRESETS]
    generated = [Sources.generated(design) for design in designs]
    found = tools.in_parallel(lambda pair: warnings(*pair), zip(designs, generated, strict=True))
    waivers = sum(text.count("lint_off") for sources in generated for text in sources.files.values())
    lines = [f"- `{line}`" for lines in found for line in lines[:5]]
    text = f"The {len(CURRENT_PRESETS)} presets have {sum(map(len, found))} warnings and {waivers} waivers."
    return Report(text, not lines, "\n".join(lines))
