"""Words, files and the command."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from duomap import Config, InputError
from duomap.config import PRESETS
from duomap.fixed import pipeline
from duomap.fixed.layout import input_layout
from duomap.fixed.ports import Stimulus
from duomap.vectors.reader import open_set
from duomap.vectors.stimulus import joined, mixed
from duomap.vectors.tops import Top
from duomap.vectors.traces import signal_formats
from duomap.vectors.words import from_hex, from_ints, pack, to_hex, to_ints, unpack_response, unpack_stimulus
from duomap.vectors.writer import write_set
from scripts.random_config import random_config

SMALL = Config.load("small")
TONES = 40


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vectors")
    write_set(folder, Top.of(SMALL), mixed(SMALL, TONES, 0), traces=True)
    return folder


@pytest.fixture
def copy(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "jeu d'essai é"))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_equal(left, right):
    for field in fields(left):
        np.testing.assert_array_equal(
            getattr(left, field.name), getattr(right, field.name), err_msg=field.name
        )


def code(bits, width, signed):
    bits &= (1 << width) - 1
    return bits - (signed and bits >> width - 1) * (1 << width)


def read_as_a_stranger(folder, name):
    """Field name -> codes, from the manifest alone and with Python's own integers."""
    entry = json.loads((folder / "manifest.json").read_text())["files"][name]
    assert hashlib.sha256((folder / name).read_bytes()).hexdigest() == entry["sha256"]
    words = [int(word, 16) for word in (folder / name).read_text().split()]
    if "shape" in entry:
        return np.reshape(
            [code(word, entry["width"], entry["signed"]) for word in words], (-1, *entry["shape"])
        )
    return {
        f["name"]: [code(word >> f["offset"], f["width"], f["signed"]) for word in words]
        for f in entry["fields"]
    }


@pytest.mark.parametrize("seed", range(4))
def test_any_config_gives_a_set_that_the_manifest_explains(tmp_path, seed, codes_of):
    config = random_config(seed, 64)
    stimulus = joined(mixed(config, 150, seed)).stimulus
    assert (
        write_set(tmp_path, Top.of(config), [stimulus[:1], stimulus[1:1], stimulus[1:]], traces=True) == 150
    )
    inputs, response = read_as_a_stranger(tmp_path, "stimulus.hex"), pipeline.run(stimulus, config)
    for field in input_layout(config).fields:
        assert inputs[field.name] == getattr(stimulus, field.array)[:, *field.index].tolist()
    *llrs, overflow = read_as_a_stranger(tmp_path, "expected.hex").values()
    assert (np.transpose(llrs).tolist(), overflow) == (
        response.llr.reshape(150, -1).tolist(),
        response.overflow.tolist(),
    )
    trace = pipeline.trace(stimulus, config)
    assert {stage: set(trace[stage]) for stage in trace} == {
        s: set(v) for s, v in signal_formats(config).items()
    }
    for stage, signals in trace.items():
        for name, codes in signals.items():
            np.testing.assert_array_equal(read_as_a_stranger(tmp_path, f"trace/{stage}_{name}.hex"), codes)
    read_stimulus, read_response = codes_of(tmp_path, config)
    assert_equal(read_stimulus, unpack_stimulus(pack(stimulus, config), config))
    assert_equal(read_response, response)


def test_words_convert_and_refuse_a_code_that_does_not_fit():
    stimulus = joined(mixed(SMALL, TONES, 0)).stimulus
    words, response = pack(stimulus, SMALL), pipeline.run(stimulus, SMALL)
    assert to_ints(words) == [int(line, 16) for line in to_hex(words).split()]
    assert_equal(unpack_stimulus(from_ints(to_ints(words), words.shape[1]), SMALL), stimulus)
    assert_equal(unpack_stimulus(from_hex(to_hex(words), words.shape[1]), SMALL), stimulus)
    assert_equal(unpack_response(pack(response, SMALL), SMALL), response)
    stimulus = Stimulus.zeros(SMALL, 1)
    stimulus.y[0, 1, 0] = SMALL.formats.y.max_code + 1
    with pytest.raises(ValueError, match="y_1_re"):
        pack(stimulus, SMALL)


