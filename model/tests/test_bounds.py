"""The bounds of `fixed/bounds.py`, from both sides: nothing passes one, and something comes close to each."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest

from duomap import Config
from duomap.channels.models import gaussian, seeded
from duomap.constellation import Y_OVER_COLUMN
from duomap.fixed import constants, host, pipeline
from duomap.fixed.arithmetic import Fixed, Narrow
from duomap.fixed.bounds import bounds, whitened_norms
from duomap.fixed.factor import limit
from duomap.fixed.ports import Stimulus
from duomap.fixed.ranges import unsafe
from duomap.formats import POINTS
from duomap.inputs import Tones
from duomap.vectors.corners import raw_bits, reciprocal_entries, scaled_bits
from duomap.vectors.gram_corners import largest_quotients
from duomap.vectors.noise_corners import root_entries
from duomap.vectors.stimulus import corners
from scripts.random_config import INPUTS, random_config

DESIGNS = {
    "carrier": ("nr256_carrier_v2", {}),
    "wifi": ("wifi4096_v2", {}),
    "nr256": ("nr256", {}),
    "carrier with priors": ("nr256_carrier_v2", {"priors": True, "antennas": 3, "max_snr_db": 20}),
    "gram": ("nr256_gram", {}),
    "gram with priors": ("lte64", {"input": "gram", "max_snr_db": 20, "gram.fraction": 15}),
    "small at 0 dB": ("small", {"noise_input": "covariance", "max_snr_db": 0}),
}
each_design = pytest.mark.parametrize("design", DESIGNS)


def load(design):
    preset, changes = DESIGNS[design]
    return Config.load(preset).changed({"derived_ranges": True, **changes})


def peaks(stimulus, config):
    """The largest exact value at each point, before it is narrowed."""
    found = defaultdict(float)

    def probe(name, value, shift, _):
        found[name] = max(found[name], np.ldexp(np.abs(value.code), shift - value.frac).max(initial=0))

    pipeline.run(stimulus, config, probe)
    return found


def assert_within(stimulus, config, but=()):
    found = peaks(stimulus, config)
    assert {name: found[name] for name, size in bounds(config).items() if found[name] > size}.keys() <= {*but}
    return found


def extreme_tones(config, count=96):
    """The host's words for tones at the limit, with y and the columns on one antenna at eighths of a turn.

    y is as large as the limit lets it be, whatever the symbols. Some have one column as weak as the energy
    at which the quotients are largest, and some have a dead one.
    """
    parts, weak = [], 2.0 ** constants.weak_exponent(config) / 1.5
    for orders in product(sorted({4, min(64, config.max_qam), config.max_qam}), repeat=2):
        rng = seeded("extreme", orders)
        energies = constants.limit_energy(config) * rng.uniform(0.8, 1, (count, 1)) * [Y_OVER_COLUMN, 1, 1]
        energies[::3, 1] = weak * rng.uniform(0.7, 1.4, len(energies[::3]))
        energies[1::6, 2] = 0
        vectors = np.zeros((count, config.antennas, 3), complex)
        vectors[:, 0] = np.sqrt(energies) * np.exp(0.25j * np.pi * rng.integers(0, 8, (count, 3)))
        prior = rng.choice([-99.0, 99.0], (count, sum(order.bit_length() - 1 for order in orders)))
        tones = Tones(vectors[..., 0], vectors[..., 1:], np.ones(count), None, prior * config.priors, orders)
        parts.append(host.quantise(tones, config.joined))
    return Stimulus.concatenate(parts)


def uneven_noise(config, count=1000):
    """The host's words for covariances of any shape up to `spread_limit`. It flags those past it."""
    rng, size, spread = seeded("uneven"), config.antennas, constants.spread_limit(config)
    sources = gaussian(rng, count, size, size) * spread ** rng.uniform(-0.5, 0, (count, size, 1))
    sources *= spread ** rng.uniform(-0.25, 0, (count, 1, size))
    sources[::2, :, 1:] = 0
    cov = sources @ sources.conj().swapaxes(1, 2)
    cov += np.eye(size) * np.abs(cov).max((1, 2), keepdims=True) / spread * rng.uniform(0.5, 2, (count, 1, 1))
    # A quiet antenna, and a loud one with half of its power in common: T scales the first up to the second.
    quiet, pairs = rng.uniform(1, 1.5, len(cov[::10])) / spread, cov[::10]
    pairs[:] = np.eye(size)
    pairs[:, 0, 0], pairs[:, 0, 1], pairs[:, 1, 0] = quiet, np.sqrt(quiet / 2), np.sqrt(quiet / 2)
    cov *= rng.uniform(0.25, 1, (count, 1, 1))
    tones = Tones(0 * cov[:, 0], 0 * cov[..., :2], None, cov, np.zeros((count, 4)), (4, 4), gain=0.3)
    stimulus = host.quantise(tones, config.joined)
    return stimulus[stimulus.overflow == 0]


def any_terms(config, count):
    """Gram words at high exponents. Each part has its own size, mostly just below a power of two."""
    rng, form = seeded("terms"), config.formats.gram
    words = raw_bits(config, rng, count)
    ones = rng.choice([-form.max_code - 1, form.max_code], words.gram.shape)
    words.gram[:] = np.where(rng.random(ones.shape) < 0.8, ones, words.gram)
    words.gram[:] >>= rng.integers(0, form.width, (count, 4, 1)) * rng.integers(0, 2, (count, 4, 1))
    words.gram[:, 0] = (np.abs(words.gram[:, 0]) - 1).clip(0) >> rng.choice(
        [0, 0, 1, 9, form.width], (count, 2)
    )
    words.gram[::2, 1] >>= 1
    words.order[:] %= config.axis_bits
    words.exponent[::2] = constants.exponent_range(config)[1]
    return words


