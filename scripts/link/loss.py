"""Each preset's loss against float. Exits 1 unless every run would pass `--max-loss 0.05`.

The arguments pick the parts: `ldpc`, `turbo`, and `noise` (only printed) for the other `noise_input`s.
"""

import sys

from duomap.link.curves import Estimate
from duomap_rtl.tables import markdown
from scripts.link.runs import LDPC, RATES, Answer, estimate, link, loss_cells, loss_titles
from scripts.pages import publish

MAX_LOSS_DB = 0.05
# Every run has the first. It has the second if the limit then lies inside one of its intervals. That second
# look raises the chance of passing a loss just over the limit from 2.5% to at most 5%.
PRECISIONS_DB = (0.01, 0.005)
NR_PRESETS = ("nr256", "nr256_rx4", "nr1024")
# For `nr256` at rate 1/2: its `noise_input`, and the channel.
WITH_NOISE = (("variance", "rayleigh"), ("covariance", "rayleigh"), ("covariance", "interferer=20"))

# A row's name -> the options of its run at each rate.
Plan = dict[str, list[tuple[str, ...]]]
PARTS: dict[str, Plan] = {
    "ldpc": {
        f"`{name}`, {channel}": [
            (*LDPC, "--config", name, "--channel", channel, "--rate", rate) for rate in RATES
        ]
        for name in NR_PRESETS
        for channel in ("rayleigh", "medium")
    },
    "turbo": {
        f"`{name}`": [("--config", name, "--rate", rate) for rate in RATES] for name in ("small", "lte64")
    },
    "noise": {
        f"`{mode}`, {channel}": [("--set", f"noise_input={mode}", "--channel", channel)]
        for mode, channel in WITH_NOISE
    },
}


def losses(answer: Answer) -> list[Estimate | None]:
    return [estimate(answer, "loss", "fixed", turn) for turn in range(1, answer["iterations"] + 1)]


def measure(options: tuple[str, ...]) -> Answer:
    for precision in PRECISIONS_DB:
        answer = link(*options, "--detectors", "float,fixed", "--precision", precision)
        if not any(loss and abs(loss.db - MAX_LOSS_DB) < loss.uncertainty for loss in losses(answer)):
            break
    return answer


def tabulate(part: str) -> dict[str, list[Answer]]:
    rows = {name: [measure(options) for options in runs] for name, runs in PARTS[part].items()}
    cells = [[name, *loss_cells(runs, "fixed")] for name, runs in rows.items()]
    header = ["Loss, dB", *loss_titles()][: len(cells[0])]
    publish("link.md", {f"loss, {part}": markdown(header, cells)})
    return rows


def misses(rows: dict[str, list[Answer]]) -> list[str]:
    return [
        f"{name}, rate {run['rate']}, iteration {turn}: {loss or 'not found'}"
        for name, runs in rows.items()
        for run in runs
        for turn, loss in enumerate(losses(run), 1)
        if loss is None or loss.db + loss.uncertainty > MAX_LOSS_DB
    ]


def main(parts: list[str]) -> int:
    missed = [f"{part}, {miss}" for part in parts for miss in misses(tabulate(part))]
    print(f"Losses that are not shown to be within {MAX_LOSS_DB} dB: {len(missed)}", *missed, sep="\n")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(PARTS)))
