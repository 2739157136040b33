"""A link's results as rows and sentences."""

from typing import Any

import numpy as np

from duomap.jobs.intervals import columns, rate_interval
from duomap.link.curves import TARGET_BLER, Estimate, bler_interval, required_snr
from duomap.link.detectors import DETECTORS, clip, with_output
from duomap.link.loop import Link
from duomap.link.plan import REFERENCE, Tally

Row = dict[str, Any]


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
