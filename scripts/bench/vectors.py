"""The peak memory and CPU time of `duomap vectors` and `duomap compare`, as the table of docs/vectors.md.

Each run is a process of its own. Exit status 1 means that one took 1 GB or more, or that `compare`
grew with the dump or took longer than making its vectors.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from duomap_rtl.tables import markdown
from scripts.pages import publish

MILLION = 1_000_000
LIMIT_MB = 1000
COMPARE = "compare duomap-out/vectors/expected.hex"
RUNS = (
    (MILLION // 10, "vectors"),
    (MILLION // 10, COMPARE),
    (MILLION, "vectors"),
    (MILLION, COMPARE),
    (MILLION, "vectors --qam 256 --input capture.npz"),
)
# Made elsewhere, because a child process starts with its parent's peak memory.
CAPTURE = f"""
import numpy, duomap
from duomap.channels import models
rng, channel, port = models.seeded(0), models.Channel(interferer=10), duomap.Config.load().formats.prior
tones, _ = models.draw_tones(rng, {MILLION}, channel, (256, 256), 25, "ordinary", port)
numpy.savez("capture.npz", y=tones.y, h=tones.h, noise_cov=tones.noise_cov, prior=tones.prior)
"""


def measure(line: str, folder: Path) -> tuple[float, float]:
    """Peak MB and CPU seconds."""
    command = [sys.executable, "-m", "duomap", *line.split()]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"duomap {line} failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, usage.ru_utime + usage.ru_stime


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run([sys.executable, "-c", CAPTURE], cwd=folder, check=True)
        measure("vectors --tones 1", folder)  # fills the cache of compiled code
        found = {
            (tones, line): measure(line if line == COMPARE else f"{line} --tones {tones}", folder)
            for tones, line in RUNS
        }
    rows = [
        [f"{tones:,}", f"`{line.replace(COMPARE, 'compare')}`", f"{peak:.0f} MB", f"{seconds:.0f} s"]
        for (tones, line), (peak, seconds) in found.items()
    ]
    publish(
        "vectors.md", {"memory": markdown(["Tones of `nr256`", "Command", "Peak memory", "CPU time"], rows)}
    )
    peak, seconds = found[MILLION, COMPARE]
    grown, share = peak / found[MILLION // 10, COMPARE][0], seconds / found[MILLION, "vectors"][1]
    print(
        f"compare: {grown:.2f} times the memory for ten times the words, in {share:.2f} of the time of "
        "vectors"
    )
    return max(peak for peak, _ in found.values()) >= LIMIT_MB or grown > 1.2 or share > 1


if __name__ == "__main__":
    sys.exit(main())
