"""The word lengths that a sweep varies, and the points that they make."""

import difflib
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from duomap.config import Config
from duomap.errors import InputError
from duomap.fixed.ranges import derived_sides
from duomap.formats import POINTS
from duomap.study.knobs import inner, setting

MAX_POINTS = 10_000
_MAX_VALUES = 64
_SIDES = {"": "fraction", "fraction": "fraction", "frac": "fraction", "integer": "integer", "width": "width"}
_SETTINGS = ("table_bits", "root_table_bits", "newton_steps", "exponent_bits")
# Around the configuration's own value, for an axis with no values given.
_BELOW, _ABOVE = 4, 2

# The settings that differ from the configuration's, as (key, value) pairs. The empty one is the baseline.
Point = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class Axis:
    """A key of `Config.replace`, and its values in ascending order."""

    key: str
    values: tuple[int, ...]


def parse_axes(texts: Sequence[str], config: Config) -> list[Axis]:
    """From texts such as "u", "z=8:12" or "metric.integer=20,22". With none, every free inner fraction."""
    free = [name for name in inner(config) if f"{name}.fraction" not in derived_sides(config)]
    axes = [_axis(text, config) for text in texts or free]
    keys = [axis.key for axis in axes]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"format: {twice[0]} is given twice")
    return axes


def points(axes: Sequence[Axis], grid: bool, config: Config) -> list[Point]:
    """The baseline, and then each axis alone or every combination."""
    if grid:
        count = math.prod(len(axis.values) for axis in axes)
        if count > MAX_POINTS:
            raise InputError(
                f"grid: {count:,} points are over the limit of {MAX_POINTS:,}; name fewer with --format"
            )
        keys = [axis.key for axis in axes]
        if both := [
            key for key in keys if key.endswith(".width") and key.replace("width", "integer") in keys
        ]:
            raise InputError(f"grid: {both[0]} and its integer bits set the same thing; sweep one of them")
        # A width is set last, so that it holds whatever the fraction is.
        ordered = sorted(axes, key=lambda axis: axis.key.endswith(".width"))
        return [(), *itertools.product(*([(axis.key, value) for value in axis.values] for axis in ordered))]
    alone = [
        ((axis.key, value),) for axis in axes for value in axis.values if value != setting(config, axis.key)
    ]
    return [(), *alone]


def _axis(text: str, config: Config) -> Axis:
    target, equals, listed = text.replace(" ", "").lower().removeprefix("formats.").partition("=")
    name, _, side = target.partition(".")
    if target not in _SETTINGS and name not in POINTS:
        if target in Config.model_fields:
            raise InputError(
                f"format: {target} is no word length; give it with --set, and see its area with duomap info"
            )
        known = list(filter(config.uses, [*POINTS, *_SETTINGS]))
        nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(known)}"
        raise InputError(f"format: {target!r} is not a format; {hint}")
    if not config.uses(name):
        raise InputError(f"format: {name} has no effect where {config.unused_because(name)}")
    if side not in _SIDES:
        raise InputError(f"format: {target!r}: sweep {name}.fraction, {name}.integer or {name}.width")
    key = target if target in _SETTINGS else f"{name}.{_SIDES[side]}"
    if not equals:
        return Axis(key, tuple(range(setting(config, key) - _BELOW, setting(config, key) + _ABOVE + 1)))
    values: set[int] = set()
    for item in listed.split(","):
        match = re.fullmatch(r"(-?[0-9]{1,3})(?:(?::|\.\.)(-?[0-9]{1,3}))?", item)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else ()
        if not span:
            raise InputError(f"format: {text!r}: expected bit counts such as {name}=4:8 or {name}=4,6,8")
        values.update(span)
    if len(values) > _MAX_VALUES:
        raise InputError(f"format: {text!r}: {len(values)} values are over the limit of {_MAX_VALUES}")
    return Axis(key, tuple(sorted(values)))
