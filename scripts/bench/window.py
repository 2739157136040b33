"""The detectors with a window of 8 at 256-QAM, against their full search."""

from collections.abc import Callable
from functools import partial

import duomap
from duomap.compiled import threads
from scripts.bench.timing import Check, best_times, draw


def measure(rounds: int) -> list[Check]:
    whole, checks = duomap.Config.load("nr256"), []
    for priors in (False, True):
        given = draw(256, 16 * threads.CHUNK, priors=priors, covariance=False)
        pairs: dict[str, list[Callable[[], object]]] = {
            "detect": [partial(duomap.detect, **given, window=size) for size in (0, 8)],
            "detect_fixed": [
                partial(duomap.detect_fixed, **given, config=whole.replace({"window": size}))
                for size in (0, 8)
            ],
        }
        for name, calls in pairs.items():
            full, windowed = best_times(*calls, rounds=rounds)
            checks.append(
                Check(f"`{name}`, {'' if priors else 'no '}priors: window 8", f"{full / windowed:.2f}x")
            )
    return checks
