"""A sweep's HTML page."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from duomap.formats import POINTS
from duomap.jobs.report import Page, Section, cell
from duomap.study.sweep.figures import backoff_figure, grid_figure, knee_figure, range_figure
from duomap.study.sweep.knees import KNEE, knees, readable, summary
from duomap.study.sweep.measure import Result, label

_MAX_TABLE_ROWS = 2000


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
    job = result.job
    cases = [scenario.describe() for scenario in job.scenarios]
    facts = {
        "Configuration": f"{source}: up to {job.config.max_qam}-QAM, {job.config.antennas} antennas",
        **{
            title: "; ".join(dict.fromkeys(cell(case.get(key)) for case in cases))
            for title, key in (
                ("Channel", "channel"),
                ("QAM", "qam"),
                ("SNR, dB", "snr_db"),
                ("Prior", "prior"),
                ("Output", "output"),
                ("Back-off, dB", "backoff_db"),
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
        f"{headline(result)} The area is an estimated {cell(result.costs[()])} {result.unit}. "
        "Rounding the output alone "
        f"gives {cell(job.config.formats.llr.step / math.sqrt(12))} rms where it does not clip. Ranges in "
        "brackets, and bands in the plots, are 95% confidence intervals.",
        facts,
        list(_sections(result)),
    )


def _sections(result: Result) -> Iterator[Section]:
    job, baseline = result.job, result.rows[()]
    yield Section(
        "Knees",
        f"The knee is the fewest bits whose rms error is within {KNEE - 1:.0%} of the best on its axis, "
        "with no more overflow. Errors add up, so taking every knee at once is worse than any one of them. "
        + ("On this grid, each value is shown with the best values of the other axes." if job.grid else ""),
        [knee_figure(result)] if knees(result) else [],
        readable(result, knees(result)),
    )
    if len({scenario.backoff for scenario in job.scenarios} - {None}) > 1:
        text = (
            "This is the config as given, in the worst scenario at each back-off. With too little, the "
            "ports clip. With too much, their rounding adds error."
        )
        yield Section("Back-off", text, [backoff_figure(result)])
    if job.grid and len(job.axes) > 1:
        text = (
            "This is the worst scenario's rms error, with the best values of any other axes. A blank cell "
            "is not a valid config."
        )
        yield Section("Grid", text, [grid_figure(result)])
    cases = [{"backoff_db": None} | scenario.describe() for scenario in job.scenarios]
    varying = [key for key in cases[0] if len({case[key] for case in cases}) > 1]
    names = [{key: case[key] for key in varying or ["channel"]} for case in cases]

    def by_scenario(*measures: str) -> list[dict[str, Any]]:
        return [
            name | {m: _ranged(row, m) for m in measures} for name, row in zip(names, baseline, strict=True)
        ]

    yield Section(
        "Arithmetic",
        "The config as given is compared with floating point, clipped to the output's range. p999 is the "
        "99.9th percentile of the error, mi_lost is in bits per LLR, sign_flips is a share of the LLRs and "
        "overflow of the tones.",
        table=by_scenario("rms", "p999", "worst", "sign_flips", "mi_lost", "overflow"),
    )
    tone = result.search["tone"]
    yield Section(
        "Worst found by search",
        "The search covers every order, SNR and prior that the config as given serves, whatever the "
        "scenarios above are. The tone does not raise the overflow flag, and sweep.json holds it. A larger "
        "error may exist.",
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
        "This compares floating point, clipped to the output's range, with unclipped floating point. No "
        "inner format changes this.",
        table=by_scenario("clip_rate", "clip_rms", "clip_mi_lost"),
    )
    yield Section(
        "Ranges",
        f"For the first {baseline[0]['probe_tones']:,} tones of each scenario, the plot shows the share of "
        "exact values in each octave. The shaded band is what the format can hold, from its step to its "
        "largest value. Red values saturate, which sets overflow unless marked harmless; grey ones are "
        "below one step.",
        [range_figure(result)],
        [
            {
                "format": name,
                "bits": str(job.config.formats[name]),
                "stage": job.config.points[name].stage,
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
        "For the config as given, this is the share of each stage's values that saturate, harmless "
        "saturation included.",
        table=[
            name | {stage: row[f"saturation_{stage}"] for stage in job.config.joined.stages}
            for name, row in zip(names, baseline, strict=True)
        ],
    )
    shown = itertools.islice(result.rows, _MAX_TABLE_ROWS)
    yield Section(
        "Points",
        f"This lists up to {_MAX_TABLE_ROWS:,} points, with each figure from its worst scenario. sweep.csv "
        "has every point and scenario.",
        table=readable(result, [{"point": label(point), **summary(result, point)} for point in shown]),
    )
    if result.refused:
        rows = [{"point": label(point), "reason": reason} for point, reason in result.refused.items()]
        yield Section("Refused", "These points are not valid configurations.", table=rows[:_MAX_TABLE_ROWS])


def _ranged(row: dict[str, Any], name: str) -> str:
    ends = f" [{cell(row[f'{name}_low'])}, {cell(row[f'{name}_high'])}]" if f"{name}_low" in row else ""
    return cell(row[name]) + ends
