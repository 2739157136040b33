"""The speed of the exported C model at -O2, beside the Numba kernel, as the table of docs/export.md.

Both layers have the preset's highest order. Exit status 1 means that nr256 missed its target.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from duomap.channels.models import Channel, draw_tones, seeded
from duomap.config import CURRENT_PRESETS, Config
from duomap.fixed import host, kernel
from duomap.vectors.words import pack
from duomap_rtl.export.folder import write_c_model
from duomap_rtl.tables import markdown
from scripts.pages import publish

TONES, REPEATS = 10_000, 3
NR256_TONES_PER_SECOND = 20_000
DRIVER = Path(__file__).resolve().parents[2] / "rtl/tests/c_driver.c"


def measure(config: Config, folder: Path) -> tuple[float, float]:
    """Tones in a second of CPU time, from words to words: the C model's, and the Python package's."""
    write_c_model(config, folder)
    subprocess.run(["cc", "-O2", "-I.", DRIVER, *folder.glob("*.c"), "-lm"], cwd=folder, check=True)
    channel, orders = Channel(config.antennas), (config.max_qam, config.max_qam)
    snr_db, prior = 6 * config.axis_bits, "ordinary" if config.priors else "none"
    tones, _ = draw_tones(seeded(0), TONES, channel, orders, snr_db, prior, config.formats.prior)
    stimulus = host.quantise(tones, config)
    words = pack(stimulus, config).tobytes()
    in_c, in_python = [], []
    for _ in range(REPEATS):
        start = time.process_time()
        expected = kernel.run(stimulus, config)
        in_python.append(time.process_time() - start)
        start = _child_seconds()
        got = subprocess.check_output([folder / "a.out", "words"], input=words)
        in_c.append(_child_seconds() - start)
        if got != pack(expected, config).tobytes():
            sys.exit("The C model's words are wrong.")
    return TONES / min(in_c), TONES / min(in_python)


def _child_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> int:
    speeds = {}
    for name in CURRENT_PRESETS:
        with tempfile.TemporaryDirectory() as folder:
            speeds[name] = measure(Config.load(name), Path(folder))
    rows = [
        ["Tones a second", *(f"{round(c, -3):,.0f}" for c, _ in speeds.values())],
        [
            "Time against the Python package's SIMD kernel",
            *(f"{python / c:.1f} x" for c, python in speeds.values()),
        ],
    ]
    publish("export.md", {"speed": markdown(["", *(f"`{name}`" for name in speeds)], rows)})
    return speeds["nr256"][0] < NR256_TONES_PER_SECOND


if __name__ == "__main__":
    sys.exit(main())
