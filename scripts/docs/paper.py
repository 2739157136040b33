"""The tables and the figure of docs/algorithm.md."""

import argparse
import math

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.figure import Figure

import duomap
from duomap.channels.models import Channel, arguments, draw_tones, seeded
from duomap.constellation import labels, levels
from duomap.floating import slicer
from duomap_rtl.tables import markdown
from scripts.docs.paper_counts import count_operations
from scripts.pages import DOCS, publish

FIGURE = DOCS / "images" / "thresholds.png"
PORT = duomap.Config.load().formats.prior
KINDS = ("Metrics", "Multiplies", "Adds")
# The paper's count of each kind, with L = sqrt(M) and q = log2(M)
FORMULAS = {
    "slicer": ("4*M - 2*L", "(16*Nr + 18)*M - 2*L", "(12*Nr + 3*q + 18)*M - (q + 2)*L - 4"),
    "tlord": ("6*M", "(16*Nr + 48)*M", "(12*Nr + 2*q + 52)*M - 4"),
    "exhaustive": ("M**2", "8*M**2", "12*M**2 - 4*M"),
}


def by_formula(method: str, order: int, antennas: int) -> list[int]:
    names = {"M": order, "L": math.isqrt(order), "q": order.bit_length() - 1, "Nr": antennas}
    return [eval(formula, names) for formula in FORMULAS[method]]


def counted(method: str, order: int, antennas: int) -> dict[str, int]:
    tone = draw_tones(seeded(0), 1, Channel(antennas), (order, order), 20, "ordinary", PORT)[0]
    return count_operations(tone, method)


def formulas() -> str:
    """The paper's first table."""
    rows = [[f"`{cell}`" for cell in (name, *row)] for name, row in FORMULAS.items()]
    return markdown(["Method", *KINDS], rows)


def counts() -> str:
    """The paper's second table, beside counts taken from the running detectors."""
    rows = []
    cases = [(method, 256, 2) for method in FORMULAS] + [("slicer", 256, 4)]
    for method, order, antennas in cases:
        paper, ours = by_formula(method, order, antennas), counted(method, order, antennas)
        metrics = f"{ours['metrics']:,}" + (f" + {ours['boundaries']:,}" if ours["boundaries"] else "")
        others = [paper[1], ours["multiplies"], paper[2], ours["adds"], ours["comparisons"]]
        rows.append([f"`{method}`", order, antennas, f"{paper[0]:,}", metrics, *map("{:,}".format, others)])
    columns = [f"{kind}, {source}" for kind in KINDS for source in ("paper", "ours")]
    return markdown(["Method", "M", "Nr", *columns, "Comparisons, ours"], rows)


def tlord() -> str:
    """T-LORD's extrinsic LLRs against the exact ones, on 20,000 Rayleigh tones for each row."""
    rows = []
    for order, snr_db in ((16, 8), (256, 20)):
        for strength in ("1", "10"):
            tones = draw_tones(seeded(0, order), 20_000, Channel(), (order, order), snr_db, strength, PORT)[0]
            exact, rough = (
                duomap.detect(**arguments(tones), method=method, output="extrinsic")
                for method in ("slicer", "tlord")
            )
            error = np.abs(rough - exact)
            shares = (f"{np.mean(share):.1%}" for share in (error > 1e-6, rough * exact < 0))
            sizes = f"{np.sqrt(np.mean(error**2)):.2f}", f"{error.max():.1f}"
            rows.append([f"{order}", f"{snr_db}", strength, *sizes, *shares])
    return markdown(
        ["M", "SNR, dB", "Mean prior", "rms error", "Worst error", "LLRs changed", "Signs flipped"], rows
    )


def thresholds() -> str:
    """The decision regions of one axis of 64-QAM, as a fixed pattern of priors grows."""
    pattern, energy, size = np.array([0.5, -0.25, 1.0]), 42.0, np.linspace(0, 12, 601)
    unit = slicer.amplitudes(3)[4]
    prior = np.broadcast_to(size[:, None, None] * pattern, (len(size), 2, 3))
    edges = slicer.thresholds(np.full(len(size), energy), prior)[:, 0] / energy / unit
    edges = np.pad(edges, ((0, 0), (1, 1)), constant_values=((0, 0), (-9, 9)))
    with rc_context({"font.size": 10}):
        figure = Figure((7.5, 4.2), layout="constrained")
        axes = figure.subplots()
        for k, (level, label) in enumerate(zip(levels(3), labels(3), strict=True)):
            axes.fill_between(size, edges[:, k], edges[:, k + 1], color=colormaps["Set3"](k), linewidth=0)
            axes.text(0.12, level, f"{level:+d}: {''.join(map(str, label))}", va="center", family="monospace")
            if (empty := np.flatnonzero(edges[:, k] == edges[:, k + 1])).size:
                point = size[empty[0]], edges[empty[0], k]
                axes.plot(*point, "ko", markersize=4)
                axes.annotate(
                    f"{level:+d} empties", point, (4, 6 if level > 0 else -14), textcoords="offset points"
                )
        axes.plot(size, edges[:, 1:-1], color="0.2", linewidth=1)
        axes.set(
            xlim=(0, size[-1]), ylim=(-9, 9), yticks=levels(3), ylabel="Z, in units of the innermost level"
        )
        axes.set(xlabel="t, where the three bits' priors are (t/2, -t/4, t)")
        axes.set_title("Decision regions of one axis of 64-QAM (level: label), at |h|² = 42", fontsize=11)
        figure.savefig(FIGURE, dpi=130, metadata={"Software": None})
    return "![Decision regions as the priors grow](images/thresholds.png)"


if __name__ == "__main__":
    items = {item.__name__: item for item in (formulas, counts, tlord, thresholds)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("item", choices=items)
    item = parser.parse_args().item
    publish("algorithm.md", {item: items[item]()})
