"""The seeded streams of stimulus. A longer run with the same seed starts with the shorter one's tones."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import count, product

import numpy as np

from duomap.channels.models import Channel, draw_tones, seeded
from duomap.config import Config
from duomap.constellation import ORDERS
from duomap.fixed import host
from duomap.fixed.layout import Layout, covariance_layout, input_layout
from duomap.inputs import Tones
from duomap.vectors import corners as constructed
from duomap.vectors import fine_corners, gram_corners, noise_corners, reciprocal_corners, window_corners
from duomap.vectors.batch import Batch, interleaved, joined
from duomap.vectors.saturation import at_the_limit, saturating

__all__ = ["Batch", "corners", "given", "joined", "mixed", "random_channels", "tones_for_corners"]

# None of these takes a matrix root, whose smallest values would depend on the linear algebra library.
_CHANNELS = (
    *["rayleigh"] * 3,
    *["interferer=10", "interferer=30", "correlated=0.9+interferer=20"],
    *[
        "correlated=0.9",
        "correlated=0.999",
        "imbalance=30",
        "imbalance=-30",
        "imbalance=60",
        "dead=1",
        "dead",
    ],
)
_PRIORS = ("none", "none", "1", "4", "4", "12", "saturated", "wrong", "uniform")
_OF_PRIORS = (
    constructed.empty_regions,
    constructed.farthest_thresholds,
    fine_corners.deciding_pairs,
    reciprocal_corners.through_thresholds,
    window_corners.outside_priors,
)
_OF_SAMPLES = (constructed.degenerate_channels, fine_corners.rounding_edges)
_LOWEST_SNR_DB = -10
_RECIPES_PER_BLOCK = 96


@cache
def corners(config: Config) -> Batch:
    """Every constructed corner, the families taking turns. No seed changes them."""
    families = [*constructed.FAMILIES, *fine_corners.FAMILIES, *reciprocal_corners.FAMILIES, saturating]
    if config.noise_size:
        families[:0] = [noise_corners.limits] if config.word_has_w else noise_corners.FAMILIES
    if config.takes_gram:
        families = [*gram_corners.FAMILIES, *(each for each in families if each not in _OF_SAMPLES)]
    if config.derived_ranges:
        families.append(at_the_limit)
    if config.is_windowed:
        families += window_corners.FAMILIES
    return _in_turn([family for family in families if config.priors or family not in _OF_PRIORS], config)


def _in_turn(families: Iterable[Callable[[Config, np.random.Generator], Batch]], config: Config) -> Batch:
    return interleaved(family(config, seeded(0, "corners", family.__name__)) for family in families)


def random_channels(
    config: Config, tones: int, seed: int, orders: tuple[int, int] | None = None
) -> Iterator[Batch]:
    """A modem's tones, with the orders (unless given), channel, SNR and priors all varying."""
    return _first(tones, (_channel_block(config, seed, block, orders) for block in count()))


def mixed(config: Config, tones: int, seed: int) -> Iterator[Batch]:
    """Random channels with some random codes. Every other tone is a corner, until all have been used."""
    return _first(tones, _blocks(config, input_layout(config), corners(config), seed))


def covariances(config: Config, words: int, seed: int) -> Iterator[Batch]:
    """The same for the second top of a "factored" config."""
    built = _in_turn([*noise_corners.FAMILIES, constructed.rails], config.joined)
    return _first(words, _blocks(config.joined, covariance_layout(config), built, seed))


def _blocks(config: Config, layout: Layout, left: Batch, seed: int) -> Iterator[Batch]:
    for block in count():
        rng, channels = seeded(seed, "codes", block), _channel_block(config, seed, block, None)
        extra = len(channels) // 12
        raw = Batch.of(constructed.raw_bits(config, rng, extra, layout), "random bits")
        scaled = Batch.of(constructed.scaled_bits(config, rng, extra, layout), "random bits at random scales")
        drawn = joined([channels, raw, scaled])[rng.permutation(len(channels) + 2 * extra)]
        yield interleaved([drawn, left[: len(drawn)]])
        left = left[len(drawn) :]


def tones_for_corners(config: Config) -> int:
    """The fewest `mixed` tones that hold every corner."""
    return 2 * len(corners(config))


def given(
    config: Config, tones: int, chunks: Iterable[Tones], extrinsic: bool, label: str
) -> Iterator[Batch]:
    """The first tones of `chunks`, in their order, as the host would send them."""
    return _first(tones, (Batch.of(host.quantise(chunk, config, extrinsic), label) for chunk in chunks))


def _first(tones: int, batches: Iterable[Batch]) -> Iterator[Batch]:
    for batch in batches:
        yield batch[:tones]
        tones -= len(batch)
        if tones <= 0:
            return


def _channel_block(config: Config, seed: int, block: int, orders: tuple[int, int] | None) -> Batch:
    """Blocks grow, so that a short run is cheap and varied, and a long one is drawn in large arrays."""
    rng, size = seeded(seed, "channels", block), 2 << min(2 * block, 6)
    served = ORDERS[: config.axis_bits]
    # The highest pair alone uses all of the hardware, so it comes up more often.
    pairs = [orders] if orders else [*product(served, served), *[(served[-1], served[-1])] * len(served)]
    channels = [Channel.parse(text, config.antennas) for text in _CHANNELS]
    channels = [each for each in channels if not each.coloured or config.noise_input != "variance"]
    parts = []
    for recipe in range(_RECIPES_PER_BLOCK):
        pair = pairs[recipe % len(pairs)]
        channel = channels[rng.integers(len(channels))]
        prior = _PRIORS[rng.integers(len(_PRIORS))] if config.priors else "none"
        snr_db = _draw_snr(rng, config, max(pair))
        tones, _ = draw_tones(rng, size, channel, pair, snr_db, prior, config.formats.prior)
        stimulus = host.quantise(tones, config)
        stimulus.extrinsic[:] = rng.integers(0, 2, size)
        parts.append(Batch.of(stimulus, f"channel {channel}, {snr_db} dB, prior {prior}"))
    return joined(parts)[rng.permutation(size * _RECIPES_PER_BLOCK)]


def _draw_snr(rng: np.random.Generator, config: Config, order: int) -> int:
    """Half the time near where the order is used, because a clipped LLR hides what led to it."""
    highest, working = int(config.max_snr_db), 3 * (order.bit_length() - 1)
    if rng.integers(2):
        return min(working + int(rng.integers(-6, 4)), highest)
    return int(rng.integers(_LOWEST_SNR_DB, highest + 1))
