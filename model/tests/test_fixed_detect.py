"""`detect_fixed` as a user meets it."""

import math
from dataclasses import replace

import numpy as np
import pytest

import duomap
from duomap.channels.models import Channel, arguments, draw_tones, gaussian, seeded
from duomap.fixed import host, pipeline

CONFIG = duomap.Config.load("nr256")
RAIL = CONFIG.formats.llr.max_value


def drawn(channel="rayleigh", antennas=2, snr_db=20):
    recipe = Channel.parse(channel, antennas)
    return draw_tones(seeded(channel), 300, recipe, (16, 64), snr_db, "ordinary", CONFIG.formats.prior)[0]


def assert_accurate(result, expected):
    error = result.llr - expected.clip(-RAIL, RAIL)
    assert not result.overflow.any()
    assert np.sqrt(np.mean(error**2)) <= 0.15
    assert np.abs(error).max() <= 1


@pytest.mark.parametrize("output", ["posterior", "extrinsic"])
def test_codes_are_the_stages_output_in_either_sign(output):
    tones = drawn("interferer=20")
    words = pipeline.run(host.quantise_with_fxpmath(tones, CONFIG, output == "extrinsic"), CONFIG)
    codes = np.concatenate([words.llr[:, 0, :4], words.llr[:, 1, :6]], axis=1)
    for sign, factor in (("p1/p0", 1), ("p0/p1", -1)):
        given = arguments(replace(tones, prior=factor * tones.prior)) | {"output": output, "sign": sign}
        result = duomap.detect_fixed(**given)
        np.testing.assert_array_equal(result.codes, codes, strict=True)
        np.testing.assert_array_equal(result.llr, factor * codes * CONFIG.formats.llr.step)
        np.testing.assert_array_equal(result.overflow, words.overflow > 0, strict=True)
        assert_accurate(result, duomap.detect(**given))


def test_a_config_by_name_or_path_and_with_spare_antennas(tmp_path):
    given, path = arguments(drawn(antennas=3)), tmp_path / "my config.toml"
    config = duomap.Config.load("nr256_rx4")
    path.write_text(config.to_toml())
    expected = duomap.detect_fixed(**given, config=config)
    assert_accurate(expected, duomap.detect(**given))
    for source in ("nr256_rx4", path, str(path)):
        np.testing.assert_array_equal(duomap.detect_fixed(**given, config=source).codes, expected.codes)


@pytest.mark.parametrize(
    ("antennas", "qam", "config", "message"),
    [
        (2, (4, 64), "small", "qam: 64 is above the config's max_qam of 16"),
        (3, 4, "small", "h: has 3 antennas, but the config has antennas = 2"),
        (2, 4, "nr265", "did you mean 'nr256'"),
        (2, 4, {"lanes": 4}, "config: expected a preset's name or a path"),
    ],
)
def test_what_the_config_cannot_serve_is_refused_even_with_no_tones(antennas, qam, config, message):
    with pytest.raises(duomap.InputError, match=message):
        duomap.detect_fixed(
            np.ones((0, antennas)), np.ones((antennas, 2)), noise_var=1, qam=qam, config=config
        )


@pytest.mark.parametrize("unit", [1e-150, 1e-6, 1e4, 1e150])
def test_units_do_not_matter(unit):
    tones = drawn("interferer=30")
    scaled = replace(tones, y=tones.y * unit, h=tones.h * unit, noise_cov=tones.noise_cov * unit**2)
    assert_accurate(duomap.detect_fixed(**arguments(scaled)), duomap.detect(**arguments(tones)))


@pytest.mark.parametrize("gains", [(1, 1e3), (1e-9, 1)])
def test_each_antenna_may_have_its_own_units(gains):
    tones, gain = drawn("interferer=0"), np.array(gains)[:, None]
    scaled = replace(tones, y=tones.y * gain.T, h=tones.h * gain, noise_cov=tones.noise_cov * gain * gain.T)
    assert_accurate(duomap.detect_fixed(**arguments(scaled)), duomap.detect(**arguments(tones)))


def test_qpsk_through_the_identity():
    y = gaussian(seeded(1), 50, 2)
    result = duomap.detect_fixed(y, np.eye(2), noise_var=0.2, qam="qpsk")
    assert_accurate(result, -2 * math.sqrt(2) * y.view(float) / 0.2)


def test_infinite_priors_are_the_port_s_strongest():
    tones, port = drawn(), CONFIG.formats.prior
    results = [
        duomap.detect_fixed(**arguments(replace(tones, prior=np.where(tones.prior > 0, size, -size))))
        for size in (np.inf, (port.max_code + 1) * port.step)
    ]
    np.testing.assert_array_equal(results[0].codes, results[1].codes)


@pytest.mark.parametrize("snr_db", [300, 2500])
def test_vanishing_noise_gives_right_signs_and_the_flag(snr_db):
    given = arguments(drawn(snr_db=snr_db)) | {"prior": None}
    result = duomap.detect_fixed(**given)
    assert result.overflow.all()
    np.testing.assert_array_equal(result.llr, RAIL * np.sign(duomap.detect(**given)))


@pytest.mark.parametrize(("size", "noise_var"), [(0, 1e-300), (1e-320, 1), (1, 1e300)])
def test_no_signal_gives_the_priors_back(size, noise_var):
    tones = drawn()
    result = duomap.detect_fixed(
        tones.y * size, tones.h * size, noise_var=noise_var, prior=tones.prior, qam=(16, 64)
    )
    np.testing.assert_array_equal(result.llr, tones.prior)
    assert not result.overflow.any()
