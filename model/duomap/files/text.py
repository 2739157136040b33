"""Text as editors and git leave it."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from duomap.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first four bytes show; UTF-8 unless they show another."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path, max_bytes: int = 1 << 20) -> str:
    """A small text file, `decoded`."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return decoded(raw, path, max_bytes)


def decoded(raw: bytes, path: Path, max_bytes: int) -> str:
    """A file's bytes as text, with newlines for line endings and spaces for no-break spaces.

    Bytes that do not decode come out as U+FFFD. Keys and values are ASCII in every format that duomap reads,
    so a comment in an old code page does no harm, and anywhere else the parser refuses it.
    """
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes} bytes")
    text = raw.decode(encoding_of(raw[:4]), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def read_blocks(path: Path, size: int = 1 << 20) -> Iterator[str]:
    """A text file of any size in runs of whole lines. A line ends in a newline and is under `size` long.

    It is decoded as `read_text` does.
    """
    try:
        with path.open("rb") as raw:
            text, rest = io.TextIOWrapper(raw, encoding_of(raw.peek(4)[:4]), errors="replace"), ""
            while block := text.read(size - len(rest)):
                lines, newline, rest = (rest + block).rpartition("\n")
                if len(rest) == size:
                    raise InputError(f"{path}: has a line longer than the limit of {size} characters")
                yield lines + newline
            if rest:
                yield rest + "\n"
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_lines(path: Path, max_line: int = 1 << 20) -> Iterator[str]:
    """The same, a line at a time and without the newlines."""
    for block in read_blocks(path, max_line):
        yield from block.split("\n")[:-1]