def test_a_plain_verilog_bench_reads_the_words(copy, require):
    require("iverilog", hint="apt-get install iverilog")
    (copy / "bench.v").write_text("""module bench;
        `include "vectors.vh"
        reg [DUOMAP_IN_BITS-1:0] stimulus [0:DUOMAP_TONES-1];
        reg [DUOMAP_OUT_BITS-1:0] expected [0:DUOMAP_TONES-1];
        integer n;
        initial begin
            $readmemh("stimulus.hex", stimulus);
            $readmemh("expected.hex", expected);
            for (n = 0; n < DUOMAP_TONES; n = n + 1) $display("%0d %0d", stimulus[n], expected[n]);
        end
    endmodule""")
    subprocess.run(["iverilog", "-g2005", "-o", "bench", "bench.v"], cwd=copy, check=True)
    printed = subprocess.run(["vvp", "bench"], cwd=copy, check=True, capture_output=True, text=True).stdout
    ((stimulus, expected),) = open_set(copy).words()
    assert printed.splitlines() == [
        f"{a} {b}" for a, b in zip(to_ints(stimulus), to_ints(expected), strict=True)
    ]


@pytest.mark.parametrize(
    ("encoding", "change"),
    [
        ("utf-8-sig", str),
        ("utf-16", lambda text: text.replace("\n", "\r\n")),
        ("utf-16-be", str.rstrip),
        ("utf-8", lambda text: text if text.startswith("{") else text.upper()),
        ("utf-8", lambda text: "\n" + text.replace("\n", " \t\n") + "\n"),
        ("cp1252", lambda text: text if text.startswith("{") else "// vérifié\n" + text),
    ],
)
def test_changes_of_form_change_nothing(original, copy, encoding, change):
    for path in [copy / "manifest.json", *copy.rglob("*.hex")]:
        path.write_bytes(change(path.read_text()).encode(encoding))
    for clean, changed in zip(open_set(original).words(7), open_set(copy, SMALL).words(7), strict=True):
        assert all(map(np.array_equal, clean, changed))


def flip(text):
    return ("1" if text[0] == "0" else "0") + text[1:]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("stimulus.hex", lambda text: text[:-5], f"line {TONES} is truncated"),
        ("expected.hex", lambda text: text.split("\n", 1)[1], f"truncated: it holds {TONES - 1}"),
        ("expected.hex", lambda text: "", "truncated: it holds 0"),
        ("expected.hex", lambda text: text + text, "altered: it holds"),
        ("expected.hex", flip, "checksum"),
        ("stimulus.hex", lambda text: "\n".join(text.split()[::-1]), "checksum"),
        ("stimulus.hex", lambda text: "x" + text[1:], "line 1 is"),
        ("stimulus.hex", lambda text: "0" + text, "line 1 is"),
        ("trace/metric_eta.hex", flip, "checksum"),
        ("expected.hex", None, "No such file"),
        ("manifest.json", None, "no manifest.json"),
        ("manifest.json", lambda text: text[:200], "not valid JSON"),
        ("manifest.json", lambda text: "[]", "not the manifest"),
        ("manifest.json", lambda text: text.replace('"format_version": 1', '"format_version": 2'), "newer"),
        ("manifest.json", lambda text: text.replace('_version": 1', '_version": "1"'), "a whole number"),
        ("manifest.json", lambda text: text.replace(f'"tones": {TONES}', '"tones": "all"'), "tones"),
        ("manifest.json", lambda text: text.replace('"half_even"', '"floor"', 1), "config does not match"),
        ("manifest.json", lambda text: text.replace('"offset": 0', '"offset": 1', 1), "bit layout"),
        ("manifest.json", lambda text: text.replace("trace/gram", "../gram"), "no file of a vector set"),
    ],
)
def test_a_damaged_set_is_refused(copy, name, change, message):
    if change:
        (copy / name).write_text(change((copy / name).read_text()))
    else:
        (copy / name).unlink()
    with pytest.raises(InputError, match=message):
        open_set(copy)


