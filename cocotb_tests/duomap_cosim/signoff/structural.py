"""Verilator's line and toggle coverage of the ordinary regression's top tests."""

import re
from collections import Counter, defaultdict
from pathlib import Path

from duomap.config import Config
from duomap.formats import STAGES
from duomap_cosim.signoff.default_set import after_top_tests
from duomap_cosim.signoff.report import Report
from duomap_cosim.simulation import Options
from duomap_cosim.sources import Sources
from duomap_rtl.design import SHARED, Design, stage_of
from duomap_rtl.tables import markdown

TARGETS = {"line": 0.98, "toggle": 0.90}
_OPTIONS = Options(flags=("--coverage-line", "--coverage-toggle", "--coverage-max-width", "4096"))
# kind ("line" or "toggle"), module, line, column, and what is counted there
Point = tuple[str, str, str, str, str]


def counts(folder: Path) -> Counter[Point]:
    """The points of duomap's own modules in a coverage.dat. A module's instances count together."""
    found: Counter[Point] = Counter()
    for text, count in re.findall(r"(?m)^C '(.*)' (\d+)$", (folder / "coverage.dat").read_text("utf-8")):
        keys = dict(item.split("\x02") for item in text.split("\x01")[1:])
        module = Path(keys["f"]).stem
        if module.startswith("duomap_"):
            kind = "toggle" if "toggle" in keys["page"] else "line"
            found[kind, module, keys["l"], keys["n"], keys["o"]] += int(count)
    return found


def measure(config: Config) -> Counter[Point]:
    total: Counter[Point] = Counter()
    for part in after_top_tests(config, _OPTIONS, counts):
        total.update(part)
    return total


def _uncovered(total: Counter[Point], config: Config) -> str:
    """By module, with the signals' names less their numbers."""
    files = Sources.generated(Design.of(config)).files
    found: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for kind, module, line, _, what in sorted(point for point, count in total.items() if not count):
        text = what if kind == "toggle" else files[f"{module}.v"].splitlines()[int(line) - 1]
        signal = re.sub(r"^\s*(assign |\w+: )?(\w+).*", r"\2", text)
        found[kind, module][re.sub(r"(_[nq]?\d*|\d+)+$", "", signal)] += 1
    rows = [
        [kind, f"`{module}`", ", ".join(f"`{name}` {count}" for name, count in signals.most_common())]
        for (kind, module), signals in found.items()
    ]
    return markdown(["Not covered", "Module", "Signals, and how many points"], rows)


def report(config: Config) -> Report:
    total, rows, ok = measure(config), [], True
    for stage in (*STAGES, SHARED, "all"):
        row = [stage]
        for kind, target in TARGETS.items():
            hits = [n > 0 for at, n in total.items() if at[0] == kind and stage in ("all", stage_of(at[1]))]
            row += [f"{sum(hits):,} of {len(hits):,}", f"{sum(hits) / len(hits):.1%}"]
            ok &= stage != "all" or sum(hits) >= target * len(hits)
        rows.append(row)
    table = markdown(["Stage", "Lines and branches", "", "Toggles", ""], rows)
    return Report(f"{table}\n\n{_uncovered(total, config)}", ok)
