"""How often each narrowing point saturates, and how its values lie against its format."""

from collections import Counter, defaultdict

import numpy as np
from numpy.typing import NDArray

from duomap.channels.models import Real
from duomap.config import Config
from duomap.fixed import host, pipeline
from duomap.fixed.arithmetic import Codes, Fixed
from duomap.inputs import Tones
from duomap.jobs.intervals import columns, rate_interval


class Observed:
    """Runs the NumPy stages, which are slow, on tones of one order pair."""

    def __init__(self, tones: Tones, config: Config, extrinsic: bool, histograms: bool = False) -> None:
        self._saturated: dict[str, Real] = defaultdict(lambda: np.zeros(len(tones)))
        self._count_of_tones = len(tones)
        self._values: Counter[str] = Counter()
        config = config.joined
        self._histograms, self._stages, self._points = histograms, config.stages, config.points
        # For each point, how many exact values have each floor(log2 |value|). Zeros count as "zero".
        self.octaves: dict[str, Counter[str]] = defaultdict(Counter)
        stimulus = host.quantise(tones, config, extrinsic)
        for chunk, _ in pipeline.chunks(stimulus, config):
            self._tones = chunk
            pipeline.run(stimulus[chunk], config, self._probe)
        if histograms:
            ports = {name: getattr(stimulus, name) for name in config.input_ports}
            ports |= {"prior": tones.prior / config.formats.prior.step} if config.priors else {}
            for name, codes in ports.items():
                self._count(name, np.ldexp(codes, -config.formats[name].frac))

    def by_point(self) -> dict[str, float]:
        """The share of each point's values that saturated."""
        return {name: float(counts.sum() / self._values[name]) for name, counts in self._saturated.items()}

    def by_stage(self) -> dict[str, float]:
        """The same over all of a stage's points, harmless saturation included, with intervals."""
        row: dict[str, float] = {}
        for stage in self._stages:
            names = [name for name in self._saturated if self._points[name].stage == stage]
            counts = np.sum(
                [np.zeros(self._count_of_tones), *(self._saturated[name] for name in names)], axis=0
            )
            shares = counts * len(counts) / max(sum(self._values[name] for name in names), 1)
            row |= columns(f"saturation_{stage}", rate_interval(shares))
        return row

    def _probe(self, name: str, value: Fixed, shift: int | Codes, saturated: NDArray[np.int8]) -> None:
        self._saturated[name][self._tones] += np.count_nonzero(saturated.reshape(len(saturated), -1), axis=1)
        self._values[name] += saturated.size
        if self._histograms:
            self._count(name, np.ldexp(value.code, shift - value.frac))

    def _count(self, name: str, values: Real) -> None:
        octaves, counts = np.unique(np.frexp(values[values != 0])[1] - 1, return_counts=True)
        self.octaves[name].update(dict(zip(map(str, octaves), counts.tolist(), strict=True)))
        self.octaves[name]["zero"] += values.size - int(counts.sum())
