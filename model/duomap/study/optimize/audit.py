"""Measures a configuration on fresh tones of every scenario, and then on many more of its worst ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from duomap.channels.models import Real
from duomap.channels.scenarios import Scenario, hot_tones, long_tailed
from duomap.config import Config
from duomap.fixed import kernel
from duomap.fixed.ports import Stimulus
from duomap.study.samples import Sample

# At an effort of 1: tones for each scenario, for each suspect, and for each scenario with a long tail.
_SURVEY_TONES = 16
_SUSPECT_TONES = 1500
_TAIL_TONES = 300
_SUSPECTS = 24
_HARD_TONES = 2500
_TONES_AT_ONCE = 1 << 16


class Suspect(NamedTuple):
    """One of the worst scenarios, with its errors."""

    scenario: Scenario
    rms: float
    worst: float


@dataclass(frozen=True)
class Audit:
    """The worst scenario's rms error, the worst error of all, and the tones that a search can learn from."""

    rms: float
    worst: float
    overflows: Stimulus  # the tones, random or hot, that raised the flag
    tones: int
    ranking: list[Suspect]  # the largest rms first
    suspects: list[Sample]  # their tones, in the same order
    hard: Sample  # the single tones with the largest errors


@dataclass(frozen=True)
class _Hard:
    """Tones with their largest errors. An overflow counts as an infinite one."""

    sample: Sample
    sizes: Real

    def hardest(self) -> "_Hard":
        picks = np.sort(np.argsort(-self.sizes, stable=True)[:_HARD_TONES])
        return _Hard(self.sample[picks], self.sizes[picks])


@dataclass(frozen=True)
class _Measured:
    """Each scenario's rms and worst error, and the hardest tones of each draw."""

    rms: Real
    worst: Real
    hard: list[_Hard]


def audit(config: Config, scenarios: Sequence[Scenario], effort: int, seed: int, label: object) -> Audit:
    """`label` picks the tones. The rms is from the second draw: the largest of many short runs is biased."""
    broad = _survey(config, scenarios, _SURVEY_TONES * effort, seed, label, "survey")
    tails = _survey(config, long_tailed(scenarios, config), _TAIL_TONES * effort, seed, label, "tails")
    picks = dict.fromkeys(
        [*np.argsort(-broad.rms, stable=True)[:_SUSPECTS], *np.argsort(-broad.worst, stable=True)[:_SUSPECTS]]
    )
    suspects, tones = [scenarios[index] for index in picks], _SUSPECT_TONES * effort
    sample = Sample.draw(config, suspects, tones, seed, label, "suspects")
    close = _measure(config, sample, tones)
    order = np.argsort(-close.rms, stable=True)

    hard = [*broad.hard, *tails.hard, *close.hard]
    all_hard = _Hard(
        Sample.join([part.sample for part in hard]), np.concatenate([part.sizes for part in hard])
    )
    hot = hot_tones(config, f"{seed}/{label}", 256)
    flagged = all_hard.sample.stimulus[np.isinf(all_hard.sizes)]
    return Audit(
        rms=float(close.rms.max()),
        worst=float(max(broad.worst.max(), tails.worst.max(initial=0), close.worst.max())),
        overflows=Stimulus.concatenate(
            [flagged, hot[kernel.run(hot, config.joined).overflow > hot.overflow]]
        ),
        tones=(len(broad.rms) * _SURVEY_TONES + len(tails.rms) * _TAIL_TONES) * effort + len(sample),
        ranking=[Suspect(suspects[at], float(close.rms[at]), float(close.worst[at])) for at in order],
        suspects=[sample[at * tones : (at + 1) * tones] for at in order],
        hard=all_hard.hardest().sample,
    )


def _survey(config: Config, scenarios: Sequence[Scenario], tones: int, *seed: object) -> _Measured:
    """Draws `tones` tones of each scenario, a few scenarios at a time."""
    whole = _Measured(np.empty(0), np.empty(0), [])
    size = max(_TONES_AT_ONCE // tones, 1)
    for at in range(0, len(scenarios), size):
        part = _measure(config, Sample.draw(config, scenarios[at : at + size], tones, *seed), tones)
        whole = _Measured(
            np.append(whole.rms, part.rms), np.append(whole.worst, part.worst), whole.hard + part.hard
        )
    return whole


def _measure(config: Config, sample: Sample, tones: int) -> _Measured:
    """`sample` has `tones` tones of each scenario in turn."""
    errors = sample.errors(config)
    return _Measured(
        rms=np.sqrt(errors.square.reshape(-1, tones).mean(1)),
        worst=errors.worst.reshape(-1, tones).max(1),
        hard=[_Hard(sample, np.where(errors.overflow, np.inf, errors.worst)).hardest()],
    )
