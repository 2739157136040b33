"""The peak memory and CPU time of `duomap vectors`, as the table of docs/vectors.md.

Each run is a process of its own. Exit status 1 means that one took 1 GB or more.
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
RUNS = (
    (MILLION // 10, "--config nr256"),
    (MILLION, "--config nr256"),
    (MILLION, "--config nr256 --qam 256 --input capture.npz"),
)
# Made elsewhere, because a child process starts with its parent's peak memory.
CAPTURE = f"""
import numpy, duomap
from duomap.drawing import channels
rng, channel, port = channels.seeded(0), channels.Channel(interferer=10), duomap.Config.load().formats.prior
tones, _ = channels.draw_tones(rng, {MILLION}, channel, (256, 256), 25, "ordinary", port)
numpy.savez("capture.npz", y=tones.y, h=tones.h, noise_cov=tones.noise_cov, prior=tones.prior)
"""


def measure(tones: int, options: str, folder: Path) -> tuple[float, float]:
    """Peak MB and CPU seconds."""
    command = [sys.executable, "-m", "duomap", "vectors", "--tones", str(tones), *options.split()]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"duomap vectors {options} failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, usage.ru_utime + usage.ru_stime


def main() -> int:
    peaks, rows = [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run([sys.executable, "-c", CAPTURE], cwd=folder, check=True)
        measure(1, "", folder)  # fills the cache of compiled code
        for tones, options in RUNS:
            peak, seconds = measure(tones, options, folder)
            peaks.append(peak)
            rows.append([f"{tones:,}", f"`{options}`", f"{peak:.0f} MB", f"{seconds:.0f} s"])
    publish("vectors.md", {"memory": markdown(["Tones", "Options", "Peak memory", "CPU time"], rows)})
    return max(peaks) >= LIMIT_MB


if __name__ == "__main__":
    sys.exit(main())
