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
# What each has beside a delay profile, its profiles, and its limit on them.
FADING = {
    "nr256_carrier_v2": ("medium_a+interferer=20+covariance-samples=12", ("tdlc300", "tdla30"), 0.15),
    "wifi4096_v2": ("low", ("tdla30",), 0.1),
}
# The Gram preset has the carrier's points and limits. The second design is the same core on 32 antennas,
# in white noise, because a covariance of that size on every tone makes a run ten times as long.
MANY_ANTENNAS = "nr256_gram antennas=32 max_snr_db=34"
PRESETS["nr256_gram"] = _POINTS, _LIMITS = PRESETS["nr256_carrier_v2"]
PRESETS[MANY_ANTENNAS] = _POINTS, {channel: _LIMITS[channel] for channel in ("rayleigh", "medium")}
FADING["nr256_gram"] = FADING["nr256_carrier_v2"]
BLERS = (0.1, 0.01)
# Channels and rates with no limit.
HARD = [
    ("high", "3/4"),
    ("medium+imbalance=10", "948/1024"),
    ("tdlc300+medium", "3/4"),
    ("tdla30+medium", "948/1024"),
    ("tdlc300+medium+imbalance=10", "948/1024"),
]
WINDOWED, CAPPED = " window=8 lanes=16", " window=8 lanes=16 window_cap=true"
# At rate 3/4: the channels of each preset, with any limit on the float window's loss.
WINDOW_RUNS: dict[str, dict[str, float | None]] = {
    "nr256": {"rayleigh": 0.05, "medium": 0.15, "high": None},
    "nr256_rx4": {"rayleigh": None, "medium": None, "high": None},
}
MAX_FIXED_POINT_DB = 0.05


def run(
    design: str,
    channel: str,
    rate: str,
    detectors: str,
    *more: object,
    precision: float = 0.015,
    bler: float = 0.1,
) -> Answer:
    chosen = "--channel", channel, "--rate", rate, "--detectors", detectors, "--precision", precision
    return link(*LDPC, *options(design), *chosen, "--iterations", 1, "--seed", 1, *more, bler=bler)


def figure(answer: Answer, name: str) -> Estimate:
    return Estimate(answer[f"{name}_db"], answer[f"{name}_uncertainty_db"])


def is_within(what: str, loss: Estimate, limit: float | None) -> bool:
    ok = limit is None or loss.db + loss.uncertainty <= limit
    print(f"{what}: {loss} dB, against a limit of {limit}", *([] if ok else ["MISSED"]), flush=True)
    return ok


def held(name: str, order: int, channel: str, limit: float, bler: float = 0.1) -> tuple[str, bool]:
    """A preset's loss as a table's cell, and whether it is within the limit and has no floor."""
    more = "--qam", order, "--max-loss", limit
    precision = 0.03 if channel.startswith("tdl") or name == MANY_ANTENNAS else 0.015
    answer = run(name, channel, PRESETS[name][0][order], "float,fixed", *more, precision=precision, bler=bler)
    loss, what = figure(answer, "loss"), f"{name}, {order}, {channel}, {bler:.0%}"
    if answer["floor"]:
        print(f"{what}: an error floor MISSED", flush=True)
    return cell(loss, 2), is_within(what, loss, limit) and not answer["floor"]


def preset(name: str) -> bool:
    points, limits = PRESETS[name]
    tables = {"loss": {on: (on, limit, 0.1) for on, limit in limits.items()}}
    if name in FADING:
        terms, profiles, faded = FADING[name]
        tables["fading"] = {
            f"{on}, {bler:.0%} BLER": (f"{on}+{terms}", faded, bler) for on in profiles for bler in BLERS
        }
    checks = []
    for table, columns in tables.items():
        rows = []
        for order, rate in points.items():
            found = [held(name, order, *column) for column in columns.values()]
            rows.append([f"{order_name(order)}, {rate}", *(text for text, _ in found)])
            checks += [ok for _, ok in found]
        publish("link.md", {f"{table}, {name}": markdown([f"`{name}`, dB", *columns], rows)})
    return all(checks)


def floor_cell(answer: Answer) -> str:
    lost, sent = (sum(point[key] for point in answer["overload"]) for key in ("floor_errors", "blocks"))
    return f"{lost / sent:.2%}" if answer["floor"] else "None seen"


def hard() -> bool:
    """These lie outside what the presets promise, so nothing here can fail."""
    rows = []
    for name in (*FADING, "nr256"):
        detectors = "float,window,fixed,mmse" if name in PRESETS else "float,fixed,mmse"
        for channel, rate in HARD:
            answer = run(name, channel, rate, detectors, precision=0.04)
            own = cell(figure(answer, "window_loss"), 2) if name in PRESETS else "No window"
            loss, linear = (cell(estimate(answer, "loss", each, 1), 2) for each in ("fixed", "mmse"))
            rows.append([f"`{name}`, {channel}, {rate}", loss, own, linear, floor_cell(answer)])
    header = ["Loss, dB", "Bit-true", "The window alone", "MMSE", "Floor, BLER"]
    publish("link.md", {"hard cases": markdown(header, rows)})
    return True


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
    others = {"hard": hard, "window": window}
    parts = sys.argv[1:] or [*PRESETS, *others]
    sys.exit(not all([others[part]() if part in others else preset(part) for part in parts]))
