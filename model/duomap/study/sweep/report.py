"""A sweep's knees, and its HTML page."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from duomap.formats import POINTS, Format
from duomap.running.report import Page, Section, cell, figure
from duomap.study.cost import estimate
from duomap.study.knobs import setting
from duomap.study.sweep.axes import Axis, Point
from duomap.study.sweep.measure import Result, label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The knee is the fewest bits whose rms error is within this factor of the axis's best.
_KNEE = 1.1
_COLUMNS = 4
_MAX_TABLE_ROWS = 2000
_BLUE, _ORANGE, _RED, _GREY = "#1f5fa8", "#d9820f", "#c0392b", "#8994a3"


def summary(result: Result, point: Point) -> dict[str, float]:
    """A point's estimated area, and each figure in the scenario where it is worst."""
    names = ("rms", "p999", "worst", "sign_flips", "mi_lost", "overflow")
    worst = {name: max(row[name] for row in result.rows[point]) for name in names}
    return {"kge": estimate(result.job.config_at(point)).total / 1e3, **worst}


def knees(result: Result) -> list[dict[str, Any]]:
    """For each axis, the configuration's value and the knee, with the errors and the area there."""
    found = []
    for axis in result.job.axes:
        curve = {value: summary(result, point) for value, point in _curve(result, axis).items()}
        if curve:
            knee, now = _knee(curve), setting(result.job.config, axis.key)
            at = {name: curve[knee][name] for name in ("rms", "worst", "kge")}
            found.append({"format": axis.key, "now": now, "knee": knee, **at})
    return found


def _knee(curve: dict[int, dict[str, float]]) -> int:
    """Of the values that overflow least, the lowest whose rms error is near their best."""
    least_overflow = min(at["overflow"] for at in curve.values())
    rms = {value: at["rms"] for value, at in curve.items() if at["overflow"] == least_overflow}
    best = min(rms.values())
    return min(value for value in rms if rms[value] <= _KNEE * best)


def headline(result: Result) -> str:
    """The errors of the configuration as given."""
    base = summary(result, ())
    return (
        f"As configured, the LLR error is {cell(base['rms'])} rms in the worst scenario, and at most "
        f"{cell(base['worst'])} on the sweep's tones. The worst found by search, in the whole range that the "
        f"config serves, is {cell(result.search['error'])}."
    )


def page(result: Result, source: str) -> Page:
    """`source` names the configuration for the reader."""
    job, base = result.job, summary(result, ())
    cases = [scenario.describe() for scenario in job.scenarios]
    facts = {
        "Configuration": f"{source}: up to {job.config.max_qam}-QAM, {job.config.antennas} antennas",
        **{
            title: "; ".join(dict.fromkeys(cell(case[key]) for case in cases))
            for title, key in (
                ("Channel", "channel"),
                ("QAM", "qam"),
                ("SNR, dB", "snr_db"),
                ("Prior", "prior"),
                ("Output", "output"),
            )
        },
        "Tones": f"{job.tones:,} in each of {len(cases)} scenarios, the same at each of {len(result.rows)} "
        "points",
        "Seed": job.seed,
    }
    if recording := job.scenarios[0].channel.recording:
        facts["File"] = recording.name
    return Page(
        "Word-length sweep",
        f"{headline(result)} The area is an estimated {cell(base['kge'])} kGE. Rounding the output alone "
        f"gives {cell(job.config.formats.llr.step / math.sqrt(12))} rms where it does not clip. Ranges in "
        "brackets, and bands in the plots, are 95% confidence intervals.",
        facts,
        list(_sections(result)),
    )


