"""The parity checks of an NR LDPC code block: which base graph, lifted how far, and how to meet them."""

import re
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import NamedTuple

import numpy as np

from duomap.errors import InputError
from duomap.link.codec import Bits
from duomap.link.ldpc.tables import GRAPH_1, GRAPH_2

MAX_MESSAGE_BITS = 8448
_GRAPH_2_BITS = 3840
# The first two columns are never sent. The first four rows settle the first four parity columns together.
PUNCTURED_COLUMNS, CORE_ROWS = 2, 4
# Lifting size: its set, from table 5.3.2-1.
LIFTING_SETS = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}
_MESSAGE_COLUMNS = {1: 22, 2: 10}


class Edge(NamedTuple):
    """Check z of the edge's row reads bit (z + shift) mod Z of this column."""

    column: int
    shift: int


Row = tuple[Edge, ...]


@dataclass(frozen=True)
class Graph:
    """Base graph 1 or 2, with `lifting` checks in each row and as many bits in each column."""

    number: int
    lifting: int

    @property
    def message_columns(self) -> int:
        return _MESSAGE_COLUMNS[self.number]

    @property
    def rows(self) -> tuple[Row, ...]:
        return _lifted_rows(self.number, self.lifting)

    def code_words(self, message: Bits, rows: int) -> Bits:
        """Each message, its filler zeros and the parity of the first `rows` rows: (blocks, columns * Z)."""
        first, blocks = self.message_columns, len(message)
        flat = np.zeros(((first + rows) * self.lifting, blocks), np.uint8)
        flat[: message.shape[1]] = message.T
        word = flat.reshape(first + rows, self.lifting, blocks)

        # In the sum of the core rows all parity cancels in pairs, but for one edge of the first column.
        core = self.rows[:CORE_ROWS]
        shifts = [edge.shift for row in core for edge in row if edge.column == first]
        unpaired = min(shifts, key=shifts.count)
        word[first] = np.roll(_parity(word, sum(core, ())), unpaired, axis=0)
        # The last core row now holds of itself. Any other row ends in one new column, unshifted.
        for row in core[:-1] + self.rows[CORE_ROWS:rows]:
            word[row[-1].column] = _parity(word, row[:-1])
        return flat.T


def select_graph(message_bits: int, coded_bits: int, number: int | None = None) -> Graph:
    """The base graph of this number or else of section 7.2.2, at the least lifting that holds the message."""
    if number is None:
        rate = message_bits / coded_bits
        # Over 3,840 bits at a low rate, the standard takes several blocks of graph 2. One needs graph 1.
        low_rate = (message_bits <= 3824 and rate <= 0.67) or (message_bits <= _GRAPH_2_BITS and rate <= 0.25)
        number = 2 if message_bits <= 292 or low_rate else 1
    if not isinstance(number, Integral) or isinstance(number, bool) or number not in _MESSAGE_COLUMNS:
        raise InputError(f"base_graph: expected 1, 2 or None, got {number!r}")
    if number == 2 and message_bits > _GRAPH_2_BITS:
        raise InputError(f"base_graph: graph 2 takes up to {_GRAPH_2_BITS} bits, not {message_bits}")
    columns = _graph_2_columns(message_bits) if number == 2 else _MESSAGE_COLUMNS[1]
    return Graph(int(number), min(size for size in LIFTING_SETS if columns * size >= message_bits))


def _graph_2_columns(message_bits: int) -> int:
    """The standard's Kb: a short message is spread over fewer columns, and fillers take the others."""
    for most_bits, columns in ((192, 6), (560, 8), (640, 9)):
        if message_bits <= most_bits:
            return columns
    return _MESSAGE_COLUMNS[2]


@cache
def _lifted_rows(number: int, lifting: int) -> tuple[Row, ...]:
    table = GRAPH_1 if number == 1 else GRAPH_2
    rows: dict[int, list[Edge]] = {}
    for row, column, shifts in re.findall(r"(\d+) +(\d+):((?: +\d+){8})", table):
        shift = int(shifts.split()[LIFTING_SETS[lifting]]) % lifting
        rows.setdefault(int(row), []).append(Edge(int(column), shift))
    for row in range(CORE_ROWS, len(rows)):
        rows[row].append(Edge(_MESSAGE_COLUMNS[number] + row, 0))
    return tuple(map(tuple, rows.values()))


def _parity(word: Bits, edges: Row) -> Bits:
    """What these edges add up to in each check, for words (column, Z, blocks)."""
    total, lifting = np.zeros_like(word[0]), word.shape[1]
    for column, shift in edges:
        total[: lifting - shift] ^= word[column, shift:]
        total[lifting - shift :] ^= word[column, :shift]
    return total
