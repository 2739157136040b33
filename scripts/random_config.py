"""Seeded random configurations that pass validation, for holding one implementation equal to another."""

import random
from typing import Any, get_args

from duomap.config import EXACT_PRESETS, Config
from duomap.constellation import ORDERS, WINDOWS
from duomap.errors import InputError
from duomap.fixed.ranges import NORMALISED, derived_sides
from duomap.formats import Rounding
from duomap.settings import NoiseInput

NOISE_INPUTS: tuple[NoiseInput, ...] = get_args(NoiseInput)
# What a word may have: the samples with each form of the noise, or the Gram terms.
INPUTS = (*NOISE_INPUTS, "gram")


def taking(kind: str) -> dict[str, str]:
    """The setting for one of `INPUTS`."""
    return {"input" if kind == "gram" else "noise_input": kind}


def random_config(seed: int, highest: int = ORDERS[-1], kind: str = "whitener", **settings: Any) -> Config:
    """A valid configuration of an order up to `highest`, the same for a seed on every machine.

    Word lengths stray from a preset's, so that most signals still carry information. How far depends on the
    seed: some configurations saturate often, and some have words of over 32 bits. `settings` are not drawn.
    """
    rng = random.Random(seed)
    order = rng.choice([order for order in ORDERS if order <= highest])
    presets = [Config.load(name) for name in EXACT_PRESETS]
    window = rng.choice([0, *(size for size in WINDOWS if 0 < size**2 < order)])
    order, window = settings.get("max_qam", order), settings.get("window", window)
    config = rng.choice([preset for preset in presets if preset.max_qam >= min(order, 1024)]).changed(
        {
            "max_qam": order,
            "window": window,
            "priors": rng.random() < 0.6,
            "factor_cycles": rng.choice((1, 2, 5, 12, 48, 100)),
            "lanes": 1 << rng.randrange(min(window**2 or order, order).bit_length()),
            "front_cycles": 1 << rng.randrange(7),
            "deep_pipeline": seed % 3 == 0,
            "derived_ranges": seed % 5 in (1, 3),
            "user_bits": rng.choice((1, 3, 8, 40)),
            **taking(kind),
            **settings,
        }
    )
    changes: list[dict[str, Any]] = [
        {"antennas": rng.choice((2, 2, 2, 3, 3, 4, 4, 5, 6, 7, 8)) ** (2 if config.takes_gram else 1)},
        {"exponent_bits": rng.randint(1, 5)},
        {"table_bits": rng.randint(2, 10)},
        {"newton_steps": rng.randint(1, 3)},
    ]
    if config.noise_size:
        changes.append({"root_table_bits": rng.randint(3, 10)})
    if config.derived_ranges:
        changes.append({"max_snr_db": rng.uniform(0, 60)})
    derived = derived_sides(config)
    reach, wide = rng.choice((1, 2, 4, 7)), rng.choice((0, 0.1, 0.3))
    for name in config.points:
        form = config.formats[name]
        integer, frac = (bits + rng.randint(-reach, reach) for bits in (form.integer, form.frac))
        if rng.random() < wide:
            extra = max(0, rng.randint(33, 44) - integer - frac)
            above = rng.randint(0, extra)
            integer, frac = integer + above, frac + extra - above
        if name in NORMALISED and name != "mantissa":  # any other change of these would be refused
            integer = form.integer
        size = {} if f"{name}.integer" in derived else {f"{name}.width": integer + frac}
        changes += [
            {} if f"{name}.fraction" in derived else size | {f"{name}.frac": frac},
            {f"{name}.rounding": rng.choice(get_args(Rounding))},
            {f"{name}.saturation": rng.choice(("full", "symmetric"))},
        ]
    rng.shuffle(changes)
    changes += [{key: rng.random() < 0.5} for key in ("strict_flag", "w_follows_ports", "window_cap")]
    return _with_those_valid(config, [change for change in changes if not change.keys() & settings.keys()])


def drawn(seed: int, highest: int = ORDERS[-1]) -> Config:
    """With any input. Three seeds in a row share one, because one of them has the deep pipeline."""
    return random_config(seed, highest, INPUTS[seed // 3 % len(INPUTS)])


def _with_those_valid(config: Config, changes: list[dict[str, Any]]) -> Config:
    """Validation is the only judge, so that this file repeats none of its rules."""
    try:
        return config.changed({key: value for change in changes for key, value in change.items()})
    except InputError:
        if len(changes) == 1:
            return config
    half = len(changes) // 2
    return _with_those_valid(_with_those_valid(config, changes[:half]), changes[half:])
