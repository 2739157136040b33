"""A link's results as rows, a plot and a report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from duomap.link.curves import TARGET_BLER, Estimate, bler_interval, required_snr
from duomap.link.detectors import DETECTORS, clip, with_output
from duomap.link.loop import Link
from duomap.link.plan import REFERENCE, Tally
from duomap.running.intervals import columns, rate_interval
from duomap.running.report import Page, Section, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Row = dict[str, Any]
_COLOURS = {
    "float": "#0072b2",
    "window": "#e69f00",
    "fixed": "#000000",
    "clipped": "#cc79a7",
    "tlord": "#009e73",
    "mmse": "#d55e00",
}


def point_rows(link: Link, tally: Tally) -> list[Row]:
    """Error rates with their 95% limits: a row for each detector, iteration and SNR."""
    return [
        {
            "detector": name,
            "iteration": iteration,
            "snr_db": snr,
            "blocks": len(errors),
            "block_errors": int(np.count_nonzero(errors)),
            **columns("bler", bler_interval(errors)),
            "bit_errors": int(errors.sum()),
            **columns("ber", rate_interval(errors / link.block)),
        }
        for name in tally.errors
        for iteration in tally.iterations
        for snr, errors in tally.curve(name, iteration).items()
    ]


def summary_rows(tally: Tally) -> list[Row]:
    """By detector and iteration: the SNR at 10% BLER, the loss against float, the gain from iterating."""
    return [
        {
            "detector": name,
            "iteration": iteration,
            **_fields("snr", required_snr(tally.curve(name, iteration))),
            **_fields("loss", tally.loss(name, iteration)),
            **_fields("gain", tally.gain(name, iteration)),
        }
        for name in tally.errors
        for iteration in tally.iterations
    ]


def summary_table(link: Link, tally: Tally) -> list[Row]:
    """`summary_rows` for a reader."""
    titles = {
        "snr": "SNR at 10% BLER, dB",
        "loss": "loss against float, dB",
        "gain": "gain from iterating, dB",
    }
    return [
        {"detector": _described(link, row["detector"]), "iteration": row["iteration"]}
        | {title: _text(row, key) for key, title in titles.items()}
        for row in summary_rows(tally)
    ]


def answer(link: Link, tally: Tally) -> Row:
    """The settings, the bit-true detector's loss after the last iteration, and every summary row."""
    loss = _fields("loss", tally.loss("fixed", link.iterations))
    loss |= _fields("window_loss", tally.loss("window", link.iterations))
    loss |= _fields("fixed_point_loss", tally.loss("fixed", link.iterations, "window"))
    return {**loss, **link.settings(), "results": summary_rows(tally)}


def within(tally: Tally, max_loss: float) -> bool:
    """Whether the bit-true detector's loss is shown to be no more than this at every iteration."""
    losses = [tally.loss("fixed", iteration) for iteration in tally.iterations]
    return all(loss is not None and loss.db + loss.uncertainty <= max_loss for loss in losses)


def beyond_range(link: Link, tally: Tally) -> bool:
    """Whether the bit-true detector reaches 10% BLER only above the SNRs that its config serves."""
    if "fixed" not in tally.errors:
        return False
    snrs = [required_snr(tally.curve("fixed", iteration)) for iteration in tally.iterations]
    return any(snr and snr.db > link.config.max_snr_db for snr in snrs)


def headline(tally: Tally) -> str:
    last = tally.iterations[-1]
    if not {REFERENCE, "fixed"} <= tally.errors.keys():
        return "loss_db needs both the float and the fixed detector."
    if estimate := tally.loss("fixed", last):
        text = (
            f"Bit-true loses {estimate} dB against float at 10% BLER, after iteration {last} (95% interval)."
        )
        if (own := tally.loss("window", last)) and (rest := tally.loss("fixed", last, "window")):
            text += f" The window costs {own}, and fixed point {rest}."
        return text
    for name in (REFERENCE, "fixed"):
        if all(np.mean(errors > 0) >= TARGET_BLER for errors in tally.curve(name, last).values()):
            return f"loss_db is not known: the {name} detector reaches 10% BLER at none of these SNRs."
    return "loss_db is not known: it needs SNRs closely either side of 10% BLER, with errors at both."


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


def page(link: Link, tally: Tally, config_name: str) -> Page:
    points = point_rows(link, tally)
    return Page(
        "Coded error rate",
        headline(tally),
        {"config": config_name, **link.settings(), "qam": ", ".join(map(str, link.orders))},
        [
            Section(
                "SNR at 10% BLER",
                "SNR is per layer and receive antenna. Every detector sees the same bits, channels and "
                "noise, so a loss is known far better than either SNR. Intervals are 95%.",
                table=summary_table(link, tally),
            ),
            Section("Block error rate", "Bands are 95% intervals.", [_plot(tally, points, "bler")]),
            Section("Bit error rate", "Of the message bits.", [_plot(tally, points, "ber")]),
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
    panels[0].set(yscale="log", ylim=(min(lowest / 2, 0.05), 1.2), ylabel=rate.upper())
    for iteration, panel in zip(tally.iterations, panels, strict=False):
        # For the output formats, which have no colours of their own.
        panel.set_prop_cycle(color=colormaps["tab20b"](np.arange(20) * 9 % 20))
        for name in tally.errors:
            draw(panel, points, rate, name, iteration)
        if rate == "bler":
            panel.axhline(TARGET_BLER, color="grey", linewidth=0.7, linestyle=":")
        panel.set(title=f"iteration {iteration}", xlabel="SNR, dB")
    for unused in panels[count:]:
        unused.set_visible(False)
    whole.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return whole


def _described(link: Link, detector: str) -> str:
    if detector in DETECTORS:
        return detector
    return f"{detector}, clip {clip(with_output(link.config, detector).formats.llr):g}"


def _fields(name: str, estimate: Estimate | None) -> Row:
    return {
        f"{name}_db": estimate and estimate.db,
        f"{name}_uncertainty_db": estimate and estimate.uncertainty,
    }


def _text(row: Row, name: str) -> str:
    db = row[f"{name}_db"]
    return "" if db is None else str(Estimate(db, row[f"{name}_uncertainty_db"]))
