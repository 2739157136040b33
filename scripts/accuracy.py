"""Measures each preset on fresh random tones, and searches for its worst error."""

import sys

import numpy as np
from pages import publish

from duomap.config import PRESETS, Config
from duomap.study.audit import audit
from duomap.study.channels import draw_tones, seeded
from duomap.study.samples import llr_errors
from duomap.study.scenarios import MAX_RMS, Scenario, served
from duomap.study.worst_case import find_worst
from duomap_rtl.tables import markdown

EFFORT, SEED = 1, 1
PERCENTILE_TONES = 10_000
SEARCH_SEEDS = range(5)


def percentile(config: Config, case: Scenario) -> float:
    """The 99.99th percentile of the LLRs' errors."""
    rng, port = seeded(SEED, "percentile", case), config.formats.prior
    tones, _ = draw_tones(rng, PERCENTILE_TONES, case.channel, case.orders, case.snr_db, case.prior, port)
    errors, overflow = llr_errors(tones, config, case.extrinsic)
    return float(np.quantile(errors[~overflow], 0.9999))


def main() -> int:
    errors, scenarios, ok = [], [], True
    for name in PRESETS:
        config = Config.load(name)
        cases = served(config)
        found = audit(config, cases, EFFORT, SEED, "accuracy")
        ok &= found.rms <= MAX_RMS and not found.overflows
        tail = max(percentile(config, case) for case, _, _ in found.ranking)
        searched = [find_worst(config, seed).error for seed in SEARCH_SEEDS]
        no_priors = max(find_worst(config, seed, priors=False).error for seed in SEARCH_SEEDS)
        sizes = [f"{size:.2f}" for size in (tail, max(searched), min(searched), no_priors)]
        errors.append([f"`{name}`", f"{found.rms:.3f}", *sizes])
        counts = f"{len(cases):,}", f"{found.tones:,}", f"{found.worst:.2f}", len(found.overflows)
        scenarios.append([f"`{name}`", *counts, found.ranking[0][0]])
        print(*errors[-1], flush=True)
    searches = ["Worst found by search", "Lowest of the five", "Worst found without priors"]
    random = ["Scenarios", "Tones", "Largest error", "Flags", "The scenario with the largest rms"]
    publish(
        "accuracy.md",
        {
            "errors": markdown(["Preset", "rms", "99.99th percentile", *searches], errors),
            "scenarios": markdown(["Preset", *random], scenarios),
        },
    )
    return not ok


if __name__ == "__main__":
    sys.exit(main())
