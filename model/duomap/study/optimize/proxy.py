"""A quick measure of what fixed point loses in dB, and of its signs at the top of the range.

The loss is the information that a decoder loses by taking the bit-true LLRs for the float ones, over the
information that a dB brings. Each tone is its own reference, so a few thousand tones resolve 0.001 dB.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from duomap.channels.models import Real, draw_tones, seeded
from duomap.channels.scenarios import Scenario
from duomap.compiled import threads
from duomap.config import Config
from duomap.constellation import ORDERS
from duomap.fixed import detect as fixed
from duomap.fixed import kernel
from duomap.fixed.constants import design_energy
from duomap.floating import detect as floating
from duomap.floating.window import Window
from duomap.formats import Signed
from duomap.inputs import Tones
from duomap.link.information import unknown_bits
from duomap.study.optimize.specification import Specification
from duomap.study.optimize.waterfall import Waterfall

# A float LLR of this size is right 98 times in 100.
SURE = 4.0
# At an effort of 1: for the losses and for the signs, and the fewest in one scenario.
_LOSS_TONES, _SIGN_TONES, _FEWEST = 8000, 24_000, 1500
# In white noise at a fixed gain every tone has the same noise word, so its rounding scales all LLRs alike,
# by a factor that jumps about with the SNR. So the loss is the worst at these dB from the waterfall.
_OFFSETS_DB = (-0.9, -0.4, 0.0, 0.3, 0.7)
# At `max_snr_db`: the share of LLRs that may be sure in floating point and wrong, and of flagged tones.
MAX_WRONG, MAX_FLAGGED = 6e-4, 0.01
# Flags that the search may add, as a share of a scenario's tones.
_RARE = 1.5e-3
# Priors as a decoder has them near the waterfall, on no port's grid.
_PRIOR, _ANY_PRIOR = "2", Signed(width=24, frac=12)


class Probe:
    """A scenario's tones, and their float LLRs with the windows where `finest` has them."""

    def __init__(self, scenario: Scenario, count: int, finest: Config, is_near: bool, *seed: object) -> None:
        self.is_near, rng = is_near, seeded(*seed, "probe", scenario)
        offsets = _OFFSETS_DB if is_near else (0.0,)
        count -= count % len(offsets)
        snrs = scenario.snr_db + np.repeat(offsets, count // len(offsets))
        drawn, _ = draw_tones(rng, count, scenario.channel, scenario.orders, snrs, scenario.prior, _ANY_PRIOR)
        self.tones = replace(drawn, gain=scenario.gain(finest))
        self._firsts = kernel.no_firsts(count, finest)
        # No word length cures a tone that the ports clip.
        self.clipped = fixed.detect_tones(self.tones, finest, extrinsic=True, firsts=self._firsts).overflow
        # An estimated covariance overstates the SNR of some tones, and the limit rightly flags those.
        self.in_range = _column_energy(self.tones) <= design_energy(finest)
        self._exact = floating.detect_tones(
            self.tones, extrinsic=True, window=Window.of(finest, self._firsts)
        )

    def run(self, config: Config) -> tuple[Real, Real, NDArray[np.bool_]]:
        """The bit-true LLRs, the float ones with the same windows, and the flags."""
        firsts, exact = kernel.no_firsts(len(self.tones), config), self._exact
        result = fixed.detect_tones(self.tones, config, extrinsic=True, firsts=firsts)
        if len(moved := np.flatnonzero((firsts != self._firsts).any(axis=(1, 2)))):
            exact = exact.copy()
            exact[moved] = floating.detect_tones(
                self.tones[moved], extrinsic=True, window=Window.of(config, firsts[moved])
            )
        return result.llr, exact, result.overflow


def _column_energy(tones: Tones) -> Real:
    """The stronger column's, after whitening."""
    if tones.noise_cov is None:
        weighted = tones.h / np.reshape(np.asarray(tones.noise_var), (-1, 1, 1))
    else:
        weighted = np.asarray(np.linalg.solve(tones.noise_cov, tones.h))
    return np.asarray((tones.h.conj() * weighted).real.sum(1).max(1))


class Measured(NamedTuple):
    """The shares are those of the worst scenario."""

    losses: list[float]  # dB at each studied point, without the window's own
    doubtful: float  # a smooth bound on `wrong`
    wrong: float  # the share of LLRs that are `SURE` in floating point, and have the other sign
    flagged: float  # the share that has a flag, although it is within the design energy
    needless: float  # the share that the finest formats do not flag
    needless_tones: int  # those of all scenarios, counted
    gross_tones: float  # a smooth count of the tones that have no flag, and an LLR off by over `SURE`

    @property
    def fault(self) -> str | None:
        """What is wrong at the top of the range, if anything."""
        if self.wrong > MAX_WRONG:
            return f"{self.wrong:.3%} of the signs are wrong at max_snr_db"
        if self.flagged > MAX_FLAGGED or self.needless > _RARE:
            return f"{self.flagged:.2%} of the tones are flagged at max_snr_db"
        return None


def guarded(spec: Specification, config: Config) -> list[Scenario]:
    """Every order at `max_snr_db`, on the points' channels and on a few hard ones."""
    channels, plain = [point.link.channel for point in spec.points], spec.plain
    channels += [replace(plain, correlated=0.9), replace(plain, imbalance=30.0)]
    if config.noise_input != "variance":
        channels.append(replace(plain, interferer=config.interferer_db))
    orders = [
        *((order, order) for order in ORDERS[: config.axis_bits]),
        *(point.link.orders for point in spec.points),
    ]
    prior = _PRIOR if config.priors else "none"
    return [
        Scenario(channel, pair, config.max_snr_db, prior, True, spec.backoff)
        for channel in dict.fromkeys(channels)
        for pair in dict.fromkeys(orders)
    ]


def sensitive(spec: Specification, config: Config) -> list[Scenario]:
    """Where a wrong slice costs the most that the clip lets through, which the loss in dB hardly shows.

    Half a level's distance is then worth 10 to 30 nats, and the other layer's LLRs are still small.
    """
    plain, top = spec.plain, config.max_qam
    others = {replace(plain, correlated=0.99): max(top // 16, 4), replace(plain, imbalance=30.0): 4}
    snrs = [min(10 * math.log10(times * top / plain.antennas), config.max_snr_db) for times in (6, 20)]
    return [
        Scenario(channel, (top, other), snr_db, "none", True, spec.backoff)
        for channel, other in others.items()
        for snr_db in dict.fromkeys(snrs)
    ]


class Proxy:
    """`label` picks the tones, and `effort` multiplies them."""

    def __init__(
        self, spec: Specification, falls: Sequence[Waterfall], finest: Config, label: str, effort: int
    ) -> None:
        self._falls, self._priors = falls, ["none", _PRIOR] if finest.priors else ["none"]
        near = [
            Scenario(fall.channel, fall.point.link.orders, fall.snr_db, prior, True, spec.backoff)
            for fall in falls
            for prior in self._priors
        ]
        self._near = len(near)
        self._probes = [
            Probe(
                scenario,
                effort * max(tones // len(scenarios), _FEWEST),
                finest,
                scenarios is near,
                spec.seed,
                label,
            )
            for scenarios, tones in (
                (near, _LOSS_TONES),
                (guarded(spec, finest), _SIGN_TONES),
                (sensitive(spec, finest), _LOSS_TONES),
            )
            for scenario in scenarios
        ]

    def measure(self, config: Config) -> Measured:
        found: dict[int, _Found] = {}

        def work(at: slice) -> None:
            found[at.start] = _found(self._probes[at.start], config)

        threads.for_chunks(work, len(self._probes), 1)
        each = _Found(*np.transpose([found[at] for at in range(len(found))]))
        lost = np.asarray(each.lost)[: self._near].reshape(len(self._falls), -1).max(1)
        return Measured(
            [float(bits) / fall.slope for bits, fall in zip(lost, self._falls, strict=True)],
            float(np.max(each.doubtful)),
            float(np.max(each.wrong)),
            float(np.max(each.flagged)),
            float(np.max(each.needless)),
            int(np.sum(each.needless_tones)),
            float(np.sum(each.gross_tones)),
        )


class _Found(NamedTuple):
    """One probe's part of `Measured`. `lost` is in bits of information."""

    flagged: float
    needless: float
    needless_tones: float
    lost: float = 0
    doubtful: float = 0
    wrong: float = 0
    gross_tones: float = 0


def _found(probe: Probe, config: Config) -> _Found:
    llr, exact, flags = probe.run(config)
    needless = flags > probe.clipped
    found = _Found((flags & probe.in_range).mean(), needless.mean(), needless.sum())
    if probe.is_near:
        ones = expit(exact)
        lost = unknown_bits(llr, ones) - unknown_bits(exact, ones)
        # A waterfall may have few resource blocks, and what their flags cost is in the loss.
        return found._replace(flagged=0, lost=float(lost.reshape(len(_OFFSETS_DB), -1).mean(1).max()))
    margins = (llr * np.sign(exact))[(np.abs(exact) >= SURE) & ~probe.clipped[:, None]]
    rail = config.formats.llr.max_value
    errors = np.abs(llr - exact.clip(-rail, rail)).max(1)[~flags]
    return found._replace(
        doubtful=np.clip(1 - margins, 0, 1).sum() / llr.size,
        wrong=float(np.count_nonzero(margins < 0) / llr.size),
        gross_tones=np.clip(errors / SURE - 1, 0, 1).sum(),
    )
