"""The paper's link: encoder, interleaver, two layers, channel, and a detector and decoder in a loop."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from duomap.channels.models import Channel, Complex, Fading, Real, gaussian, seeded
from duomap.config import Config
from duomap.constellation import symbol_bits
from duomap.errors import InputError
from duomap.fixed.host import check_noise, check_priors, gain_at
from duomap.inputs import Tones
from duomap.inputs.arguments import choice
from duomap.link.codec import TURBO, Bits, CheckedCodec, CodecSource, codec_name
from duomap.link.detectors import extrinsic

INTERLEAVERS = ("random", "nr")
MAX_ITERATIONS = 16
MAX_BLOCK = 1 << 16
_LOWEST_RATE, _HIGHEST_RATE, _HIGHEST_TURBO_RATE = Fraction(1, 5), "948/1024", "0.9"
_LEAST_ERROR_DB = -100
_BATCH_BITS, _MANY_ANTENNAS = 1 << 17, 12


@dataclass(frozen=True)
class Link:
    """Everything that decides a block's fate but the SNR and the detector."""

    config: Config
    channel: Channel
    orders: tuple[int, int]
    rate: Fraction = Fraction(1, 2)
    block: int = 1024  # message bits
    iterations: int = 3
    seed: int = 0
    codec: CodecSource = TURBO
    estimation_error_db: float | None = None  # the power of the channel estimate's error, over the channel's
    interleaver: str = "random"
    backoff: float | None = None  # dB, for a gain that is set for each SNR, or for each block that fades

    def __post_init__(self) -> None:
        if max(self.orders) > self.config.max_qam:
            raise InputError(f"qam: {max(self.orders)} is above the config's max_qam, {self.config.max_qam}")
        if self.channel.antennas > self.config.antennas and not self.config.takes_gram:
            raise InputError(
                f"channel: has {self.channel.antennas} antennas, and the config has {self.config.antennas}"
            )
        check_noise(self.channel.coloured, f"channel {self.channel}", self.config)
        check_priors(self.iterations > 1, f"iterations: got {self.iterations}", self.config)
        if choice("interleaver", self.interleaver, INTERLEAVERS) == "nr" and len(set(self.orders)) > 1:
            raise InputError("interleaver: nr needs one order on both layers, as a code word of NR has")
        highest = _HIGHEST_TURBO_RATE if self.codec == TURBO else _HIGHEST_RATE
        if not _LOWEST_RATE <= self.rate <= Fraction(highest):
            raise InputError(
                f"rate: expected {_LOWEST_RATE} to {highest} with this code, got {float(self.rate)}"
            )
        if self.estimation_error_db is not None and not _LEAST_ERROR_DB <= self.estimation_error_db <= 0:
            raise InputError(
                f"estimation-error: expected {_LEAST_ERROR_DB} to 0 dB, as in -25 for an error 25 dB below "
                f"the channel, got {self.estimation_error_db:g}"
            )
        for name, value, high in (
            ("block", self.block, MAX_BLOCK),
            ("iterations", self.iterations, MAX_ITERATIONS),
        ):
            if not 1 <= value <= high:
                raise InputError(f"{name}: expected 1 to {high}, got {value}")

    @property
    def tone_bits(self) -> int:
        return sum(map(symbol_bits, self.orders))

    @property
    def tones(self) -> int:
        """Tones in a block: the fewest that keep the code rate from passing `rate`."""
        return math.ceil(self.block / self.rate / self.tone_bits)

    @property
    def coded_bits(self) -> int:
        return self.tones * self.tone_bits

    @property
    def batch(self) -> int:
        """Blocks simulated at once."""
        return self.held_at_once(16 * min(max(_BATCH_BITS // self.block // 16, 1), 32))

    def held_at_once(self, blocks: int) -> int:
        """Fewer with many antennas, because a tone's covariance takes memory with their square."""
        return min(max(blocks * _MANY_ANTENNAS**2 // self.channel.antennas**2, 2), blocks)

    def settings(self) -> dict[str, Any]:
        """The link but for its config, in JSON's types."""
        return {
            "qam": list(self.orders),
            "antennas": self.channel.antennas,
            "channel": str(self.channel),
            "estimation_error_db": self.estimation_error_db,
            "rate": str(self.rate),
            "block": self.block,
            "coded_bits": self.coded_bits,
            "iterations": self.iterations,
            "codec": codec_name(self.codec),
            "interleaver": self.interleaver,
            "backoff_db": self.backoff,
            "seed": self.seed,
        }

    def bit_order(self) -> NDArray[np.intp]:
        """The coded bit that each bit of the tones carries."""
        if self.interleaver == "random":
            return seeded(self.seed, "link", "interleaver").permutation(self.coded_bits)
        # TS 38.212 section 5.4.2.2: written in a row for each bit of a symbol, and read by columns.
        # The layers then take the symbols in turn, which is the order of a tone's bits.
        return np.arange(self.coded_bits).reshape(symbol_bits(self.orders[0]), -1).T.ravel()

    def build_codec(self) -> CheckedCodec:
        return CheckedCodec(self.codec, self.block, self.coded_bits)


@dataclass(frozen=True)
class Iteration:
    """One turn of the loop, for the blocks that are still in it."""

    blocks: NDArray[np.intp]
    tones: Tones  # the detector's input, block after block
    bit_errors: NDArray[np.int64]


class Batch:
    """Blocks whose bits, channels and noise depend on the seed and `label`, and on no SNR or detector."""

    def __init__(self, link: Link, label: object, blocks: int) -> None:
        rng = seeded(link.seed, "link", label)
        self.link, self.codec = link, link.build_codec()
        self.order = link.bit_order()
        self.message: Bits = rng.integers(0, 2, (blocks, link.block), np.uint8)
        self.bits = self.codec.encode(self.message).take(self.order, axis=1).reshape(-1, link.tone_bits)
        self.fading: Fading = link.channel.draw(rng, blocks, link.tones)
        self.noise: Complex = self.fading.noise(rng)
        self.h_error: Complex | None = None  # of unit power
        if link.estimation_error_db is not None:
            # A stream of its own leaves the bits, channels and noise as they are with a known channel.
            self.h_error = gaussian(seeded(link.seed, "link", label, "estimate"), *self.fading.h.shape)

    def picked(self, blocks: NDArray[np.intp]) -> Self:
        """A batch of these blocks, each as often as it is named."""
        batch, tones = (
            copy.copy(self),
            (blocks[:, None] * self.link.tones + np.arange(self.link.tones)).ravel(),
        )
        batch.message, batch.bits = self.message[blocks], self.bits[tones]
        batch.fading, batch.noise = self.fading[tones], self.noise[tones]
        batch.h_error = None if self.h_error is None else self.h_error[tones]
        return batch

    def receive(self, snr_db: float | Real) -> Tones:
        """The tones at one SNR, or at one for each block, with no priors yet."""
        link = self.link
        snrs = np.broadcast_to(snr_db, len(self.message)).repeat(link.tones)
        tones = self.fading.receive(self.bits, self.noise, snrs, link.orders, np.zeros(self.bits.shape))
        if self.h_error is not None and link.estimation_error_db is not None:
            tones = _estimated(
                tones, link.channel.power * 10 ** (link.estimation_error_db / 10), self.h_error
            )
        if link.backoff is not None:
            tones = replace(
                tones.scaled(link.channel.heard_power(self.fading, snrs) ** -0.5),
                gain=gain_at(link.backoff, 1, link.config),
            )
        return tones

    def iterate(self, tones: Tones, detector: str, stop: bool = True) -> Iterator[Iteration]:
        """Detect and decode. With `stop`, a block leaves the loop once it is right, as after a CRC check."""
        link, blocks, belief = self.link, np.arange(len(self.message)), None
        inverse = np.argsort(self.order)
        for turn in range(1, link.iterations + 1):
            llr = extrinsic(detector, tones, link.config, belief)
            message, feedback = self.codec.decode(llr.reshape(len(blocks), -1).take(inverse, axis=1))
            bit_errors = (message != self.message[blocks]).sum(1)
            yield Iteration(blocks, tones, bit_errors)
            stay = (bit_errors > 0) | (not stop)
            if turn == link.iterations or not stay.any():
                return
            prior = feedback[stay].take(self.order, axis=1).reshape(-1, link.tone_bits).astype(np.float64)
            kept = stay.repeat(link.tones)
            blocks, tones = blocks[stay], replace(tones[kept], prior=prior)
            # MMSE cancels better with a-posteriori LLRs than with extrinsic ones, so it gets them.
            belief = prior + llr[kept] if detector == "mmse" else None

    def bit_errors(self, tones: Tones, detector: str) -> NDArray[np.int64]:
        """Wrong message bits (iteration, block)."""
        errors = np.zeros((self.link.iterations, len(self.message)), np.int64)
        for row, turn in zip(errors, self.iterate(tones, detector), strict=False):
            row[turn.blocks] = turn.bit_errors
        return errors

    def lost(self, snr_db: float | Real, detector: str) -> NDArray[np.bool_]:
        """Whether each block is wrong (iteration, block)."""
        if not len(self.message):
            return np.zeros((self.link.iterations, 0), np.bool_)
        return self.bit_errors(self.receive(snr_db), detector) > 0


def _estimated(tones: Tones, power: float, error: Complex) -> Tones:
    """The tones as a receiver has them whose estimate of each entry of h has an error of this power.

    Each layer sends a symbol of unit mean power through its errors, which adds white noise of that power.
    """
    _, antennas, layers = tones.h.shape
    h = tones.h + math.sqrt(power) * error
    if tones.noise_cov is not None:
        return replace(tones, h=h, noise_cov=tones.noise_cov + layers * power * np.eye(antennas))
    assert tones.noise_var is not None
    return replace(tones, h=h, noise_var=tones.noise_var + layers * power)
