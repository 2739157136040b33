"""The stages fused and compiled: `run` answers exactly as `duomap.fixed.pipeline.run` does."""

from dataclasses import fields
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from duomap.compiled.intrinsics import block, rows_as
from duomap.compiled.jit import inlined, kernel
from duomap.compiled.simd import gather, integer_table, scatter, short, spread
from duomap.constellation import MAX_AXIS_BITS
from duomap.fixed import constants
from duomap.fixed.arithmetic import Codes
from duomap.fixed.kernel import align, blocks, factor, nearest, stages, window
from duomap.fixed.kernel.arithmetic import Fixed, Form, Name, Points, form, format_table, narrow
from duomap.fixed.kernel.blocks import TERMS, Words, tones_of
from duomap.fixed.kernel.scan import scan
from duomap.fixed.kernel.search import SHORT_TOP, maxtree, prepare
from duomap.fixed.kernel.stages import BOTH_AXES, HUGE, Design, Layer, Vectors
from duomap.fixed.ports import Response, Stimulus
from duomap.formats import MAX_ANTENNAS
from duomap.settings import Settings

_WHITE_PARTS = 3 * MAX_ANTENNAS * 2
_LEVELS = 1 << MAX_AXIS_BITS
_PRIORS = 4 * MAX_AXIS_BITS
_UNWANTED = np.empty((0, 2, 2), np.int64)


class _Constants(NamedTuple):
    """All that the kernel knows of a `Config`."""

    formats: Codes
    design: Design
    scales: Codes
    seeds: Codes
    inverses: Codes
    loadings: Codes


class _Output(NamedTuple):
    """Word n is answered in row tones[n] of `llr` and `overflow`. Layer 2 starts at column `second`.

    `firsts` (N, layer, axis) gets each window's first level, unless it is empty.
    """

    tones: Codes
    llr: Codes
    second: int
    overflow: Codes
    firsts: Codes


