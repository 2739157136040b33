"""The adders, multipliers and comparators that synthesis builds, at every speed, against integers."""

from itertools import product

import numpy as np
import pytest

from duomap_rtl.synth.arithmetic import FASTEST, Heap, at_least
from duomap_rtl.synth.graph import Graph

SPEEDS = range(FASTEST + 1)


class Exhaustive:
    """Words of these widths, and their values in every combination."""

    def __init__(self, widths, signed, inverting=False):
        self.graph = Graph(inverting)
        self.words = [[self.graph.input() for _ in range(width)] for width in widths]
        ranges = [np.arange(1 << width) - (signed << width - 1) for width in widths]
        self.values = [values.ravel() for values in np.meshgrid(*ranges)]

    def read(self, literals):
        nodes = [
            0,
            *(v >> n & 1 for v, word in zip(self.values, self.words, strict=True) for n in range(len(word))),
        ]

        def level(literal):
            return nodes[literal >> 1] ^ literal & 1

        for node in self.graph.nodes[len(nodes) :]:
            total = sum(map(level, node.operands))
            inverted = self.graph.inverting and node.kind != "and"
            nodes.append((total & 1 if node.kind == "sum" else total >> 1) ^ inverted)
        return sum(level(literal) << place for place, literal in enumerate(literals))


@pytest.mark.parametrize(
    ("speed", "signed", "cells"), [*product(SPEEDS, (False, True), (None, "plain", "inverting"))]
)
def test_a_product_less_a_word(speed, signed, cells):
    for widths in ((5, 4, 3), (3, 5, 4), (1, 2, 9)):
        case = Exhaustive(widths, signed, cells == "inverting")
        heap, (a, b, c) = Heap(case.graph, 11), case.values
        heap.add_product(*case.words[:2], signed)
        heap.add_word(case.words[2], signed, negative=True)
        np.testing.assert_array_equal(case.read(heap.total(speed, bool(cells))), (a * b - c) % 2**11)


@pytest.mark.parametrize(("signed", "negative"), [*product((False, True), repeat=2)])
def test_a_square(signed, negative):
    for width, columns in product(range(1, 9), (5, 18)):
        case = Exhaustive((width,), signed)
        heap, [word], [a] = Heap(case.graph, columns), case.words, case.values
        heap.add_product(word, word, signed, negative)
        np.testing.assert_array_equal(
            case.read(heap.total(0, True)), (-a if negative else a) * a % 2**columns
        )


@pytest.mark.parametrize(("speed", "signed", "width"), [*product(SPEEDS, (False, True), (1, 6, 7))])
def test_a_comparison(speed, signed, width):
    case = Exhaustive((width, width), signed)
    answer = case.read([at_least(case.graph, *case.words, signed, speed)])
    np.testing.assert_array_equal(answer, case.values[0] >= case.values[1])
