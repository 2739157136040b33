"""The intervals and the plan, on made-up links whose true waterfalls are known."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from scipy.stats import binomtest

from duomap import InputError
from duomap.jobs.intervals import rate_interval
from duomap.link import Stopping, curves
from duomap.link.plan import MAX_POINTS, Grid, Tally, next_tasks

BATCH = 128
Z90 = NormalDist().inv_cdf(0.9)


def simulate(seed, shifts, stopping, middle=15.0, spread=0.5, jitter=0.03, gain=(0.0,), floor=0.0):
    """A block decodes above its own SNR, which each detector shifts, and jitters a little."""
    rng = np.random.default_rng(seed)
    size = stopping.max_blocks + BATCH
    shared = np.where(rng.random(size) < floor, np.inf, rng.normal(middle, spread, size))
    needs = {
        name: shared + shift + rng.normal(0, jitter, size) - np.array(gain)[:, None]
        for name, shift in shifts.items()
    }
    grid = Grid.around({name: need[-1, :32] for name, need in needs.items()})
    tally = Tally(list(shifts), len(gain))
    while tasks := next_tasks(tally, grid, stopping, BATCH):
        for snr, number, names in tasks:
            for name in names:
                assert tally.blocks(name, snr) == number * BATCH
                tally.add(name, snr, needs[name][:, number * BATCH : (number + 1) * BATCH] > snr)
    return tally


@pytest.mark.parametrize("shift", [0.0, 0.04])
def test_the_intervals_cover_the_truth_and_are_not_padded(shift):
    stopping = Stopping(errors=30, min_bler=0.05, precision=0.02, max_blocks=4000)
    runs = [
        simulate(seed, {"float": 0, "fixed": shift}, stopping, middle=15 + seed / 200) for seed in range(200)
    ]
    losses = np.array([(e.db - shift, e.uncertainty) for e in (run.loss("fixed", 1) for run in runs)])
    snrs = [curves.required_snr(run.curve("float", 1)) for run in runs]
    truths = 15 + np.arange(200) / 200 + Z90 * math.hypot(0.5, 0.03)
    assert np.mean(abs(losses[:, 0]) <= losses[:, 1]) >= 0.92
    assert (
        np.mean([abs(e.db - truth) <= e.uncertainty for e, truth in zip(snrs, truths, strict=True)]) >= 0.91
    )
    assert losses[:, 1].max() <= 0.02
    assert losses[:, 1].mean() < 1.4 * 1.96 * losses[:, 0].std()
    # Without the pairing, a loss would be less certain than either SNR.
    assert losses[:, 1].mean() < 0.5 * np.mean([e.uncertainty for e in snrs])


def test_detectors_that_never_disagree_still_leave_a_doubt_that_more_blocks_reduce():
    def doubt(blocks):
        curve = {10.0: np.arange(blocks) % 5 == 0, 10.5: np.arange(blocks) % 20 == 0}
        estimate = curves.loss(curve, curve)
        assert estimate.db == 0
        return estimate.uncertainty

    assert doubt(100) == pytest.approx(10 * doubt(1000))
    assert doubt(100) > 0.02


@pytest.mark.parametrize("blers", [(0.9, 0.5), (0.05, 0.01), (1, 0.05), (0.5, 0)])
def test_no_snr_is_claimed_without_a_bracket_to_interpolate_in(blers):
    curve = {float(snr): np.arange(100) < 100 * bler for snr, bler in enumerate(blers)}
    assert curves.required_snr(curve) is None


@pytest.mark.parametrize("wrong", [0, 1, 37, 200])
def test_bler_limits_are_clopper_pearson(wrong):
    expected = binomtest(wrong, 200).proportion_ci()
    assert curves.bler_interval(7 * (np.arange(200) < wrong)) == pytest.approx((wrong / 200, *expected))


def test_ber_limits_allow_for_bursts():
    rng = np.random.default_rng(0)
    errors = (rng.random((400, 500)) < 0.1) * rng.integers(1, 200, (400, 500))
    limits = np.array([rate_interval(run / 1000) for run in errors])
    assert 0.92 <= np.mean((limits[:, 1] <= 0.01) & (limits[:, 2] >= 0.01)) <= 0.98


@pytest.mark.parametrize(("middle", "spread"), [(-8, 0.08), (15, 0.5), (30, 3)])
def test_the_grid_spans_every_waterfall_and_each_point_meets_the_stopping_rule(middle, spread):
    stopping = Stopping(errors=40, precision=1)
    shifts = {"float": 0, "mmse": 9 * spread}
    tally = simulate(1, shifts, stopping, middle, spread, spread / 10, gain=(0, 5 * spread))
    for name in shifts:
        assert tally.gain(name, 2).db == pytest.approx(5 * spread, rel=0.1)
        for iteration in (1, 2):
            points = list(tally.curve(name, iteration).values())
            assert points[0].mean() >= 0.8
            assert points[-1].mean() < stopping.min_bler
            for errors in points:
                assert errors.sum() >= 40 or curves.bler_interval(errors)[2] < stopping.min_bler
    assert tally.blocks("float", min(tally.errors["float"])) == BATCH


def test_an_error_floor_and_a_detector_that_never_decodes_end_the_run():
    stopping = Stopping(errors=5, max_blocks=BATCH)
    tally = simulate(2, {"float": 0, "fixed": np.inf}, stopping, floor=0.04)
    assert curves.required_snr(tally.curve("float", 1)).db == pytest.approx(15.8, abs=0.4)
    assert tally.loss("fixed", 1) is None
    assert len(tally.errors["fixed"]) <= MAX_POINTS


def test_a_link_that_nothing_decodes_is_refused():
    with pytest.raises(InputError, match="no SNR up to"):
        Grid.around({"float": [math.inf] * 32})
