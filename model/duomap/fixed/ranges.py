"""The bits that each format needs. `derived` gives them, and `check_ranges` refuses too few for the flag."""

import math
from typing import NamedTuple, TypeVar

from duomap.errors import InputError
from duomap.fixed import constants, pipeline
from duomap.fixed.bounds import bounds, estimate_error
from duomap.fixed.ports import Stimulus
from duomap.formats import MAX_WIDTH, POINTS, Format
from duomap.settings import Settings

_Settings = TypeVar("_Settings", bound=Settings)

# Formats of mantissas: their only possible integer bits, and where their values lie.
NORMALISED = {
    "mantissa": (1, "[1, 2)"),
    "radicand": (2, "[1, 4)"),
    **dict.fromkeys(("noise", "gram", "schur", "weight", "coarse"), (1, "[-1, 1)")),
}
# Harmless formats whose least integer bits move with other settings, and whose further ones change nothing.
_FOLLOWERS = ("estimate", "linear", "curvature", "boundary")
# The formats of the limit's estimate. Their fraction bits set its error, which is part of every bound.
OF_THE_LIMIT = ("coarse", "estimate")
# The share of the limit's amplitude that this error may take. A bit there is cheaper than one in every stage.
_ESTIMATE_SHARE = 0.25


class LeastBits(NamedTuple):
    """The fewest bits on each side of a format's binary point. None is no limit."""

    integer: int | None
    frac: int | None

    def lacking_in(self, form: Format) -> str | None:
        """What the format lacks, if anything."""
        if self.integer is not None and form.integer < self.integer:
            return f"needs {self.integer} or more integer bits (width - frac), has {form.integer}"
        if self.frac is not None and form.frac < self.frac:
            return f"needs {self.frac} or more fraction bits, has {form.frac}"
        return None


def minimum_bits(config: Settings) -> dict[str, LeastBits]:
    """The fewest bits of the formats that have a limit.

    These are the formats of constants, and those whose saturation is harmless. With P the largest prior, a
    boundary that decides never exceeds P / 4, and past a curvature of 3 P / 8 the innermost pair decides.
    With fewer fraction bits, `coarse` and `estimate` could let too strong a tone pass. A saturated `linear`,
    halved by its reciprocal and opposed by a prior, must still clip the LLR.
    """
    prior = config.formats.prior.integer
    limits = {
        "noise": LeastBits(1, 2),
        "gram": LeastBits(1, 7),
        "schur": LeastBits(1, 8),
        "eliminator": LeastBits(3, 2),
        "radicand": LeastBits(2, max(config.root_table_bits - 2, 2)),
        "root_seed": LeastBits(1, 1),
        "root": LeastBits(1, 1),
        "weight": LeastBits(1, 2),
        "coarse": LeastBits(1, 7),
        "estimate": LeastBits((2 * max(config.noise_size, 1) - 1).bit_length() + 1, 8),
        "scale": LeastBits(1, 1),
        "mantissa": LeastBits(1, config.table_bits),
        "seed": LeastBits(1, 1),
        "reciprocal": LeastBits(1, 1),
        "curvature": LeastBits(prior - 2, None),
        "inverse": LeastBits(1, 0),
        "boundary": LeastBits(prior - 3, None),
        "threshold": LeastBits(None, config.axis_bits),
        "z": LeastBits(1, config.axis_bits),
        "filtered": LeastBits(3, 0),
        "linear": LeastBits(
            max(config.formats.llr.integer, prior) + 2 if config.priors else config.formats.llr.integer + 1,
            None,
        ),
    }
    return {name: bits for name, bits in limits.items() if config.uses(name)}


def unsafe(config: Settings) -> list[str]:
    """The formats that are too narrow for their bounds, so that a tone within the limit may saturate them."""
    return [name for name, size in bounds(config).items() if size > config.formats[name].max_value]


def derived_sides(config: Settings) -> set[str]:
    """The word lengths that follow from the config's other settings, as keys such as `u.integer`."""
    if not config.derived_ranges:
        return set()
    points = config.points
    flagging = [name for name, point in points.items() if point.kind == "inner" and not point.harmless]
    keys = [f"{name}.integer" for name in (*flagging, *_FOLLOWERS) if name in points]
    return {*keys, *(f"{name}.fraction" for name in OF_THE_LIMIT if name in points)}


def derived(config: _Settings) -> _Settings:
    """The config with those word lengths. Raises InputError if that takes a format past the widest."""
    if not config.derived_ranges:
        return config
    limits = minimum_bits(config)
    if config.noise_size:
        for frac in range(8, MAX_WIDTH):
            config = _resized(config, dict.fromkeys(OF_THE_LIMIT, frac), {"coarse": 1})
            if estimate_error(config) <= _ESTIMATE_SHARE * constants.estimate_floor(config):
                break
    config = _resized(config, {}, {name: limits[name].integer or 0 for name in _FOLLOWERS if name in limits})
    # Constants are quantised to `energy`, and must not be cut off by the integer bits that it came with.
    roomy = _resized(config, {}, {"energy": max(config.formats.energy.integer, 2)})
    integers = {}
    for name, size in bounds(roomy).items():
        form, least = config.formats[name], limits.get(name, LeastBits(None, None)).integer
        integer = math.ceil(size / form.step).bit_length() + form.signed - form.frac
        integers[name] = integer if least is None else max(integer, least)
    return _resized(config, {}, integers)


def _resized(config: _Settings, fracs: dict[str, int], integers: dict[str, int]) -> _Settings:
    formats = {}
    for name in (name for name in POINTS if name in fracs or name in integers):
        form = config.formats[name]
        frac = fracs.get(name, form.frac)
        width = max(integers.get(name, form.integer) + frac, 2)
        if width > MAX_WIDTH:
            raise InputError(
                f"formats.{name}: derived_ranges gives it {width - frac} integer bits, and with {frac} "
                f"fraction bits that is more than {MAX_WIDTH} in all; lower max_snr_db or {name}.fraction"
            )
        if (width, frac) != (form.width, form.frac):
            formats[name] = form.model_copy(update={"width": width, "frac": frac})
    return config.model_copy(update={"formats": config.formats.model_copy(update=formats)})


def check_ranges(config: Settings) -> None:
    """Raises ValueError for a format below its limit, or an exact value that 64-bit integers may not hold."""
    for name, least in minimum_bits(config).items():
        if lack := least.lacking_in(config.formats[name]):
            raise ValueError(f"formats.{name}: {lack}")
    for name, (integer, interval) in NORMALISED.items():
        if name in config.points and config.formats[name].integer != integer:
            bits = "1 integer bit" if integer == 1 else f"{integer} integer bits"
            raise ValueError(f"formats.{name}: lies in {interval}, so it needs exactly {bits} (width - frac)")
    _check_64_bits(config)


def _check_64_bits(config: Settings) -> None:
    """`Fixed` bounds each value for every input, so the stages need only run on tones of zeros."""
    reached = ["the ports"]
    config = config.joined
    stimulus = Stimulus.zeros(config, 2)
    highest = config.axis_bits - 1
    stimulus.order[:] = [[highest, highest], [0, highest]]
    try:
        pipeline.run(stimulus, config, lambda name, *_: reached.append(f"formats.{name}"))
    except OverflowError as error:
        cure = "; with derived_ranges, lower max_snr_db or use fewer fraction bits" * config.derived_ranges
        raise ValueError(
            f"formats: too wide for 64-bit arithmetic: after {reached[-1]}, {error}{cure}"
        ) from None
