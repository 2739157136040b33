"""802.11's bit labels, against a search over the standard's own tables."""

import itertools

import numpy as np
import pytest

import duomap
from duomap.channels.models import gaussian, seeded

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


@pytest.mark.parametrize("orders", [*((order,) for order in AXIS_LABELS), (16, 64), (256, 4), (4, 1024)])
def test_the_llrs_are_those_of_a_search_over_802_11_labels(orders):
    rng, (bits, symbols) = seeded(orders), candidates(orders)
    h, sent = gaussian(rng, 30, 2, len(orders)), rng.integers(len(bits), size=30)
    y = np.einsum("nrl,nl->nr", h, symbols[sent]) + 0.2 * gaussian(rng, 30, 2)
    prior = rng.integers(-20, 20, (30, bits.shape[1])) / 4
    metric = prior @ bits.T - (np.abs(y[..., None] - h @ symbols.T) ** 2).sum(1) / 0.04
    expected = np.stack([metric[:, ones].max(1) - metric[:, ~ones].max(1) for ones in bits.T], axis=1)

    given = {"qam": orders, "noise_var": 0.04, "labels": "802.11"}
    np.testing.assert_allclose(duomap.detect(y, h, prior=prior, **given), expected, atol=1e-9)
    extrinsic = duomap.detect(y, h, prior=-prior, sign="p0/p1", output="extrinsic", **given)
    np.testing.assert_allclose(extrinsic, prior - expected, atol=1e-9)
    fixed = duomap.detect_fixed(y, h, prior=prior, config="nr1024", **given)
    np.testing.assert_allclose(fixed.llr, expected.clip(-31.75, 31.75), atol=1)


def test_four_streams_without_priors_give_the_bits_sent():
    rng, orders = seeded(0), (64, 4, 1024, 16)
    tables = [candidates([order]) for order in orders]
    sent = [rng.integers(order, size=50) for order in orders]
    bits, symbols = (
        np.hstack([table[n][k] for table, k in zip(tables, sent, strict=True)]) for n in range(2)
    )
    h = gaussian(rng, 50, 4, 4)
    llr = duomap.detect(
        np.einsum("nrl,nl->nr", h, symbols), h, qam=orders, noise_var=1e-8, method="pairs", labels="802.11"
    )
    np.testing.assert_array_equal(llr > 0, bits)


def test_every_command_takes_the_labels(cli, tmp_path):
    rng, (bits, symbols) = seeded(1), candidates((16, 4))
    h, sent = gaussian(rng, 40, 2, 2), rng.integers(len(bits), size=40)
    tones = {"y": np.einsum("nrl,nl->nr", h, symbols[sent]), "h": h, "noise_var": 0.1}
    prior = rng.integers(-20, 20, (40, 6)) / 4
    np.savez(tmp_path / "wifi.npz", **tones, prior=prior)
    np.savez(tmp_path / "nr.npz", **tones, prior=-prior[:, [0, 2, 1, 3, 4, 5]])
    wifi, shared = ("wifi.npz", "--labels", "802.11"), ("-c", "small", "--qam", "16,4")
    cli("detect", *wifi, *shared, "-o", "llr.npz")
    expected = duomap.detect_fixed(**tones, prior=prior, qam=(16, 4), labels="802.11", config="small")
    np.testing.assert_array_equal(np.load(tmp_path / "llr.npz")["llr"], expected.llr)
    cli("vectors", "--input", *wifi, *shared, "-o", "a")
    cli("vectors", "--input", "nr.npz", *shared, "-o", "b")
    assert (tmp_path / "a/stimulus.hex").read_text() == (tmp_path / "b/stimulus.hex").read_text()

    np.savez(tmp_path / "channels.npz", h=h, noise_var=1e-6)
    cli("detect", "channels.npz", "--labels", "802.11", *shared, "--float", "-o", "llr.npz")
    with np.load(tmp_path / "llr.npz") as result:
        np.testing.assert_array_equal(result["llr"] > 0, result["bits"])


def test_other_labels_are_refused():
    with pytest.raises(duomap.InputError, match=r"labels: 'wifi' is not one of '3gpp', '802.11'"):
        duomap.detect([1, 1], np.eye(2), qam=4, noise_var=1, labels="wifi")
