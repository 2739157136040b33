"""The LDPC code against outside data, and against plain versions that follow the standard bit by bit."""

import itertools
import math
import pickle

import numpy as np
import pytest

from duomap import InputError
from duomap.link import LdpcCodec
from duomap.link.ldpc.graph import LIFTING_SETS, Graph

# TS 38.212 table 5.3.2-1.
SETS = [
    [2, 4, 8, 16, 32, 64, 128, 256],
    [3, 6, 12, 24, 48, 96, 192, 384],
    [5, 10, 20, 40, 80, 160, 320],
    [7, 14, 28, 56, 112, 224],
    [9, 18, 36, 72, 144, 288],
    [11, 22, 44, 88, 176, 352],
    [13, 26, 52, 104, 208],
    [15, 30, 60, 120, 240],
]
REFERENCE_SIZES = [(40, 120), (200, 400), (292, 320), (600, 1800), (1024, 2048), (1024, 1368)]
REFERENCE_SIZES += [(3824, 7648), (4000, 6000), (8448, 9504)]


def messages(blocks, size):
    return np.random.default_rng(size).integers(0, 2, (blocks, size), np.uint8)


def awgn(codec, message, eb_n0_db):
    variance = codec.coded_bits / codec.message_bits / 2 / 10 ** (eb_n0_db / 10)
    signs = 2.0 * codec.encode(message) - 1
    return 2 * (signs + np.random.default_rng(1).normal(0, variance**0.5, signs.shape)) / variance


def plain_checks(graph):
    """For each row, the bits (edge, check) that its checks add up."""
    z = graph.lifting
    return [np.array([[c * z + (i + shift) % z for i in range(z)] for c, shift in row]) for row in graph.rows]


def plain_rate_match(graph, size, length):
    z, full = graph.lifting, graph.message_columns * graph.lifting
    d = [None if size <= k < full else k for k in range(2 * z, {1: 68, 2: 52}[graph.number] * z)]
    return list(itertools.islice((bit for bit in itertools.cycle(d) if bit is not None), length))


def plain_decode(codec, llr):
    """One block's message, extrinsics and iterations, by the tanh rule on LLRs in double precision."""
    graph, size = codec.graph, codec.message_bits
    sent = plain_rate_match(graph, size, len(llr))
    rows = [row for n, row in enumerate(plain_checks(graph)) if n < 4 or row[-1].min() <= max(sent)]
    belief = np.zeros(68 * graph.lifting)
    np.add.at(belief, sent, -llr)
    belief[size : graph.message_columns * graph.lifting] = np.inf
    heard, solved, iterations = [np.zeros(row.shape) for row in rows], False, 0
    while iterations < codec.iterations:
        for row, old in zip(rows[::-1], heard[::-1], strict=True):
            own = belief[row] - old
            for edge in range(len(row)):
                others = np.delete(np.tanh(own / 2), edge, axis=0).prod(0)
                old[edge] = 2 * np.arctanh(others * (1 - 2**-20))
            belief[row] = own + old
        iterations += 1
        if solved:
            break
        solved = not any(((belief[row] < 0).sum(0) % 2).any() for row in rows)
    return belief[:size] < 0, -belief[sent] - llr, iterations


@pytest.mark.parametrize(("size", "length"), REFERENCE_SIZES)
def test_the_encoder_equals_sionnas(reference, size, length):
    data, name, codec = np.load(reference / "nr_ldpc.npz"), f"k{size}_n{length}", LdpcCodec(size, length)
    assert codec.graph == Graph(*data[f"{name}_graph_and_lift"])
    assert np.array_equal(codec.encode(data[f"{name}_message"]), data[f"{name}_coded"])


@pytest.mark.parametrize("number", [1, 2])
def test_every_lifting_has_the_standards_shifts(reference, number):
    for table, liftings in zip(np.load(reference / "nr_ldpc.npz")[f"bg{number}"], SETS, strict=True):
        for z in liftings:
            expected = [
                [(c, shift % z) for c, shift in enumerate(row.tolist()) if shift >= 0] for row in table
            ]
            assert list(map(list, Graph(number, z).rows)) == expected


@pytest.mark.parametrize(("number", "rows", "edges"), [(1, 46, 316), (2, 42, 197)])
def test_code_words_meet_every_check_at_every_lifting(number, rows, edges):
    assert {z: index for index, liftings in enumerate(SETS) for z in liftings} == LIFTING_SETS
    for z in LIFTING_SETS:
        graph = Graph(number, z)
        assert (len(graph.rows), sum(map(len, graph.rows))) == (rows, edges)
        message = messages(2, graph.message_columns * z)
        words = graph.code_words(message, rows)
        assert np.array_equal(words[:, : message.shape[1]], message)
        assert not any((words[:, row].sum(1) % 2).any() for row in plain_checks(graph))


