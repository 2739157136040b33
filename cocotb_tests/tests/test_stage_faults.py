"""A fault in a stage is traced to that stage, and can be replayed."""

import shlex
from xml.etree import ElementTree

import pytest

from duomap import Config
from duomap.vectors.reader import open_set


def wrapper(module, drive):
    """A module with the same ports around the sound one. `drive(port, wire)` is an output's Verilog."""
    outputs = module.ported_outputs
    ports = [f"input [{port.span.width - 1}:0] {port.name}" for port in module.inputs]
    ports += [f"output [{port.span.width - 1}:0] {port.name}" for port in outputs]
    pins = [f".{port.name}({port.name})" for port in module.inputs]
    pins += [f".{port.name}({port.name}_sound)" for port in outputs]
    return "\n".join(
        [
            f"`timescale 1ns/10ps\nmodule duomap_{module.name} ({', '.join(ports)});",
            *(f"wire [{port.span.width - 1}:0] {port.name}_sound;" for port in outputs),
            f"sound_{module.name} sound ({', '.join(pins)});",
            *(drive(port, f"{port.name}_sound") for port in outputs),
            "endmodule\n",
        ]
    )


@pytest.fixture
def planted(small_design, wrapped, rtl_folder):
    """The folder with one bit of a stage's first output inverted, that port, and the bit."""

    def plant(stage):
        module = small_design.modules[stage]
        target = module.ported_outputs[0]
        mask = 1 << max(0, target.span.width - 2)
        text = wrapper(module, lambda port, wire: f"assign {port.name} = {wire} ^ {mask * (port is target)};")
        return rtl_folder(wrapped(f"duomap_{stage}", text)), target, mask

    return plant


@pytest.mark.slow
@pytest.mark.parametrize("stage", Config.load().stages)
def test_the_stage_is_named(cli, root, planted, stage, tmp_path):
    folder, port, mask = planted(stage)
    vectors = root / "vectors/small"
    run = cli("verify", "--rtl", folder, "--vectors", vectors, "--test", "vectors", "--json", status=1)
    failure, inside = run.json["failure"], run.json["failure"]["stage_port"]
    assert (failure["stage"], inside["signal"]) == (stage, port.name)
    assert inside["expected"]["code"] ^ inside["actual"]["code"] == mask
    assert inside["actual"]["real"] == inside["actual"]["code"] / 2**port.span.frac
    assert f"First stage that differs: {stage}\n" in run.stderr
    assert "differ too" not in run.stderr
    assert run.json["mismatches"] > 0

    [(words, expected)] = open_set(tmp_path / failure["vectors"]).words()
    stored, answers = next(open_set(vectors).words())
    assert words.tolist() == [stored[failure["tone"]].tolist()]
    assert expected.tolist() == [answers[failure["tone"]].tolist()]
    assert str(tmp_path / failure["vectors"]) in shlex.split(failure["replay"])

    suite = ElementTree.parse(tmp_path / run.json["junit"]).find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("1", "1")
    assert f"First stage that differs: {stage}" in suite.find("testcase/failure").text


@pytest.mark.slow
def test_the_printed_command_replays_the_failure_with_waves(cli, planted, sim, tmp_path, monkeypatch):
    folder, port, _ = planted("gram")
    options = ["--sim", sim, "--tones", 6, "--test", "vectors", "--out", "résultat d'essai"]
    printed = cli("verify", "--rtl", folder.name, *options, status=1).stdout.splitlines()
    command = shlex.split(printed[printed.index("Replay with waveforms:") + 1])
    assert command[0] == "duomap"
    monkeypatch.chdir(folder)
    replayed = cli(*command[1:], "--json", status=1).json
    assert (replayed["tones"], replayed["failure"]["tone"], replayed["failure"]["stage"]) == (1, 0, "gram")
    waves = tmp_path / "résultat d'essai/replay/vectors.vcd"
    assert replayed["waves"] == [str(waves)]
    header, _, changes = waves.read_text().partition("$enddefinitions")
    assert f" {port.name}_sound " in header
    assert changes.count("\n#") > 100


def test_a_stage_bench_fails_by_itself(cli, planted):
    folder, port, _ = planted("boundary")
    report = cli("verify", "--rtl", folder, "--tones", 20, "--test", "gram,boundary", "--json", status=1).json
    assert {name: test["ok"] for name, test in report["tests"].items()} == {"gram": True, "boundary": False}
    assert (report["failure"]["stage"], report["failure"]["signal"]) == ("boundary", port.name)
    assert "--test boundary" in report["failure"]["replay"]


@pytest.mark.slow
def test_a_retimed_stage_is_told_from_a_wrong_one(cli, small_design, wrapped, rtl_folder):
    def delayed(port, wire):
        declared = f"reg [{port.span.width - 1}:0] {wire}_q; assign {port.name} = {wire}_q;"
        return f"{declared} always @(posedge clk) {wire}_q <= {wire};"

    folder = rtl_folder(wrapped("duomap_gram", wrapper(small_design.modules["gram"], delayed)))
    command = ["verify", "--rtl", folder, "--tones", 20, "--test", "gram"]
    assert "its values are right, but its latency is off by +1" in cli(*command, status=1).stdout
    cli(*command, "--any-timing")


@pytest.mark.slow
def test_a_stage_that_is_gone_fails_its_bench_and_not_the_top(cli, small_files, rtl_folder):
    folder = rtl_folder({name: text.replace("duomap_gram", "our_gram") for name, text in small_files.items()})
    report = cli("verify", "--rtl", folder, "--tones", 20, "--test", "vectors,gram", "--json", status=1).json
    assert report["tests"]["vectors"]["ok"]
    assert (report["failure"]["kind"], report["failure"]["test"]) == ("unfit", "gram")


@pytest.mark.slow
def test_a_pass_clears_the_files_of_an_earlier_failure(cli, planted, tmp_path):
    options = ["--tones", 20, "--test", "gram", "--out", "out"]
    cli("verify", "--rtl", planted("gram")[0], *options, status=1)
    assert (tmp_path / "out/failure/manifest.json").exists()
    (tmp_path / "out/notes.txt").touch()
    cli("verify", "--config", "small", *options)
    assert sorted(path.name for path in (tmp_path / "out").glob("[!.]*")) == ["junit.xml", "notes.txt"]
    assert ElementTree.parse(tmp_path / "out/junit.xml").find("testsuite").get("failures") == "0"
