"""Runs of `duomap link` for the tables of docs/link.md, and their figures."""

import json
from pathlib import Path
from typing import Any

from duomap.link.curves import Estimate
from scripts.commands import duomap_once
from scripts.designs import folder_name

Answer = dict[str, Any]
LDPC = ("--code", "ldpc", "--interleaver", "nr")
RATES, ITERATIONS = ("1/2", "3/4"), (1, 3)


def link(*options: object, bler: float = 0.1, min_bler: float | None = None, errors: int = 50) -> Answer:
    """The run's JSON. By default nearly all of its blocks go to the points around `bler`."""
    stopping = "--min-bler", min_bler or bler, "--errors", errors, "--max-blocks", 400_000
    chosen = *options, "--bler", bler
    return duomap_once("link", *chosen, *stopping, out=f"link/{folder_name(*chosen)}")


def read_points(answer: Answer) -> list[dict[str, Any]]:
    """The run's error rates: a row for each detector, iteration and SNR."""
    return json.loads(Path(answer["json"]).read_text("utf-8"))["points"]


def estimate(answer: Answer, figure: str, detector: str, iteration: int) -> Estimate | None:
    """The detector's "snr", "loss" or "gain". None if the run could not find it."""
    [row] = (row for row in answer["results"] if (row["detector"], row["iteration"]) == (detector, iteration))
    db = row[f"{figure}_db"]
    return None if db is None else Estimate(db, row[f"{figure}_uncertainty_db"])


def cell(figure: Estimate | None, digits: int = 3) -> str:
    return "not found" if figure is None else f"{figure.db:z.{digits}f}±{figure.uncertainty:.{digits}f}"


def loss_titles() -> list[str]:
    return [f"Rate {rate}, iteration {turn}" for rate in RATES for turn in ITERATIONS]


def loss_cells(answers: list[Answer], detector: str, digits: int = 3) -> list[str]:
    """From a run at each of RATES, under `loss_titles`."""
    return [cell(estimate(run, "loss", detector, turn), digits) for run in answers for turn in ITERATIONS]
