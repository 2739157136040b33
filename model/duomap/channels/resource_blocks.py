"""Where a code block's tones lie on NR's grid, and how TS 38.101-4's delay profiles shape its subcarriers."""

import math

import numpy as np
from numpy.typing import NDArray

# A resource block, without the two symbols of a slot that carry pilots or control.
SUBCARRIERS, SYMBOLS = 12, 12
SPACING_HZ = 30e3
# Each tap's delay in ns, and its power in dB: annex B.2.1.
PROFILES = {
    "tdla30": (
        (0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290),
        (-15.5, 0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11.0, -16.2, -16.6, -26.2),
    ),
    "tdlb100": (
        (0, 10, 20, 30, 35, 45, 55, 120, 170, 245, 330, 480),
        (0, -2.2, -0.6, -0.6, -0.3, -1.2, -5.9, -2.2, -0.8, -6.3, -7.5, -7.1),
    ),
    "tdlc300": (
        (0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595),
        (-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8.0, -6.6, -7.1, -13.0, -14.2, -16.0),
    ),
}


def width(tones: int) -> int:
    """The subcarriers of the fewest whole resource blocks that hold so many tones."""
    return SUBCARRIERS * math.ceil(tones / (SUBCARRIERS * SYMBOLS))


def places(blocks: int, tones: int) -> NDArray[np.intp]:
    """Each tone's subcarrier, counted through all the blocks. A block fills one symbol after another."""
    return (np.arange(blocks)[:, None] * width(tones) + np.arange(tones) % width(tones)).ravel()


def tap_responses(profile: str, subcarriers: int) -> NDArray[np.complex128]:
    """What each tap adds to each subcarrier, (subcarriers, taps). Taps of unit power give unit power."""
    delays_ns, powers_db = np.array(PROFILES[profile])
    powers = 10 ** (powers_db / 10)
    turns = np.outer(np.arange(subcarriers) * SPACING_HZ, delays_ns * 1e-9)
    return np.sqrt(powers / powers.sum()) * np.exp(-2j * np.pi * turns)
