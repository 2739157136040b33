"""The table of docs/sizing.md: one NR carrier, with one saving after another."""

from duomap_rtl.tables import markdown
from scripts.hardware.runs import synthesised
from scripts.link.budgets import CAPPED, figure, run
from scripts.link.runs import cell, estimate
from scripts.pages import publish

FACTORED = "nr256_rx4 noise_input=factored"
STEPS = {
    "Exact, with priors: `nr256_rx4` with a covariance for each tone": "nr256_rx4 noise_input=covariance",
    'One for each resource block: `noise_input = "factored"`': FACTORED,
    "And `window = 8`, with `window_cap` and 16 `lanes`": FACTORED + CAPPED,
    "And `priors = false`": FACTORED + CAPPED + " priors=false",
    "And word lengths for a loss in dB: `nr256_carrier_v2`": "nr256_carrier_v2",
}
CHANNELS = ("rayleigh", "medium")


def main() -> None:
    rows = []
    for step, design in STEPS.items():
        losses = [figure(run(design, on, "3/4", "float,fixed", "--qam", 256), "loss") for on in CHANNELS]
        rows.append([step, f"{synthesised(design)['kge']:,.0f}", *(cell(loss, 2) for loss in losses)])
    linear = [estimate(run("nr256_rx4", on, "3/4", "float,mmse"), "loss", "mmse", 1) for on in CHANNELS]
    header = ["Design", "kGE", "Rayleigh, dB", "Medium correlation, dB"]
    rayleigh, medium = (loss.db for loss in linear if loss)
    lead = (
        f"**With four antennas, the exact detector is {medium:.1f} dB ahead of MMSE on medium correlation, "
        f"and {rayleigh:.2f} dB on independent Rayleigh channels.**"
    )
    publish("sizing.md", {"sizing": markdown(header, rows), "lead": lead})


if __name__ == "__main__":
    main()
