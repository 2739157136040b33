"""A local search for the cheapest word lengths that a judge lets pass."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from duomap.config import Config
from duomap.study.cost import Prices
from duomap.study.knobs import moved, setting

# A smaller change of strain is taken for the luck of rounding.
_NOISE = 0.002
_EXCHANGES = 6


@dataclass(frozen=True)
class Trial:
    """`strain` is a smooth stand-in for the `errors` over their limits, by which moves are ranked."""

    config: Config
    errors: Sequence[float]
    strain: float
    passes: bool
    cost: float = math.nan  # by `Prices.quick`; the search fills it in


class Search:
    """Turns the `knobs`. After each move, `settle` gives the config to try in its place, if there is one."""

    def __init__(
        self,
        judge: Callable[[Config], Trial],
        finest: Config,
        knobs: Sequence[str],
        settle: Callable[[Config], Config | None],
        prices: Prices,
    ) -> None:
        self._cost = prices.quick
        self._judge, self._finest, self._knobs, self._settle = cache(judge), finest, knobs, settle
        self._fractions = [knob for knob in knobs if knob.endswith(".fraction")]
        self.trials: dict[Config, Trial] = {}

    def trial(self, config: Config) -> Trial:
        if config not in self.trials:
            self.trials[config] = replace(self._judge(config), cost=self._cost(config))
        return self.trials[config]

    def shortened(self, config: Config, strain: float) -> Config:
        """Takes bits off in strides, for as long as no stride adds more than `strain`.

        It asks for no price, so that those are measured near the answer.
        """
        for stride, knob in itertools.product((4, 2), self._knobs):
            while (shorter := self._moved(config, {knob: -stride})) and shorter != config:
                trial = self._judge(shorter)
                if not trial.passes or trial.strain > self._judge(config).strain + strain:
                    break
                config = shorter
        return config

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
        return after and self._settle(after)

    def _step(self, start: Trial, knob: str, step: int) -> tuple[float, Trial]:
        """A move's merit, and where it leads: gates saved for each unit of strain, or the reverse."""
        config = self._moved(start.config, {knob: step})
        if config is None or (step < 0 and self._cost(config) >= start.cost):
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
        pair = dict.fromkeys(("z.fraction", "threshold.fraction"), -1)
        if pair.keys() <= set(self._knobs) and (config := self._moved(start.config, pair)):
            shorter["z.fraction"] = config
        helpful = self._ranked(start, 1)
        for knob in sorted(shorter, key=lambda knob: self._cost(shorter[knob]))[:_EXCHANGES]:
            config = shorter[knob]
            for other in helpful * 2:
                longer = self._moved(config, {other: 1}) if other != knob else None
                if longer and self._cost(longer) < start.cost:
                    config = longer
            trial = self.trial(config)
            if trial.passes and trial.cost < start.cost:
                return trial
        return None


def front(trials: Sequence[Trial], error: Callable[[Trial], float]) -> list[Trial]:
    """The trials that no smaller one matches in `error`."""
    found: list[Trial] = []
    for trial in sorted(trials, key=lambda trial: (trial.cost, error(trial))):
        if not found or error(trial) < error(found[-1]):
            found.append(trial)
    return found
