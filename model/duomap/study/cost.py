"""The detector's area in gate equivalents (GE), estimated from its word lengths."""

from dataclasses import dataclass

from duomap.config import Config
from duomap.study.operators import Count

# The optimiser ranks its trials by each block's count times these. They never change, so that a command
# gives the same answer in every release.
WEIGHTS = {
    "factor": 0.9,
    "limit": 0.9,
    "whiten": 0.95,
    "gram": 1.06,
    "window": 1.0,
    "reciprocal": 0.98,
    "boundary": 0.81,
    "slicer": 0.86,
    "metric": 0.92,
    "maxtree": 0.70,
    "shared": 0.69,
}
# Synthesis gives factor * count**power, in kGE: a larger block needs faster adders and more buffers.
# `make calibrate` finds the pairs.
FIT = {name: (value, 1.0) for name, value in WEIGHTS.items()} | {"second top": (0.7, 1.0)}


@dataclass(frozen=True)
class Cost:
    """GE for each stage, and for the registers and the queue that the stages share."""

    stages: dict[str, float]

    @property
    def total(self) -> float:
        return sum(self.stages.values())


def counts(config: Config) -> dict[str, float]:
    count = Count(config)
    return {block: getattr(count, block)() for block in (*config.blocks, "shared")}


def fitted_as(block: str, config: Config) -> str:
    """The block's key in `FIT`."""
    return "second top" if block == "factor" and config.noise_input == "factored" else block


def estimate(config: Config) -> Cost:
    stages = {}
    for block, gates in counts(config).items():
        factor, power = FIT[fitted_as(block, config)]
        stages[block] = 1e3 * factor * (gates / 1e3) ** power
    return Cost(stages)


def weight(config: Config) -> float:
    """What the optimiser minimises."""
    return sum(WEIGHTS[name] * gates for name, gates in counts(config).items())
