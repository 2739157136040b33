"""The first stage of a chip that takes the Gram terms: it checks, limits and scales them.

The conventions are those of `duomap.fixed.stages`. A word's mantissas are (N, 4, 2): a and b, g, m1, and m2.
"""

import numpy as np
from numpy.typing import NDArray

from duomap.fixed import constants
from duomap.fixed.arithmetic import Codes, Fixed, Narrow
from duomap.fixed.factor import octave
from duomap.settings import Settings


def is_impossible(given: Fixed) -> NDArray[np.bool_]:
    """Whether the matrix stays indefinite when its diagonal gets back the most that rounding could take."""
    energy, cross = given[:, 0], given[:, 1]
    larger = np.bitwise_or.reduce(np.maximum(energy.code, 0), axis=1, keepdims=True)
    loaded = energy + energy.like((larger >> constants.ALLOWED_SHARE_BITS) + constants.ALLOWED_STEPS)
    determinant = loaded[:, 0] * loaded[:, 1] - (cross * cross).sum(-1)
    return (loaded.code < 0).any(axis=1) | (determinant.code < 0)


def _load(energy: Fixed, cross: Fixed, matched: Fixed) -> Codes:
    """The octave that the limit goes by. For a real channel it is that of the larger energy.

    The passes divide by an energy, so |g|^2 and |m|^2 over it count too. They are at most the other energy
    and that of y, which is why their leading bits, taken low, never limit a tone that is within the range.
    """
    others = np.concatenate([cross.code[:, None].repeat(2, 1), matched.code >> constants.MATCHED_OCTAVES], -1)
    own = octave(energy)
    return np.maximum(own, 2 * octave(cross.like(others), (2,)) - 1 - own).max(1)


def align(
    given: Fixed, exponent: Codes, bits: tuple[int, int], config: Settings, narrow: Narrow
) -> tuple[Fixed, Fixed, Fixed]:
    """What `stages.gram` gives, for the terms given * 2**exponent of symbols of unit power.

    Too strong a tone gets a lower exponent, and a matrix that no channel could give becomes zero. Both set
    the flag. An energy counts as one step at least if its layer has any other term, and never as negative.
    """
    impossible, cross, matched = is_impossible(given), given[:, 1], given[:, 2:]
    is_heard = cross.code.any(axis=1, keepdims=True) | matched.code.any(axis=2)
    energy = given.like(np.maximum(given.code[:, 0], is_heard))
    allowed = constants.limit_octave(config) - _load(energy, cross, matched)
    narrow.overflow |= impossible | (exponent > allowed)
    shift = np.minimum(exponent, allowed)[:, None]

    codes = constants.scale_codes(config)[[bits[0] - 1, bits[1] - 1]] * ~impossible[:, None]
    scale = Fixed.of(codes, config.formats.scale)
    return (
        narrow("energy", energy * scale * scale, shift),
        narrow("cross", cross * scale[:, :1] * scale[:, 1:], shift),
        narrow("matched", matched * scale[..., None], shift[..., None]),
    )
