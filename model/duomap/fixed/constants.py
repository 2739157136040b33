"""The constants that the model and the RTL derive from a configuration."""

import math
from typing import NamedTuple

import numpy as np

from duomap.constellation import ORDERS, Y_OVER_COLUMN
from duomap.fixed.arithmetic import Codes, requantise
from duomap.formats import Format, Signed
from duomap.settings import Settings

# The least pivot, in steps of `schur`. Rounding alone leaves a few steps of a singular covariance.
PIVOT_FLOOR = 32
GRAM_EXPONENT_BITS = 6
# What rounding may have taken off a Gram matrix's diagonal: so many steps, and 2**-this of its larger entry.
ALLOWED_STEPS, ALLOWED_SHARE_BITS = 4, 9
# `align` lets the whitened y be 2**this times as long as the longest column that it lets pass.
MATCHED_OCTAVES = 2
# A tone is limited at this many times the design energy.
_LIMIT = 1.2
# The true energy is seldom more than this many times `factor`'s estimate.
_UNDERESTIMATE = 1.08
_INVERSE_LIMIT_BITS = 5
# A vector at full scale whitens to more than this in white noise, so only under an interferer does it count.
_HIGHEST_FLOOR = 2.0**-5
# Under an interferer of 30 dB, the power of two that scales the limit's estimates is seldom above this.
_INTERFERER_SCALE = 2.0**12


class ShortConstant(NamedTuple):
    """The value code * 2**-frac."""

    code: int
    frac: int


def _quantised(doubled_floors: list[int], inexact: list[bool], form: Format) -> Codes:
    """Codes from floor(2 * value / step) and whether that floor dropped anything, which settles ties."""
    quarter_steps = 2 * np.array(doubled_floors) + np.where(inexact, 1, 0)
    codes, _ = requantise(quarter_steps, 2, form)
    return codes


def _ratios(numerator: int, denominators: list[int], form: Format) -> Codes:
    parts = [divmod(numerator << (form.frac + 1), denominator) for denominator in denominators]
    return _quantised([whole for whole, _ in parts], [rest > 0 for _, rest in parts], form)


