"""Constructed corners, written as port codes. Noise would take far too long to reach them."""

import math
from itertools import product

import numpy as np

from duomap.config import Config
from duomap.constellation import ORDERS, labels
from duomap.fixed.arithmetic import Codes
from duomap.fixed.constants import exponent_bits, limit_octave, weak_exponent
from duomap.fixed.layout import NOISE_EXPONENT_BITS, ORDER_BITS, Layout, input_layout
from duomap.fixed.ports import Stimulus
from duomap.vectors.batch import Batch, joined
from duomap.vectors.whitened import (
    antennas_of,
    column_with_energy,
    from_whitened,
    lowest_code,
    received,
    scale_of,
)
from duomap.vectors.words import pack, unpack_stimulus, unpacked

Generator = np.random.Generator


def raw_bits(config: Config, rng: Generator, tones: int, layout: Layout | None = None) -> Stimulus:
    """Every bit of the input word, or of another `layout`, at random, so illegal order codes too."""
    layout = layout or input_layout(config)
    words = rng.integers(0, 256, (tones, layout.width // 8), dtype=np.uint8)
    return unpacked(words, layout, Stimulus.zeros(config, tones))


def scaled_bits(config: Config, rng: Generator, tones: int, layout: Layout | None = None) -> Stimulus:
    """Legal words of random bits, each vector shifted down at random. Far fewer of them saturate."""
    stimulus, formats = raw_bits(config, rng, tones, layout), config.formats
    vectors = [(stimulus.y, formats.y), *((stimulus.h[:, layer], formats.h) for layer in range(2))]
    if config.takes_gram:
        vectors = [
            (codes, formats.gram) for codes in (*stimulus.gram[:, 0].T, *stimulus.gram[:, 2:].swapaxes(0, 1))
        ]
    for codes, form in (*vectors, *((stimulus.prior[:, layer], formats.prior) for layer in range(2))):
        codes >>= rng.integers(0, form.width, (tones, *[1] * (codes.ndim - 1)))
    if config.takes_gram:  # g is about as large as the energies allow, so most of the matrices are definite
        energy = stimulus.gram[:, 0] = stimulus.gram[:, 0] ^ stimulus.gram[:, 0] >> 63
        stimulus.gram[:, 1] >>= formats.gram.width - np.frexp(energy)[1].sum(1, keepdims=True) // 2
        stimulus.exponent[:] %= limit_octave(config) + formats.gram.width // 2
    elif not config.word_has_w:  # a heavy diagonal makes most of the matrices definite
        diagonal = np.eye(config.noise_size, dtype=bool)[..., None]
        stimulus.noise[:] = np.where(diagonal, np.abs(stimulus.noise) >> 1, stimulus.noise >> 4)
        stimulus.noise[:] >>= rng.integers(0, formats.noise.width // 2, (tones, 1, 1, 1))
        stimulus.noise_exponent[:] >>= 1
    stimulus.order[:] = rng.integers(0, config.axis_bits, (tones, 2))
    stimulus.overflow[:] = stimulus.noise_overflow[:] = 0
    return stimulus


def ordinary(config: Config, rng: Generator, tones: int, bits: int, gain: float = 1.0) -> Stimulus:
    """Channels about as strong as the order needs, times `gain`, with no priors."""
    h = rng.uniform(-1, 1, (tones, 2, antennas_of(config), 2)) * (1 << bits) * gain
    return from_whitened(config, received(config, rng, h, bits), h, bits)


def _mild_priors(config: Config, rng: Generator, stimulus: Stimulus) -> None:
    reach = config.formats.prior.max_code // 8 + 1
    stimulus.prior[:] = rng.integers(-reach, reach, stimulus.prior.shape)
    stimulus.extrinsic[:] = np.arange(len(stimulus)) % 2


def rails(config: Config, rng: Generator) -> Batch:
    """Ports at their most negative and most positive codes, together and one at a time."""
    top, parts = config.axis_bits, []
    matrix = "w" if config.word_has_w else "noise"
    groups = [("y", "h", matrix, "prior"), ("y",), ("h",), (matrix,), ("prior",)][: 5 if config.priors else 4]
    if config.takes_gram:
        groups = [("gram", "prior"), ("gram",), ("prior",)] if config.priors else [("gram",)]
    for names, pattern in product(groups, ("most negative code", "top rail", "both rails")):
        stimulus = ordinary(config, rng, 3, top)
        _mild_priors(config, rng, stimulus)
        for name in names:
            codes, form = getattr(stimulus, name), config.whitener if name == "w" else config.formats[name]
            high = rng.integers(0, 2, codes.shape) if pattern == "both rails" else pattern == "top rail"
            codes[:] = np.where(high, form.max_code, lowest_code(form))
        stimulus.exponent[1:] = 0, (1 << exponent_bits(config)) - 1
        stimulus.noise_exponent[1:] = 0, (1 << NOISE_EXPONENT_BITS) - 1
        # Packing drops whatever has no field.
        stimulus = unpack_stimulus(pack(stimulus, config), config)
        parts.append(Batch.of(stimulus, f"corner: {pattern} on {', '.join(names)}"))
    return joined(parts)


def degenerate_channels(config: Config, rng: Generator) -> Batch:
    """Zero and parallel columns, and y = 0. With no priors, most of them tie in the max tree."""
    parts, blank_matrix = [], "W = 0" if config.word_has_w else "zero noise"
    for bits, case in product(
        sorted({config.axis_bits, 1}, reverse=True),
        (
            "zero channel",
            "y = 0",
            "h1 = h2",
            "h1 = 0",
            "h2 = 0",
            "h1 = -h2",
            blank_matrix,
            "channel of one step",
        ),
    ):
        stimulus = ordinary(config, rng, 2, bits)
        _mild_priors(config, rng, stimulus[1:])
        h = stimulus.h
        changes: dict[str, tuple[Codes, Codes | int]] = {
            "zero channel": (h, 0),
            "y = 0": (stimulus.y, 0),
            "h1 = h2": (h[:, 0], h[:, 1]),
            "h1 = 0": (h[:, 0], 0),
            "h2 = 0": (h[:, 1], 0),
            "h1 = -h2": (h[:, 0], -np.maximum(h[:, 1], -config.formats.h.max_code)),
            "W = 0": (stimulus.w, 0),
            "zero noise": (stimulus.noise, 0),
            "channel of one step": (h, np.sign(h)),
        }
        target, value = changes[case]
        target[:] = value
        parts.append(Batch.of(stimulus, f"corner: {case}"))
    apart = ordinary(config, rng, 2, config.axis_bits)
    apart.y[:], apart.h[:, 0, 1:], apart.h[:, 1, 0], apart.extrinsic[1] = 0, 0, 0, 1
    parts.insert(1, Batch.of(apart, "corner: tie in the max tree, from orthogonal columns and no signal"))
    return joined([*parts, no_channel(config)])


def no_channel(config: Config) -> Batch:
    """The output is then the prior, so these reach the LLR clip exactly."""
    blank, prior = Stimulus.zeros(config, 5), config.formats.prior
    blank.order[1:] = config.axis_bits - 1
    blank.prior[1::2], blank.prior[2::2], blank.extrinsic[3:] = prior.max_code, lowest_code(prior), 1
    return Batch(blank, ["corner: all zeros", *["corner: priors alone, at a rail"] * 4])


def strong_gain(config: Config) -> float:
    """An entry of W h that is large, and yet saturates nothing."""
    if config.takes_gram:
        return 2.0 ** (limit_octave(config) // 2 - 1)
    return min(form.max_value / 4 for form in (config.formats.column, config.formats.white))


def threshold_ties(config: Config, rng: Generator) -> Batch:
    """Z on each threshold of each order, and a step or two to either side.

    The sliced layer is strong, so that a wrong side costs metric. The other leaks into it just enough to
    spread Z over a few codes, and is so weak that its LLRs show the cost unclipped.
    """
    formats, parts = config.formats, []
    step = formats.z.step if config.priors else 2 * formats.q_cross.step
    strong = strong_gain(config)
    for bits in range(config.axis_bits, 0, -1):
        for node, sliced in product(range(1 << bits - 1), range(2)):
            y, h = np.zeros((1, antennas_of(config), 2)), np.zeros((1, 2, antennas_of(config), 2))
            antenna, nominal = node % antennas_of(config), 2 * node / (1 << bits)
            h[0, sliced, antenna, 0] = strong
            h[0, 1 - sliced, antenna, rng.integers(2)] = strong * step * min(bits, 2)
            y[0, antenna] = strong * scale_of(config, bits) * nominal * np.array([1, -1]) * (1 - 2 * sliced)
            label = f"corner: tie at threshold {node} of layer {sliced + 1}, order {ORDERS[bits - 1]}"
            parts.append(Batch.of(from_whitened(config, y, h, bits), label))
    return joined(parts)


def empty_regions(config: Config, rng: Generator) -> Batch:
    """Priors so sure of one level, or of one bit, that the other levels' regions close."""
    top, rail = config.axis_bits, config.formats.prior.max_code
    signs = 2 * labels(top) - 1
    single = np.concatenate([np.eye(top, dtype=np.int64), -np.eye(top, dtype=np.int64)])
    parts = []
    for beliefs, what, gain in ((signs, "one level", 0.5 / len(signs)), (single, "one bit", 0.25)):
        stimulus = ordinary(config, rng, len(beliefs), top, gain)
        for layer, axis in product(range(2), range(2)):
            stimulus.prior[:, layer, axis::2] = rail * np.roll(beliefs, 2 * layer + axis, axis=0)
        # A posteriori, these priors would clip every LLR.
        stimulus.extrinsic[:] = np.arange(len(beliefs)) % 4 > 0
        parts.append(Batch.of(stimulus, f"corner: empty regions, priors sure of {what}"))
    return joined(parts)


def farthest_thresholds(config: Config, rng: Generator) -> Batch:
    """Z beyond each rail, and a prior that moves the outermost threshold as far out as it can go."""
    top, signs = config.axis_bits, np.array([(1, -1), (-1, 1)]).repeat(2, axis=0)
    y, h = np.zeros((4, antennas_of(config), 2)), np.zeros((4, 2, antennas_of(config), 2))
    # The move is largest at the lowest energy whose exponent is not held.
    size = math.sqrt(1.002 * 2.0 ** weak_exponent(config))
    h[:, 0, 0, 0] = h[:, 1, 1, 0] = size / scale_of(config, top)
    y[:, :2] = 1.5 * size * signs[:, None]
    stimulus, rail = from_whitened(config, y, h, top), config.formats.prior.max_code
    stimulus.prior[0::2, :, -2:], stimulus.prior[1::2, :, -2:], stimulus.extrinsic[:] = rail, -rail, 1
    return Batch.of(stimulus, "corner: Z at a rail, and the outermost threshold at its farthest")


def with_energies(config: Config, rng: Generator, energies: list[tuple[float, float]]) -> Stimulus:
    top = config.axis_bits
    h = np.array([[column_with_energy(config, energy, top) for energy in pair] for pair in energies])
    h[:, 1] = rng.permuted(h[:, 1].reshape(len(h), -1), axis=1).reshape(h[:, 1].shape)
    stimulus = from_whitened(config, received(config, rng, h, top), h, top)
    _mild_priors(config, rng, stimulus)
    return stimulus


def reciprocal_entries(config: Config, rng: Generator) -> Batch:
    """Each table entry near both of its ends, where the first guess is worst: one end on each layer."""
    form, entries = config.formats.energy, 1 << config.table_bits
    octave = min(max(2 * config.max_qam, 64 * entries * form.step), (form.max_code + 1) * form.step / 2)
    ends = [(entry + 1 / 16, entries - entry - 1 / 16) for entry in range(entries)]
    energies = [(octave * (1 + low / entries), octave * (1 + high / entries)) for low, high in ends]
    names = [
        f"corner: reciprocal table entries {entry} and {entries - 1 - entry}" for entry in range(entries)
    ]
    return Batch(with_energies(config, rng, energies), names)


def reciprocal_exponents(config: Config, rng: Generator) -> Batch:
    """The leading one of an energy in each place: near the lowest and the highest code that have it there."""
    form = config.formats.energy
    # The margin covers the rounding of a large column at the port.
    ends = [((257 << bit) >> 8, (511 << bit) >> 8) for bit in range(form.width)]
    energies = [(low * form.step, high * form.step) for low, high in ends]
    names = [f"corner: reciprocal exponent {bit - form.frac}" for bit in range(form.width)]
    return Batch(with_energies(config, rng, energies), names)


def control_codes(config: Config, rng: Generator) -> Batch:
    """Illegal order codes, the host's flag, each order pair with priors in unused slots, each exponent."""
    top, parts = config.axis_bits, []
    for code, layer in product(range(top, 1 << ORDER_BITS), range(2)):
        stimulus = ordinary(config, rng, 1, top)
        stimulus.order[:, layer] = code
        parts.append(Batch.of(stimulus, f"corner: illegal order code {code} on layer {layer + 1}"))
    flagged = ordinary(config, rng, 1, top)
    flagged.overflow[:] = 1
    parts.insert(1, Batch.of(flagged, "corner: overflow flag from the host"))
    for pair in product(range(top), range(top)):
        stimulus = ordinary(config, rng, 1, min(pair) + 1)
        _mild_priors(config, rng, stimulus)
        stimulus.order[:] = pair
        parts.append(Batch.of(stimulus, "corner: priors in every slot, used or not"))
    if not config.word_has_w:
        return joined(parts)
    if config.noise_size:
        flagged = ordinary(config, rng, 1, top)
        flagged.noise_overflow[:] = 1
        parts.insert(1, Batch.of(flagged, "corner: overflow flag from the noise word"))
    exponents = np.arange(1 << exponent_bits(config))
    shifted = ordinary(config, rng, len(exponents), top)
    shifted.w[:] >>= np.clip(exponents - shifted.exponent, 0, config.whitener.width - 2)[:, None, None, None]
    shifted.exponent[:] = exponents
    return joined([*parts, Batch(shifted, [f"corner: exponent {code} on W" for code in exponents])])


FAMILIES = (
    rails,
    degenerate_channels,
    threshold_ties,
    empty_regions,
    farthest_thresholds,
    reciprocal_entries,
    reciprocal_exponents,
    control_codes,
)
