"""A run that ends without a report leaves no earlier one to be taken for its own."""

from pathlib import Path

import pytest

from duomap import Config
from duomap.files.output import output_folder


def earlier(kind, folder="out", **files):
    with output_folder(Path(folder), kind) as draft:
        for name, text in files.items():
            (draft / name.replace("_", ".")).write_text(text)


def names(folder="out"):
    return sorted(path.name for path in Path(folder).glob("[!.]*"))


@pytest.mark.parametrize("command", ["verify", "compare", "optimize", "sweep", "link", "synth"])
@pytest.mark.parametrize("words", [["--out", "out"], ["--out=out"], ["-oout"], []])
def test_after_bad_input_the_report_is_renamed_and_other_files_stay(cli, command, words):
    folder = "out" if words else f"duomap-out/{command}"
    earlier(command, folder, report_html="green", edited_csv="ours")
    Path(folder, "notes.txt").touch()
    Path(folder, "edited.csv").write_text("theirs")
    for fault in ("--no-such-option", "--config=nowhere.toml"):
        cli(command, *words, fault, status=2)
        assert names(folder) == ["edited.csv", "notes.txt", "report.html.stale"]
    assert Path(folder, "report.html.stale").read_text() == "green"


def test_the_next_report_clears_the_stale_one_and_help_touches_nothing(cli, root):
    command = [
        "compare",
        root / "vectors/small/expected.hex",
        "--vectors",
        root / "vectors/small",
        "--out=out",
    ]
    cli(*command)
    assert ".stale" in cli(*command, "--ignore=nothing", status=2).stderr
    assert names() == ["junit.xml.stale"]
    cli(*command)
    cli(*command, "--help")
    assert names() == ["junit.xml"]
    Path("empty.hex").touch()
    cli("compare", "empty.hex", *command[2:], status=1)
    assert "<failure" in Path("out/junit.xml").read_text()


def test_an_earlier_answer_that_is_this_runs_input_stays(cli):
    earlier("optimize", optimized_toml=Config.load("small").to_toml(), report_html="green")
    cli("optimize", "--config=out/optimized.toml", "--effort=0", "--out=out", status=2)
    assert names() == ["optimized.toml", "report.html.stale"]
    cli("optimize", "-c", "out/optimized.toml", "--effort=0", "--out=out/optimized.toml", status=2)
    assert "optimized.toml" in names()
    cli("optimize", "--effort=0", "--out=out/optimized.toml", status=2)
    assert "optimized.toml.stale" in names()


@pytest.mark.slow
def test_after_a_limit_that_optimize_cannot_meet(cli):
    earlier("optimize", optimized_toml="earlier")
    cli("optimize", "--config=small", "--max-rms=1e-6", "--qam=4", "--snr=10", "--out=out", status=1)
    assert names() == ["optimized.toml.stale"]


def test_a_vector_set_is_no_report(cli):
    earlier("vectors", stimulus_hex="0")
    cli("vectors", "--config=nowhere.toml", "--out=out", status=2)
    assert names() == ["stimulus.hex"]
