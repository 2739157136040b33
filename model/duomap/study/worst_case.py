"""An evolutionary search for the largest LLR error of a served tone that does not raise the overflow flag.

Random tones show how often an error occurs, and understate how large it can be. What this search finds is a
real tone, so the true worst case is at least as large.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from duomap.channels.models import seeded
from duomap.channels.scenarios import interferers, order_pairs
from duomap.compiled import threads
from duomap.config import Config
from duomap.inputs import Tones
from duomap.study.breeding import Family, Niche

# At an effort of 1: each family's random tones, and its children in each generation.
_RANDOM_TONES = 1200
_CHILDREN = 600
# Up to here the priors outweigh the channel, and the slicer's thresholds give the largest errors.
_WEAK_SNR_DB = 10.0


class _Heat(NamedTuple):
    """One round of the search."""

    kept: int | None  # the best families of each niche that are still in, or None for all
    generations: int
    polished: float  # the share of children that are polished


_HEATS = (
    _Heat(kept=None, generations=2, polished=0.0),
    _Heat(kept=4, generations=20, polished=0.0),
    _Heat(kept=2, generations=15, polished=0.4),
    _Heat(kept=1, generations=40, polished=0.7),
)


@dataclass(frozen=True)
class Worst:
    """The largest `error` among `tried` tones, with the one `tone` and the kind of output that have it."""

    error: float
    tone: Tones
    extrinsic: bool
    tried: int
    hard: list[tuple[Tones, bool]]  # the last parents of each family, and whether its output is extrinsic

    def describe(self) -> dict[str, Any]:
        """In JSON's types. `tone` has the arguments of `detect`, with complex numbers as pairs."""
        tone = {"qam": list(self.tone.orders), "output": "extrinsic" if self.extrinsic else "posterior"}
        for name in ("y", "h", "noise_var", "noise_cov", "prior"):
            if (values := getattr(self.tone, name)) is not None:
                parts = np.stack([values.real, values.imag], -1) if np.iscomplexobj(values) else values
                tone[name] = parts[0].tolist()
        return {"error": self.error, "tones": self.tried, "tone": tone}


def find_worst(config: Config, seed: int | str = 0, effort: int = 1, priors: bool = True) -> Worst:
    """`effort` multiplies the tones. Without `priors`, they are all zero."""
    niches = [_families(config, niche, seed, priors and config.priors) for niche in _niches(config)]
    everyone = [family for families in niches for family in families]
    threads.for_chunks(lambda at: everyone[at.start].start(_RANDOM_TONES * effort), len(everyone), 1)
    for kept, generations, polished in _HEATS:
        _breed(
            [family for each in niches for family in each[:kept]], generations, _CHILDREN * effort, polished
        )
        for families in niches:
            families.sort(key=lambda family: -family.errors[:10].mean())
    winner = max(everyone, key=lambda family: family.record)
    return Worst(
        winner.record,
        winner.tones(winner.holder),
        winner.extrinsic,
        sum(family.tried for family in everyone),
        [(family.tones(family.parents), family.extrinsic) for family in everyone],
    )


def _niches(config: Config) -> list[Niche]:
    """They do not compete, because some causes take more generations to show than others."""
    strong = [Niche(config.max_snr_db, interferer) for interferer in interferers(config)]
    return [*strong, Niche(min(_WEAK_SNR_DB, config.max_snr_db / 2))]


def _families(config: Config, niche: Niche, seed: int | str, priors: bool) -> list[Family]:
    """The detector treats its two layers alike, so each pair of orders comes one way round, at random."""
    pairs = [(first, second) for first, second in order_pairs(config) if first >= second]
    families = []
    for (high, low), extrinsic in itertools.product(pairs, (False, True) if priors else (False,)):
        rng = seeded(seed, "worst", niche.top_snr_db, niche.interferer_db, high, low, extrinsic)
        orders = (high, low) if rng.integers(2) else (low, high)
        families.append(Family(config, niche, orders, extrinsic, priors, rng))
    return families


def _breed(families: Sequence[Family], generations: int, children: int, polished: float) -> None:
    def work(at: slice) -> None:
        for _ in range(generations):
            families[at.start].breed(children, polished)

    threads.for_chunks(work, len(families), 1)
