"""BPSK, an order for each tone, and MMSE in `detect`."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

import duomap
from duomap.channels.models import gaussian, seeded
from duomap.constellation import modulate


def tones(count, antennas=2, layers=2):
    rng = seeded("modes", count, antennas, layers)
    v = gaussian(rng, count, antennas, 1)
    noise = 0.1 * (np.eye(antennas) + v @ v.conj().mT)
    return {
        "y": gaussian(rng, count, antennas),
        "h": gaussian(rng, count, antennas, layers),
        "noise_cov": noise,
    }


def points(order, labels):
    """Each label and its symbol, from the standards' own formulas for BPSK."""
    bits = np.array(list(product((0, 1), repeat=order.bit_length() - 1)))
    if order == 2:
        return bits, (1 - 2 * bits[:, 0]) * (1 + 1j) / np.sqrt(2) if labels == "3gpp" else 2.0 * bits[
            :, 0
        ] - 1
    ours = bits if labels == "3gpp" else 1 - bits.reshape(order, 2, -1).swapaxes(1, 2).reshape(order, -1)
    return bits, modulate(ours, order)


def searched(given, orders, prior, labels, reduce):
    tables = [points(order, labels) for order in orders]
    picks = np.array(list(product(*map(range, orders)))).T
    bits = np.hstack([table[0][pick] for table, pick in zip(tables, picks, strict=True)])
    error = given["y"][..., None] - given["h"] @ np.stack(
        [table[1][pick] for table, pick in zip(tables, picks, strict=True)]
    )
    metric = prior @ bits.T - (error.conj() * np.linalg.solve(given["noise_cov"], error)).real.sum(1)
    return np.stack([reduce(metric[:, bit == 1], 1) - reduce(metric[:, bit == 0], 1) for bit in bits.T], 1)


@pytest.mark.parametrize("labels", ["3gpp", "802.11"])
@pytest.mark.parametrize("orders", [(2,), (2, 2), (2, 64), (16, 2), (2, 4)])
@pytest.mark.parametrize(
    ("method", "reduce"), [("slicer", np.max), ("exhaustive", np.max), ("logmap", logsumexp)]
)
def test_bpsk_equals_an_exhaustive_search(orders, labels, method, reduce):
    given = tones(50, 3, len(orders))
    prior = seeded(orders).normal(0, 3, (50, int(np.log2(orders).sum())))
    expected = searched(given, orders, prior, labels, reduce)
    found = duomap.detect(**given, qam=orders, prior=-prior, labels=labels, method=method, sign="p0/p1")
    np.testing.assert_allclose(-found, expected, atol=1e-9)


@pytest.mark.parametrize("labels", ["3gpp", "802.11"])
@pytest.mark.parametrize("antennas", [1, 2])
def test_one_layer_of_bpsk_is_as_accurate_on_the_chip_as_qpsk(labels, antennas):
    given = tones(500, antennas, 1) | {"qam": "bpsk", "labels": labels, "prior": 1.5}
    result = duomap.detect_fixed(**given)
    assert result.codes.shape == (500, 1)
    assert not result.overflow.any()
    assert np.abs(result.llr - duomap.detect(**given).clip(-31.75, 31.75)).max() < 0.4


@pytest.mark.parametrize("orders", [{"qam": 2}, {"qam": (16, "BPSK")}, {"qam": 4, "tone_qam": [4, 2, 4]}])
def test_the_chip_refuses_bpsk_beside_another_layer(orders):
    with pytest.raises(duomap.InputError, match="BPSK only on a single layer"):
        duomap.detect_fixed(**tones(3), **orders)


def test_bpsk_on_the_command_line(cli):
    given = tones(30, 2, 1)
    np.savez("one.npz", **given)
    cli("detect", "one.npz", "--qam", "bpsk", "--out", "llr.npz")
    np.testing.assert_array_equal(np.load("llr.npz")["llr"], duomap.detect_fixed(**given, qam=2).llr)
    assert cli("vectors", "--input", "one.npz", "--qam", "bpsk", "--json").json["tones"] == 30
    for command in ("link", "sweep"):
        assert "BPSK is only for" in cli(command, "--qam", "bpsk", status=2).stderr


