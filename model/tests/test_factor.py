"""Chips that take a variance or a covariance, held to NumPy's linear algebra and the float detector."""

import re
from dataclasses import replace

import numpy as np
import pytest

import duomap
from duomap import Config, InputError
from duomap.channels.models import Channel, arguments, draw_tones, gaussian, seeded
from duomap.channels.scenarios import hot_tones, served_channels
from duomap.config import EXACT_PRESETS
from duomap.errors import InputWarning
from duomap.fixed import constants, host, kernel, pipeline
from duomap.fixed.layout import input_layout
from duomap.fixed.ports import Stimulus
from duomap.study import knobs
from duomap.vectors.stimulus import corners
from scripts.accuracy.port_tones import backed_off, errors_on_the_port, tones_of

MODES = ("variance", "covariance")


def load(preset, mode="covariance", **changes):
    return Config.load(preset).replace({"noise_input": mode, **changes})


def draw(config, channel, snr_db, prior="ordinary", antennas=None, order=None):
    recipe, orders = Channel.parse(channel, antennas or config.antennas), (order or config.max_qam,) * 2
    rng = seeded("factor", channel, prior)
    return draw_tones(rng, len(snr_db), recipe, orders, np.asarray(snr_db), prior, config.formats.prior)[0]


def hardest(config):
    return "rayleigh" if config.noise_input == "variance" else "interferer=30"


def both(config, tones):
    given = arguments(tones)
    return duomap.detect_fixed(**given, config=config), duomap.detect(**given).clip(-31.75, 31.75)


def labelled(config, text):
    batch = corners(config)
    return batch.stimulus[np.array([text in label for label in batch.labels])]


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual.llr, expected.llr)
    np.testing.assert_array_equal(actual.overflow, expected.overflow)


@pytest.mark.parametrize("antennas", range(2, 9))
def test_w_is_the_inverse_of_the_cholesky_factor(antennas):
    config = load("small", antennas=antennas)
    stimulus = host.quantise(draw(config, "interferer=30", np.linspace(-10, 30, 200), order=4), config)
    made, covariance = pipeline.trace(stimulus, config)["factor"], tones_of(stimulus, config).noise_cov
    w = (made["w"] @ [1, 1j]) * np.ldexp(config.formats.weight.step, made["exponent"])[:, None, None]
    assert not made["overflow"].any()
    assert np.abs(w @ np.linalg.cholesky(covariance) - np.eye(antennas)).max() < 0.02


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("preset", "antennas"),
    [*((name, None) for name in EXACT_PRESETS), ("small", 5), ("lte64", 3), ("nr256", 8)],
)
def test_accuracy_against_float_and_on_the_ports_own_integers(preset, antennas, mode):
    config = load(preset, mode, **({"antennas": antennas} if antennas else {}))
    snrs = np.linspace(-10, config.max_snr_db, 6)
    for channel in ("rayleigh", f"correlated=0.999+{hardest(config)}"):
        for prior in ("none", "wrong"):
            tones = draw(config, channel, snrs.repeat(140), prior)
            result, exact = both(config, tones)
            words = backed_off(tones, config, np.arange(len(tones)) % 7)
            for error, overflow in ((result.llr - exact, result.overflow), errors_on_the_port(words, config)):
                assert not overflow.any()
                assert np.sqrt((error.reshape(len(snrs), -1) ** 2).mean(1)).max() <= 0.15
                assert np.abs(error).max() <= 1


def test_mantissas_need_not_be_normalised():
    config = load("small")
    stimulus = host.quantise(draw(config, "interferer=10", np.full(100, 25)), config)
    stimulus = stimulus[stimulus.noise_exponent >= 4]
    stimulus.noise[:] = stimulus.noise >> 8 << 8
    expected = kernel.run(stimulus, config)
    stimulus.noise[:], stimulus.noise_exponent[:] = stimulus.noise >> 8, stimulus.noise_exponent - 4
    assert len(stimulus) > 20
    assert_same(kernel.run(stimulus, config), expected)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("preset", "antennas"), [*((name, None) for name in EXACT_PRESETS), ("nr256", 8)])
