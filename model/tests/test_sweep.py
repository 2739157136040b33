"""`duomap sweep` as a user runs it."""

import csv
import json
import os
import re
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import duomap
from duomap.channels.models import Channel, arguments, draw_tones, seeded
from duomap.study.sweep import measure as sweep
from duomap.study.worst_case import find_worst

SWEEP = ("sweep", "--config", "small", "--tones", 300, "--probe-tones", 4, "--workers", 1, "--json")
QUICK = (*SWEEP, "-f", "u=-2:1", "--snr", "5,15", "--prior", "4")
OUT = Path("duomap-out/sweep")
SMALL = duomap.Config.load("small")


@pytest.fixture(autouse=True)
def short_search(monkeypatch, request):
    """Worker processes do not see a patch, so the tests that compare with them search in full."""
    if "same_bytes" not in request.node.name:
        monkeypatch.setattr("duomap.study.worst_case._HEATS", [(1, 2, 0.5)])


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("duomap.study.sweep.report._sections", lambda result: [])


def rows(out=OUT):
    return json.loads((out / "sweep.json").read_text())["rows"]


def test_a_sweep_shows_the_knee_in_three_files(cli):
    answer = cli(*SWEEP, "-f", "u=-2:8", "-f", "z=3,10", "--snr", 15, "--prior", "none,4").json
    by_bits = {row["u.fraction"]: row for row in rows() if row["prior"] == "4" and "z" not in row["point"]}
    assert by_bits[-2]["rms"] > 2 * by_bits[0]["rms"] > 4 * by_bits[8]["rms"]
    assert by_bits[-2]["kge"] < by_bits[8]["kge"]
    knee = answer["knees"][0]["knee"]
    assert by_bits[knee]["rms"] < 1.15 * by_bits[8]["rms"] < by_bits[knee - 2]["rms"]
    for row in rows():
        assert row["p999"] <= row["worst"]
        for name in ("rms", "p999", "sign_flips", "mi_lost", "saturation_metric"):
            assert row[f"{name}_low"] <= row[name] <= row[f"{name}_high"]
    with (OUT / "sweep.csv").open(newline="") as file:
        assert [float(row["rms"]) for row in csv.DictReader(file)] == [row["rms"] for row in rows()]
    html = (OUT / "report.html").read_text()
    assert len(re.findall(r'<img[^>]* src="data:image/svg', html)) == html.count(" src=") == 2


@pytest.mark.slow
def test_the_worst_found_by_search_is_of_the_config_as_given(cli):
    run = cli(*QUICK, "--set", "u.fraction=1", "--seed", 3)
    worst = find_worst(SMALL.replace({"u.fraction": 1}), 3)
    assert run.json["worst_found"] == worst.error > run.json["worst"]
    assert json.loads((OUT / "sweep.json").read_text())["search"] == worst.describe()
    for text in (run.stderr, (OUT / "report.html").read_text()):
        assert f"serves, is {worst.error:.3g}." in " ".join(text.split())


def test_every_point_sees_the_same_tones_so_the_clip_is_kept_apart(cli, no_plots):
    cli(*QUICK)
    at = [row for row in rows() if row["snr_db"] == 15]
    assert len({row["rms"] for row in at}) == len(at) == 5
    assert len({(row["clip_rate"], row["clip_rms"]) for row in at}) == 1
    assert at[0]["clip_rms"] > 10 * at[0]["rms"]


@pytest.mark.slow
def test_a_grid_has_every_combination_and_names_the_refused(cli):
    answer = cli(*SWEEP, "--grid", "-f", "u=2,3", "-f", "z=1,8,9", "--snr", 9, "--prior", "none").json
    assert [(row["u.fraction"], row["z.fraction"]) for row in rows()[1:]] == [(2, 8), (2, 9), (3, 8), (3, 9)]
    assert [item["point"] for item in answer["refused"]] == [f"u.fraction={n} z.fraction=1" for n in (2, 3)]


def test_too_few_integer_bits_show_as_saturation_in_their_stage(cli, no_plots):
    cli(*SWEEP, "-f", "u.integer=6", "--snr", 30, "--prior", "none")
    base, short = rows()
    assert (base["overflow"], base["saturation_metric"]) == (0, 0)
    assert min(short["overflow"], short["saturation_metric"], short["saturation"]["u"]) > 0.1


