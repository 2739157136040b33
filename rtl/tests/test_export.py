"""The IP folder, used as a team with no Python would use it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pyslang
import pytest

from duomap import Config
from duomap.cli import main
from duomap.fixed.layout import input_layout, output_layout
from duomap_rtl.synth.liberty import DEFAULT_LIBERTY

TONES = 40
# Each is run by a test below.
JOBS = {
    "iverilog": "iverilog ",
    "verilator": "verilator-cli .*bench/bench.f",
    "fusesoc": "fusesoc .*--target sim duomap",
    "fusesoc_verilator": "fusesoc .*--target sim --tool verilator",
    "lint": "fusesoc .*--target lint",
    "compare": "duomap compare ",
    "example": "cc ",
    "checker": "verilator-cli .*bench/random.f",
    "stimulus": "duomap vectors ",
}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "ip"
    assert main(["export", "--config", "small", "--tones", str(TONES), "--out", str(folder)]) == 0
    return folder


@pytest.fixture
def ip(exported, tmp_path):
    return Path(shutil.copytree(exported, tmp_path / "elsewhere"))


def commands(folder):
    blocks = re.findall(r"(?ms)^```sh\n(.*?)^```", (folder / "datasheet.md").read_text())
    return "".join(blocks).splitlines()


def shell(line, folder):
    """As one who has activated the venv, and set nothing else."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {name: value for name, value in os.environ.items() if name != "MAKEFLAGS"} | {"PATH": path}
    return subprocess.run(
        line,
        shell=True,
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def run(job, folder):
    """The datasheet's own command line for this job."""
    [line] = [line for line in commands(folder) if re.match(JOBS[job], line)]
    return shell(line, folder)


def corrupt(folder):
    path = folder / "vectors/expected.hex"
    lines = path.read_text().splitlines()
    lines[-1] = lines[-1][:-1] + f"{int(lines[-1][-1], 16) ^ 1:x}"
    path.write_text("\n".join(lines) + "\n")


def check_passes(done, tones):
    assert (done.returncode, f"PASS: {tones} tones" in done.stdout) == (0, True), done.stdout


def check_fails_on_last_tone(done):
    assert done.returncode != 0
    assert f"tone {TONES - 1} (line {TONES})" in done.stdout


def test_the_datasheet_prints_no_other_command(exported):
    assert [[job for job in JOBS if re.match(JOBS[job], line)] for line in commands(exported)] == [
        [job] for job in JOBS
    ]


@pytest.mark.parametrize("job", ["iverilog", pytest.param("fusesoc", marks=pytest.mark.slow)])
def test_the_bench_passes_and_then_fails_on_one_wrong_bit(ip, require, job):
    require("iverilog", hint="apt-get install iverilog")
    check_passes(run(job, ip), TONES)
    corrupt(ip)
    check_fails_on_last_tone(run(job, ip))


def test_the_benchs_words_pass_compare_and_its_verdict_needs_no_exit_status(ip, require):
    require("iverilog", hint="apt-get install iverilog")
    assert shell("iverilog -o bench.vvp -f bench/bench.f && vvp bench.vvp +test=vectors", ip).returncode == 0
    done = run("compare", ip)
    assert (done.returncode, "PASS" in done.stdout) == (0, True), done.stdout
    shell("vvp bench.vvp +test=none", ip)
    assert (ip / "verdict.txt").read_text().startswith("FAIL")


def test_the_bench_is_verilog_2005(exported):
    sources = [*exported.glob("rtl/*.v"), *exported.glob("bench/*.v")]
    reading = pyslang.parsing.PreprocessorOptions()
    reading.predefines = ["DUOMAP_ASSERTIONS"]
    reading.additionalIncludePaths = [str(exported / name) for name in ("include", "vectors")]
    reading.languageVersion = pyslang.LanguageVersion.v1364_2005
    lexing, parsing, options = (
        pyslang.parsing.LexerOptions(),
        pyslang.parsing.ParserOptions(),
        pyslang.ast.CompilationOptions(),
    )
    lexing.languageVersion = parsing.languageVersion = options.languageVersion = reading.languageVersion
    manager, bag = pyslang.SourceManager(), pyslang.Bag([reading, lexing, parsing, options])
    compilation = pyslang.ast.Compilation(bag)
    compilation.addSyntaxTree(pyslang.syntax.SyntaxTree.fromFiles(list(map(str, sources)), manager, bag))
    faults = [fault for fault in compilation.getAllDiagnostics() if fault.isError()]
    assert pyslang.DiagnosticEngine.reportAll(manager, faults) == ""
    # slang knows SystemVerilog's system tasks in any version. Only two simulators are given $fatal.
    text = "".join(path.read_text() for path in [*sources, *exported.glob("include/*")])
    used = set(re.findall(r"\$(\w+)", re.sub(r"(?s)`ifdef __ICARUS__.*?`endif", "", text)))
    assert used <= {
        "display",
        "fclose",
        "fdisplay",
        "finish",
        "fopen",
        "fscanf",
        "random",
        "signed",
        "time",
        "value",
        "plusargs",
    }


@pytest.mark.slow
def test_fusesoc_runs_verilator_when_asked(ip, require):
    require(module="verilator")
    check_passes(run("fusesoc_verilator", ip), TONES)
    assert [path.parent.name for path in ip.glob("build/*/*/Vduomap_tb")] == ["sim-verilator"]


@pytest.mark.slow
def test_the_default_preset_under_verilator_which_splits_its_build(tmp_path, require):
    require(module="verilator")
    ip = tmp_path / "ip"
    assert main(["export", "--tones", str(TONES), "--out", str(ip)]) == 0
    check_passes(run("verilator", ip), TONES)
    assert "VM_PARALLEL_BUILDS = 1" in (ip / "obj_dir/Vduomap_tb_classes.mk").read_text()
    corrupt(ip)
    check_fails_on_last_tone(shell("obj_dir/Vduomap_tb", ip))


@pytest.mark.slow
def test_lint_passes_and_then_fails_on_a_stray_net(ip, require):
    require(module="verilator")
    done = run("lint", ip)
    assert done.returncode == 0, done.stdout
    top = ip / "rtl/duomap_top.v"
    top.write_text(top.read_text().replace("endmodule", "wire stray;\nendmodule"))
    done = run("lint", ip)
    assert (done.returncode != 0, "stray" in done.stdout) == (True, True), done.stdout


def test_the_example_prints_the_worked_tone(ip, require):
    require("cc", hint="apt-get install gcc")
    done, sheet = run("example", ip), (ip / "datasheet.md").read_text()
    llrs = re.findall(r"(?m)^\| `llr\d_\d` \| \S+ \| (\S+) \|", sheet)
    words = re.findall(r"(?m)^[sm]_axis_tdata [0-9a-f]+$", sheet)
    assert (done.returncode, done.stdout.splitlines()) == (
        0,
        [*words, " ".join(["LLRs", *llrs]), "overflow 0"],
    )


def test_the_golden_words_get_their_answers_again(ip):
    done = run("stimulus", ip)
    assert done.returncode == 0, done.stdout
    answers, golden = ((ip / name / "expected.hex").read_text().split() for name in ("answers", "vectors"))
    assert answers == golden[:10]
    assert len((ip / "answers/trace/metric_eta.hex").read_text().splitlines()) == 10


@pytest.fixture(scope="module")
def checked(exported, tmp_path_factory, require):
    """A folder in which the checker's command has run, and how that ended."""
    require(module="verilator")
    folder = Path(shutil.copytree(exported, tmp_path_factory.mktemp("checker") / "ip"))
    return folder, run("checker", folder)


@pytest.mark.slow
def test_the_checker_passes_the_core(checked):
    check_passes(checked[1], 1000)


@pytest.mark.slow
def test_the_checker_fails_each_planted_fault(checked):
    folder, _ = checked
    top, engine = folder / "rtl/duomap_top.v", folder / "rtl/duomap_metric_engine.v"
    wrapper = Path(__file__).with_name("faulty_core.sv").read_text()
    top.write_text(top.read_text().replace("module duomap_top", "module sound_core") + wrapper)
    # The metric's lowest bit sticks at 0.
    stuck = r"""\1 eta <= (\2) & ~{22'd0, $test$plusargs("metric") != 0};"""
    text, count = re.subn(r"(\s)eta <= ([^;]*);", stuck, engine.read_text())
    assert count == 1
    engine.write_text(text)
    bench = folder / "bench/duomap_random_tb.sv"
    impatient = """if (!s_axis_tvalid || s_axis_tready || $test$plusargs("impatient") != 0)"""
    text = bench.read_text().replace("if (!s_axis_tvalid || s_axis_tready)", impatient)
    bench.write_text(
        text.replace("s_axis_tvalid <= 0;", """s_axis_tvalid <= $test$plusargs("eager") != 0;""")
    )
    check_passes(run("checker", folder), 1000)
    for fault, message in {
        "metric": "has a wrong result",
        "tuser": "has a wrong result",
        "tlast": "has a wrong result",
        "unstable": "changed a result",
        "withdrawn": "withdrew a result",
        "lost": "has no result",
        "surplus": "no tone asked for",
        "deaf": "s_axis_tready stays low",
        "unreset": "reset left",
        "impatient": "the source (withdrew|changed) a tone",
        "eager": "offers a tone in reset",
    }.items():
        done = shell(f"obj_dir/Vduomap_random_tb +{fault}", folder)
        assert done.returncode != 0, fault
        assert re.search(message, done.stdout), (fault, done.stdout)


@pytest.fixture(scope="module")
def gated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gated") / "ip"
    settings = ["--set=max_qam=4", "--set=busy_port=true", "--period=4", "--tones=1"]
    assert main(["export", "--config=small", *settings, f"--out={folder}"]) == 0
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["1ns", "1ps"])
def test_the_constraints_are_in_ns_and_cover_every_port(gated, tmp_path, require, unit):
    require("sta", path=DEFAULT_LIBERTY, hint="make setup")
    (tmp_path / "cells.lib").write_text(Path(DEFAULT_LIBERTY).read_text().replace('"1ns"', f'"{unit}"'))
    ports = re.findall(
        r"(?m)^(input|output) (?:wire )?(\[.*?\] )?(\w+);", (gated / "rtl/duomap_top.v").read_text()
    )
    header = ", ".join(f"{direction} {width}{name}" for direction, width, name in ports)
    (tmp_path / "top.v").write_text(f"module duomap_top ({header});\nendmodule\n")
    steps = ["read_liberty cells.lib", "read_verilog top.v", "link_design duomap_top"]
    steps += [f"read_sdc {gated / 'duomap.sdc'}", "puts [[get_clocks clk] period]", "write_sdc read.sdc"]
    (tmp_path / "script.tcl").write_text("\n".join(steps) + "\n")
    done = shell("sta -no_init -no_splash -exit script.tcl", tmp_path)
    assert float(done.stdout) == pytest.approx(4e-9, rel=1e-6, abs=0)
    delayed = re.findall(
        r"set_(input|output)_delay 0\.60* .*get_ports \{(\w+)", (tmp_path / "read.sdc").read_text()
    )
    assert set(delayed) == {(direction, name) for direction, _, name in ports if name != "clk"}


