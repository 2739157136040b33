"""The conditions in which a configuration must be accurate, and tones built to reach its peaks."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from duomap.channels.models import Channel, Fading, draw_priors, seeded
from duomap.config import Config
from duomap.constellation import ORDERS, axis_bits, labels
from duomap.fixed import host
from duomap.fixed.constants import design_energy
from duomap.fixed.ports import Stimulus

# What every preset promises in every scenario, against float LLRs clipped to the same range.
MAX_RMS = 0.15
MIN_SNR_DB = -10.0
CHANNELS = (
    "rayleigh",
    "correlated=0.9",
    "correlated=0.99",
    "correlated=0.999",
    "imbalance=30",
    "imbalance=-60",
    "dead",
    "interferer={}",
    "correlated=0.99+interferer={}",
    "correlated=0.999+interferer={}",
    "correlated=0.999+imbalance=30",
    "imbalance=30+interferer={}",
)
PRIORS = ("none", "4", "saturated", "wrong", "mixed", "uniform")
# Every QPSK symbol is a corner, so its hot tones get this many times the design energy, which a Rayleigh
# column at the top SNR exceeds on fewer than one tone in 10**8. `factor` would limit such a tone.
_QPSK_HEADROOM = 1.35


@dataclass(frozen=True)
class Scenario:
    """One kind of random tone, and the output asked for."""

    channel: Channel
    orders: tuple[int, int]
    snr_db: float
    prior: str
    extrinsic: bool = False
    backoff: float | None = None  # dB; with none, each tone is scaled to fill the ports

    def gain(self, config: Config) -> float | None:
        return host.gain_at(self.backoff, self.channel.received_power(self.snr_db), config)

    def describe(self) -> dict[str, str | float]:
        return {
            "channel": str(self.channel),
            "antennas": self.channel.antennas,
            "qam": f"{self.orders[0]},{self.orders[1]}",
            "snr_db": self.snr_db,
            "prior": self.prior,
            "output": "extrinsic" if self.extrinsic else "posterior",
            **({} if self.backoff is None else {"backoff_db": self.backoff}),
        }

    def __str__(self) -> str:
        text = "{channel}, {antennas} antennas, QAM {qam}, {snr_db:.3g} dB, prior {prior}, {output}"
        return text.format(**self.describe()) + (
            "" if self.backoff is None else f", {self.backoff:g} dB back-off"
        )


def order_pairs(config: Config) -> list[tuple[int, int]]:
    orders = ORDERS[: config.axis_bits]
    return list(itertools.product(orders, orders))


def snr_range(config: Config, step: float = 5.0) -> list[float]:
    """From the lowest SNR served to the highest, at most `step` dB apart."""
    count = int(np.ceil((config.max_snr_db - MIN_SNR_DB) / step)) + 1
    return np.linspace(MIN_SNR_DB, config.max_snr_db, count).round(6).tolist()


def served_channels(config: Config) -> list[Channel]:
    """With all of the configuration's antennas, and a few with only two. A variance serves no interferer."""
    channels = [Channel.parse(text.format(config.interferer_db), config.antennas) for text in CHANNELS]
    if config.antennas > 2:
        channels += [
            Channel.parse(text.format(config.interferer_db), 2)
            for text in ("correlated=0.99", "correlated=0.999+interferer={}")
        ]
    return [each for each in channels if not each.coloured or config.noise_input != "variance"]


def interferers(config: Config) -> list[float | None]:
    """The strengths of the served interferers in dB, and None for white noise."""
    return list(dict.fromkeys(channel.interferer for channel in served_channels(config)))


def served(config: Config, channels: list[Channel] | None = None) -> list[Scenario]:
    """Each channel at each order pair, prior, output and SNR. Without priors the two outputs are the same."""
    if channels is None:
        channels = served_channels(config)
    return [
        Scenario(channel, orders, snr_db, prior, extrinsic, config.backoff_db)
        for channel, orders, prior, extrinsic, snr_db in itertools.product(
            channels,
            order_pairs(config),
            PRIORS if config.priors else ("none",),
            (False, True),
            snr_range(config),
        )
        if not (extrinsic and prior == "none")
    ]


def long_tailed(scenarios: Sequence[Scenario], config: Config) -> list[Scenario]:
    """Those whose random tones have the largest errors: wrong priors let a far candidate decide an LLR."""
    return [
        scenario
        for scenario in scenarios
        if (scenario.prior == "wrong" or not config.priors)
        and scenario.snr_db >= config.max_snr_db - 15
        and max(scenario.orders) == config.max_qam
    ]


def hot_tones(config: Config, seed: int | str, count: int = 1024) -> Stimulus:
    """Tones at the top of the range, which noise would not find, and on which nothing may overflow.

    The columns are parallel, at any phase, and the symbols are corners. One column has the design energy; the
    other has it too, or anything less. Each pair of orders gets `count` / 2 tones in each kind of noise. They
    are words of `config.joined`.
    """
    parts = []
    for (first, second), interferer in itertools.product(order_pairs(config), interferers(config)):
        rng, half = seeded(seed, "hot", first, second, interferer), count // 2
        peak = design_energy(config) * (
            _QPSK_HEADROOM if 4 in (first, second) and not config.chip_limits else 1
        )
        fading = _parallel(rng, half, Channel(config.antennas, interferer=interferer), peak)
        bits = np.concatenate([_corners(rng, half, first), _corners(rng, half, second)], axis=1)
        prior = draw_priors(rng, bits, "mixed" if config.priors else "none", config.formats.prior)
        tones = fading.receive(bits, fading.noise(rng), 0.0, (first, second), prior)
        parts.append(host.quantise(tones, config.joined))
    return Stimulus.concatenate(parts)


def _parallel(rng: np.random.Generator, count: int, channel: Channel, peak: float) -> Fading:
    cov = channel.draw(rng, count).noise_cov
    if cov is None:
        # All the energy on one antenna gives the largest whitened samples.
        direction = np.eye(channel.antennas, dtype=complex)[rng.integers(0, channel.antennas, count)]
    else:
        # Across the interferer, whitening takes nothing away.
        direction = np.linalg.eigh(cov)[1][:, :, 0]
    # Most peaks lie at multiples of 45 degrees, so half the tones do.
    eighths = rng.random((count, 2)) * 8
    eighths[::2] = np.floor(eighths[::2])
    energy = np.full((count, 2), peak)
    weak = np.flatnonzero(rng.random(count) < 0.6)
    energy[weak, rng.integers(0, 2, len(weak))] = peak ** rng.uniform(-0.1, 1, len(weak))
    gains = np.sqrt(energy) * np.exp(0.25j * np.pi * eighths)
    return Fading(direction[:, :, None] * gains[:, None], cov)


def _corners(rng: np.random.Generator, count: int, order: int) -> np.ndarray:
    outermost = labels(axis_bits(order))[[0, -1]]
    return outermost[rng.integers(0, 2, (count, 2))].swapaxes(1, 2).reshape(count, -1)
