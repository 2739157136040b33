"""The check that y fits h and the noise. `make capture-check` is the long form."""

import itertools

import numpy as np
import pytest

from duomap.channels.models import Channel, draw_tones, gaussian, seeded
from duomap.config import Config
from duomap.constellation import ORDERS, modulate
from duomap.files.capture import read_capture
from duomap.files.misfit import misfit
from duomap.files.residual import Fit

PORT = Config.load("small").formats.prior
pytestmark = pytest.mark.filterwarnings("error")


def drawn(orders=(16, 16), snr=40, count=120, channel="rayleigh", antennas=2):
    rng = seeded(0, orders, snr, count, channel, antennas)
    tones, _ = draw_tones(rng, count, Channel.parse(channel, antennas), orders, snr, "none", PORT)
    noise = {"noise_var": tones.noise_var} if tones.noise_cov is None else {"noise_cov": tones.noise_cov}
    return {"y": tones.y, "h": tones.h, **noise}


@pytest.fixture
def warning(tmp_path):
    def check(arrays, orders=(16, 16), **options):
        np.savez(tmp_path / "capture.npz", **arrays)
        return misfit(read_capture(tmp_path / "capture.npz", "first", **options), orders)

    return check


@pytest.mark.parametrize("orders", [(4, 64), (64, 16), (64,)])
def test_the_residual_is_that_of_an_exhaustive_search(orders):
    rng = seeded(1)
    y, h = gaussian(rng, 30, 3), gaussian(rng, 30, 3, len(orders))
    h[0, :, 0] = h[1, :, -1] = 0
    points = [
        modulate(np.array(list(itertools.product((0, 1), repeat=m.bit_length() - 1))), m) for m in orders
    ]
    pairs = np.array(list(itertools.product(*points))).T
    expected = np.mean(abs(y[..., None] - h @ pairs) ** 2, axis=1).min(axis=1)
    np.testing.assert_allclose(Fit(y, h, orders).residuals, expected)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("snr", [-10, 10, 30, 70])
def test_sound_captures_draw_no_warning(warning, order, snr):
    rng, orders = seeded(order, snr), (order, order)
    for channel, antennas, count in [
        ("rayleigh", 2, 120),
        ("high", 8, 40),
        ("interferer=20", 3, 4),
        ("dead", 2, 1),
    ]:
        arrays = drawn(orders, snr, count, channel, antennas)
        assert warning(arrays, orders) is None
        arrays["h"] += gaussian(rng, *arrays["h"].shape) * np.sqrt(10 ** (-snr / 10) + 1e-3)
        assert warning(arrays, orders) is None


def test_poor_estimates_under_a_dense_constellation_are_sound(warning):
    rng, orders = seeded(2), (1024, 1024)
    arrays = drawn(orders, -10, 400)
    assert warning(arrays | {"h": arrays["h"] + 4 * gaussian(rng, 400, 2, 2)}, orders) is None
    # One estimate serves all tones, and its error happens to be undone by a transpose.
    h = np.array([[1, 0.1], [0.7, 0.1]])
    y = modulate(rng.integers(0, 2, (400, 2, 10)), 1024) @ h.T + 0.3 * gaussian(rng, 400, 2)
    assert warning({"y": y, "h": h.T + 0j, "noise_var": 0.09}, orders) is None


def test_a_slip_in_one_channel_for_all_tones_is_named(warning):
    h = gaussian(seeded(3), 2, 2)
    y = modulate(seeded(4).integers(0, 2, (100, 2, 4)), 16) @ h.T + 0.03 * gaussian(seeded(5), 100, 2)
    assert "--axes h=layer,antenna" in warning({"y": y, "h": h.T, "noise_var": 1e-3})


def test_pilots_empty_tones_and_tones_without_noise_are_sound(warning):
    arrays = drawn((256, 256), count=280)
    arrays["y"][::7] = arrays["h"][::7, :, 0] * (1 + 1j)
    arrays["y"][1::14] = 0.01 * gaussian(seeded(0), 20, 2)
    arrays["y"][2::14] = arrays["h"][3::14] = 0
    assert warning(arrays, (256, 256)) is None
    assert warning(drawn(snr=400) | {"noise_var": 0.01}) is None
    assert warning({"y": [0.01, 0.01j], "h": np.ones((2, 2)), "noise_var": 1e-4}) is None  # s2 = -s1
    assert warning(drawn() | {"h": np.zeros((2, 2))}) is None


