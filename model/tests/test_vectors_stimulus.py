"""`duomap vectors --stimulus`, on the words that a release stored, whose answers are known."""

from pathlib import Path

import pytest

from duomap.vectors.reader import open_set

STORED = Path(__file__).parent / "releases/0.1.0/small"
WORDS = (STORED / "stimulus.hex").read_text().split()
ANSWERS = (STORED / "expected.hex").read_text().split()


def answer(cli, text, *options, status=0):
    Path("words.hex").write_bytes(text if isinstance(text, bytes) else text.encode())
    return cli("vectors", "--config=small", "--stimulus=words.hex", "--out=set", *options, status=status)


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(WORDS),
        "\r\n".join(WORDS).upper().encode("utf-8-sig"),
        "\r".join(WORDS).encode("utf-16"),
        "// 0x00000000\n" + "".join(f"\t{word}  // a tone\n\n" for word in WORDS),
    ],
    ids=["plain", "windows", "utf-16", "comments"],
)
def test_each_form_of_text_gives_the_stored_answers(cli, text):
    assert answer(cli, text, "--json").json["tones"] == len(WORDS)
    assert Path("set/stimulus.hex").read_text().split() == WORDS
    assert Path("set/expected.hex").read_text().split() == ANSWERS


def test_the_first_tones_with_their_traces_and_lines(cli):
    answer(cli, "\n\n".join(WORDS), "--tones=3", "--traces")
    assert Path("set/expected.hex").read_text().split() == ANSWERS[:3]
    assert len(Path("set/trace/metric_eta.hex").read_text().splitlines()) == 3
    assert open_set(Path("set")).label(2) == "line 5 of the capture"


def test_a_set_s_own_file_may_be_the_input(cli):
    answer(cli, "\n".join(WORDS))
    cli("vectors", "--config=small", "--stimulus=set/stimulus.hex", "--out=set", "--traces")
    assert Path("set/expected.hex").read_text().split() == ANSWERS


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (WORDS[0][1:], "has 83 hex digits, and this config's 336-bit input word has 84"),
        (WORDS[0] + "0", "has 85 hex digits"),
        (f"{WORDS[0]} {WORDS[1]}", "expected one word on a line, got 2"),
        ("0x" + WORDS[0], "expected hex digits alone"),
        ("X" + WORDS[0][1:], "has unknown bits"),
        ("@10", "'@' is not a hex digit"),
    ],
)
def test_a_bad_word_is_named_by_its_line_and_nothing_is_written(cli, line, cause):
    assert (
        f"words.hex: line 3: {cause}"
        in answer(cli, f"{WORDS[0]}\n\n{line}\n", "--json", status=2).json["error"]
    )
    assert not Path("set").exists()


@pytest.mark.parametrize(
    ("text", "option", "cause"),
    [
        ("// nothing\n", "--traces", "holds no words"),
        (WORDS[0], "--tones=2", "--tones: 2 is more than the 1"),
        (WORDS[0], "--stimulus=missing.hex", "missing.hex: No such file"),
        *(
            (WORDS[0], option, option.partition("=")[0] + ": ")
            for option in ("--input=x.npz", "--kind=random", "--qam=16", "--extrinsic")
        ),
    ],
)
def test_what_is_refused(cli, text, option, cause):
    assert cause in answer(cli, text, option, "--json", status=2).json["error"]
    assert not Path("set").exists()
