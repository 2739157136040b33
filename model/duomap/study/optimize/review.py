"""The answer to a specification in dB, as JSON and as a page for a design review."""

from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from duomap import __version__
from duomap.config import Config
from duomap.fixed.layout import input_layout
from duomap.jobs.report import Page, Section, cell, figure
from duomap.link.overload import ABOVE_DB, floor_of
from duomap.link.plan import REFERENCE
from duomap.link.report import draw_to_overload
from duomap.study.optimize.proxy import SURE
from duomap.study.optimize.report import design_sections, draw_trials, settings
from duomap.study.optimize.search import front
from duomap.study.optimize.smallest import AIM, Answer
from duomap.study.optimize.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def point_rows(answer: Answer) -> list[dict[str, Any]]:
    return [
        {
            "point": str(found.point),
            "bler": found.point.bler,
            "snr_db": snr.db if (snr := found.tally.snr(REFERENCE, 1)) else None,
            "max_loss_db": found.point.max_loss,
            "loss_db": found.loss and found.loss.db,
            "loss_uncertainty_db": found.loss and found.loss.uncertainty,
            "floor": bool(floor_of(found.overload)) if found.overload else None,
            "ok": not found.fault,
        }
        for found in answer.confirmed
    ]


def rejected_rows(spec: Specification, answer: Answer) -> list[dict[str, Any]]:
    return [
        {
            "design": design,
            spec.prices.unit: "" if cost is None else f"{cost / 1e3:.1f}",
            "why it lost": reason,
        }
        for design, cost, reason in answer.rejected
    ]


def figures(spec: Specification, answer: Answer) -> dict[str, Any]:
    """`loss_db` is the largest of the points' losses."""
    rows, config, audit = point_rows(answer), answer.config, answer.audit
    worst = max(rows, key=lambda row: np.inf if row["loss_db"] is None else row["loss_db"], default={})
    return {
        "loss_db": worst.get("loss_db"),
        "loss_uncertainty_db": worst.get("loss_uncertainty_db"),
        "binds": answer.binds,
        "cost": config and spec.prices.total(config),
        "start_cost": spec.prices.total(spec.held.start),
        "cycles_per_tone": config and config.cycles_per_tone,
        "backoff_db": spec.backoff,
        "flagged": audit and audit.flagged,
        "wrong_signs": audit and audit.wrong,
        "points": rows,
        "rejected": [each._asdict() for each in answer.rejected],
    }


def front_rows(spec: Specification, answer: Answer) -> list[dict[str, Any]]:
    at = _tightest(answer)
    return [
        {
            "cost": spec.prices.beside(answer.config)(trial.config),
            "loss_db": trial.errors[at],
            "set": settings(trial.config, answer.config),
        }
        for trial in front(answer.trials, lambda trial: trial.errors[at])
        if answer.config
    ]


def verdict(spec: Specification, answer: Answer) -> str:
    if answer.binds or not (answer.config and answer.audit):
        return f"FAIL: the specification is not met. What binds is {answer.binds}."
    at, config, audit = _tightest(answer), answer.config, answer.audit
    cost, start_cost = (spec.prices.total(each) / 1e3 for each in (config, spec.held.start))
    point, loss = spec.points[at], answer.confirmed[at].loss
    return (
        f"PASS: {cost:.1f} {spec.prices.unit} (estimated), from {start_cost:.1f}. "
        f"The tightest point is {point}, which loses {loss} dB against a limit of {point.max_loss:g}. "
        f"No error floor shows up to {config.max_snr_db + ABOVE_DB[-1]:g} dB. "
        f"In the worst scenario, {audit.flagged:.3%} of the tones are flagged although in range, "
        f"and {audit.wrong:.3%} of the LLRs have the wrong sign where floating point gives {SURE:g} or more."
    )


def page(spec: Specification, answer: Answer, config: Config, command: str) -> Page:
    """For an answer that passes, whose config is `config`."""
    link, at = spec.points[0].link, _tightest(answer)
    rate = f"{config.cycles_per_tone} clocks a tone"
    if spec.tones_per_second and spec.clock_mhz:
        wanted, given = cell(spec.tones_per_second / 1e6), cell(spec.clock_mhz / config.cycles_per_tone)
        rate = (
            f"{wanted} million tones a second at {spec.clock_mhz:g} MHz; {rate} give {given}. "
            "Only synthesis shows whether it meets that clock"
        )
    taken = "a Gram input" if config.takes_gram else f"noise as `{config.noise_input}`"
    facts = {
        "Design": f"up to {config.max_qam}-QAM and {config.max_snr_db:g} dB, {config.antennas} antennas, "
        f"{'with' if config.priors else 'no'} priors, {taken}, "
        f"{input_layout(config).used_bits} input bits",
        "Throughput": rate,
        "Input level": "each tone fills the ports"
        if spec.backoff is None
        else f"a fixed gain, {spec.backoff:g} dB of back-off",
        "Link": ", ".join(
            f"{key} {link.settings()[key]}" for key in ("codec", "block", "interleaver", "iterations")
        ),
        "Given": ", ".join(sorted(spec.held.keys)) or "nothing",
        "Command": command,
        "Version": f"duomap {__version__}",
    }
    whole, [panel] = figure(size=(7, 4))
    limit, loss = spec.points[at].max_loss, answer.confirmed[at].loss
    near = [trial for trial in answer.trials if trial.errors[at] < 4 * limit]
    if loss:
        draw_trials(panel, near, lambda trial: trial.errors[at], (loss.db, config), limit, spec.prices)
        panel.errorbar(
            loss.db, spec.prices.total(config) / 1e3, xerr=loss.uncertainty, color="#c0392b", capsize=3
        )
        panel.legend(frameon=False)
    panel.set(xlabel=f"loss with {spec.points[at]}, dB")
    lost = Section("Smaller designs that lost", "", table=rejected_rows(spec, answer), is_open=True)
    sections = [
        Section(
            "Operating points",
            "The loss is against the exact float detector, on blocks that the search never saw, at the worst "
            "iteration. The uncertainty is half a 95% interval, and counts towards the limit, so the search "
            f"aims at {AIM:.0%} of it.",
            table=point_rows(answer),
            is_open=True,
        ),
        *([lost] if answer.rejected else []),
        Section(
            "Block error rate",
            f"The curves are for the last iteration, from the waterfall to {ABOVE_DB[-1]} dB above "
            "max_snr_db.",
            [_curves(answer, config)],
        ),
        Section(
            "Area against loss",
            "The trials' losses are estimated from mutual information. Only the answer is confirmed on the "
            "link. front.csv has the settings of the smallest trial for each loss.",
            [whole],
        ),
        *design_sections(spec.held.start, config, spec.prices),
    ]
    return Page("Design review", verdict(spec, answer), facts, sections)


def _curves(answer: Answer, config: Config) -> "Figure":
    count = len(answer.confirmed)
    across = min(count, 3)
    whole, panels = figure(-(-count // across), across, (4.2, 3.2) if count > 1 else (7, 4))
    for panel, found in zip(panels, answer.confirmed, strict=False):
        draw_to_overload(panel, found.point.on(config, 0), found.tally, found.overload)
        panel.set_title(fill(str(found.point), 45), fontsize=9)
    for unused in panels[count:]:
        unused.set_visible(False)
    whole.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return whole


def _tightest(answer: Answer) -> int:
    return int(np.argmax([found.bound / found.point.max_loss for found in answer.confirmed]))
