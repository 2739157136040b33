"""`duomap compare`: output words from any simulator."""

import random
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from duomap import Config, InputError
from duomap.cli import main
from duomap.fixed.layout import output_layout
from duomap.vectors.words import to_ints
from duomap_cosim.dump_file import DumpFile

TONES = 60
FIELDS = {field.name: field for field in output_layout(Config.load("small")).fields}


@pytest.fixture(scope="module")
def vectors(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare") / "set"
    options = ["--config=small", f"--tones={TONES}", "--kind=random", "--qam=16,4"]
    assert main(["vectors", *options, f"--out={folder}"]) == 0
    return folder


@pytest.fixture
def words(vectors):
    return (vectors / "expected.hex").read_text().split()


@pytest.fixture
def compare(cli, vectors):
    def run(lines, *options, status=0, encoding="utf-8"):
        Path("dump.hex").write_text("\n".join(lines), encoding)
        return cli(
            "compare", "dump.hex", "--vectors", vectors, *options, "--out=out", "--json", status=status
        ).json

    return run


def moved(word, name, steps):
    """The word with one field so many steps nearer zero, or above it."""
    field, number = FIELDS[name], int(word, 16)
    code = number >> field.offset & (1 << field.width) - 1
    new = (code + (steps if code == 0 or code >> field.width - 1 else -steps)) % (1 << field.width)
    return f"{number ^ (code ^ new) << field.offset:0{len(word)}x}"


@pytest.mark.parametrize(
    "spell",
    [
        lambda n, word: word,
        lambda n, word: f"0X{word.upper()}\r",
        lambda n, word: f"// 0x{n:08x}\n{word}" if n % 16 == 0 else word,
        lambda n, word: f"@{n + 16:x} {word[:4]}_{word[4:]} /* a\ncomment */",
        lambda n, word: f"  72'h{word.lstrip('0') or 0}\n",
        lambda n, word: hex(int(word, 16)),
        lambda n, word: f"{int(word, 16):072b}",
        lambda n, word: f"{int(word, 16):b}",
        lambda n, word: bin(int(word, 16)),
        lambda n, word: f"72'b{int(word, 16):_b}",
        lambda n, word: word.zfill(128),
    ],
)
def test_the_spellings_of_simulators(compare, words, spell):
    report = compare([spell(n, word) for n, word in enumerate(words)])
    assert (report["tones"], report["mismatches"], report["failure"]) == (TONES, 0, None)
    assert compare(words, encoding="utf-16")["tones"] == TONES


def test_a_wrong_bit_is_named_and_kept_as_a_set(compare, words):
    words[17] = moved(words[17], "llr1_2", 1)
    report = compare(words, status=1)
    assert [report["failure"][key] for key in ("kind", "tone", "layer", "bit")] == ["mismatch", 17, 1, 2]
    assert report["mismatches"] == 1
    assert "tone 17, layer 1, bit 2" in Path(report["junit"]).read_text()
    assert Path(report["failure"]["vectors"], "stimulus.hex").is_file()


@pytest.mark.parametrize("digit", "xXzZ")
@pytest.mark.parametrize("place", [0, 1, 17])
def test_an_unknown_digit_fails_at_any_tolerance(compare, words, digit, place):
    words[3] = words[3][:place] + digit + words[3][place + 1 :]
    failure = compare(words, "--tolerance=1000", status=1)["failure"]
    assert (failure["kind"], failure["tone"]) == ("unknown", 3)


@pytest.mark.parametrize(
    ("change", "kind", "tone"),
    [
        (lambda words: words[:-1], "missing", TONES - 1),
        (lambda words: [], "missing", 0),
        (lambda words: words[:5] + words[6:], "missing", 5),
        (lambda words: words[:6] + words[5:], "extra", 6),
        (lambda words: words + words[:1], "extra", None),
    ],
)
def test_missing_and_extra_words_fail(compare, words, change, kind, tone):
    failure = compare(change(words), status=1)["failure"]
    assert (failure["kind"], failure["tone"]) == (kind, tone)


def test_a_tolerance_reports_the_rms_and_the_worst(compare, words):
    words[1], words[2] = moved(words[1], "llr1_0", 1), moved(words[2], "llr2_1", 3)
    report = compare(words, "--tolerance=3")
    assert (report["worst_steps"], report["worst"]) == (3, 0.75)
    assert report["rms_steps"] == pytest.approx(np.sqrt(10 / (6 * TONES)))
    assert compare(words, "--tolerance=2", status=1)["failure"]["tone"] == 2


@pytest.mark.parametrize("name", ["overflow", "llr2_3"])
def test_a_tolerance_covers_neither_the_flag_nor_an_unused_slot_and_ignore_does(compare, words, name):
    words[4] = moved(words[4], name, 1)
    assert compare(words, "--tolerance=5", status=1)["failure"]["signal"] == name
    assert name in compare(words, "--ignore", name)["not_checked"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("12 34", "has 2 items of 2 characters, and a word has 18 in hex"),
        (f"1500 {'0' * 18}", "has 2 items of 4 or 18 characters"),
        ("tone", "expected hex words"),
        ("72'd15", "a decimal number"),
        ("f" * 19, "has 19 digits"),
        ("@9 0", "out of order"),
    ],
)
def test_what_is_no_dump_is_bad_input(compare, words, line, message):
    assert re.search(f"line 2: .*{message}", compare([f"@0 {words[0]}", line], status=2)["error"])


