"""`duomap optimize --max-loss` and `duomap info`, as a user runs them."""

from pathlib import Path

import numpy as np
import pytest

import duomap
from duomap.channels.scenarios import served
from duomap.config import CURRENT_PRESETS
from duomap.errors import InputWarning
from duomap.fixed.ranges import unsafe
from duomap.jobs.journal import Journal
from duomap.study.optimize.held import Held
from duomap.study.optimize.ports import finest
from duomap.study.samples import Sample
from duomap_rtl.area import estimate
from scripts import pages

GIVEN = {"max_qam": 4, "max_snr_db": 15, "priors": "false", "llr.width": 6}
POINT = ("--code=ldpc", "--block=128", "--rate=1/2", "--workers=1", "--json")
SPEC = ("optimize", "-c", "small", *(f"--set={key}={value}" for key, value in GIVEN.items()), *POINT)


@pytest.mark.slow
def test_an_interrupted_run_resumes_keeps_up_and_keeps_what_was_given(cli, monkeypatch):
    """The guide to word lengths has an answer confirmed by `link` and `verify`."""
    line = *SPEC, "--max-loss=0.4", "--tones-per-second=100e6", "--clock-mhz=250"
    record = Journal.record

    def record_a_few(journal, task, result):
        record(journal, task, result)
        if len(journal.results) == 20:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "record", record_a_few)
        cli(*line, status=130)
    answer = cli(*line).json
    assert answer["resumed"] >= 20
    config = duomap.Config.load(answer["config"])
    assert (config.cycles_per_tone, config.formats.llr.width, config.backoff_db) == (2, 6, 15)
    assert (config.max_snr_db, config.priors, config.derived_ranges) == (15, False, True)
    assert config.formats.y.width < 12
    assert answer["cost"] == sum(estimate(config).values())
    assert answer["loss_db"] + answer["loss_uncertainty_db"] <= 0.4
    page = Path("duomap-out/optimize/report.html").read_text()
    assert all(text in page for text in ("PASS", "--max-loss=0.4", duomap.__version__, "Area against loss"))
    assert list(Path("duomap-out/optimize").glob("*.svg"))


@pytest.mark.parametrize(
    ("options", "binds"),
    [
        (("--tones-per-second=2e9", "--clock-mhz=400"), "the throughput"),
        (("--set=max_snr_db=0", "--rate=0.9", "--channel=high"), "max_snr_db"),
        (("--set=y.width=3", "--set=y.frac=2"), "--set y.fraction, y.width"),
    ],
)
def test_a_limit_that_cannot_be_met_says_what_binds(cli, options, binds):
    spec = [word for word in SPEC if word != "--rate=1/2"]
    answer = cli(*spec, "--max-loss=0.1", *options, status=1).json
    assert answer["binds"].startswith(binds)
    assert answer["config"] is None
    assert not list(Path().rglob("*.toml"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--max-loss=0",), "max-loss"),
        (("--max-loss=nan",), "max-loss"),
        (("--max-loss=0.1", "--max-loss=0.2"), "one for each --channel"),
        (("--max-loss=0.1", "--clock-mhz=400"), "give both"),
        (("--max-loss=0.1", "--max-rms=0.2"), "does not go with --max-loss"),
        (("--max-loss=0.1", "--iterations=2"), "priors = false"),
        (("--max-loss=0.1", "--qam=64"), "max_qam"),
        (("--max-loss=0.1", "--set=derived_ranges=false"), "always turns it on"),
        (("--max-loss=0.1", "--ports"), "--ports: does not go with --max-loss"),
        ((), "needs --max-loss"),
    ],
)
def test_a_bad_specification_is_refused(cli, options, message):
    assert message in cli(*SPEC, *options, status=2).json["error"]


def test_integer_bits_that_are_set_give_way_to_the_bounds_with_a_warning():
    changes = {"u.integer": 12, "outer.width": 14, "metric.width": 20, "metric.frac": 1}
    start = duomap.Config.load("small").changed(changes)
    with pytest.warns(InputWarning, match=r"--set metric\.width, u\.integer: the answer has derived_ranges"):
        config = finest(start, Held.of(start, changes))
    assert (unsafe(config), config.formats.outer.width, config.formats.metric.frac) == ([], 14, 1)


@pytest.mark.parametrize("preset", ["nr256_carrier_v2", "wifi4096_v2"])
def test_a_preset_that_was_sized_in_db_seldom_has_a_gross_error(preset):
    """Its loss in dB alone would allow quotients with which one of these tones in 300 is off by over 8."""
    config = duomap.Config.load(preset)
    strong = [each for each in served(config) if each.snr_db == config.max_snr_db - 10]
    sample = Sample.draw(config, [each for each in strong if config.max_qam in each.orders], 60, "gross")
    errors = sample.errors(config)
    worst = np.where(errors.overflow | (sample.stimulus.overflow > 0), 0, errors.worst)
    assert np.mean(worst > 8) < 5e-4


def test_info_gives_the_figures_of_the_verilog_and_the_vectors(cli):
    given = "-c", "small", "--set=noise_input=factored", "--json"
    info, rtl = cli("info", *given, "--clock-mhz=400").json, cli("rtl", *given).json
    assert (info["cycles_per_tone"], info["latency"]) == (rtl["cycles_per_tone"], rtl["latency"])
    top = Path(rtl["out"], "duomap_top.v").read_text()
    assert f"[{info['input_bits'] - 1}:0] s_axis_tdata" in top
    assert info["tones_per_second"] == 50e6
    assert info["kge"] == pytest.approx(sum(info["stages"].values()))
    assert (info["stages"]["factor"] > 0, info["factor"]["cycles_per_tone"]) == (True, 48)
    assert "clock-mhz" in cli("info", "--clock-mhz=0", status=2).stderr


@pytest.mark.parametrize("preset", CURRENT_PRESETS)
def test_the_estimate_is_near_the_synthesis_in_the_manual(preset):
    kge = float(pages.table("hardware.md", "presets")[preset]["kGE"].replace(",", ""))
    assert sum(estimate(duomap.Config.load(preset)).values()) / 1e3 == pytest.approx(kge, rel=0.05)
