"""Refuses formats with which the stages could go wrong without raising the overflow flag."""

from typing import NamedTuple

from duomap.fixed import pipeline
from duomap.fixed.ports import Stimulus
from duomap.formats import Format
from duomap.settings import Settings

# Formats of mantissas: their only possible integer bits, and where their values lie.
NORMALISED = {
    "mantissa": (1, "[1, 2)"),
    "radicand": (2, "[1, 4)"),
    **dict.fromkeys(("noise", "schur", "weight", "coarse"), (1, "[-1, 1)")),
}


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
    return {name: bits for name, bits in limits.items() if name in config.points}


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
        raise ValueError(f"formats: too wide for 64-bit arithmetic: after {reached[-1]}, {error}") from None
