"""Combinational logic as AND nodes and full adders, with an estimate of when each signal settles.

A literal is twice a node's number, plus one if it is inverted. Node 0 is constant.
"""

from collections.abc import Iterable
from dataclasses import dataclass

FALSE, TRUE = 0, 1
# Times are in AND levels, each about half a gate. These are a full-adder cell's.
SUM_DELAY, CARRY_DELAY = 6.0, 4.0


@dataclass(slots=True)
class Node:
    """`kind` is "input", "and", "sum" or "carry". A full adder is a sum and, as the next node, its carry."""

    kind: str
    operands: tuple[int, ...]
    time: float
    owner: str | None


class Graph:
    """Constants fold, and asking twice for a node gives the same one. New nodes belong to `owner`.

    With `inverting`, a full adder's nodes are the inverses of its sum and carry, as its cell's outputs are.
    """

    def __init__(self, inverting: bool = False) -> None:
        self.inverting = inverting
        self.nodes = [Node("input", (), -1.0, None)]
        self.owner: str | None = None
        self._known: dict[tuple[int, ...], int] = {}

    def time(self, literal: int) -> float:
        return self.nodes[literal >> 1].time

    def input(self) -> int:
        return self._add("input", (), 0.0)

    def both(self, a: int, b: int) -> int:
        a, b = min(a, b), max(a, b)
        if a == FALSE or a ^ 1 == b:
            return FALSE
        if a in (TRUE, b):
            return b
        if (a, b) not in self._known:
            self._known[a, b] = self._add("and", (a, b), max(self.time(a), self.time(b)) + 1)
        return self._known[a, b]

    def either(self, a: int, b: int) -> int:
        return self.both(a ^ 1, b ^ 1) ^ 1

    def differ(self, a: int, b: int) -> int:
        """In the form that shares its AND with a carry."""
        return self.both(self.either(a, b), self.both(a, b) ^ 1)

    def pick(self, select: int, a: int, b: int) -> int:
        return a if a == b else self.either(self.both(select, a), self.both(select ^ 1, b))

    def add_in_gates(self, a: int, b: int, c: int) -> tuple[int, int]:
        """Sum and carry of three bits, of which `c` may come last."""
        half = self.differ(a, b)
        return self.differ(half, c), self.either(self.both(a, b), self.both(half, c))

    def add_in_cell(self, a: int, b: int, c: int) -> tuple[int, int]:
        """Sum and carry from a full-adder cell, unless the bits are such that less will do."""
        if len({0, a >> 1, b >> 1, c >> 1}) < 4:
            return self.add_in_gates(a, b, c)
        # Inverting all of an adder's inputs inverts its outputs, so it can work in whichever sense is free.
        flip = 1 if sum(self._inverter_cost(bit) for bit in (a, b, c)) > 0 else 0
        operands = (a ^ flip, b ^ flip, c ^ flip)
        if operands not in self._known:
            start = max(map(self.time, operands))
            self._known[operands] = self._add("sum", operands, start + SUM_DELAY)
            self._add("carry", operands, start + CARRY_DELAY)
        flip ^= self.inverting
        return self._known[operands] ^ flip, (self._known[operands] + 2) ^ flip

    def live(self, literals: Iterable[int]) -> list[bool]:
        """For each node, whether one of the literals depends on it."""
        live = [False] * len(self.nodes)
        for literal in literals:
            live[literal >> 1] = True
        for number in reversed(range(len(live))):
            if live[number]:
                for operand in self.nodes[number].operands:
                    live[operand >> 1] = True
        return live

    def _inverter_cost(self, literal: int) -> float:
        """Positive if the literal's inverse is the cheaper to make."""
        node, sign = self.nodes[literal >> 1], 1 if literal & 1 else -1
        if node.kind != "and":
            return sign
        if any(self.nodes[operand >> 1].kind == "and" for operand in node.operands):
            return 0.0
        # A NAND of two plain signals, or a NOR of two, is cheaper than the AND or the OR.
        return sign * (sum(operand & 1 for operand in node.operands) - 1) / 2

    def _add(self, kind: str, operands: tuple[int, ...], time: float) -> int:
        self.nodes.append(Node(kind, operands, time, self.owner))
        return 2 * len(self.nodes) - 2
