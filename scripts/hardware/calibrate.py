"""Compares the area estimate with synthesis, and prints the `area.PRICES` that suit it best.

The prices are fitted to the areas in docs/hardware.md, which `make hardware` renews.
"""

import re
import sys
from pathlib import Path

import numpy as np

from duomap_rtl import area
from duomap_rtl.design import Design
from duomap_rtl.tables import markdown
from scripts.designs import config_of
from scripts.hardware.runs import synthesised
from scripts.pages import publish

TOLERANCE = 0.05
# Each file's first line says how it was made.
HELD_OUT = ("for_a_loss", "for_an_error")


def synthesised_kge() -> dict[str, float]:
    page = (Path(__file__).parents[2] / "docs/hardware.md").read_text()
    presets, variants = (
        page.partition(f"generated: {name} ")[2].partition("<!--")[0] for name in ("presets", "settings")
    )
    rows = re.findall(r"`(.+)` \| \d+ \| ([\d,]+) ", presets) + re.findall(r"`(.+)` \| ([\d,]+) ", variants)
    return {design: float(kge.replace(",", "")) for design, kge in rows}


def fitted(shares: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(shares, np.ones(len(shares)), rcond=None)[0]


def main() -> int:
    real = synthesised_kge()
    counts = [area.bits(Design.of(config_of(design))).values() for design in real]
    shares = np.array([np.sum([list(stage.values()) for stage in each], axis=0) for each in counts]) / 1e3
    shares /= np.array(list(real.values()))[:, None]
    errors = {
        f"The {len(real)} designs of [the hardware page](hardware.md)": shares @ list(area.PRICES.values())
        - 1,
        "The same, each with prices fitted on the others alone": np.array(
            [row @ fitted(np.delete(shares, at, axis=0)) - 1 for at, row in enumerate(shares)]
        ),
        "Two answers of `optimize`, not fitted on": np.array(
            [
                sum(area.estimate(config_of(each)).values()) / 1e3 / synthesised(each)["kge"] - 1
                for each in HELD_OUT
            ]
        ),
    }
    rows = [[name, f"{each.min():+.1%} to {each.max():+.1%}"] for name, each in errors.items()]
    publish("sweep.md", {"calibration": markdown(["Designs", "Estimate against synthesis"], rows)})
    print("The best area.PRICES:", dict(zip(area.PRICES, fitted(shares).round(2).tolist(), strict=True)))
    return any(np.abs(each).max() > TOLERANCE for each in errors.values())


if __name__ == "__main__":
    sys.exit(main())
