"""What designs cost. A full count builds the RTL, so a search prices its trials by the bit."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from duomap.config import Config
from duomap.errors import InputError
from duomap.study import knobs

# Over two bits, a step such as one more piece of a multiplier counts for less.
_STEPS = (-2, 2, -1, 1)
_TABLES = ("table_bits", "root_table_bits")
_SIZES = (*_TABLES, "exponent_bits")


class Prices:
    """`count` gives a config's cost by stage. Only the command line knows it, since it needs the RTL.

    Costs are shown in thousands, which `unit` names.
    """

    def __init__(self, count: Callable[[Config], Mapping[str, float]], unit: str = "kGE") -> None:
        self._count, self.unit = count, unit
        self._counted: dict[Config, Mapping[str, float]] = {}
        self._anchors: dict[tuple[object, ...], Config] = {}
        self._slopes: dict[tuple[Config, str], float] = {}

    def stages(self, config: Config) -> Mapping[str, float]:
        if config not in self._counted:
            self._counted[config] = self._count(config)
        return self._counted[config]

    def total(self, config: Config) -> float:
        return sum(self.stages(config).values())

    def quick(self, config: Config) -> float:
        """From the first config of this architecture that was asked for, and each bit's cost there."""
        # Its word lengths must change one at a time.
        config = config.model_copy(update={"derived_ranges": False})
        shape = tuple(value for key, value in config if key not in ("formats", *_SIZES))
        anchor = self._anchors.setdefault(shape, config)
        cost = self.total(anchor)
        sides = [f"{name}.{side}" for name in config.points for side in ("fraction", "integer")]
        for key in (*sides, *filter(config.uses, _SIZES)):
            if change := _size(config, key) - _size(anchor, key):
                cost += change * self._slope(anchor, key)
        return cost

    def beside(self, answer: Config) -> Callable[[Config], float]:
        """`quick`, moved so that it agrees with the full count of `answer`."""
        own = self.quick(answer)
        return lambda config: self.total(answer) + (self.quick(config) - own)

    def _slope(self, anchor: Config, key: str) -> float:
        """No bit is free, so that a search takes out those that nothing needs."""
        if (anchor, key) not in self._slopes:
            self._slopes[anchor, key] = 1.0
            for other in filter(None, (knobs.moved(anchor, {key: step}) for step in _STEPS)):
                with suppress(InputError):
                    knobs.validated(other)
                    more = self.total(other) - self.total(anchor)
                    self._slopes[anchor, key] = max(more / (_size(other, key) - _size(anchor, key)), 1.0)
                    break
        return self._slopes[anchor, key]


def _size(config: Config, key: str) -> int:
    return 1 << knobs.setting(config, key) if key in _TABLES else knobs.setting(config, key)
