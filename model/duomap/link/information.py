"""Losses in dB from the mutual information of LLRs, which takes no decoder and so is quick."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from duomap.channels.models import Channel, Real, seeded
from duomap.constellation import symbol_bits
from duomap.floating.detect import detect_tones
from duomap.floating.window import WHOLE, Window
from duomap.inputs import Tones
from duomap.link.plan import SNR_RANGE

# At 10% BLER, the link's codes need about so much more information in each bit than their rate.
_EXCESS = 0.05
_PILOT_TONES, _BISECTIONS = 1000, 10


@dataclass(frozen=True)
class Draw:
    """The same channels, bits and noise at any SNR."""

    channel: Channel
    orders: tuple[int, int]
    count: int
    seed: object

    def at(self, snr_db: float) -> tuple[Tones, NDArray[np.int64]]:
        """The tones, with no priors, and their bits."""
        rng = seeded(self.seed, "information", self.channel, self.orders)
        fading, bits = (
            self.channel.draw(rng, self.count),
            rng.integers(0, 2, (self.count, sum(map(symbol_bits, self.orders)))),
        )
        return fading.receive(bits, fading.noise(rng), snr_db, self.orders, np.zeros(bits.shape)), bits

    def information(self, snr_db: float, window: Window = WHOLE) -> float:
        """For each bit, in bits, as a decoder gets it that takes the LLRs at their word."""
        tones, bits = self.at(snr_db)
        return 1 - float(unknown_bits(detect_tones(tones, window=window), bits).mean())

    def slope(self, snr_db: float) -> float:
        """The exact detector's information for each dB."""
        return max(self.information(snr_db + 0.5) - self.information(snr_db - 0.5), 1e-4)

    def waterfall(self, rate: float) -> float:
        pilot, (low, high) = Draw(self.channel, self.orders, _PILOT_TONES, self.seed), SNR_RANGE
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if pilot.information(middle) < rate + _EXCESS else (low, middle)
        return high

    def window_loss(self, snr_db: float, window: Window) -> float:
        """In dB, against the exact detector."""
        if max(self.orders) <= window.size**2 or not window.size:
            return 0.0
        return (self.information(snr_db) - self.information(snr_db, window)) / self.slope(snr_db)


def unknown_bits(llr: Real, ones: NDArray[np.number]) -> Real:
    """The bits that each LLR leaves unknown. `ones` is the bit that was sent, or the chance that it is 1."""
    return (np.logaddexp(0, llr) - ones * llr) / math.log(2)
