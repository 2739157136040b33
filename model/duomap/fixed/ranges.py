"""Refuses formats with which the stages could go wrong without raising the overflow flag."""

from duomap.config import Config
from duomap.fixed import pipeline
from duomap.fixed.ports import Stimulus

# Formats of mantissas: their only possible integer bits, and where their values lie.
NORMALISED = {
    "mantissa": (1, "[1, 2)"),
    "radicand": (2, "[1, 4)"),
    **dict.fromkeys(("noise", "schur", "weight", "coarse"), (1, "[-1, 1)")),
}


def minimum_bits(config: Config) -> dict[str, tuple[int | None, int | None]]:
    """The fewest (integer, fraction) bits of the formats that have a limit; None is no limit.

    These are the formats of constants, and those whose saturation is routine. With P the largest prior, a
    boundary that decides never exceeds P / 4, and past a curvature of 3 P / 8 the innermost pair decides.
    With fewer fraction bits, `coarse` and `estimate` could let too strong a tone pass.
    """
    prior = config.formats.prior.integer
    limits: dict[str, tuple[int | None, int | None]] = {
        "noise": (1, 2),
        "schur": (1, 8),
        "eliminator": (3, 2),
        "radicand": (2, max(config.root_table_bits - 2, 2)),
        "root_seed": (1, 1),
        "root": (1, 1),
        "weight": (1, 2),
        "coarse": (1, 7),
        "estimate": ((2 * max(config.noise_size, 1) - 1).bit_length() + 1, 8),
        "scale": (1, 1),
        "mantissa": (1, config.table_bits),
        "seed": (1, 1),
        "reciprocal": (1, 1),
        "curvature": (prior - 2, None),
        "inverse": (1, 0),
        "boundary": (prior - 3, None),
        "threshold": (None, config.axis_bits),
        "z": (1, config.axis_bits),
    }
    return {name: bits for name, bits in limits.items() if name in config.points}


def check_ranges(config: Config) -> None:
    """Raises ValueError for a format below its limit, or an exact value that 64-bit integers may not hold."""
    for name, (integer, frac) in minimum_bits(config).items():
        form = config.formats[name]
        if integer is not None and form.integer < integer:
            raise ValueError(
                f"formats.{name}: needs {integer} or more integer bits (width - frac), has {form.integer}"
            )
        if frac is not None and form.frac < frac:
            raise ValueError(f"formats.{name}: needs {frac} or more fraction bits, has {form.frac}")
    for name, (integer, interval) in NORMALISED.items():
        if name in config.points and config.formats[name].integer != integer:
            bits = "1 integer bit" if integer == 1 else f"{integer} integer bits"
            raise ValueError(f"formats.{name}: lies in {interval}, so it needs exactly {bits} (width - frac)")
    reached = ["the ports"]
    stimulus = Stimulus.zeros(config, 2)
    stimulus.order[:] = [[config.axis_bits - 1] * 2, [0, config.axis_bits - 1]]
    try:
        pipeline.run(stimulus, config, lambda name, *_: reached.append(f"formats.{name}"))
    except OverflowError as error:
        raise ValueError(f"formats: too wide for 64-bit arithmetic: after {reached[-1]}, {error}") from None
