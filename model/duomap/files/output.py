"""Output that appears whole or not at all, and leaves other people's files alone.

Everything is written to a hidden folder on the same file system, then renamed into place. An output folder
keeps a record, `.duomap-<kind>`, of the files that duomap put there, in the format of `sha256sum`.
"""

import hashlib
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping, Set
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from duomap.errors import InputError
from duomap.files.locks import locked
from duomap.files.text import read_text

STALE = ".stale"
_RECORD = ".duomap-"


@contextmanager
def output_file(path: Path) -> Iterator[Path]:
    """Yields a temporary path with the same name, which replaces `path` if the block ends without error."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: expected a file's name, but this is a folder or a device")
    with _workspace(path, target.parent) as workspace:
        draft = workspace / path.name
        yield draft
        with _uninterrupted():
            target.parent.mkdir(parents=True, exist_ok=True)
            draft.replace(target)


@contextmanager
def output_folder(path: Path, kind: str) -> Iterator[Path]:
    """Yields an empty folder, whose files move into `path` if the block ends without error.

    Files that an earlier output of this `kind` left there, and this one lacks, are removed unless they have
    been edited. Other files stay, and one that is in the way is an error.
    """
    target = Path(os.path.realpath(path))
    with _workspace(path, target) as workspace:
        draft = workspace / "new"
        draft.mkdir()
        yield draft
        files = sorted(file.relative_to(draft).as_posix() for file in draft.rglob("*") if file.is_file())
        digests = {name: _digest(draft / name) for name in files}
        _write_record(record_of(draft, kind), digests)
        with _uninterrupted():
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                # If another run has just made the folder, this one goes on to merge.
                with suppress(OSError):
                    draft.rename(target)
                    return
            with locked(target):
                _merge(draft, target, digests, f"{_RECORD}{kind}")


def record_of(folder: Path, kind: str) -> Path:
    return folder / f"{_RECORD}{kind}"


def mark_stale(record: Path, inputs: Set[Path]) -> bool:
    """Gives the record's files the ending STALE, and returns whether there were any.

    The next output of the kind removes them. A file that has been edited stays as it is, as does one that is
    among the resolved `inputs`, or in a subfolder that is.
    """
    folder = record.parent.resolve()
    with _uninterrupted(), locked(folder):
        digests = _recorded(folder / record.name)
        moved = [
            name
            for name, digest in digests.items()
            if not name.endswith(STALE)
            and (folder / name).is_file()
            and _digest(folder / name) == digest
            and not any(folder / part in inputs for part in (Path(name), *Path(name).parents[:-1]))
        ]
        for name in moved:
            (folder / name).replace(folder / f"{name}{STALE}")
            digests[f"{name}{STALE}"] = digests.pop(name)
        if moved:
            _write_record(record, digests)
    return bool(moved)


def _write_record(record: Path, digests: Mapping[str, str]) -> None:
    record.write_text("".join(f"{digest}  {name}\n" for name, digest in digests.items()), "utf-8")


@contextmanager
def _workspace(path: Path, folder: Path) -> Iterator[Path]:
    """A hidden folder in `folder` or its nearest existing parent. Errors in it name the user's `path`."""
    home = next(parent for parent in (folder, *folder.parents) if parent.exists())
    if not home.is_dir():
        raise InputError(f"{path}: {home.name} is a file, and a folder is needed there")
    try:
        workspace = Path(tempfile.mkdtemp(prefix=".duomap.partial-", dir=home))
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        yield workspace
    except OSError as error:
        if error.errno and (error.filename is None or workspace.name in str(error.filename)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from None
        raise
    finally:
        with _uninterrupted():
            shutil.rmtree(workspace, ignore_errors=True)


def _merge(draft: Path, target: Path, digests: dict[str, str], record: str) -> None:
    """Renames the draft's files into an existing folder, and undoes all of it if one step fails."""
    ours = {name for other in target.glob(f"{_RECORD}*") for name in _recorded(other)}
    for name, digest in digests.items():
        old = target / name
        if os.path.lexists(old) and not (old.is_file() and (name in ours or _digest(old) == digest)):
            raise InputError(f"{old}: is in the way and duomap did not write it; move it, or change --out")
    stale = [
        name
        for name, digest in _recorded(target / record).items()
        if name not in digests and (target / name).is_file() and _digest(target / name) == digest
    ]
    with ExitStack() as undo:
        for number, name in enumerate([*stale, *digests, record]):
            place, aside = target / name, draft.with_name(f"old{number}")
            if place.exists():
                place.rename(aside)
                undo.callback(aside.rename, place)
            if (draft / name).exists():
                for parent in reversed(place.parents):
                    if not parent.is_dir():
                        parent.mkdir()
                        undo.callback(parent.rmdir)
                (draft / name).rename(place)
                undo.callback(place.unlink)
        undo.pop_all()
    for name in stale:
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):
                (target / parent).rmdir()


def _recorded(record: Path) -> dict[str, str]:
    """Name -> checksum, for the record's entries that lie inside its folder."""
    if not record.is_file():
        return {}
    entries = (line.strip().partition("  ") for line in read_text(record, 1 << 26).split("\n"))
    return {
        name: digest
        for digest, _, name in entries
        if name and (record.parent / name).resolve().is_relative_to(record.parent)
    }


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds Ctrl-C, SIGTERM and SIGHUP back until the block has ended. Only the main thread gets them."""
    in_main = threading.current_thread() is threading.main_thread()
    held: list[int] = []
    names = "SIGINT", "SIGTERM", "SIGHUP"  # Windows lacks the last
    previous = {
        number: signal.signal(number, lambda number, _: held.append(number))
        for number in (getattr(signal, name) for name in names if in_main and hasattr(signal, name))
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