def test_the_chip_limits_strong_tones_and_keeps_their_signs(preset, antennas, mode):
    config = load(preset, mode, **({"antennas": antennas} if antennas else {}))
    for channel in (hardest(config), "correlated=0.999"):
        tones = draw(config, channel, np.linspace(config.max_snr_db, 70, 1000), "none")
        result, exact = both(config, tones)
        assert not host.quantise(tones, config).overflow.any()
        assert result.overflow[-100:].mean() > 0.9
        assert (result.llr * exact > 0)[np.abs(result.llr) == 31.75].all()
        assert np.abs(result.llr - exact)[~result.overflow].max() <= 1


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("preset", EXACT_PRESETS)
def test_the_strongest_served_tones_are_not_limited(preset, mode):
    config = load(preset, mode)
    assert not kernel.run(hot_tones(config, 0, 64), config).overflow.any()


@pytest.mark.parametrize("mode", MODES)
def test_zero_noise_sets_the_flag_and_keeps_the_signs(mode):
    config = load("nr256", mode)
    tones = draw(config, "rayleigh", np.full(200, 100), "none")
    stimulus = host.quantise(tones, config)
    stimulus.noise[:], stimulus.noise_exponent[:] = 0, 0
    response = kernel.run(stimulus, config)
    assert response.overflow.all()
    np.testing.assert_array_equal(np.sign(response.llr.reshape(200, -1)), np.sign(both(config, tones)[1]))


@pytest.mark.parametrize("preset", ["small", "nr256", "nr256_rx4"])
def test_the_corners_are_what_their_labels_say(preset):
    config = load(preset)
    flagged = (
        "zero noise",
        "negative noise",
        "singular",
        "indefinite",
        "just below the floor",
        "above the limit",
    )
    for text in (*flagged, "just on the floor", "below the limit", "41 dB up"):
        flags = pipeline.trace(labelled(config, text), config)["factor"]["overflow"]
        assert set(flags) == {text in flagged}, text
    stimulus = corners(config).stimulus
    assert_same(kernel.run(stimulus, config), pipeline.run(stimulus, config))
    for field in input_layout(config).fields:
        codes, lowest = (
            getattr(stimulus, field.array)[:, *field.index],
            -(1 << field.width - 1) * field.signed,
        )
        assert (codes.min(), codes.max()) == (lowest, lowest + (1 << field.width) - 1), field.name


@pytest.mark.parametrize("mode", MODES)
def test_the_word_has_the_noise_in_place_of_w(mode):
    config = load("nr256", mode)
    names = [field.name for field in input_layout(config).fields][12:-20]
    entries = ["noise_cov_0_0_re", "noise_cov_1_0_re", "noise_cov_1_0_im", "noise_cov_1_1_re"]
    assert names == [*(["noise_var"] if mode == "variance" else entries), "noise_exponent"]
    assert config.stages[:2] == ("factor", "whiten")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("unit", [2.0**-300, 2.0**200])
def test_the_users_unit_changes_no_bit(mode, unit):
    config = load("small", mode, antennas=3)
    given = arguments(draw(config, hardest(config), np.linspace(-10, 35, 50), antennas=2))
    powers = {"y": 1, "h": 1, "noise_var": 2, "noise_cov": 2}
    scaled = {key: value * unit ** powers[key] if key in powers else value for key, value in given.items()}
    first, second = (duomap.detect_fixed(**each, config=config) for each in (given, scaled))
    assert not first.overflow.any()
    np.testing.assert_array_equal(first.codes, second.codes)


def test_an_antenna_with_far_more_gain_costs_the_others_no_bits():
    config = load("nr256")
    given, gains = arguments(draw(config, "interferer=10", np.linspace(0, 35, 500))), np.array([1, 3000])
    given |= {"y": given["y"] * gains, "h": given["h"] * gains[:, None]}
    given["noise_cov"] = given["noise_cov"] * gains * gains[:, None]
    result = duomap.detect_fixed(**given, config=config)
    assert not result.overflow.any()
    assert np.abs(result.llr - duomap.detect(**given).clip(-31.75, 31.75)).max() <= 1


def test_antennas_that_cancel_an_interferer_keep_their_bits():
    """One antenna does not hear it, which makes the others look far noisier than they are."""
    config, v = load("nr256_rx4"), np.array([60, 0, 60j, -60])
    white = draw(config, "rayleigh", np.full(50, 45))
    covariance = white.noise_var[:, None, None] * (np.eye(4) + v[:, None] * v.conj())
    sent = host.quantise(replace(white, noise_var=None, noise_cov=covariance), config)
    np.testing.assert_array_equal(sent.h, host.quantise(white, config).h)


