"""What the parts of `scripts.bench.speed` share: their tones, their clock and their checks."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import duomap
from duomap.channels import models
from duomap.compiled import threads

DETECTORS = ("detect", "detect_fixed")
PAGE_WIDTH = 120
# Keyword arguments of both detectors.
Given = dict[str, Any]


class Check(NamedTuple):
    """A measured figure beside its target. One that has no target cannot be missed."""

    what: str
    measured: str
    target: str = ""
    met: bool = True


def at_least(what: str, ratio: float, target: float) -> Check:
    return Check(what, f"{ratio:,.{2 if ratio < 100 else 0}f}x", f">= {target:,}x", ratio >= target)


def preset_for(order: int) -> str:
    return "nr256" if order <= 256 else "nr1024"


def draw(order: int, count: int, *, priors: bool, covariance: bool, snr_db: float = 25) -> Given:
    """Rayleigh tones of two antennas, with a covariance each or with one `noise_var` for all."""
    rng, channel = models.seeded(0, order), models.Channel(interferer=10 if covariance else None)
    port = duomap.Config.load(preset_for(order)).formats.prior
    tones, _ = models.draw_tones(rng, count, channel, (order, order), snr_db, "ordinary", port)
    given = models.arguments(tones)
    if not priors:
        del given["prior"]
    if not covariance:
        given["noise_var"] = float(given["noise_var"][0])
    return given


def first(given: Given, count: int) -> Given:
    return {name: value[:count] if isinstance(value, np.ndarray) else value for name, value in given.items()}


def with_preset(detector: str, given: Given) -> Given:
    return given | {"config": preset_for(given["qam"][0])} if detector == "detect_fixed" else given


def public_call(detector: str, given: Given) -> Callable[[], Any]:
    return partial(getattr(duomap, detector), **with_preset(detector, given))


def seconds(call: Callable[[], object], thread_count: int = 1) -> float:
    """On the wall clock."""
    with threads.limit(thread_count):
        start = time.perf_counter()
        call()
        return time.perf_counter() - start


def best_times(*calls: Callable[[], object], rounds: int) -> NDArray[np.float64]:
    """Each call's least time on one thread. They take turns, so other load falls on all alike."""
    return np.min([[seconds(call) for call in calls] for _ in range(rounds)], axis=0)
