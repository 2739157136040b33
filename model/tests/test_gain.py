"""A fixed gain ahead of the ports, as a receiver has it."""

import math

import numpy as np
import pytest

import duomap
from duomap.channels.models import Channel, arguments, draw_tones, seeded
from duomap.fixed import host
from duomap.vectors.reader import open_set
from duomap.vectors.words import unpack_stimulus
from scripts.random_config import NOISE_INPUTS

CONFIG = duomap.Config.load("nr256")


def drawn(channel="rayleigh", count=200):
    return draw_tones(
        seeded("gain"), count, Channel.parse(channel), (16, 64), 20, "none", CONFIG.formats.prior
    )[0]


@pytest.mark.parametrize("noise_input", NOISE_INPUTS)
def test_it_is_accurate_until_it_clips_and_flags_each_clipped_tone(noise_input):
    config = CONFIG.replace({"noise_input": noise_input})
    given = arguments(drawn("rayleigh" if noise_input == "variance" else "interferer=10"))
    exact = duomap.detect(**given).clip(-31.75, 31.75)
    parts = np.concatenate([given["y"], given["h"].reshape(-1, 4)], axis=1).view(float)
    for gain in (0.03, 0.1, 0.6):
        result = duomap.detect_fixed(**given, config=config, gain=gain)
        clipped = np.abs(parts * gain).max(1) >= 1
        assert clipped.any() == (gain == 0.6)
        np.testing.assert_array_equal(result.overflow, clipped)
        assert np.sqrt(np.mean((result.llr - exact)[~clipped] ** 2)) < 0.15


def test_a_low_level_costs_bits_that_scaling_each_tone_hides():
    given = arguments(drawn())
    error = duomap.detect_fixed(**given, gain=1e-4).llr - duomap.detect_fixed(**given).llr
    assert np.sqrt(np.mean(error**2)) > 1


def test_noise_beyond_the_ports_full_scale_is_flagged():
    given = {"y": [0.1, 0.1], "h": 0.1 * np.eye(2), "qam": 4, "gain": 1}
    config = CONFIG.replace({"noise_input": "variance"})
    assert duomap.detect_fixed(**given, noise_var=0.9, config=config).overflow == 0
    assert duomap.detect_fixed(**given, noise_var=1.1, config=config).overflow == 1


def test_the_vectors_of_a_file_are_a_plain_packers_words(cli, tmp_path):
    tones, gain = drawn(), 0.137
    np.savez(tmp_path / "tones.npz", y=tones.y, h=tones.h, noise_var=tones.noise_var)
    options = "--qam", "16,64", "--gain", gain, "--set", "noise_input=variance"
    assert cli("vectors", "--input", tmp_path / "tones.npz", *options, "--out", tmp_path / "set").status == 0
    stored = open_set(tmp_path / "set")
    words, formats = unpack_stimulus(next(stored.words())[0], stored.config), stored.config.formats
    for codes, values, form in ((words.y, tones.y, formats.y), (words.h, tones.h.mT, formats.h)):
        np.testing.assert_array_equal(codes @ [1, 1j], np.round(values * gain / form.step))
    noise, exponent = 0.01 * gain**2, 0
    while noise * 4 < 1:
        noise, exponent = noise * 4, exponent + 1
    assert set(words.noise_exponent) == {exponent}
    assert set(words.noise[:, 0, 0, 0]) == {round(noise / formats.noise.step)}

    assert cli("detect", tmp_path / "tones.npz", *options, "--out", tmp_path / "llr.npz").status == 0
    expected = duomap.detect_fixed(**arguments(tones), config=stored.config, gain=gain)
    np.testing.assert_array_equal(np.load(tmp_path / "llr.npz")["codes"], expected.codes)


@pytest.mark.parametrize("gain", [0, -15, math.nan, math.inf, 10 * host.MAX_GAIN, "1", True, 1j, [1, 2]])
def test_what_is_no_factor_is_refused(gain):
    with pytest.raises(duomap.InputError, match="gain: expected one factor"):
        duomap.detect_fixed(**arguments(drawn(count=2)), gain=gain)
