"""The config files, vector sets and journals of every release open, whole, and mean the same today.

`make release-files` stores a release's. If a test fails for an earlier release, mend the code, not the files.
"""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import duomap
from duomap import Config, InputError, __version__
from duomap.config import PRESETS
from duomap.jobs.journal import Journal
from duomap.vectors.reader import open_set
from duomap.vectors.writer import write_set

RELEASES = Path(__file__).with_name("releases")
each_stored = pytest.mark.parametrize(
    "folder",
    [path.with_suffix("") for path in sorted(RELEASES.glob("*/*.toml"))],
    ids=lambda folder: f"{folder.parent.name}-{folder.name}",
)


def flattened(table, prefix=""):
    for key, value in table.items():
        yield from flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def test_this_version_has_stored_its_files():
    stored = {path.stem for path in (RELEASES / __version__).glob("*.toml")}
    written = {"edited", "covariance", "prefixed", "lean", "gram"}
    assert stored == {*PRESETS, *written}, "run `make release-files`"


@each_stored
def test_a_config_file_keeps_every_setting(folder):
    then = json.loads((folder / "manifest.json").read_text())["config"]
    del then["version"]
    assert set(flattened(then)) <= set(flattened(Config.load(f"{folder}.toml").to_dict()))


@each_stored
def test_a_set_opens_and_the_model_gives_its_every_word(folder, tmp_path):
    vectors = open_set(folder, Config.load(f"{folder}.toml"))
    stimulus = [vectors.top.stimulus(words) for words, _ in vectors.words()]
    assert write_set(tmp_path, vectors.top, stimulus, traces=(folder / "trace").is_dir()) == vectors.tones
    for name in vectors.manifest.files:
        assert (tmp_path / name).read_text() == (folder / name).read_text(), name
    assert [vectors.label(tone) for tone in range(vectors.tones)] == (
        (folder / "labels.txt").read_text().splitlines()
    )


@each_stored
def test_a_set_opens_alone_and_under_its_presets_name(folder):
    assert open_set(folder, Config.load(folder.name) if folder.name in PRESETS else None).tones > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", sorted(RELEASES.glob("*/runs/*")), ids=lambda folder: f"{folder.parents[1].name}-{folder.name}"
)
def test_an_interrupted_run_resumes_and_gives_what_its_release_would_have(cli, folder, tmp_path):
    (tmp_path / "out").mkdir()
    arguments = [*json.loads((folder / "arguments.json").read_text()), "--out", "out", "--json"]
    journal = Path(shutil.copy(folder / f"{arguments[0]}.journal", tmp_path / "out"))
    assert "differs in config;" in cli(*arguments, "--set", "newton_steps=2", status=2).json["error"]
    assert cli(*arguments).json["resumed"] == 3
    assert not journal.exists()
    then, now = (
        list(csv.DictReader(path.read_text().splitlines()))
        for path in (folder / "whole.csv", tmp_path / "out" / f"{arguments[0]}.csv")
    )
    for old, new in zip(then, now, strict=True):
        old.pop("kge", None)  # an estimate for the Verilog of the day
        assert {key: cell(new[key]) for key in old} == pytest.approx({key: cell(old[key]) for key in old})


def cell(text):
    try:
        return float(text)
    except ValueError:
        return text


def test_a_journal_of_a_later_version_is_refused_and_kept(tmp_path):
    text = '{"duomap_journal": {"seed": 1, "duomap version": "10.0.0"}}\n["task", 1]\n'
    (tmp_path / "journal").write_text(text)
    with pytest.raises(InputError, match=r"of duomap 10\.0\.0.*upgrade"):
        Journal(tmp_path / "journal", {"seed": 1})
    assert (tmp_path / "journal").read_text() == text


# What a later version might add, each after the start of the line that it goes in front of.
ADDITIONS = [
    ("settings.py", "    formats: Formats", "    dither: int = 0"),
    ("settings.py", "    formats: Formats", '    taps: Annotated[int, OnlyIf("dither", (1, 2))] = 3'),
    ("formats.py", "    width: StrictInt", "    sticky: bool = False"),
    ("formats.py", "POINTS: dict", 'ALL_STAGES = ("dither", *ALL_STAGES)'),
    (
        "formats.py",
        "    llr: Annotated",
        '    bias: Annotated[Signed, Point("gram", "")] = Signed(width=8, frac=2)',
    ),
    (
        "formats.py",
        "    llr: Annotated",
        '    tap: Annotated[Signed, Point("dither", ""), OnlyIf("dither", (1, 2))] = Signed(width=8, frac=2)',
    ),
    ("presets/nr256.toml", "[formats]", "taps = 5"),
    ("presets/nr256.toml", "llr = ", "tap.width = 12"),
]
IN_THE_LATER_VERSION = """
import json, sys
from pathlib import Path
import pytest
from duomap import Config, InputError
from duomap.jobs.journal import Journal
from duomap.vectors.reader import open_set

releases = Path(sys.argv[1])
for path in releases.glob("*/*.toml"):
    assert open_set(path.with_suffix(""), Config.load(path)).tones
for path in releases.glob("*/runs/*/*.journal"):
    Path(path.name).write_text(path.read_text())
    identity = json.loads(path.read_text().splitlines()[0])["duomap_journal"]
    identity["config"] = Config.load(path.parents[2] / "small.toml").to_dict()
    journal = Journal(Path(path.name), identity | {"new": None})
    assert len(journal.results) == 3
    journal.close(finished=True)

config = Config.load("nr256")
assert (config.taps, config.formats.tap.width, config.formats.tap.frac) == (5, 12, 2)
assert "tap" not in config.points and "dither" not in config.stages
used = config.replace({"dither": 1})
assert "tap" in used.points and used.stages[0] == "dither"
assert {"dither": 1, "taps": 5, "formats.tap.width": 12}.items() <= used.essentials().items()
for key, value, default in [("dither", 1, 0), ("bias.width", 9, 8), ("u.sticky", True, False)]:
    with pytest.raises(InputError, match=f"{key} is {default} there and {value} here"):
        open_set(releases / "0.1.0/nr256", config.replace({key: value}))
"""


def test_settings_and_formats_can_be_added_with_no_special_case(tmp_path):
    package = shutil.copytree(
        Path(duomap.__file__).parent, tmp_path / "duomap", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name, start, line in ADDITIONS:
        text = (package / name).read_text()
        assert text.count(f"\n{start}") == 1
        (package / name).write_text(text.replace(f"\n{start}", f"\n{line}\n{start}"))
    command = [sys.executable, "-c", IN_THE_LATER_VERSION, RELEASES]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)
