"""No SNR may make the detector worse: signs and blocks far above `max_snr_db`, and a config's warnings."""

import json
import random
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import duomap
from duomap import Config, InputError
from duomap.channels.models import Channel, draw_tones, seeded
from duomap.config import CURRENT_PRESETS, EXACT_PRESETS, SUPERSEDED
from duomap.constellation import ORDERS
from duomap.errors import InputWarning
from duomap.fixed import constants, host, kernel
from duomap.fixed import detect as fixed
from duomap.fixed.ranges import unsafe
from duomap.study.samples import clipped_float
from duomap.vetting import trial

CHANNELS = ("rayleigh", "high", "correlated=0.99", "imbalance=20", "medium+imbalance=-40")
TONE = {"y": [1, 1j], "h": np.eye(2), "noise_var": 0.1, "qam": 4}


def strong_tones(config, channel, orders, count, above, prior="none"):
    rng, channel = seeded("overload", channel, orders, above), Channel.parse(channel, config.antennas)
    snr_db = config.max_snr_db + rng.uniform(*above, count)
    tones, bits = draw_tones(rng, count, channel, orders, snr_db, prior, config.formats.prior)
    return replace(tones, gain=host.gain_at(15, channel.received_power(snr_db.min()), config)), bits


def wrong_tones(config, count, channels=CHANNELS, prior="none"):
    """How many have an LLR of the wrong sign above 8, where floating point with the same window is right."""
    orders, wrong = ORDERS[: config.axis_bits], 0
    for pair in dict.fromkeys([*zip(orders, orders, strict=True), (4, config.max_qam)]):
        for channel in channels:
            tones, bits = strong_tones(config, channel, pair, count, (0, 30), prior)
            firsts, signs = kernel.no_firsts(count, config), 2 * bits - 1
            llr = fixed.detect_tones(tones, config, firsts=firsts).llr
            wrong += (
                ((llr * signs < -8) & (clipped_float(tones, config, False, firsts) * signs > 0)).any(1).sum()
            )
    return wrong


@pytest.mark.parametrize("preset", CURRENT_PRESETS)
@pytest.mark.parametrize("count", [500, pytest.param(8000, marks=pytest.mark.slow)])
def test_no_tone_up_to_30_db_above_the_range_has_a_large_wrong_llr(preset, count):
    config = Config.load(preset)
    assert wrong_tones(config, count) == 0
    assert not config.priors or wrong_tones(config, count // 4, prior="4") == 0


@pytest.mark.parametrize("preset", SUPERSEDED)
def test_the_same_tones_show_the_fault_of_the_superseded_presets(preset):
    assert wrong_tones(Config.read(preset), 500, ["high"]) > 5


def random_design(seed):
    """Any shape and range, on fraction bits that are fine enough for the signs."""
    rng = random.Random(seed)
    order = rng.choice(ORDERS)
    window = rng.choice([size for size in (0, 4, 8, 16) if size**2 < order and (size or order < 4096)])
    changes = {
        "derived_ranges": True,
        "max_qam": order,
        "window": window,
        "window_cap": rng.random() < 0.5,
        "lanes": 1,
        "antennas": rng.randint(2, 8),
        "priors": rng.random() < 0.5,
        "noise_input": rng.choice(["whitener", "variance", "covariance", "factored"]),
        "max_snr_db": rng.uniform(0, 50),
        "interferer_db": 10,
        "llr.width": rng.randint(8, 10),
    }
    base = "wifi4096_v2" if order > 256 else rng.choice(["nr256", "nr256_rx4", "nr256_carrier_v2"])
    return Config.load(base).changed(changes | {"noise.fraction": 21, "schur.fraction": 21})


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 60))]
)
def test_nor_has_one_on_a_random_design_with_derived_ranges(seed):
    """The priors are zero. A limited tone counts for less against others, so a wrong one may then decide."""
    config = random_design(seed)
    assert (wrong_tones(config, 300), trial(config)) == (0, None)


@pytest.mark.parametrize("preset", SUPERSEDED.values())
@pytest.mark.parametrize(
    "change", [{"max_snr_db": 50}, {"max_snr_db": 57}, {"antennas": 8}, {"priors": True}, {"llr.width": 10}]
)
def test_a_setting_just_works_with_derived_ranges(preset, change):
    config = Config.load(preset).replace(change)
    assert (unsafe(config), trial(config)) == ([], None)
    assert wrong_tones(config, 100, ["high"]) == 0


@pytest.mark.parametrize(("old", "new"), SUPERSEDED.items())
def test_a_successor_has_its_presets_ports_and_settings_and_its_file_has_the_derived_widths(old, new, root):
    config, before = Config.load(new), Config.read(old)
    inner = {"formats", "table_bits", "root_table_bits"}
    assert config.model_dump(exclude=inner) == before.model_dump(exclude=inner) | {"derived_ranges": True}
    assert all(config.formats[port] == before.formats[port] for port in ("y", "h", "noise", "llr"))
    assert config.to_toml() == (root / f"model/duomap/presets/{new}.toml").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u.width": 20}, "u.width: cannot be 20, because derived_ranges makes u s26/3; change u.fraction"),
        ({"formats": {"metric": {"width": 40}}}, "metric.width: cannot be 40"),
        ({"linear.integer": 9}, "linear.integer: cannot be 9"),
        ({"coarse.frac": 7}, "coarse.fraction: cannot be 7.*; set derived_ranges = false"),
        ({"u.frac": 30}, "formats.u: derived_ranges gives it 23 integer bits"),
        ({"max_snr_db": 100}, "64-bit arithmetic.*lower max_snr_db"),
    ],
)
def test_a_word_length_that_derived_ranges_cannot_give_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Config.load("nr256_carrier_v2").replace(change)


