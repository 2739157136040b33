"""Builds are reused by content, and runs that share them do not collide."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from duomap.errors import ToolError
from duomap_cosim import tools
from duomap_cosim.cache import cached
from duomap_cosim.sources import Sources


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DUOMAP_CACHE", str(tmp_path / "caché vide"))
    return tmp_path / "caché vide"


@pytest.fixture
def commands(monkeypatch):
    """The names of the programs that have been run."""
    names, execute = [], tools.execute

    def recording(command, *rest, **keywords):
        names.append(Path(command[0]).name)
        return execute(command, *rest, **keywords)

    monkeypatch.setattr(tools, "execute", recording)
    return names


def fill(folder):
    (folder / "product").write_text("whole")


def test_a_repeat_compiles_nothing(cli, commands, monkeypatch):
    command = ["verify", "--config", "small", "--tones", 6, "--test", "vectors,gram"]
    cli(*command)
    commands.clear()
    monkeypatch.setattr("duomap_rtl.emit.verilog", None)
    cli(*command, "--seed", 1, "--out", "elsewhere")
    assert commands == ["simulation"] * 2


@pytest.mark.slow
def test_an_edit_rebuilds_what_it_touches(cli, icarus, small_files, rtl_folder, cache, commands):
    folder = rtl_folder(small_files)

    def builds():
        commands.clear()
        cli("verify", "--rtl", folder, "--sim", icarus, "--tones", 2, "--test", "vectors,whiten,gram")
        return commands.count("iverilog")

    assert builds() == 3
    file = folder / "duomap_gram.v"
    before = file.stat()
    file.write_text(file.read_text().replace("// Generated", "// generated"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert builds() == 2


@pytest.mark.slow
def test_parallel_runs_from_a_cold_cache(icarus, cache, tmp_path):
    command = [sys.executable, "-m", "duomap", "verify", "-c", "small", "--sim", icarus, "--test", "vectors"]

    def run(tones):
        options = ["--tones", str(tones), "--json"]
        return subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, check=True).stdout

    with ThreadPoolExecutor() as pool:
        assert [json.loads(text)["tones"] for text in pool.map(run, [3, 4])] == [3, 4]
    assert sorted(path.name.split("-")[0] for path in cache.iterdir() if path.is_dir()) == [
        "icarus",
        "verilog",
    ]


def test_an_entry_is_made_once(cache):
    made = []

    def make(folder):
        made.append(folder)
        time.sleep(0.1)
        fill(folder)

    with ThreadPoolExecutor(4) as pool:
        entries = set(pool.map(lambda _: cached("test", "key", make), range(4)))
    assert len(made) == len(entries) == 1
    assert cached("test", "another key", make) not in entries


def test_an_interrupted_build_leaves_no_entry(cache):
    def make(folder):
        fill(folder)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached("test", "key", make)
    assert [path for path in cache.iterdir() if path.is_dir()] == []


@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_text("cut")])
def test_a_damaged_entry_is_made_again(cache, damage):
    damage(cached("test", "key", fill) / "product")
    assert (cached("test", "key", fill) / "product").read_text() == "whole"


def test_only_our_own_unused_entries_are_dropped(cache):
    unused, used = cached("test", 1, fill), cached("test", 2, fill)
    (cache / "theirs").mkdir()
    for path in cache.iterdir():
        os.utime(path, (0, 0))
    cached("test", 2, fill)
    cached("test", 3, fill)
    assert (unused.exists(), used.exists(), (cache / "theirs").exists()) == (False, True, True)


def test_a_cache_that_cannot_be_written(cache):
    cache.touch()
    with pytest.raises(ToolError, match="set DUOMAP_CACHE"):
        cached("test", "key", fill)


def test_a_module_needs_its_children_and_whatever_acts_on_other_files():
    files = {
        "a.v": "module a; b one (); endmodule",
        "several.v": "module other; endmodule module /* ours */ b; c two (); endmodule",
        "c.sv": "module automatic c; endmodule",
        "macros.v": "`define PROBE d three ();\nmodule macros; endmodule",
        "d.v": "module d; endmodule",
        "header.vh": "localparam N = 1;",
        "parent.v": "module parent; a four (); endmodule",
    }
    assert list(Sources(files).needed_by("a").files) == list(files)[:-1]
    pasting = files | {"header.vh": "`define CHILD(n) par``n"}
    assert Sources(pasting).needed_by("a").files == pasting
