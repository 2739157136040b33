"""Decides which SNRs to simulate, and how many blocks at each, from the errors seen so far."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.errors import InputError
from duomap.link.curves import TARGET_BLER, Curve, Estimate, bler_interval, bracket, loss, required_snr

REFERENCE = "float"
SNR_RANGE = (-30.0, 80.0)
MAX_POINTS = 100
MAX_BLOCKS = 10_000_000
_TOP_BLER = 0.8
# A large loss is known well enough when its uncertainty is this share of it.
_RELATIVE_PRECISION = 0.1
# Interpolation needs some right and some wrong blocks at both ends of its bracket.
_FEWEST_AT_BRACKET = 10
_GROWTH = 3
_BLERS = (0.01, 0.5)
# A loss is clear of a limit when they lie so many uncertainties apart. More than one allows for the many
# looks that a run takes. An uncertainty of this share of the limit is as small as is worth its time.
_CLEAR, _FINEST = 1.5, 0.04

# SNR in dB, the batch's number, and the detectors to run on it.
Task = tuple[float, int, tuple[str, ...]]


@dataclass(frozen=True)
class Stopping:
    """When an SNR point has had enough blocks."""

    errors: int = 100  # block errors on each curve, unless its BLER is shown to be under `min_bler`
    min_bler: float = 0.02
    precision: float = 0.015  # dB; the points around the target BLER go on until each loss is known this well
    max_blocks: int = 20_000
    bler: float = TARGET_BLER  # at which a loss is measured
    max_loss: float | None = None  # dB; they also go on until the bit-true detector's loss is clear of this

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("bler", self.bler, *_BLERS),
            ("errors", self.errors, 1, MAX_BLOCKS),
            ("min-bler", self.min_bler, 1e-6, self.bler),
            ("precision", self.precision, 1e-4, 100),
            ("max-blocks", self.max_blocks, 1, MAX_BLOCKS),
        ):
            if not low <= value <= high:
                raise InputError(f"{name}: expected {low} to {high}, got {value}")

    def goal(self, estimate: Estimate, is_limited: bool) -> float:
        """The uncertainty that this loss needs."""
        goal = max(self.precision, _RELATIVE_PRECISION * abs(estimate.db))
        if not (is_limited and self.max_loss):
            return goal
        return min(goal, max(abs(self.max_loss - estimate.db) / _CLEAR, _FINEST * self.max_loss))


class Tally:
    """Wrong bits (iteration, block) by detector and SNR.

    Under fading, few blocks are near their own waterfall at any one SNR, and only those tell of a loss. So
    `shares` has the share of the next dB over which each block is lost, and losses come from that.
    """

    def __init__(self, detectors: Sequence[str], iterations: int, bler: float = TARGET_BLER) -> None:
        self.errors: dict[str, dict[float, NDArray[np.int32]]] = {name: {} for name in detectors}
        self.shares: dict[str, dict[float, NDArray[np.float64]]] = {}
        self.iterations, self.bler = range(1, iterations + 1), bler

    def add(self, detector: str, snr_db: float, errors: NDArray[np.integer]) -> None:
        _extend(self.errors[detector], snr_db, errors.astype(np.int32))

    def add_shares(self, detector: str, snr_db: float, shares: NDArray[np.float64]) -> None:
        _extend(self.shares.setdefault(detector, {}), snr_db, shares)

    def blocks(self, detector: str, snr_db: float) -> int:
        return self.errors[detector][snr_db].shape[1] if snr_db in self.errors[detector] else 0

    def curve(self, detector: str, iteration: int) -> Curve:
        return _row(self.errors[detector], iteration)

    def snr(self, detector: str, iteration: int) -> Estimate | None:
        return required_snr(self.curve(detector, iteration), self.bler)

    def loss(self, detector: str, iteration: int, reference: str = REFERENCE) -> Estimate | None:
        """By default against the exact detector, at the same iteration."""
        if detector == reference or not {detector, reference} <= self.errors.keys():
            return None
        return loss(*self.pair((detector, iteration), (reference, iteration)), self.bler)

    def gain(self, detector: str, iteration: int) -> Estimate | None:
        """Over the same detector's first iteration."""
        return loss(*self.pair((detector, 1), (detector, iteration)), self.bler) if iteration > 1 else None

    def pair(self, first: tuple[str, int], second: tuple[str, int]) -> tuple[Curve, Curve]:
        """The curves by which two detectors, each at an iteration, are compared."""
        if self.shares:
            smooth = _row(self.shares[first[0]], first[1]), _row(self.shares[second[0]], second[1])
            if all(required_snr(curve, self.bler) for curve in smooth):
                return smooth
        return self.curve(*first), self.curve(*second)


def _extend(points: dict[float, NDArray[Any]], snr_db: float, blocks: NDArray[Any]) -> None:
    points[snr_db] = np.hstack([points[snr_db], blocks]) if snr_db in points else blocks


