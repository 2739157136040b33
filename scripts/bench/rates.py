"""Tones per second on one thread, beside Sionna's exhaustive search, and the gain from a second thread."""

import os
import platform
import re
import subprocess
import tempfile
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name

import duomap
from duomap.compiled import threads
from duomap.fixed import host
from duomap.floating import kernel
from duomap.inputs import arguments
from duomap.inputs.channel import whitened
from duomap_rtl.tables import markdown
from scripts.bench.timing import (
    DETECTORS,
    PAGE_WIDTH,
    Check,
    Given,
    at_least,
    best_times,
    draw,
    first,
    preset_for,
    public_call,
    seconds,
)

ORDERS = (16, 64, 256, 1024)
TIMES_SIONNA = {64: 100, 256: 1000}
SECOND_THREAD = 1.6
BARE = "The float kernel alone"


class Case(NamedTuple):
    detector: str
    priors: bool  # and a covariance for each tone, which is the most work for the host side
    order: int


def measure(rounds: int, sionna_python: str) -> tuple[str, list[Check]]:
    """The block of docs/speed.md, and the checks."""
    tones = {
        (priors, order): draw(order, _count(order), priors=priors, covariance=priors)
        for priors, order in product((False, True), ORDERS)
    }
    calls = {Case(name, *key): public_call(name, given) for name in DETECTORS for key, given in tones.items()}
    calls |= {Case(BARE, True, order): _bare_kernel(tones[True, order]) for order in TIMES_SIONNA}
    rates, gains = _time_all(calls, rounds)
    checks = []
    for order, wanted in TIMES_SIONNA.items():
        sionna, theirs = _sionna(sionna_python, tones[True, order], rounds)
        rates[Case(sionna, True, order)] = theirs
        for detector in DETECTORS:
            case, what = Case(detector, True, order), f"`{detector}`, {order}-QAM, priors"
            ratio = rates[case] / theirs
            share = _host_share(detector, tones[True, order])
            checks += [
                at_least(f"{what}: against Sionna's exhaustive search, one thread", ratio, wanted),
                at_least(f"{what}: two threads against one", gains[case], SECOND_THREAD),
                Check(f"{what}: share of checks and host", f"{share:.0%}", "< 50%", share < 0.5),
            ]
        bare_gain = gains[Case(BARE, True, order)]
        checks.append(Check(f"{BARE}, {order}-QAM: two threads against one", f"{bare_gain:.2f}x"))
    table = markdown(["Tones per second", "Priors", *(f"{n}-QAM" for n in ORDERS)], list(_rows(rates)))
    return "\n\n".join([_machine(), table, _summary(rates, gains, sionna)]), checks


def _count(order: int) -> int:
    return threads.CHUNK * (16 if order <= 256 else 4)


def _time_all(
    calls: dict[Case, Callable[[], object]], rounds: int
) -> tuple[dict[Case, float], dict[Case, float]]:
    """The best rates on one thread, and a second thread's median gain over pairs of calls back to back.

    On a shared host a core runs slow for seconds at a time, so each round goes through all the calls.
    """
    for call in calls.values():
        call()  # compiles
    times = np.array(
        [[(seconds(call, 1), seconds(call, 2)) for call in calls.values()] for _ in range(rounds)]
    )
    one, two = times[..., 0], times[..., 1]
    rates = {case: _count(case.order) / best for case, best in zip(calls, one.min(0).tolist(), strict=True)}
    return rates, dict(zip(calls, np.median(one / two, axis=0).tolist(), strict=True))


def _bare_kernel(given: Given) -> Callable[[], None]:
    """Compiled code and next to no Python: what a second thread can give on this machine during this run.

    On a busy shared host that falls to about the target, and the checks can fail.
    """
    tones = arguments.check(**given).tones()
    assert tones.noise_cov is not None
    y, h = whitened(tones.y, tones.h, tones.noise_cov)
    white = replace(tones, y=y, h=h, noise_var=np.ones(len(y)), noise_cov=None)
    llr = np.empty(tones.prior.shape)

    def work(part: slice) -> None:
        kernel.run(white[part], llr[part])

    return partial(threads.for_chunks, work, len(white))


def _host_share(detector: str, given: Given) -> float:
    """How much of a public call is spent ahead of its kernel."""
    config = duomap.Config.load(preset_for(given["qam"][0]))

    def prepare() -> None:
        for tones in arguments.check(**given).chunks():
            if detector == "detect_fixed":
                host.input_words(tones, config, extrinsic=False)
            elif tones.noise_cov is not None:
                whitened(tones.y, tones.h, tones.noise_cov)

    ahead, whole = best_times(prepare, public_call(detector, given), rounds=5)
    return float(ahead / whole)


def _sionna(python: str, given: Given, rounds: int) -> tuple[str, float]:
    """Its name and rate, after checking that it computed the same LLRs."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "tones.npz"), Path(folder, "result.npz")
        np.savez(source, **first(given, 4096))
        peer = Path(__file__).with_name("sionna_peer.py")
        subprocess.run([python, peer, source, target, str(rounds)], check=True)
        result = dict(np.load(target))
    np.testing.assert_allclose(duomap.detect(**first(given, len(result["llr"]))), result["llr"], atol=1e-7)
    return f"Sionna {result['version']}", float(result["rate"])


def _rows(rates: dict[Case, float]) -> Iterator[list[object]]:
    for detector, priors in dict.fromkeys(
        (case.detector, case.priors) for case in rates if case.detector != BARE
    ):
        name = f"`{detector}`" if detector in DETECTORS else detector
        by_order = [rates.get(Case(detector, priors, order)) for order in ORDERS]
        yield [name, "yes" if priors else "no", *(_rounded(rate, 3) if rate else "" for rate in by_order)]


def _summary(rates: dict[Case, float], gains: dict[Case, float], sionna: str) -> str:
    theirs = rates[Case(sionna, True, 256)]
    floating, fixed = (_rounded(rates[Case(name, True, 256)] / theirs, 2) for name in DETECTORS)
    public = [gain for case, gain in gains.items() if case.detector in DETECTORS]
    return textwrap.fill(
        f"A second thread gives ours {min(public):.1f} to {max(public):.1f} times these rates. "
        f"At 256-QAM with priors, `detect` is {floating} times and `detect_fixed` {fixed} times as fast as "
        "Sionna, whose search is exhaustive, O(M²), where ours is O(M).",
        PAGE_WIDTH,
    )


def _rounded(value: float, figures: int) -> str:
    return f"{float(f'{value:.{figures}g}'):,.0f}"


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = f"{name[1] if name else platform.machine()} ({get_host_cpu_name()}), {os.cpu_count()} cores"
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}, Numba {numba.__version__}"
    return f"Measured on {processor}, {versions}."
