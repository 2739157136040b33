"""Measures each preset on fresh random tones, and searches for its worst error.

The arguments pick the parts: `whitener` for the exact presets as they are, `noise` with the other
`noise_input`s, `budgets` for the presets that were sized in dB, and `backoff` for all at a fixed gain.
"""

import sys
from collections.abc import Sequence

import numpy as np

from duomap.channels.models import Channel, Real, draw_tones, seeded
from duomap.channels.scenarios import MAX_RMS, Scenario, served, served_channels, snr_range
from duomap.config import CURRENT_PRESETS, EXACT_PRESETS, Config
from duomap.study.optimize.audit import audit
from duomap.study.samples import Sample, llr_errors
from duomap.study.worst_case import find_worst
from duomap_rtl.tables import markdown
from scripts.accuracy.port_tones import backed_off, errors_on_the_port
from scripts.pages import publish

EFFORT, SEED = 1, 1
PERCENTILE_TONES = 10_000
SEARCH_SEEDS = range(5)
# At the low orders a search is quick, and its result scatters most.
MANY_SEEDS = range(14)
PORT_TONES, BACK_OFFS = 1500, (0, 3, 6)
# A chip that takes the noise may have so many times the worst error of one that takes W.
WORST_RATIO = 1.1
BUDGET_TONES, BACKOFF_TONES = 300, 1000
# A usable back-off clips no more than this share of tones, and has so many times the least rms.
MAX_CLIPPED, MAX_RISE = 1e-3, 1.2


def percentile(config: Config, case: Scenario) -> float:
    """The 99.99th percentile of the LLRs' errors."""
    rng, port = seeded(SEED, "percentile", case), config.formats.prior
    tones, _ = draw_tones(rng, PERCENTILE_TONES, case.channel, case.orders, case.snr_db, case.prior, port)
    errors, overflow = llr_errors(tones, config, case.extrinsic)
    return float(np.quantile(errors[~overflow], 0.9999))


def span(values: Sequence[float], form: str) -> str:
    return f"{min(values):{form}} to {max(values):{form}}"


def with_whitener() -> bool:
    rows, ok = [], True
    for name in EXACT_PRESETS:
        config = Config.load(name)
        cases = served(config)
        found = audit(config, cases, EFFORT, SEED, "accuracy")
        ok &= found.rms <= MAX_RMS and not found.overflows
        tail = max(percentile(config, case) for case, _, _ in found.ranking)
        searched = [find_worst(config, seed).error for seed in SEARCH_SEEDS]
        no_priors = max(find_worst(config, seed, priors=False).error for seed in SEARCH_SEEDS)
        random = f"{found.tones:,}", len(found.overflows), f"{found.rms:.3f}", f"{tail:.2f}"
        sizes = f"{found.worst:.2f}", span(searched, ".2f"), f"{no_priors:.2f}"
        rows.append([f"`{name}`", *random, *sizes])
        print(*rows[-1], f"{len(cases):,} scenarios; largest rms in {found.ranking[0].scenario}", flush=True)
    header = ["Random tones", "Flags", "rms", "99.99th percentile", "Largest", "By search", "Without priors"]
    publish("accuracy.md", {"errors": markdown(["Preset", *header], rows)})
    return ok


def on_the_port(config: Config, cases: Sequence[Scenario]) -> tuple[float, int]:
    """The largest rms against the words' own integers, up to 6 bits below full scale, and the flags."""
    rms, flags = 0.0, 0
    for case in cases:
        rng, port = seeded(SEED, "port", case), config.formats.prior
        tones, _ = draw_tones(rng, PORT_TONES, case.channel, case.orders, case.snr_db, case.prior, port)
        for bits in BACK_OFFS:
            words = backed_off(tones, config, np.full(PORT_TONES, bits), case.extrinsic)
            errors, overflow = errors_on_the_port(words, config)
            rms, flags = max(rms, float(np.sqrt(np.mean(errors**2)))), flags + int(overflow.sum())
    return rms, flags


