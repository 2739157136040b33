"""Functional coverage of the ordinary regression."""

import re
from pathlib import Path

from duomap.config import Config
from duomap.fixed.ranges import minimum_bits
from duomap.vectors.tops import Top
from duomap_cosim.simulation import RECORD, Options
from duomap_rtl.tables import markdown
from scripts.signoff.coverpoints import Run, missed, plan, saturation
from scripts.signoff.default_set import after_top_tests, default_stimulus
from scripts.signoff.report import Report

_FEWER_BITS = 3


def simulated(config: Config) -> Run:
    def handshakes(folder: Path) -> set[str]:
        return set(re.findall(r"(?m)^H (\d+)$", (folder / RECORD).read_text()))

    seen = set[str]().union(*after_top_tests(config, Options(), handshakes))
    return Run(config, default_stimulus(Top.of(config)), seen)


def narrowed(config: Config, names: set[str]) -> Config:
    """With the formats of these points so short that they saturate."""
    changes: dict[str, int | str] = {"lanes": 2}
    for name in sorted(names):
        form = config.formats[name]
        if name == "mantissa":
            changes["mantissa.rounding"] = "half_up"
        elif name not in minimum_bits(config) or name == "threshold":
            changes[f"{name}.width"] = max(form.width - _FEWER_BITS, 2)
    return config.changed(changes)


def report(config: Config) -> Report:
    """A rail that the configuration never reaches is covered on a copy with that format cut short."""
    run, rows, notes = simulated(config), [], []
    bins, hit, on_a_copy = 0, 0, 0
    for point in plan(config):
        every, left = list(point(run)[0]), missed(point(run))
        while point is saturation and left:
            names = {name for name, _ in left}
            still = [place for place in missed(point(simulated(narrowed(config, names)))) if place in left]
            if still == left:
                break
            rails = (
                f"`{name}` {'high' if side > 0 else 'low'}"
                for name, side in left
                if (name, side) not in still
            )
            notes.append(f"- Saturation hit on a narrowed copy: {', '.join(rails)}.")
            on_a_copy += len(left) - len(still)
            left = still
        rows.append([f"`{point.__name__}`", point.__doc__, len(every), len(every) - len(left)])
        bins, hit = bins + len(every), hit + len(every) - len(left)
        if left:
            notes.append(f"- MISSED in `{point.__name__}`: {left}")
    table = markdown(["Coverpoint", "What happens", "Bins", "Hit"], rows)
    text = f"{hit} of {bins} bins are hit, {on_a_copy} of them only on a copy with a format cut short."
    return Report(text, hit == bins, "\n".join([table, "", *notes]).strip())