@pytest.mark.parametrize(
    ("size", "length", "number", "lifting"),
    [
        (1, 5, 2, 2),
        (192, 400, 2, 32),
        (193, 400, 2, 26),
        (292, 316, 2, 40),
        (293, 317, 1, 14),
        (560, 1200, 2, 72),
        (561, 1200, 2, 64),
        (640, 1400, 2, 72),
        (641, 1400, 2, 72),
        (649, 1400, 2, 72),
        (670, 1000, 2, 72),
        (670, 999, 1, 32),
        (3824, 7648, 2, 384),
        (3825, 7650, 1, 176),
        (3840, 15359, 1, 176),
        (3840, 15360, 2, 384),
        (3841, 19205, 1, 176),
        (8448, 9133, 1, 384),
        (8448, 42240, 1, 384),
    ],
)
def test_the_graph_and_the_bits_sent_follow_the_standard_on_both_sides_of_each_limit(
    size, length, number, lifting
):
    codec, message, graph = LdpcCodec(size, length), messages(2, size), Graph(number, lifting)
    assert codec.graph == graph
    coded = codec.encode(message)
    assert np.array_equal(
        coded, graph.code_words(message, len(graph.rows))[:, plain_rate_match(graph, size, length)]
    )
    assert np.array_equal(codec.decode(16.0 * coded - 8)[0], message)


@pytest.mark.parametrize("number", [1, 2])
def test_every_lifting_that_a_block_can_have_corrects_errors(number):
    rate = {1: 0.75, 2: 0.5}[number]
    sizes = {columns * z for columns in (6, 8, 9, 10, 22) for z in LIFTING_SETS} | {3824}
    codecs = [LdpcCodec(size, math.ceil(size / rate)) for size in sorted(sizes)]
    by_lifting = {codec.graph.lifting: codec for codec in codecs if codec.graph.number == number}
    assert set(by_lifting) == {z for z in LIFTING_SETS if number == 2 or z >= 14}
    for codec in by_lifting.values():
        message = messages(2, codec.message_bits)
        llr = 8.0 * codec.encode(message) - 4
        llr[:, ::50] *= -0.5
        assert np.array_equal(codec.decode(llr)[0], message)


@pytest.mark.parametrize(
    ("size", "length", "eb_n0_db"),
    [(3, 20, 0), (40, 80, 1.5), (100, 700, 0.5), (292, 320, 5), (500, 660, 2.5), (1024, 2048, 1.2)],
)
def test_every_coded_bit_gets_the_plain_decoders_extrinsic(size, length, eb_n0_db):
    codec = LdpcCodec(size, length)
    codec.iterations = 8  # Rounding grows with each iteration on a block that does not settle.
    llr = awgn(codec, messages(8, size), eb_n0_db)
    decoded, extrinsic = codec.decode(llr)
    plain_decoded, plain, iterations = map(np.array, zip(*(plain_decode(codec, x) for x in llr), strict=True))
    assert iterations.min() < codec.iterations
    assert np.array_equal(decoded, plain_decoded)
    # Single precision is coarse near a message's limit, and a belief has a limit of its own.
    np.testing.assert_allclose(extrinsic.clip(-20, 20), plain.clip(-20, 20), atol=0.005, rtol=0.02)


@pytest.mark.parametrize(("length", "eb_n0_db"), [(2048, 0.8), (1368, 2.0)])
def test_extrinsics_are_wrong_about_as_often_as_they_say(length, eb_n0_db):
    codec, message = LdpcCodec(1024, length), messages(100, 1024)
    decoded, extrinsic = codec.decode(awgn(codec, message, eb_n0_db))
    assert 0.3 < (decoded != message).any(1).mean() < 0.95
    wrong = (extrinsic > 0) != codec.encode(message)
    for low, high in itertools.pairwise((0.5, 1, 2, 4)):
        some = (low <= np.abs(extrinsic)) & (np.abs(extrinsic) < high)
        earned = np.log(1 / wrong[some].mean() - 1)
        # The graph's cycles make belief propagation somewhat too sure of itself.
        assert 0.75 < earned / np.abs(extrinsic[some]).mean() < 1.05


@pytest.mark.parametrize("length", [1108, 1368, 2048, 5120])
def test_a_block_that_is_right_at_once_still_gets_strong_extrinsics(length):
    codec = LdpcCodec(1024, length)
    signs = 2.0 * codec.encode(messages(2, 1024)) - 1
    assert (codec.decode(8 * signs)[1] * signs).min() > 4


@pytest.mark.parametrize(("size", "length", "lap"), [(40, 700, 320), (4000, 20000, 12448)])
def test_a_repeated_bit_learns_from_its_copies_and_not_from_itself(size, length, lap):
    llr = np.zeros((1, length))
    llr[0, 5], llr[0, 5 + lap] = 3, -1
    extrinsic = LdpcCodec(size, length).decode(llr)[1]
    np.testing.assert_allclose(extrinsic[0, 5::lap], [-1, 3, 2][: math.ceil(length / lap)], atol=1e-5)


