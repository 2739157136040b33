"""What the optimiser may change. Its configs have `derived_ranges`, so most integer bits follow."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Annotated

from pydantic import TypeAdapter

from duomap.config import Config
from duomap.errors import InputError
from duomap.fixed.ranges import OF_THE_LIMIT, derived, minimum_bits
from duomap.formats import POINTS

_FEED_Z = ("mantissa", "residual", "reciprocal", "z_matched", "z_cross")
_GUARD_BITS = 2
_PRODUCT_BITS = 62
# The width and the fraction of `factor`'s formats in `generous`. Much finer ones would not fit 64 bits.
_FINE_FACTOR = {
    "schur": (30, 29),
    "eliminator": (27, 18),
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
    return tuple(f"{name}.fraction" for name in inner(config) if name not in OF_THE_LIMIT)


def tables(config: Config) -> tuple[str, ...]:
    return tuple(filter(config.uses, ("table_bits", "root_table_bits")))


def knobs(config: Config) -> tuple[str, ...]:
    """The integer bits of the other formats come from their bounds."""
    return (*fractions(config), *(["threshold.integer"] if config.priors else []), *tables(config))


def _after_factor(config: Config) -> list[str]:
    return [name for name in inner(config) if POINTS[name].stage != "factor"]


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
    try:
        for key, step in steps.items():
            config = _turned(config, key, step)
        config = derived(config)
        if any(least.lacking_in(config.formats[name]) for name, least in minimum_bits(config).items()):
            return None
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


def generous(config: Config, width: int = 26) -> Config:
    """Inner formats so fine that only the ports matter. None of the given inner word lengths carries over."""
    limits, later = minimum_bits(config), _after_factor(config)
    integers = {name: limits[name].integer for name in later if name in limits and name != "filtered"}
    integers["threshold"] = 1 - config.axis_bits
    # Coarse at first, to see the integer bits.
    sizes = {name: (12, 4) if (bits := integers.get(name)) is None else (16, 16 - bits) for name in later}
    sizes |= _FINE_FACTOR if config.noise_size else {}
    formats = {
        name: config.formats[name].model_copy(update={"width": bits, "frac": frac})
        for name, (bits, frac) in sizes.items()
    }
    settings = dict.fromkeys(tables(config), 9) | {"derived_ranges": True}
    wide = derived(
        config.model_copy(update={**settings, "formats": config.formats.model_copy(update=formats)})
    )
    for fewer in range(width):
        fracs = {name: max(width - wide.formats[name].integer, width - 18) - fewer for name in later}
        if not config.priors:  # a weak layer's quotients are large, and a strong one's must still be fine
            fracs |= {name: max(fracs[name], config.axis_bits + 6 - fewer) for name in config.quotients}
        if config.takes_gram:  # a mantissa is multiplied by two scales
            fracs["scale"] = min(fracs["scale"], (_PRODUCT_BITS - config.formats.gram.width) // 2 - 1)
        steps = {f"{name}.fraction": bits - wide.formats[name].frac for name, bits in fracs.items()}
        with suppress(InputError):
            if fine := moved(wide, steps):
                return validated(fine)
    raise InputError("config: no inner formats fit 64-bit arithmetic at this max_snr_db")
