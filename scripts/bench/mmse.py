"""Linear MMSE against the exact detector, on two layers."""

from functools import partial

import duomap
from duomap.compiled import threads
from scripts.bench.timing import Check, at_least, best_times, draw


def measure(rounds: int) -> list[Check]:
    checks = []
    for priors in (False, True):
        for order in (4, 16, 64, 256):
            given = draw(order, 16 * threads.CHUNK, priors=priors, covariance=False)
            calls = (partial(duomap.detect, **given, method=method) for method in ("slicer", "mmse"))
            exact, linear = best_times(*calls, rounds=rounds)
            checks.append(at_least(f"MMSE, {order}-QAM, {'' if priors else 'no '}priors", exact / linear, 1))
    return checks
