"""Times the public calls beside Sionna and the NumPy stages, for the tables of docs/speed.md.

Times are on the wall clock. Exit status 1 means that a target was missed.
"""

import argparse
import multiprocessing
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name
from numpy.typing import NDArray
from pages import publish

import duomap
from duomap import arguments, threads
from duomap.channel import whitened
from duomap.fixed import host, pipeline
from duomap.floating import kernel, slicer
from duomap.study import channels
from duomap_rtl.tables import markdown

ORDERS = (16, 64, 256, 1024)
TIMES_SIONNA = {64: 100, 256: 1000}
PUBLIC = ("detect", "detect_fixed")
BARE = "The float kernel alone"
MILLION = 1_000_000
# What is measured, its value, its target and whether it was met. A figure with no target has None.
Check = tuple[str, str, str, bool | None]
# By detector and order: tones per second on one thread and on two, and for ours the second thread's gain.
Rates = dict[str, dict[int, list[float]]]
RESULTS = {True: "met", False: "MISSED", None: ""}


def config_for(order: int) -> duomap.Config:
    return duomap.Config.load("nr256" if order <= 256 else "nr1024")


def draw(order: int, count: int) -> dict[str, Any]:
    """Two antennas, priors, and a covariance for every tone: the most work for the host."""
    rng, channel = channels.seeded(0, order), channels.Channel(interferer=10)
    port = config_for(order).formats.prior
    return channels.arguments(
        channels.draw_tones(rng, count, channel, (order, order), 25, "ordinary", port)[0]
    )


def first(given: dict[str, Any], count: int) -> dict[str, Any]:
    return {name: value if name == "qam" else value[:count] for name, value in given.items()}


def public_call(name: str, given: dict[str, Any]) -> Callable[[], Any]:
    extra = {"config": config_for(given["qam"][0])} if name == "detect_fixed" else {}
    return partial(getattr(duomap, name), **given, **extra)


def all_times(*calls: tuple[Callable[[], Any], int], rounds: int) -> NDArray[np.float64]:
    """Seconds for each round and (call, threads). The calls take turns, so other load falls on all alike."""
    times = np.empty((rounds, len(calls)))
    for turn, index in np.ndindex(times.shape):
        call, count = calls[index]
        with threads.limit(count):
            start = time.perf_counter()
            call()
            times[turn, index] = time.perf_counter() - start
    return times


def best_times(*calls: tuple[Callable[[], Any], int], rounds: int = 5) -> list[float]:
    return all_times(*calls, rounds=rounds).min(0).tolist()


def numpy_stages(given: dict[str, Any], config: duomap.Config) -> dict[str, Callable[[], Any]]:
    def in_chunks(work: Callable[[Any], Any]) -> None:
        batch = arguments.check(**given)
        threads.for_chunks(lambda part: work(batch.tones(part)), len(batch), (1 << 16) // batch.orders[0])

    def fixed(tones: Any) -> None:
        pipeline.run(host.quantise_with_fxpmath(tones, config), config)

    return {"NumPy, float": partial(in_chunks, slicer.run), "NumPy, fixed": partial(in_chunks, fixed)}


def bare_kernel(given: dict[str, Any]) -> Callable[[], None]:
    """Compiled code and next to no Python: what a second thread can give on this machine during this run."""
    tones = arguments.check(**given).tones()
    assert tones.noise_cov is not None
    y, h = whitened(tones.y, tones.h, tones.noise_cov)
    white = replace(tones, y=y, h=h, noise_var=np.ones(len(y)), noise_cov=None)

    def work(part: slice) -> None:
        kernel.run(white[part])

    return partial(threads.for_chunks, work, len(white))


def sionna(python: str, given: dict[str, Any]) -> tuple[str, list[float]]:
    """Its name and rates, after checking that it computed the same LLRs."""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "tones.npz"), Path(folder, "result.npz")
        np.savez(source, **first(given, 4096))
        peer = Path(__file__).with_name("bench_sionna_peer.py")
        subprocess.run([python, peer, source, target], check=True, env=environment)
        result = dict(np.load(target))
    np.testing.assert_allclose(duomap.detect(**first(given, len(result["llr"]))), result["llr"], atol=1e-7)
    return f"Sionna {result['version']} max-log", result["rates"].tolist()


