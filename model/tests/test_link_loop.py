"""The MMSE baseline, the receiver's loop and the recorded priors."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import duomap
from duomap import Config, InputError
from duomap.channels.models import Channel, Recording, arguments, draw_tones, seeded
from duomap.constellation import modulate
from duomap.floating.detect import detect_mmse
from duomap.link import Link, Stopping, TurboCodec, measure, rounds
from duomap.link.codec import CODES
from duomap.link.curves import required_snr
from duomap.link.detectors import DETECTORS
from duomap.link.loop import Batch
from duomap.link.record import decoder_tones
from duomap.link.rounds import decoding_snrs

SMALL = Config.load("small")
LINK = Link(SMALL, Channel(2), (16, 16), Fraction(3, 4), block=256)
QUICK = Stopping(errors=20, min_bler=0.1, precision=1, max_blocks=1)


def textbook_mmse(y, h, cov, prior, belief, orders):
    """One tone: cancel the other layer's mean, filter with a matrix inverse, demap over all symbols."""
    split = [orders[0].bit_length() - 1]
    labels = [np.array(list(itertools.product((0, 1), repeat=m.bit_length() - 1))) for m in orders]
    symbols = [modulate(bits, m) for bits, m in zip(labels, orders, strict=True)]
    llr = []
    for own, other in ((0, 1), (1, 0)):
        weights = np.exp(labels[other] @ np.split(belief, split)[other])
        mean = np.average(symbols[other], weights=weights)
        variance = np.average(abs(symbols[other] - mean) ** 2, weights=weights)
        total = (
            cov + np.outer(h[:, own], h[:, own].conj()) + variance * np.outer(h[:, other], h[:, other].conj())
        )
        w = np.linalg.inv(total) @ h[:, own]
        bias, estimate = np.vdot(w, h[:, own]).real, np.vdot(w, y - h[:, other] * mean)
        metric = labels[own] @ np.split(prior, split)[own]
        metric -= abs(estimate - bias * symbols[own]) ** 2 / (bias - bias**2)
        llr += [metric[ones].max() - metric[~ones].max() for ones in labels[own].T == 1]
    return np.array(llr) - prior


@pytest.mark.parametrize(
    ("orders", "channel"), [((4, 1024), "high"), ((256, 16), "interferer=20"), ((64, 64), "low")]
)
def test_mmse_is_the_textbook_filter(orders, channel):
    rng = seeded(0, orders)
    tones, _ = draw_tones(rng, 8, Channel.parse(channel, 3), orders, 18, "2", SMALL.formats.prior)
    cov = tones.noise_var[:, None, None] * np.eye(3) if tones.noise_cov is None else tones.noise_cov
    belief = rng.normal(0, 3, tones.prior.shape)
    expected = [
        textbook_mmse(*tone, orders) for tone in zip(tones.y, tones.h, cov, tones.prior, belief, strict=True)
    ]
    np.testing.assert_allclose(detect_mmse(tones, belief), expected, rtol=1e-7, atol=1e-7)


def test_mmse_is_the_exact_detector_once_the_other_layer_is_certain():
    tones, bits = draw_tones(seeded(1), 50, Channel(2), (64, 16), 12, "none", SMALL.formats.prior)
    tones.prior[:, 6:] = np.where(bits[:, 6:], np.inf, -np.inf)
    llr = detect_mmse(tones)
    assert np.isfinite(llr).all()
    np.testing.assert_allclose(llr[:, :6], duomap.detect(**arguments(tones))[:, :6], atol=1e-8)


def test_snr_is_per_layer_and_antenna_and_changes_nothing_else():
    batch = Batch(LINK, 0, 64)
    low, high = batch.receive(0.0), batch.receive(20.0)
    assert np.mean(abs(high.h) ** 2 / high.noise_var[:, None, None]) == pytest.approx(100, rel=0.05)
    symbols = np.stack([modulate(half, 16) for half in np.split(batch.bits, 2, axis=1)], axis=1)
    noises = [tones.y - np.einsum("nrl,nl->nr", tones.h, symbols) for tones in (low, high)]
    np.testing.assert_allclose(noises[0], 10 * noises[1], atol=1e-12)
    assert np.mean(abs(noises[0]) ** 2) == pytest.approx(low.noise_var[0], rel=0.05)


