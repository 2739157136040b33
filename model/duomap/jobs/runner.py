"""Runs a job's tasks in this process, on the local cores or on a Dask cluster, with the same results."""

import json
import multiprocessing
import os
import pickle
import pkgutil
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from duomap import __version__
from duomap.errors import InputError, ToolError
from duomap.jobs.cores import cores
from duomap.jobs.journal import Journal

# function(job, task) -> a result that JSON can hold. It is defined at the top level of a module.
Work = Callable[[Any, Any], Any]
MAX_WORKERS = 1024
# The most that a pool may have there.
_WINDOWS_WORKERS = 61
_CONNECT_SECONDS = 15
_worker_job: Any = None


class Runner:
    """A context in which `map` may be called any number of times.

    `job` is what all tasks share, and goes once to each worker. Finished tasks are kept in `journal` until
    the context ends without an error, so write the outputs inside it. `identity` holds, in JSON's types,
    everything but the task that a result depends on: a journal with another identity is refused.
    """

    def __init__(
        self,
        job: Any,
        identity: Mapping[str, Any] | None = None,
        journal: Path | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        restart: bool = False,
    ) -> None:
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"workers: expected 1 to {MAX_WORKERS}, got {workers}")
        self.job = job
        self.workers = workers or cores()
        self._scheduler = scheduler
        self._journal = Journal(journal, identity or {}, restart) if journal else None
        self._results = self._journal.results if self._journal else {}
        self.resumed = len(self._results)
        self._console = Console(stderr=True, markup=False, highlight=False)
        self._cleanup = ExitStack()
        self._pool: ProcessPoolExecutor | None = None
        self._cluster: tuple[Any, Any] | None = None

    def __enter__(self) -> Self:
        if self.resumed:
            self._console.print(f"Resuming: {self.resumed} tasks are already done.")
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            self._cleanup.close()
        finally:
            if self._journal:
                self._journal.close(finished=error_type is None)

    def map(self, function: Work, tasks: Sequence[Any], label: str = "working") -> list[Any]:
        """function(job, task) for each task, in order. A task's `repr` must identify it from run to run."""
        keys = [f"{function.__name__} {task!r}" for task in tasks]
        pending = {key: task for key, task in zip(keys, tasks, strict=True) if key not in self._results}
        if not pending:
            finished: Iterator[tuple[str, str]] = iter(())
        elif self._scheduler:
            finished = self._on_cluster(function, pending)
        elif self.workers > 1 and (self._pool or len(pending) > 1):
            finished = self._on_cores(function, pending)
        else:
            finished = ((key, _call(function, self.job, task)) for key, task in pending.items())
        columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
        with Progress(
            *columns,
            TimeRemainingColumn(),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        ) as progress:
            bar = progress.add_task(label, total=len(keys), completed=len(keys) - len(pending))
            for key, text in finished:
                self._keep(key, text)
                progress.advance(bar)
        return [self._results[key] for key in keys]

    def here(self, key: str, work: Callable[[], Any]) -> Any:
        """The result of a short task that runs in this process, or that the journal has under `key`."""
        if key not in self._results:
            self._keep(key, json.dumps(work()))
        return self._results[key]

    def _keep(self, key: str, text: str) -> None:
        self._results[key] = json.loads(text)
        if self._journal:
            self._journal.record(key, self._results[key])

    def _on_cores(self, function: Work, pending: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        if self._pool is None:
            # Forking is not safe once Numba or the progress bar has started threads.
            context = multiprocessing.get_context("spawn")
            workers = min(self.workers, _WINDOWS_WORKERS) if sys.platform == "win32" else self.workers
            self._pool = ProcessPoolExecutor(workers, context, _start_worker, (pickle.dumps(self.job),))
            self._cleanup.callback(_stop, self._pool)
        try:
            keys = {self._pool.submit(_call_here, function, task): key for key, task in pending.items()}
            for future in as_completed(keys):
                yield keys[future], future.result()
        except BrokenProcessPool:
            raise ToolError("a worker process died; run again to resume, or with fewer --workers") from None

    def _on_cluster(self, function: Work, pending: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        try:
            import distributed
        except ImportError:
            raise ToolError("--scheduler needs Dask: pip install 'duomap[dask]'") from None
        if self._cluster is None:
            try:
                client = distributed.Client(self._scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise ToolError(f"scheduler: cannot connect to {self._scheduler}: {error}") from None
            self._cleanup.callback(client.close)
            _check_cluster(client)
            if not client.nthreads():
                self._console.print(f"Waiting for a worker to join {self._scheduler}.")
            # Submitted, not scattered, so that the cluster can make it again when a worker dies.
            self._cluster = client, client.submit(pickle.loads, pickle.dumps(self.job), pure=False)
        client, job = self._cluster
        keys = {
            client.submit(_call_packed, pickle.dumps((function, task)), job, __version__, pure=False): key
            for key, task in pending.items()
        }
        try:
            for future in distributed.as_completed(keys, loop=client.loop):
                yield keys[future], future.result()
        except ImportError as error:
            _check_cluster(client)
            raise ToolError(
                f"scheduler: a worker cannot load the job ({error}); install that there"
            ) from None
        except (distributed.CancelledError, distributed.KilledWorker, OSError) as error:
            _check_cluster(client)
            raise ToolError(f"scheduler: the cluster lost a task ({error}); run again to resume") from None


def _check_cluster(client: Any) -> None:
    """The scheduler unpickles tasks as the workers do, so all need duomap. The probe itself does not."""
    probe, answers = (pkgutil.resolve_name, "duomap:__version__"), {}
    # A cluster may forbid such calls, or be gone. The tasks then show what is wrong.
    with suppress(Exception):
        try:
            client.run_on_scheduler(*probe)
        except ImportError as error:
            answers[f"scheduler {client.scheduler.address}"] = error
        answers |= {f"worker {at}": answer for at, answer in client.run(*probe, on_error="return").items()}
    for node, answer in answers.items():
        if isinstance(answer, ImportError):
            raise ToolError(
                f"scheduler: duomap is not installed on the {node}; "
                f"the scheduler and every worker need duomap {__version__}"
            )


def _call(function: Work, job: Any, task: Any) -> str:
    return json.dumps(function(job, task))


def _call_here(function: Work, task: Any) -> str:
    return _call(function, _worker_job, task)


def _call_packed(packed: bytes, job: Any, version: str) -> str:
    """The task travels pickled, because Dask would look for its own keys and tasks inside a tuple."""
    if version != __version__:
        raise ToolError(f"scheduler: a worker has duomap {__version__}, and this is {version}")
    function, task = pickle.loads(packed)
    return _call(function, job, task)


def _start_worker(job: bytes) -> None:
    """One thread for each worker, which leaves Ctrl-C to its parent and does not outlive it."""
    global _worker_job
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    os.environ.update(NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    _worker_job = pickle.loads(job)


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _stop(pool: ProcessPoolExecutor) -> None:
    # Before Python 3.14 the executor has no public way to stop a task that is running.
    processes = list((pool._processes or {}).values())
    for process in processes:
        process.terminate()
    pool.shutdown(cancel_futures=True)
