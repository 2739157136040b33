"""Derives the presets' word lengths again, from nothing but their settings and ports, and compares them.

A released preset keeps its bits, so this writes to build/presets and never to the presets themselves.
"""

import sys

from duomap.config import EXACT_PRESETS, Config
from duomap.study import cost
from duomap.study.optimize.limits import Limits
from duomap.study.optimize.optimizer import optimize
from scripts.commands import BUILD

FOLDER = BUILD / "presets"
# The ports y, h and w have 18 bits because 16 alone break these limits at 45 dB. `small` stops at 35 dB.
# On random tones alone. No limit is set on the worst found by search, which `make accuracy` measures.
LIMITS = Limits(rms=0.13, worst=0.78)
EFFORT = 2
# The stages' weights when the presets were derived. The search's path depends on them.
WEIGHTS = {
    "whiten": 0.93,
    "gram": 1.34,
    "reciprocal": 0.99,
    "boundary": 0.79,
    "slicer": 0.98,
    "metric": 1.04,
    "maxtree": 0.82,
    "shared": 0.94,
}


def derive(name: str) -> bool:
    """Whether the answer is the preset."""
    preset = Config.load(name)
    optimum = optimize(
        preset, LIMITS, effort=EFFORT, keep_start=False, say=lambda line: print(name, line, flush=True)
    )
    if not optimum.reached:
        print(f"{name}: its ports are too coarse for the limits")
        return False
    path, same = FOLDER / f"{name}.toml", optimum.config == preset
    FOLDER.mkdir(parents=True, exist_ok=True)
    path.write_text(optimum.config.to_toml(), "utf-8")
    print(f"{name}: {path} {'is the same as' if same else 'differs from'} the preset")
    return same


if __name__ == "__main__":
    cost.WEIGHTS.update(WEIGHTS)
    sys.exit(not all([derive(name) for name in sys.argv[1:] or EXACT_PRESETS]))
