"""The compiled host and stages equal their NumPy specifications bit for bit."""

from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest

from duomap.channels.models import Channel, draw_tones, seeded
from duomap.compiled.simd import WIDTH
from duomap.config import PRESETS, Config
from duomap.constellation import ORDERS
from duomap.errors import InputError
from duomap.fixed import host, kernel, pipeline
from duomap.fixed.layout import input_layout
from duomap.fixed.ports import Stimulus
from duomap.formats import MAX_WIDTH
from duomap.vectors.corners import scaled_bits
from duomap.vectors.stimulus import corners
from scripts.random_config import random_config

SEEDS = range(60)
CHANNELS = ("rayleigh", "correlated=0.999", "imbalance=30", "imbalance=-60", "dead", "interferer=30")
WITH_W = Config.load().points
drawn_config = cache(random_config)


def assert_same(actual, expected):
    for field in fields(expected):
        np.testing.assert_array_equal(getattr(actual, field.name), getattr(expected, field.name), field.name)


def some_tones(rng, config, count):
    orders = tuple(rng.choice(ORDERS[: config.axis_bits], 2).tolist())
    channel = Channel.parse(rng.choice(CHANNELS), int(rng.integers(2, config.antennas + 1)))
    snr_db, prior = rng.uniform(-15, 40), rng.choice(["none", "ordinary", "mixed", "uniform"])
    prior = prior if config.priors else "none"
    return draw_tones(rng, count, channel, orders, snr_db, str(prior), config.formats.prior)[0]


def raw_words(rng, config, count):
    """Any codes: a third of the tones at the rails, the others small by a random number of bits."""
    words, kind = Stimulus.zeros(config, count), np.arange(count) % 3
    quiet = {name: rng.uniform(size=count) * (kind == 2) for name in ("y", "h", "w", "prior", "exponent")}
    quiet |= {"noise": quiet["w"], "noise_exponent": quiet["exponent"]}
    quiet["gram"] = quiet["h"]
    for field in input_layout(config).fields:
        low = -(1 << field.width - 1) if field.signed else 0
        high = low + (1 << field.width) - 1
        codes = np.where(kind, rng.integers(low, high + 1, count), rng.choice([low, high, 0], count))
        getattr(words, field.array)[:, *field.index] = codes >> np.int64(
            quiet.get(field.array, 0) * field.width
        )
    words.order[2:] %= config.axis_bits
    words.order[2:] = words.order[2 + np.arange(count - 2) % 3]  # few pairs keep the NumPy stages quick
    words.overflow[4:] = words.noise_overflow[4:] = 0
    return words


@pytest.mark.parametrize("seed", SEEDS)
def test_random_configs(seed):
    rng, config = seeded(seed), drawn_config(seed)
    parts = [host.quantise(some_tones(rng, config, 13), config, bool(n % 2)) for n in range(4)]
    stimulus = Stimulus.concatenate([*parts, raw_words(rng, config, 60)])
    stimulus = stimulus[rng.permutation(len(stimulus))]
    assert_same(kernel.run(stimulus, config), pipeline.run(stimulus, config))


@pytest.mark.parametrize("noise_input", ["variance", "covariance", "factored", "gram"])
@pytest.mark.parametrize("seed", range(16))
def test_random_configs_whose_chip_limits(seed, noise_input):
    rng, config = seeded(seed, noise_input), random_config(seed, 64, noise_input)
    channel = Channel(2 + seed % (config.antennas - 1), interferer=None if noise_input == "variance" else 30)
    tones = draw_tones(
        rng,
        24,
        channel,
        (4, 4),
        rng.uniform(-30, 90, 24),
        "4" if config.priors else "none",
        config.formats.prior,
    )[0]
    sent = host.quantise(tones, config)
    assert_same(sent, host.quantise_with_fxpmath(tones, config))
    stimulus = Stimulus.concatenate([sent, raw_words(rng, config, 40), scaled_bits(config, rng, 40)])
    assert_same(kernel.run(stimulus, config), pipeline.run(stimulus, config))


def test_random_configs_vary_everything():
    configs = [drawn_config(seed) for seed in SEEDS]
    assert random_config(3) == configs[3]
    assert random_config(0, 4).max_qam == 4
    for key in (
        "max_qam",
        "antennas",
        "lanes",
        "front_cycles",
        "table_bits",
        "newton_steps",
        "exponent_bits",
        "window",
    ):
        assert len({getattr(config, key) for config in configs}) >= 3, key
    for name in WITH_W:
        forms = [config.formats[name] for config in configs]
        assert len({form.rounding for form in forms}) == 4, name
        assert len({form.saturation for form in forms}) == 2, name
        assert len({form.width for form in forms}) >= 4, name
    assert sum(any(config.formats[name].width > 32 for name in WITH_W) for config in configs) >= 10


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("changes", [{}, {"window": 4, "lanes": 2}, {"priors": False}], ids=str)
def test_the_constructed_corners(preset, changes):
    config = Config.load(preset).replace(changes)
    stimulus = corners(config).stimulus
    assert_same(kernel.run(stimulus, config), pipeline.run(stimulus, config))