@pytest.mark.parametrize("preset", EXACT_PRESETS)
def test_the_host_limits_just_those_strong_tones_that_would_saturate(preset):
    """Up to twice the design energy, release 0.3.0 sent every tone as it was."""
    config, orders = Config.load(preset), (Config.load(preset).max_qam, 4)
    tones, _ = strong_tones(config, "high", orders, 3000, (3, 9), "4")
    tones = replace(tones, gain=None)
    words = host.quantise(tones, config)
    as_they_were = host.quantise(tones, config.changed({"max_snr_db": config.max_snr_db + 20}))
    energy = (np.abs(tones.h) ** 2).sum(1).max(1) / tones.noise_var / constants.design_energy(config)
    loud = (np.abs(tones.y) ** 2).sum(1) / tones.noise_var / constants.design_energy(config) / 12
    sent = np.maximum(energy, loud) < 2
    flagged = kernel.run(as_they_were, config).overflow > 0
    np.testing.assert_array_equal((words.exponent != as_they_were.exponent)[sent], flagged[sent])
    assert (energy[sent & ~flagged] > 1).sum() > 100
    assert not kernel.run(replace(words, overflow=0 * words.overflow), config).overflow.any()
    specified = host.quantise_with_fxpmath(tones[:300], config)
    np.testing.assert_array_equal(specified.exponent, words.exponent[:300])


@pytest.mark.parametrize("preset", CURRENT_PRESETS)
def test_a_current_preset_passes_the_trial_and_draws_no_warning(preset, cli):
    assert trial(Config.load(preset)) is None
    with warnings.catch_warnings(action="error"):
        duomap.detect_fixed(**TONE, config=preset)


@pytest.mark.parametrize(
    ("preset", "change", "message"),
    [
        ("nr256_carrier", {}, "nr256_carrier is superseded.*wrong sign.*error floor.*use nr256_carrier_v2"),
        ("wifi4096", {"lanes": 8}, "wifi4096 is superseded"),
        ("nr256_carrier", {"max_snr_db": 50}, "wrong sign.*set derived_ranges = true$"),
        ("nr256", {"antennas": 8}, "wrong sign.*set derived_ranges = true$"),
        ("small", {"noise_input": "variance", "max_snr_db": 50}, "set derived_ranges = true$"),
        (
            "small",
            {"derived_ranges": True, "u.fraction": -9},
            "wrong sign; give the formats more fraction bits",
        ),
        (
            "nr256_carrier_v2",
            {"interferer_db": 50},
            "ordinary tones.*flagged; lower max_snr_db or interferer_db",
        ),
    ],
)
def test_a_config_that_fails_is_warned_of_once_with_the_cure(preset, change, message, cli):
    config = Config.read(preset).changed(change)
    with pytest.warns(InputWarning, match=message) as caught:
        duomap.detect_fixed(**TONE, config=config)
        duomap.detect_fixed(**TONE, config=config)
    assert len(caught) == 1
    settings = [f"--set={key}={str(value).lower()}" for key, value in change.items()]
    assert cli("info", "-c", preset, *settings, "--json").json["warnings"] == [str(caught[0].message)]


def test_info_lists_what_is_unsafe(cli):
    assert {"column", "matched"} <= set(cli("info", "-c", "nr256_carrier", "--json").json["unsafe"])
    assert "may saturate matched, z_matched, metric" in " ".join(cli("info", "-c", "small").stdout.split())
    answer = cli("info", "-c", "small", "--set=derived_ranges=true", "--json").json
    assert answer["unsafe"] == []
    assert "warnings" not in answer


@pytest.mark.parametrize(
    "preset", [pytest.param(name, marks=[pytest.mark.slow] * (name != "small")) for name in CURRENT_PRESETS]
)
def test_the_link_loses_no_block_above_the_range(preset, cli):
    assert block_errors(cli, preset) == {"float": 0, "fixed": 0}


@pytest.mark.slow
def test_the_same_link_shows_the_floor_of_a_superseded_preset(cli):
    errors = block_errors(cli, "wifi4096")
    assert errors["float"] == 0 < errors["fixed"]


def block_errors(cli, preset):
    snrs = ",".join(str(Config.read(preset).max_snr_db + above) for above in (6, 12, 20))
    link = (
        "--code=ldpc",
        "--rate=0.92",
        "--channel=medium",
        "--iterations=1",
        "--max-blocks=512",
        "--min-bler=0.001",
        "--workers=1",
    )
    answer = cli("link", "-c", preset, *link, "--snr", snrs, "--detectors=float,fixed", "--json").json
    points = json.loads(Path(answer["json"]).read_text())["points"]
    assert len(points) == 6
    assert min(point["blocks"] for point in points) >= 400
    return {
        name: sum(point["block_errors"] for point in points if point["detector"] == name)
        for name in ("float", "fixed")
    }