def _sections(result: Result) -> Iterator[Section]:
    job, baseline = result.job, result.rows[()]
    yield Section(
        "Knees",
        f"The knee is the fewest bits whose rms error is within {_KNEE - 1:.0%} of the best on its axis, "
        "with no more overflow. Errors add up, so taking every knee at once is worse than any one of them. "
        + ("On this grid, each value is shown with the best values of the other axes." if job.grid else ""),
        [_knee_figure(result)] if knees(result) else [],
        knees(result),
    )
    if job.grid and len(job.axes) > 1:
        text = "The worst scenario's rms error, with the best values of any other axes. Blank is not valid."
        yield Section("Grid", text, [_grid_figure(result)])
    varying = [
        key for key in job.scenarios[0].describe() if len({s.describe()[key] for s in job.scenarios}) > 1
    ]
    names = [{key: s.describe()[key] for key in varying or ["channel"]} for s in job.scenarios]

    def by_scenario(*measures: str) -> list[dict[str, Any]]:
        return [
            name | {m: _ranged(row, m) for m in measures} for name, row in zip(names, baseline, strict=True)
        ]

    yield Section(
        "Arithmetic",
        "As configured: fixed point against float clipped to the output's range. p999 is the 99.9th "
        "percentile of the error, mi_lost is in bits per LLR, sign_flips is a share of the LLRs and overflow "
        "of the tones.",
        table=by_scenario("rms", "p999", "worst", "sign_flips", "mi_lost", "overflow"),
    )
    tone = result.search["tone"]
    yield Section(
        "Worst found by search",
        "As configured, over every order, SNR and prior that the config serves, whatever the scenarios above "
        "are. The tone does not raise the overflow flag, and sweep.json holds it. A larger error may exist.",
        table=[
            {
                "error": result.search["error"],
                "qam": ",".join(map(str, tone["qam"])),
                "output": tone["output"],
                "noise": "white" if "noise_var" in tone else "with an interferer",
                "tones tried": f"{result.search['tones']:,}",
            }
        ],
    )
    yield Section(
        "Output clip",
        "As configured: float clipped to the output's range against float itself. No inner format changes "
        "this.",
        table=by_scenario("clip_rate", "clip_rms", "clip_mi_lost"),
    )
    yield Section(
        "Ranges",
        f"As configured, on the first {baseline[0]['probe_tones']:,} tones of each scenario: the share of "
        "exact values in each octave. The format holds the shaded band, from its step to its range. Red "
        "values saturate, which sets overflow unless marked harmless; grey ones are below one step.",
        [_range_figure(result)],
        [
            {
                "format": name,
                "bits": str(job.config.formats[name]),
                "stage": POINTS[name].stage,
                "holds": POINTS[name].meaning,
                "harmless": POINTS[name].harmless,
                "saturated, worst scenario": max(row["saturation"][name] for row in baseline),
            }
            for name in POINTS
            if name in baseline[0]["saturation"]
        ],
    )
    yield Section(
        "Saturation",
        "As configured: the share of each stage's values that saturate, harmless saturation included.",
        table=[
            name | {stage: row[f"saturation_{stage}"] for stage in job.config.stages}
            for name, row in zip(names, baseline, strict=True)
        ],
    )
    shown = itertools.islice(result.rows, _MAX_TABLE_ROWS)
    yield Section(
        "Points",
        f"Up to {_MAX_TABLE_ROWS:,} points, each figure in its worst scenario. sweep.csv has every point and "
        "scenario.",
        table=[{"point": label(point), **summary(result, point)} for point in shown],
    )
    if result.refused:
        rows = [{"point": label(point), "reason": reason} for point, reason in result.refused.items()]
        yield Section("Refused", "These points are not valid configurations.", table=rows[:_MAX_TABLE_ROWS])


def _ranged(row: dict[str, Any], name: str) -> str:
    ends = f" [{cell(row[f'{name}_low'])}, {cell(row[f'{name}_high'])}]" if f"{name}_low" in row else ""
    return cell(row[name]) + ends


def _best(result: Result, keys: Sequence[str]) -> dict[tuple[int, ...], Point]:
    """For each combination of these keys' values on a grid, the point with the lowest rms error."""
    ranked = sorted(
        (point for point in result.rows if point), key=lambda p: -max(r["rms"] for r in result.rows[p])
    )
    return {tuple(dict(point)[key] for key in keys): point for point in ranked}


def _curve(result: Result, axis: Axis) -> dict[int, Point]:
    if result.job.grid:
        return {values[0]: point for values, point in sorted(_best(result, [axis.key]).items())}
    now = setting(result.job.config, axis.key)
    alone = {value: () if value == now else ((axis.key, value),) for value in axis.values}
    return {value: point for value, point in alone.items() if point in result.rows}


def _panels(count: int, height: float) -> tuple["Figure", list[Any]]:
    width = 3.1 if count > 2 else 5.5
    whole, panels = figure(
        math.ceil(count / _COLUMNS), min(count, _COLUMNS), (width, height if count > 2 else 3.8)
    )
    for panel in panels[count:]:
        panel.set_visible(False)
    return whole, panels[:count]


def _knee_figure(result: Result) -> "Figure":
    found = {knee["format"]: knee for knee in knees(result)}
    axes = [axis for axis in result.job.axes if axis.key in found]
    whole, panels = _panels(len(axes), 2.2)
    for axis, panel in zip(axes, panels, strict=True):
        curve = _curve(result, axis)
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


def _grid_figure(result: Result) -> "Figure":
    pairs = list(itertools.combinations(result.job.axes, 2))
    whole, panels = _panels(len(pairs), 2.8)
    for (across, up), panel in zip(pairs, panels, strict=True):
        image = np.full((len(up.values), len(across.values)), np.nan)
        for (x, y), point in _best(result, [across.key, up.key]).items():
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


def _range_figure(result: Result) -> "Figure":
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
