"""The export's Vivado files, as far as tclsh can check them."""

import fnmatch
import os
import re
import subprocess
from pathlib import Path

import pytest

from duomap import Config
from duomap_rtl.export.folder import write_ip
from duomap_rtl.tables import port_names

XDC_COMMANDS = {"create_clock", "set_input_delay", "set_output_delay", "get_ports"}


@pytest.fixture(scope="module")
def exported(require, tmp_path_factory):
    require("tclsh", hint="apt-get install tcl")
    folder = tmp_path_factory.mktemp("vivado") / "a [odd] $folder"
    changes = {"max_qam": 4, "lanes": 1, "noise_input": "factored", "prefix": "rx1", "busy_port": True}
    return folder, write_ip(Config.load("small").replace(changes), folder, 1, period=4.069)


@pytest.fixture(params=["detector", "second top"])
def top(request, exported):
    """The start of its files' names, and its design."""
    folder, design = exported
    if request.param == "detector":
        return f"{folder}/vivado/rx1", design
    return f"{folder}/factor/vivado/rx1_factor", design.others[0]


def run(script, folder, *arguments, slack="0.25"):
    command = ["tclsh", Path(__file__).with_name("vivado_stand_in.tcl"), script, *arguments]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"SLACK": slack}, capture_output=True, text=True
    )
    lines = [line.split("\t") for line in done.stdout.splitlines()]
    calls, files = ([line[1:] for line in lines if line[0] == kind] for kind in ("CALL", "FILE"))
    return done, calls, {Path(file).name for (file,) in files}


def test_the_constraints_are_plain_commands_that_name_every_port(top, tmp_path):
    stem, design = top
    done, calls, _ = run(f"{stem}.xdc", tmp_path)
    assert done.returncode == 0, done.stderr
    code = re.sub(r"(?m)^#.*", "", Path(f"{stem}.xdc").read_text())
    assert set(re.findall(r"(?m)(?:^|\[)(\w+)", code)) == {call[0] for call in calls} == XDC_COMMANDS
    assert ["create_clock", "-name", "clk", "-period", "4.069", "clk"] in calls
    patterns = [pattern for call in calls if call[0] == "get_ports" for pattern in call[1].split()]
    assert sorted(name for each in patterns for name in fnmatch.filter(port_names(design), each)) == sorted(
        port_names(design)
    )


def test_the_run_reads_every_source_and_fails_on_negative_or_missing_slack(top, tmp_path):
    stem, design = top
    done, calls, files = run(f"{stem}_run.tcl", tmp_path, "xc7z045ffg900-2", "my reports")
    assert (done.returncode, "slack on xc7z045ffg900-2: 0.25 ns" in done.stdout) == (0, True), done.stderr
    assert files == {f"{design.verilog_name(name)}.v" for name in design.modules} | {f"{Path(stem).name}.xdc"}
    assert [
        "synth_design",
        "-top",
        design.name,
        "-part",
        "xc7z045ffg900-2",
        "-mode",
        "out_of_context",
    ] in calls
    assert (tmp_path / "my reports").is_dir()
    assert [run(f"{stem}_run.tcl", tmp_path, slack=slack)[0].returncode for slack in ("-0.01", "")] == [1, 1]


def test_the_package_maps_every_stream_port_and_says_the_resets_polarity(top, tmp_path):
    stem, design = top
    done, calls, files = run(f"{stem}_package.tcl", tmp_path)
    assert done.returncode == 0, done.stderr
    assert f"{design.name}.v" in files
    mapped = {
        call[2]: call[3].split("/")[1] for call in calls if call[:2] == ["set_property", "physical_name"]
    }
    assert mapped == {name: name.split("_")[-1].upper() for name in port_names(design) if name != "busy"}
    assert ["set_property", "value", "ACTIVE_HIGH", "ipx::add_bus_parameter/POLARITY"] in calls
    assert ["set_property", "value", "s_axis:m_axis", "ipx::add_bus_parameter/ASSOCIATED_BUSIF"] in calls


def test_they_say_that_they_have_not_been_run(exported):
    assert all("NOT RUN" in path.read_text() for path in (exported[0] / "vivado").iterdir())
