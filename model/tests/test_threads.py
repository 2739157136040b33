"""Results do not depend on threads or processes, and the limits on threads hold."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
import pytest

import duomap
from duomap.channels.models import gaussian, seeded
from duomap.compiled import threads


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)


@pytest.fixture
def calls():
    """Both detectors on several chunks, and what each gives on one thread."""
    rng, count = seeded(0), 3 * threads.CHUNK + 5
    given = {"y": gaussian(rng, count, 2), "h": gaussian(rng, count, 2, 2), "noise_var": 0.1, "qam": (16, 4)}
    with threads.limit(1):
        return [
            (call, llrs(call()))
            for call in (partial(f, **given) for f in (duomap.detect, duomap.detect_fixed))
        ]


def llrs(result):
    return getattr(result, "llr", result)


def test_calls_from_many_threads_at_once(three_threads, calls):
    with ThreadPoolExecutor(4) as pool:
        for future, expected in [(pool.submit(call), expected) for call, expected in calls * 4]:
            np.testing.assert_array_equal(llrs(future.result()), expected)


@pytest.mark.parametrize("start", multiprocessing.get_all_start_methods()[:2])
def test_worker_processes_started_after_a_threaded_call(three_threads, calls, start):
    calls[0][0]()
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
        for call, expected in calls:
            np.testing.assert_array_equal(llrs(pool.submit(call).result(timeout=300)), expected)


def test_chunks_run_side_by_side_unless_limited(three_threads):
    barrier, seen = threading.Barrier(3, timeout=60), []
    threads.for_chunks(lambda part: (barrier.wait(), seen.append((part.start, part.stop))), 5, 2)
    assert sorted(seen) == [(0, 2), (2, 4), (4, 5)]
    with threads.limit(1):
        threads.for_chunks(lambda part: seen.append(threading.current_thread()), 5, 2)
    assert seen[3:] == [threading.current_thread()] * 3
    assert threads.available() == 3


@pytest.mark.parametrize(
    ("last", "raised"), [(ValueError, IndexError), (KeyboardInterrupt, KeyboardInterrupt)]
)
def test_a_failure_stops_the_work_and_the_earliest_is_raised(three_threads, last, raised):
    barrier, seen = threading.Barrier(3, timeout=60), []

    def work(part):
        seen.append((part.start, threads.available()))
        barrier.wait()
        raise (IndexError, ValueError, last)[part.start]

    with pytest.raises(raised):
        threads.for_chunks(work, 100, 1)
    assert sorted(seen) == [(0, 1), (1, 1), (2, 1)]
    assert threads.available() == 3


def test_numba_s_settings_are_honoured():
    script = (
        "import numba; from duomap.compiled.threads import available\n"
        "print(available()); numba.set_num_threads(2); print(available())"
    )
    environment = os.environ | {"NUMBA_NUM_THREADS": "5"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment).split() == [b"5", b"2"]
