"""The recipe for 802.11 labels in docs/python.md, run as it is printed."""

import itertools
import re

import numpy as np
import pytest

from duomap.drawing.channels import gaussian, seeded

# IEEE 802.11's encoding tables: one axis's input bits, first bit leftmost, from the lowest level up.
AXIS_LABELS = {
    4: "0 1",
    16: "00 01 11 10",
    64: "000 001 011 010 110 111 101 100",
    256: "0000 0001 0011 0010 0110 0111 0101 0100 1100 1101 1111 1110 1010 1011 1001 1000",
    1024: "00000 00001 00011 00010 00110 00111 00101 00100 01100 01101 01111 01110 01010 01011 01001 01000 "
    "11000 11001 11011 11010 11110 11111 11101 11100 10100 10101 10111 10110 10010 10011 10001 10000",
}
MEAN_POWER = {4: 2, 16: 10, 64: 42, 256: 170, 1024: 682}


def constellation(order):
    """(bits, symbol) for every point. The first half of the bits gives I, and the second Q."""
    labels = AXIS_LABELS[order].split()
    axis = list(zip(labels, range(1 - len(labels), len(labels), 2), strict=True))
    return [
        (i + q, complex(x, y) / MEAN_POWER[order] ** 0.5) for (i, x), (q, y) in itertools.product(axis, axis)
    ]


def candidates(orders):
    """The bits (M, bits) and the symbols (M, layers) of everything that can be sent."""
    points = list(itertools.product(*map(constellation, orders)))
    bits = [[bit == "1" for label, _ in point for bit in label] for point in points]
    return np.array(bits), np.array([[symbol for _, symbol in point] for point in points])


@pytest.fixture
def recipe(root):
    page = (root / "docs/python.md").read_text("utf-8").partition("## 802.11 labels")[2]
    return re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]


def defined(code):
    names = {}
    exec(code, names)
    return names["detect_wifi"]


@pytest.mark.parametrize("orders", [*((order,) for order in AXIS_LABELS), (16, 64), (256, 4), (4, 1024)])
def test_the_llrs_are_those_of_a_search_over_802_11_labels(recipe, orders):
    rng, (bits, symbols) = seeded(orders), candidates(orders)
    h, sent = gaussian(rng, 30, 2, len(orders)), rng.integers(len(bits), size=30)
    y = np.einsum("nrl,nl->nr", h, symbols[sent]) + 0.2 * gaussian(rng, 30, 2)
    prior = rng.integers(-20, 20, (30, bits.shape[1])) / 4
    metric = prior @ bits.T - (np.abs(y[..., None] - h @ symbols.T) ** 2).sum(1) / 0.04
    expected = np.stack([metric[:, ones].max(1) - metric[:, ~ones].max(1) for ones in bits.T], axis=1)

    given = {"prior": prior, "noise_var": 0.04}
    np.testing.assert_allclose(defined(recipe)(y, h, orders, **given), expected, atol=1e-9)
    np.testing.assert_allclose(
        defined(recipe)(y, h, orders, **given, output="extrinsic"), expected - prior, atol=1e-9
    )
    fixed = defined(re.sub(r"duomap\.detect(\(.*\))", r"duomap.detect_fixed\1.llr", recipe))
    np.testing.assert_allclose(
        fixed(y, h, orders, **given, config="nr1024"), expected.clip(-31.75, 31.75), atol=1
    )


def test_four_streams_without_priors_give_the_bits_sent(recipe):
    rng, orders = seeded(0), (64, 4, 1024, 16)
    tables = [candidates([order]) for order in orders]
    sent = [rng.integers(order, size=50) for order in orders]
    bits, symbols = (
        np.hstack([table[n][k] for table, k in zip(tables, sent, strict=True)]) for n in range(2)
    )
    h = gaussian(rng, 50, 4, 4)
    llr = defined(recipe)(np.einsum("nrl,nl->nr", h, symbols), h, orders, noise_var=1e-8, method="pairs")
    np.testing.assert_array_equal(llr > 0, bits)
