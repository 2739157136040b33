"""Locks between processes, on any system. Some network file systems have none, and work goes on without."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def lock(descriptor: int, wait: bool = True) -> bool:
    """False if another has the open file locked. Closing it ends the lock."""
    import filelock

    try:
        return filelock.lock_descriptor(descriptor, blocking=wait)
    except OSError:
        return True


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:
        # Windows opens no folder, so a file among the temporary ones stands in for it.
        name = hashlib.sha256(os.fsencode(os.path.normcase(folder))).hexdigest()[:32]
        descriptor = os.open(Path(tempfile.gettempdir(), f"duomap-{name}.lock"), os.O_RDWR | os.O_CREAT)
    try:
        lock(descriptor)
        yield
    finally:
        os.close(descriptor)
