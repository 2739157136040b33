"""Faults that only a full queue, a long pause or the padding shows, in the wrapper of queued_top.v."""

import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from duomap.cli import main

WRAPPER = Path(__file__).with_name("queued_top.v")
NUMBER = {name: int(code) for name, code in re.findall(r"([A-Z_]+) = (\d+)[,;]", WRAPPER.read_text())}
NUMBER["SOUND"] = 0
CAUGHT = {
    "NEVER_FULL": ("stalls", "changed while the output was stalled"),
    "INPUT_NEVER_FULL": ("stalls", "tone"),
    "GIVES_UP": ("stalls", "changed while the output was stalled"),
    "SLEEPS": ("idle", "tone 8, overflow"),
    "READS_PADDING": ("throughput", "overflow: expected 0, got 1"),
}
pytestmark = pytest.mark.slow


@pytest.fixture
def verify(cli, small_files, rtl_folder):
    folder = rtl_folder(small_files | {"rx.v": WRAPPER.read_text()})

    def run(fault, test, *options, status=0):
        inputs = ["--rtl", folder, "--top=rx", "--tones=8", f"--seed={NUMBER[fault]}", f"--test={test}"]
        return cli("verify", *inputs, *options, "--out=out", "--json", status=status)

    return run


@pytest.mark.parametrize("fault", CAUGHT)
def test_a_fault_is_caught(verify, fault):
    test, message = CAUGHT[fault]
    run = verify(fault, test, status=1)
    assert message in run.json["failure"]["message"]
    assert ("With zeros in the input's padding" in run.stderr) == (fault == "READS_PADDING")


@pytest.mark.parametrize("fault", ["SOUND", "DEEP_INPUT"])
def test_a_sound_wrapper_passes_and_every_aim_is_reached(verify, fault):
    report = verify(fault, "stalls,idle,reset,restart", "--plain").json
    assert report["not_reached"] == {}
    assert report["tests"]["stalls"]["tones"] > (512 if fault == "DEEP_INPUT" else 32)


def test_a_deep_fifo_does_not_hide_from_the_resets(verify):
    report = verify("KEEPS_TONES", "reset,restart", "--plain", status=1).json
    assert [test["ok"] for test in report["tests"].values()] == [False, False]


def test_the_deepest_stated_fifo_fills_however_short_the_pause(verify):
    run = verify("NEVER_FULL_DEEP", "stalls", "--plain", "--longest-pause=1", status=1)
    assert re.search(r"with 4,1\d\d tones inside", run.json["failure"]["message"])


def test_a_queue_that_never_fills_is_listed_as_not_reached(verify):
    run = verify("BOTTOMLESS", "stalls", "--plain")
    assert run.json["not_reached"] == {"stalls": ["a full queue, within 5,000 tones"]}
    assert "Not reached by stalls: a full queue" in run.stderr
    [case] = ElementTree.parse("out/junit.xml").findall(".//testcase[skipped]")
    assert case.get("name").startswith("stalls: a full queue")


def test_orders_that_a_set_lacks_are_listed_as_not_reached(cli):
    cli("vectors", "--config=small", "--kind=random", "--qam=16", "--tones=20", "--out=set")
    report = cli("verify", "--vectors=set", "--test=vectors", "--json").json
    assert report["not_reached"] == {"vectors": ["every order on each layer"]}
    assert any("Verilator cannot see" in line for line in report["not_checked"])


@pytest.mark.parametrize(("fault", "test", "clocks"), [("GIVES_UP", "stalls", 1024), ("SLEEPS", "idle", 256)])
def test_the_pauses_last_just_as_long_as_asked(verify, fault, test, clocks):
    verify(fault, test, "--plain", f"--longest-pause={clocks - 1}")
    replay = verify(fault, test, "--plain", f"--longest-pause={clocks}", status=1).json["failure"]["replay"]
    assert f"--longest-pause {clocks}" in replay


@pytest.mark.parametrize("fault", ["SOUND", "DEEP_INPUT"])
def test_limits_on_a_timing_of_its_own(verify, small_design, fault):
    latency, tests = small_design.latency(2, 2) + 3, "throughput,orders"
    report = verify(fault, tests, "--plain", f"--max-latency={latency}", "--max-cycles=8").json
    assert not any(re.search("latency|rate", line) for line in report["not_checked"])
    measured = report["latency"]
    for option, most in (("--max-latency", measured - 1), ("--max-cycles", 7)):
        report = verify(fault, "throughput", "--plain", option, most, status=1).json
        assert report["failure"]["message"].endswith(f"{option} allows {most}")
    assert "the rate" in verify(fault, tests, "--plain", "--max-latency", measured).json["not_checked"]


def test_an_x_in_the_padding_is_named_and_may_be_ignored(verify, icarus):
    failure = verify("X_PADDING", "vectors", "--sim", icarus, status=1).json["failure"]
    assert failure["message"] == "tone 0, padding: expected 0, got X"
    report = verify("X_PADDING", "vectors", "--sim", icarus, "--ignore=padding").json
    assert not any("Verilator" in line for line in report["not_checked"])
    assert "padding" in ElementTree.parse("out/junit.xml").find(".//property[@name='ignore']").get("value")


@pytest.fixture(scope="module")
def ip(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wrapped") / "ip"
    assert main(["export", "--config=small", "--tones=8", f"--out={folder}"]) == 0
    return folder


MACROS = [
    f"-DDUOMAP_{macro}" for macro in ("TOP=rx", "NO_TUSER", "NO_TLAST", "LATENCY=100", "RESET_CLOCKS=2")
]


def said(folder, *command):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout


def test_the_exported_bench_catches_them_too(ip, icarus):
    subprocess.run(["iverilog", "-obench.vvp", *MACROS, "-f", "bench/bench.f", WRAPPER], cwd=ip, check=True)
    for fault, (test, _) in CAUGHT.items():
        if fault == "INPUT_NEVER_FULL":  # Icarus takes long over its 5,000 tones
            continue
        assert f"FAIL: test {test}" in said(
            ip, "vvp", "bench.vvp", f"+test={test}", f"+stream={NUMBER[fault]}"
        )
    for test in ("stalls", "idle", "restart"):
        text = said(ip, "vvp", "bench.vvp", f"+test={test}", "+stream=0")
        assert ("PASS" in text, "NOT REACHED" in text) == (True, False), text


def test_the_exported_random_bench_catches_them_too(ip, require):
    require(module="verilator")
    lists = ["-f", "bench/verilator.f", "-f", "bench/random.f", "c/duomap_model.c", "-Wno-fatal"]
    build = [Path(sys.executable).with_name("verilator-cli"), *lists, *MACROS, WRAPPER]
    environment = {name: value for name, value in os.environ.items() if name != "MAKEFLAGS"}
    subprocess.run([*build, "--top-module", "duomap_random_tb"], cwd=ip, env=environment, check=True)
    for fault in ("SOUND", *CAUGHT):
        said(ip, "obj_dir/Vduomap_random_tb", f"+stream={NUMBER[fault]}", "+tones=100")
        assert (ip / "verdict.txt").read_text().startswith("PASS" if fault == "SOUND" else "FAIL"), fault
