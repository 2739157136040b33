"""A link's results as rows and sentences."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from duomap.jobs.intervals import columns, rate_interval
from duomap.link.curves import Estimate, bler_interval
from duomap.link.detectors import DETECTORS, clip, with_output
from duomap.link.loop import Link
from duomap.link.overload import Overload, floor_of
from duomap.link.plan import REFERENCE, Tally

Row = dict[str, Any]


def target(bler: float) -> str:
    return f"{100 * bler:.4g}% BLER"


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
    """By detector and iteration: the SNR at the target, the loss against float, the gain from iterating."""
    return [
        {
            "detector": name,
            "iteration": iteration,
            **_fields("snr", tally.snr(name, iteration)),
            **_fields("loss", tally.loss(name, iteration)),
            **_fields("gain", tally.gain(name, iteration)),
        }
        for name in tally.errors
        for iteration in tally.iterations
    ]


def summary_table(link: Link, tally: Tally) -> list[Row]:
    """`summary_rows` for a reader."""
    titles = {
        "snr": f"SNR at {target(tally.bler)}, dB",
        "loss": "loss against float, dB",
        "gain": "gain from iterating, dB",
    }
    return [
        {"detector": _described(link, row["detector"]), "iteration": row["iteration"]}
        | {title: _text(row, key) for key, title in titles.items()}
        for row in summary_rows(tally)
    ]


def answer(link: Link, tally: Tally, overload: Sequence[Overload]) -> Row:
    """The settings, the bit-true detector's loss after the last iteration, its floor, and the summary."""
    loss = _fields("loss", tally.loss("fixed", link.iterations))
    loss |= _fields("window_loss", tally.loss("window", link.iterations))
    loss |= _fields("fixed_point_loss", tally.loss("fixed", link.iterations, "window"))
    return {
        **loss,
        "bler": tally.bler,
        "floor": bool(floor_of(overload)) if overload else None,
        **link.settings(),
        "results": summary_rows(tally),
        "overload": [point._asdict() for point in overload],
    }


def fault(tally: Tally, overload: Sequence[Overload], max_loss: float) -> str | None:
    """Why the bit-true detector does not pass this limit, if it does not."""
    losses = [tally.loss("fixed", iteration) for iteration in tally.iterations]
    if not all(loss is not None and loss.db + loss.uncertainty <= max_loss for loss in losses):
        return f"The loss is not shown to be within {max_loss:g} dB at every iteration."
    if floor_of(overload):
        return f"The loss is within {max_loss:g} dB, but an error floor fails --max-loss too."
    return None


def beyond_range(link: Link, tally: Tally) -> bool:
    """Whether the bit-true detector reaches the target BLER only above the SNRs that its config serves."""
    if "fixed" not in tally.errors:
        return False
    snrs = [tally.snr("fixed", iteration) for iteration in tally.iterations]
    return any(snr and snr.db > link.config.max_snr_db for snr in snrs)


def headline(tally: Tally, overload: Sequence[Overload]) -> str:
    if floor := floor_of(overload):
        return f"{_loss_in_words(tally)} It has an error floor: {floor}."
    return _loss_in_words(tally) + (
        f" No error floor shows up to {overload[-1].snr_db:g} dB." if overload else ""
    )


def _loss_in_words(tally: Tally) -> str:
    last, at = tally.iterations[-1], target(tally.bler)
    if not {REFERENCE, "fixed"} <= tally.errors.keys():
        return "loss_db needs both the float and the fixed detector."
    if estimate := tally.loss("fixed", last):
        text = f"Bit-true loses {estimate} dB against float at {at}, after iteration {last} (95% interval)."
        if (own := tally.loss("window", last)) and (rest := tally.loss("fixed", last, "window")):
            text += f" The window costs {own}, and fixed point {rest}."
        return text
    for name in (REFERENCE, "fixed"):
        if all(np.mean(errors > 0) >= tally.bler for errors in tally.curve(name, last).values()):
            return f"loss_db is not known: the {name} detector reaches {at} at none of these SNRs."
    return f"loss_db is not known: it needs SNRs closely either side of {at}, with errors at both."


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
