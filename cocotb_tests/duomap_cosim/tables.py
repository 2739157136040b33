"""The files that a user's Verilog reads as it runs, as with `$readmemh`. Each test gets copies of them."""

import filecmp
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from duomap.errors import InputError
from duomap_cosim.sources import MAX_BYTES, Sources, with_strings

_READS = re.compile(r"\$(?:readmem[hb]|fopen)\b")


def with_tables(sources: Sources, parameters: Mapping[str, str]) -> tuple[Sources, dict[str, str]]:
    """A file's name may reach `$readmemh` through a parameter or a macro, so any string counts as one.

    It is looked for from here, beside the Verilog and beside the list. A copy must lie within the test's
    folder, so a `..` in its name is spelled `__`, which leaves the string as long as it was.
    """
    if not any(_READS.search(text) for text in sources.files.values()):
        return sources, dict(parameters)
    tables, origin = dict[str, Path](), Path(sources.origin)
    readers = [home for name, home in sources.homes.items() if _READS.search(sources.files.get(name, ""))]

    def noted(home: Path, text: str) -> str:
        folders = dict.fromkeys([Path(), home, origin if origin.is_dir() else origin.parent, *readers])
        paths = [folder / text for folder in folders if os.path.isfile(folder / text)]  # noqa: PTH113
        if not paths or text.startswith("/"):
            return text
        name = text.replace("..", "__")
        for path in paths:
            if not filecmp.cmp(first := tables.setdefault(name, path), path, shallow=False):
                raise InputError(f'{sources.origin}: "{text}" could be {first} or {path}, which differ')
        return name

    files = {
        name: with_strings(text, partial(noted, sources.homes.get(name, Path())))
        for name, text in sources.files.items()
    }
    values = {name: with_strings(text, partial(noted, Path())) for name, text in parameters.items()}
    if sum(path.stat().st_size for path in tables.values()) > MAX_BYTES:
        raise InputError(f"{sources.origin}: reads more data than the limit of {MAX_BYTES >> 20} MB")
    return replace(sources, files=files, tables=tables), values
