"""Makes tones of the served range from genes, and breeds those with the largest LLR errors."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from duomap.channels.models import Complex, Fading, Real, draw_priors, gaussian
from duomap.channels.scenarios import MIN_SNR_DB, served_channels
from duomap.config import Config
from duomap.constellation import symbol_bits
from duomap.fixed.constants import design_energy
from duomap.inputs import Tones
from duomap.study.samples import llr_errors

_PARENTS = 100
# Large errors need a far candidate to decide an LLR, and only strong priors against the channel allow that.
_FIRST_PRIORS = ("wrong", "wrong", "mixed", "uniform")


@dataclass(frozen=True)
class Niche:
    """A part of the served range whose large errors have a cause of their own."""

    top_snr_db: float
    interferer_db: float | None = None


@dataclass(frozen=True)
class Genes:
    """What N tones are made from. The channels and the noise are at 0 dB."""

    h: Complex  # (N, Nr, 2)
    interferer: Complex  # (N, Nr), its channel, before the niche's gain
    noise: Complex  # (N, 1 + Nr): the interferer's symbol, then white noise
    snr_db: Real
    bits: NDArray[np.int64]
    prior: Real

    def __len__(self) -> int:
        return len(self.h)

    def __getitem__(self, which: slice | NDArray[np.intp]) -> "Genes":
        return Genes(*(values[which] for values in vars(self).values()))

    def joined(self, other: "Genes") -> "Genes":
        return Genes(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass
class Family:
    """Tones of one niche, order pair and output. `parents` and their `errors` have the largest first."""

    config: Config
    niche: Niche
    orders: tuple[int, int]
    extrinsic: bool
    priors: bool
    rng: np.random.Generator

    def start(self, count: int) -> None:
        """The first parents are the worst of `count` random tones."""
        self.tried = 0
        self.record = -math.inf
        self._select(*self._measured(self._random(count)))

    def breed(self, count: int, polished: float) -> None:
        """One generation of `count` children, of which a share is `polished` and the others leap.

        Parents outlive their children only once polishing begins. Until then a lucky rounding is forgotten,
        so the family moves to where errors are large as a rule.
        """
        picks = (len(self.parents) * self.rng.random(count) ** 2).astype(np.intp)
        genes, cut = self.parents[picks], int(count * polished)
        children, errors = self._measured(self._polished(genes[:cut]).joined(self._leapt(genes[cut:])))
        if polished:
            children, errors = children.joined(self.parents), np.concatenate([errors, self.errors])
        self._select(children, errors)

    def tones(self, genes: Genes) -> Tones:
        cov, noise = None, genes.noise[:, 1:]
        if self.niche.interferer_db is not None:
            v = genes.interferer * 10 ** (self.niche.interferer_db / 20)
            cov = np.eye(self.config.antennas) + v[:, :, None] * v[:, None].conj()
            noise = noise + v * genes.noise[:, :1]
        return Fading(genes.h, cov).receive(genes.bits, noise, genes.snr_db, self.orders, genes.prior)

    def _measured(self, genes: Genes) -> tuple[Genes, Real]:
        """The genes brought inside the served range, and each tone's largest error. A flag makes it zero."""
        config, port = self.config, self.config.formats.prior
        most = design_energy(config) / 10 ** (config.max_snr_db / 10)
        genes = Genes(
            _within(genes.h, most),
            _within(genes.interferer, most),
            _within(genes.noise, most),
            genes.snr_db.clip(MIN_SNR_DB, self.niche.top_snr_db),
            genes.bits,
            np.rint(genes.prior / port.step).clip(-port.max_code, port.max_code) * port.step,
        )
        errors, overflow = llr_errors(self.tones(genes), config, self.extrinsic)
        self.tried += len(genes)
        return genes, np.where(overflow, 0, errors.max(1))

    def _select(self, genes: Genes, errors: Real) -> None:
        best = np.argsort(-errors, stable=True)[:_PARENTS]
        self.parents, self.errors = genes[best], errors[best]
        if self.errors[0] > self.record:
            self.record, self.holder = float(self.errors[0]), self.parents[:1]

    def _random(self, count: int) -> Genes:
        """Half have the served channels. Half have strong, nearly parallel columns, as the worst tones do."""
        rng, antennas = self.rng, self.config.antennas
        channels = [each for each in served_channels(self.config) if each.antennas == antennas]
        each = math.ceil(count / len(channels) / 2)
        drawn = np.concatenate([channel.draw(rng, each).h for channel in channels])
        drawn[::2] = np.flip(drawn[::2], -1).copy()
        common = gaussian(rng, count, antennas, 1) * 1j ** rng.integers(0, 4, (count, 1, 2))
        apart = gaussian(rng, count, antennas, 2) * 10 ** rng.uniform(-3, -1, (count, 1, 1))
        h = np.concatenate([drawn, 2 * (common + apart)])[:count] * 10 ** rng.uniform(0, 0.4, (count, 1, 1))
        bits = rng.integers(0, 2, (count, sum(map(symbol_bits, self.orders))))
        kinds = _FIRST_PRIORS if self.priors else ("none",)
        priors = np.array([draw_priors(rng, bits, kind, self.config.formats.prior) for kind in kinds])
        top = self.niche.top_snr_db
        return Genes(
            h,
            gaussian(rng, count, antennas),
            gaussian(rng, count, 1 + antennas),
            top - (top - MIN_SNR_DB) * rng.random(count) ** 3,
            bits,
            priors[rng.integers(0, len(kinds), count), np.arange(count)],
        )

    def _leapt(self, genes: Genes) -> Genes:
        """Steps far larger than any rounding, which change the kind of tone. y follows its genes."""
        rng, (count, antennas, _) = self.rng, genes.h.shape

        def steps(share: float, low: float, high: float) -> Real:
            """(N, 1): for a share of the tones a size from 10**low to 10**high, and for the others zero."""
            return np.where(rng.random((count, 1)) < share, 10 ** rng.uniform(low, high, (count, 1)), 0)

        def nudged(vectors: Complex, sizes: Real) -> Complex:
            return vectors + gaussian(rng, *vectors.shape) * sizes * np.sqrt(_energy(vectors))[:, None]

        h = np.stack([nudged(genes.h[..., layer], steps(0.3, -4, -1)) for layer in range(2)], -1)
        # A gain, and a turn of the array, move both columns and leave them as parallel as they were.
        h *= 1 + (steps(0.5, -2, -0.5) * gaussian(rng, count, 1))[..., None]
        turn = gaussian(rng, count, antennas, antennas) * steps(0.2, -2, -0.5)[..., None]
        flipped = rng.random(genes.bits.shape) < steps(0.1, -1, -0.5)
        return Genes(
            h + np.einsum("nrc,ncl->nrl", turn, h),
            nudged(genes.interferer, steps(0.3, -2, -0.3)),
            genes.noise + gaussian(rng, *genes.noise.shape) * steps(0.7, -2, 0.2),
            genes.snr_db + steps(0.3, -1, 0.7)[:, 0] * rng.standard_normal(count),
            genes.bits ^ flipped,
            self._moved_priors(genes.prior, 0.25, steps(0.5, -1.5, 0.3)),
        )

    def _polished(self, genes: Genes) -> Genes:
        """Moves a few of the inputs by about the ports' step, so that rounding errors line up one by one."""
        rng, count, y = self.rng, len(genes), self.tones(genes).y
        step = self.config.formats["gram" if self.config.takes_gram else "h"].step * 10 ** rng.uniform(
            -1, 2, (count, 1)
        )
        peak = np.maximum(np.abs(y).max(1), np.abs(genes.h).max((1, 2)))[:, None]
        share = 1 / (4 * self.config.antennas)

        def nudged(values: Complex, sizes: Real) -> Complex:
            parts = self._sparse((count, 2 * math.prod(values.shape[1:])), share) * sizes
            return values + parts.view(np.complex128).reshape(values.shape)

        moved = replace(
            genes,
            h=nudged(genes.h, step * peak),
            interferer=nudged(genes.interferer, step),
            snr_db=genes.snr_db + self._sparse((count,), 0.1) * 10 * step[:, 0],
            prior=self._moved_priors(genes.prior, 0.04, 10 ** rng.uniform(-2, -0.5, (count, 1))),
        )
        # The noise takes up the difference, so that the other parts of y keep their rounding.
        noise, sigma = genes.noise.copy(), 10 ** (-moved.snr_db[:, None] / 20)
        noise[:, 1:] += (nudged(y, step * peak) - self.tones(moved).y) / sigma
        return replace(moved, noise=noise)

    def _moved_priors(self, prior: Real, share: float, sizes: Real) -> Real:
        """`sizes` are in units of the largest prior."""
        if not self.priors:
            return prior
        port = self.config.formats.prior
        return prior + self._sparse(prior.shape, share) * sizes * port.max_value

    def _sparse(self, shape: tuple[int, ...], share: float) -> Real:
        """Zeros, and a share of Gaussian values."""
        return np.where(self.rng.random(shape) < share, self.rng.standard_normal(shape), 0)


def _energy(values: Complex) -> Real:
    return (values.real**2 + values.imag**2).sum(1)


def _within(values: Complex, most: float) -> Complex:
    """Scales each vector along axis 1 down to at most this energy."""
    return values * np.sqrt(most / np.maximum(_energy(values), most))[:, None]
