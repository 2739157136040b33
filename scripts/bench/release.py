"""Whole calls on one thread against release 0.1.0. Each side has a process, and they take turns."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from scripts.bench.timing import DETECTORS, Check, Given, at_least, draw, with_preset
from scripts.pages import ROOT

COMMIT = "8287c70"
# Without priors and with one noise_var. With priors, a call only has to be no slower.
GAINS = {("detect", 16): 2, ("detect", 256): 3, ("detect_fixed", 16): 2, ("detect_fixed", 256): 1.5}
ORDERS = (16, 256)
SNRS_DB = (0, 20, 35)
TONES = 1 << 15
# Sends a request to release_peer.py, and gives its answer.
Peer = Callable[[object], Any]


def measure(rounds: int, unpacked: Path | None) -> Iterator[Check]:
    """A gain is the median over pairs of calls made back to back, in CPU time."""
    with (
        tempfile.TemporaryDirectory() as folder,
        _peer(unpacked or _unpack(Path(folder))) as old,
        _peer(ROOT) as new,
    ):
        for detector, order in product(DETECTORS, ORDERS):
            for label, given, target in _cases(order, GAINS[detector, order]):
                request = detector, with_preset(detector, given)
                _compare(detector, old(request), new(request))
                times = np.array([(old(None), new(None)) for _ in range(rounds)])
                before, now = times.min(0) / TONES * 1e9
                what = f"`{detector}`, {order}-QAM, {label}: {now:,.0f} ns a tone against {before:,.0f}"
                yield at_least(what, float(np.median(times[:, 0] / times[:, 1])), target)


def _cases(order: int, gain: float) -> Iterator[tuple[str, Given, float]]:
    for snr_db in SNRS_DB:
        yield (
            f"no priors, {snr_db} dB",
            draw(order, TONES, priors=False, covariance=False, snr_db=snr_db),
            gain,
        )
    yield "priors", draw(order, TONES, priors=True, covariance=False), 1
    yield "priors and covariances", draw(order, TONES, priors=True, covariance=True), 1


def _compare(detector: str, old: Any, new: Any) -> None:
    if detector == "detect":
        np.testing.assert_allclose(new, old, rtol=1e-10, atol=1e-9)
    else:
        for name in old:
            np.testing.assert_array_equal(new[name], old[name], err_msg=name)


def _unpack(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", COMMIT, "model/duomap"], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"The comparison needs a clone that holds commit {COMMIT}, or --release with a copy of it.")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


@contextmanager
def _peer(checkout: Path) -> Iterator[Peer]:
    model = checkout.resolve() / "model"
    environment = os.environ | {
        "PYTHONPATH": str(model),
        "NUMBA_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-P", str(Path(__file__).with_name("release_peer.py"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as process:
        requests, answers = process.stdin, process.stdout
        assert requests is not None and answers is not None

        def ask(request: object) -> Any:
            pickle.dump(request, requests)
            requests.flush()
            return pickle.load(answers)

        if not Path(pickle.load(answers)).is_relative_to(model):
            sys.exit(f"{model} holds no duomap package.")
        yield ask
