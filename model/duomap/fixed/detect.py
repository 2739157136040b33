"""Bit-true detection of checked tones: the host, then the compiled stages."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from duomap.constellation import axis_bits
from duomap.fixed import host, kernel
from duomap.inputs import Tones
from duomap.settings import Settings


@dataclass(frozen=True)
class FixedResult:
    """What the hardware answers.

    Attributes:
        llr: (..., bits), on the output format's grid and with the caller's sign and labels.
        codes: (..., bits), the integers on the output port, always ln P(1)/P(0) of 3GPP's labels.
        overflow: (...), whether the tone was limited, clipped or saturated. A limited tone's LLRs are smaller
            than they should be, but keep their signs, so a flag is no reason to erase a tone.
    """

    llr: NDArray[np.float64]
    codes: NDArray[np.int64]
    overflow: NDArray[np.bool_]


def detect_tones(
    tones: Tones, config: Settings, *, extrinsic: bool = False, firsts: NDArray[np.int64] | None = None
) -> FixedResult:
    """`detect_fixed` for checked tones: (N, q1 + q2), ln P(1)/P(0). `firsts` is as for `kernel.run`."""
    codes, overflow = np.empty(tones.prior.shape, np.int64), np.empty(len(tones), np.bool_)
    detect_into(codes, overflow, tones, config, extrinsic, firsts)
    return FixedResult(np.multiply(codes, config.formats.llr.step, dtype=np.float64), codes, overflow)


def detect_into(
    codes: NDArray[np.int64],
    overflow: NDArray[np.bool_],
    tones: Tones,
    config: Settings,
    extrinsic: bool,
    firsts: NDArray[np.int64] | None = None,
) -> None:
    bits, joined = (axis_bits(tones.orders[0]), axis_bits(tones.orders[1])), config.joined
    words = host.input_words(tones, joined, extrinsic)
    overflow[:] = kernel.run_into(
        codes, words, bits, joined, kernel.no_firsts(0, config) if firsts is None else firsts
    )
