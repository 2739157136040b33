"""`duomap link` as a user runs it."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from duomap.link import rounds

LINK = ("link", "--config", "small", "--qam", "qpsk", "--block", 128, "--workers", 1, "--json")
QUICK = (*LINK, "--iterations", 2, "--detectors", "float,fixed", "--max-blocks", 1, "--min-bler", 0.1)
ONE_POINT = (*QUICK, "--snr", 1)
OUT = Path("duomap-out/link")

REPETITION = """
import numpy as np

class Twice:
    def __init__(self, message_bits, coded_bits):
        pass

    def encode(self, message):
        return np.tile(message, 2)

    def decode(self, llr):
        first, second = np.split(llr, 2, axis=1)
        return {answer}
"""


def write_codec(answer="first + second > 0, np.hstack([second, first])"):
    Path("my codec.py").write_text(REPETITION.format(answer=answer))
    return "--codec", "my codec.py:Twice"


def points(out=OUT):
    return json.loads((out / "link.json").read_text())["points"]


def test_a_run_finds_the_waterfall_and_writes_its_loss_rates_and_report(cli):
    answer = cli(*QUICK, "--detectors", "mmse,tlord,fixed,float", "--max-loss", 0.3).json
    rows = {(row["detector"], row["iteration"]): row for row in answer["results"]}
    assert list(rows) == [(name, turn) for name in ("float", "fixed", "tlord", "mmse") for turn in (1, 2)]
    assert answer["loss_db"] == pytest.approx(rows["fixed", 2]["snr_db"] - rows["float", 2]["snr_db"])
    assert 0 < answer["loss_uncertainty_db"] < rows["float", 2]["snr_uncertainty_db"]
    assert rows["mmse", 1]["snr_db"] > rows["float", 1]["snr_db"] > rows["float", 2]["snr_db"]
    with (OUT / "link.csv").open(newline="") as file:
        assert [float(row["ber"]) for row in csv.DictReader(file)] == [row["ber"] for row in points()]
    for row in points():
        assert row["bler_low"] <= row["bler"] == row["block_errors"] / row["blocks"] <= row["bler_high"]
        assert row["ber_low"] <= row["ber"] <= row["ber_high"]
    assert (OUT / "report.html").read_text().count("<img") == 3


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("duomap.jobs.report._svg", lambda plot: b"")


def test_short_words_fail_the_limit_on_the_loss(cli, no_plots):
    answer = cli(*QUICK, "--set", "llr.fraction=-2", "--max-loss", 0.3, status=1).json
    assert answer["loss_db"] - answer["loss_uncertainty_db"] > 0.3


@pytest.mark.parametrize(("preset", "has_floor"), [("nr256_carrier", True), ("nr256_carrier_v2", False)])
def test_a_floor_above_the_waterfall_fails_a_limit_that_the_loss_meets(cli, no_plots, preset, has_floor):
    line = "link", "-c", preset, "--code=ldpc", "--rate=948/1024", "--detectors=float,fixed", "--errors=30"
    line += "--channel=medium", "--precision=0.2", "--max-blocks=1000"
    answer = cli(*line, "--min-bler=0.1", "--max-loss=1", "--workers=1", "--json", status=int(has_floor)).json
    assert answer["loss_db"] + answer["loss_uncertainty_db"] < 1
    assert answer["floor"] is has_floor
    assert [point["snr_db"] for point in answer["overload"]] == [40, 45, 50, 55, 60]
    assert not any(point["float_errors"] for point in answer["overload"])


def test_under_fading_a_tenth_of_the_errors_takes_several_db(cli, no_plots):
    line = *LINK, "--iterations=1", "--detectors=float,fixed", "--channel=tdla30", "--max-blocks=2000"
    usual, rare = (cli(*line, f"--bler={bler}").json for bler in (0.1, 0.01))
    assert 2.5 < rare["results"][0]["snr_db"] - usual["results"][0]["snr_db"] < 6
    assert (rare["bler"], abs(rare["loss_db"]) < 0.2) == (0.01, True)


def test_output_formats_are_compared_on_the_same_blocks(cli):
    options = (*QUICK, "--snr", "0:4:1")
    run = cli(*options, "--llr", "4/-2, S8/2", "--llr", "s4/-2", "--max-loss", 0.3)
    losses = {row["detector"]: row["loss_db"] for row in run.json["results"] if row["iteration"] == 2}
    assert list(losses) == ["float", "fixed", "s4/-2", "s8/2"]
    assert run.json["loss_db"] == losses["fixed"] == losses["s8/2"]
    assert "s4/-2, clip 28" in run.stderr
    assert "s4/-2, clip 28" in (OUT / "report.html").read_text()
    assert losses["s4/-2"] == cli(*options, "--set", "llr.fraction=-2").json["loss_db"] > 0.3


def test_ldpc_takes_a_block_and_a_rate_that_turbo_does_not(cli, no_plots):
    answer = cli(*QUICK, "--code", "LDPC", "--block", 333, "--rate", 0.925, "--snr", "6:14:2").json
    assert answer["codec"].endswith(":LdpcCodec")
    assert (answer["block"], answer["coded_bits"]) == (333, 360)
    assert abs(answer["loss_db"]) < answer["loss_uncertainty_db"] < 0.5
    assert all(row["gain_db"] > 0 for row in answer["results"] if row["iteration"] == 2)


def test_a_waterfall_above_the_configs_range_is_pointed_out(cli, no_plots):
    options = (*QUICK, "--snr", "0:4:1")
    assert "max_snr_db" not in cli(*options).stderr
    assert "above the config's max_snr_db, 1," in cli(*options, "--set", "max_snr_db=1").stderr


def test_snrs_that_miss_the_waterfall_give_no_loss_and_pass_no_limit(cli, no_plots):
    run = cli(*QUICK, "--snr", "30:31:1", "--max-loss", 1, status=1)
    assert run.json["loss_db"] is None
    assert "loss_db is not known" in run.stderr
    assert {row["snr_db"] for row in points()} == {30, 31}


def test_an_interrupted_run_resumes_to_the_same_result(cli, monkeypatch, no_plots):
    options, real, calls = (*QUICK, "--snr", "0:3:1"), rounds.bit_errors, []
    cli(*options, "--out", "whole")

    def bit_errors(link, task):
        calls.append(task)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(link, task)

    monkeypatch.setattr(rounds, "bit_errors", bit_errors)
    cli(*options, status=130)
    assert not (OUT / "link.json").exists()
    assert "differs in rate" in cli(*options, "--rate", "3/4", status=2).json["error"]
    assert (
        "differs in estimation_error_db" in cli(*options, "--estimation-error", -20, status=2).json["error"]
    )
    assert "differs in codec" in cli(*options, "--code", "ldpc", status=2).json["error"]
    assert cli(*options).json["resumed"] == 2
    assert len(calls) == 5
    assert points() == points(Path("whole"))


def test_a_users_codec_gives_the_same_result_in_worker_processes(cli, no_plots):
    options = (*QUICK, *write_codec(), "--snr", "6,9")
    cli(*options, "--out", "here")
    cli(*options, "--workers", 2)
    assert points() == points(Path("here"))
    # The turbo code makes no error at these SNRs.
    assert points()[0]["bler"] > points()[1]["bler"] > 0.01


@pytest.mark.parametrize("extra", [(), ("--code", "ldpc", "--llr", "s4/1", "--estimation-error", -15)])
def test_a_dask_cluster_gives_the_same_result(cli, require, no_plots, extra):
    require(module="distributed")
    from distributed import LocalCluster

    cli(*QUICK, *extra, "--snr", "1,2", "--out", "here")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **settings) as cluster:
        cli(*QUICK, *extra, "--snr", "1,2", "--scheduler", cluster.scheduler_address)
    assert points() == points(Path("here"))


def test_a_files_channels_are_used(cli, no_plots):
    np.savez("apart.npz", h=np.tile(5 * np.eye(2), (7, 1, 1)))
    np.savez("alike.npz", h=np.ones((7, 2, 2)))
    for name in ("apart", "alike"):
        cli(
            *QUICK,
            "--snr",
            2,
            "--rate",
            0.75,
            "--input",
            f"{name}.npz",
            "--tones-axis",
            "first",
            "--out",
            name,
        )
    assert points(Path("apart"))[0]["bler"] < 0.3
    assert points(Path("alike"))[0]["bler"] > 0.9


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("first > 0", "must return (messages, extrinsic LLRs)"),
        ("first + second, llr", "must hold only 0 and 1"),
        ("first > 0, first", "extrinsic LLRs have shape"),
        ("first > 0, llr * np.nan", "hold NaN"),
        ("1 / 0", "ZeroDivisionError"),
        (")", "SyntaxError"),
    ],
)
def test_a_faulty_codec_is_named(cli, answer, message):
    error = cli(*ONE_POINT, *write_codec(answer), status=2).json["error"]
    assert "my codec.py:Twice" in error
    assert message in error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--rate", "1/0"), "rate: "),
        (("--rate", "1e99999999"), "rate: "),
        (("--rate", "0.95"), "rate: "),
        (("--block", 1000), "block: "),
        (("--qam", 64), "qam: "),
        (("--detectors", "float,zf"), "detectors: 'zf'"),
        (("--detectors", "mmse", "--max-loss", 1), "max-loss: "),
        (("--max-loss", "nan"), "max-loss: "),
        (("--precision", "nan"), "precision: "),
        (("--bler", 0.001), "bler: expected 0.01 to 0.5"),
        (("--loading", 0), "needs covariance-samples"),
        (("--errors", 0), "errors: "),
        (("--snr", "0:50:0.1"), "snr: "),
        (("--snr", "120"), "snr: "),
        (("--llr", "6"), "llr: expected width/fraction"),
        (("--llr", "s6/2,"), "llr: expected width/fraction"),
        (("--llr", "u6/2"), "llr: expected width/fraction"),
        (("--llr", "s1/0"), "llr: s1/0: formats.llr.width"),
        (("--estimation-error", 20), "estimation-error: "),
        (("--estimation-error", 0, "--qam", 16), "any --estimation-error"),
        (("--code", "ldpc", "--block", 8449), "block: "),
        (("--code", "ldpc", "--rate", "0.926"), "rate: "),
        (("--code", "polar"), "--code"),
        (("--code", "turbo", "--codec", "duomap.link:TurboCodec"), "does not apply with --codec"),
        (("--codec", "Twice"), "codec: expected file.py:Name"),
        (("--codec", "absent.py:Twice"), "absent.py"),
        (("--codec", "duomap.link:Absent"), "Absent"),
        (("--channel", "dead", "--rate", "3/4"), "no SNR up to"),
    ],
)
def test_bad_input_gets_one_message_and_no_result(cli, options, message):
    assert message in cli(*QUICK, *options, status=2).json["error"]
    assert not (OUT / "link.json").exists()
