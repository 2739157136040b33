"""The words of a dump, in hex or binary, as any simulator may have written them."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from duomap.errors import InputError
from duomap.files.text import read_blocks
from duomap.fixed.layout import Layout
from duomap.vectors.words import Words, from_hex
from duomap_cosim.comparison import Word

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_SIZED = re.compile(r"[0-9]{0,5}'s?([bodh])(.+)")
_DIGITS = {1: re.compile("[01xz]+"), 4: re.compile("[0-9a-fxz]+")}
_LAYOUT = "a dump holds whole output words, in hex or binary"


class DumpFile:
    """It is read once and a block at a time, so it may be a pipe.

    The first block that has words decides how the file spells them, since one word may not tell: `0x12` could
    have a prefix or an unknown digit, and `0b10` could be hex.
    """

    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._layout, self._size = path, layout, layout.width // 8
        self._plain = re.compile(rf"(?:[0-9a-f]{{{2 * self._size}}}\n)*+")
        self._blocks, self._held = self._read(), np.zeros((0, 2, self._size), np.uint8)
        self._line = self._words = 0
        self._first_address: int | None = None
        self._in_comment = False
        self._spelling: tuple[int, str] | None = None  # the bits of a digit, and every word's prefix
        self.doubt: str | None = None  # why the file may not hold what it was taken to

    def take(self, count: int) -> tuple[Words, Words]:
        """The values and the unknown bits of so many words, or of fewer at the end."""
        while len(self._held) < count and (block := next(self._blocks, None)) is not None:
            self._held = np.concatenate([self._held, block])
        taken, self._held = self._held[:count], self._held[count:]
        return taken[:, 0], taken[:, 1]

    def count_the_rest(self) -> int:
        return len(self._held) + sum(map(len, self._blocks))

    def _read(self) -> Iterator[Words]:
        blocks = map(str.lower, read_blocks(self._path))
        # A last line with no newline comes as a block of its own, and must have its say in a short file.
        for block in chain(["".join(islice(blocks, 2))], blocks):
            if self._in_comment or "/" in block:
                block = self._uncommented(block)
            if self._spelling is None:
                self._decide([item for item in _items(block) if item[0] != "@"])
            if self._spelling == (4, "") and self._plain.fullmatch(block):
                values = from_hex(block.encode(), self._size)
                self._line, self._words = self._line + len(values), self._words + len(values)
                yield np.stack([values, np.zeros_like(values)], axis=1)
            else:
                words = (word for line in block.split("\n")[:-1] for word in self._words_of(line))
                data = b"".join(part.to_bytes(self._size, "little") for word in words for part in word)
                yield np.frombuffer(data, np.uint8).reshape(-1, 2, self._size)

    def _uncommented(self, block: str) -> str:
        def blank(match: re.Match[str]) -> str:
            self._in_comment = match[0].startswith("/*") and not match[0][2:].endswith("*/")
            return " " + "\n" * match[0].count("\n")

        return _COMMENT.sub(blank, f"/*{block}" if self._in_comment else block)

    def _decide(self, items: list[str]) -> None:
        if not items:
            return
        digits, lengths = 2 * self._size, set(map(len, items))
        self._spelling = 4, ""
        if all(item.startswith("0x") for item in items):
            if lengths != {digits}:
                self._spelling = 4, "0x"
            else:
                self.doubt = f"The x of 0x was read as a digit. If it is a prefix, write all {digits} digits."
        bare = [item.removeprefix("0b") for item in items] if items[0].startswith("0b") else items
        if all(map(_DIGITS[1].fullmatch, bare)) and any(
            len(item.lstrip("0")) > digits or self._layout.used_bits <= len(item) <= self._layout.width
            for item in bare
        ):
            self._spelling = 1, "0b" * (bare is not items)
        elif all(re.fullmatch("-?[0-9]+", item) for item in items):
            radix = "octal or decimal" if not any(re.search("[-89]", item) for item in items) else "decimal"
            if max(len(item.lstrip("0")) for item in items) > digits or any(item[0] == "-" for item in items):
                raise InputError(f"{self._path}: holds {radix} numbers, such as {items[-1][:40]}; {_LAYOUT}")
            if sum(len(item.lstrip("0")) for item in items) > 40:
                self.doubt = f"The dump was read as hex, but has no letters: it may be {radix}."
        if self._spelling[0] == 4 and not self.doubt and "'" not in items[0]:
            longest = max(lengths) - len(self._spelling[1])
            if longest < digits and lengths != {1}:
                self.doubt = f"The dump's words have up to {longest} hex digits, and the set's have {digits}."

    def _words_of(self, line: str) -> list[Word]:
        self._line += 1
        words, items = [], _items(line)
        numbers = [item for item in items if item[0] != "@"]
        for item in items:
            if re.fullmatch("@[0-9a-f]{1,20}", item):
                self._check_address(int(item[1:], 16))
                continue
            text, bits = self._digits_of(item, line)
            # Else a column of times, or of LLRs, would pass for words with their zeros left off.
            if len(numbers) > 1 and len(text) * bits < self._layout.used_bits and text == item:
                sizes = " or ".join(map(str, sorted(set(map(len, numbers)))[:6]))
                found = f"has {len(numbers)} items of {sizes} characters, and a word has {self._digits(bits)}"
                raise self._fault(f"{found}; {_LAYOUT}")
            words.append(Word.read(text, bits))
            if (words[-1].value | words[-1].unknown) >> self._layout.width:
                raise self._fault(
                    f"has {len(text)} digits, and the set's output word has {self._digits(bits)}"
                )
            self._words += 1
        return words

    def _digits_of(self, item: str, line: str) -> tuple[str, int]:
        """Also the bits of each."""
        assert self._spelling
        (bits, prefix), text = self._spelling, item
        if sized := _SIZED.fullmatch(item):
            if sized[1] in "od":
                radix = "an octal" if sized[1] == "o" else "a decimal"
                raise self._fault(f"has {radix} number, {item[:40]}; {_LAYOUT}")
            bits, text = 1 if sized[1] == "b" else 4, sized[2]
        elif prefix:
            text = item[2:] if item.startswith(prefix) else ""
        elif bits == 4 and item.startswith("0x") and len(item) > 2 * self._size:
            # With one character more it could have a digit too many, and so that digit stays unknown.
            text = item[2:] if len(item) > 2 * self._size + 1 else item
        if not _DIGITS[bits].fullmatch(text):
            expected = (
                f"{'binary' if bits == 1 else 'hex'} words{f' that start with {prefix}' * bool(prefix)}"
            )
            raise self._fault(f"expected {expected}, got {line.strip()[:40]!r}")
        return text, bits

    def _digits(self, bits: int) -> str:
        return f"{self._layout.width // bits} in {'binary' if bits == 1 else 'hex'}"

    def _check_address(self, address: int) -> None:
        if self._first_address is None:
            self._first_address = address - self._words
        if address != self._first_address + self._words:
            raise self._fault(f"the address {address:x} is out of order; a dump has one word for each tone")

    def _fault(self, reason: str) -> InputError:
        return InputError(f"{self._path}: line {self._line}: {reason}")


def _items(text: str) -> list[str]:
    return text.replace("_", "").replace(",", " ").replace(";", " ").split()
