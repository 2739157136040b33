"""Input words as the kernels read and write them: in blocks of `simd.WIDTH` tones, a vector to each code.

The host writes this layout and the stages read it, so `detect_fixed` never builds a `Stimulus`.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from duomap.compiled.intrinsics import block
from duomap.compiled.jit import inlined, kernel, operand
from duomap.compiled.simd import WIDTH, Integers, gather, lane_numbers, minimum, scatter
from duomap.fixed.arithmetic import Codes
from duomap.fixed.ports import Stimulus
from duomap.settings import Settings

# (blocks, the codes of one tone in C order, WIDTH). The last tone is repeated to fill the last block.
Blocks: TypeAlias = Codes
# The real values of a, b, g, m1 and m2.
TERMS = 8


class Words(NamedTuple):
    """The arrays of a `Stimulus` whose tones have one pair of orders. A `prior` of no codes is all zero."""

    y: Blocks
    h: Blocks
    w: Blocks
    exponent: Blocks
    prior: Blocks
    extrinsic: Blocks
    overflow: Blocks
    noise: Blocks
    noise_exponent: Blocks
    gram: Blocks


def allocate(blocks: int, sizes: list[int]) -> list[Blocks]:
    """Arrays with so many codes to a tone, not cleared. They are aligned, as loading a vector requires."""
    room = np.empty((blocks * sum(sizes) + 1) * WIDTH, np.int64)
    start, arrays = (-room.ctypes.data // room.itemsize) % WIDTH, []
    for size in sizes:
        stop = start + blocks * size * WIDTH
        arrays.append(room[start:stop].reshape(blocks, size, WIDTH))
        start = stop
    return arrays


def needed(tones: int) -> int:
    """How many blocks hold so many tones."""
    return math.ceil(tones / WIDTH)


def empty(config: Settings, tones: int, has_priors: bool) -> Words:
    """Room for the words of so many tones, not cleared."""
    antennas, noise_size = config.word_antennas, 0 if config.word_has_w else config.noise_size
    sizes = {
        "y": 2 * antennas,
        "h": 4 * antennas,
        "w": 0 if noise_size else 2 * antennas**2,
        "prior": 4 * config.axis_bits if has_priors else 0,
        "noise": 2 * noise_size**2,
        "gram": TERMS * config.takes_gram,
    }
    return Words(*allocate(needed(tones), [sizes.get(name, 1) for name in Words._fields]))


def flattened(stimulus: Stimulus) -> tuple[Codes, ...]:
    """The arrays that `Words` has, each on one axis."""
    return tuple(operand(getattr(stimulus, name), np.int64).ravel() for name in Words._fields)


def from_flattened(arrays: tuple[Codes, ...], tones: Codes, config: Settings) -> Words:
    """The words at the indices `tones`, from a stimulus whose shapes are the config's."""
    words = empty(config, len(tones), config.priors)
    _read(arrays, tones, words)
    return words


def to_stimulus(words: Words, tones: int, config: Settings) -> Stimulus:
    """The first so many words. Their orders are left at zero."""
    stimulus = Stimulus.zeros(config, tones)
    _write(words, tones, tuple(getattr(stimulus, name).ravel() for name in Words._fields))
    return stimulus


@inlined
def tones_of(number: int, tones: int) -> Integers:
    """Which of so many tones lie in the block of this number."""
    return minimum(lane_numbers() + number * WIDTH, tones - 1)


@kernel
def _read(arrays: tuple[Codes, ...], tones: Codes, words: Words) -> None:
    for field in range(len(words)):
        codes, blocks, size = arrays[field], words[field], words[field].shape[1]
        for number in range(len(blocks)):
            table, first = block(blocks, number), gather(tones, tones_of(number, len(tones))) * size
            for place in range(size):
                table[place] = gather(codes, first + place)


@kernel
def _write(words: Words, tones: int, arrays: tuple[Codes, ...]) -> None:
    for field in range(len(words)):
        codes, blocks, size = arrays[field], words[field], words[field].shape[1]
        for number in range(len(blocks)):
            table, first = block(blocks, number), tones_of(number, tones) * size
            for place in range(size):
                scatter(codes, first + place, table[place])
