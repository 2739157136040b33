"""Quantised tones with their float LLRs, on which many configurations with the same ports can be tried."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.channels.models import Complex, Real, draw_tones, seeded
from duomap.channels.scenarios import Scenario
from duomap.compiled import threads
from duomap.config import Config
from duomap.constellation import ORDERS, symbol_bits
from duomap.fixed import detect as fixed
from duomap.fixed import host, kernel
from duomap.fixed.ports import Stimulus
from duomap.floating import detect as floating
from duomap.floating.slicer import whitened
from duomap.floating.window import Window
from duomap.inputs import Tones, gram


@dataclass(frozen=True)
class Errors:
    """For each tone: the mean square and the largest size of its LLR errors, and its overflow flag."""

    square: Real
    worst: Real
    overflow: NDArray[np.bool_]


@dataclass(frozen=True)
class Sample:
    """Input words of `config.joined`, and the clipped float LLRs in the shape of the output words.

    With a window, those LLRs are for the places in `firsts`. A config with its window elsewhere is compared
    with the LLRs there, which come from `white`: the whitened h and y (N, antennas, 3), and `prior`.
    """

    stimulus: Stimulus
    reference: NDArray[np.float32]
    firsts: NDArray[np.int64]
    white: Complex
    prior: Real

    @classmethod
    def of(cls, tones: Tones, config: Config, extrinsic: bool) -> "Sample":
        stimulus, firsts = (
            host.quantise(tones, config.joined, extrinsic),
            kernel.no_firsts(len(tones), config),
        )
        white, prior = (
            np.zeros((len(tones), (config.word_antennas or 2) * config.is_windowed, 3), complex),
            tones.prior[:, :0],
        )
        if config.is_windowed:
            kernel.run(stimulus, config.joined, firsts)
            own = gram.compressed(whitened(tones)) if config.takes_gram else whitened(tones)
            white[:, : own.shape[1]], prior = own, _slots(tones.prior, tones.orders, config)
        exact = _slots(clipped_float(tones, config, extrinsic, firsts), tones.orders, config)
        return cls(
            stimulus,
            exact.astype(np.float32),
            firsts if config.is_windowed else np.zeros((len(tones), 0, 2), np.int64),
            white,
            prior,
        )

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
        arrays = zip(*((part.reference, part.firsts, part.white, part.prior) for part in parts), strict=True)
        return cls(Stimulus.concatenate([part.stimulus for part in parts]), *map(np.concatenate, arrays))

    def __len__(self) -> int:
        return len(self.reference)

    def __getitem__(self, tones: slice | NDArray[np.intp]) -> "Sample":
        return Sample(*(getattr(self, each.name)[tones] for each in fields(self)))

    def errors(self, config: Config) -> Errors:
        errors = Errors(np.empty(len(self)), np.empty(len(self)), np.empty(len(self), np.bool_))

        def work(part: slice) -> None:
            stimulus = self.stimulus[part]
            firsts = kernel.no_firsts(len(stimulus), config)
            response = kernel.run(stimulus, config.joined, firsts)
            error = (response.llr * config.formats.llr.step - self[part]._at(firsts, config)).reshape(
                len(stimulus), -1
            )
            errors.square[part] = np.einsum("nb,nb->n", error, error) / (2 * (stimulus.order + 1).sum(1))
            errors.worst[part] = np.abs(error).max(1)
            # A flag that the host raised is no fault of the inner formats.
            errors.overflow[part] = response.overflow > stimulus.overflow

        threads.for_chunks(work, len(self))
        return errors

    def _at(self, firsts: NDArray[np.int64], config: Config) -> NDArray[np.float32]:
        """`reference` for windows in these places."""
        if not config.is_windowed:
            return self.reference
        moved, reference = (firsts != self.firsts).any(axis=(1, 2)), self.reference.copy()
        kinds = np.column_stack([self.stimulus.order, self.stimulus.extrinsic])
        for first, second, extrinsic in np.unique(kinds[moved], axis=0).tolist():
            at, orders = moved & (kinds == (first, second, extrinsic)).all(1), (ORDERS[first], ORDERS[second])
            white, prior = self.white[at], by_bit(self.prior[at], orders)
            tones = Tones(white[..., 2], white[..., :2], np.ones(len(white)), None, prior, orders)
            reference[at] = _slots(clipped_float(tones, config, bool(extrinsic), firsts[at]), orders, config)
        return reference


def llr_errors(tones: Tones, config: Config, extrinsic: bool) -> tuple[Real, NDArray[np.bool_]]:
    """The size of each LLR's error (N, q1 + q2) as `detect_fixed` has it, and each tone's overflow flag."""
    firsts = kernel.no_firsts(len(tones), config)
    result = fixed.detect_tones(tones, config, extrinsic=extrinsic, firsts=firsts)
    return np.abs(result.llr - clipped_float(tones, config, extrinsic, firsts)), result.overflow


def clipped_float(tones: Tones, config: Config, extrinsic: bool, firsts: NDArray[np.int64]) -> Real:
    """The reference for the bit-true LLRs: floating point with the same clip and the same windows."""
    port = config.formats.llr
    exact = floating.detect_tones(tones, extrinsic=extrinsic, window=Window.of(config, firsts))
    return exact.clip(port.min_value, port.max_value)


def by_bit(slots: NDArray[Any], orders: tuple[int, int]) -> Real:
    """From the ports' slots (N, layer, slot) to (N, q1 + q2)."""
    layers = [slots[:, layer, : symbol_bits(order)] for layer, order in enumerate(orders)]
    return np.concatenate(layers, axis=1).astype(float)


def _slots(values: Real, orders: tuple[int, int], config: Config) -> Real:
    slots = np.zeros((len(values), 2, 2 * config.axis_bits))
    for layer, own in enumerate(np.split(values, [symbol_bits(orders[0])], axis=1)):
        slots[:, layer, : own.shape[1]] = own
    return slots
