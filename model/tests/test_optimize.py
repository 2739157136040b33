"""`duomap optimize` as a user runs it."""

import re
from pathlib import Path

import numpy as np
import pytest

import duomap
from duomap.channels.models import Channel, arguments, draw_tones, seeded
from duomap.study.knobs import inner
from duomap.study.worst_case import find_worst
from duomap_rtl.area import estimate

QPSK = ("optimize", "--config", "small", "--set", "max_qam=4", "--json")


@pytest.mark.slow
def test_the_answer_is_cheaper_meets_the_limit_and_passes_co_simulation(cli):
    answer = cli(*QPSK, "--max-rms", 0.3).json
    config = duomap.Config.load(answer["config"])
    assert config.derived_ranges
    assert 0.2 < answer["rms"] <= 0.3
    assert answer["worst_found"] == find_worst(config).error > answer["worst"]
    assert answer["cost"] == sum(estimate(config).values()) < 0.9 * answer["start_cost"]
    costs, errors = ([point[key] for point in answer["front"]] for key in ("cost", "rms"))
    assert len(costs) >= 5
    assert (costs, errors) == (sorted(costs), sorted(errors, reverse=True))
    assert "Cost against error" in Path("duomap-out/optimize/report.html").read_text()
    for channel, snr_db in (("rayleigh", 3), ("correlated=0.999", 35), ("interferer=30", 20)):
        drawn = draw_tones(
            seeded(9), 4000, Channel.parse(channel), (4, 4), snr_db, "wrong", config.formats.prior
        )
        given = arguments(drawn[0])
        result = duomap.detect_fixed(**given, config=config)
        assert not result.overflow.any()
        assert np.sqrt(np.mean((result.llr - duomap.detect(**given).clip(-31.75, 31.75)) ** 2)) <= 0.3
    assert cli("verify", "-c", answer["config"], "--test", "vectors", "--json").json["mismatches"] == 0


@pytest.mark.slow
@pytest.mark.long
def test_a_limit_on_the_worst_error_holds_against_the_search_once_the_ports_allow_it(cli):
    options = (*QPSK, "--max-rms", 1, "--max-error", 0.5, "--out", "mine.toml")
    refused = cli(*options, status=1)
    assert refused.json["worst"] < 0.4 < refused.json["worst_found"]
    remedy = re.findall(r"[yhw]\.fraction=\d+", refused.stderr)
    answer = cli(*options, *(f"--set={setting}" for setting in remedy)).json
    assert answer["config"] == "mine.toml"
    assert answer["worst"] < answer["worst_found"] <= 0.4
    config = duomap.Config.load("mine.toml")
    assert sum(estimate(config).values()) < 1.2 * answer["start_cost"]
    assert find_worst(config).error <= answer["worst_found"]
    assert max(find_worst(config, seed).error for seed in (1, 2)) <= 0.5


def test_an_unreachable_target_exits_1_with_the_best_error(cli):
    run = cli(*QPSK, "--max-rms", 0.01, status=1)
    assert run.json["config"] is None
    assert run.json["rms"] == pytest.approx(0.25 / np.sqrt(12), rel=0.05)
    assert "Widen a port" in run.stderr
    assert not list(Path().rglob("*.toml"))


@pytest.mark.parametrize(
    "options", [["--max-rms", 0], ["--max-rms", "nan"], ["--max-error", -1], ["--effort", 0]]
)
def test_bad_limits(cli, options):
    assert options[0].removeprefix("--") in cli(*QPSK, *options, status=2).json["error"]


@pytest.mark.parametrize("name", inner(duomap.Config.load("small")))
def test_every_inner_bit_has_a_price(name):
    config = duomap.Config.load("nr256")
    finer = config.replace({f"{name}.fraction": config.formats[name].frac + 1})
    assert sum(estimate(finer).values()) > sum(estimate(config).values())


@pytest.mark.slow
def test_named_scenarios_and_free_ports_give_a_smaller_answer(cli):
    line = *QPSK, "--max-rms", 0.3, "--snr", 10, "--channel", "rayleigh", "--prior", "none"
    held, free = cli(*line).json, cli(*line, "--ports", "--out", "free").json
    assert max(held["rms"], free["rms"]) <= 0.3
    assert free["cost"] < held["cost"]
    widths = [duomap.Config.load(each["config"]).formats.y.width for each in (free, held)]
    assert widths[0] < widths[1] == 16
