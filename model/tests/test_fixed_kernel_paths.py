"""The kernel's shortcuts give the specification's bits, are taken where they serve, and else fall back."""

from dataclasses import fields, replace
from typing import get_args

import numpy as np
import pytest

import duomap
from duomap.channels.models import Channel, arguments, draw_tones, seeded
from duomap.compiled.simd import WIDTH
from duomap.config import EXACT_PRESETS, Config
from duomap.constellation import ORDERS, axis_bits
from duomap.errors import InputError
from duomap.fixed import host, kernel, pipeline
from duomap.fixed.kernel.arithmetic import Form, Name
from duomap.fixed.ports import Stimulus
from duomap.formats import MAX_ANTENNAS, POINTS, Rounding
from scripts.random_config import INPUTS, taking


def assert_same(actual, expected):
    for field in fields(expected):
        np.testing.assert_array_equal(getattr(actual, field.name), getattr(expected, field.name), field.name)


def tones_for(config, orders, snr_db, prior="none", channel="rayleigh", count=200):
    rng = seeded(orders, prior, channel)
    return draw_tones(rng, count, Channel.parse(channel, 2), orders, snr_db, prior, config.formats.prior)[0]


def run_apart(stimulus, config):
    """Lanes share the choice of a scan, so each tone gets a vector of its own."""
    return kernel.run(stimulus[np.arange(len(stimulus)).repeat(WIDTH)], config)[::WIDTH]


def uses_boundary(stimulus, config, monkeypatch):
    """For each tone and pass, whether its LLRs change when `boundary` moves every threshold far away."""
    given, right = kernel._constants(config), run_apart(stimulus, config)
    formats = given.formats.copy()
    formats[Name.THRESHOLD, [Form._fields.index("low"), Form._fields.index("high")]] = 1 << 40
    formats.setflags(write=False)
    with monkeypatch.context() as patch:
        patch.setattr(kernel, "_constants", lambda _: given._replace(formats=formats))
        return (run_apart(stimulus, config).llr != right.llr).any(axis=2)


@pytest.mark.parametrize("preset", EXACT_PRESETS)
def test_ordinary_tones_without_priors_need_no_boundary(preset, monkeypatch):
    config = Config.load(preset)
    for order in ORDERS[: config.axis_bits]:
        stimulus = host.quantise(tones_for(config, (order, config.max_qam), 25, count=40), config)
        assert not uses_boundary(stimulus, config, monkeypatch).any()
        assert_same(kernel.run(stimulus, config), pipeline.run(stimulus, config))


@pytest.mark.parametrize("layer", range(2))
def test_one_prior_brings_the_boundary_back_for_the_pass_that_slices_its_layer(layer, monkeypatch):
    config = Config.load("lte64")
    stimulus = host.quantise(tones_for(config, (16, 16), 10), config)
    stimulus.prior[:, :, 4:] = 99  # past the order's bits
    for bit, code in enumerate((127, -127, -60, 60)):
        stimulus.prior[bit :: WIDTH + 1, layer, bit] = code
    used, given = uses_boundary(stimulus, config, monkeypatch), stimulus.prior[:, layer, :4].any(axis=1)
    assert used[given, 1 - layer].mean() > 0.9
    assert not used[:, layer].any()
    assert not used[~given].any()
    assert_same(kernel.run(stimulus, config), pipeline.run(stimulus, config))


