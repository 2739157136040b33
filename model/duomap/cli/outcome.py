"""How a command ends: its JSON object, its error message and its exit status."""

import json
import math
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass
from typing import Any

import typer

from duomap.errors import InputError, InputWarning, ToolError

INTERRUPTED = 128 + signal.SIGINT


@dataclass(frozen=True)
class Outcome:
    """What --json prints, and whether every check passed. Paths and NumPy values may appear in `data`."""

    data: Mapping[str, Any]
    ok: bool = True


def reported(run: Callable[[], Outcome | None], as_json: bool) -> int:
    """Runs a command to its end, however that comes, and returns the exit status."""
    data: Mapping[str, Any] | None = {"ok": False, "error": "internal error"}
    try:
        with _stdout_to_stderr() if as_json else nullcontext(), _terminate_as_interrupt():
            status, data = _attempt(run)
    finally:
        if as_json and data is not None:
            print(json.dumps(_plain(data), allow_nan=False), flush=True)
    return status


def _attempt(run: Callable[[], Outcome | None]) -> tuple[int, Mapping[str, Any] | None]:
    status, warned = 2, []

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        print(f"warning: {message}", file=sys.stderr)
        if issubclass(category, InputWarning):
            warned.append(str(message))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            result = run()
        if result is None:
            return 0, None
        data = {"ok": bool(result.ok), **result.data}
        if warned:
            data["warnings"] = warned
        return (0 if result.ok else 1), data
    except (KeyboardInterrupt, typer.Abort):
        status, message = INTERRUPTED, "interrupted"
    except (InputError, ToolError) as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    except MemoryError:
        message = "out of memory"
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        reason = getattr(error, "format_message", error.__str__)()
        message = f"{reason} (see '{context.command_path if context else 'duomap'} --help')"
    print(f"error: {message}", file=sys.stderr)
    return status, {"ok": False, "error": message}


def _plain(value: Any) -> Any:
    """JSON's own types. It has no NaN or infinity, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Moves the descriptor too, which catches simulators, compilers and worker processes."""
    stdout = sys.stdout
    stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """A CI runner's SIGTERM and a terminal's SIGHUP then clean up as Ctrl-C does. nohup still holds."""
    numbers = [
        signal.SIGTERM,
        *([] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]),
    ]
    previous = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