def test_a_variance_takes_only_a_white_covariance():
    config = load("small", "variance")
    given = arguments(draw(config, "rayleigh", np.linspace(0, 30, 20)))
    expected, white = (
        duomap.detect_fixed(**given, config=config),
        given.pop("noise_var")[:, None, None] * np.eye(2),
    )
    np.testing.assert_array_equal(
        duomap.detect_fixed(**given, noise_cov=white, config=config).codes, expected.codes
    )
    for coloured in (white * [1, 1.01], white + white[:, ::-1] / 100):
        with pytest.raises(InputError, match=r"noise_cov: the noise is not white.*\"covariance\""):
            duomap.detect_fixed(**given, noise_cov=coloured, config=config)
    assert not any(channel.coloured for channel in served_channels(config))


@pytest.mark.parametrize("command", ["sweep", "link"])
def test_a_variance_refuses_an_interferer(cli, command):
    run = cli(command, "-c", "small", "--set", "noise_input=variance", "--channel", "interferer=20", status=2)
    assert "channel interferer=20: the noise is not white" in run.stderr


@pytest.mark.slow
def test_a_sweep_takes_the_stages_formats_and_no_unused_one(cli, tmp_path):
    options = "-c", "small", "--set", "noise_input=covariance", "--tones", 200, "--snr", 20, "--workers", 1
    cli("sweep", *options, "-f", "root=4,13", "--channel", "interferer=20", "--out", "out")
    assert "saturation_factor" in (tmp_path / "out" / "sweep.csv").read_text()
    assert "w has no effect" in cli("sweep", *options, "-f", "w", status=2).stderr


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise_input": "diagonal"}, "'whitener', 'variance', 'covariance' or 'factored'"),
        ({"schur.integer": 2}, r"formats.schur: lies in \[-1, 1\)"),
        ({"coarse.fraction": 5}, "formats.coarse: needs 7 or more fraction bits"),
        ({"schur.fraction": 33}, "too wide for 64-bit arithmetic"),
    ],
)
def test_formats_that_could_go_wrong_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load("nr256").replace(changes)


def test_the_new_formats_do_not_count_with_a_whitener():
    config = Config.load("nr256")
    assert config.replace({"schur.integer": 2, "root_table_bits": 4}).essentials() == config.essentials()
    assert constants.exponent_range(config) == (0, 15)


@pytest.mark.parametrize("mode", MODES)
def test_the_optimiser_starts_from_formats_that_leave_only_the_ports_error(mode):
    config = load("small", mode, max_qam=4)
    hot = hot_tones(config, 0, 128)
    finest = knobs.generous(config)
    result, exact = both(finest, draw(config, hardest(config), np.linspace(-10, 35, 500)))
    assert not kernel.run(hot, finest).overflow.any()
    assert np.abs(result.llr - exact).max() < 0.3


def jammed(config, jammers, levels_db, snr_db=20):
    """Arguments for tones with so many interferers, each at the tone's level above the noise."""
    tones, rng = draw(config, "rayleigh", np.full(len(levels_db), snr_db), "none"), seeded("jammers")
    v = gaussian(rng, len(tones), config.antennas, jammers) * 10 ** ((levels_db - snr_db) / 20)[:, None, None]
    y = tones.y + (v @ gaussian(rng, len(tones), jammers, 1))[..., 0]
    covariance = v @ v.conj().mT + 10 ** (-snr_db / 10) * np.eye(config.antennas)
    return replace(tones, y=y, noise_var=None, noise_cov=covariance)


@pytest.mark.parametrize(
    ("preset", "jammers", "changes"),
    [
        ("nr256", 1, {}),
        ("nr256_rx4", 3, {}),
        ("nr256", 1, {"noise.fraction": 15}),
        ("small", 1, {"noise_input": "whitener"}),
        ("nr256_rx4", 3, {"noise_input": "whitener"}),
    ],
)
def test_a_tone_under_strong_interferers_is_right_or_flagged(preset, jammers, changes):
    config, levels = load(preset, **changes), np.linspace(10, 90, 4000)
    tones = jammed(config, jammers, levels)
    fixed, exact = both(config, tones)
    errors = np.abs(fixed.llr - exact).max(1)
    assert errors.max() > 8 and errors[~fixed.overflow].max() < 1.5
    assert not fixed.overflow[levels < (11 if "noise.fraction" in changes else 35)].any()
    np.testing.assert_array_equal(
        host.quantise_with_fxpmath(tones, config).overflow, host.quantise(tones, config).overflow
    )


