"""Counts register switching in nr256, and puts it into docs/power.md. Exits 1 if a target is missed."""

import sys

from duomap.config import Config
from duomap_cosim.switching import measure
from duomap_rtl.design import Design
from duomap_rtl.tables import markdown
from scripts.pages import publish

# In the stages that work on each candidate, a QPSK tone may switch so much of what the highest order does.
TARGET = 0.25
STAGES = ("slicer", "metric", "maxtree")


def main() -> int:
    config = Config.load("nr256")
    found = measure(Design.of(config), "verilator")
    lowest, highest = (sum(found.per_tone[order][stage] for stage in STAGES) for order in (4, config.max_qam))
    publish("power.md", {"switching": markdown(*found.table())})
    print(f"In {', '.join(STAGES)}, QPSK switches {lowest / highest:.1%} as much as 256-QAM.")
    print(f"The targets are {TARGET:.0%}, and no switching while idle.")
    return lowest > TARGET * highest or any(found.idle.values())


if __name__ == "__main__":
    sys.exit(main())
