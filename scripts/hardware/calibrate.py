"""Holds the optimiser's area estimate against synthesis, and prints the factors that fit it best."""

import sys

import numpy as np

from duomap.config import Config
from duomap.study.cost import FACTORS, estimate
from duomap_rtl.tables import markdown
from scripts.commands import duomap, settings
from scripts.pages import publish

TOLERANCE = 0.15
STAGES = (*Config.load().stages, "shared")
Case = tuple[str, dict[str, object]]
FITTED: list[Case] = [("small", {}), ("nr256", {})]
HELD_OUT: list[Case] = [
    ("lte64", {}),
    ("nr256_rx4", {}),
    ("nr1024", {}),
    ("nr256", {"noise_input": "variance"}),
    ("nr256", {"noise_input": "covariance"}),
]


def main() -> int:
    rows, ratios, ok = [], [], True
    for number, (name, changes) in enumerate(FITTED + HELD_OUT):
        real = duomap("synth", "--config", name, *settings(changes), out=f"calibrate/{number}")
        guess, fitted = estimate(Config.load(name).replace(changes)), number < len(FITTED)
        error = guess.total / 1e3 / real["kge"] - 1
        ok &= abs(error) <= TOLERANCE
        if fitted:
            ratios.append([1e3 * real["stages"][stage]["kge"] / guess.stages[stage] for stage in STAGES])
        label = " ".join([name, *settings(changes)[1::2]])
        rows.append([f"`{label}`", "yes" if fitted else "no", f"{guess.total / 1e3:,.0f}", f"{error:+.1%}"])
    header = ["Configuration", "Fitted on", "Estimated kGE", "Against synthesis"]
    publish("sweep.md", {"calibration": markdown(header, rows)})
    best = np.exp(np.log(ratios).mean(0)) * [FACTORS[stage] for stage in STAGES]
    print("The best cost.FACTORS:", dict(zip(STAGES, best.round(2).tolist(), strict=True)))
    return not ok


if __name__ == "__main__":
    sys.exit(main())
