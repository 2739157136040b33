"""Finished work, kept on disk a line at a time so that an interrupted run can resume.

A later version of duomap resumes it too. So an entry that is added to a job's identity is None, or left out,
for a job that the earlier version could run, and a task whose result changes gets a new function name.
"""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from duomap import __version__
from duomap.config import Config
from duomap.errors import InputError
from duomap.files.locks import lock

_MARK = b'{"duomap_journal": '
_VERSION = "duomap version"


class Journal:
    """The results of one job. The first line says which job; each later line is a task and its result."""

    def __init__(self, path: Path, identity: Mapping[str, Any], restart: bool = False) -> None:
        self.path = path
        self.results: dict[str, Any] = {}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("a+b", buffering=0)
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from None
        try:
            self._resume(json.loads(json.dumps({**identity, _VERSION: __version__})), restart)
        except BaseException:
            self._file.close()
            raise

    def record(self, task: str, result: Any) -> None:
        self._append([task, result])
        self.results[task] = result

    def close(self, finished: bool) -> None:
        """The file stays only if there is something to resume."""
        with self._file:
            if finished or not self.results:
                try:
                    self.path.unlink(missing_ok=True)
                except PermissionError:  # Windows removes no file that is open
                    self._file.close()
                    self.path.unlink(missing_ok=True)

    def _resume(self, identity: dict[str, Any], restart: bool) -> None:
        if not lock(self._file.fileno(), wait=False):
            raise InputError(f"{self.path}: another run is using it; choose another --out")
        self._file.seek(0)
        stored = self._file.read()
        if not _MARK.startswith(stored[: len(_MARK)]):
            raise InputError(f"{self.path}: is not a duomap journal; move it, or choose another --out")
        # Whatever follows the last newline was cut short.
        *lines, torn = stored.split(b"\n")
        if restart or len(lines) < 2:
            self._file.truncate(0)
            self._append({"duomap_journal": identity})
            return
        try:
            previous = dict(json.loads(lines[0])["duomap_journal"])
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"{self.path}: is damaged; --restart discards it") from None
        if _numbers(previous.get(_VERSION)) > _numbers(__version__):
            raise InputError(
                f"{self.path}: holds an unfinished run of duomap {previous[_VERSION]}, and this is "
                f"{__version__}; upgrade to resume it, discard it with --restart, or choose another --out"
            )
        ours, theirs = _comparable(identity), _comparable(previous)
        if differing := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
            raise InputError(
                f"{self.path}: holds an unfinished run that differs in {', '.join(differing)}; "
                "repeat that run's options to resume it, discard it with --restart, or choose another --out"
            )
        for line in lines[1:]:
            try:
                task, result = json.loads(line)
                self.results[task] = result
            except (ValueError, TypeError, RecursionError):
                continue  # A damaged line costs one task.
        self._file.truncate(len(stored) - len(torn))

    def _append(self, entry: object) -> None:
        line = json.dumps(entry).encode() + b"\n"
        try:
            while line:
                line = line[self._file.write(line) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None


def _numbers(version: object) -> list[int]:
    return [int(number) for number in re.findall(r"[0-9]{1,9}", str(version))[:3]]


def _comparable(identity: Mapping[str, Any]) -> dict[str, Any]:
    """The identity as every version of duomap would state it."""
    table = {key: value for key, value in identity.items() if key != _VERSION}
    if isinstance(table.get("config"), dict):
        # A damaged config stays as it is, and so differs.
        with suppress(InputError):
            table["config"] = Config.from_dict(table["config"]).essentials()
    return table
