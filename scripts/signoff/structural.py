"""Verilator's line and toggle coverage of the ordinary regression's top tests."""

import re
from collections import Counter
from pathlib import Path

from duomap.config import Config
from duomap_cosim.simulation import Options
from duomap_cosim.sources import Sources
from duomap_rtl.design import SHARED, Design, stage_of
from duomap_rtl.tables import markdown
from scripts.signoff.default_set import after_top_tests
from scripts.signoff.report import Report

TARGETS = {"line": 0.98, "toggle": 0.90}
_OPTIONS = Options(flags=("--coverage-line", "--coverage-toggle", "--coverage-max-width", "4096"))
# kind ("line" or "toggle"), module without the prefix, line, column, and what is counted there
Point = tuple[str, str, str, str, str]


def counts(folder: Path, prefix: str) -> Counter[Point]:
    """The points of duomap's own modules in a coverage.dat. A module's instances count together."""
    found: Counter[Point] = Counter()
    for text, count in re.findall(r"(?m)^C '(.*)' (\d+)$", (folder / "coverage.dat").read_text("utf-8")):
        keys = dict(item.split("\x02") for item in text.split("\x01")[1:])
        name = Path(keys["f"]).stem
        if (module := name.removeprefix(f"{prefix}_")) != name:
            kind = "toggle" if "toggle" in keys["page"] else "line"
            found[kind, module, keys["l"], keys["n"], keys["o"]] += int(count)
    return found


def measure(config: Config) -> Counter[Point]:
    """Of the logic alone. A module's assertions follow it, and no run that passes takes their branches."""
    files, total = Sources.generated(Design.of(config)).files, Counter[Point]()
    ends = {Path(name).stem: text.partition("`ifdef")[0].count("\n") for name, text in files.items()}
    for part in after_top_tests(config, _OPTIONS, lambda folder: counts(folder, config.prefix)):
        total.update({at: n for at, n in part.items() if int(at[2]) <= ends[f"{config.prefix}_{at[1]}"]})
    return total


def report(config: Config) -> Report:
    total = measure(config)

    def hits(kind: str, stage: str = "all") -> list[bool]:
        return [n > 0 for at, n in total.items() if at[0] == kind and stage in ("all", stage_of(at[1]))]

    def share(found: list[bool]) -> str:
        return f"{sum(found):,} of {len(found):,} ({sum(found) / len(found):.1%})"

    rows = [[stage, *(share(hits(kind, stage)) for kind in TARGETS)] for stage in (*config.stages, SHARED)]
    return Report(
        f"Toggles: {share(hits('toggle'))}. Lines and branches: {share(hits('line'))}.",
        all(sum(hits(kind)) >= target * len(hits(kind)) for kind, target in TARGETS.items()),
        markdown(["Stage", "Lines and branches", "Toggles"], rows),
    )
