"""Sums, products and comparisons in gates, at a choice of speeds. Words are lists of literals, lowest first.

Speed 0 ripples through full-adder cells and speed 1 through gates. Speeds 2 to 4 put one, two and all levels
of a Brent-Kung tree before the ripple, 5 is a Sklansky tree, and 6 also makes its full adders of gates.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from duomap_rtl.synth.graph import CARRY_DELAY, FALSE, TRUE, Graph

FASTEST = 6
_SKLANSKY = 5
_TREE_LEVELS = (0, 0, 1, 2, 64)

Word = Sequence[int]


class Pair(NamedTuple):
    """Whether a run of bits generates a carry, and whether it passes one on."""

    generates: int
    passes: int


class Heap:
    """Bits to be added modulo 2**width, in columns by weight."""

    def __init__(self, graph: Graph, width: int) -> None:
        self.graph, self.constant = graph, 0
        self.columns: list[list[int]] = [[] for _ in range(width)]

    def add_bit(self, bit: int, place: int, negative: bool = False) -> None:
        if negative:  # -x = ~x - 1
            bit ^= 1
            self.constant -= 1 << place
        if bit in (FALSE, TRUE):
            self.constant += bit << place
        elif place < len(self.columns):
            self.columns[place].append(bit)

    def add_word(self, word: Word, signed: bool, negative: bool = False, place: int = 0) -> None:
        if len(word) + place >= len(self.columns):
            word, signed = word[: len(self.columns) - place], True
        word = _trimmed(word, signed)
        for n, bit in enumerate(word):
            self.add_bit(bit, place + n, negative != (n == len(word) - 1))

    def add_product(self, a: Word, b: Word, signed: bool, negative: bool = False) -> None:
        """Radix-4 Booth: each two bits of the shorter factor choose 0, +-1 or +-2 times the longer."""
        graph = self.graph
        a, b = sorted(
            (_trimmed(a, signed), _trimmed(b, signed)), key=lambda word: (max(word) <= TRUE, -len(word))
        )
        digits = [FALSE, *b, b[-1]]
        for place in range(0, min(len(b), len(self.columns)), 2):
            low, middle, high = digits[place : place + 3]
            once = graph.differ(low, middle)
            twice = graph.both(graph.differ(middle, high), once ^ 1)
            if a == b:
                # In a square, a digit meets only itself and, twice, the digits above it.
                above = [FALSE, *(graph.differ(bit, high) for bit in [*a[place + 2 :], a[-1], a[-1]])]
                self.add_word(_multiple(graph, above, once, twice), True, negative, 2 * place + 3)
                self.add_word([once, FALSE, twice], False, negative, 2 * place)
                continue
            minus = high ^ negative
            flipped = [graph.differ(bit, minus) for bit in [FALSE, *a, a[-1]]]
            self.add_word(_multiple(graph, flipped, once, twice), signed=True, place=place)
            self.add_bit(graph.both(minus, graph.either(once, twice)), place)

    def total(self, speed: int, cells: bool) -> list[int]:
        """Compresses each column, earliest bits first, then adds the two rows that are left."""
        graph = self.graph
        add = graph.add_in_cell if cells and speed < FASTEST else graph.add_in_gates
        low: list[int] = []
        rows: list[list[int]] = []
        carries: list[int] = []
        carry_in = FALSE
        for place, column in enumerate(self.columns):
            bits = [*column, *carries]
            if (self.constant >> place) & 1:
                bits.append(TRUE)
            carries = []
            while len(bits) > 2:
                bits.sort(key=graph.time)
                if place == 0 and len(bits) == 3:
                    carry_in = bits.pop(0)
                    break
                if len(bits) % 2:  # a half adder, so that full adders leave exactly two bits
                    bit, carry = add(FALSE, bits[0], bits[1])
                    bits = [*bits[2:], bit]
                else:
                    bit, carry = add(bits[0], bits[1], bits[2])
                    bits = [*bits[3:], bit]
                carries.append(carry)
            rows.append(bits + [FALSE] * (2 - len(bits)))
        # Low columns ripple for as long as the carry is no later than the bits that it meets.
        latest = max(graph.time(bit) for row in rows for bit in row)
        while rows and (graph.time(carry_in) + CARRY_DELAY <= latest / 2 or speed == 0):
            bit, carry_in = add(*sorted([*rows.pop(0), carry_in], key=graph.time))
            low.append(bit)
        halves = [graph.differ(a, b) for a, b in rows]
        pairs = [Pair(graph.both(a, b), half) for (a, b), half in zip(rows, halves, strict=True)]
        into = _prefixes(graph, [Pair(carry_in, FALSE), *pairs[:-1]], speed)
        return low + [graph.differ(half, run.generates) for half, run in zip(halves, into, strict=False)]


def _multiple(graph: Graph, word: Word, once: int, twice: int) -> list[int]:
    """Zero, or the word without its first bit, or twice that, with the first bit shifted in."""
    return [graph.either(graph.both(once, this), graph.both(twice, below)) for below, this in pairwise(word)]


def at_least(graph: Graph, a: Word, b: Word, signed: bool, speed: int) -> int:
    """The carry out of a + ~b + 1, by Ling's recurrence: two bits a step, in two compound gates."""
    a, b = [*a[:-1], a[-1] ^ signed], [*b[:-1], b[-1] ^ signed]
    above = [TRUE, *(graph.both(x, y ^ 1) for x, y in zip(a, b, strict=True))]
    no_less = [TRUE, *(graph.either(x, y ^ 1) for x, y in zip(a, b, strict=True))]
    if len(above) % 2:
        above, no_less = [FALSE, *above], [TRUE, *no_less]
    pairs = [
        Pair(graph.either(above[n + 1], above[n]), graph.both(no_less[n], no_less[n - 1]) if n else FALSE)
        for n in range(0, len(above), 2)
    ]
    return graph.both(no_less[-1], _prefixes(graph, pairs, speed)[-1].generates)


def _trimmed(word: Word, signed: bool) -> list[int]:
    """The same value in two's complement, without repeats of its sign."""
    bits = [*word] if signed else [*word, FALSE]
    while len(bits) > 1 and bits[-1] == bits[-2]:
        bits.pop()
    return bits


def _prefixes(graph: Graph, pairs: list[Pair], speed: int) -> list[Pair]:
    """For each pair, the run from the first pair up to it."""

    def join(low: Pair, high: Pair) -> Pair:
        generates = graph.either(high.generates, graph.both(high.passes, low.generates))
        return Pair(generates, graph.both(high.passes, low.passes))

    def sklansky(pairs: list[Pair]) -> list[Pair]:
        if len(pairs) == 1:
            return pairs
        low, high = sklansky(pairs[: len(pairs) // 2]), sklansky(pairs[len(pairs) // 2 :])
        return low + [join(low[-1], pair) for pair in high]

    def brent_kung(pairs: list[Pair], levels: int) -> list[Pair]:
        odd = []
        if levels and len(pairs) > 2:
            odd = brent_kung([join(*two) for two in zip(pairs[::2], pairs[1::2], strict=False)], levels - 1)
        runs = pairs[:1]
        for n in range(1, len(pairs)):
            runs.append(odd[n // 2] if odd and n % 2 else join(runs[-1], pairs[n]))
        return runs

    return sklansky(pairs) if speed >= _SKLANSKY else brent_kung(pairs, _TREE_LEVELS[speed])