def _row(points: Mapping[float, NDArray[Any]], iteration: int) -> Curve:
    return {snr: blocks[iteration - 1] for snr, blocks in sorted(points.items())}


@dataclass(frozen=True)
class Grid:
    """Each detector's first SNRs. With a `step`, a curve grows at either end until it spans the waterfall."""

    start: Mapping[str, Sequence[float]]
    step: float | None = None

    @classmethod
    def around(cls, thresholds: Mapping[str, Sequence[float]]) -> "Grid":
        """From the SNRs, perhaps infinite, at which some blocks start to decode with each detector."""
        quantiles = {
            name: np.quantile(snrs, [0.25, 0.75, 0.9], method="nearest") for name, snrs in thresholds.items()
        }
        found = {name: levels for name, levels in quantiles.items() if np.isfinite(levels).all()}
        if not found:
            raise InputError(
                f"no SNR up to {SNR_RANGE[1]:g} dB brings the BLER down to {TARGET_BLER:.0%} "
                "on this channel; lower --rate, --qam or any --estimation-error, or name the SNRs with --snr"
            )
        # About half the spread of the narrowest waterfall, and a power of two, which adds without error.
        spread = min(upper - lower for lower, upper, _ in found.values())
        step = 2.0 ** round(math.log2(min(max(spread / 2, 1 / 16), 2)))
        start = {}
        for name in thresholds:
            low, _, high = found.get(name, next(iter(found.values())))
            first = math.floor(low / step)
            start[name] = [index * step for index in range(first, math.ceil(high / step) + 1)[:MAX_POINTS]]
        return cls(start, step)

    def points(self, tally: Tally, detector: str, min_bler: float) -> list[float]:
        """The SNRs that the detector has, and any that it needs next."""
        known = tally.errors[detector]
        snrs = sorted(known or self.start[detector])
        if known and self.step and len(snrs) < MAX_POINTS:
            if np.mean(known[snrs[0]][-1] > 0) < _TOP_BLER and snrs[0] > SNR_RANGE[0]:
                snrs.insert(0, snrs[0] - self.step)
            if np.mean(known[snrs[-1]][0] > 0) >= min_bler and snrs[-1] < SNR_RANGE[1]:
                snrs.append(snrs[-1] + self.step)
        return snrs


def next_tasks(tally: Tally, grid: Grid, stopping: Stopping, batch: int) -> list[Task]:
    """The next round of work; empty when all is done. Detectors that share an SNR get the same blocks."""
    detectors: dict[float, list[str]] = {}
    for name in tally.errors:
        for snr in grid.points(tally, name, stopping.min_bler):
            detectors.setdefault(snr, []).append(name)
    shortfall = _shortfall(tally, stopping)
    tasks = []
    for snr, names in sorted(detectors.items()):
        done = {name: tally.blocks(name, snr) // batch for name in names}
        wanted = max(1, math.ceil(max(done.values()) * min(shortfall.get(snr, 1), _GROWTH)))
        for number in range(min(done.values()), min(wanted, math.ceil(stopping.max_blocks / batch))):
            tasks.append((snr, number, tuple(name for name in names if done[name] <= number)))
    return tasks


def _shortfall(tally: Tally, stopping: Stopping) -> dict[float, float]:
    """The factor by which each SNR's blocks should grow."""
    factors: dict[float, float] = {}

    def want(snr: float, factor: float) -> None:
        factors[snr] = max(factors.get(snr, 1), factor)

    for name in tally.errors:
        for iteration in tally.iterations:
            curve = tally.curve(name, iteration)
            ends = bracket(curve, tally.bler) or ()
            for snr, errors in curve.items():
                wrong = int(np.count_nonzero(errors))
                bler, _, high = bler_interval(errors)
                if wrong < stopping.errors and high >= stopping.min_bler:
                    want(
                        snr,
                        min(stopping.errors / max(wrong, 1), _GROWTH if bler > stopping.min_bler else 1.5),
                    )
                if snr in ends:
                    want(snr, _FEWEST_AT_BRACKET / max(min(wrong, len(errors) - wrong), 1))
            for reference in (REFERENCE, "window") if name == "fixed" else (REFERENCE,):
                if estimate := tally.loss(name, iteration, reference):
                    goal = stopping.goal(estimate, (name, reference) == ("fixed", REFERENCE))
                    for snr in _deciding(tally, name, reference, iteration):
                        want(snr, (estimate.uncertainty / goal) ** 2)
    return factors


def _deciding(tally: Tally, name: str, reference: str, iteration: int) -> list[float]:
    """The SNRs at which more blocks make a loss surer."""
    curves = tally.pair((name, iteration), (reference, iteration))
    blocks = {snr: len(curve[snr]) for curve in curves for snr in bracket(curve, tally.bler) or ()}
    # On the flat curves of fading a bracket often moves, and its new end should catch up first.
    behind = [
        snr for snr, count in blocks.items() if tally.shares and count * _GROWTH <= max(blocks.values())
    ]
    return behind or list(blocks)