def test_only_extrinsics_go_round_the_loop():
    heard, said = [], []

    class Spy(TurboCodec):
        def decode(self, llr):
            heard.append(llr)
            said.append(super().decode(llr))
            return said[-1]

    batch = Batch(replace(LINK, codec=Spy), 0, 4)
    turns = list(batch.iterate(batch.receive(10.0), "fixed", stop=False))
    assert len(turns) == 3
    assert not turns[0].tones.prior.any()
    for turn, llr in zip(turns, heard, strict=True):
        expected = duomap.detect_fixed(**arguments(turn.tones), output="extrinsic", config=SMALL).llr
        assert np.array_equal(llr[:, batch.order], expected.reshape(4, -1))
    for turn, (_, extrinsic) in zip(turns[1:], said, strict=False):
        assert np.array_equal(turn.tones.prior.reshape(4, -1), extrinsic[:, batch.order])


def test_a_block_that_leaves_the_loop_changes_no_other():
    batch = Batch(LINK, 0, 32)
    tones = batch.receive(11.5)
    all_kept = np.array([turn.bit_errors for turn in batch.iterate(tones, "mmse", stop=False)])
    still_wrong = np.logical_and.accumulate(all_kept > 0)
    assert 0 < still_wrong[2].sum() < still_wrong[1].sum() < still_wrong[0].sum() < 32
    assert np.array_equal(batch.bit_errors(tones, "mmse"), all_kept * still_wrong)


def test_iterating_gains_mmse_loses_and_bit_true_keeps_up():
    tally = measure(replace(LINK, iterations=2), ["float", "fixed", "mmse"], QUICK)
    assert 12 < required_snr(tally.curve("float", 1)).db < 16
    for lead in (tally.gain("float", 2), tally.gain("mmse", 2), tally.loss("mmse", 1), tally.loss("mmse", 2)):
        assert lead.db - lead.uncertainty > 0.3
    for iteration in (1, 2):
        assert abs(tally.loss("fixed", iteration).db) < 0.1


def test_a_narrow_llr_port_costs_and_the_clipped_detector_shows_that_the_clip_is_why():
    link = replace(LINK, config=SMALL.replace({"llr.integer": 1, "llr.fraction": 4}), iterations=1)
    tally = measure(link, ["float", "fixed", "clipped"], QUICK)
    fixed, clipped = tally.loss("fixed", 1), tally.loss("clipped", 1)
    assert fixed.db - fixed.uncertainty > 0.3
    assert clipped.db == pytest.approx(fixed.db, abs=0.15)


def test_an_output_format_is_the_chip_with_that_format_and_the_same_priors():
    batch = Batch(LINK, 0, 32)
    chip = Batch(replace(LINK, config=SMALL.replace({"llr.width": 4, "llr.frac": 1})), 0, 32)
    tones = batch.receive(11.5)
    errors = batch.bit_errors(tones, "s4/1")
    assert np.array_equal(errors, chip.bit_errors(tones, "fixed"))
    assert (errors != batch.bit_errors(tones, "fixed")).any(axis=1).all()


def test_the_pilot_does_not_take_overflow_above_the_range_for_the_waterfall():
    config = Config.load("nr256").replace({"noise_input": "variance", "energy.integer": 19})
    link = Link(config, Channel.parse("medium"), (256, 256), Fraction(3, 4), iterations=1)
    batch = Batch(link, "pilot", 8)
    assert batch.bit_errors(batch.receive(52.5), "fixed").any()
    assert all(25 < snr < 32 for snr in decoding_snrs(link, "fixed", 8))


def loud_recording():
    """Channels in units of their own: 40 dB up, in coloured noise that is as much stronger."""
    fading = Channel.parse("interferer=10").draw(seeded(2), 500)
    return Channel(2, recording=Recording.of(100 * fading.h, noise_cov=1e4 * fading.noise_cov))


