"""Looks for an error floor far above the waterfall: at the top of a config's range, and beyond it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from duomap.link.loop import Batch, Link
from duomap.link.plan import REFERENCE
from duomap.link.rounds import Run

# dB over `max_snr_db`. The limit repeats itself every 6 dB, and these meet it at five places.
ABOVE_DB = (0, 5, 10, 15, 20)
# A block that floating point decodes with so much less SNR was not lost to the ordinary loss in dB.
HANDICAP_DB = 3
# So many such blocks are a floor. One or two cannot be told from a rate ten times lower.
FLOOR_BLOCKS = 3
# At each SNR. What spoils a strong tone strikes tone by tone, so short blocks are tried in larger numbers.
_TONES = 400_000


class Overload(NamedTuple):
    """The blocks that are wrong after the last iteration, at one SNR."""

    snr_db: float
    blocks: int
    float_errors: int
    fixed_errors: int
    floor_errors: int  # those of `fixed_errors` that floating point decodes with HANDICAP_DB less


def overloaded(link: Link, max_blocks: int, run: Run) -> list[Overload]:
    """Each SNR has blocks of its own."""
    batches = math.ceil(min(_TONES / link.tones, max_blocks) / link.batch)
    snrs = [link.config.max_snr_db + above for above in ABOVE_DB]
    counts = run(floor_errors, [(snr, number) for snr in snrs for number in range(batches)], "overload")
    sums = np.reshape(counts, (len(snrs), batches, -1)).sum(1).tolist()
    return [Overload(snr, batches * link.batch, *errors) for snr, errors in zip(snrs, sums, strict=True)]


def floor_errors(link: Link, task: tuple[float, int]) -> list[int]:
    snr_db, number = task
    batch = Batch(link, f"overload {snr_db} {number}", link.batch)
    tones = batch.receive(snr_db)
    exact, own = (batch.bit_errors(tones, name)[-1] > 0 for name in (REFERENCE, "fixed"))
    easy = ~batch.picked(np.flatnonzero(own > exact)).lost(snr_db - HANDICAP_DB, REFERENCE)[-1]
    return [int(each.sum()) for each in (exact, own, easy)]


def floor_of(points: Sequence[Overload]) -> str | None:
    """The floor in words, if there is one."""
    if (count := sum(point.floor_errors for point in points)) < FLOOR_BLOCKS:
        return None
    return (
        f"from {points[0].snr_db:g} to {points[-1].snr_db:g} dB, bit-true loses {count:,} of "
        f"{sum(point.blocks for point in points):,} blocks that float decodes with {HANDICAP_DB} dB less"
    )
