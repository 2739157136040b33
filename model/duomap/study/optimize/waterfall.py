"""The SNR and the channels on which an operating point's loss is decided, as the coded link finds them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from duomap.channels.models import Channel, Fading, Real, Recording
from duomap.config import Config
from duomap.floating.window import Window
from duomap.link.information import Draw
from duomap.link.loop import Batch, Link
from duomap.link.plan import REFERENCE, SNR_RANGE
from duomap.link.rounds import Run, decoding_snrs, thresholds
from duomap.study.optimize.specification import Point

_SLOPE_TONES = 20_000
# Under fading, enough blocks are drawn that so many are lost at the target BLER. Each keeps so many tones.
_LOST_BLOCKS, _KEPT_TONES = 30, 256


@dataclass(frozen=True)
class Waterfall:
    """Tones of `channel` at `snr_db` are like those of the point's blocks that only just decode."""

    point: Point
    channel: Channel
    snr_db: float

    @classmethod
    def of(cls, point: Point, run: Run) -> "Waterfall":
        """`run` works on the point's link."""
        [pilot] = run(first_thresholds, [None], "finding the waterfall")
        snrs, link = np.minimum(pilot, SNR_RANGE[1]), point.link
        if not link.channel.profile:
            snr_db = snrs.mean() + NormalDist().inv_cdf(1 - point.bler) * snrs.std()
            return cls(point, link.channel, float(snr_db))
        least = float(np.quantile(snrs, max(0.8 - 3 * point.bler, 0)))
        batches = math.ceil(_LOST_BLOCKS / point.bler / link.batch)
        found = run(late_thresholds, [(number, least) for number in range(batches)], "finding deep fades")
        marginal = _marginal(link, np.minimum(found, SNR_RANGE[1]), point.bler)
        return cls(point, Channel(link.channel.antennas, recording=marginal), marginal.snr_db)

    @cached_property
    def _draw(self) -> Draw:
        return Draw(self.channel, self.point.link.orders, _SLOPE_TONES, self.point.link.seed)

    @cached_property
    def slope(self) -> float:
        return self._draw.slope(self.snr_db)

    def window_loss(self, config: Config) -> float:
        return max(self._draw.window_loss(self.snr_db, Window.of(config)), 0)


def first_thresholds(link: Link, _: None) -> list[float]:
    return decoding_snrs(replace(link, iterations=1), REFERENCE)


def late_thresholds(link: Link, task: tuple[int, float]) -> list[float]:
    """Of one batch. A block that decodes at the task's SNR is given that."""
    number, least = task
    batch, snrs = _batch(link, number), np.full(link.batch, least)
    lost = np.flatnonzero(batch.lost(least, REFERENCE)[0])
    snrs[lost] = thresholds(batch.picked(lost), REFERENCE)
    return snrs.tolist()


def _batch(link: Link, number: int) -> Batch:
    return Batch(replace(link, iterations=1), f"waterfall {number}", link.batch)


def _marginal(link: Link, snrs: Real, bler: float) -> Recording:
    """The blocks that start to decode between twice and half the target BLER, each at its own threshold."""
    ranked = np.argsort(-snrs, axis=None, kind="stable")[
        int(bler / 2 * snrs.size) : int(2 * bler * snrs.size)
    ]
    numbers, blocks = np.unravel_index(np.sort(ranked), snrs.shape)
    kept = np.arange(0, link.tones, math.ceil(link.tones / _KEPT_TONES))
    fading = Fading.concatenate(
        [
            _batch(link, number).fading[(blocks[numbers == number, None] * link.tones + kept).ravel()]
            for number in np.unique(numbers).tolist()
        ]
    )
    gains = 10 ** (snrs[numbers, blocks].repeat(len(kept)) / 10)
    power = float(np.mean(np.abs(fading.h) ** 2 * gains[:, None, None]))
    assert fading.block_powers is not None
    scaled = replace(
        fading,
        h=fading.h * np.sqrt(gains / power)[:, None, None],
        block_powers=fading.block_powers * np.column_stack([gains / power, np.ones(len(gains))]),
    )
    return Recording(scaled, 10 * math.log10(power), str(link.channel), "")