@pytest.mark.parametrize(("preset", "jammers"), [("nr256", 1), ("nr256_rx4", 3)])
def test_a_strict_chip_flags_them_without_the_hosts_help(preset, jammers):
    config, levels = load(preset, strict_flag=True), np.linspace(10, 90, 4000)
    tones = jammed(config, jammers, levels)
    stimulus = host.quantise(tones, config)
    stimulus.overflow[:] = 0
    strict, lax = kernel.run(stimulus, config), kernel.run(stimulus, load(preset))
    errors = np.abs(both(config, tones)[0].llr - both(config, tones)[1]).max(1)
    assert errors[strict.overflow == 0].max() < 2 < 8 < errors[lax.overflow == 0].max()
    assert not strict.overflow[levels < 35].any()
    np.testing.assert_array_equal(strict.llr, lax.llr)


@pytest.mark.parametrize("antennas", [4, 8])
def test_a_strict_chip_flags_every_singular_word(antennas):
    config, rng = load("nr256_rx4", antennas=antennas, strict_flag=True), seeded("singular")
    stimulus = Stimulus.zeros(config, 20_000)
    reach = int((config.formats.noise.max_code / 2 / antennas) ** 0.5)
    v = rng.integers(-reach, reach, (len(stimulus), antennas, antennas - 1, 2)) @ [1, 1j]
    singular = np.tril(v @ v.conj().mT)
    stimulus.noise[:] = np.stack([singular.real, singular.imag], axis=-1)
    assert not kernel.run(stimulus, config.replace({"strict_flag": False})).overflow.all()
    assert kernel.run(stimulus, config).overflow.all()


@pytest.mark.parametrize("mode", ["whitener", *MODES])
@pytest.mark.parametrize("frac", [0, 9, 22])
def test_the_ports_binary_point_changes_no_bit(mode, frac):
    config = load("small", mode)
    tones = draw(config, hardest(config), np.linspace(-10, 45, 500))
    moved, usual = both(config.replace({"y.frac": frac, "h.frac": frac}), tones)[0], both(config, tones)[0]
    assert_same(moved, usual)


def test_a_whole_file_from_before_w_followed_the_ports_keeps_its_bits_and_warns(tmp_path, root):
    text = (root / "model/tests/releases/0.2.0/small.toml").read_text()
    (tmp_path / "old.toml").write_text(re.sub(r"(?m)^([yh] = . width = 16, frac = )15", r"\g<1>0", text))
    with pytest.warns(InputWarning, match="set w_follows_ports = true"):
        old = Config.load(tmp_path / "old.toml")
    assert str(old.whitener) == "s16/15" and "w_follows_ports" not in old.essentials()
    assert str(old.replace({"w_follows_ports": True}).whitener) == "s16/30"
    with pytest.warns(InputWarning, match="top 15 bits of y are idle"):
        Config.load("small").replace({"y.frac": 0})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("key", ["root_table_bits", "table_bits"])
@pytest.mark.parametrize("bits", [3, 4, 5])
def test_a_table_too_short_for_its_residual_names_the_remedy(cli, key, bits):
    tones = draw(load("nr256"), "interferer=10", np.linspace(0, 30, 2000))
    with pytest.warns(InputWarning, match=f"{key} = {bits}") as said:
        assert both(load("nr256", **{key: bits}), tones)[0].overflow.mean() > 0.1
    assert len(said) == 1
    name, integer = str(said[0].message).rpartition(" ")[2].split("=")
    assert not both(load("nr256", **{key: bits, name: int(integer)}), tones)[0].overflow.any()
    with pytest.warns(InputWarning):
        load("nr256", **{key: bits, name: int(integer) - 1})
    run = cli(
        "vectors",
        "--set",
        "noise_input=variance",
        "--set",
        f"{key}={bits}",
        "--kind",
        "random",
        "--tones",
        1,
        "--json",
    )
    assert len(run.json["warnings"]) == 1
