"""What the optimiser may change, and the integer bits that follow from the rest."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import TypeAdapter

from duomap.config import Config
from duomap.errors import InputError
from duomap.fixed import constants, kernel, pipeline
from duomap.fixed.arithmetic import Codes, Fixed
from duomap.fixed.ports import Stimulus
from duomap.fixed.ranges import minimum_bits
from duomap.formats import POINTS
from duomap.study.cost import weight
from duomap.study.operators import metric_integer_bits

_FEED_Z = ("mantissa", "residual", "reciprocal", "z_matched", "z_cross")
_GUARD_BITS = 2
# These decide only which tones `factor` limits, so no LLR error shows how many bits they need.
_OF_THE_LIMIT = ("coarse", "estimate")
# The width and the fraction of `factor`'s formats in `generous`. Much finer ones would not fit 64 bits.
_FINE_FACTOR = {
    "schur": (30, 29),
    "eliminator": (30, 21),
    "radicand": (20, 18),
    "root_seed": (13, 12),
    "root_residual": (14, 18),
    "root": (20, 19),
    "weight": (22, 21),
}


def inner(config: Config) -> tuple[str, ...]:
    """The formats that are not ports."""
    return tuple(name for name, point in config.points.items() if point.kind != "port")


def fractions(config: Config) -> tuple[str, ...]:
    return tuple(f"{name}.fraction" for name in inner(config) if name not in _OF_THE_LIMIT)


def tables(config: Config) -> tuple[str, ...]:
    return tuple(filter(config.uses, ("table_bits", "root_table_bits")))


def knobs(config: Config) -> tuple[str, ...]:
    """The integer bits of the other formats are set by the peaks that they must hold."""
    return (*fractions(config), *(["threshold.integer"] if config.priors else []), *tables(config))


def _after_factor(config: Config) -> list[str]:
    return [name for name in inner(config) if POINTS[name].stage != "factor"]


def guarded(config: Config) -> list[str]:
    """The formats whose integer bits must hold the hot tones: the strongest ones that the config serves."""
    return [
        name for name in _after_factor(config) if POINTS[name].kind == "inner" and not POINTS[name].harmless
    ]


@cache
def _validator(key: str) -> TypeAdapter[int]:
    return TypeAdapter(Annotated[int, Config.model_fields[key]])


def setting(config: Config, key: str) -> int:
    """The value of a key such as `u.fraction`, `u.integer`, `u.width` or `table_bits`."""
    name, _, side = key.partition(".")
    if not side:
        return getattr(config, key)
    return getattr(config.formats[name], "frac" if side == "fraction" else side)


def moved(config: Config, steps: Mapping[str, int]) -> Config | None:
    """The configuration with each knob turned by so many steps, or None if one goes past its limit.

    The check for 64-bit arithmetic takes longer than a trial, so it is left to `validated`.
    """
    if (rise := steps.get("threshold.integer", 0)) > 0:
        # A threshold with more range lets a weak layer's Z grow with it.
        steps = {**steps, "z_matched.integer": rise, "z_cross.integer": rise}
    try:
        for key, step in steps.items():
            config = _turned(config, key, step)
        if any(least.lacking_in(config.formats[name]) for name, least in minimum_bits(config).items()):
            return None
        needed = {"residual.integer": _residual_integer(config)}
        if config.noise_size:
            needed["root_residual.integer"] = _root_residual_integer(config)
        for key, integer in needed.items():
            config = _turned(config, key, integer - setting(config, key))
        return config
    except ValueError:
        return None


def with_guard_bits(config: Config) -> Config:
    """Makes all that feeds Z finer than the comparison of Z with its threshold.

    A wrong slice is too rare for a search to see, but its error is large. These bits are cheap, because no
    engine has them, and they leave that error to `z` and `threshold` alone.
    """
    if not config.priors:  # Z is then exact, and the quotients alone decide
        return config
    frac = min(config.formats.z.frac, config.formats.threshold.frac) + _GUARD_BITS
    # Each Newton step doubles the bits of the first guess.
    guess = math.ceil(frac / 2**config.newton_steps)
    least = {f"{name}.fraction": frac for name in _FEED_Z} | {"table_bits": guess - 1, "seed.fraction": guess}
    steps = {key: bits - setting(config, key) for key, bits in least.items() if bits > setting(config, key)}
    return (moved(config, steps) if steps else None) or config


def validated(config: Config) -> Config:
    """Raises InputError unless the configuration passes every check."""
    return config.changed({})


def _turned(config: Config, key: str, step: int) -> Config:
    name, _, side = key.partition(".")
    if not side:
        return config.model_copy(update={key: _validator(key).validate_python(setting(config, key) + step)})
    form = config.formats[name]
    bits = {"width": form.width + step, "frac": form.frac + step if side == "fraction" else form.frac}
    formats = config.formats.model_copy(update={name: form.model_validate(form.model_dump() | bits)})
    return config.model_copy(update={"formats": formats})


def generous(config: Config, hot: Stimulus, width: int = 26) -> Config:
    """Inner formats so fine that only the ports matter. None of the given inner word lengths carries over."""
    limits, later = minimum_bits(config), _after_factor(config)
    integers = {name: limits[name].integer for name in later if name in limits and name != "filtered"}
    integers["threshold"] = 1 - config.axis_bits
    # Coarse and wide at first, to see the peaks.
    changes: dict[str, int] = {"table_bits": 9}
    for name in later:
        integer = integers.get(name)
        changes[f"{name}.width"], changes[f"{name}.frac"] = (12, 4) if integer is None else (16, 16 - integer)
    if config.noise_size:
        changes["root_table_bits"] = 9
        for name, bits in _FINE_FACTOR.items():
            changes[f"{name}.width"], changes[f"{name}.frac"] = bits
    # `factor` limits tones to what `square` holds. Too few bits there would hide the peaks.
    least = {"square": int(constants.design_energy(config)).bit_length() + 1} if config.noise_size else {}
    wide = config.changed(changes).changed({f"{name}.integer": bits for name, bits in least.items()})
    for _ in guarded(config):
        peaks = _integer_bits(wide, hot[:: max(len(hot) // 1024, 1)])
        changes = {f"{name}.integer": max(peaks[name] + 1, least.get(name, -2)) for name in guarded(config)}
        if all(setting(wide, key) == value for key, value in changes.items()):
            break
        wide = wide.changed(changes)
    for fewer in range(width):
        fracs = {name: max(width - wide.formats[name].integer, width - 18) - fewer for name in later}
        if not config.priors:  # a weak layer's quotients are large, and a strong one's must still be fine
            fracs |= {name: max(fracs[name], config.axis_bits + 6 - fewer) for name in config.quotients}
        steps = {f"{name}.fraction": bits - wide.formats[name].frac for name, bits in fracs.items()}
        with suppress(InputError):
            if fine := moved(wide, steps):
                return validated(fine)
    raise InputError("config: no inner formats fit 64-bit arithmetic at this max_snr_db")


def trimmed(config: Config, hot: Stimulus) -> Config:
    """The fewest integer bits with which no hot tone overflows. `metric` gets more if its rails cost more."""
    for name in guarded(config):
        while name != "residual" and (shorter := moved(config, {f"{name}.integer": -1})):
            if overflows(shorter, hot):
                break
            config = shorter
    spare = max(metric_integer_bits(config) - config.formats.metric.integer, 0)
    return min(config, moved(config, {"metric.integer": spare}) or config, key=weight)


def widened(config: Config) -> Config:
    """One more integer bit wherever saturation would raise the flag."""
    return moved(config, {f"{name}.integer": 1 for name in guarded(config)}) or config


def overflows(config: Config, hot: Stimulus) -> bool:
    """Whether any tone does. Most configurations that overflow do so on a small share of the tones."""
    return any((kernel.run(part, config.joined).overflow > part.overflow).any() for part in (hot[::16], hot))


def _integer_bits(config: Config, stimulus: Stimulus) -> dict[str, int]:
    """The integer bits that would hold the largest value seen at each point."""
    peaks = dict.fromkeys(POINTS, 0.0)

    def probe(name: str, value: Fixed, shift: int | Codes, _: object) -> None:
        peaks[name] = max(peaks[name], np.ldexp(np.abs(value.code), shift - value.frac).max(initial=0))

    pipeline.run(stimulus, config.joined, probe)
    octaves = {name: int(np.frexp(peak)[1]) for name, peak in peaks.items()}
    return {name: bits + 1 if config.formats[name].signed else bits for name, bits in octaves.items()}


def _residual_integer(config: Config) -> int:
    """Enough for both ends of every interval of the table, which random tones would miss."""
    formats = config.formats
    seeds = constants.seed_codes(config) * formats.seed.step
    starts = 1 + np.arange(len(seeds)) / len(seeds)
    ends = starts + 1 / len(seeds) - formats.mantissa.step
    peak = max(np.abs(1 - seeds * starts).max(), np.abs(1 - seeds * ends).max())
    if config.newton_steps > 1:
        peak = max(peak, peak**2 + 2 * (formats.residual.step + formats.reciprocal.step))
    integer = int(np.frexp(peak + formats.residual.step / 2)[1]) + 1
    return max(integer, 2 - formats.residual.frac)


def _root_residual_integer(config: Config) -> int:
    """The same for the inverse square root."""
    formats = config.formats
    squares = (constants.root_seed_codes(config) * formats.root_seed.step) ** 2
    edges = np.linspace(1, 4, len(squares) + 1)
    peak = max(np.abs(1 - squares * ends).max() for ends in (edges[:-1], edges[1:]))
    if config.newton_steps > 1:
        peak = max(peak, peak**2 + 4 * (formats.root_residual.step + formats.root.step))
    integer = int(np.frexp(peak + formats.root_residual.step)[1]) + 1
    return max(integer, 2 - formats.root_residual.frac)
