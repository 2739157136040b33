"""The estimate of an FPGA's resources, and the commands that use it."""

import csv

import pytest

from duomap import Config
from duomap_rtl import resources
from duomap_rtl.design import Design
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.span import Span
from scripts.designs import FPGA_DESIGNS, config_of
from scripts.pages import table

BYTE = Span(-128, 127)


def counted(build):
    m = Module("counted", "A few registers.", {})
    for number, net in enumerate(build(*(m.input(name, BYTE, stream=True) for name in "ab"))):
        m.output(f"out{number}", net, stream=True)
    return +resources.counts(m.finish())


@pytest.mark.parametrize(
    ("build", "counts"),
    [
        (lambda a, b: [a.delayed(2)], {"flip-flop": 16}),
        (lambda a, b: [a.delayed(3)], {"delay": 8}),
        (lambda a, b: [a.delayed(33)], {"delay": 16}),
        (lambda a, b: [a.delayed(2), a.delayed(6)], {"flip-flop": 16, "delay": 8}),
        (lambda a, b: [a.delayed(2).field(0, 3)], {"flip-flop": 6}),
        (lambda a, b: [(a.reg() * b.reg()).reg().reg()], {"dsp": 1}),
        (lambda a, b: [(a.delayed(3) * b.delayed(3)).delayed(6)], {"dsp": 1, "flip-flop": 32}),
    ],
    ids=["two", "a shift register", "two LUTs long", "a tap", "unread bits", "in a DSP", "beyond a DSP's"],
)
def test_where_registers_go(build, counts):
    assert counted(build) == counts


@pytest.mark.slow
@pytest.mark.parametrize("design", FPGA_DESIGNS)
def test_the_estimate_is_near_what_the_manual_has_from_synthesis(design):
    row = table("fpga.md", "xc7")[design]
    luts, flip_flops, dsps = (int(row[title].replace(",", "")) for title in resources.TITLES)
    estimate = resources.total(resources.of(Design.of(config_of(design))))
    assert estimate[:2] == pytest.approx((luts, flip_flops), rel=0.15)
    assert estimate.dsps == pytest.approx(dsps, rel=0.1)


def test_info_and_a_sweep_count_the_same(cli, tmp_path):
    assert "luts" not in cli("info", "-c", "small", "--json").json
    info = cli("info", "-c", "small", "--target", "xc7", "--json").json
    used = resources.total(resources.of(Design.of(Config.load("small"))))
    assert (info["luts"], info["flip_flops"], info["dsps"]) == used
    sweep = "sweep", "-c", "small", "--format", "white.fraction=9:10", "--tones", 50, "--workers", 1
    cli(*sweep, "--snr", 10, "--qam", 16, "--prior", "none", "--target", "xc7", "--out", "swept", "--json")
    rows = list(csv.DictReader((tmp_path / "swept/sweep.csv").read_text().splitlines()))
    assert "kge" not in rows[0]
    assert float(rows[0]["klut"]) == pytest.approx((used.luts + 250 * used.dsps) / 1e3, rel=1e-3)
    page = (tmp_path / "swept/report.html").read_text()
    assert "kLUT" in page
    assert "kGE" not in page


@pytest.mark.slow
def test_a_search_lowers_the_cost_in_luts(cli, tmp_path):
    small = "-c", "small", "--set", "max_qam=4", "--set", "lanes=1", "--set", "front_cycles=4"
    found = cli(
        "optimize", *small, "--max-rms", 0.3, "--snr", 10, "--target", "xc7", "--out", "found", "--json"
    )
    start = Config.load("small").replace({"max_qam": 4, "lanes": 1, "front_cycles": 4})
    costs = [
        sum(resources.cost(each).values()) for each in (Config.load(tmp_path / found.json["config"]), start)
    ]
    assert [found.json["cost"], found.json["start_cost"]] == costs
    assert costs[0] < costs[1]
    assert "kGE" not in (tmp_path / "found/report.html").read_text()
