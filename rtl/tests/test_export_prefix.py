"""Two exports with different configs in one chip."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from duomap.cli import main
from duomap.vectors.reader import open_set

pytestmark = pytest.mark.slow

# For each prefix: its tones and its settings.
CORES = {
    "rx1": (12, ["max_qam=4", "lanes=1", "busy_port=true"]),
    "Rx_2": (9, ["max_qam=4", "lanes=4", "antennas=3", "user_bits=1"]),
}


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chip")
    for prefix, (tones, settings) in CORES.items():
        options = [f"--set={setting}" for setting in (f"prefix={prefix}", *settings)]
        assert (
            main(["export", "--config=small", *options, f"--tones={tones}", f"--out={folder / prefix}"]) == 0
        )
    return folder


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compile_benches(chip, prefix, program):
    folders = [f"-I{core}/{folder}" for core in CORES for folder in ("include", "vectors")]
    run("iverilog", "-o", program, "-s", f"{prefix}_tb", *folders, *chip.glob("*/*/*.v"), cwd=chip)


@pytest.mark.parametrize("prefix", CORES)
def test_each_bench_passes_when_compiled_with_the_other_export(chip, tmp_path, require, prefix):
    require("iverilog", hint="apt-get install iverilog")
    compile_benches(chip, prefix, tmp_path / "bench")
    assert f"PASS: {CORES[prefix][0]} tones" in run("vvp", tmp_path / "bench", cwd=chip / prefix)


def test_both_c_models_link_into_one_program(chip, tmp_path, require):
    require("cc", hint="apt-get install gcc")
    lines, expected = ["#include <stdio.h>", *(f'#include "{core}/c/{core}_model.h"' for core in CORES)], b""
    lines.append("int main(void) {")
    for core in CORES:
        words, answers = next(open_set(chip / core / "vectors").words())
        lines.append(f"uint8_t {core}_in[] = {{{str(words[1].tolist())[1:-1]}}};")
        lines.append(f"uint8_t {core}_out[{core.upper()}_OUT_BYTES];")
        lines.append(f"{core}_model({core}_in, {core}_out);")
        lines.append(f"fwrite({core}_out, sizeof {core}_out, 1, stdout);")
        expected += answers[1].tobytes()
    (tmp_path / "both.c").write_text("\n".join([*lines, "}\n"]))
    run("cc", "-Werror", f"-I{chip}", "both.c", *chip.glob("*/c/*.c"), "-lm", cwd=tmp_path)
    assert subprocess.check_output(tmp_path / "a.out") == expected


def test_fusesoc_lists_both(chip):
    listed = run(Path(sys.executable).with_name("fusesoc"), "--cores-root", ".", "core", "list", cwd=chip)
    assert sorted(re.findall(r"(?m)^::(\w+):", listed)) == sorted(CORES)


@pytest.mark.parametrize("prefix", CORES)
def test_every_name_starts_with_the_prefix(chip, prefix):
    sources = [path for path in (chip / prefix).rglob("*") if path.suffix in (".v", ".vh", ".sv", ".c", ".h")]
    sources = [path for path in sources if path.name != "vectors.vh"]
    text = "".join(path.read_text() for path in sources)
    names = [path.name for path in sources] + re.findall(r"(?m)^(?:module|package) (\w+)", text)
    assert [name for name in names if not name.startswith(prefix)] == []
    assert {name[: len(prefix)] for name in re.findall(r"[`#]define (\w+)", text)} == {prefix.upper()}
    for path in (chip / prefix).rglob("*.*"):
        if path.parent.name != "vectors" and path.parent.parent.name != "tests":
            assert not re.search(r"DUOMAP|duomap[_.]\w", path.read_text()), path


def test_the_vector_set_keeps_its_format(chip):
    assert open_set(chip / "rx1/vectors").tones == 12
    assert "DUOMAP_TONES = 12;" in (chip / "rx1/vectors/vectors.vh").read_text()


@pytest.mark.parametrize(
    ("level", "message"), [("1", "busy stays high"), ("rst | s_axis_tvalid", "no result")]
)
def test_the_bench_fails_a_wrong_busy(chip, tmp_path, require, level, message):
    require("iverilog", hint="apt-get install iverilog")
    text = (chip / "rx1/bench/rx1_tb.v").read_text()
    (tmp_path / "bench.v").write_text(
        text.replace("wire busy;", f"wire busy;\ninitial forever @(clk) force busy = {level};")
    )
    sources = ["-Iinclude", "-Ivectors", "-f", "rx1.f", tmp_path / "bench.v"]
    run("iverilog", "-o", tmp_path / "bench", *sources, cwd=chip / "rx1")
    done = subprocess.run(["vvp", tmp_path / "bench"], cwd=chip / "rx1", capture_output=True, text=True)
    assert (done.returncode, message in done.stdout) == (1, True), done.stdout
