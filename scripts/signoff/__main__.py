"""Runs sign-off checks, prints their details, and puts a summary into docs/verification.md.

Exits 1 if one fails.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial

from duomap.config import Config
from scripts.pages import publish, with_rows
from scripts.signoff import bounds, functional, lint, mutation, proofs, structural
from scripts.signoff.report import Report

# Each renews its own row of the table "mutation".
MUTATIONS: dict[str, Callable[[], Report]] = {
    "mutation": partial(mutation.drawn_faults, "small", 300),
    "mutation_nr256": partial(mutation.drawn_faults, "nr256", 100),
    "mutation_carrier": partial(mutation.drawn_faults, "nr256_carrier_v2", 150),
    "mutation_gram": partial(mutation.drawn_faults, "nr256_gram", 150),
    "mutation_wifi": partial(mutation.drawn_faults, "wifi4096_v2", 100),
    "mutation_window": partial(mutation.drawn_faults, "nr256 window=8 lanes=2 front_cycles=32", 150),
    "lost_resets": partial(mutation.lost_resets, "small"),
}
CHECKS: dict[str, Callable[[], Report]] = {
    "lint": lint.report,
    "bounds": bounds.report,
    "functional": lambda: functional.report(Config.load("nr256")),
    "structural": lambda: structural.report(Config.load("nr256")),
    "proofs": lambda: proofs.report(Config.load("nr256")),
    **MUTATIONS,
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
        if name in MUTATIONS:
            publish("verification.md", {"mutation": with_rows("verification.md", "mutation", report.text)})
        else:
            publish("verification.md", {name: report.text})
        print(report.details, f"{name}: {'pass' if report.ok else 'FAIL'}\n", sep="\n")
        if not report.ok:
            failed.append(name)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