def rates_of(calls: dict[tuple[str, int], tuple[Callable[[], Any], int]], rounds: int) -> Rates:
    """From a call and its count of tones for each name and order.

    On a shared host a core runs slow for seconds at a time, so each round goes through all the calls.
    """
    times = all_times(*((call, n) for call, _ in calls.values() for n in (1, 2)), rounds=rounds)
    rates: Rates = {}
    for index, ((name, order), (_, count)) in enumerate(calls.items()):
        one, two = times[:, 2 * index], times[:, 2 * index + 1]
        rates.setdefault(name, {})[order] = [
            *map(float, (count / one.min(), count / two.min(), np.median(one / two)))
        ]
    return rates


def measure_own(tones: dict[int, dict[str, Any]]) -> Rates:
    public, stages = {}, {}
    for order, given in tones.items():
        for name in PUBLIC:
            public[f"`{name}`", order] = public_call(name, given), len(given["y"])
        if order in TIMES_SIONNA:
            public[BARE, order] = bare_kernel(given), len(given["y"])
        few = (1 << 18) // order
        for name, call in numpy_stages(first(given, few), config_for(order)).items():
            stages[name, order] = call, few
    return rates_of(public, 30) | rates_of(stages, 3)


def measure_targets(order: int, given: dict[str, Any], python: str, rates: Rates) -> Iterator[Check]:
    """Adds Sionna to `rates`."""
    config, (label, theirs) = config_for(order), sionna(python, given)
    rates.setdefault(label, {})[order] = theirs
    for name in PUBLIC:
        one, _, gain = rates[f"`{name}`"][order]
        what, ratio, wanted = f"`{name}`, {order}-QAM", one / theirs[0], TIMES_SIONNA[order]
        yield f"{what}: against Sionna, one thread", f"{ratio:,.0f}x", f">= {wanted:,}x", ratio >= wanted
        yield f"{what}: two threads against one", f"{gain:.2f}x", ">= 1.6x", gain >= 1.6
        ahead, whole = best_times((partial(prepare, name, given, config), 1), (public_call(name, given), 1))
        yield f"{what}: share of checks and host", f"{ahead / whole:.0%}", "< 50%", ahead < whole / 2
    yield f"{BARE}, {order}-QAM: two threads against one", f"{rates[BARE][order][2]:.2f}x", "", None


def prepare(name: str, given: dict[str, Any], config: duomap.Config) -> None:
    """What a public call does ahead of its kernel."""
    for tones in arguments.check(**given).chunks():
        if name == "detect_fixed":
            host.quantise(tones, config)
        elif tones.noise_cov is not None:
            whitened(tones.y, tones.h, tones.noise_cov)


def measure_noise_inputs() -> Iterator[Check]:
    """At the lowest order timed, where the first stage's share is largest."""
    for name in ("nr256", "nr256_rx4"):
        config = duomap.Config.load(name)
        for mode, interferer in (("variance", None), ("covariance", 10)):
            rng, channel = channels.seeded(0, mode), channels.Channel(config.antennas, interferer=interferer)
            orders, port = (ORDERS[0], ORDERS[0]), config.formats.prior
            tones, _ = channels.draw_tones(rng, 8 * threads.CHUNK, channel, orders, 25, "ordinary", port)
            call = partial(duomap.detect_fixed, **channels.arguments(tones))
            pair = config, config.replace({"noise_input": mode})
            given_w, own = best_times(*((partial(call, config=each), 1) for each in pair), rounds=10)
            what = f"`detect_fixed`, `{name}`, {ORDERS[0]}-QAM: speed with `{mode}` against `whitener`"
            yield what, f"{given_w / own:.2f}x", ">= 0.5x", given_w / own >= 0.5