@pytest.mark.parametrize("labels", ["3gpp", "802.11"])
@pytest.mark.parametrize("layers", [1, 2, 3])
@pytest.mark.parametrize("fixed", [False, True])
def test_each_tone_gets_what_it_would_alone_padded_as_on_the_port(labels, layers, fixed):
    def detect(**given):
        options = {"labels": labels, "method": "pairs", "sign": "p0/p1"}
        return (
            duomap.detect_fixed(**given, **options, config="nr256_rx4").llr
            if fixed
            else duomap.detect(**given, **options)
        )

    given, rng = tones(40, 4, layers), seeded("orders")
    orders = rng.choice([4, 16, 64, 256] + [2] * (layers == 1 or not fixed), (40, layers))
    prior = rng.normal(0, 3, (40, layers, 8))
    found = detect(**given, qam=256, tone_qam=orders, prior=prior.reshape(40, -1)).reshape(40, layers, 8)
    for tone, own in enumerate(orders):
        used = np.arange(8) < np.log2(own)[:, None]
        alone = detect(
            **{name: values[tone] for name, values in given.items()}, qam=own, prior=prior[tone][used]
        )
        np.testing.assert_allclose(found[tone][used], alone, atol=1e-9)
        assert not found[tone][~used].any()


def test_two_tones_orders_are_not_taken_for_two_layers():
    given = tones(2)
    found = duomap.detect(**given, qam=16, tone_qam=[4, 16])
    np.testing.assert_array_equal(found[0, [0, 1, 4, 5]], duomap.detect(**given, qam=4)[0])
    np.testing.assert_array_equal(found[1], duomap.detect(**given, qam=16)[1])


def test_orders_broadcast_over_a_grid_of_several_chunks():
    given = {name: values.reshape(3, 3000, *values.shape[1:]) for name, values in tones(9000).items()}
    found = duomap.detect_fixed(**given, qam=16, tone_qam=np.repeat([4, 16], 1500)[None])
    np.testing.assert_array_equal(found.codes[:, 1500:], duomap.detect_fixed(**given, qam=16).codes[:, 1500:])
    np.testing.assert_array_equal(
        found.codes[:, :1500, 4:6], duomap.detect_fixed(**given, qam=4).codes[:, :1500, 2:]
    )


@pytest.mark.parametrize(
    ("orders", "message"),
    [
        ({"qam": 16, "tone_qam": [4, 16]}, r"has shape \(2,\), expected \(3,\), or \(3, 2\)"),
        ({"qam": 16, "tone_qam": [4, 8, 4]}, "tone 1 has no order"),
        ({"qam": 16, "tone_qam": [4, 4, 64]}, "tone 2 has an order above"),
        ({"qam": np.array([4, 4, 16])}, "goes in tone_qam"),
    ],
)
def test_bad_orders(orders, message):
    with pytest.raises(duomap.InputError, match=message):
        duomap.detect(**tones(3), **orders)


def test_mmse_is_the_textbook_filter_and_demapper():
    given = tones(200, 3)
    h, (bits, symbols), expected = given["h"], points(16, "3gpp"), []
    for own in range(2):
        other = h[..., 1 - own, None]
        weights = np.linalg.solve(given["noise_cov"] + other @ other.conj().mT, h[..., own, None])[
            ..., 0
        ].conj()
        gain = (weights * h[..., own]).sum(1).real[:, None]
        metric = -gain * np.abs((weights * given["y"]).sum(1)[:, None] / gain - symbols) ** 2
        expected += [metric[:, bit == 1].max(1) - metric[:, bit == 0].max(1) for bit in bits.T]
    np.testing.assert_allclose(
        duomap.detect(**given, qam=16, method="mmse"), np.stack(expected, 1), atol=1e-9
    )


def test_mmse_is_exact_for_one_layer_and_refuses_what_overflows():
    given = tones(50, 2, 1) | {"qam": 64, "prior": [1, -2, 0, 3, 0.5, -1]}
    np.testing.assert_allclose(duomap.detect(**given, method="mmse"), duomap.detect(**given), atol=1e-9)
    with pytest.raises(duomap.InputError, match="too far above the noise"):
        duomap.detect([1e200, 0], 1e200 * np.eye(2), noise_var=1e-200, qam=4, method="mmse")
