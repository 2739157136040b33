"""Every preset's errors, through the public calls, on random tones that did not set its word lengths."""

from itertools import product

import numpy as np
import pytest

import duomap
from duomap.channels.models import Channel, Recording, arguments, draw_tones, seeded
from duomap.config import EXACT_PRESETS
from duomap.constellation import ORDERS

CHANNELS = ["rayleigh", "correlated=0.999", "imbalance=30", "imbalance=-60", "dead", "interferer=30"]
PRIORS = ["none", "ordinary", "saturated", "wrong"]
# What these few seeded tones stay within. It is no bound: test_worst_case.py finds larger errors.
LARGEST = 1


@pytest.fixture(scope="module", params=EXACT_PRESETS)
def config(request):
    return duomap.Config.load(request.param)


def errors(config, channel, orders, snr_db, prior, output="posterior"):
    rng = seeded("accuracy", channel, orders, prior)
    given = arguments(draw_tones(rng, len(snr_db), channel, orders, snr_db, prior, config.formats.prior)[0])
    result = duomap.detect_fixed(**given, output=output, config=config)
    return result.llr - duomap.detect(**given, output=output).clip(-31.75, 31.75), result.overflow


def check(config, channel, snrs):
    served = ORDERS[: config.axis_bits]
    pairs = [*zip(served, served, strict=True), (4, served[-1]), (served[-1], 4)]
    for number, (orders, prior) in enumerate(product(pairs, PRIORS)):
        output = ("posterior", "extrinsic")[(number + number // len(PRIORS)) % 2]
        error, overflow = errors(config, channel, orders, np.repeat(snrs, 200), prior, output)
        rms = np.sqrt((error.reshape(len(snrs), -1) ** 2).mean(1))
        assert not overflow.any(), (orders, prior)
        assert rms.max() <= 0.15, (orders, prior, rms)
        assert np.abs(error).max() <= LARGEST, (orders, prior)


@pytest.mark.parametrize("channel", CHANNELS)
def test_within_the_snr_range(config, channel):
    check(config, Channel.parse(channel, config.antennas), np.linspace(-10, config.max_snr_db, 6))


def test_on_the_measured_channels(config, reference):
    h = np.load(reference / "measured_wifi_3x2.npz")["h"].reshape(-1, 3, 2)[:, : config.antennas]
    recording = Recording.of(h)
    check(config, Channel.parse("file", recording=recording), [-10, recording.snr_db, config.max_snr_db])


@pytest.mark.parametrize("channel", ["rayleigh", "correlated=0.999", "imbalance=60"])
def test_above_the_range_a_tone_is_right_or_flagged(config, channel):
    snr_db = config.max_snr_db + np.linspace(0, 30, 3000)
    recipe, orders = Channel.parse(channel, config.antennas), (config.max_qam, config.max_qam)
    error, overflow = errors(config, recipe, orders, snr_db, "ordinary")
    assert 0.3 < overflow.mean() < 0.8
    assert np.abs(error[~overflow]).max() <= LARGEST