def scale_codes(config: Settings) -> Codes:
    """sqrt(1.5 M / (M - 1)) for each order served: it takes levels below 1 to unit mean power."""
    form = config.formats.scale
    orders = ORDERS[: config.axis_bits]
    roots = [math.isqrt((3 * order << (2 * form.frac + 1)) // (order - 1)) for order in orders]
    return _quantised(roots, [True] * len(roots), form)


def loading_codes(config: Settings) -> Codes:
    """The squares of those scales, as energies: the noise's power over a symbol's, with levels below 1."""
    form = config.formats.energy
    up, down = max(form.frac + 1, 0), max(-form.frac - 1, 0)
    parts = [divmod(3 * order << up, 2 * (order - 1) << down) for order in ORDERS[: config.axis_bits]]
    return np.maximum(_quantised([whole for whole, _ in parts], [rest > 0 for _, rest in parts], form), 1)


def seed_codes(config: Settings) -> Codes:
    """The reciprocal of the middle of each of the table's intervals of [1, 2)."""
    halves = 2 << config.table_bits
    return _ratios(halves, list(range(halves + 1, 2 * halves, 2)), config.formats.seed)


def root_seed_codes(config: Settings) -> Codes:
    """The inverse square root of the middle of each of the table's intervals of [1, 4)."""
    form, halves = config.formats.root_seed, 1 << config.root_table_bits - 1
    middles = range(halves + 1, 4 * halves, 2)
    roots = [math.isqrt((halves << 2 * (form.frac + 1)) // middle) for middle in middles]
    # An odd middle over a power of two has no inverse root that a format holds exactly.
    return _quantised(roots, [True] * len(roots), form)


def eliminator_frac(config: Settings) -> int:
    """Fraction bits of T. With a variance it is just 1, and needs only enough to be compared with 1/2."""
    return config.formats.eliminator.frac if config.noise_size > 1 else 1


def design_energy(config: Settings) -> float:
    """The whitened column energy |W h|^2 that the formats are sized for.

    A Rayleigh column at `max_snr_db` exceeds it twice in a million tones, and exceeds twice it almost never.
    """
    return 10 ** (config.max_snr_db / 10) * (12 + 2 * config.antennas)


def limit_energy(config: Settings) -> float:
    """The column energy |W h|^2 from which a tone is limited: by the host if it makes W, or else by the chip.

    Formats that are not derived were sized on tones of the design energy. With more antennas than they were
    sized for, `square` is the first that a column alone saturates.
    """
    if config.takes_gram:
        return 2.0 ** limit_octave(config)
    if config.derived_ranges:
        return _LIMIT * design_energy(config)
    if not config.noise_size:
        return design_energy(config)
    square, levels = config.formats.square, 1 << config.axis_bits
    outermost = 1.5 * (levels - 1) / (levels + 1)  # the outermost level squared, at unit mean power
    return min(_LIMIT * design_energy(config), square.max_value / outermost / _UNDERESTIMATE)


def limit_octave(config: Settings) -> int:
    """`align` limits a tone at 2**this, the first power of two from the design energy up."""
    return math.frexp(design_energy(config))[1]


def host_energy(config: Settings) -> float:
    """Our host takes a tone that it limits to below this column energy, and limits every tone of twice this.

    It leaves one between `limit_energy` and that as it is, if the detector answers it without the flag.
    """
    return limit_energy(config) / (2 if config.derived_ranges else 1)


def inverse_limit(config: Settings) -> ShortConstant:
    """1 / (the energy |W y|^2 at which `factor` limits a tone), in a few bits."""
    mantissa, exponent = math.frexp(1 / (Y_OVER_COLUMN * limit_energy(config)))
    return ShortConstant(round(math.ldexp(mantissa, _INVERSE_LIMIT_BITS)), _INVERSE_LIMIT_BITS - exponent)


def estimate_floor(config: Settings) -> float:
    """The limit counts a whitened column's norm as at least this power of two, with W, y and h within 1.

    A smaller estimate is mostly rounding. Too high a floor would limit ordinary tones under an interferer.
    """
    if not config.derived_ranges:
        return max(4 * config.formats.coarse.step, config.formats.estimate.step)
    if config.noise_size == 1:
        return _HIGHEST_FLOOR
    octave = math.frexp(math.sqrt(limit_energy(config)) / _INTERFERER_SCALE)[1] - 1
    return min(2.0**octave, _HIGHEST_FLOOR)


def least_energy(config: Settings) -> int:
    """That floor squared, in steps of `estimate` squared."""
    return int(estimate_floor(config) / config.formats.estimate.step) ** 2


def exponent_range(config: Settings) -> tuple[int, int]:
    """The lowest and highest exponent of W that `whiten` takes, or of a Gram word.

    From `factor` they stand for noise at y's full scale, and for noise far below one step of y.
    """
    if not config.noise_size:
        return 0, (1 << (GRAM_EXPONENT_BITS if config.takes_gram else config.exponent_bits)) - 1
    return 1 - config.formats.y.integer, config.formats.y.frac + 7


def exponent_bits(config: Settings) -> int:
    """Of that exponent in a word, which holds it less the lowest."""
    lowest, highest = exponent_range(config)
    return (highest - lowest).bit_length()


def spread_limit(config: Settings) -> float:
    """The host flags a tone whose largest |W entry|^2 times its loudest antenna's noise power is above this.

    That product is near an interferer's power over the noise. A step of the covariance must stay far below
    the noise, and so must a step of y, h and W. At the limit, the LLRs are off by up to about 1.
    """
    formats = config.formats
    ports = min(formats.y.width, formats.h.width, config.whitener.width)
    # What the ports cost with an interferer in the served range is the rms error's to tell.
    bits = max(2 * (ports - 7), 15)
    if config.noise_size > 1:
        bits = min(bits, max(_covariance_frac(config) - 8, 4))
    return 2.0**bits


def strict_top(config: Settings) -> int:
    """The same limit as `strict_flag` sees it: the highest exponent of W, for the normalised covariance."""
    return max((_covariance_frac(config) - 7) // 2, 3)


def _covariance_frac(config: Settings) -> int:
    return min(config.formats.noise.frac, config.formats.schur.frac)


def inverse_codes(config: Settings) -> Codes:
    """1 / (n + 1) at index n, for two levels n + 1 steps apart."""
    return _ratios(1, list(range(1, 1 << config.axis_bits)), config.formats.inverse)


def weak_exponent(config: Settings) -> int:
    """Energies below 2**this all get this exponent in their reciprocal.

    Priors move a threshold by at most |prior| L / (4 b), which has no limit as a layer fades. Holding the
    exponent keeps that move inside its own format and every threshold inside Z's, so neither saturates in a
    way that matters. Z and the undisturbed thresholds shrink together, and the decision stays the same.

    Without priors a level is always Z's leading bits. Only a layer so weak that its level hardly matters is
    held, and is then sliced as if it were a little stronger.
    """
    formats, bits = config.formats, config.axis_bits
    if not config.priors:
        return max(-formats.energy.frac, -1)
    # The outermost nominal threshold is at 1 - 2 / L, and Z reaches 2**(integer - 1).
    room = 1 - bits if formats.z.integer == 1 else formats.z.integer - 2
    return (formats.prior.integer - 1) + bits - 2 - min(room, formats.threshold.integer)


def z_format(config: Settings) -> Format:
    """Without priors, Z needs only the bits that tell its level."""
    bits = config.axis_bits
    return config.formats.z if config.priors else Signed(width=bits + 1, frac=bits, rounding="floor")


def linear_bits(config: Settings) -> int:
    """How many of an axis's leading bits may keep one value all through the window."""
    return config.axis_bits - config.search_bits + 1


def anchor_index(config: Settings) -> int:
    """The index, among the highest order's, of the level c from which the metric measures a sliced level.

    Taking it away turns the index's bit pairs into the digits -2..1 (the first pair) and -1..2 (the others).
    A level times u is then one shift or negation of u for each pair.
    """
    top = config.axis_bits - 2  # the first pair's lower bit; an odd last bit is in no pair
    return sum((2 if place == top else 1) << place for place in range(top, -1, -2))


def anchor(bits: int, config: Settings) -> int:
    """That level for a sliced layer of so many bits on an axis, in steps of 2**-axis_bits."""
    top = config.axis_bits
    return 2 * anchor_index(config) + 2 ** (top - bits) - 2**top
