"""`duomap verify` on users' own files and machines, and on bad input."""

import json
import os
import shutil
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from duomap.vectors.tops import TOP_TESTS
from duomap_cosim import tools
from duomap_cosim.user_sources import read_sources

QUICK = ("--tones", 6, "--test", "vectors")


def refused(cli, *arguments):
    run = cli("verify", *arguments, "--out", "refused", "--json", status=2)
    assert "Traceback" not in run.stderr
    assert not os.path.lexists("refused")
    return run.json["error"]


@pytest.fixture
def program(tmp_path):
    """program("iverilog", banner) makes one that prints that banner, in a folder of its own."""

    def make(name, banner):
        path = tmp_path / "bin" / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"#!/bin/sh\necho '{banner}'\n")
        path.chmod(0o755)
        return path

    return make


@pytest.mark.slow
def test_paths_with_spaces_and_accents(cli, sim, tmp_path, monkeypatch):
    home = tmp_path / "Zoë's $work; (1)"
    (home / "tmp").mkdir(parents=True)
    monkeypatch.setenv("TMPDIR", str(home / "tmp"))
    monkeypatch.setattr("tempfile.tempdir", None)
    cli("rtl", "--config", "small", "--out", home / "rtl é")
    cli("vectors", "--config", "small", "--tones", 6, "--out", home / "jeu d'essai")
    (home / "rtl é/duomap_gram.v").rename(home / "rtl é/gram (modifié).v")
    inputs = ["--rtl", home / "rtl é", "--vectors", home / "jeu d'essai", "--out", home / "résultat"]
    report = cli("verify", "--sim", sim, *inputs, "--test", "vectors,gram", "--json").json
    assert (report["tones"], report["mismatches"]) == (6, 0)
    assert (home / "résultat/junit.xml").exists()
    assert list((home / "tmp").iterdir()) == []


def test_verilog_as_editors_leave_it(small_files, rtl_folder):
    folder = rtl_folder(small_files)
    for file, encoding in zip(sorted(folder.glob("*.v")), ["utf-8-sig", "utf-16", "utf-8"], strict=False):
        file.write_text(file.read_text(), encoding, newline="\r\n")
    (folder / "._duomap_top.v").write_bytes(b"\0\5\26\7")
    assert read_sources(folder).files == small_files


@pytest.mark.slow
def test_headers_and_systemverilog(cli, sim, small_files, rtl_folder):
    files = dict(small_files)
    files["duomap_top.v"] = '`include "ours.vh"\n' + files["duomap_top.v"].replace(
        "endmodule", "`PROBE endmodule"
    )
    files["ours.vh"] = "`define PROBE probe our_probe (.clk(clk));\n"
    files["probe.sv"] = (
        "module probe (input logic clk); logic seen; always_ff @(posedge clk) seen <= '1; endmodule\n"
    )
    assert cli("verify", "--rtl", rtl_folder(files), "--sim", sim, *QUICK, "--json").json["tones"] == 6


@pytest.mark.slow
def test_own_verilog_gets_the_tests_of_the_top(cli, small_files, rtl_folder):
    report = cli("verify", "--rtl", rtl_folder(small_files), "--tones", 6, "--plain", "--json").json
    assert list(report["tests"]) == list(TOP_TESTS)


def test_verilog_that_does_not_compile(cli, sim, small_files, rtl_folder):
    folder = rtl_folder(small_files | {"duomap_gram.v": "module duomap_gram;\nassign = ;\nendmodule\n"})
    message = refused(cli, "--rtl", folder, "--sim", sim, *QUICK)
    assert f"{folder}: does not compile under {sim}" in message
    assert "duomap_gram.v:2" in message


@pytest.mark.slow
def test_verilog_of_another_config(cli, sim, small_files, rtl_folder):
    message = refused(cli, "--rtl", rtl_folder(small_files), "--set", "antennas=3", "--sim", sim, *QUICK)
    assert "s_axis_tdata has 336 bits" in message
    assert "another config" in message


def test_folders_without_verilog(cli, tmp_path):
    assert "holds no Verilog" in refused(cli, "--rtl", tmp_path)
    assert "does not exist" in refused(cli, "--rtl", "nowhere")


