"""Where each axis of a sweep stops paying for its bits."""

from collections.abc import Sequence
from typing import Any

from duomap.study.knobs import setting
from duomap.study.sweep.axes import Axis, Point
from duomap.study.sweep.measure import Result

# The knee is the fewest bits whose rms error is within this factor of the axis's best.
KNEE = 1.1


def summary(result: Result, point: Point) -> dict[str, float]:
    """A point's estimated area, and each figure in the scenario where it is worst."""
    names = ("rms", "p999", "worst", "sign_flips", "mi_lost", "overflow")
    worst = {name: max(row[name] for row in result.rows[point]) for name in names}
    return {result.unit.lower(): result.costs[point], **worst}


def knees(result: Result) -> list[dict[str, Any]]:
    """For each axis, the configuration's value and the knee, with the errors and the area there."""
    found = []
    for axis in result.job.axes:
        curve = {value: summary(result, point) for value, point in points_along(result, axis).items()}
        if curve:
            knee, now = _knee(curve), setting(result.job.config, axis.key)
            at = {name: curve[knee][name] for name in ("rms", "worst", result.unit.lower())}
            found.append({"format": axis.key, "now": now, "knee": knee, **at})
    return found


def readable(result: Result, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """With the cost to a hundredth of its unit, which one bit of any format changes."""
    key = result.unit.lower()
    return [row | {key: f"{row[key]:,.2f}"} for row in rows]


def _knee(curve: dict[int, dict[str, float]]) -> int:
    """Of the values that overflow least, the lowest whose rms error is near their best."""
    least_overflow = min(at["overflow"] for at in curve.values())
    rms = {value: at["rms"] for value, at in curve.items() if at["overflow"] == least_overflow}
    best = min(rms.values())
    return min(value for value in rms if rms[value] <= KNEE * best)


def best_points(result: Result, keys: Sequence[str]) -> dict[tuple[int, ...], Point]:
    """For each combination of these keys' values on a grid, the point with the lowest rms error."""
    ranked = sorted(
        (point for point in result.rows if point), key=lambda p: -max(r["rms"] for r in result.rows[p])
    )
    return {tuple(dict(point)[key] for key in keys): point for point in ranked}


def points_along(result: Result, axis: Axis) -> dict[int, Point]:
    if result.job.grid:
        return {values[0]: point for values, point in sorted(best_points(result, [axis.key]).items())}
    now = setting(result.job.config, axis.key)
    alone = {value: () if value == now else ((axis.key, value),) for value in axis.values}
    return {value: point for value, point in alone.items() if point in result.rows}
