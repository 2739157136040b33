"""`.f` lists."""

import re
import subprocess
from pathlib import Path

import pytest

from duomap import InputError
from duomap.errors import InputWarning
from duomap_cosim import file_list, tools
from duomap_cosim.file_list import FileList
from duomap_cosim.pruning import for_top
from duomap_cosim.user_sources import read_sources


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(files):
        for name, text in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text)

    return run


def test_a_list_as_teams_write_it(write, tmp_path, monkeypatch):
    monkeypatch.setenv("CORE", str(tmp_path / "core"))
    write(dict.fromkeys(("core/a.v", "core/inc/x.vh", "my files/b.sv", "cells/c.v"), ""))
    write({"core/core.f": "+incdir+inc\na.v # the core\n"})
    text = '// ours\n+define+A=1+B -DC="x y"\n-F ${CORE}/core.f /* and\n then */ "my files/b.sv"\n'
    text += '-y cells +libext+.v +define+D=\\"a//b\\"// a path\n'
    (tmp_path / "all.f").write_text(text, newline="\r\n")
    listed = FileList.read(tmp_path / "all.f")
    assert listed.files == [tmp_path / "core/a.v", tmp_path / "my files/b.sv"]
    assert listed.include_folders == [tmp_path / "core/inc", tmp_path / "cells"]
    assert listed.libraries == [tmp_path / "cells/c.v"]
    assert listed.defines == {"A": "1", "B": "", "C": '"x y"', "D": '"a//b"'}


@pytest.mark.parametrize("outer", ["-f", "-F"])
@pytest.mark.parametrize("inner", ["-f", "-F"])
def test_the_files_are_those_that_verilator_takes(write, outer, inner):
    """Every name exists from every folder."""
    for folder in ("", "a/", "b/", "a/b/"):
        mark = folder.replace("/", "_")
        write({f"{folder}x.v": f'module from_{mark}; `include "x.vh"\nendmodule\n'})
        write({f"{folder}x.vh": f"wire in_{mark};\n", f"{folder}inner.f": "+incdir+. +incdir+gone x.v"})
    write({"all.f": f"{outer} a/outer.f", "a/outer.f": f"{inner} b/inner.f"})
    verilator = tools.verilator()
    command = [*verilator.command, "-E", "-P", "-f", "all.f"]
    theirs = subprocess.run(
        command, env=verilator.environment, capture_output=True, text=True, check=True
    ).stdout
    with pytest.warns(InputWarning):
        ours = "".join(read_sources(Path("all.f")).files.values())
    assert re.findall(r"(?:from|in)_\w*", ours) == re.findall(r"(?:from|in)_\w*", theirs) != []


def test_paths_that_only_duomap_would_find_draw_a_warning(write):
    write({"all.f": "-f ip/core.f", "ip/core.f": "a.v", "ip/a.v": ""})
    with pytest.warns(InputWarning, match="would not find the paths in ip/core.f; -F"):
        assert FileList.read(Path("all.f")).files == [Path("ip/a.v")]


def test_a_list_elsewhere_may_name_its_own_folder(write):
    write({"sub/all.f": "+incdir+. a.v", "sub/a.v": '`include "a.vh"', "sub/a.vh": "wire beside;"})
    assert "wire beside;" in read_sources(Path("sub/all.f")).files.values()
    write({"a.vh": "wire here;"})
    with pytest.warns(InputWarning, match="includes a.vh, and not sub/a.vh, which differs"):
        read_sources(Path("sub/all.f"))


def test_switches_comments_and_bare_lists(write):
    text = "+v2k -timescale=1ns/1ps -makelib work\n-full64 a.v//first\n"
    text += "sub//b.v/* second */ -endlib dpi.c sub/more.f"
    write(
        {"all.f": text, "sub/more.f": "c.v", "work/x": ""} | dict.fromkeys(("a.v", "sub/b.v", "sub/c.v"), "")
    )
    skipped = r"skipped \+v2k, -timescale=1ns/1ps, -makelib work, -full64, -endlib dpi.c$"
    with pytest.warns(InputWarning, match=skipped):
        assert FileList.read(Path("all.f")).files == [Path("a.v"), Path("sub/b.v"), Path("sub/c.v")]


def test_libraries_go_by_libext_and_by_their_order(write):
    cells = {"one/rx.V": "module rx; wire first; endmodule", "two/rx.V": "module rx; endmodule"}
    write({"all.f": "-y one -y two +libext+.v+.V", **cells})
    assert list(for_top(read_sources(Path("all.f")), "rx").files.values()) == [cells["one/rx.V"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gone.v", "line 1: gone.v does not exist"),
        ("/* a\n*/ 0.f// b\n\ngone.v", "nested deeper"),
        ("/* a\n*/ empty.f// b\n\ngone.v", "line 4: gone.v"),
        ("\n-f all.f", "line 2: .*includes itself"),
        ("-f", "needs a path"),
        ("$NO_SUCH_VARIABLE/a.v", "no variable NO_SUCH_VARIABLE"),
        ("-GWIDTH=3", "sets a parameter"),
        ("-pvalue+rx.WIDTH=3", "sets a parameter"),
        ("+define+1x", "no macro's name"),
        ("-sv " * (file_list.MAX_ENTRIES + 1), "more entries than the limit"),
        ("-f 0.f", "nested deeper than the limit"),
        (
            "-f empty.f\n" * (file_list.MAX_LISTS + 1),
            "line 1001: lists are included more often than the limit",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_list_is_refused_with_its_line(write, text, message):
    write({f"{depth}.f": f"-f {depth + 1}.f" for depth in range(file_list.MAX_DEPTH + 1)})
    write({"all.f": text, "empty.f": ""})
    with pytest.raises(InputError, match=message):
        FileList.read(Path("all.f"))