@pytest.mark.parametrize("rounding", get_args(Rounding))
@pytest.mark.parametrize("name", ["z", "u", "square"])
def test_each_rounding_of_what_the_scan_narrows(name, rounding, monkeypatch):
    """The grids are coarse, so that ties are common and a step shows in the LLRs."""
    fractions = {
        "z": {"z": 6, "z_matched": 5, "z_cross": 4},
        "u": {"u": 1, "matched": 2, "cross": 1},
        "square": {"square": 0, "energy": -2},
    }[name]
    changes = {f"{each}.fraction": bits for each, bits in fractions.items()}
    config = Config.load("lte64").replace({**changes, f"{name}.rounding": rounding})
    stimulus = host.quantise(tones_for(config, (16, 64), 22), config)
    share = uses_boundary(stimulus, config, monkeypatch).mean()
    assert share < 0.2 if rounding in ("floor", "half_up") else share > 0.8
    assert_same(run_apart(stimulus, config), pipeline.run(stimulus, config))


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, id="weak layers"),
        pytest.param({"z.fraction": 7}, id="thresholds between Z's steps"),
        pytest.param({"threshold.fraction": 7}, id="thresholds between their own steps"),
        pytest.param({"z.saturation": "symmetric", "z.fraction": 3}, id="the coarsest Z"),
        pytest.param({"u.integer": 9}, id="u saturates"),
        pytest.param({"square.integer": 8}, id="squares saturate"),
        pytest.param({"energy.fraction": 17}, id="squares over 32 bits"),
        pytest.param(
            {"energy.fraction": 27, "energy.integer": 6, "square.fraction": 1}, id="a drop over 30 bits"
        ),
        pytest.param({"square.fraction": 10}, id="squares finer than their product"),
    ],
)
def test_tones_without_priors_on_both_sides_of_a_limit(changes, monkeypatch):
    config = Config.load("lte64").replace(changes)
    parts = [
        host.quantise(tones_for(config, orders, np.linspace(-25, 60, 200), channel=channel), config)
        for orders in ((64, 64), (4, 16), (64, 4))
        for channel in ("rayleigh", "dead", "imbalance=20")
    ]
    stimulus = Stimulus.concatenate(parts)
    assert 0.02 < uses_boundary(stimulus, config, monkeypatch).mean() < 0.9
    expected = pipeline.run(stimulus, config)
    assert_same(run_apart(stimulus, config), expected)
    assert_same(kernel.run(stimulus, config), expected)


@pytest.mark.parametrize("noise_input", INPUTS)
@pytest.mark.parametrize("prior", ["none", "ordinary"])
@pytest.mark.parametrize("count", [1, WIDTH, 2 * WIDTH + 3])
def test_a_whole_call_builds_no_stimulus_and_gives_the_same_bits(count, prior, noise_input):
    config = Config.load("nr256_rx4").replace(taking(noise_input))
    tones = tones_for(config, (16, 64), np.linspace(10, 70, count), prior, count=count)
    expected = pipeline.run(host.quantise_with_fxpmath(tones, config, extrinsic=True), config)
    result = duomap.detect_fixed(**arguments(tones), output="extrinsic", config=config)
    np.testing.assert_array_equal(result.codes, np.hstack([expected.llr[:, 0, :4], expected.llr[:, 1, :6]]))
    np.testing.assert_array_equal(result.overflow, expected.overflow)


@pytest.mark.parametrize("noise_input", INPUTS)
@pytest.mark.parametrize("rounding", ["half_up", "half_even", "toward_zero"])
def test_the_host_scales_over_the_whole_range_of_doubles(rounding, noise_input):
    """Some gains exceed any double, and some samples underflow."""
    roundings = {f"{name}.rounding": rounding for name in ("y", "h", "w", "noise", "gram")}
    config = Config.load("small").replace(taking(noise_input) | roundings)
    tones, rng = tones_for(config, (4, 16), 10, count=400), seeded(rounding)
    powers = rng.choice([-1070, -1040, -990, -50, 0, 40, 1010], (400, 1, 1))
    powers = powers + rng.choice([0, 0, -30, -1060, -1090, -2080], (400, 2, 3))
    y, h = tones.y * 2.0 ** powers[..., 0], tones.h * 2.0 ** powers[..., 1:]
    tones = replace(tones, y=y, h=h, noise_var=2.0 ** rng.uniform(-1074, 1023, 400), noise_cov=None)
    assert_same(host.quantise(tones, config), host.quantise_with_fxpmath(tones, config))


def test_a_floor_sees_the_sign_of_a_sample_until_its_code_underflows():
    config = Config.load("nr256").replace({"y.rounding": "floor"})
    tones = tones_for(config, (4, 4), 10, count=2)
    y = np.array([[2.0**100, -(2.0**-980)], [2.0**100, -(2.0**-1000)]], np.complex128)
    assert host.quantise(replace(tones, y=y), config).y[:, 1, 0].tolist() == [-1, 0]


def test_an_output_of_the_wrong_size_is_refused():
    config = Config.load("small")
    tones = tones_for(config, (4, 16), 10, count=WIDTH)
    words, bits = host.input_words(tones, config), tuple(map(axis_bits, tones.orders))
    for shape in ((WIDTH + 1, 6), (WIDTH, 4)):
        with pytest.raises(ValueError, match="llr: has shape"):
            kernel.run_into(np.empty(shape, np.int64), words, bits, config)


def test_the_kernel_knows_every_format_and_has_room_for_every_config():
    assert {name.lower() for name in Name.__members__} == set(POINTS) - {"q_matched", "q_cross"}
    with pytest.raises(InputError, match=f"antennas: .* more than the {MAX_ANTENNAS} "):
        Config.load().replace({"antennas": MAX_ANTENNAS + 1})
