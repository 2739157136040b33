"""The chips that take a variance or a covariance."""

import numpy as np
import pytest

from duomap import Config
from duomap.vectors.stimulus import corners, joined, mixed
from duomap.vectors.tops import Top
from duomap_cosim.regression import Regression
from duomap_cosim.simulation import Options
from duomap_cosim.sources import Sources
from duomap_cosim.switching import measure
from duomap_rtl.design import Design
from scripts.random_config import random_config
from scripts.signoff.coverpoints import PLAN, Run, missed, plan
from scripts.signoff.default_set import default_stimulus
from scripts.signoff.lint import warnings

MODES = ("variance", "covariance")
# Between them the units work singly, in turns and side by side.
SHAPES = {
    "16 clocks": Config.load("small").replace({"noise_input": "covariance", "lanes": 1, "front_cycles": 16}),
    "4 antennas": Config.load("small").replace({"noise_input": "covariance", "antennas": 4}),
    "every clock": Config.load("small").replace({"noise_input": "covariance", "max_qam": 4, "lanes": 4}),
    "y and h on different grids": random_config(5, 16, "variance"),
}


def small(mode):
    return Config.load("small").replace({"noise_input": mode})


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_the_regression_passes(cli, sim, mode):
    options = ("--test", "all") if sim == "verilator" else ("--test", "vectors,factor", "--tones", 60)
    report = cli(
        "verify", "-c", "small", "--set", f"noise_input={mode}", "--sim", sim, *options, "--json"
    ).json
    assert report["mismatches"] == 0
    assert report["tests"]["factor"]["tones"] >= 60
    assert sim == "icarus" or report["cycles_per_tone"] == 8


@pytest.mark.slow
def test_on_the_measured_channels(cli, sim, reference):
    given = "-c", "small", "--set", "noise_input=covariance"
    h = np.load(reference / "measured_wifi_3x2.npz")["h"].reshape(-1, 3, 2)[:40, :2]
    np.savez("wifi.npz", h=h, noise_var=np.mean(np.abs(h) ** 2) / 100)
    cli("vectors", *given, "--input", "wifi.npz", "--out", "set")
    report = cli("verify", *given, "--vectors", "set", "--sim", sim, "--test", "vectors", "--json").json
    assert (report["tones"], report["mismatches"]) == (40, 0)


@pytest.mark.parametrize(
    "shape",
    [pytest.param(shape, marks=() if shape == "every clock" else pytest.mark.slow) for shape in SHAPES],
)
def test_the_stage_in_other_shapes(shape, require, tmp_path):
    config = SHAPES[shape]
    require("iverilog", hint="apt-get install iverilog")
    design, stimulus = Design.of(config), joined([corners(config)[:100], *mixed(config, 60, 1)]).stimulus
    regression = Regression(design, Sources.generated(design), Options("icarus"))
    results = regression.run_stages(stimulus, ["factor", "whiten"], tmp_path)
    assert [(result.tones, result.failure) for result in results] == [(160, None)] * 2


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_it_is_lint_clean_and_still_when_idle(mode):
    design = Design.of(small(mode))
    assert warnings(design, Sources.generated(design)) == []
    found = measure(design, "verilator", tones=40)
    assert found.idle_clocks > 100
    assert not any(found.idle.values()), found.idle


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_the_default_tones_cover_the_stage(mode):
    config = small(mode)
    run, points = (
        Run(config, default_stimulus(Top.of(config)), set()),
        [each for each in plan(config) if each not in PLAN],
    )
    assert [point.__name__ for point in points] == ["noise_scale", "pivot_floor", "root_entry", "limit"]
    assert [missed(point(run)) for point in points] == [[], [], [], []]
    assert all(missed(point(Run(config, run.stimulus[:2], set()))) for point in points)
