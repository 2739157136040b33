"""Runs chunks of tones on threads. The kernels release the GIL.

A pool lives for one call, so there is no state for a fork to inherit, and calls may come from any thread.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import numba

CHUNK = 4096
_limit: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def limit(threads: int) -> Iterator[None]:
    """Inside this block, detection called from the current thread uses at most so many threads."""
    token = _limit.set(threads)
    try:
        yield
    finally:
        _limit.reset(token)


def available() -> int:
    """The least of `limit`, NUMBA_NUM_THREADS (by default all cores) and `numba.set_num_threads`."""
    try:
        numba.threading_layer()
    except ValueError:
        # Asking Numba now would start its own pool, which some builds cannot take through a fork.
        count = numba.config.NUMBA_NUM_THREADS
    else:
        count = numba.get_num_threads()
    return min(count, _limit.get() or count)


def for_chunks(work: Callable[[slice], None], tones: int, size: int = CHUNK) -> None:
    """Calls `work` on every run of `size` tones. It raises an interrupt, or else the earliest run's error."""
    parts = deque(slice(start, min(start + size, tones)) for start in range(0, tones, size))
    workers = min(available(), len(parts))
    if workers <= 1:
        for part in parts:
            work(part)
        return
    failures: dict[int, BaseException] = {}

    def take_parts() -> None:
        with limit(1), suppress(IndexError):  # no part is left
            while not failures:
                part = parts.popleft()
                try:
                    work(part)
                except BaseException as error:
                    failures[part.start if isinstance(error, Exception) else -1] = error

    # The caller works too: waking it for each finished part would take the GIL from the others.
    with ThreadPoolExecutor(workers - 1, "duomap") as pool:
        try:
            for _ in range(workers - 1):
                pool.submit(take_parts)
            take_parts()
        finally:
            parts.clear()
    if failures:
        raise failures[min(failures)]
