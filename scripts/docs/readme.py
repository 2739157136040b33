"""The README's figures, taken from the tables that the campaigns wrote into the docs."""

from duomap_rtl.tables import markdown
from scripts.pages import table

SHOWN = ("nr256_carrier_v2", "nr256_gram", "wifi4096_v2", "nr256")


def figures() -> str:
    presets, stock = table("hardware.md", "presets"), table("hardware.md", "stock")["kGE"]
    faults = table("verification.md", "mutation")
    rows = {
        "Clocks for each tone": [presets[name]["Cycles per tone"] for name in SHOWN],
        "[Thousands of gates](docs/hardware.md) (kGE) at 200 MHz in 0.18 µm": [
            presets[name]["kGE"] for name in SHOWN
        ],
        "kGE with stock Yosys": [stock[name] for name in SHOWN],
        "[dB behind exact floating point](docs/link.md), at most, on independent tones up to medium "
        "correlation": map(_loss, SHOWN),
        "The same in [the hardest case measured](docs/link.md#where-they-lose-more)": map(_worst_loss, SHOWN),
        "[Planted faults](docs/verification.md#planted-faults) that the regression caught, that it missed, "
        "and that showed no effect": [
            "{Caught}, {Missed}, {Equivalent}".format(**faults[name]) for name in SHOWN
        ],
    }
    header = ["", *(f"`{name}`" for name in SHOWN)]
    return "\n\n".join([markdown(header, [[title, *cells] for title, cells in rows.items()]), _facts()])


def worst_error() -> str:
    rows = table("accuracy.md", "budgets").values()
    searched = max(float(row["By search"].split()[-1]) for row in rows)
    largest = max(float(row["Largest"]) for row in rows)
    tones = sum(int(row["Random tones"].replace(",", "")) for row in rows)
    return (
        "The three presets with a window have word lengths for a loss in dB, so **a single LLR can be far "
        "off with no flag.**\nThe largest such error that [a "
        f"search](docs/accuracy.md#the-presets-sized-in-db) has found is {searched}, and a larger one may "
        f"exist.\nThat is very rare: among {tones / 1e6:.1f} million random tones, no unflagged LLR was off "
        f"by more than {largest}."
    )


def _loss(preset: str) -> str:
    """The largest with LDPC, over the channels, rates and iterations that were measured."""
    if preset == "nr256":
        rows = [row for name, row in table("link.md", "loss, ldpc").items() if name.startswith("nr256,")]
    else:
        rows = list(table("link.md", f"loss, {preset}").values())
    return f"{max(_db(cell) for row in rows for cell in row.values() if '±' in cell):.2f}"


def _worst_loss(preset: str) -> str:
    rows = [row for name, row in table("link.md", "hard cases").items() if name.startswith(f"{preset},")]
    return f"{max(_db(row['Bit-true']) for row in rows):.2f}"


def _db(cell: str) -> float:
    return float(cell.partition("±")[0])


def _facts() -> str:
    exact = next(iter(table("sizing.md", "sizing").values()))["kGE"]
    mhz = table("hardware.md", "asap7")["nr256_carrier_v2"]["MHz"]
    gains = table("link.md", "gains")
    leads = {
        channel: [
            _db(cell)
            for name, row in gains.items()
            for title, cell in row.items()
            if name.startswith(channel) and "MMSE" in title
        ]
        for channel in ("rayleigh", "medium", "high")
    }
    rayleigh, medium, high = (f"{min(each):.1f} to {max(each):.1f} dB" for each in leads.values())
    return (
        f"- `nr256_carrier_v2` needs 367 MHz, and reaches {mhz} MHz on a 7 nm library.\n"
        f"  The exact detector with priors takes [{exact} kGE](docs/sizing.md) for that carrier.\n"
        "- At 256-QAM on two antennas, the exact detector is [ahead of MMSE](docs/link.md) by\n"
        f"  {rayleigh} on Rayleigh channels, {medium} on medium correlation and {high} on high."
    )
