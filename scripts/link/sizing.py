"""The table of docs/sizing.md: one NR carrier, with one saving after another."""

from duomap_rtl.tables import markdown
from scripts.hardware.runs import synthesised
from scripts.link.budgets import CAPPED, figure, run
from scripts.link.runs import Answer, cell, estimate
from scripts.pages import publish

FACTORED = "nr256_rx4 noise_input=factored"
STEPS = {
    "Exact, with priors: `nr256_rx4` with a covariance for each tone": "nr256_rx4 noise_input=covariance",
    'One for each resource block: `noise_input = "factored"`': FACTORED,
    "And `window = 8`, with `window_cap` and 16 `lanes`": FACTORED + CAPPED,
    "And `priors = false`": FACTORED + CAPPED + " priors=false",
    "And word lengths for a loss in dB: `nr256_carrier_v2`": "nr256_carrier_v2",
    "And `window = 4`, with 4 `lanes`": "nr256_carrier_v2 window=4 lanes=4",
}
CHANNELS = {
    "rayleigh": "Rayleigh",
    "medium_a": "Medium A",
    "medium": "Medium",
    "tdlc300+medium": "TDLC300, medium",
}


def on_link(design: str, channel: str, detectors: str) -> Answer:
    precision = 0.03 if channel.startswith("tdl") else 0.015
    return run(design, channel, "3/4", detectors, "--qam", 256, precision=precision)


def main() -> None:
    rows = []
    for step, design in STEPS.items():
        losses = [figure(on_link(design, on, "float,fixed"), "loss") for on in CHANNELS]
        rows.append([step, f"{synthesised(design)['kge']:,.0f}", *(cell(loss, 2) for loss in losses)])
    linear = [estimate(on_link("nr256_rx4", on, "float,mmse"), "loss", "mmse", 1) for on in CHANNELS]
    rows.append(["For comparison, linear MMSE in floating point", "", *(cell(loss, 2) for loss in linear)])
    header = ["Design", "kGE", *(f"{title}, dB" for title in CHANNELS.values())]
    rayleigh, medium_a, medium, _ = (loss.db for loss in linear if loss)
    lead = (
        f"**With four antennas, the exact detector is {medium:.1f} dB ahead of MMSE on medium correlation, "
        f"{medium_a:.1f} dB on Medium A, and {rayleigh:.2f} dB on independent Rayleigh channels.**"
    )
    publish("sizing.md", {"sizing": markdown(header, rows), "lead": lead})


if __name__ == "__main__":
    main()
