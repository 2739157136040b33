"""The optimiser's answer as tables and an HTML page."""

import math
from typing import Any

from duomap.config import Config
from duomap.running.report import Page, Section, cell, figure
from duomap.study.cost import estimate
from duomap.study.knobs import inner, tables
from duomap.study.optimize.optimizer import MARGIN, Optimum
from duomap.study.optimize.search import Limits


def changes(start: Config, answer: Config) -> list[dict[str, Any]]:
    """Each inner format and setting, before and after."""
    rows = [(name, start.formats[name], answer.formats[name]) for name in inner(start)]
    rows += [(key, getattr(start, key), getattr(answer, key)) for key in tables(start)]
    return [{"format": name, "before": str(before), "after": str(after)} for name, before, after in rows]


def front(optimum: Optimum) -> list[dict[str, Any]]:
    """Each point of the front, with the `--set` values that make it from the answer."""
    answer = optimum.config

    def settings(config: Config) -> str:
        words = [
            f"{key}={getattr(config, key)}"
            for key in tables(answer)
            if getattr(config, key) != getattr(answer, key)
        ]
        for name in inner(answer):
            old, new = answer.formats[name], config.formats[name]
            words += [
                f"{name}.{key}={getattr(new, key)}"
                for key in ("width", "frac")
                if getattr(old, key) != getattr(new, key)
            ]
        return " ".join(words)

    return [
        {"cost": t.cost, "rms": t.rms, "worst": t.worst, "set": settings(t.config)} for t in optimum.front
    ]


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
    matrix = "noise" if finest.config.noise_size else "w"
    if finest.audit.rms > limits.rms or finest.worst_found <= allowed or allowed <= formats.llr.step:
        return f"Widen a port: llr, y, h or {matrix}, as in --set llr.fraction={formats.llr.frac + 1}."
    # Each bit halves the inputs' share of the error, and the inner formats need most of what is allowed.
    more = math.ceil(math.log2(3 * finest.worst_found / (allowed - formats.llr.step / 2)))
    settings = " ".join(f"--set {name}.fraction={formats[name].frac + more}" for name in ("y", "h", matrix))
    return (
        f"The search must stay below {cell(allowed)}, to leave a margin for other seeds. Widen the input "
        f"ports: try {settings}"
    )


def page(optimum: Optimum, start: Config, limits: Limits, source: str) -> Page:
    audit, before, after = optimum.audit, estimate(start), estimate(optimum.config)
    whole, panels = figure(1, 2, (5.8, 3.8))
    for panel, name, title in zip(
        panels, ("rms", "worst"), ("rms error, worst scenario", "worst error, without search"), strict=True
    ):
        for trials, style, colour, text in (
            (optimum.trials, ".", "#b4bcc7", "tried"),
            (optimum.front, "o-", "#1f5fa8", "front"),
        ):
            panel.plot(
                [getattr(t, name) for t in trials],
                [t.cost / 1e3 for t in trials],
                style,
                color=colour,
                ms=4,
                label=text,
            )
        panel.plot(
            getattr(audit, name),
            after.total / 1e3,
            "*",
            color="#c0392b",
            ms=14,
            label="answer, on fresh tones",
        )
        if math.isfinite(limit := getattr(limits, name)):
            panel.axvline(limit, color="black", linestyle="--", linewidth=1, label="limit")
        panel.set(xscale="log", xlabel=title, ylabel="estimated kGE")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "235" else "")
    panels[0].legend(frameon=False)
    return Page(
        "Word-length search",
        f"The answer takes an estimated {cell(after.total / 1e3)} kGE, against {cell(before.total / 1e3)} at "
        f"the start. {errors(optimum)} No random tone overflows.",
        {"Start": source, "Limits": describe(limits)},
        [
            Section(
                "Cost against error",
                "The front holds the trials that no cheaper one matches in rms error. They were measured on "
                "the optimiser's own tones, and only the answer is confirmed. front.csv has each one's "
                "settings.",
                [whole],
            ),
            Section(
                "Formats",
                "s12/11 is signed, with 12 bits of which 11 are fraction.",
                table=changes(start, optimum.config),
            ),
            Section(
                "Area",
                "Estimated kGE.",
                table=[
                    {"stage": stage, "before": gates / 1e3, "after": after.stages[stage] / 1e3}
                    for stage, gates in before.stages.items()
                ],
            ),
            Section(
                "Worst scenarios",
                "On fresh tones.",
                table=[
                    scenario.describe() | {"rms": rms, "worst": worst}
                    for scenario, rms, worst in audit.ranking[:20]
                ],
            ),
        ],
    )
