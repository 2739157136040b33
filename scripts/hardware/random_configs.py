"""Seeded random configurations through conversion and the regression: `make random-configs`.

Each runs the top's tests under Verilator. Every tenth also runs under Icarus, which alone can show an X.
"""

import argparse
import sys
from pathlib import Path

from duomap.config import Config
from duomap.formats import POINTS
from duomap.vectors.tops import Top
from duomap_cosim.verify import Request, verify
from scripts.random_config import drawn

# Time grows with the order and the lanes, and most faults need neither.
HIGHEST_ORDERS = (16, 64, 16, 256, 16, 64, 1024)
MOST_LANES = 8


def config_for(seed: int) -> Config:
    config = drawn(seed, HIGHEST_ORDERS[seed % len(HIGHEST_ORDERS)])
    return config.changed({"lanes": min(config.lanes, MOST_LANES), "busy_port": seed % 2 == 1})


def passes(seed: int, out: Path) -> bool:
    config = config_for(seed)
    requests = [
        Request(config, out / "verilator", tones=400, seed=seed, tests=Top.of(config).tests, plain=True)
    ]
    if seed % 10 == 0:
        requests.append(Request(config, out / "icarus", "icarus", tones=12, seed=seed, tests=["vectors"]))
    explanation = [line for request in requests for line in verify(request).explanation]
    widest = max(config.formats[name].width for name in POINTS)
    sizes = (seed, config.max_qam, config.antennas, config.lanes, config.front_cycles, widest)
    print(
        *(f"{size:8}" for size in sizes),
        f"{'gram' if config.takes_gram else config.noise_input:>10}",
        "FAIL" if explanation else "pass",
        flush=True,
    )
    for line in explanation:
        print(line, flush=True)
    return not explanation


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed")
    parser.add_argument("--out", type=Path, default=Path("build/random-configs"))
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.last + 1)
    if not seeds:
        parser.error("the last seed is before the first")
    sizes = ("seed", "order", "antennas", "lanes", "front", "widest")
    print(*(f"{name:>8}" for name in sizes), f"{'noise':>10}", "result")
    failed = [seed for seed in seeds if not passes(seed, arguments.out / str(seed))]
    print(f"{len(seeds) - len(failed)} of {len(seeds)} configurations pass.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
