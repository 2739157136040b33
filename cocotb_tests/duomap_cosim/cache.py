"""Folders that are made once for a given content, and shared by all runs.

An entry appears by one rename, so it is whole or absent. A lock only saves parallel runs from doubled work.
"""

import hashlib
import json
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from duomap.errors import ToolError
from duomap.files.cache import cache_folder
from duomap.files.locks import lock

_KEPT_SECONDS = 14 * 24 * 3600
_OURS = re.compile(r"[a-z]+-[0-9a-f]{32}(\.lock|\.partial-\w+)?")
_CONTENTS = "contents.json"


def _writable_root() -> Path:
    root = cache_folder()
    with suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
    if not (root.is_dir() and os.access(root, os.W_OK)):
        raise ToolError(f"{root}: the build cache cannot be written; set DUOMAP_CACHE to a folder that can")
    return root


def cached(kind: str, key: object, make: Callable[[Path], None]) -> Path:
    """The entry for `key`, which is all that the result depends on. If need be, `make` fills a folder."""
    root = _writable_root()
    entry = root / f"{kind}-{hashlib.sha256(json.dumps(key, default=str).encode()).hexdigest()[:32]}"
    with entry.with_suffix(".lock").open("w") as file:
        lock(file.fileno())
        if not _is_whole(entry):
            shutil.rmtree(entry, ignore_errors=True)
            _drop_unused(root)
            draft = Path(tempfile.mkdtemp(prefix=f"{entry.name}.partial-", dir=root))
            try:
                make(draft)
                (draft / _CONTENTS).write_text(_contents(draft))
                draft.chmod(root.stat().st_mode)
                draft.rename(entry)
            except OSError:
                if not _is_whole(entry):
                    raise
            finally:
                shutil.rmtree(draft, ignore_errors=True)
        os.utime(entry)
    return entry


def _contents(folder: Path) -> str:
    files = sorted(file for file in folder.iterdir() if file.name != _CONTENTS)
    return json.dumps({file.name: file.stat().st_size for file in files})


def _is_whole(entry: Path) -> bool:
    """Cleaners and half-restored CI caches leave entries with files missing or cut short."""
    try:
        return (entry / _CONTENTS).read_text() == _contents(entry)
    except OSError:
        return False


def _drop_unused(root: Path) -> None:
    for path in root.iterdir():
        with suppress(OSError):
            if _OURS.fullmatch(path.name) and time.time() - path.stat().st_mtime > _KEPT_SECONDS:
                if path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink()
