"""`duomap_cosim.Scoreboard`, with no simulator."""

from pathlib import Path

import pytest
from cocotb.types import LogicArray

from duomap import InputError
from duomap_cosim import Scoreboard

SET = Path(__file__).parents[2] / "vectors/small"
SENT, ANSWERS = (
    [int(word, 16) for word in (SET / name).read_text().split()[:12]]
    for name in ("stimulus.hex", "expected.hex")
)


def loaded(**options):
    board = Scoreboard("small", **options)
    for word in SENT:
        board.sent(word)
    return board


def test_the_golden_words_pass_in_any_form():
    board, forms = (
        Scoreboard("small"),
        [int, "{:072b}".format, lambda word: LogicArray.from_unsigned(word, 128)],
    )
    for number, (word, answer) in enumerate(zip(SENT, ANSWERS, strict=True)):
        board.sent(LogicArray.from_unsigned(word, 336) if number % 2 else word)
        board.received(forms[number % 3](answer))
    board.finish()
    assert (board.compared, board.pending) == (len(SENT), 0)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        (ANSWERS[1] ^ 1 << 40, "tone 1, layer 2, bit 1: expected code"),
        (ANSWERS[1] ^ 1 << 64, "tone 1, overflow"),
        (ANSWERS[1] | 1 << 100, "tone 1, padding"),
        (LogicArray(f"{ANSWERS[1] >> 1:071b}X"), "tone 1, layer 1, bit 0: .* got X"),
        (ANSWERS[2], "tone 1 is missing"),
        (ANSWERS[0], "tone 0 again"),
    ],
)
def test_a_fault_is_named_and_is_not_forgotten(word, message):
    board = loaded()
    board.received(ANSWERS[0])
    with pytest.raises(AssertionError, match=message):
        board.received(word)
    board.reset()
    with pytest.raises(AssertionError, match=message):
        board.finish()


def test_ignored_fields_may_be_wrong_or_unknown():
    board = loaded(ignore=["padding", "overflow"])
    for answer in ANSWERS:
        board.received("x" * 64 + f"{answer:072b}"[-64:])
    board.finish()
    assert board.compared == len(ANSWERS)


def test_missing_extra_and_no_tones_fail():
    with pytest.raises(AssertionError, match="tone 0 is missing"):
        loaded().finish()
    with pytest.raises(AssertionError, match="extra tone"):
        Scoreboard("small").received(0)
    board = loaded()
    board.reset()
    with pytest.raises(AssertionError, match="no tone was compared"):
        board.finish()


def test_a_reset_forgets_the_tones_in_flight_and_the_numbers_go_on():
    board = loaded()
    board.received(ANSWERS[0])
    board.reset()
    board.sent(SENT[3])
    board.received(ANSWERS[3])
    board.finish()
    board.sent(SENT[3])
    with pytest.raises(AssertionError, match=f"tone {len(SENT) + 1}, layer"):
        board.received(ANSWERS[1])


@pytest.mark.parametrize("word", [-1, 1 << 336, 1.0, b"\0", LogicArray("X" * 336)])
def test_what_is_no_input_word_is_refused(word):
    with pytest.raises(InputError, match="tone 0"):
        Scoreboard("small").sent(word)


@pytest.mark.parametrize("word", [-1, 1.0, "ff", None])
def test_what_is_no_output_word_is_refused(word):
    with pytest.raises(InputError, match="word: expected"):
        loaded().received(word)
