"""Quantised tones with their float LLRs, on which many configurations with the same ports can be tried."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from duomap import threads
from duomap.config import Config
from duomap.constellation import symbol_bits
from duomap.drawing.channels import Real, draw_tones, seeded
from duomap.drawing.scenarios import Scenario
from duomap.fixed import detect as fixed
from duomap.fixed import host, kernel
from duomap.fixed.ports import Stimulus
from duomap.floating import detect as floating
from duomap.tones import Tones


@dataclass(frozen=True)
class Errors:
    """For each tone: the mean square and the largest size of its LLR errors, and its overflow flag."""

    square: Real
    worst: Real
    overflow: NDArray[np.bool_]


@dataclass(frozen=True)
class Sample:
    """Input words, and the clipped float LLRs in the shape of the output words."""

    stimulus: Stimulus
    reference: NDArray[np.float32]

    @classmethod
    def of(cls, tones: Tones, config: Config, extrinsic: bool) -> "Sample":
        exact = _clipped_float(tones, config, extrinsic)
        reference = np.zeros((len(tones), 2, 2 * config.axis_bits), np.float32)
        for layer, values in enumerate(np.split(exact, [symbol_bits(tones.orders[0])], axis=1)):
            reference[:, layer, : values.shape[1]] = values
        return cls(host.quantise(tones, config, extrinsic), reference)

    @classmethod
    def draw(cls, config: Config, scenarios: Sequence[Scenario], tones: int, *seed: object) -> "Sample":
        """`tones` tones of each scenario in turn. Neighbours that differ only in SNR are drawn together."""
        # A fixed gain is another at each SNR.
        runs = itertools.groupby(
            scenarios, lambda each: replace(each, snr_db=0.0) if each.backoff is None else each
        )
        groups = [(kind, [scenario.snr_db for scenario in run]) for kind, run in runs]
        parts: dict[int, Sample] = {}

        def work(place: slice) -> None:
            kind, snrs = groups[place.start]
            rng, snr_db = seeded(0, *seed, kind, snrs), np.repeat(snrs, tones)
            port = config.formats.prior
            drawn, _ = draw_tones(rng, len(snr_db), kind.channel, kind.orders, snr_db, kind.prior, port)
            parts[place.start] = cls.of(replace(drawn, gain=kind.gain(config)), config, kind.extrinsic)

        threads.for_chunks(work, len(groups), 1)
        return cls.join([parts[index] for index in range(len(groups))])

    @classmethod
    def join(cls, parts: Sequence["Sample"]) -> "Sample":
        stimulus = Stimulus.concatenate([part.stimulus for part in parts])
        return cls(stimulus, np.concatenate([part.reference for part in parts]))

    def __len__(self) -> int:
        return len(self.reference)

    def __getitem__(self, tones: slice | NDArray[np.intp]) -> "Sample":
        return Sample(self.stimulus[tones], self.reference[tones])

    def errors(self, config: Config) -> Errors:
        errors = Errors(np.empty(len(self)), np.empty(len(self)), np.empty(len(self), np.bool_))

        def work(part: slice) -> None:
            stimulus = self.stimulus[part]
            response = kernel.run(stimulus, config)
            error = (response.llr * config.formats.llr.step - self.reference[part]).reshape(len(stimulus), -1)
            errors.square[part] = np.einsum("nb,nb->n", error, error) / (2 * (stimulus.order + 1).sum(1))
            errors.worst[part] = np.abs(error).max(1)
            # A flag that the host raised is no fault of the inner formats.
            errors.overflow[part] = response.overflow > stimulus.overflow

        threads.for_chunks(work, len(self))
        return errors


def llr_errors(tones: Tones, config: Config, extrinsic: bool) -> tuple[Real, NDArray[np.bool_]]:
    """The size of each LLR's error (N, q1 + q2) as `detect_fixed` has it, and each tone's overflow flag."""
    result = fixed.detect_tones(tones, config, extrinsic=extrinsic)
    return np.abs(result.llr - _clipped_float(tones, config, extrinsic)), result.overflow


def _clipped_float(tones: Tones, config: Config, extrinsic: bool) -> Real:
    port = config.formats.llr
    exact = floating.detect_tones(tones, extrinsic=extrinsic)
    return exact.clip(port.min_code * port.step, port.max_code * port.step)
