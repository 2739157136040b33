"""The exact detector against T-LORD and MMSE, and against its own first iteration: a table and a plot."""

import json
from pathlib import Path

from commands import duomap
from pages import DOCS, publish

from duomap.link.curves import TARGET_BLER, Estimate
from duomap.link.results import draw
from duomap.running.report import figure
from duomap_rtl.tables import markdown

RATES = {"1/2": (), "3/4": ("--precision", 0.03)}


def main() -> None:
    whole, panels = figure(1, len(RATES), (4.8, 3.9), sharey=True)
    rows = []
    for rate, panel in zip(RATES, panels, strict=True):
        answer = duomap("link", "--rate", rate, *RATES[rate], out=f"link/curves-{rate.replace('/', '-')}")
        for row in answer["results"]:
            if row["detector"] != "fixed" and row["iteration"] != 2:
                cells = [
                    ""
                    if row[f"{key}_db"] is None
                    else Estimate(row[f"{key}_db"], row[f"{key}_uncertainty_db"])
                    for key in ("snr", "loss", "gain")
                ]
                rows.append([rate, f"`{row['detector']}`", row["iteration"], *cells])
        points = json.loads(Path(answer["json"]).read_text("utf-8"))["points"]
        for detector in ("float", "fixed", "tlord", "mmse"):
            draw(panel, points, "bler", detector, 3)
        for detector in ("float", "mmse"):
            draw(panel, points, "bler", detector, 1, linestyle="--", label=None)
        panel.axhline(TARGET_BLER, color="grey", linewidth=0.7, linestyle=":")
        panel.set(
            yscale="log", ylim=(0.01, 1.1), xlabel="SNR, dB", title=f"256-QAM, 2 x 2 Rayleigh, rate {rate}"
        )
    panels[0].set_ylabel("block error rate")
    handles, labels = panels[0].get_legend_handles_labels()
    title = "Solid and circles: after 3 iterations. Dashed: after 1."
    whole.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False, title=title)
    whole.savefig(DOCS / "images" / "link.png", dpi=120, metadata={"Software": None})
    header = [
        "Rate",
        "Detector",
        "Iteration",
        "SNR at 10% BLER, dB",
        "Behind exact, dB",
        "Gain from iterating, dB",
    ]
    publish("link.md", {"curves": markdown(header, rows)})


if __name__ == "__main__":
    main()
