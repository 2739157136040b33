"""An evolutionary search for the tone with the largest LLR error that does not raise the overflow flag.

Random tones show how often an error occurs, and understate how large it can be. This search breeds from the
worst tones that it has. What it finds is a real tone, so the true worst case is at least that large.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap import threads
from duomap.config import Config
from duomap.fixed import detect as fixed
from duomap.fixed import host
from duomap.floating import detect as floating
from duomap.study.channels import Channel, Complex, Fading, Real, draw_priors, gaussian, seeded
from duomap.study.scenarios import CHANNELS, MIN_SNR_DB, PRIORS, order_pairs
from duomap.tones import Tones

# A family has one pair of orders, one output, and white noise or an interferer. After each heat, only the
# families with the largest errors go on: (families, rounds, tones of each in a round at an effort of 1).
_HEATS = ((None, 1, 1000), (12, 6, 1000), (4, 12, 2000), (2, 24, 3000))
_PARENTS = 100
_INTERFERER_DB = 30.0


@dataclass(frozen=True)
class Worst:
    """The largest `error` among `tried` tones, and the worst tones of each family with their kind of output.

    The first tone of the first family has that error.
    """

    error: float
    tried: int
    families: list[tuple[Tones, bool]]

    def describe(self) -> dict[str, Any]:
        """In JSON's types. `tone` has the arguments of `detect`, with complex numbers as pairs."""
        tones, extrinsic = self.families[0]
        tone = {"qam": list(tones.orders), "output": "extrinsic" if extrinsic else "posterior"}
        for name in ("y", "h", "noise_var", "noise_cov", "prior"):
            if (values := getattr(tones, name)) is not None:
                parts = np.stack([values.real, values.imag], -1) if np.iscomplexobj(values) else values
                tone[name] = parts[0].tolist()
        return {"error": self.error, "tones": self.tried, "tone": tone}