def test_vectors_of_another_config(cli, root):
    message = refused(cli, "--config", "lte64", "--vectors", root / "vectors/small")
    assert "was made for another config: max_qam is 16 there and 64 here" in message
    assert "another config" in refused(cli, "--vectors", root / "vectors/small", "--set", "newton_steps=3")


def test_vectors_of_another_config_than_the_verilog(cli, root, small_files, rtl_folder):
    message = refused(cli, "--rtl", rtl_folder(small_files), "--vectors", root / "vectors/lte64")
    assert "was made for another config" in message


def test_damaged_and_newer_sets(cli, root, tmp_path):
    folder = shutil.copytree(root / "vectors/small", tmp_path / "set")
    lines = (folder / "expected.hex").read_text().splitlines(keepends=True)
    (folder / "expected.hex").write_text("".join(lines[:-1]))
    assert "truncated" in refused(cli, "--vectors", folder)
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_text(json.dumps(manifest | {"format_version": 99}))
    assert "version 99" in refused(cli, "--vectors", folder)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--test", "slicers"], "--test: 'slicers' is none of"),
        (["--tones", 10**12], "past the limit"),
        (["--tones", 5, "--vectors", "set"], "--tones: does not apply"),
        (["--sim", "questa"], "--sim"),
        (["--test", "clock_gate"], "needs a config with busy_port"),
        (["--switching", "--rtl", "."], "--switching: does not apply with --rtl"),
    ],
)
def test_bad_options(cli, arguments, message):
    assert message in refused(cli, *arguments)


def test_missing_tools(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    assert "iverilog was not found; install" in refused(cli, "--sim", "icarus")
    assert "apt-get install g++" in refused(cli, "--sim", "verilator")


def test_a_missing_verilator(cli, monkeypatch):
    monkeypatch.setenv("DUOMAP_VERILATOR", "no-such-verilator")
    assert "no-such-verilator was not found" in refused(cli)
    monkeypatch.delenv("DUOMAP_VERILATOR")
    monkeypatch.setitem(sys.modules, "verilator", None)
    monkeypatch.setenv("CXX", shutil.which("g++") or shutil.which("c++"))
    monkeypatch.setenv("PATH", "")
    assert "put version 5.036 or later on PATH, or use --sim icarus" in refused(cli)


def test_without_the_wheel_the_verilator_on_path_is_taken(program, monkeypatch):
    own = program("verilator", "Verilator 5.040 2025-08-30 rev")
    monkeypatch.delenv("DUOMAP_VERILATOR", raising=False)
    monkeypatch.setitem(sys.modules, "verilator", None)
    monkeypatch.setenv("PATH", str(own.parent), prepend=os.pathsep)
    assert tools.verilator().command == (str(own),)


@pytest.mark.parametrize(
    ("system", "machine", "wanted"),
    [
        ("linux", "x86_64", True),
        ("linux", "aarch64", False),
        ("darwin", "arm64", True),
        ("darwin", "x86_64", False),
    ],
)
def test_the_wheel_is_required_only_where_there_is_one(root, system, machine, wanted):
    needs = map(Requirement, tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"])
    [marker] = [need.marker for need in needs if need.name == "verilator"]
    assert marker.evaluate({"sys_platform": system, "platform_machine": machine}) == wanted


def test_old_simulators(cli, program, monkeypatch):
    monkeypatch.setenv("DUOMAP_VERILATOR", str(program("verilator", "Verilator 5.006 2023-01-22 rev")))
    assert "is version 5.006, too old: 5.036 is needed" in refused(cli)
    old = program("iverilog", "Icarus Verilog version 10.3 (stable) ()")
    monkeypatch.setenv("PATH", str(old.parent), prepend=os.pathsep)
    assert "is version 10.3, too old: 11.0 is needed" in refused(cli, "--sim", "icarus")


def test_settings_for_other_cocotb_benches_are_ignored(cli, monkeypatch):
    monkeypatch.setenv("COCOTB_TEST_FILTER", "theirs")
    monkeypatch.setenv("COCOTB_TOPLEVEL", "their_top")
    assert cli("verify", "--config", "small", *QUICK, "--json").json["tones"] == 6