@pytest.mark.slow
def test_the_checker_fits_a_core_with_busy(gated, require):
    require(module="verilator")
    done = shell("verilator-cli --lint-only --timing -f bench/random.f --top-module duomap_random_tb", gated)
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_the_same_arguments_give_the_same_bytes(exported, tmp_path):
    assert main(["export", "--config", "small", "--tones", str(TONES), "--out", str(tmp_path / "ip")]) == 0
    assert (tmp_path / "ip/.duomap-export").read_text() == (exported / ".duomap-export").read_text()


@pytest.mark.parametrize("name", ["stimulus.hex", "expected.hex"])
def test_a_short_file_fails_the_bench(ip, require, name):
    require("iverilog", hint="apt-get install iverilog")
    path = ip / "vectors" / name
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:3]))
    done = run("iverilog", ip)
    assert done.returncode != 0
    assert f"line 4 of {name} is missing" in done.stdout


def test_the_header_gives_every_field_and_the_list_every_source(exported):
    macros = dict(re.findall(r"`define DUOMAP_(\w+) (\d+)", (exported / "include/duomap.vh").read_text()))
    config = Config.load("small")
    for side, layout in (("IN", input_layout(config)), ("OUT", output_layout(config))):
        assert int(macros[f"{side}_BITS"]) == layout.width
        for field in layout.fields:
            place = [int(macros[f"{side}_{field.name.upper()}_{end}"]) for end in ("LSB", "BITS")]
            assert place == [field.offset, field.width]
    listed = {exported / line for line in (exported / "duomap.f").read_text().split() if line.endswith(".v")}
    assert listed == set(exported.glob("rtl/*.v"))


def test_no_file_knows_where_it_was_made(exported):
    for path in exported.rglob("*.*"):
        assert str(exported.parent) not in path.read_text()
