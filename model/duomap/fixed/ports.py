"""The integers on the hardware's input and output ports."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from duomap.fixed.arithmetic import Codes
from duomap.settings import Settings


@dataclass(frozen=True)
class _Words:
    """Arrays whose first axis is the tone."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, tones: slice | NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, each.name)[tones] for each in fields(self)))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))


@dataclass(frozen=True)
class Stimulus(_Words):
    """N input words. Any code that fits its field is allowed. A last axis of 2 is (real, imaginary).

    A word has either `w` and `exponent`, or `noise` and `noise_exponent`. The other matrix has no rows.
    A Gram word has `gram` and `exponent`, and no antennas.
    """

    y: Codes  # (N, antennas, 2)
    h: Codes  # (N, layer, antennas, 2)
    w: Codes  # (N, antennas, antennas, 2): lower triangular, real on the diagonal, zero elsewhere
    exponent: Codes  # (N,): the whitening matrix is w * 2**(exponent + the lowest of `exponent_range`)
    prior: (
        Codes  # (N, layer, 2 * axis_bits): slots past a layer's order are ignored, as are all without priors
    )
    order: Codes  # (N, layer): 0 is QPSK, 5 is 4096-QAM; a code above the highest counts as it, with overflow
    extrinsic: Codes  # (N,)
    overflow: Codes  # (N,): the host had to limit this tone; passed on to the output's flag
    # (N, n, n, 2), stored as `w` is, with n = `Config.noise_size`
    noise: Codes = field(default_factory=lambda: np.zeros((0, 0, 0, 2), np.int64))
    # (N,): the covariance is noise * 4**-noise_exponent, in units of y's full scale squared
    noise_exponent: Codes = field(default_factory=lambda: np.zeros(0, np.int64))

    noise_overflow: Codes = field(default_factory=lambda: np.zeros(0, np.int64))  # (N,): a noise word's flag
    # (N, 4, 2): a and b, g, m1 and m2, each times 2**-exponent. It has no rows unless the input is "gram".
    gram: Codes = field(default_factory=lambda: np.zeros((0, 0, 2), np.int64))

    def __post_init__(self) -> None:
        for name in ("noise", "noise_exponent", "noise_overflow", "gram"):
            if len(codes := getattr(self, name)) == 0 < len(self):
                object.__setattr__(self, name, np.zeros((len(self), *codes.shape[1:]), np.int64))

    @classmethod
    def zeros(cls, config: Settings, tones: int) -> Self:
        antennas, slots, size = config.word_antennas, 2 * config.axis_bits, config.noise_size
        rows, size = (antennas, 0) if config.word_has_w else (0, size)
        shapes = [(antennas, 2), (2, antennas, 2), (rows, rows, 2), (), (2, slots), (2,), (), ()]
        shapes += [(size, size, 2), (), (), (4 * config.takes_gram, 2)]
        return cls(*(np.zeros((tones, *shape), dtype=np.int64) for shape in shapes))


@dataclass(frozen=True)
class Response(_Words):
    """N output words."""

    llr: Codes  # (N, layer, 2 * axis_bits): slots past a layer's order are zero
    overflow: Codes  # (N,)

    @classmethod
    def zeros(cls, config: Settings, tones: int) -> Self:
        return cls(
            np.zeros((tones, 2, 2 * config.axis_bits), dtype=np.int64), np.zeros(tones, dtype=np.int64)
        )


@dataclass(frozen=True)
class NoiseWords(_Words):
    """N output words of the second top. Each array goes into a `Stimulus` under its own name."""

    w: Codes
    exponent: Codes
    noise_overflow: Codes

    @classmethod
    def zeros(cls, config: Settings, count: int) -> Self:
        shapes = (config.antennas, config.antennas, 2), (), ()
        return cls(*(np.zeros((count, *shape), np.int64) for shape in shapes))