def whitened_share(stimulus, config):
    """The largest of each word's |W y| and |W h| after the limit, over its bound."""
    formats, wanted = config.formats, stimulus.exponent + constants.exponent_range(config)[0]
    y, h, w = (
        Fixed.of(stimulus.y, formats.y),
        Fixed.of(stimulus.h, formats.h),
        Fixed.of(stimulus.w, formats.weight),
    )
    exponent = limit(y, h, w, wanted, config, Narrow(formats, len(stimulus)))
    y, h, w = (np.ldexp(each.code, -each.frac) @ [1, 1j] for each in (y, h, w))
    norms = np.linalg.norm(w @ np.dstack([y, h[:, 0], h[:, 1]]), axis=1) * 2.0 ** exponent[:, None]
    return (norms / np.take(whitened_norms(config), [0, 1, 1])).max(1)


def bred_to_fool_the_limit(config, generations):
    """Raw words of a "factored" config whose estimate is as far below their true energy as a search finds."""
    rng, formats = seeded("fool"), config.formats
    words = raw_bits(config, rng, 512)
    words.exponent[:] = np.ptp(constants.exponent_range(config))
    stored = np.tri(config.antennas)[..., None] - np.eye(config.antennas)[..., None] * [0, 1]
    # Columns near W's null space, as under an interferer, leave the estimate little but its rounding.
    null = np.linalg.svd(words.w @ [1, 1j])[2][:, -1].conj() * 0.9 * formats.h.max_code
    words.h[:256], words.y[:256] = np.stack([null.real, null.imag], -1)[:256, None], 0
    for _ in range(generations):
        words = words[np.argsort(-whitened_share(words, config))[:64]]
        young = words[rng.integers(0, 64, 448)]
        for codes, form in ((young.y, formats.y), (young.h, formats.h), (young.w, formats.weight)):
            steps = rng.normal(size=codes.shape) * 2 ** rng.uniform(0, 6, (448, *[1] * (codes.ndim - 1)))
            moved = codes + np.rint(steps * (rng.random(codes.shape) < 0.2))
            codes[:] = moved.clip(-form.max_code - 1, form.max_code)
        young.w[:] = young.w * stored
        words = Stimulus.concatenate([words, young])
    return words


@each_design
def test_constructed_tones_come_within_two_bits_of_every_bound_and_pass_none(design):
    config = load(design).joined
    parts = [extreme_tones(config), reciprocal_entries(config, seeded(0)).stimulus]
    if config.noise_size:
        parts.append(root_entries(config, seeded(0)).stimulus)
    if config.noise_size > 1:
        parts.append(uneven_noise(config))
    if config.takes_gram:
        parts += [any_terms(config, 20_000), largest_quotients(config, seeded(0)).stimulus]
    found = assert_within(Stimulus.concatenate(parts), config)
    shares = {name: float(found[name] / size) for name, size in bounds(config).items()}
    assert min(shares.values()) >= 0.25, shares


@pytest.mark.parametrize("design", ["carrier", "carrier with priors"])
def test_a_search_for_words_that_fool_the_limit_passes_it_but_no_bound(design):
    config = load(design)
    words = bred_to_fool_the_limit(config, 150)
    share, plain = whitened_share(words, config).max(), constants.limit_energy(config) ** 0.5
    assert plain / whitened_norms(config)[1] < share <= 1
    words.order[:] = seeded(1).integers(0, config.axis_bits, words.order.shape)
    assert_within(words, config)


def test_the_same_search_passes_the_limit_of_the_superseded_preset_by_far():
    config = Config.read("nr256_carrier")
    share = whitened_share(bred_to_fool_the_limit(config, 150), config).max()
    assert 2 * constants.limit_energy(config) ** 0.5 / whitened_norms(config)[1] < share <= 1


def assert_no_word_passes(config, count):
    """Any word, if the chip limits. Otherwise any that the host makes."""
    assert not unsafe(config)
    rng = seeded("words")
    assert_within(extreme_tones(config, count // 16), config.joined)
    if config.noise_size:
        words = Stimulus.concatenate([raw_bits(config, rng, count), scaled_bits(config, rng, count)])
        # T has a bound only for a covariance that the word's bits can tell.
        assert_within(words, config, but=["eliminator"])
    if config.noise_size > 1:
        assert_within(uneven_noise(config, count), config.joined)
    if config.takes_gram:
        assert_within(any_terms(config, 8 * count), config)


@each_design
def test_no_word_passes_a_bound(design):
    assert_no_word_passes(load(design), 512)


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 120))]
)
def test_no_word_passes_a_bound_of_a_random_config(seed):
    assert_no_word_passes(random_config(seed, 1024, INPUTS[seed % len(INPUTS)], derived_ranges=True), 128)


@pytest.mark.parametrize("preset", ["nr256_carrier_v2", "nr256_gram", "wifi4096_v2"])
def test_the_golden_corners_come_within_two_bits_of_a_tones_bounds(preset):
    config = Config.load(preset)
    found = assert_within(corners(config).stimulus, config, but=["eliminator"])
    later = [name for name in bounds(config) if POINTS[name].stage != "factor"]
    assert [name for name in later if found[name] < bounds(config)[name] / 4] == []