def run(stimulus: Stimulus, config: Settings, firsts: Codes = _UNWANTED) -> Response:
    """What the hardware answers, for any codes that fit their fields. It runs on the calling thread.

    `firsts` is from `no_firsts`, and is told where the windows lay.
    """
    count, empty, top = len(stimulus), Stimulus.zeros(config, 0), config.axis_bits
    for field in fields(Stimulus):
        codes, shape = getattr(stimulus, field.name), (count, *getattr(empty, field.name).shape[1:])
        if codes.shape != shape:
            raise ValueError(f"stimulus.{field.name}: has shape {codes.shape}, and the config needs {shape}")
    response, order = Response.zeros(config, count), np.clip(stimulus.order, 0, top - 1)
    pairs, arrays = order[:, 0] * top + order[:, 1], blocks.flattened(stimulus)
    for pair in np.flatnonzero(np.bincount(pairs)).tolist():
        tones, bits = np.flatnonzero(pairs == pair), (pair // top + 1, pair % top + 1)
        output = _Output(tones, response.llr.reshape(count, -1), 2 * top, response.overflow, firsts)
        _answer(blocks.from_flattened(arrays, tones, config), bits, config, output)
    response.overflow[(stimulus.order[:, 0] >= top) | (stimulus.order[:, 1] >= top)] = 1
    response.overflow[stimulus.noise_overflow > 0] = 1
    return response


def no_firsts(tones: int, config: Settings) -> Codes:
    """Room for each tone's windows, by layer and axis: the indices of their lowest levels."""
    return np.zeros((tones if config.is_windowed else 0, 2, 2), np.int64)


def run_into(
    llr: Codes, words: Words, bits: tuple[int, int], config: Settings, firsts: Codes = _UNWANTED
) -> Codes:
    """`run` for words from `host.input_words`. It fills `llr` (N, q1 + q2), and returns the flags (N,)."""
    count = len(llr)
    fits = llr.shape[1:] == (2 * sum(bits),) and llr.dtype == np.int64 and llr.flags.c_contiguous
    if not fits or blocks.needed(count) != len(words.y):
        raise ValueError(f"llr: has shape {llr.shape}, and must be contiguous codes with a row for each word")
    overflow = np.empty(count, np.int64)
    _answer(words, bits, config, _Output(np.arange(count), llr, 2 * bits[0], overflow, firsts))
    return overflow


def _answer(words: Words, bits: tuple[int, int], config: Settings, output: _Output) -> None:
    if output.firsts.shape not in (_UNWANTED.shape, (len(output.overflow), 2, 2)):
        raise ValueError(f"firsts: has shape {output.firsts.shape}, and needs a row for each word")
    if config.takes_gram:
        words = align.run(words, bits, config)
    elif config.noise_size:
        words = factor.run(words, config)
    _detect(_constants(config), words, bits, output)


@lru_cache(maxsize=16)
def _constants(config: Settings) -> _Constants:
    exponent, anchor = constants.weak_exponent(config), constants.anchor_index(config)
    design = Design(
        config.word_antennas,
        config.axis_bits,
        config.search_bits,
        config.table_bits,
        config.newton_steps,
        exponent,
        anchor,
        config.priors,
        config.caps,
    )
    inverses = constants.inverse_codes(config) if config.priors else np.zeros(_LEVELS, np.int64)
    tables = (
        constants.scale_codes(config),
        constants.seed_codes(config),
        inverses,
        constants.loading_codes(config),
    )
    return _Constants(format_table(config), design, *tables)


@kernel
def _detect(given: _Constants, words: Words, bits: tuple[int, int], output: _Output) -> None:
    points, design = Points(rows_as(Form, given.formats), integer_table(1)), given.design
    scales, white = (given.scales[bits[0] - 1], given.scales[bits[1] - 1]), integer_table(_WHITE_PARTS)
    sums = integer_table(BOTH_AXES), integer_table(BOTH_AXES)
    squares = integer_table(_LEVELS), integer_table(_LEVELS)
    outer, inner = integer_table(BOTH_AXES), integer_table(BOTH_AXES)
    thresholds, best = integer_table(BOTH_AXES), integer_table(BOTH_AXES)
    no_priors, linear, formed = integer_table(_PRIORS), integer_table(BOTH_AXES), integer_table(TERMS)
    for place in range(_PRIORS):
        no_priors[place] = spread(0)
    for number in range(len(words.y)):
        tone = gather(output.tones, tones_of(number, len(output.tones)))
        prior = block(words.prior, number) if words.prior.size else no_priors
        extrinsic = block(words.extrinsic, number)[0] > 0
        points.overflow[0] = block(words.overflow, number)[0] > 0

        terms = formed if design.antennas else block(words.gram, number)
        if design.antennas:
            stages.whiten(points, design.antennas, words, number, scales, white)
            stages.gram(points, white, design.antennas, terms)
        cross = stages.entry(terms, 1, form(points, Name.CROSS).frac)
        layers = (
            _layer(points, design, 0, bits[0], terms, prior, sums[0], squares[0]),
            _layer(points, design, 1, bits[1], terms, prior, sums[1], squares[1]),
        )
        for n in range(2):
            own, other, g = layers[n], layers[1 - n], stages.conjugate(cross) if n else cross
            first, is_windowed = (spread(0), spread(0)), own.bits > design.search_bits
            if is_windowed:
                loading = given.loadings[other.bits - 1]
                first, own, other = window.place(points, design, given.seeds, loading, own, other, g, linear)
                for axis in range(2 if len(output.firsts) else 0):
                    scatter(output.firsts, 4 * tone + (2 * n + axis), first[axis])
            inverse = stages.reciprocal(points, design, given.seeds, other.energy)
            search = prepare(points, design, own, other, g, first, inverse, outer, inner)
            if nearest.serves(points, search, other, inverse):
                worst = nearest.scan(points, search, other, inverse, best)
            else:
                stages.boundary(points, given.inverses, other, inverse, thresholds)
                if search.is_short:
                    worst = scan(short(SHORT_TOP), points, search, thresholds, best)
                else:
                    worst = scan(spread(HUGE), points, search, thresholds, best)
            narrow(points, Name.METRIC, Fixed(worst, search.frac))  # for its flag alone
            start = tone * output.llr.shape[1] + (output.second if n else 0)
            if is_windowed:
                window.maxtree(
                    points, design, own, first, linear, best, search.frac, extrinsic, output.llr, start
                )
            else:
                maxtree(points, own, best, search.frac, extrinsic, output.llr, start)
        scatter(output.overflow, tone, points.overflow[0] & 1)


@inlined
def _layer(
    points: Points,
    design: Design,
    n: int,
    bits: int,
    terms: Vectors,
    prior: Vectors,
    sums: Vectors,
    squares: Vectors,
) -> Layer:
    """Layer n, from 0. It fills the tables `sums` and `squares`."""
    energy = Fixed(terms[n], form(points, Name.ENERGY).frac)
    matched = stages.entry(terms, 2 + n, form(points, Name.MATCHED).frac)
    has_priors = stages.level_priors(prior, n * 2 * design.axis_bits, bits, sums)
    stages.level_squares(points, energy, bits, squares)
    return Layer(bits, energy, matched, has_priors, sums, squares)
