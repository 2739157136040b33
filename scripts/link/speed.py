"""The CPU time of a default `duomap link` with each code. Exits 1 if LDPC takes longer than turbo."""

import os
import sys

from duomap.link.codec import CODES
from scripts.commands import duomap
from scripts.link.runs import read_points
from scripts.pages import publish


def cpu_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def main() -> int:
    seconds, blocks = {}, {}
    for code in CODES:
        options, out = ("link", "--code", code, "--workers", 1, "--restart"), f"link/speed-{code}"
        duomap(*options, "--snr", 17, "--max-blocks", 1, out=out)  # compiles the kernels
        start = cpu_seconds()
        answer = duomap(*options, out=out)
        seconds[code] = cpu_seconds() - start
        blocks[code] = sum(point["blocks"] for point in read_points(answer) if point["iteration"] == 1)
        print(f"{code}: {seconds[code]:.1f} s for {blocks[code]:,} blocks, counted once for each detector")
    ratio = seconds["ldpc"] / seconds["turbo"]
    text = (
        f"A default run takes {seconds['turbo']:.0f} s of one core of an x86-64 virtual machine, "
        f"and {ratio:.2f} times that with LDPC, for {blocks['ldpc'] / blocks['turbo']:.2f} times the blocks "
        "(`make link-speed`)."
    )
    publish("link.md", {"speed": text})
    return 1 if ratio > 1 else 0


if __name__ == "__main__":
    sys.exit(main())