def test_only_a_config_with_other_bits_is_refused(original):
    other = SMALL.replace({"lanes": 1, "front_cycles": 2, "user_bits": 3})
    assert open_set(original, other).config == other
    with pytest.raises(
        InputError, match=r"another config: formats\.u\.rounding is \w+ there and toward_zero here"
    ):
        open_set(original, SMALL.replace({"u.rounding": "toward_zero"}))


def test_the_command_gives_exactly_the_tones_and_follows_the_seed(cli):
    def made(*options):
        summary = cli("vectors", "--config", "small", "--json", *options).json
        assert open_set(Path(summary["out"])).tones == summary["tones"] == options[1]
        return contents(Path(summary["out"]))

    traced, first, again = (
        made("--tones", 9, "--traces"),
        made("--tones", 9),
        made("--tones", 9, "--out", "b"),
    )
    assert first == again
    assert set(first) < set(traced)
    assert made("--tones", 9, "--seed", 1)["stimulus.hex"] != first["stimulus.hex"]
    assert made("--tones", 9, "--set", "lanes=1")["expected.hex"] == first["expected.hex"]
    assert made("--tones", 0)["stimulus.hex"] == b""
    assert b"corner" not in made("--tones", 300, "--kind", "random", "--qam", "qpsk")["labels.txt"]


@pytest.mark.parametrize(("options", "source"), [((), {}), (("--code", "ldpc"), {"code": "ldpc"})])
def test_decoder_priors(cli, options, source, codes_of):
    cli("vectors", "--config", "small", "--kind", "decoder", *options, "--tones", 700, "--out", "set")
    manifest = json.loads(Path("set/manifest.json").read_text())
    assert manifest["source"] == {"kind": "decoder", "seed": 0, **source}
    vectors = open_set(Path("set"))
    stimulus, _ = codes_of("set")
    assert len(stimulus) == 700 and stimulus.extrinsic.all() and len(np.unique(stimulus.prior)) > 20
    assert vectors.label(699) == "priors from the decoder"


def test_the_code_decides_the_priors_and_is_turbo_by_default(cli):
    def made(*options):
        cli("vectors", "--config", "small", "--kind", "decoder", *options, "--tones", 20, "--out", "set")
        return {path.name: path.read_bytes() for path in Path("set").iterdir()}

    assert made() == made("--code", "turbo")
    assert made()["stimulus.hex"] != made("--code", "ldpc")["stimulus.hex"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--tones", -1], "--tones"),
        (["--tones", 10**12], "limit"),
        (["--seed", -1], "--seed"),
        (["--qam", 16], "--kind random"),
        (["--kind", "random", "--qam", 1024], "above the config's"),
        (["--code", "ldpc"], "only with --kind decoder"),
        (["--sign", "p0/p1"], "only with --input"),
    ],
)
def test_bad_options(cli, options, message):
    assert message in cli("vectors", *options, status=2).stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize("preset", PRESETS)
def test_the_committed_sets_open_and_are_current(cli, root, preset, codes_of):
    committed, config = root / "vectors" / preset, Config.read(preset)
    vectors = open_set(committed, config)
    cli("vectors", "--config", preset, "--tones", vectors.tones, "--out", "set")
    assert contents(Path("set")) == contents(committed), "run `make vectors`"
    stimulus, expected = codes_of(committed, config)
    assert_equal(pipeline.run(stimulus, config), expected)


def test_the_bytes_do_not_depend_on_blas_threads_or_vector_units(cli):
    options = ["vectors", "--config", "nr256_rx4", "--tones", "3000", "--out"]
    cli(*options, "here")
    simd = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    other = {"OPENBLAS_CORETYPE": "Prescott", "NPY_DISABLE_CPU_FEATURES": simd, "PYTHONHASHSEED": "7"}
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "3")
    subprocess.run(
        [sys.executable, "-m", "duomap", *options, "there"], env=os.environ | other | threads, check=True
    )
    assert contents(Path("here")) == contents(Path("there"))
