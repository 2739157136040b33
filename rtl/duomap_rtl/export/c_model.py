"""What the C model's generated header takes from a configuration, and how C writes it."""

import textwrap
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from duomap.config import Config
from duomap.constellation import Y_OVER_COLUMN
from duomap.fixed import constants
from duomap.fixed.arithmetic import Codes
from duomap.fixed.kernel.host import NO_LIMIT, SPARE_OCTAVES
from duomap.fixed.layout import Layout, covariance_layout, input_layout, noise_word_layout, output_layout
from duomap.formats import POINTS, Format, Point, Signed
from duomap_rtl.kit.module import PARTS

_COLUMNS = 120


def numbers(config: Config) -> dict[str, int]:
    lowest, highest = constants.exponent_range(config)
    found = {
        "ANTENNAS": config.antennas,
        "AXIS_BITS": config.axis_bits,
        "CAPS": int(config.caps),
        "SEARCH_BITS": config.search_bits,
        "LOWEST_EXPONENT": lowest,
        "HIGHEST_EXPONENT": highest,
        "TABLE_BITS": config.table_bits,
        "NEWTON_STEPS": config.newton_steps,
        "WEAK_EXPONENT": constants.weak_exponent(config),
        "ANCHOR_INDEX": constants.anchor_index(config),
        "SPARE_OCTAVES": SPARE_OCTAVES,
        "TRIES_STRONG_TONES": int(not config.derived_ranges),
        "NO_LIMIT": NO_LIMIT,
        "Y_OVER_COLUMN": Y_OVER_COLUMN,
    }
    if config.takes_gram:
        found |= {
            "LIMIT_OCTAVE": constants.limit_octave(config),
            "MATCHED_OCTAVES": constants.MATCHED_OCTAVES,
            "ALLOWED_STEPS": constants.ALLOWED_STEPS,
            "ALLOWED_SHARE_BITS": constants.ALLOWED_SHARE_BITS,
        }
    if config.noise_size:
        limit, limit_frac = constants.inverse_limit(config)
        found |= {
            "ROOT_TABLE_BITS": config.root_table_bits,
            "HIGHEST_TOP": constants.strict_top(config) if config.is_strict else NO_LIMIT,
            "PIVOT_FLOOR": constants.PIVOT_FLOOR,
            "ELIMINATOR_FRAC": constants.eliminator_frac(config),
            "LEAST_ENERGY_BITS": constants.least_energy(config).bit_length() - 1,
            "INVERSE_LIMIT": limit,
            "INVERSE_LIMIT_FRAC": limit_frac,
        }
    return found


def tables(config: Config) -> dict[str, Codes]:
    found = {
        "SCALES": constants.scale_codes(config),
        "SEEDS": constants.seed_codes(config),
    }
    if config.priors:
        found["INVERSES"] = constants.inverse_codes(config)
    if config.is_windowed:
        found["LOADINGS"] = constants.loading_codes(config)
    if config.noise_size:
        found["ROOT_SEEDS"] = constants.root_seed_codes(config)
    return found


def formats(config: Config) -> dict[str, tuple[Format, Point]]:
    """Without priors, the quotients take the names that they have with them."""
    found = {
        name: (config.whitener if name == "w" else config.formats[name], point)
        for name, point in config.points.items()
    }
    if not config.priors:
        found |= {"z_matched": found.pop("q_matched"), "z_cross": found.pop("q_cross")}
        found["prior"] = (
            Signed(width=2, frac=0),
            replace(POINTS["prior"], meaning="priors, which are all zero"),
        )
    return found


def words(config: Config) -> dict[str, Codes]:
    """The fields of each array of each word, by the name that C has for them."""
    layouts = {"IN": input_layout(config), "OUT": output_layout(config)}
    found = {
        "IN_PRIOR": np.zeros((2, 2 * config.axis_bits, 3), np.int64),
        "IN_EXTRINSIC": np.zeros(3, np.int64),
    }
    for side, layout in layouts.items():
        found |= {f"{side}_{name.upper()}": codes for name, codes in fields(layout).items()}
    if config.noise_input == "factored":
        for side, layout in (("IN", covariance_layout(config)), ("WORD", noise_word_layout(config))):
            found |= {f"{side}_{name.upper()}": codes for name, codes in fields(layout).items()}
    return found


def fields(layout: Layout) -> dict[str, Codes]:
    """For each array of a word, its entries' (offset, width, signed). A variance gets an imaginary part."""
    found = {}
    for name, group in groupby(layout.fields, lambda field: field.array):
        members = list(group)
        shape = [max(axis) + 1 for axis in zip(*(field.index for field in members), strict=True)]
        if name == "noise":
            shape[-1] = len(PARTS)
        found[name] = np.zeros([*shape, 3], np.int64)
        for field in members:
            found[name][field.index] = field.offset, field.width, field.signed
    return found


def initialiser(values: ArrayLike) -> str:
    """Nested braces. A complex number is a pair."""
    given = np.asarray(values)
    if np.iscomplexobj(given):
        given = np.stack([given.real, given.imag], axis=-1)
    return str(given.tolist()).replace("[", "{").replace("]", "}")


def array(kind: str, name: str, values: Codes) -> str:
    """The definition of a constant. The last axis of an array of `field` is the struct."""
    sizes = "".join(f"[{size}]" for size in (values.shape[:-1] if kind == "field" else values.shape))
    text = f"static const {kind} {name}{sizes} = {initialiser(values)};"
    return textwrap.fill(text, _COLUMNS, subsequent_indent="    ")
