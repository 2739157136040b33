"""The largest size of each value whose saturation could spoil a tone. Read it beside `stages.py`.

Everything follows from the limit on a tone's whitened energy, by the Cauchy-Schwarz and triangle
inequalities. A bound is on a real or imaginary part after its rounding, if nothing before it has saturated.

With `derived_ranges` a config's widths come from here, so a change that moves one needs a new setting.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from duomap.constellation import Y_OVER_COLUMN, searched_bits
from duomap.fixed import constants
from duomap.formats import POINTS, Format
from duomap.settings import Settings

# Allowances on an amplitude: for a host that judges a tone before it rounds the word, and for the rounding
# inside the elimination. Rounding that moves a tone further than this has spoilt it already.
_HOST_ROUNDING, _ELIMINATION_ROUNDING = 1.05, 1.1
_ROOT_TWO = math.sqrt(2)

_Bounds = Iterator[tuple[str, float]]


def bounds(config: Settings) -> dict[str, float]:
    """By the name of each format that the config uses, and whose saturation sets the flag."""
    found: dict[str, float] = {}
    for name, size in (*_of_the_tables(config), *_of_the_noise(config), *_of_a_tone(config)):
        found[name] = max(found.get(name, 0.0), size)
    return {name: found[name] + _error(config.formats[name]) for name in POINTS if name in found}


def whitened_norms(config: Settings) -> tuple[float, float]:
    """The largest |W y| and |W h| that pass the limit."""
    ratio, formats = math.sqrt(Y_OVER_COLUMN), config.formats
    if config.takes_gram:
        column = math.sqrt(constants.limit_energy(config))
        return column * 2**constants.MATCHED_OCTAVES, column
    if not config.noise_size:
        column = math.sqrt(constants.limit_energy(config)) * _HOST_ROUNDING
        return ratio * column, column
    # The chip limits its estimates, of which a column's counts as at least the floor. So the power of two
    # that scales them takes the floor to the limit at most, which also caps how it scales their error.
    code, frac = constants.inverse_limit(config)
    column = math.sqrt(2.0**frac / code / Y_OVER_COLUMN)
    error = column * estimate_error(config) / constants.estimate_floor(config)
    # W's lowest exponent cannot be lowered, and leaves y's full scale at 1.
    unlimited, h_scale = _row_gain(config), 2.0 ** (formats.h.integer - formats.y.integer)
    return max(ratio * column + error, unlimited), max(column + error, unlimited * h_scale)


def estimate_error(config: Settings) -> float:
    """The furthest that the limit's estimate of a whitened vector lies from it, with W, y and h within 1.

    In w v - w' v' = w (v - v') + (w - w') v', each term is a product with one factor below a step. A whole
    step also covers a value that saturates as it rounds up.
    """
    coarse, estimate = config.formats.coarse, config.formats.estimate
    keeps_w = coarse.frac >= config.formats.weight.frac and coarse.saturation == "full"
    products = (1 if keeps_w else 2) * coarse.step * _row_gain(config)
    return products + math.sqrt(2 * config.antennas) * _error(estimate)


def _row_gain(config: Settings) -> float:
    """The largest |W v| for parts within 1. A row has a real diagonal, and complex entries left of it."""
    return math.hypot(*(_ROOT_TWO + 2 * min(row, config.noise_size - 1) for row in range(config.antennas)))


def _error(form: Format) -> float:
    return form.step / 2 if form.rounding in ("half_up", "half_even") else form.step


def _of_a_tone(config: Settings) -> _Bounds:
    """The front end, and then a pass at each pair of orders."""
    formats, parts = config.formats, math.sqrt(2 * config.antennas)
    (y, h), scales = whitened_norms(config), constants.scale_codes(config) * formats.scale.step
    if config.takes_gram:
        columns = (scales * h).tolist()
    else:
        yield "white", max(y, h)  # all of a vector's energy may lie in one part
        y, h = (norm + parts * _error(formats.white) for norm in (y, h))
        scaled = (scales * h).tolist()
        yield "column", max(scaled)
        columns = [norm + parts * _error(formats.column) for norm in scaled]
    yield "energy", max(columns) ** 2
    yield "cross", max(columns) ** 2
    yield "matched", max(columns) * y
    for own, first in enumerate(columns, 1):
        for other, second in enumerate(columns, 1):
            yield from _of_a_pass(y, first, second, (own, other), config)


def _of_a_pass(y: float, h1: float, h2: float, bits: tuple[int, int], config: Settings) -> _Bounds:
    """From the norms of y, the enumerated column and the sliced one.

    A Gram word need not come from any vectors. `align` sees that each part of a term is within the product
    of these norms, though both may be so large at once. With the root of a weak layer's own energy for its
    norm, a part is within twice that product.
    """
    formats, searched = config.formats, searched_bits(bits[0], config.window)
    both, loose = (_ROOT_TWO, 2) if config.takes_gram else (1, 1)
    # The outermost levels, the first from the window's middle, and the furthest that middle lies from zero.
    x1, x2 = (2**searched - 1) / 2 ** bits[0], 1 - 2.0 ** -bits[1]
    middle, c = 1 - 2.0 ** (searched - bits[0]), abs(constants.anchor(bits[1], config)) / 2**config.axis_bits
    # What the Gram terms' own rounding can add to a term below, each taken up to twice.
    slack = 2 * sum(_error(formats[name]) for name in ("energy", "cross", "matched"))
    a, b = h1 * h1 + slack, h2 * h2 + slack
    # A part of g s, for a symbol s whose parts are within 1.
    g = both * _ROOT_TWO * h1 * h2 + slack
    m1, m2 = h1 * y + a * middle + slack, h2 * y + g * middle + slack
    if middle:
        least = int(constants.loading_codes(config)[bits[1] - 1]) * formats.energy.step
        yield "energy", b + least
        yield "matched", max(m1, m2)
        # Filtering layer 2 out lengthens no vector, and the mantissa is below 2. The rounding of g and m2 is
        # multiplied by the other of the two, and divided by the loaded b.
        rounding = slack * (1 + both * loose * (h1 + y) / math.sqrt(least) + slack / least)
        growth = 1 + 2 * loose**2 if config.takes_gram else 1  # there, the two terms may even add up
        yield "filtered", 2 * (growth * h1 * max(h1, y) + rounding) + 3

    # m2 and g grow with the root of b, so their quotients by b are largest where its exponent is first held.
    held, rounding = 2.0 ** constants.weak_exponent(config), _newton_rounding(config)
    weak = min(loose * math.sqrt(held * (1 + formats.mantissa.step) + formats.energy.step), h2)
    yield config.quotients[0], (weak * (y + both * _ROOT_TWO * h1 * middle) + slack) * (1 + rounding) / held
    yield config.quotients[1], (weak * h1 + slack) * (1 + rounding) / held

    prior = (formats.prior.max_code + 1) * formats.prior.step if config.priors else 0.0
    yield "square", max(a * x1 * x1, b * x2 * x2)
    yield "outer", bits[0] * prior + a * x1 * x1 + _error(formats.square) + 2 * x1 * (m1 + g * c)
    yield "u", m2 + g * x1
    # With v = h1 s1 + h2 s2, eta is the priors and 2 Re(v^H y) - |v|^2, less the anchor's term 2 Re(c^H m2).
    # Here y is less the middle's share. No rounded value enters eta with a weight above 24 in all.
    centred, v = both * (y + _ROOT_TWO * h1 * middle), _ROOT_TWO * (h1 * x1 + h2 * x2)
    rounding = 12 * slack + 24 * sum(_error(formats[name]) for name in ("square", "outer", "u"))
    yield "metric", 2 * sum(bits) * prior + 2 * centred * (v + _ROOT_TWO * h2 * c) + both * v * v + rounding


def _of_the_noise(config: Settings) -> _Bounds:
    """T, for a covariance within `spread_limit`. The word's bits cannot tell the noise of any other.

    The spread s is W's largest part squared, times the largest noise power. A row of T is a combination of
    the rows of W above it whose weights have at most that power, so an entry is within the root of s times
    the number of W's parts above it. A step's multiplier is within 2 times the root of s.
    """
    if config.noise_size > 1:
        spread = constants.spread_limit(config) * max(2 * config.antennas - 3, 4)
        yield "eliminator", math.sqrt(spread) * _ELIMINATION_ROUNDING


def _of_the_tables(config: Settings) -> _Bounds:
    """Newton-Raphson's first residual is largest at an end of a table's interval. Each step squares it."""
    formats = config.formats
    peak = _first_residual(constants.seed_codes(config) * formats.seed.step, 2, formats.mantissa)
    for _ in range(config.newton_steps):
        yield "residual", peak
        peak = peak**2 + (1 + peak) * _error(formats.residual) + 2 * _error(formats.reciprocal)
    if config.noise_size:
        guesses = constants.root_seed_codes(config) * formats.root_seed.step
        peak = _first_residual(guesses**2, 4, formats.radicand)
        for _ in range(config.newton_steps):
            yield "root_residual", peak
            # The root's relative error counts twice in its square.
            moved = (1 + peak) * _error(formats.root_residual) / 2 + 2 * _error(formats.root)
            peak = peak**2 * (3 + peak) / 4 + moved * (2 + moved)


def _first_residual(guesses: NDArray[np.floating], end: int, operand: Format) -> float:
    """The largest |1 - x * guess| for a table over x from 1 to `end`."""
    edges = np.linspace(1, end, len(guesses) + 1)
    return float(np.abs(1 - guesses * np.stack([edges[:-1], edges[1:] - operand.step])).max())


def _newton_rounding(config: Settings) -> float:
    """How far a mantissa times its reciprocal may exceed 1. An exact Newton-Raphson step stays below."""
    return 2 * (_error(config.formats.residual) + _error(config.formats.reciprocal))
