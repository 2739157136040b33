"""Settings that are valid, but flag ordinary tones or waste a port's bits."""

import math
import warnings
from functools import lru_cache

import numpy as np

from duomap.errors import InputWarning
from duomap.fixed import constants
from duomap.formats import Format
from duomap.settings import Settings

# With full scales so many octaves apart, the larger port has lost more than its headroom.
_PORT_OCTAVES = 4


def doubts(config: Settings) -> list[str]:
    """Each names what to change."""
    formats, found = config.formats, []
    ends = 1 + np.arange((1 << config.table_bits) + 1) / (1 << config.table_bits)
    found += _table("table_bits", "residual", ends, constants.seed_codes(config) * formats.seed.step, config)
    if config.noise_size:
        quarter = 1 << config.root_table_bits - 2
        squares = (constants.root_seed_codes(config) * formats.root_seed.step) ** 2
        ends = np.arange(quarter, 4 * quarter + 1) / quarter
        found += _table("root_table_bits", "root_residual", ends, squares, config)
    if config.w_is_off_scale and not config.w_follows_ports and config.suited_w_frac > formats.w.frac + 1:
        found.append(
            f"y is {formats.y} and w is {formats.w}, which leaves W few bits on a weak tone, with no flag; "
            "set w_follows_ports = true"
        )
    if not config.takes_gram and abs(gap := formats.y.integer - formats.h.integer) > _PORT_OCTAVES:
        wasteful = "y" if gap > 0 else "h"
        found.append(
            f"y is {formats.y} and h is {formats.h}, but they share one scale, so the top {abs(gap)} bits of "
            f"{wasteful} are idle; give both the same integer bits"
        )
    return found


def warn_once(config: Settings, fault: str) -> None:
    """Wherever the calls come from. Like Python's own filter, it starts afresh inside `catch_warnings`."""
    told = _told(config)
    if told.get(fault) is not warnings.filters:
        warnings.warn(f"config: {fault}", InputWarning, 4)
        told[fault] = warnings.filters


@lru_cache(maxsize=256)
def _told(config: Settings) -> dict[str, object]:
    """The config's warnings so far, each with the filters that were in force."""
    return {}


def _table(setting: str, name: str, ends: np.ndarray, guesses: np.ndarray, config: Settings) -> list[str]:
    """The first Newton-Raphson residual is 1 - x * guess, which is largest at the ends of an interval."""
    form: Format = config.formats[name]
    residuals = 1 - np.stack([ends[:-1], ends[1:]]) * guesses
    if (form.min_code - 0.5) * form.step < residuals.min() and residuals.max() < (
        form.max_code + 0.5
    ) * form.step:
        return []
    needed = math.floor(math.log2(np.abs(residuals).max() + form.step)) + 2
    return [
        f"{setting} = {getattr(config, setting)} leaves a residual that formats.{name} ({form}) cannot hold, "
        f"so ordinary tones will be flagged; widen it with {name}.integer={needed}"
    ]