@pytest.mark.parametrize("orders", [(4, 4), (16, 16), (64, 256), (1024, 1024)])
@pytest.mark.parametrize(
    ("slip", "remedy"),
    [
        (lambda h: h.swapaxes(1, 2), "swapped: --axes h=tone,layer,antenna or --layout wlan"),
        (lambda h: h.conj(), "fits with h conjugated"),
        (lambda h: h.conj().swapaxes(1, 2), "--layout wlan, and h conjugated"),
        (lambda h: h * 2**0.5, "h scaled by 0.70"),
        (lambda h: h / 1000, "h scaled by 1,000"),
    ],
)
def test_a_slip_in_h_is_named(warning, orders, slip, remedy):
    arrays = drawn(orders, 50)
    assert remedy in warning(arrays | {"h": slip(arrays["h"])}, orders)


def test_a_slip_in_the_noise_is_named(warning):
    arrays = drawn(snr=20)
    assert "an SNR in dB: it must be a variance, here 0.01" in warning(arrays | {"noise_var": 20})
    counts = {"y": arrays["y"] * 1000, "h": arrays["h"] * 1000, "noise_var": 40}
    assert "a power in dB: it must be a variance, here 1e+04" in warning(counts)
    assert "the noise is a variance" in warning(drawn() | {"noise_var": 0.01})
    assert "the noise is a variance" in warning(drawn(snr=10) | {"noise_var": 1e-4})
    with pytest.raises(ValueError, match="not in dB"):
        warning(arrays | {"noise_var": -20})
    assert warning(arrays | {"noise_var": -20}, noise_var=0.01) is None


def test_wrong_orders_are_named(warning):
    assert warning(drawn(), (256, 256)).endswith("--qam 16")
    assert warning(drawn((64, 64)), (4, 4)).endswith("--qam 64")
    assert warning(drawn((4, 64)), (64, 4)).endswith("--qam 4,64")
    arrays = drawn()
    assert warning(arrays | {"h": arrays["h"].swapaxes(1, 2)}, (4, 4)).endswith("wlan, and another --qam")


@pytest.mark.parametrize("snr", [10, 40])
@pytest.mark.parametrize("stated", [True, False])
def test_without_the_orders_or_the_noise(warning, snr, stated):
    arrays = drawn((4, 64), snr, 400)
    if not stated:
        del arrays["noise_var"]
    assert warning(arrays, None) is None
    assert "h conjugated" in warning(arrays | {"h": arrays["h"].conj()}, None)


@pytest.mark.parametrize("antennas", [1, 2, 4])
@pytest.mark.parametrize("order", [4, 64])
def test_slips_with_one_layer(warning, order, antennas):
    rng = seeded(order, antennas)
    h, bits = gaussian(rng, 200, antennas, 1), rng.integers(0, 2, (200, 1, order.bit_length() - 1))
    y = h[..., 0] * modulate(bits, order) + 0.01 * gaussian(rng, 200, antennas)
    arrays = {"y": y, "h": h, "noise_var": 1e-4}
    assert warning(arrays, (order,)) is None
    assert warning(arrays | {"h": h.conj()}, (order,)).endswith("its spectrum is inverted)")
    assert "h scaled by 0.70" in warning(arrays | {"h": h * 2**0.5}, (order,))
    assert "an SNR in dB" in warning(arrays | {"noise_var": 40}, (order,))
    assert warning(arrays, (16,)).endswith(f"--qam {order}")


def test_faded_tones_of_one_layer_may_have_the_error_of_the_strong_ones(warning):
    h = np.array([2, 0.1, 0.1j, -0.1])
    y = h * modulate(seeded(0).integers(0, 2, (4, 2)), 4)
    assert warning({"y": y, "h": h + 0.03, "noise_var": 1e-6}, (4,)) is None


def test_a_batch_taken_for_antennas(warning):
    arrays = drawn(count=120)
    y, h = arrays["y"].reshape(60, 2, 2), arrays["h"].reshape(60, 2, 2, 2)
    text = warning({"y": y.swapaxes(1, 2), "h": h.swapaxes(1, 2), "noise_var": 1e-4})
    assert text.endswith("--axes h=tone,antenna,tone,layer --axes y=tone,antenna,tone")