def a_million_tones(name: str) -> tuple[float, float]:
    """In a process of its own: peak MB less inputs and outputs, and time against that of ten tenths."""
    block = draw(256, MILLION // 100)
    given = {key: value if key == "qam" else np.concatenate([value] * 100) for key, value in block.items()}
    result = public_call(name, given)()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    outputs = [result] if name == "detect" else list(vars(result).values())
    extra = peak - sum(getattr(array, "nbytes", 0) for array in (*given.values(), *outputs))
    tenth = public_call(name, first(given, MILLION // 10))
    whole, tenths = best_times(
        (public_call(name, given), 1), (lambda: [tenth() for _ in range(10)], 1), rounds=2
    )
    return extra / 1e6, whole / tenths


def measure_scale() -> Iterator[Check]:
    for name in PUBLIC:
        public_call(name, draw(256, 1))()  # fills the cache of compiled code
    for name in PUBLIC:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            extra, growth = pool.submit(a_million_tones, name).result()
        what = f"`{name}`, a million 256-QAM tones"
        yield f"{what}: peak memory less inputs and outputs", f"{extra:.0f} MB", "< 500 MB", extra < 500
        yield f"{what}: time against ten calls of 100,000", f"{growth:.2f}x", "<= 1.25x", growth <= 1.25


def measure_start() -> Iterator[Check]:
    run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    (seconds,) = best_times((partial(run, [Path(sys.executable).with_name("duomap"), "--help"]), 1))
    yield "`duomap --help`", f"{seconds:.2f} s", "< 0.5 s", seconds < 0.5
    script = "import duomap, numpy; one = numpy.eye(2)"
    script += "".join(f"; duomap.{name}(one, one, noise_cov=one, qam=4)" for name in PUBLIC)
    with tempfile.TemporaryDirectory() as cache:
        both = partial(run, [sys.executable, "-c", script], env=os.environ | {"NUMBA_CACHE_DIR": cache})
        cold, warm = best_times((both, 1), (both, 1), rounds=1)
    yield "First call of both, compiling", f"{cold:.1f} s", "", None
    yield "First call of both in a later process", f"{warm:.1f} s", "", None


def machine() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}, Numba {numba.__version__}"
    kind = get_host_cpu_name()
    return (
        f"Measured on {name[1] if name else platform.machine()} ({kind}), {os.cpu_count()} cores, {versions}."
    )


def three_figures(rate: float) -> str:
    return f"{float(f'{rate:.3g}'):,.0f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna", required=True, help="a Python that can import Sionna")
    python = parser.parse_args().sionna
    scale = list(measure_scale())  # first, since a child process starts with its parent's peak memory
    tones = {order: draw(order, threads.CHUNK * (16 if order <= 256 else 4)) for order in ORDERS}
    rates = measure_own(tones)
    checks = [
        check for order in TIMES_SIONNA for check in measure_targets(order, tones[order], python, rates)
    ]
    checks += [*measure_noise_inputs(), *scale, *measure_start()]
    speeds = [
        [name, n + 1, *(three_figures(row[order][n]) if order in row else "" for order in ORDERS)]
        for name, row in rates.items()
        for n in range(2)
    ]
    verdicts = [[*check[:3], RESULTS[check[3]]] for check in checks]
    parts = (
        machine(),
        markdown(["Tones per second", "Threads", *(f"{order}-QAM" for order in ORDERS)], speeds),
        markdown(["Check", "Measured", "Target", "Result"], verdicts),
    )
    publish("speed.md", {"speed": "\n\n".join(parts)})
    return int(any(check[3] is False for check in checks))


if __name__ == "__main__":
    sys.exit(main())