@pytest.mark.parametrize(
    "name", [name for name, point in WITH_W.items() if not point.harmless and point.kind == "inner"]
)
def test_each_point_raises_the_flag_for_the_same_tones(name):
    """Random words saturate everywhere at once. Here one format shrinks until it flags every tone."""
    config, rng = Config.load("small"), seeded(name)
    parts = [
        draw_tones(rng, 100, Channel(), (16, order), 10, "uniform", config.formats.prior)[0]
        for order in (4, 16)
    ]
    stimulus, partly = Stimulus.concatenate([host.quantise(tones, config) for tones in parts]), False
    for width in range(config.formats[name].width, 1, -1):
        try:
            narrower = config.changed({f"{name}.width": width})
        except InputError:
            break
        expected = pipeline.run(stimulus, narrower)
        assert_same(kernel.run(stimulus, narrower), expected)
        partly |= 0 < expected.overflow.mean() < 1
        if expected.overflow.all():
            break
    assert partly


def with_fraction_bits(config, **fracs):
    """Finer or coarser grids, with the same ranges as far as the widest format allows."""
    changes = {}
    for name, frac in fracs.items():
        changes |= {
            f"{name}.frac": frac,
            f"{name}.width": min(config.formats[name].integer + frac, MAX_WIDTH),
        }
    return config.replace(changes)


@pytest.mark.parametrize(
    "fracs",
    [
        {"z_matched": 29},
        {"z_matched": 29, "z": 29, "threshold": 29},
        {"z_matched": 34, "z": 3},
        {"z_matched": 4, "z_cross": 4, "z": 33, "threshold": 33},
        {"matched": 20},
        {"matched": 22, "u": -7},
        {"z_matched": 33, "z": 33, "threshold": 33},
        {"outer": 18},
        {"outer": 24},
        {"outer": 32, "u": -2},
    ],
    ids=str,
)
def test_values_on_both_sides_of_32_bits(fracs):
    """Lanes share the choice of 32 or 64 bits, so each tone gets a vector of its own."""
    config, rng = with_fraction_bits(Config.load("lte64"), **fracs), seeded(str(fracs))
    parts = []
    for snr_db in range(-30, 50, 2):
        for channel in ("rayleigh", "correlated=0.999", "imbalance=20"):
            orders, prior = tuple(rng.choice(ORDERS[:3], 2).tolist()), str(rng.choice(["none", "uniform"]))
            tones = draw_tones(
                rng, 24, Channel.parse(channel, 2), orders, snr_db, prior, config.formats.prior
            )[0]
            parts.append(host.quantise(tones, config))
    stimulus = Stimulus.concatenate(parts)
    answer = kernel.run(stimulus[np.arange(len(stimulus)).repeat(WIDTH)], config)
    assert_same(answer[::WIDTH], pipeline.run(stimulus, config))


def test_no_words_and_misshapen_words():
    config = Config.load("small")
    assert len(kernel.run(Stimulus.zeros(config, 0), config)) == 0
    with pytest.raises(ValueError, match=r"stimulus\.y: has shape"):
        kernel.run(Stimulus.zeros(config.replace({"antennas": 3}), 4), config)
    tones = some_tones(seeded(0), config, 3)
    with pytest.raises(ValueError, match="prior: has shape"):
        host.quantise(replace(tones, prior=tones.prior[:2]), config)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_host_quantises_as_fxpmath_does(seed):
    rng, config = seeded(seed, "host"), drawn_config(seed)
    tones, port = some_tones(rng, config, 48), config.formats.prior
    y, h, prior = (
        tones.y.copy(),
        tones.h.copy(),
        tones.prior + rng.integers(-4, 5, tones.prior.shape) * port.step / 4,
    )
    prior[0, :2], prior[1, :2] = (np.inf, -np.inf), (1e308, -1e-308)
    prior = np.where(config.priors, prior, 0)
    y[2], h[3], y[4], h[4] = 0, 0, 0, 0
    grid = 2.0**config.formats.y.width  # values half-way between codes
    y[5:12], h[5:12] = np.round(y[5:12] * grid / 8) / grid, np.round(h[5:12] * grid / 8) / grid
    y[12], h[12] = np.exp(1j * np.pi / 4) * 2**0.5 * (1 - 2 / grid), 1
    unit, noise = 10.0 ** rng.uniform(-150, 150, 48), 10.0 ** rng.uniform(-3, 3, 48)
    unit[:16] = 1
    signal = np.concatenate([unit[:40], 10.0 ** rng.uniform(-320, 306, 8)])
    tones = replace(tones, y=y * signal[:, None], h=h * signal[:, None, None], prior=prior)
    if tones.noise_cov is None:
        tones = replace(tones, noise_var=noise * unit**2)
    else:
        root = (unit[:, None] * 10.0 ** rng.uniform(-2, 2, y.shape))[..., None]
        tones = replace(tones, noise_cov=tones.noise_cov * root * root.mT)
    for gain in (None, 1.0, 2.0**config.formats.y.integer * rng.uniform(0.01, 0.5), 1e-100, 1e100):
        # The last tones would underflow at these gains, and a floor of that is anyone's guess.
        tones = replace(tones[: 40 if gain else None], gain=gain)
        assert_same(host.quantise(tones, config, True), host.quantise_with_fxpmath(tones, config, True))
