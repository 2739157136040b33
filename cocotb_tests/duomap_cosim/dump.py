"""Compares a dump of output words with a vector set. Both are read a block at a time."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from duomap.files.output import output_folder
from duomap.fixed.pipeline import layer_bits
from duomap.vectors.reader import VectorSet
from duomap.vectors.words import Words, from_ints, to_ints, unpack_response
from duomap_cosim.comparison import Compared, Word
from duomap_cosim.diagnosis import Diagnosis
from duomap_cosim.dump_file import DumpFile
from duomap_cosim.results import Failure, Result
from duomap_cosim.verdict import Verdict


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
    words = DumpFile(dump, vectors.top.output)
    for stimulus, expected in vectors.words():
        judge.add(stimulus, expected, *words.take(len(expected)))
    judge.finish(words.count_the_rest())
    verdict = Verdict(str(dump), str(dump), [judge.result], ignored=compared.ignored, tolerance=tolerance)
    verdict.unchecked = [
        *compared.ignored,
        "the handshakes, tuser, tlast and the timing, which a dump does not hold",
    ]
    if verdict.failed:
        verdict.explain(Diagnosis(notes=[words.doubt] if words.doubt else []), vectors, out, None)
    with output_folder(out, "compare") as draft:
        verdict.write(draft, vectors.top, "compare")
    return verdict, judge.errors


class _Judge:
    def __init__(self, vectors: VectorSet, compared: Compared, tolerance: int) -> None:
        self._vectors, self._top, self._compared, self._tolerance = vectors, vectors.top, compared, tolerance
        self.result, self.errors, self._seen = Result("vectors"), Errors(), 0
        size, llrs = self._top.output.width // 8, [f for f in compared.fields if f.array == "llr"]
        self._mask = from_ints([compared.mask], size)
        self._exact = from_ints([compared.mask & ~Compared(tuple(llrs)).mask], size)
        self._slots = np.zeros((2, 2 * vectors.config.axis_bits), np.bool_)
        for field in llrs:
            self._slots[field.index] = True

    def add(self, stimulus: Words, expected: Words, got: Words, unknown: Words) -> None:
        """`got` has the words for these tones, or for the first of them if the dump ends."""
        count, config = len(got), self._top.config
        if count:
            has_x = np.asarray((unknown & self._mask).any(axis=1))
            gaps = np.zeros((count, *self._slots.shape), np.int64)
            if self._top.has_tones:
                gaps = np.abs(
                    unpack_response(got, config).llr - unpack_response(expected[:count], config).llr
                )
            bits = layer_bits(self._top.stimulus(stimulus[:count]), config)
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
                row = int(wrong.argmax())
                self._wrong(row, stimulus, expected, Word(*to_ints(np.stack([got[row], unknown[row]]))))
        if count < len(expected):
            self.result.mismatches += len(expected) - count
            tone = self._seen + count
            message = f"tone {tone} is missing: the dump ends after {tone:,} of {self._vectors.tones:,} words"
            history = self._top.stimulus(stimulus[count : count + 1])
            self.result.failure = self.result.failure or Failure("missing", message, tone, history=history)
        self._seen += len(expected)

    def finish(self, extra: int) -> None:
        result = self.result
        result.mismatches += extra
        if extra and result.failure is None:
            result.failure = Failure("extra", f"the dump has {extra:,} words after the set's {self._seen:,}")
        if not result.tones and result.failure is None:
            result.failure = Failure("empty", "no tone was compared, and an empty run proves nothing")

    def _wrong(self, row: int, stimulus: Words, expected: Words, actual: Word) -> None:
        tone = self._seen + row
        before, ours, after = (
            to_ints(expected[place : place + 1])[0] if 0 <= place < len(expected) else None
            for place in (row - 1, row, row + 1)
        )
        assert ours is not None
        kind, message, difference = self._compared.fault(tone, ours, actual, before, after, self._tolerance)
        history = self._top.stimulus(stimulus[row : row + 1])
        self.result.failure = Failure(kind, message, tone, difference, history)
