"""The stages fused and compiled: `run` answers exactly as `duomap.fixed.pipeline.run` does."""

from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np

from duomap.config import Config
from duomap.fixed import constants, kernel_factor
from duomap.fixed import kernel_stages as stages
from duomap.fixed.kernel_arithmetic import format_table
from duomap.fixed.kernel_search import Layer, candidates, maxtree
from duomap.fixed.kernel_stages import AXIS, BOTH_AXES, CROSS, ENERGY, MATCHED, Design
from duomap.fixed.ports import Response, Stimulus
from duomap.jit import helper, kernel, operand
from duomap.simd import WIDTH, gather, integer_table, lane_numbers, minimum, scatter

_WHITE_PARTS = 3 * 8 * 2
_PORTS = ("y", "h", "w", "exponent", "prior", "order", "extrinsic", "overflow")


def run(stimulus: Stimulus, config: Config) -> Response:
    """What the hardware answers, for any codes that fit their fields. It runs on the calling thread."""
    count, empty = len(stimulus), Stimulus.zeros(config, 0)
    ports = {}
    for field in fields(Stimulus):
        codes, shape = getattr(stimulus, field.name), (count, *getattr(empty, field.name).shape[1:])
        if codes.shape != shape:
            raise ValueError(f"stimulus.{field.name}: has shape {codes.shape}, and the config needs {shape}")
        ports[field.name] = operand(codes, np.int64).ravel()
    if config.noise_size:
        ports |= kernel_factor.run(ports, config)
    response, top = Response.zeros(config, count), config.axis_bits
    words = tuple(ports[name] for name in _PORTS)
    order = np.clip(stimulus.order, 0, top - 1)
    pairs = order[:, 0] * top + order[:, 1]
    for pair in np.flatnonzero(np.bincount(pairs)).tolist():
        tones, bits = np.flatnonzero(pairs == pair), (pair // top + 1, pair % top + 1)
        _detect(*_parameters(config), tones, bits, words, response.llr, response.overflow)
    return response


@lru_cache(maxsize=16)
def _parameters(config: Config) -> tuple[Any, ...]:
    exponent, pivot = constants.weak_exponent(config), constants.pivot_index(config)
    design = Design(
        config.antennas, config.axis_bits, config.table_bits, config.newton_steps, exponent, pivot
    )
    tables = constants.scale_codes(config), constants.seed_codes(config), constants.inverse_codes(config)
    formats = config.formats.model_copy(update={"w": config.whitener})
    return format_table(formats, stages.NAMES), tuple(design), *tables


@kernel
def _detect(
    formats: Any,
    numbers: Any,
    scales: Any,
    seeds: Any,
    inverses: Any,
    tones: Any,
    bits: Any,
    ports: Any,
    llr: Any,
    flags: Any,
) -> None:
    y, h, w, exponents, prior, order, extrinsic, limited = ports
    design, overflow, white = Design(*numbers), integer_table(1), integer_table(_WHITE_PARTS)
    points, antennas, top = (formats, overflow), design.antennas, design.axis_bits
    sums = integer_table(BOTH_AXES), integer_table(BOTH_AXES)
    thresholds, best = integer_table(BOTH_AXES), integer_table(BOTH_AXES)
    for start in range(0, len(tones), WIDTH):
        tone = gather(tones, minimum(lane_numbers() + start, len(tones) - 1))
        first = tone * (4 * top), tone * (4 * top) + 2 * top
        overflow[0] = gather(limited, tone) > 0
        for layer in range(2):
            overflow[0] |= gather(order, 2 * tone + layer) >= top
            for axis in range(2):
                stages.level_priors(prior, first[layer] + axis, bits[layer], sums[layer], axis * AXIS)

        layer_scales = scales[bits[0] - 1], scales[bits[1] - 1]
        stages.whiten(points, antennas, y, h, w, gather(exponents, tone), tone, layer_scales, white)
        g = stages.gram(points, CROSS, white, antennas, 2, 1)
        layers = (
            _layer(points, white, antennas, 1, bits[0], sums[0]),
            _layer(points, white, antennas, 2, bits[1], sums[1]),
        )
        for n in range(2):
            own, other = layers[n], layers[1 - n]
            inverse = stages.reciprocal(points, design, seeds, other.energy)
            stages.boundary(
                points, design, inverses, other.sums, other.bits, other.energy, inverse, thresholds
            )
            candidates(points, design, own, other, stages.conjugate(g) if n else g, inverse, thresholds, best)
            maxtree(points, own, best, gather(extrinsic, tone), llr, first[n])
        scatter(flags, tone, overflow[0] & 1)


@helper
def _layer(points: Any, white: Any, antennas: int, column: int, bits: int, sums: Any) -> Layer:
    energy = stages.gram(points, ENERGY, white, antennas, column, column)[0]
    return Layer(bits, energy, stages.gram(points, MATCHED, white, antennas, column, 0), sums)
