"""Verilog that an earlier release generated passes today, and wrong Verilog of that release does not."""

import re
import tarfile
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

from duomap import Config, InputError
from duomap.vectors.tops import TOP_TESTS, Top
from duomap_cosim import releases
from duomap_cosim.user_sources import read_sources
from duomap_rtl.design import Design
from duomap_rtl.timing import Timing

RELEASES = Path(__file__).parents[2] / "model/tests/releases"
FIRST, SECOND = RELEASES / "0.1.0", RELEASES / "0.2.0"
# The same Verilog, for a config that is no preset.
NO_PRESET = ("--set", "max_snr_db=34")


def unpacked(release, folder, name="small"):
    with tarfile.open(release / f"{name}_rtl.tar.xz") as archive:
        folder.mkdir()
        for entry in archive:
            (folder / entry.name).write_bytes(archive.extractfile(entry).read())
    return folder


def change_todays_latency(monkeypatch, change):
    today = Design.of

    def changed(config):
        design = today(config)
        return replace(design, latency=lambda *bits: design.latency(*bits) + change(*bits))

    monkeypatch.setattr(Design, "of", changed)


@pytest.fixture
def first(tmp_path, monkeypatch):
    """The Verilog of 0.1.0, in a duomap whose own has another latency."""
    change_todays_latency(monkeypatch, lambda bits, _: 100 - 7 * bits)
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
    assert tuple(test for test in run.json["tests"] if not test.startswith("factor_")) == Top.of(config).tests
    assert (run.json["tones"], run.json["mismatches"]) == (48, 0)
    assert run.json["cycles_per_tone"] == config.cycles_per_tone
    assert "warning" not in run.stderr


@pytest.mark.slow
def test_the_stage_tests_are_reported_as_not_run(cli, first, tmp_path):
    run = cli("verify", "--rtl", first, "--tones", 8, "--test", "all", "--json")
    stages = Config.load("small").stages
    assert (tuple(run.json["tests"]), tuple(run.json["not_run"])) == (TOP_TESTS, stages)
    assert run.json["latency"] == 59
    assert "must have that release's rate and latency" in run.stderr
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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["small", "covariance"])
def test_the_stages_of_the_second_release_pass_todays_benches(cli, name, tmp_path):
    run = cli("verify", "--rtl", unpacked(SECOND, tmp_path / "rtl", name), "--test", "stages", "--json")
    assert tuple(run.json["tests"]) == Config.load(SECOND / f"{name}.toml").stages


def test_a_stage_that_has_changed_since_the_second_release_gets_no_bench():
    config = Config.load(SECOND / "nr1024.toml")
    then, today = releases.timing_of("0.2.0", config).stages, Timing.of(Design.of(config)).stages
    assert [stage for stage in config.stages if then[stage] != today[stage]] == ["boundary"]


@pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda release: release.name)
def test_a_release_is_known_by_its_header_or_by_its_config_file(release, tmp_path):
    folder = unpacked(release, tmp_path / "rtl")

    def known():
        return releases.release_of(folder, read_sources(folder).files.values())

    config = (folder / "config.toml").read_text()
    (folder / "config.toml").write_text('base = "small"')
    assert known() == release.name
    (folder / "config.toml").unlink()
    assert known() == release.name
    for path in folder.glob("*.v"):
        path.write_text(re.sub("//.*", "", path.read_text()))
    assert known() is None
    (folder / "config.toml").write_text(config)
    assert known() == release.name


@pytest.mark.parametrize(
    ("preset", "first", "second"),
    [
        ("small", (56, 59), (48, 51)),
        ("lte64", (83, 90), (73, 80)),
        ("nr256", (80, 87), (69, 76)),
        ("nr256_rx4", (56, 57), (52, 53)),
        ("nr1024", (121, 136), (109, 124)),
    ],
)
def test_the_releases_latencies_are_on_record(preset, first, second):
    config = Config.load(FIRST / f"{preset}.toml")
    for release, expected in (("0.1.0", first), ("0.2.0", second)):
        latency = releases.timing_of(release, config).latency
        assert (latency[1, 1], latency[config.axis_bits, config.axis_bits]) == expected


@pytest.mark.slow
def test_a_later_version_holds_the_verilog_to_its_timing_file(cli, tmp_path, monkeypatch):
    cli("rtl", "-c", "small", "-o", "rtl")
    path = tmp_path / "rtl/timing.json"
    change_todays_latency(monkeypatch, lambda *_: 9)
    path.write_text(re.sub(r'"gram": "\w+"', '"gram": "other ports"', path.read_text()))
    run = cli("verify", "--rtl", "rtl", "--tones", 8, "--test", "throughput,gram,whiten", "--json")
    assert (list(run.json["tests"]), list(run.json["not_run"])) == (["throughput", "whiten"], ["gram"])
    path.write_text(path.read_text().replace('"latency": 51', '"latency": 50'))
    run = cli("verify", "--rtl", "rtl", "--tones", 8, "--test", "throughput", "--json", status=1)
    assert "latency of 51 clocks, and 50 are declared" in run.json["failure"]["message"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"cycles": 8', '"cycles": "8"', "cycles: Input should be a valid integer"),
        ('"qam": [4, 16]', '"qam": [4, 4]', "each pair of orders"),
        ("]\n}", "", "Invalid JSON"),
        ("{", "[" * 5000, "Invalid JSON"),
    ],
)
def test_a_damaged_timing_file_is_refused(small_design, tmp_path, old, new, message):
    text = Timing.text(small_design)
    (tmp_path / "timing.json").write_text(text)
    assert Timing.read(tmp_path / "timing.json", small_design.top) == Timing.of(small_design)
    (tmp_path / "timing.json").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=message):
        Timing.read(tmp_path / "timing.json", small_design.top)
