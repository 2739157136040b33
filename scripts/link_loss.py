"""Each preset's loss against float at its highest order. Exits 1 if one is above the target.

The arguments pick the parts: `presets`, and `noise` for the other `noise_input`s.
"""

import sys
from collections.abc import Sequence
from itertools import product

from commands import duomap
from pages import publish

from duomap.config import PRESETS
from duomap.link.curves import Estimate
from duomap_rtl.tables import markdown

MAX_LOSS_DB = 0.05
RATES, ITERATIONS = ("1/2", "3/4"), (1, 3)
OPTIONS = ("--detectors", "float,fixed", "--min-bler", 0.1, "--errors", 50, "--precision", 0.02)
# For `nr256` at rate 1/2: its `noise_input`, and the channel.
WITH_NOISE = (("variance", "rayleigh"), ("covariance", "rayleigh"), ("covariance", "interferer=20"))


def losses(out: str, *options: object) -> list[Estimate]:
    return [
        Estimate(row["loss_db"], row["loss_uncertainty_db"])
        for row in duomap("link", *options, *OPTIONS, out=f"link/{out}")["results"]
        if row["detector"] == "fixed" and row["iteration"] in ITERATIONS
    ]


def published(block: str, rates: Sequence[str], rows: dict[str, list[Estimate]]) -> bool:
    header = ["Loss, dB", *(f"Rate {rate}, iteration {turn}" for rate in rates for turn in ITERATIONS)]
    publish("link.md", {block: markdown(header, [[name, *row] for name, row in rows.items()])})
    return all(loss.db <= MAX_LOSS_DB for row in rows.values() for loss in row)


def of_presets() -> bool:
    rows: dict[str, list[Estimate]] = {f"`{name}`": [] for name in PRESETS}
    for name, rate in product(PRESETS, RATES):
        rows[f"`{name}`"] += losses(f"{name}-{rate.replace('/', '-')}", "--config", name, "--rate", rate)
    return published("loss", RATES, rows)


def with_noise() -> bool:
    rows = {
        f"`{mode}`, {channel}": losses(
            f"{mode}-{channel}", "--set", f"noise_input={mode}", "--channel", channel, "--rate", RATES[0]
        )
        for mode, channel in WITH_NOISE
    }
    return published("loss with noise", RATES[:1], rows)


if __name__ == "__main__":
    PARTS = {"presets": of_presets, "noise": with_noise}
    sys.exit(not all([PARTS[part]() for part in sys.argv[1:] or PARTS]))
