"""Runs a link's blocks on the study runner, round by round, until the plan asks for no more."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import count, groupby
from typing import Any

import numpy as np

from duomap.errors import InputError
from duomap.jobs.runner import Runner, Work
from duomap.link.codec import codec_digest
from duomap.link.detectors import checked_detectors, checked_formats
from duomap.link.loop import Batch, Link
from duomap.link.plan import MAX_POINTS, SNR_RANGE, Grid, Stopping, Tally, Task, next_tasks

DEFAULT_DETECTORS = ("float", "fixed", "tlord", "mmse")
_PILOT_BLOCKS = 32
_BISECTIONS = 11
# Under fading, a block that is lost at an SNR is tried again so many dB above it.
_FURTHER_DB = np.arange(1, 8) / 8

# A runner's `map`.
Run = Callable[[Work, Sequence[Any], str], list[Any]]


def measure(
    link: Link,
    detectors: Iterable[str] = DEFAULT_DETECTORS,
    stopping: Stopping | None = None,
    snrs: Sequence[float] | None = None,
    runner: Runner | None = None,
    formats: Iterable[str] = (),
) -> Tally:
    """Every block's bit errors, at `snrs` or else across the waterfall.

    `runner` is an open `Runner(link, identity(link), ...)`. Without one, the work is done in this process.
    Each of the output `formats`, such as "s6/2", adds a bit-true detector of that name.
    """
    names = [*checked_detectors(detectors), *checked_formats(formats, link.config)]
    return tallied(link, names, stopping or Stopping(), snrs, (runner or Runner(link, workers=1)).map)


def tallied(
    link: Link,
    names: list[str],
    stopping: Stopping,
    snrs: Sequence[float] | None,
    run: Run,
) -> Tally:
    """`measure` for checked names."""
    if snrs is None:
        found = run(decoding_snrs, names, "finding the waterfall")
        grid = Grid.around(dict(zip(names, found, strict=True)))
    else:
        grid = Grid(dict.fromkeys(names, checked_snrs(snrs)))
    tally = Tally(names, link.iterations, stopping.bler)
    for turn in count(1):
        tasks = next_tasks(tally, grid, stopping, link.batch)
        if not tasks:
            break
        results = run(faded_errors if link.channel.profile else bit_errors, tasks, f"round {turn}")
        for snr, group in groupby(zip(tasks, results, strict=True), key=lambda pair: pair[0][0]):
            batches = [result for _, result in group]
            for name in batches[-1]:
                rows = np.hstack([batch[name] for batch in batches if name in batch])
                tally.add(name, snr, rows[: link.iterations])
                if link.channel.profile:
                    tally.add_shares(name, snr, rows[link.iterations :] / (1 + len(_FURTHER_DB)))
    return tally


def identity(link: Link) -> dict[str, Any]:
    """All that a task's result depends on, for the runner's journal."""
    return {
        **link.settings(),
        "interleaver": None if link.interleaver == "random" else link.interleaver,
        "config": link.config.to_dict(),
        "codec_digest": codec_digest(link.codec),
        "recording": link.channel.recording and link.channel.recording.digest,
    }


def decoding_snrs(link: Link, detector: str, blocks: int = _PILOT_BLOCKS) -> list[float]:
    size = link.held_at_once(blocks)
    labels = ["pilot", *(f"pilot {number}" for number in range(1, blocks // size))]
    return [snr for label in labels for snr in thresholds(Batch(link, label, size), detector)]


def thresholds(batch: Batch, detector: str) -> list[float]:
    """The SNR at which each block starts to decode, by bisection; infinite if it never does."""
    low, high = (np.full(len(batch.message), end) for end in SNR_RANGE)
    # Above the config's range a bit-true detector may saturate, and blocks fail again. That is no waterfall.
    top = batch.link.config.max_snr_db
    fails_at_top = batch.lost(top, detector)[-1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        wrong = batch.lost(middle, detector)[-1] & ((middle < top) | fails_at_top)
        low, high = np.where(wrong, middle, low), np.where(wrong, high, middle)
    return np.where(high < SNR_RANGE[1], high, math.inf).tolist()


def bit_errors(link: Link, task: Task) -> dict[str, list[list[int]]]:
    snr_db, number, detectors = task
    batch = Batch(link, number, link.batch)
    tones = batch.receive(snr_db)
    return {name: batch.bit_errors(tones, name).tolist() for name in detectors}


def faded_errors(link: Link, task: Task) -> dict[str, list[list[int]]]:
    """The rows of `bit_errors`, and as many again: how often each block is lost here and `_FURTHER_DB` up."""
    snr_db, number, detectors = task
    batch, found = Batch(link, number, link.batch), {}
    tones = batch.receive(snr_db)
    for name in detectors:
        errors = batch.bit_errors(tones, name)
        times, lost = np.minimum(errors, 1), np.flatnonzero(errors[0])
        again = batch.picked(lost.repeat(len(_FURTHER_DB))).lost(
            snr_db + np.tile(_FURTHER_DB, len(lost)), name
        )
        times[:, lost] += again.reshape(link.iterations, len(lost), len(_FURTHER_DB)).sum(2)
        found[name] = np.vstack([errors, times]).tolist()
    return found


def checked_snrs(snrs: Sequence[float]) -> list[float]:
    if not 1 <= len(snrs) <= MAX_POINTS:
        raise InputError(f"snr: expected 1 to {MAX_POINTS} points, got {len(snrs)}")
    for snr in snrs:
        if not SNR_RANGE[0] <= snr <= SNR_RANGE[1]:
            raise InputError(f"snr: expected {SNR_RANGE[0]:g} to {SNR_RANGE[1]:g} dB, got {snr:g}")
    return sorted({float(snr) for snr in snrs})
