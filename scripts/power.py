"""Counts register switching in nr256, and puts it into docs/power.md. Exits 1 if a target is missed."""

import sys

from pages import publish

from duomap.config import Config
from duomap_cosim.switching import measure
from duomap_rtl.design import Design
from duomap_rtl.tables import markdown

# In the stages that work on each candidate, a QPSK tone may switch so much of what the highest order does.
TARGET = 0.25
STAGES = ("slicer", "metric", "maxtree")


def main() -> int:
    config = Config.load("nr256")
    found = measure(Design.of(config), "verilator")
    lowest, highest = (sum(found.per_tone[order][stage] for stage in STAGES) for order in (4, config.max_qam))
    share = f"In slicer, metric and maxtree, QPSK switches {lowest / highest:.1%} as much as 256-QAM."
    publish("power.md", {"switching": f"{markdown(*found.table())}\n\n{share}"})
    return lowest > TARGET * highest or any(found.idle.values())


if __name__ == "__main__":
    sys.exit(main())
