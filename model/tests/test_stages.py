from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import duomap
from duomap import Config
from duomap.channels.models import Channel, arguments, draw_tones, seeded
from duomap.constellation import ORDERS, labels, levels
from duomap.fixed import host, pipeline, stages
from duomap.fixed.arithmetic import Fixed, Narrow
from duomap.fixed.constants import weak_exponent
from duomap.fixed.ports import Stimulus

FRACTIONS = {
    **dict.fromkeys(["y", "h", "w", "scale", "mantissa", "residual", "reciprocal", "inverse"], 23),
    **dict.fromkeys(["white", "column", "energy", "cross", "matched", "square", "outer", "u", "metric"], 14),
    **dict.fromkeys(["threshold", "z", "z_matched", "z_cross"], 22),
    **dict.fromkeys(["curvature", "boundary"], 16),
    "llr": 12,
}


@pytest.fixture(scope="module")
def wide():
    """So many bits that only a wrong formula could leave a visible error."""
    changes = {f"{name}.fraction": frac for name, frac in FRACTIONS.items()}
    return duomap.Config.load("nr1024").replace({**changes, "llr.integer": 16, "newton_steps": 2})


def tones_for(config, orders, channel="rayleigh", snr_db=12, count=6):
    rng = seeded(1, str(orders), channel)
    return draw_tones(rng, count, Channel.parse(channel, 2), orders, snr_db, "uniform", config.formats.prior)[
        0
    ]


@pytest.mark.parametrize("orders", [(4, 4), (16, 64), (256, 4), (64, 256), (1024, 16), (4, 1024)])
@pytest.mark.parametrize("channel", ["rayleigh", "imbalance=30", "high+interferer=20"])
def test_with_wide_words_the_stages_are_the_exhaustive_search(wide, orders, channel):
    tones = tones_for(wide, orders, channel)
    codes = pipeline.run(host.quantise(tones, wide, extrinsic=True), wide).llr
    llr = np.concatenate(
        [codes[:, layer, : order.bit_length() - 1] for layer, order in enumerate(orders)], axis=1
    )
    exact = duomap.detect(**arguments(tones), method="exhaustive", output="extrinsic")
    assert np.abs(llr * wide.formats.llr.step - exact).max() < 0.004


@pytest.mark.parametrize("bits", range(1, 6))
@pytest.mark.parametrize("energy", [0.5, 40, 700, 5000, 60000])
def test_the_folded_tree_finds_the_best_level_whatever_the_priors(wide, bits, energy):
    """Weak layers and strong priors leave most regions empty, and make far levels neighbours."""
    rng, formats, count = np.random.default_rng(bits), wide.formats, 40
    narrow = Narrow(formats, count)
    prior = Fixed.of(rng.integers(-128, 128, (count, 2, bits)), formats.prior)
    b = Fixed.of(np.full(count, int(energy * 2**formats.energy.frac)), formats.energy)
    r, exponent = stages.reciprocal(b, wide, narrow)
    thresholds = stages.boundary(prior, b, r, exponent, wide, narrow)

    u = rng.uniform(-1, 1, (count, 200, 1, 2)) * (energy + 8 * 2**bits * rng.random((count, 200, 1, 2)))
    gain = r.code * 2.0 ** (-r.frac - np.maximum(exponent, weak_exponent(wide)))
    z = np.floor(u * gain[:, None, None, None] / formats.z.step)
    z = Fixed.of(np.clip(z, formats.z.min_code, formats.z.max_code), formats.z)
    index = stages.descend(z, thresholds, bits)

    x = levels(bits) / 2**bits
    score = (prior.code / 4 @ labels(bits).T)[:, None, None] - energy * x**2 + 2 * u[..., None] * x
    assert (score.max(-1) - np.take_along_axis(score, index[..., None], -1)[..., 0]).max() < 0.002


def test_ties_go_to_the_positive_side_and_outward():
    thresholds = Fixed.constant([[[0, 8], [0, 8]]], 4)
    z = Fixed.constant(np.array([-9, -8, -1, 0, 7, 8])[None, :, None, None].repeat(2, -1), 4)
    assert stages.descend(z, thresholds, 2)[0, :, 0, 0].tolist() == [0, 1, 1, 2, 2, 3]


def test_the_reciprocal_of_zero_is_that_of_one_step():
    config = duomap.Config.load("nr256")
    form = config.formats.energy
    r, exponent = stages.reciprocal(
        Fixed.of([0, 1, 3, form.max_code], form), config, Narrow(config.formats, 4)
    )
    assert (r.code[0], exponent[0]) == (r.code[1], exponent[1])
    for code, mantissa, power in zip([1, 3, form.max_code], r.code[1:], exponent[1:], strict=True):
        assert abs(int(mantissa) * code * Fraction(2) ** int(-r.frac - power - form.frac) - 1) < 2**-9


def test_a_trace_has_every_stage_in_integers_and_ends_in_the_response():
    config = duomap.Config.load("lte64")
    parts = [host.quantise(tones_for(config, (a, b)), config) for a in ORDERS[:3] for b in ORDERS[:3]]
    stimulus = Stimulus.concatenate(parts)[np.random.default_rng(0).permutation(54)]
    trace = pipeline.trace(stimulus, config)
    assert tuple(trace) == Config.load().stages
    assert {codes.dtype for signals in trace.values() for codes in signals.values()} == {np.dtype(np.int64)}
    assert trace["metric"]["eta"].shape == (54, 2, 8, 8)
    assert np.array_equal(trace["maxtree"]["llr"], pipeline.run(stimulus, config).llr)
    alone = pipeline.trace(stimulus[7:8], config)
    assert np.array_equal(alone["slicer"]["index"][0], trace["slicer"]["index"][7])


def test_an_illegal_order_counts_as_the_highest_and_is_flagged():
    config = duomap.Config.load("small")
    stimulus = host.quantise(tones_for(config, (16, 16)), config)
    legal, illegal = (
        pipeline.run(s, config) for s in (stimulus, replace(stimulus, order=stimulus.order + 6))
    )
    assert np.array_equal(legal.llr, illegal.llr)
    assert (legal.overflow.max(), illegal.overflow.min()) == (0, 1)
