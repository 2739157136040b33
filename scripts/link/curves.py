"""The exact detector against MMSE and against its own first iteration, with LDPC: a table and a plot."""

from itertools import product

from duomap.jobs.report import figure
from duomap.link.curves import TARGET_BLER
from duomap.link.report import draw
from duomap_rtl.tables import markdown
from scripts.link.runs import ITERATIONS, LDPC, RATES, Answer, cell, estimate, link, read_points
from scripts.pages import DOCS, publish

CHANNELS, PLOTTED = ("rayleigh", "medium", "high"), "medium"
LOWEST_BLER = 0.02


def measure(channel: str, rate: str) -> Answer:
    options = (*LDPC, "--channel", channel, "--rate", rate, "--precision", 0.03)
    if channel == PLOTTED:
        return link(*options, "--detectors", "float,fixed,mmse", min_bler=LOWEST_BLER, errors=100)
    return link(*options, "--detectors", "float,mmse", errors=200)


def table(runs: dict[tuple[str, str], Answer]) -> str:
    first, last = ITERATIONS
    columns = {
        f"Exact's SNR, iteration {last}": ("snr", "float", last),
        f"Gain over MMSE, iteration {first}": ("loss", "mmse", first),
        f"Gain over MMSE, iteration {last}": ("loss", "mmse", last),
        "Exact's gain from iterating": ("gain", "float", last),
    }
    rows = [
        [f"{channel}, {rate}", *(cell(estimate(run, *column), digits=2) for column in columns.values())]
        for (channel, rate), run in runs.items()
    ]
    return markdown(["Channel, rate", *columns], rows)


def plot(runs: list[Answer]) -> None:
    first, last = ITERATIONS
    whole, panels = figure(1, len(runs), (4.8, 3.9), sharey=True)
    for run, panel in zip(runs, panels, strict=True):
        points = read_points(run)
        for detector in ("float", "fixed", "mmse"):
            draw(panel, points, "bler", detector, last)
        for detector in ("float", "mmse"):
            draw(panel, points, "bler", detector, first, linestyle="--", label=None)
        panel.axhline(TARGET_BLER, color="grey", linewidth=0.7, linestyle=":")
        panel.set(yscale="log", ylim=(LOWEST_BLER, 1.1), xlabel="SNR, dB", title=f"Rate {run['rate']}")
    whole.suptitle(f"NR LDPC and interleaver, 256-QAM on two layers, two antennas, {PLOTTED} correlation")
    panels[0].set_ylabel("block error rate")
    handles, labels = panels[0].get_legend_handles_labels()
    title = f"Solid and circles: after {last} iterations. Dashed: after {first}."
    whole.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False, title=title)
    whole.savefig(DOCS / "images" / "link.png", dpi=120, metadata={"Software": None})


def main() -> None:
    runs = {(channel, rate): measure(channel, rate) for channel, rate in product(CHANNELS, RATES)}
    publish("link.md", {"gains": table(runs)})
    plot([runs[PLOTTED, rate] for rate in RATES])


if __name__ == "__main__":
    main()
