"""The generated Verilog equals the model. `make regression` runs what is left out here for time."""

import numpy as np
import pytest

from duomap import Config
from duomap.vectors.reader import open_set

TOP_TESTS = ("vectors", "throughput", "orders", "raw_bits", "overflows", "stalls", "idle", "reset", "restart")
SECOND_TESTS = ("vectors", "throughput", "raw_bits", "stalls", "idle", "reset", "restart")
FIRST_RELEASED = {"small": 8, "lte64": 16, "nr256": 16, "nr256_rx4": 4, "nr1024": 32}
CYCLES_PER_TONE = FIRST_RELEASED | {
    "nr256_carrier_v2": 4,
    "nr256_gram": 4,
    "wifi4096_v2": 16,
    "nr256_carrier": 4,
    "wifi4096": 16,
}
MARKS = dict.fromkeys(CYCLES_PER_TONE, pytest.mark.slow) | {
    "small": (),
    **dict.fromkeys(("nr1024", "nr256_carrier", "wifi4096"), (pytest.mark.slow, pytest.mark.long)),
}


def check(report, preset, tones, tests):
    assert (report["ok"], report["tones"], report["mismatches"]) == (True, tones, 0)
    assert report["cycles_per_tone"] == CYCLES_PER_TONE[preset]
    second = [f"factor_{test}" for test in tests if "carrier" in preset and test in SECOND_TESTS]
    assert list(report["tests"]) == [*tests, *second]
    assert all(test["ok"] and test["tones"] > 0 for test in report["tests"].values())
    assert set(report["not_reached"]) <= {"vectors"}  # whose few tones may lack an order


@pytest.mark.parametrize("preset", [pytest.param(name, marks=marks) for name, marks in MARKS.items()])
def test_committed_sets_under_verilator(cli, root, preset):
    tests = TOP_TESTS if preset == "nr256_rx4" else (*TOP_TESTS, *Config.load(preset).stages)
    folder = root / "vectors" / preset
    run = cli("verify", "--config", preset, "--vectors", folder, "--test", ",".join(tests), "--json")
    check(run.json, preset, open_set(folder).tones, tests)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["small", "edited", *(pytest.param(name, marks=pytest.mark.long) for name in list(FIRST_RELEASED)[1:])],
)
def test_the_sets_of_the_first_release(cli, root, name):
    release = root / "model/tests/releases/0.1.0"
    inputs = ["--config", release / f"{name}.toml", "--vectors", release / name]
    report = cli("verify", *inputs, "--test", "vectors", "--json").json
    assert (report["tones"], report["mismatches"]) == (open_set(release / name).tones, 0)


@pytest.mark.parametrize(
    ("preset", "tones"),
    [
        ("small", 40),
        pytest.param("lte64", 16, marks=pytest.mark.slow),
        pytest.param("nr256", 12, marks=pytest.mark.slow),
    ],
)
def test_under_icarus(cli, icarus, preset, tones):
    tests = (*(TOP_TESTS if preset == "small" else TOP_TESTS[:2]), *Config.load().stages)
    run = cli("verify", "-c", preset, "--sim", icarus, "--tones", tones, "--test", ",".join(tests), "--json")
    check(run.json, preset, tones, tests)


@pytest.mark.slow
def test_measured_channels(cli, reference, codes_of):
    h = np.load(reference / "measured_wifi_3x2.npz")["h"].reshape(-1, 3, 2)[::8]
    np.savez("measured.npz", h=h, noise_var=1.0)
    cli("vectors", "--config", "nr256_rx4", "--input", "measured.npz", "--out", "set")
    _, response = codes_of("set")
    assert not response.overflow.any()
    assert len(np.unique(response.llr)) > 200
    report = cli("verify", "--vectors", "set", "--test", "vectors,throughput", "--json").json
    assert len(h) >= 2000
    check(report, "nr256_rx4", len(h), TOP_TESTS[:2])


@pytest.mark.slow
def test_a_real_decoders_priors(cli, codes_of):
    cli("vectors", "--config", "small", "--kind", "decoder", "--tones", 300, "--out", "set")
    stimulus, _ = codes_of("set")
    assert len(np.unique(stimulus.prior)) > 100
    report = cli("verify", "--vectors", "set", "--test", "vectors,throughput", "--json").json
    check(report, "small", 300, TOP_TESTS[:2])
