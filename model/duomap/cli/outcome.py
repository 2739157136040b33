"""How a command ends: its JSON object, its error message and its exit status."""

import json
import math
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import typer

from duomap.errors import InputError, InputWarning, ToolError

# Python ends with 1 on an error that nothing catches, and that would read as a verdict.
UNFORESEEN = 3
INTERRUPTED = 128 + signal.SIGINT


@dataclass(frozen=True)
class Outcome:
    """What --json prints, and whether every check passed. Paths and NumPy values may appear in `data`."""

    data: Mapping[str, Any]
    ok: bool = True


def reported(run: Callable[[], Outcome | None], as_json: bool) -> int:
    """Runs a command to its end, however that comes, and returns the exit status."""
    try:
        with _stdout_to_stderr() if as_json else nullcontext(), _terminate_as_interrupt():
            status, data = _attempt(run)
        text = json.dumps(_plain(data), allow_nan=False) + "\n" if as_json and data is not None else ""
    except (Exception, SystemExit) as error:
        status, data = _failed(error)
        text = json.dumps(data) + "\n" if as_json else ""
    if fault := _written(text, sys.stdout):
        _written(f"error: the standard output: {fault}\n", sys.stderr)
        return max(status, 2)
    return status


def _written(text: str, stream: TextIO | None) -> str | None:
    """Why the stream does not take the text, if it does not. It is then shut off, so that Python ends."""
    if stream is None:
        return "is closed"
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        with suppress(OSError), Path(os.devnull).open("wb") as nothing:
            os.dup2(nothing.fileno(), stream.fileno())
        return error.strerror or str(error)
    return None


def _attempt(run: Callable[[], Outcome | None]) -> tuple[int, Mapping[str, Any] | None]:
    warned = []

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        print(f"warning: {message}", file=sys.stderr)
        if issubclass(category, InputWarning):
            warned.append(str(message))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # one library's to another, and no user's
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            result = run()
        if result is None:
            return 0, None
        data = {"ok": bool(result.ok), **result.data}
        if warned:
            data["warnings"] = warned
        return (0 if result.ok else 1), data
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        return _failed(error)


def _failed(error: BaseException) -> tuple[int, Mapping[str, Any]]:
    status, trace = 2, ""
    if isinstance(error, SystemExit) and isinstance(error.__context__, BrokenPipeError):
        error = error.__context__  # Rich and Typer answer that one with a status of 1
    if isinstance(error, KeyboardInterrupt | typer.Abort):
        status, message = INTERRUPTED, "interrupted"
    elif isinstance(error, InputError | ToolError):
        message = str(error)
    elif isinstance(error, OSError):
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    elif isinstance(error, MemoryError):
        message = "out of memory"
    elif isinstance(error, typer.TyperException):
        context = getattr(error, "ctx", None)
        reason = getattr(error, "format_message", error.__str__)()
        message = f"{reason} (see '{context.command_path if context else 'duomap'} --help')"
    else:
        status, trace = UNFORESEEN, "".join(traceback.format_exception(error))
        message = f"internal error, and no verdict: {type(error).__name__}: {error}"
    _written(f"{trace}error: {message}\n", sys.stderr)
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
    numbers = [signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # Windows has none
        numbers.append(signal.SIGHUP)
    previous = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