@dataclass(frozen=True)
class _Genes:
    """What N tones are made from."""

    h: Complex  # (N, Nr, 2), at 0 dB
    interferer: Complex  # (N, Nr), its channel at 0 dB
    noise: Complex  # (N, Nr), whitened
    snr_db: Real
    bits: NDArray[np.int64]
    prior: Real

    def __getitem__(self, which: NDArray[np.intp]) -> "_Genes":
        return _Genes(*(values[which] for values in vars(self).values()))

    def __add__(self, other: "_Genes") -> "_Genes":
        return _Genes(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


class _Family:
    """Keeps its worst tones so far, the worst first."""

    def __init__(
        self, config: Config, orders: tuple[int, int], extrinsic: bool, jammed: bool, priors: bool, seed: str
    ) -> None:
        self.config, self.orders, self.extrinsic = config, orders, extrinsic
        self.jammed, self.priors = jammed, priors
        self.rng = seeded(seed, "worst", orders, extrinsic, jammed)
        self.parents: _Genes | None = None
        self.errors, self.tried = np.empty(0), 0

    def breed(self, count: int) -> None:
        genes = self._served(
            self._random(count) if self.parents is None else self._children(self.parents, count)
        )
        errors = self._errors(self.tones(genes))
        if self.parents is not None:
            genes, errors = genes + self.parents, np.concatenate([errors, self.errors])
        best = np.argsort(-errors, stable=True)[:_PARENTS]
        self.parents, self.errors, self.tried = genes[best], errors[best], self.tried + count

    def tones(self, genes: _Genes) -> Tones:
        cov, noise = None, genes.noise
        if self.jammed:
            v = genes.interferer
            cov = np.eye(self.config.antennas) + v[:, :, None] * v[:, None].conj()
            # The square root of that covariance stretches the noise along v alone.
            along = (v.conj() * noise).sum(1) / (1 + np.sqrt(1 + _energy(v)))
            noise = noise + v * along[:, None]
        return Fading(genes.h, cov).receive(genes.bits, noise, genes.snr_db, self.orders, genes.prior)

    def _errors(self, tones: Tones) -> Real:
        port = self.config.formats.llr
        exact = floating.detect_tones(tones, extrinsic=self.extrinsic)
        result = fixed.detect_tones(tones, self.config, extrinsic=self.extrinsic)
        errors = np.abs(result.llr - exact.clip(port.min_code * port.step, port.max_code * port.step))
        return np.where(result.overflow, 0, errors.max(1))

    def _random(self, count: int) -> _Genes:
        rng, config = self.rng, self.config
        channels = [Channel.parse(text, config.antennas) for text in CHANNELS if "interferer" not in text]
        h = np.concatenate([each.draw(rng, math.ceil(count / len(channels))).h for each in channels])[:count]
        bits = rng.integers(0, 2, (count, round(math.log2(math.prod(self.orders)))))
        kinds = [*PRIORS, *["wrong"] * 4] if self.priors else ["none"]
        priors = np.array([draw_priors(rng, bits, kind, config.formats.prior) for kind in kinds])
        prior = priors[rng.integers(0, len(kinds), count), np.arange(count)]
        snr_db = config.max_snr_db - (config.max_snr_db - MIN_SNR_DB) * rng.random(count) ** 3
        interferer = gaussian(rng, count, config.antennas) * 10 ** (_INTERFERER_DB / 20)
        return _Genes(h, interferer, gaussian(rng, count, config.antennas), snr_db, bits, prior)

    def _children(self, parents: _Genes, count: int) -> _Genes:
        rng, port = self.rng, self.config.formats.prior
        genes = parents[(len(parents.h) * rng.random(count) ** 2).astype(np.intp)]

        def steps(share: float, low: float, high: float) -> Real:
            return np.where(rng.random(count) < share, 10 ** rng.uniform(low, high, count), 0)

        def nudged(values: Complex, size: Real) -> Complex:
            return values + gaussian(rng, *values.shape) * size[:, None]

        h1, h2 = genes.h[..., 0], genes.h[..., 1]
        h1, h2 = (nudged(c, steps(0.3, -6, -1) * np.sqrt(_energy(c))) for c in (h1, h2))
        h = np.stack([h1, h2], -1)
        h = h * (1 + steps(0.3, -6, -0.5) * gaussian(rng, count))[:, None, None]
        prior = genes.prior
        if self.priors:
            prior = (
                prior
                + (rng.random(prior.shape) < 0.3)
                * rng.standard_normal(prior.shape)
                * steps(0.4, -2, 0.3)[:, None]
                * port.max_code
                * port.step
            )
        return _Genes(
            h,
            nudged(genes.interferer, steps(0.15, -6, -0.5) * np.sqrt(_energy(genes.interferer))),
            nudged(genes.noise, steps(0.6, -3, 0)),
            genes.snr_db + steps(0.15, -4, 0.7) * rng.standard_normal(count),
            np.where(
                rng.random(genes.bits.shape) < steps(0.1, -1, -0.5)[:, None], 1 - genes.bits, genes.bits
            ),
            prior,
        )

    def _served(self, genes: _Genes) -> _Genes:
        config, port = self.config, self.config.formats.prior
        most = host.design_energy(config) / 10 ** (config.max_snr_db / 10)
        return replace(
            genes,
            h=_within(genes.h, most),
            interferer=_within(genes.interferer, most * 10 ** (_INTERFERER_DB / 10)),
            noise=_within(genes.noise, most),
            snr_db=genes.snr_db.clip(MIN_SNR_DB, config.max_snr_db),
            prior=np.rint(genes.prior / port.step).clip(-port.max_code, port.max_code) * port.step,
        )


def find_worst(config: Config, seed: object = 0, effort: int = 1, priors: bool = True) -> Worst:
    families = [
        _Family(config, orders, extrinsic, jammed, priors, str(seed))
        for orders in order_pairs(config)
        for extrinsic in ((False, True) if priors else (False,))
        for jammed in (False, True)
    ]
    for kept, rounds, tones in _HEATS:
        _run_heat(families[:kept], rounds, tones * effort)
        families.sort(key=lambda family: -family.errors[0])
    return Worst(
        float(families[0].errors[0]),
        sum(family.tried for family in families),
        [(family.tones(family.parents), family.extrinsic) for family in families],
    )


def _run_heat(families: Sequence[_Family], rounds: int, tones: int) -> None:
    def work(place: slice) -> None:
        for _ in range(rounds):
            families[place.start].breed(tones)

    threads.for_chunks(work, len(families), 1)


def _energy(values: Complex) -> Real:
    return (values.real**2 + values.imag**2).sum(1)


def _within(values: Complex, most: float) -> Complex:
    return values * np.sqrt(most / np.maximum(_energy(values), most))[:, None]
