"""The stage that places the window of a pass. The conventions are those of `duomap.fixed.stages`.

With the sliced layer filtered out as noise, the enumerated layer alone has the metric -ae x^2 + 2 x me on
each axis. The window lies around the linear estimate, and that metric gives the LLRs of the bits outside it.
"""

from typing import NamedTuple

import numpy as np

from duomap.constellation import labels, levels
from duomap.fixed import constants
from duomap.fixed.arithmetic import Codes, Fixed, Narrow
from duomap.fixed.stages import conjugate, normalised, product, reciprocal
from duomap.settings import Settings


class Window(NamedTuple):
    """The rest of the pass sees a constellation of the window's size, around its middle."""

    first: Codes  # (N, 2): the index of its lowest level
    matched: tuple[Fixed, Fixed]  # m1 and m2, less the middle's share
    linear: Fixed  # (N, 2, bits): each bit's extrinsic LLR, or zero for one that is always inside
    cap: Fixed  # (N,): with `window_cap`, the most that a bit inside may get


def whole(matched: tuple[Fixed, Fixed], bits: int, config: Settings) -> Window:
    """For an order that has no more levels than the window."""
    count = len(matched[0].code)
    linear = Fixed.of(np.zeros((count, 2, bits)), config.formats.linear)
    cap = linear.like(np.full(count, config.formats.linear.max_code))
    return Window(np.zeros((count, 2), np.int64), matched, linear, cap)


def window(
    energy: tuple[Fixed, Fixed],
    matched: tuple[Fixed, Fixed],
    g: Fixed,
    bits: tuple[int, int],
    config: Settings,
    narrow: Narrow,
) -> Window:
    """Pairs hold the enumerated layer, then the sliced one. The window has fewer levels than the order.

    ae and me are differences of large terms, so they are divided by the loaded b last. Until then they are
    too large by its mantissa.
    """
    (a, b), (m1, m2), size = energy, matched, 1 << bits[0]
    loaded = narrow(
        "energy", b + Fixed.of(constants.loading_codes(config)[bits[1] - 1], config.formats.energy)
    )
    mantissa, exponent = normalised(loaded, config, narrow)
    ae = narrow("filtered", a * loaded - (g * g).sum(-1), -exponent)
    ae = ae.like(np.maximum(ae.code, 0))  # rounding can take it below
    me = narrow("filtered", m1 * loaded[:, None] - product(conjugate(g), m2), -exponent[:, None])

    # The estimate is me / (ae + 1.5), here in half steps between levels from the axis's end. A tie goes up.
    divisor = ae + narrow("filtered", mantissa * Fixed.constant(3, 1))
    estimate = (me * Fixed.constant(size)).code // divisor.code[:, None] + size
    first = np.clip((estimate + 1 - config.window) >> 1, 0, size - config.window)
    middle = Fixed(2 * first + config.window - size, bits[0], size)
    centred = narrow("matched", m1 - a[:, None] * middle), narrow("matched", m2 - product(g, middle))

    x = Fixed.constant(levels(bits[0]), bits[0])
    alone = (me[..., None] * x).times_two_to(1) - ae[:, None, None] * x * x
    outside = bits[0] - config.search_bits + 1
    ones = labels(bits[0]).T[:outside] == 1
    best = [Fixed.stack([alone.like(alone.code[..., row].max(-1)) for row in half]) for half in (ones, ~ones)]
    lead = best[0] - best[1]
    rough = narrow("linear", abs(lead))
    rough = rough.like(np.where(lead.code < 0, -rough.code, rough.code))
    r = reciprocal(loaded, config, narrow)[0]
    linear = narrow("linear", rough * r[:, None, None])
    linear = linear.like(np.pad(linear.code, [(0, 0), (0, 0), (0, bits[0] - outside)]))
    if not config.caps:
        return whole(centred, bits[0], config)._replace(first=first, linear=linear)
    # The nearest level that is not searched lies (window + 1) / L from the middle.
    reach = narrow("linear", ae * Fixed.constant((config.window + 1) ** 2, 2 * bits[0]))
    return Window(first, centred, linear, narrow("linear", reach * r + Fixed.constant(1)))
