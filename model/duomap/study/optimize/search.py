"""A local search for the cheapest word lengths that meet the limits on a fixed set of tones."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from duomap.config import Config
from duomap.study.cost import estimate
from duomap.study.knobs import fractions, knobs, moved, setting, with_guard_bits
from duomap.study.samples import Sample

# A smaller change of strain is taken for the luck of rounding.
_NOISE = 0.002
_EXCHANGES = 6


@dataclass(frozen=True)
class Limits:
    """On the worst scenario's rms error, on any error of a random tone, and on the worst found by search.

    Infinity is no limit.
    """

    rms: float = math.inf
    worst: float = math.inf
    found: float = math.inf

    def admit(self, rms: float, worst: float) -> bool:
        return rms <= self.rms and worst <= self.worst


@dataclass(frozen=True)
class Trial:
    """`strain` is a smooth stand-in for the two errors over their limits, by which moves are ranked."""

    config: Config
    cost: float
    rms: float
    worst: float
    strain: float
    passes: bool


class Search:
    """Each of `groups` is one scenario, with its own rms. `hard` tones count only towards the worst error."""

    def __init__(
        self, groups: Sequence[Sample], hard: Sample, limits: Limits, finest: Config, tick: Callable[[], None]
    ) -> None:
        self._sample = Sample.join([*groups, hard])
        self._edges = np.cumsum([0, *map(len, groups)])
        self._limits, self._finest, self._tick = limits, finest, tick
        self._knobs, self._fractions = knobs(finest), fractions(finest)
        # A tone that the ports alone bring near the limit would pin every inner format at its finest.
        self._curable = self._sample.errors(finest).worst < 0.85 * limits.worst
        self.trials: dict[Config, Trial] = {}

    def trial(self, config: Config) -> Trial:
        if config not in self.trials:
            errors, limits = self._sample.errors(config), self._limits
            sums = np.add.reduceat(errors.square[: self._edges[-1]], self._edges[:-1])
            each = np.sqrt(sums / np.diff(self._edges))
            sizes = errors.worst[self._curable]
            rms, worst = float(each.max()), float(sizes.max(initial=0))
            # High norms follow the largest error without jumping as it does.
            strain = np.mean((each / limits.rms) ** 12) ** (1 / 6)
            strain += np.sum((sizes / limits.worst) ** 10 / 30) ** (1 / 5)
            clean = not errors.overflow.any()
            passes = clean and limits.admit(rms, worst)
            self.trials[config] = Trial(config, estimate(config).total, rms, worst, float(strain), passes)
            self._tick()
        return self.trials[config]

    def improve(self, config: Config) -> Trial | None:
        """A local optimum near `config`, or None if adding bits does not get it to pass."""
        best = self._repaired(self.trial(self._moved(config, {}) or config))
        if best is None:
            return None
        best = self._descended(best)
        while better := self._exchanged(best):
            best = self._descended(better)
        return best

    def explore(self, start: Trial) -> None:
        """Tries cheaper and finer configurations than `start`, best moves first, to fill in the front."""
        for step, repeats in ((-1, 2), (1, 1)):
            config = start.config
            for count, knob in enumerate(self._ranked(start, step) * repeats):
                config = self._moved(config, {knob: step}) or config
                if count % 2 == 0:
                    self.trial(config)

    def _moved(self, config: Config, steps: Mapping[str, int]) -> Config | None:
        """No fraction grows past the finest configuration's, which is known to fit 64-bit arithmetic."""
        room = {knob: setting(self._finest, knob) - setting(config, knob) for knob in self._fractions}
        after = moved(config, {knob: min(step, room.get(knob, step)) for knob, step in steps.items()})
        return with_guard_bits(after) if after and math.isfinite(self._limits.worst) else after

    def _step(self, start: Trial, knob: str, step: int) -> tuple[float, Trial]:
        """A move's merit, and where it leads: gates saved for each unit of strain, or the reverse."""
        config = self._moved(start.config, {knob: step})
        if config is None or (step < 0 and estimate(config).total >= start.cost):
            return 0.0, start
        trial = self.trial(config)
        gates, strain = step * (trial.cost - start.cost), step * (start.strain - trial.strain)
        if step < 0:
            return gates / max(strain, _NOISE), trial
        return max(strain - _NOISE, 0) / max(gates, 1), trial

    def _ranked(self, start: Trial, step: int) -> list[str]:
        merits = {knob: self._step(start, knob, step)[0] for knob in self._knobs}
        return sorted(
            (knob for knob in self._knobs if merits[knob] > 0), key=merits.__getitem__, reverse=True
        )

    def _walk(self, start: Trial, step: int) -> Iterator[Trial]:
        """Takes the best move again and again. Merits seldom rise, so only the leader's is measured anew."""
        merits = dict.fromkeys(self._knobs, math.inf)
        while merits:
            knob = max(merits, key=merits.__getitem__)
            merits[knob], trial = self._step(start, knob, step)
            if merits[knob] <= 0 or (step < 0 and not trial.passes):
                del merits[knob]
            elif merits[knob] >= max(merits.values()):
                start = trial
                yield trial

    def _descended(self, start: Trial) -> Trial:
        steps = list(self._walk(start, -1))
        return steps[-1] if steps else start

    def _repaired(self, start: Trial) -> Trial | None:
        for _ in range(4):
            if start.passes:
                return start
            for trial in self._walk(start, 1):
                start = trial
                if trial.passes:
                    return trial
            # An error may need more bits in two places at once.
            config = self._moved(start.config, dict.fromkeys(self._fractions, 1))
            if config is None:
                break
            start = self.trial(config)
        return start if start.passes else None

    def _exchanged(self, start: Trial) -> Trial | None:
        """Gives up one dear bit, and spends less than that saves on the cheap bits that help most."""
        shorter = {knob: config for knob in self._knobs if (config := self._moved(start.config, {knob: -1}))}
        if start.config.priors and (
            config := self._moved(start.config, dict.fromkeys(("z.fraction", "threshold.fraction"), -1))
        ):
            shorter["z.fraction"] = config
        helpful = self._ranked(start, 1)
        for knob in sorted(shorter, key=lambda knob: estimate(shorter[knob]).total)[:_EXCHANGES]:
            config = shorter[knob]
            for other in helpful * 2:
                longer = self._moved(config, {other: 1}) if other != knob else None
                if longer and estimate(longer).total < start.cost:
                    config = longer
            trial = self.trial(config)
            if trial.passes and trial.cost < start.cost:
                return trial
        return None