@pytest.mark.parametrize(
    "channel", [Channel(2), Channel.parse("medium+interferer=10"), loud_recording()], ids=str
)
def test_an_estimate_has_the_error_asked_for_and_a_noise_figure_that_is_true(channel):
    link = replace(LINK, channel=channel)
    known, batch = Batch(link, 0, 256), Batch(replace(link, estimation_error_db=-10), 0, 256)
    true, seen = known.receive(10.0), batch.receive(10.0)
    assert np.array_equal(seen.y, true.y)
    assert np.array_equal(seen.h, batch.receive(30.0).h)
    assert np.mean(abs(seen.h - true.h) ** 2) / np.mean(abs(true.h) ** 2) == pytest.approx(0.1, rel=0.03)
    symbols = np.stack([modulate(half, 16) for half in np.split(batch.bits, 2, axis=1)], axis=1)
    left = seen.y - np.einsum("nrl,nl->nr", seen.h, symbols)
    cov = seen.noise_var[:, None, None] * np.eye(2) if seen.noise_cov is None else seen.noise_cov
    white = np.linalg.solve(np.linalg.cholesky(cov), left[..., None])[..., 0]
    np.testing.assert_allclose(white.T @ white.conj() / len(white), np.eye(2), atol=0.04)


@pytest.mark.parametrize("detector", DETECTORS)
def test_every_detector_pays_for_a_poor_estimate_and_not_for_a_good_one(detector):
    def wrong_blocks(error_db):
        batch = Batch(replace(LINK, estimation_error_db=error_db), 0, 32)
        return np.count_nonzero(batch.bit_errors(batch.receive(17.0), detector)[-1])

    assert wrong_blocks(None) == wrong_blocks(-40) == 0
    assert wrong_blocks(-10) > 24


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"orders": (4, 64)}, "qam: 64 is above"),
        ({"channel": Channel(3)}, "has 3 antennas"),
        ({"rate": Fraction(1)}, "rate: "),
        ({"rate": Fraction("0.91")}, "rate: expected 1/5 to 0.9 "),
        ({"rate": Fraction(949, 1024), "codec": CODES["ldpc"]}, "rate: expected 1/5 to 948/1024 "),
        ({"estimation_error_db": 25}, "estimation-error: .* as in -25"),
        ({"estimation_error_db": np.nan}, "estimation-error: "),
        ({"iterations": 0}, "iterations: "),
        ({"block": 10**9}, "block: "),
    ],
)
def test_an_impossible_link_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        replace(LINK, **change)


@pytest.mark.parametrize("count", [0, 1, 300, 9000])
def test_recording_gives_the_tones_asked_for(count):
    assert sum(map(len, decoder_tones(SMALL, count, orders=(4, 16)))) == count


@pytest.mark.parametrize("code", CODES)
def test_recorded_priors_are_seeded_and_run_from_weak_to_saturated(code):
    first, again, other = (
        np.concatenate([tones.prior for tones in decoder_tones(SMALL, 200, seed, codec=CODES[code])])
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    port = SMALL.formats.prior
    assert np.mean(abs(first) < 1) > 0.05
    assert np.mean(abs(first) > port.max_value) > 0.05


def test_nrs_interleaver_is_that_of_the_standard():
    link = Link(Config.load("lte64"), Channel(), (64, 64), block=128, interleaver="nr")
    size, q = link.coded_bits, 6
    order = link.bit_order()
    assert all(order[i + j * q] == i * size // q + j for i in range(q) for j in range(size // q))
    assert rounds.identity(link)["interleaver"] == "nr"
    with pytest.raises(InputError, match="one order on both layers"):
        Link(link.config, Channel(), (64, 16), interleaver="nr")


def test_a_batch_shrinks_with_many_antennas_and_not_before():
    gram = Config.load("nr256_gram")
    links = {
        n: Link(gram.replace({"antennas": n}), Channel(n), (4, 4), block=256, iterations=1)
        for n in (2, 8, 32, 64)
    }
    assert {n: link.batch for n, link in links.items()} == {2: 512, 8: 512, 32: 72, 64: 18}