@pytest.mark.parametrize("spell", [lambda word: word, lambda word: f"{int(word, 16):072b}"])
def test_several_words_to_a_line(compare, words, spell):
    lines = [f"@{n:x} {' '.join(map(spell, words[n : n + 4]))}" for n in range(0, TONES, 4)]
    assert compare(lines)["tones"] == TONES


@pytest.mark.parametrize("tones", [slice(3, 4), slice(None)])
def test_an_unknown_flag_is_no_prefix_beside_a_comment(compare, words, tones):
    words[tones] = [f"0X{word[2:]}" for word in words[tones]]
    failure = compare(["// 0x00000000", *words], status=1)["failure"]
    assert (failure["kind"], failure["signal"], failure["tone"]) == ("unknown", "overflow", tones.start or 0)


def test_in_binary_an_x_in_the_padding_leaves_the_flag_known(compare, words):
    lines = ["x" * 7 + f"{int(word, 16):065b}" for word in words]
    assert compare(lines, status=1)["failure"]["signal"] == "padding"
    assert compare(lines, "--ignore=padding", "--tolerance=2")["tones"] == TONES
    report = ElementTree.parse("out/junit.xml")
    facts = {each.get("name"): each.get("value") for each in report.iter("property")}
    assert (facts["tolerance"], facts["ignore"]) == ("2", "padding")
    assert report.find(".//system-out").text.endswith("with --tolerance 2 --ignore padding")


def test_another_radix_or_layout_is_described(compare, words):
    flagged = [int(word, 16) | 1 << 64 for word in words]
    assert "holds decimal numbers" in compare(map(str, flagged), status=2)["error"]
    assert "holds octal" in compare(map("{:o}".format, flagged), status=2)["error"]
    compare([str(int(word, 16)) for word in words], status=1)
    assert "it may be decimal" in Path("out/junit.xml").read_text()
    compare([word[place : place + 2] for word in words for place in range(0, 18, 2)], status=1)
    assert "up to 2 hex digits, and the set's have 18" in Path("out/junit.xml").read_text()


def test_both_ways_of_reading_agree_on_damaged_dumps(words, tmp_path):
    """A blank line sends a block the slow way. An unknown digit is never read as a known one."""
    rng, path, layout = random.Random(0), tmp_path / "dump.hex", output_layout(Config.load("small"))

    def read(lines):
        path.write_text("\n".join(lines))
        try:
            return [to_ints(part) for part in DumpFile(path, layout).take(2 * TONES)]
        except InputError as error:
            return str(error)

    for _ in range(300):
        lines = words[: rng.randint(1, 4)]
        for _ in range(rng.randint(0, 2)):
            row, place = rng.randrange(len(lines)), rng.choice([0, 1, 1, 2, rng.randrange(18)])
            lines[row] = lines[row][:place] + rng.choice("xXz01bf") + lines[row][place + 1 :]
        plain = read(lines)
        assert plain == read([*lines, "", "// end"])
        assert plain[0] == [int(re.sub("[xXz]", "0", line), 16) for line in lines]
        assert list(map(bool, plain[1])) == [bool(re.search("[xXz]", line)) for line in lines]
        row = rng.randrange(len(lines))
        lines[row] = lines[row][: rng.randrange(18)] + rng.choice(["", " ", "_", "0", "g"]) + lines[row][9:]
        assert read(lines) == read([*lines, "", "// end"])


def test_ignoring_every_llr_is_refused(compare, words):
    assert "no LLR" in compare(words, "--ignore=llr1,llr2", status=2)["error"]