@pytest.mark.slow
def test_the_figures_for_a_users_tones_are_those_of_the_public_calls(cli):
    tones = draw_tones(seeded(3), 250, Channel(), (16, 4), 12, "4", SMALL.formats.prior)[0]
    given = arguments(tones)
    np.savez("<b>mine&.npz", **{name: value for name, value in given.items() if name != "qam"})
    cli(*SWEEP, "--input", "<b>mine&.npz", "--qam", "16,4", "-f", "u=0")
    exact = duomap.detect(**given)
    llr = duomap.detect_fixed(**given, config=SMALL.replace({"u.fraction": 0})).llr
    error, row = np.abs(llr - exact.clip(-31.75, 31.75)), rows()[1]
    assert (row["rms"], row["worst"]) == pytest.approx((np.sqrt(np.mean(error**2)), error.max()))
    assert row["sign_flips"] == pytest.approx(np.mean(llr * exact < 0))
    assert row["p999"] == pytest.approx(np.sort(error.ravel())[-2])
    html = (OUT / "report.html").read_text()
    assert "&lt;b&gt;mine&amp;.npz" in html
    assert "<b>mine" not in html


@pytest.mark.parametrize(
    ("level", "transmit", "receive"), [("low", 0, 0), ("medium", 0.3, 0.9), ("high", 0.9, 0.9)]
)
def test_kronecker_channels_have_the_standards_correlation(level, transmit, receive):
    h = Channel.parse(level, 4).draw(seeded(0), 50_000).h
    found = np.einsum("nrt,nsu->rtsu", h, h.conj()) / len(h)
    row = [1, receive ** (1 / 9), receive ** (4 / 9), receive]
    np.testing.assert_allclose(found[0, 0], np.outer(row, [1, transmit]), atol=0.02)


def test_an_interrupted_run_loses_no_finished_point(cli, monkeypatch, no_plots):
    real, calls = sweep.measure, []
    cli(*QUICK, "--out", "whole")

    def measure(job, task):
        calls.append(task)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return real(job, task)

    monkeypatch.setattr(sweep, "measure", measure)
    cli(*QUICK, status=130)
    assert [path.name for path in OUT.iterdir()] == ["sweep.journal"]
    with (OUT / "sweep.journal").open("a") as journal:
        journal.write('["a line that a power cut tore')
    assert "differs in seed" in cli(*QUICK, "--seed", 1, status=2).json["error"]
    assert cli(*QUICK).json["resumed"] == 3
    assert len(calls) == len(rows()) + 1
    assert (OUT / "sweep.csv").read_bytes() == Path("whole/sweep.csv").read_bytes()
    assert not (OUT / "sweep.journal").exists()


@pytest.mark.slow
def test_worker_processes_give_the_same_bytes(cli, no_plots):
    cli(*QUICK, "--out", "here")
    cli(*QUICK, "--workers", 2)
    assert (OUT / "sweep.json").read_bytes() == Path("here/sweep.json").read_bytes()


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_bytes(cli, require, no_plots):
    require(module="distributed")
    from distributed import Client, LocalCluster

    options, journal, killed = (*SWEEP, "-f", "u=-2:9", "--snr", "0:30:5"), OUT / "sweep.journal", []
    cli(*options, "--out", "here")

    def kill_on_the_way(pid):
        deadline = time.monotonic() + 300
        while not killed and time.monotonic() < deadline:
            if journal.exists() and (done := journal.read_text().count("\n")) > 10:
                os.kill(pid, signal.SIGKILL)
                killed.append(done)
            time.sleep(0.005)

    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        with Client(cluster, set_as_default=False) as client:
            pid = min(client.run(os.getpid).values())
        threading.Thread(target=kill_on_the_way, args=[pid], daemon=True).start()
        cli(*options, "--scheduler", cluster.scheduler_address)
    assert killed[0] < len(rows())
    assert (OUT / "sweep.json").read_bytes() == Path("here/sweep.json").read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-f", "metrik"], "did you mean 'metric'"),
        (["-f", "u=9:2"], "expected bit counts"),
        (["-f", "z=0"], "no point but the baseline is a valid configuration"),
        (["--grid"], "over the limit"),
        (["--snr", "nan"], "snr: expected dB"),
        (["--qam", 64], "above the config's max_qam"),
        (["--channel", "rician"], "'rician' is not known"),
        (["--prior", "-3"], "prior: '-3' is not known"),
        (["--tones", 0], "tones: expected 1 to"),
        (["--input", "absent.npz"], "absent.npz"),
    ],
)
def test_bad_input_gets_one_message_and_no_result(cli, options, message):
    assert message in cli(*SWEEP, *options, status=2).json["error"]
    assert not list(Path().rglob("*.*"))
