"""`duomap optimize --max-loss` and `duomap info`, as a user runs them."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import duomap
from duomap.channels.models import Channel
from duomap.channels.scenarios import Scenario, served
from duomap.config import CURRENT_PRESETS
from duomap.errors import InputWarning
from duomap.fixed.ranges import unsafe
from duomap.jobs.journal import Journal
from duomap.jobs.runner import Runner
from duomap.link import Link, Stopping, measure
from duomap.link.codec import CODES
from duomap.link.information import Draw
from duomap.study.cost import Prices
from duomap.study.optimize.held import Held
from duomap.study.optimize.ports import finest
from duomap.study.optimize.proxy import Probe, Proxy
from duomap.study.optimize.report import changes
from duomap.study.optimize.specification import Point, Specification
from duomap.study.optimize.waterfall import Waterfall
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


@pytest.mark.slow
def test_several_points_with_priors_each_meet_their_own_limit_and_the_interferer_stays_served(cli):
    given = "--set=max_qam=4", "--set=max_snr_db=20", "--set=noise_input=covariance", "--iterations=2"
    points = "--channel=medium_a,tdlc300", "--max-loss=0.3", "--max-loss=0.5", "--bler=0.1", "--bler=0.2"
    run = cli("optimize", "-c", "small", *given, *points, *POINT)
    start, config = duomap.Config.load("small"), duomap.Config.load(run.json["config"])
    rows = run.json["points"]
    assert [(row["max_loss_db"], row["bler"], row["floor"]) for row in rows] == [
        (0.3, 0.1, False),
        (0.5, 0.2, False),
    ]
    assert all(row["loss_db"] + row["loss_uncertainty_db"] <= row["max_loss_db"] for row in rows)
    assert run.json["cost"] < 0.8 * run.json["start_cost"]
    assert (config.priors, config.interferer_db) == (True, start.interferer_db)
    jammed = Link(
        config, Channel(2, interferer=start.interferer_db), (4, 4), block=128, iterations=1, backoff=15
    )
    assert measure(jammed, ["float", "fixed"], Stopping(30, 0.1, 0.05)).loss("fixed", 1).db < 0.4
    page = Path("duomap-out/optimize/report.html").read_text()
    assert all(text in page for text in ("backoff_db", "derived_ranges", "Block error rate"))


def test_every_setting_that_changed_is_listed():
    start = duomap.Config.load("small")
    rows = changes(start, start.changed({"interferer_db": 3, "backoff_db": 12, "lanes": 4}))
    assert {row["name"] for row in rows if row["before"] != row["after"]} == {
        "interferer_db",
        "backoff_db",
        "lanes",
    }


def point_of(config, channel, bler=0.1):
    link = Link(
        config, Channel.parse(channel), (16, 16), Fraction(2, 3), 256, 1, codec=CODES["ldpc"], backoff=15
    )
    return Point(link, 0.1, bler)


def waterfall_of(point):
    return Waterfall.of(point, Runner(point.link, workers=1).map)


def test_the_proxy_sees_a_noise_word_that_is_short_wherever_its_rounding_is_lucky():
    """With four bits, some SNR within a dB or so scales every LLR by 0.85 or less."""
    start = duomap.Config.load("small").changed({"priors": False, "interferer_db": 0, "backoff_db": 15})
    point, held = point_of(start, "rayleigh"), Held(start)
    spec, fine, fall = (
        Specification(held, [point], Prices(estimate)),
        finest(start, held),
        waterfall_of(point),
    )
    short = fine.changed({"w.width": 4, "w.frac": 3})
    for offset in np.arange(0, 3, 0.5):
        proxy = Proxy(spec, [replace(fall, snr_db=fall.snr_db + offset)], fine, "test", 1)
        assert proxy.measure(short).losses[0] > 0.01 > proxy.measure(fine).losses[0]


def test_flags_above_the_design_energy_are_no_fault_and_those_of_clipped_ports_are():
    """An estimate from as many residuals as antennas puts many tones above it."""
    start = duomap.Config.load("small").changed({"noise_input": "covariance", "backoff_db": 15})
    point, held = point_of(start, "covariance-samples=2"), Held(start)
    fine, falls = finest(start, held), [waterfall_of(point)]
    limited = Probe(
        Scenario(point.link.channel, (16, 16), start.max_snr_db, "none", backoff=15), 2000, fine, False
    )
    assert limited.clipped.mean() > 0.05
    for backoff, is_fault in ((15, False), (3, True)):
        spec = Specification(
            held, [replace(point, link=replace(point.link, backoff=backoff))], Prices(estimate)
        )
        assert bool(Proxy(spec, falls, fine, "test", 1).measure(fine).fault) == is_fault


@pytest.mark.parametrize("channel", ["medium", "tdla30+interferer=10+covariance-samples=12"])
def test_a_waterfall_has_tones_that_only_just_carry_the_codes_rate(channel):
    fall = waterfall_of(point_of(duomap.Config.load("small"), channel, 0.05))
    assert 0.68 < Draw(fall.channel, (16, 16), 20_000, 0).information(fall.snr_db) < 0.84


@pytest.mark.parametrize(
    ("options", "binds"),
    [
        (("--tones-per-second=2e9", "--clock-mhz=400"), "the throughput"),
        (("--set=max_snr_db=0", "--rate=0.9", "--channel=high"), "max_snr_db"),
        (("--backoff=3", "--set=max_qam=64", "--set=max_snr_db=30", "--set=window=4"), "the back-off"),
        (("--set=y.width=3", "--set=y.frac=2"), "--set y.fraction, y.width"),
        (("--set=max_qam=64", "--set=max_snr_db=30", "--set=llr.width=3"), "--set llr.width"),
        (("--set=max_qam=256", "--set=max_snr_db=40", "--set=window=4", "--channel=high"), "the window"),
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
        (("--max-loss=0.1", "--bler=0.1", "--bler=0.01"), "--bler: expected one, or one for each --channel"),
        (("--max-loss=0.1", "--bler=0"), "bler: expected 0.01 to 0.5"),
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
    given = {"u.integer": 12, "outer.width": 14, "metric.width": 20, "metric.frac": 1}
    start = duomap.Config.load("small").changed(given)
    with pytest.warns(InputWarning, match=r"--set metric\.width, u\.integer: the answer has derived_ranges"):
        config = finest(start, Held.of(start, given))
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
