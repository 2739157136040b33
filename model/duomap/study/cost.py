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
FIT = {
    "boundary": (0.733, 1.044),
    "covariance": (0.676, 1.082),
    "factored": (0.704, 1.0),
    "gram": (0.83, 1.097),
    "limit": (0.661, 1.0),
    "maxtree": (0.475, 1.138),
    "maxtree, windowed": (0.954, 1.0),
    "metric": (0.888, 1.013),
    "metric, no priors": (0.589, 1.092),
    "reciprocal": (1.062, 0.871),
    "shared": (0.685, 1.039),
    "shared, windowed": (2.209, 0.737),
    "slicer": (0.62, 1.1),
    "slicer, no priors": (0.906, 0.997),
    "variance": (0.754, 1.0),
    "whiten": (0.631, 1.141),
    "window": (1.289, 1.0),
}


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
    """The block's key in `FIT`. Where a setting changes how it is built, it has a pair for each way."""
    if block == "factor":
        return config.noise_input
    if block in ("slicer", "metric") and not config.priors:
        return f"{block}, no priors"
    return f"{block}, windowed" if block in ("maxtree", "shared") and config.is_windowed else block


def estimate(config: Config) -> Cost:
    stages = {}
    for block, gates in counts(config).items():
        factor, power = FIT[fitted_as(block, config)]
        stages[block] = 1e3 * factor * (gates / 1e3) ** power
    return Cost(stages)


def weight(config: Config) -> float:
    """What the optimiser minimises."""
    return sum(WEIGHTS[name] * gates for name, gates in counts(config).items())
