"""What the model says is on each stage's ports, by the groups of the stage's port table."""

from dataclasses import dataclass

import numpy as np

from duomap.config import Config
from duomap.fixed import pipeline
from duomap.fixed.arithmetic import Codes
from duomap.fixed.ports import Stimulus


@dataclass(frozen=True)
class StageValues:
    """The first axis is the piece of work: a tone, or one of its two passes.

    `bits` is per axis of each pass's enumerated layer, and None for a stage that works on tones.
    """

    inputs: dict[str, Codes]
    outputs: dict[str, Codes]
    bits: Codes | None = None


def _front_end(
    stimulus: Stimulus, trace: pipeline.Trace, bits: Codes, config: Config
) -> dict[str, StageValues]:
    ports = {
        name: getattr(stimulus, name)
        for name in ("y", "h", "w", "exponent", "noise", "noise_exponent", "gram")
    }
    ports["overflow_in"] = pipeline.flagged(stimulus, config).astype(np.int64)
    if config.takes_gram:
        return {"align": StageValues(ports | {"order": bits - 1}, trace["align"])}
    values = {}
    if config.noise_size:
        made, passed = (
            trace[config.stages[0]],
            {"y_out": stimulus.y, "h_out": stimulus.h, "w_out": stimulus.w},
        )
        values[config.stages[0]] = StageValues(ports | {"given_exponent": stimulus.exponent}, made | passed)
        ports = ports | made | {"overflow_in": made["overflow"]}
    whiten, gram = trace["whiten"], trace["gram"]
    white = {"white": whiten["y"], "column": whiten["h"]}
    return values | {
        "whiten": StageValues(ports | {"order": bits - 1}, white | {"overflow": whiten["overflow"]}),
        "gram": StageValues(white | {"overflow_in": whiten["overflow"]}, gram),
    }


def stage_values(stimulus: Stimulus, config: Config) -> dict[str, StageValues]:
    trace, bits = pipeline.trace(stimulus, config), pipeline.layer_bits(stimulus, config)
    values, gram = _front_end(stimulus, trace, bits, config), trace[config.terms_stage]

    def passes(first: Codes, second: Codes | None = None) -> Codes:
        """By default the second pass has the layers swapped."""
        both = np.stack([first, first[:, ::-1] if second is None else second], axis=1)
        return both.reshape(-1, *first.shape[1:])

    energy, matched, order = passes(gram["energy"]), passes(gram["matched"]), passes(bits - 1)
    in_use = np.arange(2 * config.axis_bits) < 2 * bits[..., None]
    prior = passes(np.where(in_use, stimulus.prior, 0))
    cross, extrinsic = passes(gram["cross"], gram["cross"] * np.array([1, -1])), stimulus.extrinsic.repeat(2)
    given = dict(energy=energy, matched=matched, cross=cross)
    if config.is_windowed:
        matched = trace["window"]["centred"].reshape(matched.shape)
    own_inputs = {
        "window": dict(
            given,
            **{f"late_{name}": codes for name, codes in given.items()},
            sliced_energy=energy[:, 1],
            order=order,
        ),
        "reciprocal": dict(energy=energy[:, 1]),
        "boundary": dict(energy=energy[:, 1], prior=prior[:, 1], order=order[:, 1]),
        "slicer": dict(matched=matched[:, 1], cross=cross, order=order),
        "metric": dict(energy=energy, matched=matched, cross=cross, prior=prior, order=order),
        "maxtree": dict(prior=prior[:, 0], order=order[:, 0], extrinsic=extrinsic),
    }
    earlier = {"overflow": gram["overflow"].repeat(2)}
    for stage in filter(own_inputs.__contains__, config.stages):
        outputs = {name: codes.reshape(-1, *codes.shape[2:]) for name, codes in trace[stage].items()}
        given = earlier | own_inputs[stage] | {"overflow_in": earlier["overflow"]}
        values[stage] = StageValues(given, outputs, order[:, 0] + 1)
        earlier = earlier | outputs
    return values
