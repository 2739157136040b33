"""The plots of a sweep's report."""

import itertools
import math
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from duomap.formats import POINTS, Format
from duomap.jobs.report import cell, figure
from duomap.study.sweep.knees import best_points, knees, points_along, summary
from duomap.study.sweep.measure import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 4
_BLUE, _ORANGE, _RED, _GREY = "#1f5fa8", "#d9820f", "#c0392b", "#8994a3"


def _panels(count: int, height: float) -> tuple["Figure", list[Any]]:
    width = 3.1 if count > 2 else 5.5
    whole, panels = figure(
        math.ceil(count / _COLUMNS), min(count, _COLUMNS), (width, height if count > 2 else 3.8)
    )
    for panel in panels[count:]:
        panel.set_visible(False)
    return whole, panels[:count]


def knee_figure(result: Result) -> "Figure":
    found = {knee["format"]: knee for knee in knees(result)}
    axes = [axis for axis in result.job.axes if axis.key in found]
    whole, panels = _panels(len(axes), 2.2)
    for axis, panel in zip(axes, panels, strict=True):
        curve = points_along(result, axis)
        bits, rows = list(curve), [result.rows[point] for point in curve.values()]
        for name, text, colour in (
            ("worst", "worst", _RED),
            ("p999", "99.9th percentile", _ORANGE),
            ("rms", "rms", _BLUE),
        ):
            worst = [max(at, key=lambda row: row[name]) for at in rows]
            panel.plot(
                bits, [row[name] for row in worst], "o-", color=colour, ms=3, label=f"{text}, worst scenario"
            )
            if name != "worst":
                ends = ([row[f"{name}_{end}"] for row in worst] for end in ("low", "high"))
                panel.fill_between(bits, *ends, color=colour, alpha=0.2, linewidth=0)
        for value, at in zip(bits, rows, strict=True):
            if any(row["overflow"] for row in at):
                panel.plot(value, max(row["worst"] for row in at), "kx", ms=8, label="overflow")
        knee = found[axis.key]
        panel.plot(knee["knee"], knee["rms"], "o", mfc="none", mec="black", ms=11, label="knee")
        panel.axvline(knee["now"], color=_GREY, linestyle="--", linewidth=1, label="as configured")
        top = max(row["worst"] for at in rows for row in at)
        panel.set_ylim(min(0.03, max(knee["rms"], 1e-6) / 2), max(3, 1.5 * top))
        panel.set(yscale="log", xticks=bits[:: math.ceil(len(bits) / 10)])
        panel.yaxis.set_major_formatter("{x:g}")
        panel.set_title(axis.key, fontsize=10, fontweight="bold")
    entries = {
        text: handle for p in panels for handle, text in zip(*p.get_legend_handles_labels(), strict=True)
    }
    whole.legend(
        entries.values(),
        entries,
        loc="outside upper center",
        ncols=2 if len(axes) == 1 else 6,
        frameon=False,
        fontsize=9,
    )
    whole.supxlabel("bits", fontsize=10)
    whole.supylabel("LLR error", fontsize=10)
    return whole


def grid_figure(result: Result) -> "Figure":
    pairs = list(itertools.combinations(result.job.axes, 2))
    whole, panels = _panels(len(pairs), 2.8)
    for (across, up), panel in zip(pairs, panels, strict=True):
        image = np.full((len(up.values), len(across.values)), np.nan)
        for (x, y), point in best_points(result, [across.key, up.key]).items():
            image[up.values.index(y), across.values.index(x)] = max(summary(result, point)["rms"], 1e-6)
        mesh = panel.pcolormesh(
            list(map(str, across.values)), list(map(str, up.values)), image, norm="log", cmap="YlOrRd"
        )
        if len(pairs) == 1 and max(image.shape) <= 10:
            for (y, x), rms in np.ndenumerate(image):
                dark = not np.isnan(rms) and mesh.norm(rms) > 0.7
                panel.text(
                    x,
                    y,
                    cell(float(rms)),
                    ha="center",
                    va="center",
                    fontsize=8,
                    color="white" if dark else "black",
                )
        else:
            whole.colorbar(mesh, ax=panel)
        panel.set(xlabel=across.key, ylabel=up.key)
        panel.grid(False)
    return whole


def range_figure(result: Result) -> "Figure":
    names = [name for name in POINTS if name in result.octaves]
    whole, panels = _panels(len(names), 1.7)
    for name, panel in zip(names, panels, strict=True):
        _histogram(panel, result.octaves[name], result.job.config.formats[name])
        harmless = ", harmless" if POINTS[name].harmless else ""
        panel.set_title(f"{name}  {result.job.config.formats[name]}{harmless}", fontsize=10)
    whole.supxlabel("log2 of the magnitude", fontsize=10)
    whole.supylabel("share of values", fontsize=10)
    return whole


def _histogram(panel: Any, counts: Counter[str], form: Format) -> None:
    step, top = -form.frac, form.integer - 1 if form.signed else form.integer
    seen = {int(octave): count for octave, count in counts.items() if octave != "zero"}
    edges = np.arange(step - 4, max([top + 1, *seen]) + 2)
    # The first bar also holds every smaller value but zero.
    shares = (
        np.histogram(np.maximum(list(seen), edges[0]), edges, weights=list(seen.values()))[0] / counts.total()
    )
    panel.axvspan(step, top, color=_BLUE, alpha=0.1, linewidth=0)
    for colour, where in (
        (_GREY, edges[:-1] < step),
        (_BLUE, (edges[:-1] >= step) & (edges[:-1] < top)),
        (_RED, edges[:-1] >= top),
    ):
        panel.stairs(np.where(where, shares, 0), edges, fill=True, color=colour)
    panel.set_ylim(1e-5, 1.5)
    panel.set(
        yscale="log", yticks=[1e-4, 1e-2, 1], yticklabels=["0.01%", "1%", "100%"], xlim=(edges[0], edges[-1])
    )
    panel.minorticks_off()
    panel.locator_params(axis="x", integer=True, nbins=6)


def backoff_figure(result: Result) -> "Figure":
    rows: dict[float, list[dict[str, Any]]] = {}
    for scenario, row in zip(result.job.scenarios, result.rows[()], strict=True):
        if scenario.backoff is not None:
            rows.setdefault(scenario.backoff, []).append(row)
    backoffs, (whole, (errors, flags)) = sorted(rows), _panels(2, 3.8)
    for panel, name, text, colour in (
        (errors, "p999", "99.9th percentile", _ORANGE),
        (errors, "rms", "rms", _BLUE),
        (flags, "overflow", "flagged", _RED),
    ):
        worst = [max(row[name] for row in rows[backoff]) for backoff in backoffs]
        panel.plot(backoffs, worst, "o-", color=colour, ms=3, label=text)
    errors.set(yscale="log", xlabel="back-off, dB", ylabel="LLR error")
    errors.legend(frameon=False)
    flags.set(xlabel="back-off, dB", ylabel="share of flagged tones")
    return whole
