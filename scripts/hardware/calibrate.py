"""Holds the area estimate against synthesis, and prints the `cost.FIT` that suits it best."""

import sys
from collections import defaultdict

import numpy as np

from duomap.config import CURRENT_PRESETS
from duomap.study import cost
from duomap_rtl.tables import markdown
from scripts.designs import config_of
from scripts.hardware.runs import synthesised
from scripts.hardware.synthesis import VARIANTS
from scripts.pages import publish

TOLERANCE = 0.06
FITTED = (*CURRENT_PRESETS, *VARIANTS)
# Answers of `duomap optimize`. Each file's first line says how it was made.
HELD_OUT = ("for_a_loss", "for_an_error")


def best_fit() -> dict[str, tuple[float, float]]:
    """A line through each block's logarithms, in which a design counts by the block's share of it."""
    points, fit = defaultdict(list), {}
    for design in FITTED:
        config, report = config_of(design), synthesised(design)
        for block, gates in cost.counts(config).items():
            kge = report["stages"][block]["kge"]
            points[cost.fitted_as(block, config)].append((gates / 1e3, kge, kge / report["kge"]))
    for block, found in sorted(points.items()):
        counted, real, shares = np.transpose(found)
        # Sizes that lie close together tell nothing of the power.
        spread = counted.max() > 2 * counted.min()
        power = np.polyfit(np.log(counted), np.log(real), 1, w=shares)[0] if spread else 1.0
        factor = np.exp(np.average(np.log(real / counted**power), weights=shares**2))
        fit[block] = round(float(factor), 3), round(float(power), 3)
    return fit


def main() -> int:
    errors = {
        design: cost.estimate(config_of(design)).total / 1e3 / synthesised(design)["kge"] - 1
        for design in (*FITTED, *HELD_OUT)
    }
    print(*(f"{design}: {error:+.1%}" for design, error in errors.items()), sep="\n")
    groups = {
        "The presets": CURRENT_PRESETS,
        "[Their variants](hardware.md#what-a-setting-costs)": VARIANTS,
        "Two answers of `optimize`, not fitted on": HELD_OUT,
    }
    rows = [
        [name, f"{min(map(errors.get, designs)):+.1%} to {max(map(errors.get, designs)):+.1%}"]
        for name, designs in groups.items()
    ]
    publish("sweep.md", {"calibration": markdown(["Designs", "Estimate against synthesis"], rows)})
    print("The best cost.FIT:", best_fit())
    return any(abs(errors[design]) > TOLERANCE for design in (*CURRENT_PRESETS, *HELD_OUT))


if __name__ == "__main__":
    sys.exit(main())
