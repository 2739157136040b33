"""Warnings of subcarriers that hold no channel, which the options should have left out."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.files.axes import Reading

Real = NDArray[np.float64]

# Junk is at most this share of an axis, has this share of its power, and stands this far above all else.
_FEW, _NEARLY_ALL, _GAP = 1 / 3, 0.9, 10.0
_SHORTEST_AXIS = 8
# Against the median subcarrier's power: the most of one without a channel, and the least of one with.
_EMPTY, _LIVE = 1e-3, 0.1
_MOST_RUNS = 8


def about_junk(snr_db: Real, reading: Reading, subcarrier: int | None) -> Iterator[str]:
    """`snr_db` has the shape of the tones. Some tools fill the unused bins of an FFT with large constants."""
    if not np.isfinite(snr_db).any():
        return
    power = 10 ** ((snr_db - snr_db.max()) / 10)
    for axis in range(power.ndim) if subcarrier is None else [subcarrier % max(power.ndim, 1)][: power.ndim]:
        each = _along(power, axis)
        ranked = np.argsort(-each, stable=True)[: np.count_nonzero(each)]
        if len(ranked) < _SHORTEST_AXIS:
            continue
        few = each[ranked[: int(_FEW * len(ranked)) + 1]]
        steps = np.flatnonzero(few[:-1] >= _GAP * few[1:])
        loud = np.sort(ranked[: steps[-1] + 1 if len(steps) else 0])
        if (share := each[loud].sum() / each.sum()) >= _NEARLY_ALL:
            numbers = _as_in_the_file(reading, axis)
            also = np.setdiff1d(np.arange(max(own.shape[axis] for own in reading.spread.values())), numbers)
            yield (
                f"{len(loud)} of {len(each)} subcarriers (tone axis {axis}) carry {share:.1%} of the "
                "power of h. If they are unused bins, leave them out with "
                + _option(np.union1d(numbers[loud], also))
                + _naming(reading, axis, subcarrier)
            )


def about_those_left_out(h: NDArray[Any], reading: Reading) -> Iterator[str]:
    """`h` is as stored. An FFT's output starts at DC, and --guards counts from the band's edge."""
    spread = reading.spread["h"]
    if spread.taken is None or not reading.count:
        return
    sizes = np.abs(reading.unspread("h", h)).astype(np.float64)
    sizes[~np.isfinite(sizes)] = 0
    each = _along((sizes / (sizes.max() or 1)) ** 2, spread.axis)
    is_kept = np.isin(np.arange(len(each)), spread.taken)
    empty, live = each <= _EMPTY * np.median(each), each > _LIVE * np.median(each)
    if (empty & is_kept).any() and (live & ~is_kept).any():
        yield (
            f"the options leave out {np.sum(live & ~is_kept)} subcarriers that have a channel, and keep "
            f"{np.sum(empty & is_kept)} that have none. --guards and --dc-null take DC for the middle "
            f"subcarrier; in any other order, such as an FFT's, give {_option(np.flatnonzero(empty))} alone"
        )


def _along(values: Real, axis: int) -> Real:
    return np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1).mean(axis=1)


def _as_in_the_file(reading: Reading, axis: int) -> NDArray[np.intp]:
    """The file's number for each entry of a tone axis."""
    for role in ("y", "h"):
        own = reading.spread.get(role)
        if own and own.taken is not None and own.axis == axis:
            return own.taken
    return np.arange(reading.tones[axis])


def _option(numbers: NDArray[np.intp]) -> str:
    groups = itertools.groupby(enumerate(numbers.tolist()), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in group] for _, group in groups]
    texts = [f"{run[0]}:{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return "--drop " + ",".join(texts[:_MOST_RUNS] + ["..."] * (len(texts) > _MOST_RUNS))


def _naming(reading: Reading, axis: int, subcarrier: int | None) -> str:
    """What else --drop needs, if the tones have other axes that it could mean."""
    part = reading.parts["h"]
    if subcarrier is not None or sum(size > 1 for size in reading.tones) < 2:
        return ""
    names = str(part).split(",")
    places = [place for place, name in enumerate(part.names) if name == "tone"]
    if len(places) != len(reading.tones):
        return ", and name that axis of y subcarrier with --axes"
    names[places[axis]] = "subcarrier"
    return f" --axes h={','.join(names)}"
