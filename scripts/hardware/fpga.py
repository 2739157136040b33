"""The tables of docs/fpga.md, and the best `resources.PRICES`. Exits 1 if a target is missed."""

import json
import sys

import numpy as np
from scipy.optimize import nnls

from duomap_rtl import area, resources
from duomap_rtl.design import Design
from duomap_rtl.synth.fpga import xc7_resources
from duomap_rtl.tables import markdown
from scripts.commands import BUILD
from scripts.designs import FPGA_DESIGNS, config_of, folder_name
from scripts.hardware.runs import Report, synthesised
from scripts.pages import publish

MAX_LOGIC_NS, MIN_ECP5_MHZ = 2.8, 140
ROUTED, CARRIER, _ = FPGA_DESIGNS
CARRIER_LIMITS = {"luts": 85_000, "dsps": 300}
FITTED = (*FPGA_DESIGNS, "small")
HELD_OUT = ("nr256 deep_pipeline=true", "wifi4096_v2", "small antennas=4 priors=false deep_pipeline=true")
TOLERANCES = {"luts": 0.15, "flip_flops": 0.15, "dsps": 0.1}


def on_xc7(design: str) -> Report:
    return synthesised(design, "--target", "xc7", label="xc7")


def _used(report: Report) -> list[str]:
    return [f"{report[key]:,}" for key in TOLERANCES]


def xc7() -> bool:
    reports = {design: on_xc7(design) for design in FPGA_DESIGNS}
    rows = [
        [f"`{design}`", *_used(report), f"{report['logic_ns']:.2f}"] for design, report in reports.items()
    ]
    header = ["Design", *resources.TITLES, "Path through cells, ns"]
    publish("fpga.md", {"xc7": markdown(header, rows)})
    print(f"The targets are {MAX_LOGIC_NS} ns, and for the carrier {CARRIER_LIMITS}.")
    fits = all(reports[CARRIER][key] <= most for key, most in CARRIER_LIMITS.items())
    return fits and all(report["logic_ns"] <= MAX_LOGIC_NS for report in reports.values())


def ecp5() -> bool:
    report = synthesised(ROUTED, "--target", "ecp5", label="ecp5")
    row = [f"`{ROUTED}`", *_used(report), f"{report['fmax_mhz']:.1f}" if report["fits"] else "does not fit"]
    header = [report["device"], "LUTs", "Flip-flops", "Multipliers", "Routed MHz"]
    publish("fpga.md", {"ecp5": markdown(header, [row])})
    print(f"The target is {MIN_ECP5_MHZ} MHz.")
    return report["fits"] and report["fmax_mhz"] >= MIN_ECP5_MHZ


def _errors(design: str) -> dict[str, float]:
    estimate = resources.total(resources.of(Design.of(config_of(design))))._asdict()
    return {key: estimate[key] / on_xc7(design)[key] - 1 for key in TOLERANCES}


def estimates() -> bool:
    errors = {design: _errors(design) for design in HELD_OUT}
    rows = [[f"`{design}`", *(f"{error:+.1%}" for error in each.values())] for design, each in errors.items()]
    publish("fpga.md", {"estimates": markdown(["Estimate against synthesis", *resources.TITLES], rows)})
    return all(abs(each[key]) <= most for each in errors.values() for key, most in TOLERANCES.items())


def prices() -> bool:
    """Each module is a sample, weighted by the root of its share of its design."""
    bits, luts = [], []
    for design in FITTED:
        whole = on_xc7(design)["luts"]
        modules = json.loads((BUILD / "xc7" / folder_name(design) / "cells.json").read_text())["modules"]
        for module, count in area.copies(Design.of(config_of(design))):
            own = xc7_resources(modules[f"\\duomap_{module.name}"]["num_cells_by_type"])["luts"]
            weight, counts = count / (whole * count * max(own, 1)) ** 0.5, resources.counts(module)
            bits.append([weight * counts[kind] for kind in resources.PRICES])
            luts.append(weight * own)
    best = nnls(np.array(bits), np.array(luts))[0].round(2).tolist()
    print("The best resources.PRICES:", dict(zip(resources.PRICES, best, strict=True)))
    print("With the present ones:", {design: _errors(design) for design in FITTED})
    return True


if __name__ == "__main__":
    parts = {part.__name__: part for part in (xc7, ecp5, prices, estimates)}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))
