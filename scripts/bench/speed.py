"""Times `detect` and `detect_fixed`, and renews docs/speed.md. Exit status 1 means that a target was missed.

The parts are `overheads` (memory and start-up), `rates` (tones per second, beside Sionna), and three that are
only printed: `release` (against 0.1.0), and `window` and `mmse` (against the exact detector).
"""

import argparse
import sys
from pathlib import Path

from duomap_rtl.tables import markdown
from scripts.bench import mmse, overheads, rates, release, window
from scripts.bench.timing import Check
from scripts.pages import publish

# In this order: a child process starts with its parent's peak memory, which `overheads` would count.
PARTS = ("overheads", "rates", "release", "window", "mmse")
ROUNDS, QUICK_ROUNDS = 24, 3


def verdict(check: Check) -> str:
    if not check.target:
        return ""
    return "met" if check.met else "MISSED"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default all")
    parser.add_argument("--sionna", metavar="PYTHON", help="an interpreter with Sionna, for `rates`")
    parser.add_argument("--release", type=Path, metavar="FOLDER", help="a copy of 0.1.0; by default from git")
    parser.add_argument("--quick", action="store_true", help="few rounds, and leave the docs alone")
    options = parser.parse_args()
    parts, rounds = options.parts or PARTS, QUICK_ROUNDS if options.quick else ROUNDS
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"{unknown[0]!r} is not one of {', '.join(PARTS)}")
    if "rates" in parts and not options.sionna:
        parser.error("`rates` needs --sionna")

    checks: list[Check] = []

    def record(part: str, block: str, its_checks: list[Check]) -> None:
        checks.extend(its_checks)
        if options.quick:
            print(block, flush=True)
        else:
            publish("speed.md", {part: block})

    if "overheads" in parts:
        record("overheads", *overheads.measure(rounds))
    if "rates" in parts:
        record("rates", *rates.measure(rounds, options.sionna))
    if "release" in parts:
        checks += release.measure(rounds, options.release)
    if "window" in parts:
        checks += window.measure(rounds)
    if "mmse" in parts:
        checks += mmse.measure(rounds)
    rows = [[check.what, check.measured, check.target, verdict(check)] for check in checks]
    print(markdown(["Check", "Measured", "Target", "Result"], rows))
    return 0 if all(check.met for check in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
