"""Input words that a user has captured, from a simulation or a logic analyser."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from duomap.config import Config
from duomap.errors import InputError
from duomap.files.text import read_lines
from duomap.fixed.layout import input_layout
from duomap.vectors.batch import Batch
from duomap.vectors.words import from_hex, unpack_stimulus

_CHUNK = 1 << 14


def captured(path: Path, config: Config, tones: int | None = None) -> Iterator[Batch]:
    """The file's first `tones` words, or all of them. It is read once, so it may be a pipe."""
    width, count = input_layout(config).width, 0
    lines = islice(_numbered_words(path, width), tones)
    while chunk := list(islice(lines, _CHUNK)):
        words = from_hex("".join(word for _, word in chunk).encode(), width // 8)
        yield Batch(unpack_stimulus(words, config), [f"line {number} of the capture" for number, _ in chunk])
        count += len(chunk)
    if count == 0 and tones != 0:
        raise InputError(f"{path}: holds no words")
    if tones is not None and count < tones:
        raise InputError(f"--tones: {tones:,} is more than the {count:,} in {path}")


def _numbered_words(path: Path, width: int) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_lines(path), 1):
        if words := line.partition("//")[0].lower().split():
            if fault := _fault(words, width):
                raise InputError(f"{path}: line {number}: {fault}: {line.strip()[:40]!r}")
            yield number, words[0]


def _fault(words: list[str], width: int) -> str | None:
    word = words[0]
    if len(words) > 1:
        return f"expected one word on a line, got {len(words)}"
    if word.startswith("0x") and len(word) != width // 4:
        return "expected hex digits alone, without 0x"
    if stray := re.search("[^0-9a-f]", word):
        if stray[0] in "xz" and len(word) == width // 4:
            return "has unknown bits; capture a word only when s_axis_tvalid and s_axis_tready are high"
        return f"{stray[0]!r} is not a hex digit"
    if len(word) != width // 4:
        hint = "keep leading zeros, and check --config" if len(word) < width // 4 else "check --config"
        return (
            f"has {len(word)} hex digits, and this config's {width}-bit input word has {width // 4} ({hint})"
        )
    return None
