"""A link's plots and HTML page."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from duomap.jobs.report import Page, Section, figure
from duomap.link.detectors import DETECTORS
from duomap.link.loop import Link
from duomap.link.overload import FLOOR_BLOCKS, HANDICAP_DB, Overload
from duomap.link.plan import REFERENCE, Tally
from duomap.link.results import Row, fault, headline, point_rows, summary_table, target

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {
    "float": "#0072b2",
    "window": "#e69f00",
    "fixed": "#000000",
    "clipped": "#cc79a7",
    "tlord": "#009e73",
    "mmse": "#d55e00",
}


def draw(
    panel: "Axes", points: Sequence[Row], rate: str, detector: str, iteration: int, **style: Any
) -> None:
    """One curve of "bler" or "ber" with its 95% band. Points with no error are left out."""
    rows = [
        row for row in points if (row["detector"], row["iteration"]) == (detector, iteration) and row[rate]
    ]
    snr, mean, low, high = (
        [row[key] for row in rows] for key in ("snr_db", rate, f"{rate}_low", f"{rate}_high")
    )
    if detector in DETECTORS:
        style = {"color": _COLOURS[detector], "label": DETECTORS[detector], "linewidth": 1.4, **style}
    else:
        style = {"label": f"bit-true, {detector}", "linewidth": 1, "linestyle": "--", **style}
    if detector == "fixed":
        style |= {"linestyle": "none", "marker": "o", "markersize": 5, "fillstyle": "none", "zorder": 3}
    else:
        style = {"marker": ".", "markersize": 4, **style}
    [line] = panel.plot(snr, mean, **style)
    if detector != "fixed":
        panel.fill_between(snr, low, high, color=line.get_color(), alpha=0.15, linewidth=0)


def draw_to_overload(panel: "Axes", link: Link, tally: Tally, overload: Sequence[Overload]) -> None:
    """The last iteration's BLER. Where bit-true lost no block, a mark stands at its 95% limit."""
    points = point_rows(link, tally)
    for name in (REFERENCE, "fixed"):
        draw(panel, points, "bler", name, link.iterations)
    snrs, blocks, exact, own, _ = np.transpose(overload)
    panel.plot(snrs[exact > 0], (exact / blocks)[exact > 0], ".", color=_COLOURS[REFERENCE])
    panel.plot(snrs[own > 0], (own / blocks)[own > 0], "o", color=_COLOURS["fixed"], fillstyle="none")
    panel.plot(
        snrs[own == 0], 3 / blocks[own == 0], "v", color="grey", label="bit-true lost no block: upper limit"
    )
    panel.axvline(link.config.max_snr_db, color="grey", linewidth=0.7, linestyle="--", label="max_snr_db")
    panel.set(yscale="log", xlabel="SNR, dB", ylabel="BLER")


def page(
    link: Link, tally: Tally, overload: Sequence[Overload], config_name: str, max_loss: float | None
) -> Page:
    points, verdict = point_rows(link, tally), ""
    if max_loss is not None:
        failed = fault(tally, overload, max_loss)
        verdict = (
            f"FAIL: {failed} " if failed else f"PASS: The loss is within {max_loss:g} dB at every iteration. "
        )
    above = Section(
        "Above the waterfall",
        "These are the wrong blocks at and beyond max_snr_db, after the last iteration. floor_errors "
        f"counts those of the bit-true detector that float decodes with {HANDICAP_DB} dB less SNR. "
        f"{FLOOR_BLOCKS} of them count as an error floor.",
        table=[point._asdict() for point in overload],
    )
    return Page(
        "Coded error rate",
        verdict + headline(tally, overload),
        {"config": config_name, **link.settings(), "qam": ", ".join(map(str, link.orders))},
        [
            Section(
                f"Loss and SNR at {target(tally.bler)}",
                "SNR is per layer and receive antenna. Every detector sees the same bits, channels and "
                "noise, so a loss is known far better than either SNR. Intervals are 95%.",
                _losses(tally, max_loss),
                table=summary_table(link, tally),
            ),
            Section("Block error rate", "Bands are 95% intervals.", [_plot(tally, points, "bler")]),
            *([above] if overload else []),
            Section("Bit error rate", "It counts the message bits.", [_plot(tally, points, "ber")]),
            Section(
                "Formats",
                "These are the bit-true detector's. s12/11 is signed, with 12 bits of which 11 are fraction.",
                table=[
                    {"format": name, "bits": str(link.config.formats[name]), "holds": point.meaning}
                    for name, point in link.config.points.items()
                ],
            ),
            Section("Every point", table=points),
        ],
    )


def _plot(tally: Tally, points: Sequence[Row], rate: str) -> "Figure":
    from matplotlib import colormaps

    count = len(tally.iterations)
    across = min(count, 3)
    whole, panels = figure(
        -(-count // across), across, (3.8, 3.6) if count > 1 else (7, 4), sharex=True, sharey=True
    )
    lowest = min((row[rate] for row in points if row[rate]), default=1e-3)
    panels[0].set(yscale="log", ylim=(min(lowest, tally.bler) / 2, 1.2), ylabel=rate.upper())
    for iteration, panel in zip(tally.iterations, panels, strict=False):
        # For the output formats, which have no colours of their own.
        panel.set_prop_cycle(color=colormaps["tab20b"](np.arange(20) * 9 % 20))
        for name in tally.errors:
            draw(panel, points, rate, name, iteration)
        if rate == "bler":
            panel.axhline(tally.bler, color="grey", linewidth=0.7, linestyle=":")
        panel.set(title=f"iteration {iteration}", xlabel="SNR, dB")
    for unused in panels[count:]:
        unused.set_visible(False)
    whole.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return whole


def _losses(tally: Tally, max_loss: float | None) -> list["Figure"]:
    """MMSE and T-LORD are left out, because on their scale the others would all be zero."""
    losses = {
        f"{name}, iteration {iteration}": loss
        for name in tally.errors
        for iteration in tally.iterations
        if name not in ("mmse", "tlord") and (loss := tally.loss(name, iteration))
    }
    if not losses:
        return []
    whole, [panel] = figure(size=(7, 1.2 + 0.3 * len(losses)))
    sizes, doubts = [each.db for each in losses.values()], [each.uncertainty for each in losses.values()]
    panel.errorbar(sizes, list(losses), xerr=doubts, fmt="o", color="black", capsize=3)
    panel.axvline(0, color="grey", linewidth=0.7)
    if max_loss is not None:
        panel.axvline(max_loss, color=_COLOURS["mmse"], linestyle="--", label="--max-loss")
        panel.legend(frameon=False)
    panel.set(xlabel=f"loss against float at {target(tally.bler)}, dB", ylim=(len(losses) - 0.5, -0.5))
    return [whole]