@pytest.mark.parametrize("scale", [50, 1e6, 1e300, np.inf])
@pytest.mark.parametrize(("size", "length"), [(40, 700), (1024, 1368), (1024, 5120)])
def test_certain_llrs_decode_and_get_finite_extrinsics_of_the_right_sign(size, length, scale):
    codec, message = LdpcCodec(size, length), messages(2, size)
    signs = 2.0 * codec.encode(message) - 1
    llr = scale * signs
    llr[:, ::30] = 0
    decoded, extrinsic = codec.decode(llr)
    assert np.array_equal(decoded, message)
    assert np.isfinite(extrinsic).all()
    assert (extrinsic * signs).min() > 10


@pytest.mark.parametrize(("size", "length"), [(40, 700), (100, 200), (1024, 2048)])
def test_a_block_does_not_depend_on_its_neighbours_even_if_they_are_certain_of_nonsense(size, length):
    codec = LdpcCodec(size, length)
    llr = awgn(codec, messages(21, size), 1)
    llr[1::2] *= np.inf
    before = llr.copy()
    together = codec.decode(llr)[1]
    assert np.array_equal(llr, before)
    assert np.isfinite(together).all()
    assert np.array_equal(together, np.concatenate([codec.decode(block[None])[1] for block in llr]))


def test_a_pickled_codec_and_any_layout_or_type_of_array_give_the_same_answer():
    codec, message = LdpcCodec(np.int16(8000), np.int16(16000)), messages(3, 8000)
    copy, llr = pickle.loads(pickle.dumps(codec)), awgn(codec, message, 1).round()
    for convert in (np.asfortranarray, np.ndarray.tolist, np.int8, np.float16):
        assert np.array_equal(copy.encode(convert(message)), codec.encode(message))
        assert np.array_equal(copy.decode(convert(llr))[1], codec.decode(llr)[1])


def test_no_blocks_give_no_blocks():
    codec = LdpcCodec(40, 80)
    assert codec.encode(np.zeros((0, 40))).shape == (0, 80)
    assert [part.shape for part in codec.decode(np.zeros((0, 80)))] == [(0, 40), (0, 80)]


@pytest.mark.parametrize(
    ("size", "length", "complaint"),
    [
        (0, 10, "block: .* 1 to 8448 bits, not 0"),
        (8449, 20000, "block: .* not 8449"),
        (1024, 1076, "rate: .* at least 1077 coded bits, not 1076"),
        (10, 10, "rate: .* at least 11"),
        (40, -80, "rate: .* not -80"),
        (40.5, 80, "message_bits: expected a whole number"),
        (40, "80", "coded_bits: expected a whole number"),
    ],
)
def test_sizes_that_the_code_lacks_are_refused(size, length, complaint):
    with pytest.raises(InputError, match=complaint):
        LdpcCodec(size, length)


@pytest.mark.parametrize(
    ("method", "values", "complaint"),
    [
        ("encode", np.zeros(40), r"message: expected shape \(blocks, 40\), got \(40,\)"),
        ("encode", np.full((1, 40), 2), "message: must hold only 0 and 1"),
        ("encode", np.full((1, 40), np.nan), "message: must hold only 0 and 1"),
        ("decode", np.zeros((2, 81)), r"llr: expected shape \(blocks, 80\), got \(2, 81\)"),
        ("decode", [[0] * 80, [0]], "llr: .* unequal length"),
        ("decode", np.zeros((1, 80), complex), "llr: expected real numbers"),
        ("decode", [[0] * 79 + [np.nan]], "llr: holds NaN"),
    ],
)
def test_bad_arrays_are_refused(method, values, complaint):
    with pytest.raises(InputError, match=complaint):
        getattr(LdpcCodec(40, 80), method)(values)


def test_the_base_graph_may_be_given():
    # A transport block of 292 bits takes graph 2, though with its CRC of 16 it would not.
    assert [LdpcCodec(308, 400, number).graph.number for number in (None, 1, 2)] == [1, 1, 2]
    codec, message = LdpcCodec(308, 400, base_graph=2), np.random.default_rng(0).integers(0, 2, (4, 308))
    assert codec.graph.lifting == 40
    np.testing.assert_array_equal(codec.decode(20.0 * codec.encode(message) - 10)[0], message)
    for sizes, message in {
        (100, 200, 3): "1, 2 or None",
        (3841, 8000, 2): "up to 3840",
        (100, 10**12): "limit",
    }.items():
        with pytest.raises(InputError, match=message):
            LdpcCodec(*sizes)
