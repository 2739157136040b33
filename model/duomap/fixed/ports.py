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
    """

    y: Codes  # (N, antennas, 2)
    h: Codes  # (N, layer, antennas, 2)
    w: Codes  # (N, antennas, antennas, 2): lower triangular, real on the diagonal, zero elsewhere
    exponent: Codes  # (N,): the whitening matrix is w * 2**exponent
    prior: Codes  # (N, layer, 2 * axis_bits): slots past a layer's order are ignored
    order: Codes  # (N, layer): 0 is QPSK, 4 is 1024-QAM; a code above the highest counts as it, with overflow
    extrinsic: Codes  # (N,)
    overflow: Codes  # (N,): the host had to limit this tone; passed on to the output's flag
    # (N, n, n, 2), stored as `w` is, with n = `Config.noise_size`
    noise: Codes = field(default_factory=lambda: np.zeros((0, 0, 0, 2), np.int64))
    # (N,): the covariance is noise * 4**-noise_exponent, in units of y's full scale squared
    noise_exponent: Codes = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        given = len(self.noise) > 0 or len(self.noise_exponent) > 0
        if len(self) > 0 and not given:
            object.__setattr__(self, "noise", np.zeros((len(self), 0, 0, 2), np.int64))
            object.__setattr__(self, "noise_exponent", np.zeros(len(self), np.int64))

    @classmethod
    def zeros(cls, config: Settings, tones: int) -> Self:
        antennas, slots, size = config.antennas, 2 * config.axis_bits, config.noise_size
        rows = 0 if size else antennas
        shapes = [(antennas, 2), (2, antennas, 2), (rows, rows, 2), (), (2, slots), (2,), (), ()]
        shapes += [(size, size, 2), ()]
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
