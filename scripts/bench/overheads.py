"""What a call costs besides its tones: memory, start-up, and the first stage of the other `noise_input`s."""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import duomap
from duomap.channels import models
from duomap.compiled import threads
from scripts.bench.timing import (
    DETECTORS,
    PAGE_WIDTH,
    Check,
    at_least,
    best_times,
    draw,
    first,
    public_call,
    seconds,
)

MILLION = 1_000_000
_run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)


def measure(rounds: int) -> tuple[str, list[Check]]:
    """The block of docs/speed.md, and the checks."""
    checks, megabytes = [], []
    for detector in DETECTORS:
        public_call(
            detector, draw(256, 1, priors=True, covariance=True)
        )()  # fills the cache of compiled code
    for detector in DETECTORS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            extra, growth = pool.submit(_a_million_tones, detector).result()
        megabytes.append(extra)
        what = f"`{detector}`, a million 256-QAM tones"
        checks += [
            Check(f"{what}: peak memory less inputs and outputs", f"{extra:.0f} MB", "< 500 MB", extra < 500),
            Check(f"{what}: time against ten calls of 100,000", f"{growth:.2f}x", "<= 1.25x", growth <= 1.25),
        ]
    (to_help,) = best_times(partial(_run, [Path(sys.executable).with_name("duomap"), "--help"]), rounds=5)
    checks += [Check("`duomap --help`", f"{to_help:.2f} s", "< 0.5 s", to_help < 0.5), *_noise_inputs(rounds)]
    (floating, floating_later), (fixed, fixed_later) = map(_first_calls, DETECTORS)
    later = max(floating_later, fixed_later)
    block = textwrap.fill(
        f"The first calls, with and without priors, compile for {floating:.0f} s in `detect` and "
        f"{fixed:.0f} s in `detect_fixed`. A later process has its first answers after {later:.1f} s. "
        f"On a million 256-QAM tones, the process peaks at {max(megabytes):.0f} MB beyond the inputs "
        "and outputs.",
        PAGE_WIDTH,
    )
    return block, checks


def _a_million_tones(detector: str) -> tuple[float, float]:
    """In a process of its own: peak MB less inputs and outputs, and time against that of ten tenths."""
    block = draw(256, MILLION // 100, priors=True, covariance=True)
    given = {key: value if key == "qam" else np.concatenate([value] * 100) for key, value in block.items()}
    result = public_call(detector, given)()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    outputs = [result] if detector == "detect" else list(vars(result).values())
    extra = peak - sum(getattr(array, "nbytes", 0) for array in (*given.values(), *outputs))
    tenth = public_call(detector, first(given, MILLION // 10))
    whole, tenths = best_times(public_call(detector, given), lambda: [tenth() for _ in range(10)], rounds=2)
    return extra / 1e6, whole / tenths


def _noise_inputs(rounds: int) -> Iterator[Check]:
    """At 16-QAM, the lowest order timed, where the first stage's share is largest."""
    for name in ("nr256", "nr256_rx4"):
        config = duomap.Config.load(name)
        for mode, interferer in (("variance", None), ("covariance", 10)):
            rng, channel = models.seeded(0, mode), models.Channel(config.antennas, interferer=interferer)
            count, port = 8 * threads.CHUNK, config.formats.prior
            tones, _ = models.draw_tones(rng, count, channel, (16, 16), 25, "ordinary", port)
            call = partial(duomap.detect_fixed, **models.arguments(tones))
            pair = config, config.replace({"noise_input": mode})
            given_w, own = best_times(*(partial(call, config=each) for each in pair), rounds=rounds)
            what = f"`detect_fixed`, `{name}`, 16-QAM: speed with `{mode}` against `whitener`"
            yield at_least(what, given_w / own, 0.5)


def _first_calls(detector: str) -> tuple[float, float]:
    """Seconds for a process that compiles, and for one that finds the cache."""
    script = "import duomap, numpy; one = numpy.eye(2)\n"
    script += f"for prior in (None, 1): duomap.{detector}(one, one, noise_cov=one, prior=prior, qam=4)"
    with tempfile.TemporaryDirectory() as cache:
        start = partial(_run, [sys.executable, "-c", script], env=os.environ | {"NUMBA_CACHE_DIR": cache})
        return seconds(start), seconds(start)