def with_noise() -> bool:
    figures: dict[str, list[tuple[float, ...]]] = {"variance": [], "covariance": []}
    ok = True
    for name in EXACT_PRESETS:
        preset = Config.load(name)
        seeds = MANY_SEEDS if preset.max_qam <= 64 else SEARCH_SEEDS
        given_w = max(find_worst(preset, seed).error for seed in seeds)
        for mode in figures:
            config = preset.replace({"noise_input": mode})
            found = audit(config, served(config), EFFORT, SEED, "accuracy")
            strongest = [
                Scenario(channel, (config.max_qam, config.max_qam), config.max_snr_db, "wrong")
                for channel in served_channels(config)
            ]
            exact, flags = on_the_port(config, [*(case for case, _, _ in found.ranking[:8]), *strongest])
            worst = max(find_worst(config, seed).error for seed in seeds)
            flags += len(found.overflows)
            ok &= max(found.rms, exact) <= MAX_RMS and not flags and worst <= WORST_RATIO * given_w
            figures[mode].append((flags, found.rms, exact, worst, worst / given_w - 1))
            print(name, mode, *(f"{figure:.3g}" for figure in figures[mode][-1]), flush=True)
    rows = []
    for mode, of_presets in figures.items():
        flagged, rms, on_port, searched, change = zip(*of_presets, strict=True)
        sizes = f"{max(rms):.3f}", f"{max(on_port):.3f}", span(searched, ".2f"), span(change, "+.0%")
        rows.append([f"`{mode}`", sum(flagged), *sizes])
    header = ["`noise_input`", "Flags", "rms", "rms on the integers", "By search", "Against `whitener`"]
    publish("accuracy.md", {"noise": markdown(header, rows)})
    return ok


def unflagged(config: Config, cases: Sequence[Scenario], tones: int) -> tuple[Real, Real, Real]:
    """For each scenario, over its tones with no flag: the rms and largest error. Then the flags' share."""
    parts = []
    for at in range(0, len(cases), 100):
        sample = Sample.draw(config, cases[at : at + 100], tones, SEED, "unflagged")
        errors = sample.errors(config)
        flags = (errors.overflow | (sample.stimulus.overflow > 0)).reshape(-1, tones)
        square, worst = (
            np.where(flags, 0, each.reshape(-1, tones)) for each in (errors.square, errors.worst)
        )
        parts.append([np.sqrt(square.sum(1) / (~flags).sum(1).clip(1)), worst.max(1), flags.mean(1)])
    rms, largest, flagged = np.hstack(parts)
    return rms, largest, flagged


def budgets() -> bool:
    rows = []
    for name in (name for name in CURRENT_PRESETS if name not in EXACT_PRESETS):
        config = Config.load(name)
        rms, largest, flagged = unflagged(config, served(config), BUDGET_TONES)
        searched = [find_worst(config, seed).error for seed in SEARCH_SEEDS]
        counts = f"{len(rms) * BUDGET_TONES:,}", round(flagged.sum() * BUDGET_TONES)
        rows.append([f"`{name}`", *counts, f"{rms.max():.2f}", f"{largest.max():.1f}", span(searched, ".1f")])
    header = ["Preset", "Random tones", "Flags", "rms", "Largest", "By search"]
    publish("accuracy.md", {"budgets": markdown(header, rows)})
    return True


def usable_backoffs(config: Config) -> list[int]:
    top, found = (config.max_qam, config.max_qam), {}
    for backoff in range(3, 61, 3):
        cases = [
            Scenario(Channel(config.antennas), top, snr, "none", False, backoff) for snr in snr_range(config)
        ]
        rms, _, flagged = unflagged(config, cases, BACKOFF_TONES)
        if flagged.mean() <= MAX_CLIPPED:
            found[backoff] = rms.max()
    return [backoff for backoff, rms in found.items() if rms <= MAX_RISE * min(found.values())]


def backoffs() -> bool:
    names = [name for name in CURRENT_PRESETS if not Config.load(name).takes_gram]
    ranges = [usable_backoffs(Config.load(name)) for name in names]
    rows = [["Back-off, dB", *(span(usable, "d") for usable in ranges)]]
    publish("accuracy.md", {"backoff": markdown(["", *(f"`{name}`" for name in names)], rows)})
    return all(15 in usable for usable in ranges)


if __name__ == "__main__":
    PARTS = {"whitener": with_whitener, "noise": with_noise, "budgets": budgets, "backoff": backoffs}
    sys.exit(not all([PARTS[part]() for part in sys.argv[1:] or PARTS]))
