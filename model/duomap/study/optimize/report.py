"""The optimiser's answer as tables and an HTML page."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from duomap.config import Config
from duomap.formats import ALL_STAGES, POINTS
from duomap.jobs.report import Page, Section, cell, figure
from duomap.study.cost import Prices
from duomap.study.optimize.limits import Limits
from duomap.study.optimize.optimizer import MARGIN, Optimum
from duomap.study.optimize.search import Trial, front

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def changes(start: Config, answer: Config) -> list[dict[str, Any]]:
    """Each setting that has changed, and each format, before and after."""
    rows = [
        (key, before, getattr(answer, key), "setting")
        for key, before in start
        if key != "formats" and before != getattr(answer, key)
    ]
    for name, point in POINTS.items():
        if start.uses(name) or answer.uses(name):
            before, after = (each.formats[name] if each.uses(name) else "none" for each in (start, answer))
            rows.append((name, before, after, point.kind))
    return [
        {"name": name, "before": str(old), "after": str(new), "kind": kind} for name, old, new, kind in rows
    ]


def settings(config: Config, answer: Config) -> str:
    """The `--set` values that make `config` from the answer."""
    theirs = answer.to_dict()
    words = [
        f"{key}={value}"
        for key, value in config.to_dict().items()
        if key != "formats" and value != theirs[key]
    ]
    for name in answer.points:
        old, new = answer.formats[name], config.formats[name]
        words += [
            f"{name}.{key}={getattr(new, key)}"
            for key in ("width", "frac")
            if getattr(old, key) != getattr(new, key)
        ]
    return " ".join(words)


def front_rows(optimum: Optimum, prices: Prices) -> list[dict[str, Any]]:
    return [
        {
            "cost": prices.beside(optimum.config)(trial.config),
            "rms": trial.errors[0],
            "worst": trial.errors[1],
            "set": settings(trial.config, optimum.config),
        }
        for trial in front(optimum.trials, lambda trial: trial.errors[0])
    ]


def design_sections(start: Config, answer: Config, prices: Prices) -> list[Section]:
    before, after = ({**prices.stages(each), "all": prices.total(each)} for each in (start, answer))
    areas = [
        {
            "stage": stage,
            "before": f"{before.get(stage, 0) / 1e3:,.1f}",
            "after": f"{after.get(stage, 0) / 1e3:,.1f}",
        }
        for stage in (*ALL_STAGES, "shared", "all")
        if stage in before | after
    ]
    text = "s12/11 is signed, with 12 bits of which 11 are fraction."
    return [
        Section("Settings and formats", text, table=changes(start, answer), is_open=True),
        Section("Area", f"Estimated {prices.unit}.", table=areas),
    ]


def draw_trials(
    panel: "Axes",
    trials: Sequence[Trial],
    error: Callable[[Trial], float],
    answer: tuple[float, Config],
    limit: float,
    prices: Prices,
) -> None:
    """Area against an error. `answer` has its confirmed error and its config."""
    cost = prices.beside(answer[1])
    for shown, style, colour, text in (
        (trials, ".", "#b4bcc7", "tried"),
        (front(trials, error), "o-", "#1f5fa8", "front"),
    ):
        areas = [cost(trial.config) / 1e3 for trial in shown]
        panel.plot(list(map(error, shown)), areas, style, color=colour, ms=4, label=text)
    panel.plot(answer[0], cost(answer[1]) / 1e3, "*", color="#c0392b", ms=14, label="answer, as confirmed")
    if math.isfinite(limit):
        panel.axvline(limit, color="black", linestyle="--", linewidth=1, label="limit")
    panel.set(ylabel=f"estimated {prices.unit}")


def describe(limits: Limits) -> str:
    named = (
        ("rms", limits.rms),
        ("worst of the random tones", limits.worst),
        ("worst found by search", limits.found),
    )
    return " and ".join(f"{name} <= {limit:g}" for name, limit in named if math.isfinite(limit))


def errors(optimum: Optimum) -> str:
    audit = optimum.audit
    return (
        f"On {audit.tones:,} fresh random tones, the LLR error is {cell(audit.rms)} rms in the worst "
        f"scenario and at most {cell(audit.worst)}. The worst found by search is {cell(optimum.worst_found)}."
    )


def remedy(finest: Optimum, limits: Limits) -> str:
    """Which ports to widen, when the finest inner formats miss the limits."""
    formats, allowed = finest.config.formats, limits.found / MARGIN
    ports = finest.config.input_ports
    if finest.audit.rms > limits.rms or finest.worst_found <= allowed or allowed <= formats.llr.step:
        example = f"--set llr.fraction={formats.llr.frac + 1}"
        others = ", ".join(("llr", *ports[:-1]))
        return f"Widen a port: {others} or {ports[-1]}, with --ports or as in {example}."
    # Each bit halves the inputs' share of the error, and the inner formats need most of what is allowed.
    more = math.ceil(math.log2(3 * finest.worst_found / (allowed - formats.llr.step / 2)))
    settings = " ".join(f"--set {name}.fraction={formats[name].frac + more}" for name in ports)
    return (
        f"The search must stay below {cell(allowed)}, to leave a margin for other seeds. Widen the input "
        f"ports: try {settings}"
    )


def page(optimum: Optimum, start: Config, limits: Limits, prices: Prices, command: str) -> Page:
    audit, before, after = optimum.audit, prices.total(start), prices.total(optimum.config)
    whole, panels = figure(1, 2, (5.8, 3.8))
    titles = {"rms": "rms error, worst scenario", "worst": "worst error, without search"}
    for at, (panel, (name, title)) in enumerate(zip(panels, titles.items(), strict=True)):
        confirmed = getattr(audit, name), optimum.config
        draw_trials(panel, optimum.trials, partial(_error, at), confirmed, getattr(limits, name), prices)
        panel.set(xscale="log", xlabel=title)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "235" else "")
    panels[0].legend(frameon=False)
    return Page(
        "Word-length search",
        f"The answer takes an estimated {cell(after / 1e3)} {prices.unit}, against {cell(before / 1e3)} at "
        f"the start. {errors(optimum)} No random tone overflows.",
        {"Limits": describe(limits), "Command": command},
        [
            Section(
                "Cost against error",
                "Each line joins the trials that are more accurate than any cheaper one. They were "
                "measured on the optimiser's own tones, and only the answer is confirmed. front.csv has "
                "the settings along the first line.",
                [whole],
            ),
            *design_sections(start, optimum.config, prices),
            Section(
                "Worst scenarios",
                "These are measured on fresh tones.",
                table=[
                    scenario.describe() | {"rms": rms, "worst": worst}
                    for scenario, rms, worst in audit.ranking[:20]
                ],
            ),
        ],
    )


def _error(at: int, trial: Trial) -> float:
    return trial.errors[at]
