"""The losses of the presets that were sized in dB, and of the window. Exits 1 if one passes its limit.

The arguments pick the parts. All runs have LDPC, NR's interleaver and one iteration.
"""

import sys

from duomap.link.curves import Estimate
from duomap_rtl.tables import markdown, order_name
from scripts.designs import options
from scripts.link.runs import LDPC, Answer, cell, estimate, link
from scripts.pages import publish

# Each preset's orders with their rates, and its limit in dB on each channel.
PRESETS = {
    "nr256_carrier_v2": (
        {4: "1/3", 16: "1/2", 64: "2/3", 256: "3/4"},
        {"rayleigh": 0.1, "interferer=20": 0.1, "medium": 0.3},
    ),
    "wifi4096_v2": ({4: "1/2", 64: "3/4", 1024: "5/6", 4096: "5/6"}, {"rayleigh": 0.1, "medium": 0.1}),
}
WINDOWED, CAPPED = " window=8 lanes=16", " window=8 lanes=16 window_cap=true"
# At rate 3/4: the channels of each preset, with any limit on the float window's loss.
WINDOW_RUNS: dict[str, dict[str, float | None]] = {
    "nr256": {"rayleigh": 0.05, "medium": 0.15, "high": None},
    "nr256_rx4": {"rayleigh": None, "medium": None, "high": None},
}
MAX_FIXED_POINT_DB = 0.05


def run(
    design: str, channel: str, rate: str, detectors: str, *more: object, precision: float = 0.015
) -> Answer:
    chosen = "--channel", channel, "--rate", rate, "--detectors", detectors, "--precision", precision
    return link(*LDPC, *options(design), *chosen, "--iterations", 1, "--seed", 1, *more)


def figure(answer: Answer, name: str) -> Estimate:
    return Estimate(answer[f"{name}_db"], answer[f"{name}_uncertainty_db"])


def is_within(what: str, loss: Estimate, limit: float | None) -> bool:
    ok = limit is None or loss.db + loss.uncertainty <= limit
    print(f"{what}: {loss} dB, against a limit of {limit}", *([] if ok else ["MISSED"]), flush=True)
    return ok


def preset(name: str) -> bool:
    (points, limits), rows, checks = PRESETS[name], [], []
    for order, rate in points.items():
        losses = {on: figure(run(name, on, rate, "float,fixed", "--qam", order), "loss") for on in limits}
        rows.append([f"{order_name(order)}, {rate}", *(cell(loss, 2) for loss in losses.values())])
        checks += [is_within(f"{name}, {order}, {on}", loss, limits[on]) for on, loss in losses.items()]
    publish("link.md", {f"loss, {name}": markdown([f"`{name}`, dB", *limits], rows)})
    return all(checks)


def window() -> bool:
    rows, checks = [], []
    for name, limits in WINDOW_RUNS.items():
        for channel, limit in limits.items():
            plain = run(name + WINDOWED, channel, "3/4", "float,window,fixed,mmse", precision=0.01)
            capped = run(name + CAPPED, channel, "3/4", "float,window")
            own, fixed_point = figure(plain, "window_loss"), figure(plain, "fixed_point_loss")
            losses = own, figure(capped, "window_loss"), fixed_point, estimate(plain, "loss", "mmse", 1)
            rows.append([f"`{name}`, {channel}", *(cell(loss, 2) for loss in losses)])
            checks.append(is_within(f"{name}, {channel}, the window", own, limit))
            checks.append(is_within(f"{name}, {channel}, fixed point", fixed_point, MAX_FIXED_POINT_DB))
    for channel in ("rayleigh", "medium"):
        half = figure(
            run("nr256" + WINDOWED, channel, "1/2", "window,fixed", precision=0.01), "fixed_point_loss"
        )
        checks.append(is_within(f"nr256, {channel}, fixed point at rate 1/2", half, MAX_FIXED_POINT_DB))
    header = ["Loss, dB", "The window", "With `window_cap`", "Fixed point adds", "MMSE"]
    publish("stages/window.md", {"loss": markdown(header, rows)})
    return all(checks)


if __name__ == "__main__":
    parts = sys.argv[1:] or [*PRESETS, "window"]
    sys.exit(not all([window() if part == "window" else preset(part) for part in parts]))
