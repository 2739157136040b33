"""Runs sign-off checks, prints their details, and puts a summary into docs/verification.md.

Exits 1 if one fails.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial

from duomap.config import Config
from scripts.pages import publish
from scripts.signoff import bounds, functional, lint, mutation, proofs, structural
from scripts.signoff.report import Report

CHECKS: dict[str, Callable[[], Report]] = {
    "lint": lint.report,
    "bounds": bounds.report,
    "functional": lambda: functional.report(Config.load("nr256")),
    "structural": lambda: structural.report(Config.load("nr256")),
    "proofs": lambda: proofs.report(Config.load("nr256")),
    "mutation": lambda: mutation.drawn_faults(Config.load("small"), 300),
    **{
        f"mutation_{name}": partial(mutation.drawn_faults, Config.load(name), 100)
        for name in ("nr256", "nr256_carrier", "wifi4096")
    },
    "mutation_window": lambda: mutation.drawn_faults(Config.load("lte64").replace({"window": 4}), 100),
    "lost_resets": lambda: mutation.lost_resets(Config.load("small")),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "checks", nargs="*", metavar="CHECK", help=f"any of {', '.join(CHECKS)}; by default all"
    )
    names = parser.parse_args().checks or list(CHECKS)
    if unknown := set(names) - set(CHECKS):
        parser.error(f"no such check: {', '.join(unknown)}")
    failed = []
    for name in names:
        report = CHECKS[name]()
        publish("verification.md", {name: report.text})
        print(report.details, f"{name}: {'pass' if report.ok else 'FAIL'}\n", sep="\n")
        if not report.ok:
            failed.append(name)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
