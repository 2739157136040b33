"""Output words that any simulator has written, held to a vector set. Both are read a block at a time."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from duomap.errors import InputError
from duomap.files.output import output_folder
from duomap.files.text import read_blocks
from duomap.fixed.layout import output_layout
from duomap.fixed.pipeline import layer_bits
from duomap.vectors.reader import VectorSet
from duomap.vectors.words import Words, from_hex, from_ints, to_hex, unpack_response, unpack_stimulus
from duomap_cosim.comparison import Compared, described
from duomap_cosim.diagnosis import Diagnosis
from duomap_cosim.results import Failure, Result
from duomap_cosim.verdict import Verdict

_Text = NDArray[np.uint8]  # (words, digits)
_WORD = re.compile(r"(?:0x(?=[0-9a-fxz_])|[0-9]*'h)?([0-9a-fxz_]+)")
_UNKNOWN = bytes.maketrans(b"0123456789abcdefxz", b"0" * 16 + b"ff")
_KNOWN = bytes.maketrans(b"xz", b"00")


@dataclass
class Errors:
    """Of the LLRs that were compared and are known, in steps."""

    count: int = 0
    squares: float = 0.0
    worst: int = 0

    @property
    def rms(self) -> float:
        return math.sqrt(self.squares / max(self.count, 1))


def compare(
    dump: Path, vectors: VectorSet, compared: Compared, tolerance: int, out: Path
) -> tuple[Verdict, Errors]:
    """An LLR may be `tolerance` steps off."""
    judge = _Judge(vectors, compared, tolerance)
    words = _Dump(dump, output_layout(vectors.config).width // 4)
    for stimulus, expected in vectors.words():
        judge.add(stimulus, expected, words.take(len(expected)))
    judge.finish(words.count_the_rest())
    verdict = Verdict(str(dump), str(dump), [judge.result])
    verdict.unchecked = [
        *compared.ignored,
        "the handshakes, tuser, tlast and the timing, which a dump does not hold",
    ]
    if verdict.failed:
        verdict.explain(Diagnosis(), vectors, out, None)
    with output_folder(out, "compare") as draft:
        verdict.write(draft, vectors.config, "compare")
    return verdict, judge.errors


class _Judge:
    def __init__(self, vectors: VectorSet, compared: Compared, tolerance: int) -> None:
        self._vectors, self._config, self._compared, self._tolerance = (
            vectors,
            vectors.config,
            compared,
            tolerance,
        )
        self.result, self.errors, self._seen = Result("vectors"), Errors(), 0
        size, llrs = output_layout(self._config).width // 8, [f for f in compared.fields if f.array == "llr"]
        self._mask = from_ints([compared.mask], size)
        self._exact = from_ints([compared.mask & ~Compared(tuple(llrs)).mask], size)
        self._slots = np.zeros((2, 2 * self._config.axis_bits), np.bool_)
        for field in llrs:
            self._slots[field.index] = True

    def add(self, stimulus: Words, expected: Words, text: _Text) -> None:
        """`text` has the words for these tones, or for the first of them if the dump ends."""
        count, config = len(text), self._config
        if count:
            got, unknown = (
                from_hex(text.tobytes().translate(table), expected.shape[1]) for table in (_KNOWN, _UNKNOWN)
            )
            has_x = np.asarray((unknown & self._mask).any(axis=1))
            gaps = np.zeros((count, *self._slots.shape), np.int64)
            if not config.is_factor_top:
                gaps = np.abs(
                    unpack_response(got, config).llr - unpack_response(expected[:count], config).llr
                )
            bits = layer_bits(unpack_stimulus(stimulus[:count], config), config)
            used = (np.arange(gaps.shape[2]) < 2 * bits[..., None]) & self._slots
            wrong = ((gaps > self._tolerance * used) & self._slots).any(axis=(1, 2))
            wrong |= has_x | ((got ^ expected[:count]) & self._exact).any(axis=1)
            counted = gaps[used & ~has_x[:, None, None]]
            self.errors.count += len(counted)
            self.errors.squares += float(np.square(counted, dtype=float).sum())
            self.errors.worst = max(self.errors.worst, int(counted.max(initial=0)))
            self.result.tones += count
            self.result.mismatches += int(wrong.sum())
            if wrong.any() and self.result.failure is None:
                self._wrong(int(wrong.argmax()), stimulus, expected, text)
        if count < len(expected):
            self.result.mismatches += len(expected) - count
            tone = self._seen + count
            message = f"tone {tone} is missing: the dump ends after {tone:,} of {self._vectors.tones:,} words"
            history = unpack_stimulus(stimulus[count : count + 1], config)
            self.result.failure = self.result.failure or Failure("missing", message, tone, history=history)
        self._seen += len(expected)

    def finish(self, extra: int) -> None:
        result = self.result
        result.mismatches += extra
        if extra and result.failure is None:
            result.failure = Failure("extra", f"the dump has {extra:,} words after the set's {self._seen:,}")
        if not result.tones and result.failure is None:
            result.failure = Failure("empty", "no tone was compared, and an empty run proves nothing")

    def _wrong(self, row: int, stimulus: Words, expected: Words, text: _Text) -> None:
        tone, word = self._seen + row, text[row].tobytes().decode()
        near = to_hex(expected[max(row - 1, 0) : row + 2]).decode().split()
        ours = near[min(row, 1)]
        difference = self._compared.first_difference(ours, word, self._tolerance)
        neighbours = {1: near[min(row, 1) + 1 :], -1: near[: min(row, 1)]}
        slips = [slip for slip, other in neighbours.items() if other == [word]]
        kind, message = described(tone, difference, *slips[:1])
        history = unpack_stimulus(stimulus[row : row + 1], self._config)
        self.result.failure = Failure(kind, message, tone, difference, history)


class _Dump:
    """A file's words, each as `digits` digits in lower case. It is read once, so it may be a pipe."""

    def __init__(self, path: Path, digits: int) -> None:
        self._path, self._digits = path, digits
        self._blocks, self._held = self._read(), b""
        self._line = self._words = 0
        self._first_address: int | None = None
        self._in_comment = False

    def take(self, count: int) -> _Text:
        """Fewer only at the end."""
        size = count * self._digits
        while len(self._held) < size and (block := next(self._blocks, None)) is not None:
            self._held += block
        taken, self._held = self._held[:size], self._held[size:]
        return np.frombuffer(taken, np.uint8).reshape(-1, self._digits)

    def count_the_rest(self) -> int:
        return (len(self._held) + sum(map(len, self._blocks))) // self._digits

    def _read(self) -> Iterator[bytes]:
        plain = re.compile(rf"(?:[0-9a-fxz]{{{self._digits}}}\n)*+")
        for block in map(str.lower, read_blocks(self._path)):
            if not self._in_comment and plain.fullmatch(block):
                count = block.count("\n")
                self._line, self._words = self._line + count, self._words + count
                yield block.replace("\n", "").encode()
            else:
                yield "".join(map(self._word, block.split("\n")[:-1])).encode()

    def _word(self, line: str) -> str:
        self._line += 1
        tokens = (self._uncommented(line) if self._in_comment or "/" in line else line).split()
        if tokens and re.fullmatch(r"@[0-9a-f_]{1,20}", tokens[0]):
            self._check_address(int(tokens.pop(0)[1:].replace("_", "") or "0", 16))
        if not tokens:
            return ""
        # In a word of full length with other unknown digits, 0x is a digit 0 and an unknown one.
        whole = len(tokens[0]) == self._digits and "_" not in tokens[0] and "'" not in tokens[0]
        match = _WORD.fullmatch(tokens[0])
        if len(tokens) > 1 or not match:
            raise self._fault(f"expected one hex word, got {line.strip()[:40]!r}")
        word = match[0] if whole and "x" in match[1] else match[1].replace("_", "")
        if len(word.lstrip("0")) > self._digits:
            raise self._fault(f"has {len(word)} digits, and the set's output word has {self._digits}")
        self._words += 1
        return word.zfill(self._digits)[-self._digits :]

    def _uncommented(self, line: str) -> str:
        parts = re.split(r"(//.*|/\*.*?\*/|/\*.*)", f"/* {line}" if self._in_comment else line)
        last = parts[-2] if len(parts) > 1 else ""
        self._in_comment = last.startswith("/*") and not last[2:].endswith("*/")
        return " ".join(parts[::2])

    def _check_address(self, address: int) -> None:
        if self._first_address is None:
            self._first_address = address - self._words
        if address != self._first_address + self._words:
            raise self._fault(f"the address {address:x} is out of order; a dump has one word for each tone")

    def _fault(self, reason: str) -> InputError:
        return InputError(f"{self._path}: line {self._line}: {reason}")
