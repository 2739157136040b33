"""Verilog that an earlier release generated passes today, and wrong Verilog of that release does not."""

import re
import tarfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

from duomap import Config
from duomap_cosim.scenarios import TOP_TESTS, top_tests
from duomap_cosim.sources import Sources
from duomap_cosim.timing import Timing
from duomap_rtl.design import Design

RELEASES = Path(__file__).parents[2] / "model/tests/releases"
FIRST = RELEASES / "0.1.0"
# The same Verilog, for a config that is no preset.
NO_PRESET = ("--set", "max_snr_db=34")


def unpacked(release, folder, name="small"):
    with tarfile.open(release / f"{name}_rtl.tar.xz") as archive:
        folder.mkdir()
        for entry in archive:
            (folder / entry.name).write_bytes(archive.extractfile(entry).read())
    return folder


@pytest.fixture
def first(tmp_path, monkeypatch):
    """The Verilog of 0.1.0, in a duomap whose own has another latency."""
    today = Design.latency
    monkeypatch.setattr(Design, "latency", lambda design, *bits: today(design, *bits) + 100 - 7 * bits[0])
    return unpacked(FIRST, tmp_path / "rtl")


@pytest.fixture
def verify_faulty(cli, first):
    """Runs one test on 0.1.0's Verilog with one of the faults of faulty_top.v, and returns the failure."""
    top, wrapper = first / "duomap_top.v", Path(__file__).with_name("faulty_top.v").read_text()
    (first / "sound_top.v").write_text(top.read_text().replace("module duomap_top ", "module sound_top "))
    top.write_text(wrapper)

    def run(fault, test, *options, status=1):
        seed = re.search(rf"\b{fault} = (\d+)", wrapper)[1]
        options = ["--rtl", first, "--tones", 8, "--seed", seed, "--test", test, "--plain", *options]
        return cli("verify", *options, "--json", status=status).json["failure"]

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "name"),
    [(path.parent.name, path.name.split("_")[0]) for path in sorted(RELEASES.glob("*/*_rtl.tar.xz"))],
)
def test_every_releases_verilog_passes_on_its_own_vectors(cli, sim, release, name, tmp_path):
    folder = unpacked(RELEASES / release, tmp_path / "rtl", name)
    config = Config.load(folder / "config.toml")
    run = cli("verify", "--rtl", folder, "--vectors", RELEASES / release / name, "--sim", sim, "--json")
    assert tuple(run.json["tests"]) == top_tests(config)
    assert (run.json["tones"], run.json["mismatches"]) == (48, 0)
    assert run.json["cycles_per_tone"] == config.cycles_per_tone
    assert "warning" not in run.stderr


@pytest.mark.slow
def test_the_stage_tests_are_reported_as_not_run(cli, first, tmp_path):
    run = cli("verify", "--rtl", first, "--tones", 8, "--test", "all", "--json")
    stages = Config.load("small").stages
    assert (tuple(run.json["tests"]), tuple(run.json["not_run"])) == (TOP_TESTS, stages)
    assert run.json["latency"] == 59
    assert "held to that release's rate and latency" in run.stderr
    assert "warning: not run: whiten" in run.stderr
    suite = ElementTree.parse(tmp_path / run.json["junit"]).find("testsuite")
    assert int(suite.get("skipped")) == len(suite.findall("testcase/skipped")) == len(stages)
    assert "no test is left to run" in cli("verify", "--rtl", first, "--test", "gram", status=2).stderr


@pytest.mark.slow
def test_the_latency_of_a_config_that_is_no_preset_is_measured(cli, first):
    run = cli("verify", "--rtl", first, *NO_PRESET, "--tones", 8, "--json")
    assert run.json["latency"] == 59
    assert "measures it on the first tone" in run.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "test", "options", "message"),
    [
        ("WRONG_BIT", "vectors", (), "tone 5, layer 2, bit 1"),
        ("LATE", "throughput", (), "latency of 60 clocks, and 59 are declared"),
        ("LATE", "stalls", NO_PRESET, "follow from the first tone's"),
        ("SLOW", "throughput", NO_PRESET, "took 9 cycles, and 8 are declared"),
    ],
)
def test_wrong_verilog_fails(verify_faulty, fault, test, options, message):
    failure = verify_faulty(fault, test, *options)
    assert message in failure["message"]
    assert failure["stage"] is None


def test_it_is_known_by_its_config_file_or_by_its_header(first, small_files, rtl_folder):
    assert not Sources.read(rtl_folder(small_files)).first_release
    config = (first / "config.toml").read_text()
    (first / "config.toml").write_text('base = "small"')
    assert Sources.read(first).first_release
    (first / "config.toml").unlink()
    assert Sources.read(first).first_release
    for path in first.glob("*.v"):
        path.write_text(re.sub("//.*", "", path.read_text()))
    assert not Sources.read(first).first_release
    (first / "config.toml").write_text(config)
    assert Sources.read(first).first_release


@pytest.mark.parametrize(
    ("preset", "lowest", "highest"),
    [("small", 56, 59), ("lte64", 83, 90), ("nr256", 80, 87), ("nr256_rx4", 56, 57), ("nr1024", 121, 136)],
)
def test_the_first_releases_latencies_are_on_record(preset, lowest, highest):
    config = Config.load(FIRST / f"{preset}.toml")
    latency = Timing.of_first_release(config).latency
    assert (latency[1, 1], latency[config.axis_bits, config.axis_bits]) == (lowest, highest)
