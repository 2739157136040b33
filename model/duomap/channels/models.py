"""Seeded channels, priors and tones.

SNR is per layer and receive antenna: an entry of h is CN(0, 1), and noise_var is 10**(-SNR / 10).
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.channels import CHANNEL_HELP, resource_blocks
from duomap.channels.resource_blocks import PROFILES, SUBCARRIERS, SYMBOLS
from duomap.constellation import modulate, symbol_bits
from duomap.errors import InputError
from duomap.fixed.host import is_coloured
from duomap.formats import Format
from duomap.inputs import Tones

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

# Transmit and receive correlation (alpha, beta) of a uniform linear array, 3GPP TS 38.101-4 annex B.2.3.
KRONECKER = {"low": (0.0, 0.0), "medium_a": (0.3, 0.3874), "medium": (0.3, 0.9), "high": (0.9, 0.9)}
PRIOR_HELP = "none; a strength such as 4 (the mean LLR; ordinary is 4); saturated; wrong; mixed; or uniform"
_PRIOR_KINDS = ("none", "saturated", "wrong", "mixed", "uniform")
_ORDINARY = 4.0
_TERMS = {
    "correlated": (0.0, 1.0),
    "imbalance": (-300.0, 300.0),
    "interferer": (-100.0, 100.0),
    "covariance-samples": (1, SUBCARRIERS * SYMBOLS),
    "loading": (-30.0, 30.0),
}


def seeded(seed: object, *labels: object) -> np.random.Generator:
    """A stream that depends on the seed and the labels' text alone, so on no order of work."""
    digest = hashlib.sha256("/".join(map(str, (seed, *labels))).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def gaussian(rng: np.random.Generator, *shape: int) -> Complex:
    """CN(0, 1) samples."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * math.sqrt(0.5)


@dataclass(frozen=True)
class Fading:
    """N channels with their noise at 0 dB SNR. A higher SNR only scales the noise."""

    h: Complex  # (N, Nr, layers); `receive` needs two
    noise_cov: Complex | None = None  # (N, Nr, Nr); None is white noise of unit power
    # (N, Nr, Nr), which colours the true noise. `noise_cov` may then be just the receiver's estimate.
    noise_root: Complex | None = None
    # (N, 2): an antenna's mean signal and noise over the tone's block, if the gain is set for each block.
    block_powers: Real | None = None

    def __getitem__(self, tones: NDArray[np.integer]) -> "Fading":
        return Fading(**{key: values.take(tones, axis=0) for key, values in self._arrays.items()})

    @property
    def _arrays(self) -> dict[str, Any]:
        return {key: values for key, values in vars(self).items() if values is not None}

    @classmethod
    def concatenate(cls, parts: Sequence["Fading"]) -> "Fading":
        return cls(
            **{key: np.concatenate([getattr(each, key) for each in parts]) for key in parts[0]._arrays}
        )

    def noise(self, rng: np.random.Generator) -> Complex:
        """One noise vector for each tone at 0 dB, interference included: (N, Nr)."""
        white = gaussian(rng, *self.h.shape[:2])
        if self.noise_cov is None:
            return white
        root = np.linalg.cholesky(self.noise_cov) if self.noise_root is None else self.noise_root
        return np.einsum("nrc,nc->nr", root, white)

    def signal(self, bits: NDArray[np.integer], orders: tuple[int, ...]) -> Complex:
        """What the antennas hear of `bits` (N, all layers' bits), without noise: (N, Nr)."""
        starts = list(accumulate(map(symbol_bits, orders[:-1])))
        symbols = map(modulate, np.split(bits, starts, axis=1), orders)
        return reduce(np.add, (self.h[..., layer] * each[:, None] for layer, each in enumerate(symbols)))

    def receive(
        self,
        bits: NDArray[np.integer],
        noise: Complex,
        snr_db: float | Real,
        orders: tuple[int, int],
        prior: Real,
    ) -> Tones:
        """The tones that carry `bits` (N, q1 + q2) in the 0 dB `noise` scaled to `snr_db`."""
        power = np.full(len(bits), 10 ** (-snr_db / 10))
        y = self.signal(bits, orders) + noise * np.sqrt(power)[:, None]
        if self.noise_cov is None:
            return Tones(y, self.h, power, None, prior, orders)
        return Tones(y, self.h, None, self.noise_cov * power[:, None, None], prior, orders)


@dataclass(frozen=True, eq=False)
class Recording:
    """Captured channels, scaled to 0 dB. `snr_db` is the mean SNR that they had."""

    fading: Fading = field(repr=False)
    snr_db: float
    name: str
    digest: str

    @classmethod
    def of(
        cls, h: Complex, noise_var: Real | None = None, noise_cov: Complex | None = None, name: str = "file"
    ) -> "Recording":
        """From h (N, Nr, 2), with noise_var (N,), noise_cov (N, Nr, Nr) or neither, which is unit noise."""
        h = np.asarray(h, dtype=np.complex128)
        if noise_var is not None:
            h = h / np.sqrt(noise_var).reshape(-1, 1, 1)
        white = h if noise_cov is None else np.linalg.solve(np.linalg.cholesky(noise_cov), h)
        if not white.any():
            raise InputError(f"{name}: holds no channel that is not zero")
        power = float(np.mean(np.abs(white) ** 2))
        digest = hashlib.sha256(h.tobytes() + (b"" if noise_cov is None else noise_cov.tobytes()))
        return cls(Fading(h / math.sqrt(power), noise_cov), 10 * math.log10(power), name, digest.hexdigest())

    @cached_property
    def power(self) -> float:
        """The mean power of an entry of the scaled h. It is 1 unless the noise has a covariance."""
        return float(np.mean(np.abs(self.fading.h) ** 2))

    @cached_property
    def powers(self) -> tuple[tuple[float, float], float]:
        """The same of each layer, and the mean noise of an antenna."""
        first, second = np.mean(np.abs(self.fading.h) ** 2, axis=(0, 1)).tolist()
        cov = self.fading.noise_cov
        return (first, second), 1.0 if cov is None else float(np.diagonal(cov.real, axis1=1, axis2=2).mean())


@dataclass(frozen=True)
class Channel:
    """A recipe for channels. `str` gives the text that `parse` reads."""

    antennas: int = 2
    kronecker: str = "low"
    correlated: float = 0.0  # E[h2 conj(h1)] at each antenna; near 1 the columns are nearly equal
    imbalance: float = 0.0  # dB by which layer 2 is weaker; negative weakens layer 1; infinite is dead
    # dB above the noise, from one random direction: on each tone, or with a profile or an estimated
    # covariance on each resource block.
    interferer: float | None = None
    recording: Recording | None = None  # drawn from, in place of Gaussian entries
    profile: str | None = None  # one of PROFILES, with which a block fades as one
    covariance_samples: int | None = None  # residuals from which each resource block's is estimated
    loading: float | None = None  # dB over the noise that is added to that estimate's diagonal

    @classmethod
    def parse(
        cls, text: str, antennas: int = 2, recording: Recording | None = None, more: Sequence[str] = ()
    ) -> "Channel":
        """From text such as "high+interferer=30", and `more` of its terms; see CHANNEL_HELP."""
        fields: dict[str, Any] = {}
        for term in (*text.lower().replace(" ", "").split("+"), *more):
            name, _, value = term.partition("=")
            setting: str | float
            if term in KRONECKER or term in PROFILES:
                key, setting = "kronecker" if term in KRONECKER else "profile", term
                if recording:
                    raise InputError(f"channel: {term!r} does not apply to a file's channels")
            elif term in ("dead", "dead=2", "dead=1"):
                key, setting = "imbalance", -math.inf if value == "1" else math.inf
            elif name in _TERMS:
                key, setting = name, _number(value, f"channel: {name}", *_TERMS[name])
            elif term == "rayleigh" or (term == "file" and recording):
                continue
            else:
                raise InputError(f"channel: {term!r} is not known; use {CHANNEL_HELP}")
            if key in fields:
                raise InputError(f"channel: {'+'.join([text, *more])!r} sets the {key} twice")
            fields[key] = setting
        antennas = recording.fading.h.shape[1] if recording else antennas
        samples = _checked_samples(fields.pop("covariance-samples", None), "loading" in fields, antennas)
        if samples and recording and recording.fading.noise_cov is not None:
            raise InputError(
                "channel: covariance-samples does not apply to a file that has its own noise_cov"
            )
        return cls(antennas, recording=recording, covariance_samples=samples, **fields)

    def __str__(self) -> str:
        terms = ["file"] if self.recording else []
        if self.profile:
            terms.append(self.profile)
        if self.kronecker != "low":
            terms.append(self.kronecker)
        if self.correlated:
            terms.append(f"correlated={self.correlated:.12g}")
        if math.isinf(self.imbalance):
            terms.append("dead" if self.imbalance > 0 else "dead=1")
        elif self.imbalance:
            terms.append(f"imbalance={self.imbalance:.12g}")
        if self.interferer is not None:
            terms.append(f"interferer={self.interferer:.12g}")
        if self.covariance_samples:
            terms = [*(terms or ["rayleigh"]), f"covariance-samples={self.covariance_samples}"]
        if self.loading is not None:
            terms.append(f"loading={self.loading:.12g}")
        return "+".join(terms) or "rayleigh"

    @property
    def coloured(self) -> bool:
        """Whether a variance cannot describe the noise, or its estimate."""
        return (
            self.interferer is not None
            or self.covariance_samples is not None
            or is_coloured(self.recording.fading.noise_cov if self.recording else None)
        )

    @property
    def power(self) -> float:
        """The mean power of an entry of h, before any imbalance."""
        return self.recording.power if self.recording else 1.0

    def received_power(self, snr_db: Any) -> Any:
        """The mean |y|^2 of an antenna, with noise and interference, at an SNR or an array of them."""
        signal, noise = self.recording.powers if self.recording else ((1.0, 1.0), 1.0)
        strong, weak = signal if self.imbalance > 0 else signal[::-1]
        interference = 0 if self.interferer is None else 10 ** (self.interferer / 10)
        return (
            strong
            + weak * 10 ** (-abs(self.imbalance) / 10)
            + noise * (1 + interference) * 10 ** (-snr_db / 10)
        )

    def heard_power(self, fading: Fading, snr_db: Any) -> Any:
        """What the gain control goes by on each tone of `fading`: that mean, or its block's own."""
        if fading.block_powers is None:
            return self.received_power(snr_db)
        return fading.block_powers[:, 0] + fading.block_powers[:, 1] * 10 ** (-snr_db / 10)

    def draw(self, rng: np.random.Generator, blocks: int, tones: int = 1) -> Fading:
        """The channels of independent blocks of so many tones each. A recording's are picked at random."""
        if self.profile:
            return self.draw_symbol(rng, blocks, tones)[resource_blocks.places(blocks, tones)]
        count = blocks * tones
        if self.recording:
            known = len(self.recording.fading.h)
            fading = self.recording.fading[rng.choice(known, count, replace=count > known)]
        else:
            fading = Fading(gaussian(rng, count, self.antennas, 2))
        h = self._mixed(fading.h)
        if self.covariance_samples is None:
            return replace(fading, h=h, noise_cov=self._interfered(rng, count, fading.noise_cov))
        own = resource_blocks.places(blocks, tones) // SUBCARRIERS
        cov, root = self._shared_noise(rng, blocks * resource_blocks.width(tones) // SUBCARRIERS)
        return Fading(h, cov[own], root[own])

    def draw_symbol(self, rng: np.random.Generator, blocks: int, tones: int) -> Fading:
        """With a profile: each subcarrier of each such block, once."""
        assert self.profile
        responses = resource_blocks.tap_responses(self.profile, resource_blocks.width(tones))
        width, taps = responses.shape
        h = self._mixed(
            (responses @ gaussian(rng, blocks, taps, 2 * self.antennas)).reshape(-1, self.antennas, 2)
        )
        cov = root = None
        powers = np.ones((blocks, 2))
        powers[:, 0] = 2 * _mean_power(h, blocks)
        if self.coloured:
            cov, root = self._shared_noise(rng, len(h) // SUBCARRIERS)
            powers[:, 1] = self.antennas * _mean_power(root, blocks)
            cov, root = cov.repeat(SUBCARRIERS, axis=0), root.repeat(SUBCARRIERS, axis=0)
        return Fading(h, cov, root, powers.repeat(width, axis=0))

    def _mixed(self, h: Complex) -> Complex:
        """Independent entries, given their correlation and imbalance. It may write to `h`."""
        if self.kronecker != "low":
            alpha, beta = KRONECKER[self.kronecker]
            h = _array_root(self.antennas, beta) @ h @ _array_root(2, alpha)
        if self.correlated:
            h[..., 1] = self.correlated * h[..., 0] + math.sqrt(1 - self.correlated**2) * h[..., 1]
        weaker = 1 if self.imbalance > 0 else 0
        h[..., weaker] *= 10 ** (-abs(self.imbalance) / 20)
        return h

    def _interfered(self, rng: np.random.Generator, count: int, cov: Complex | None) -> Complex | None:
        """`count` covariances, or white noise, with the interferer added to each."""
        if self.interferer is None:
            return cov
        cov = np.eye(self.antennas, dtype=np.complex128) if cov is None else cov
        floor = np.trace(cov, axis1=-2, axis2=-1).real.reshape(-1, 1) / self.antennas
        v = gaussian(rng, count, self.antennas) * np.sqrt(floor * 10 ** (self.interferer / 10))
        return cov + v[:, :, None] * v[:, None, :].conj()

    def _shared_noise(self, rng: np.random.Generator, count: int) -> tuple[Complex, Complex]:
        """For so many resource blocks: the covariance as the receiver has it, and the true one's root."""
        identity = np.eye(self.antennas, dtype=np.complex128)
        if (cov := self._interfered(rng, count, None)) is None:
            cov = np.tile(identity, (count, 1, 1))
        root: Complex = np.linalg.cholesky(cov).astype(np.complex128, copy=False)
        if self.covariance_samples is None:
            return cov, root
        # A stream of its own leaves the tones as they are with any other estimate.
        residuals = root @ gaussian(rng.spawn(1)[0], count, self.antennas, self.covariance_samples)
        estimate = residuals @ residuals.conj().swapaxes(1, 2) / self.covariance_samples
        return estimate + identity * (0 if self.loading is None else 10 ** (self.loading / 10)), root


def parse_prior(text: str) -> str:
    """The usual spelling of a kind of prior; see PRIOR_HELP."""
    word = text.strip().lower()
    if word in _PRIOR_KINDS:
        return word
    try:
        strength = _ORDINARY if word == "ordinary" else _number(word, "prior", 0, 1e6)
    except InputError:
        raise InputError(f"prior: {text!r} is not known; use {PRIOR_HELP}") from None
    return f"{strength:g}" if strength else "none"


def draw_priors(rng: np.random.Generator, bits: NDArray[np.integer], kind: str, port: Format) -> Real:
    """Priors for `bits`, on the grid and inside the range of the `port`.

    A strength m is a decoder's consistent Gaussian, with mean m towards the bit and variance 2 m. "saturated"
    is right on every bit, "wrong" on none and "mixed" on half, all at the rail. "uniform" is any code.
    """
    kind, sign = parse_prior(kind), 2.0 * bits - 1
    if kind == "uniform":
        return rng.integers(-port.max_code, port.max_code + 1, bits.shape).astype(float) * port.step
    if kind == "mixed":
        return rng.choice([-port.max_code, port.max_code], bits.shape) * port.step
    if kind == "none":
        return np.zeros(bits.shape)
    if kind in ("saturated", "wrong"):
        return (sign if kind == "saturated" else -sign) * port.max_value
    values = sign * rng.normal(float(kind), math.sqrt(2 * float(kind)), bits.shape)
    return np.clip(np.rint(values / port.step), -port.max_code, port.max_code) * port.step


def draw_tones(
    rng: np.random.Generator,
    count: int,
    channel: Channel,
    orders: tuple[int, int],
    snr_db: float | Real,
    prior: str,
    port: Format,
) -> tuple[Tones, NDArray[np.int64]]:
    """`count` independent tones, and the bits (N, q1 + q2) that they carry.

    Where the gain is set for each block, they are scaled so that one gain suits them all.
    """
    fading = channel.draw(rng, count)
    bits = rng.integers(0, 2, (count, sum(map(symbol_bits, orders))))
    noise = fading.noise(rng)
    tones = fading.receive(bits, noise, snr_db, orders, draw_priors(rng, bits, prior, port))
    if fading.block_powers is not None:
        tones = tones.scaled(np.sqrt(channel.received_power(snr_db) / channel.heard_power(fading, snr_db)))
    return tones, bits


def arguments(tones: Tones) -> dict[str, Any]:
    """The tones as keyword arguments of `detect` and `detect_fixed`."""
    noise = {"noise_var": tones.noise_var} if tones.noise_cov is None else {"noise_cov": tones.noise_cov}
    return {"y": tones.y, "h": tones.h, "prior": tones.prior, "qam": tones.orders, **noise}


def _number(text: str, name: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise InputError(f"{name}: expected a number from {low:g} to {high:g}, got {text!r}")
    return value


def _checked_samples(samples: float | None, is_loaded: bool, antennas: int) -> int | None:
    if samples is None:
        if is_loaded:
            raise InputError("channel: loading is added to an estimate, so it needs covariance-samples")
        return None
    if samples != int(samples):
        raise InputError(f"channel: covariance-samples: expected a whole number, got {samples:g}")
    if samples < antennas and not is_loaded:
        raise InputError(
            f"channel: covariance-samples: an estimate from {samples:g} is singular on {antennas} antennas; "
            f"take {antennas} or more, or add loading"
        )
    return int(samples)


def _mean_power(values: Complex, blocks: int) -> Real:
    """Of an entry, in each of so many equal runs."""
    return (values.real**2 + values.imag**2).reshape(blocks, -1).mean(1)


def _array_root(size: int, end_to_end: float) -> Real:
    """The root of the correlation matrix whose entry (i, j) is end_to_end**((i - j) / (size - 1))**2."""
    place = np.linspace(0, 1, size)
    values, vectors = np.linalg.eigh(end_to_end ** (place[:, None] - place) ** 2)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
