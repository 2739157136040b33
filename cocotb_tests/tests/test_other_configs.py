"""Configurations that are no preset. `make random-configs` and `make full-rate` go further."""

import pytest

from duomap.formats import POINTS
from scripts.random_config import INPUTS, drawn

DRAWN = {1: "top", 5: "top", 6: "all", 24: "all", 27: "all", 29: "top"}


def test_the_drawn_configs_differ_from_the_presets():
    configs = [drawn(seed, 64) for seed in DRAWN]
    formats = [config.formats[name] for config in configs for name in POINTS]
    assert {"gram" if config.takes_gram else config.noise_input for config in configs} == set(INPUTS)
    assert {config.priors for config in configs if config.is_windowed} == {False, True}
    assert max(form.width for form in formats) > 32
    assert len({form.rounding for form in formats}) >= 4
    assert len({config.antennas for config in configs}) > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "tests"),
    [pytest.param(*each, marks=[pytest.mark.long] * (each[0] == 6)) for each in DRAWN.items()],
)
def test_random_configs(cli, tmp_path, seed, tests):
    config = drawn(seed, 64)
    (tmp_path / "drawn.toml").write_text(config.to_toml())
    report = cli("verify", "-c", "drawn.toml", "--tones", 200, "--seed", seed, "--test", tests, "--json").json
    assert (report["tones"], report["mismatches"]) == (200, 0)
    assert report["cycles_per_tone"] == config.cycles_per_tone


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "cycles"), [(["lanes=16"], 1), (["lanes=1", "front_cycles=2"], 16)])
def test_the_ends_of_lanes_give_the_same_bits(cli, root, settings, cycles):
    changes = [word for setting in settings for word in ("--set", setting)]
    report = cli("verify", "--vectors", root / "vectors/small", *changes, "--test", "top", "--json").json
    assert (report["ok"], report["cycles_per_tone"]) == (True, cycles)


@pytest.mark.slow
def test_priors_in_steps_of_two(cli):
    """It takes 64-QAM for a threshold to have later bits that a lower order lacks."""
    changes = ("--set", "lanes=1", "--set", "prior.fraction=-1")
    report = cli("verify", "-c", "lte64", *changes, "--tones", 200, "--test", "boundary", "--json").json
    assert (report["ok"], report["tones"], report["mismatches"]) == (True, 200, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "tests"),
    [
        (("max_qam=64", "window=4", "window_cap=true", "lanes=2", "noise_input=variance"), "all"),
        (("max_qam=256", "window=8", "lanes=2", "front_cycles=32"), "vectors,orders,boundary"),
    ],
    ids=["capped", "two turns for a threshold"],
)
def test_a_window_with_priors(cli, settings, tests):
    changes = [f"--set={setting}" for setting in settings]
    report = cli("verify", "-c", "small", *changes, "--tones", 600, "--test", tests, "--json").json
    assert (report["ok"], report["tones"], report["mismatches"]) == (True, 600, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        "prior.width=2 prior.frac=-4 threshold.width=2 threshold.frac=12 boundary.width=2 boundary.frac=-9",
        "z_matched.width=3 z_matched.frac=-4 z_cross.width=2 z_cross.frac=-5 square.width=2 square.frac=-14",
    ],
    ids=["thresholds", "slopes"],
)
def test_formats_so_coarse_that_values_are_constant(cli, settings):
    """A sweep or a search passes through such designs, and must count their area."""
    changes = [f"--set={setting}" for setting in settings.split()]
    report = cli("verify", "-c", "small", *changes, "--tones", 100, "--test", "vectors", "--json").json
    assert (report["ok"], report["tones"], report["mismatches"]) == (True, 100, 0)
