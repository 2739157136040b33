"""Corners of a Gram word: what rounding leaves of a matrix, and both sides of each of its checks."""

import math
from itertools import product

import numpy as np

from duomap.config import Config
from duomap.fixed import constants
from duomap.fixed.ports import Stimulus
from duomap.vectors.batch import Batch, joined
from duomap.vectors.corners import Generator, no_channel, ordinary
from duomap.vectors.whitened import from_whitened, received, scale_of

_NUDGES = np.arange(1 << 12)


def _word(config: Config, terms: list[int], exponent: int, label: str) -> Batch:
    """From the codes of a, b, g, m1 and m2, at the highest order."""
    stimulus = Stimulus.zeros(config, 1)
    stimulus.gram[:], stimulus.exponent[:] = np.reshape(terms, (4, 2)), exponent
    stimulus.order[:] = config.axis_bits - 1
    return Batch.of(stimulus, f"corner: {label}")


def _working(config: Config) -> int:
    """An exponent at which the highest order's LLRs are neither tiny nor clipped."""
    return min(2 * config.axis_bits, constants.limit_octave(config))


def singular_matrices(config: Config, rng: Generator) -> Batch:
    """Dead layers and parallel columns, as they are and as rounding may leave them."""
    parts, top = [], config.axis_bits
    for bits, case in product(sorted({top, 1}, reverse=True), ("h1 = 0", "h2 = 0", "h1 = j h2", "y = 0")):
        h = rng.uniform(-1, 1, (3, 2, 2, 2)) * (1 << bits)
        if case == "h1 = j h2":
            h[:, 0] = h[:, 1, :, ::-1] * [-1, 1]
        elif case != "y = 0":
            h[:, int(case == "h2 = 0")] = 0
        stimulus = from_whitened(config, received(config, rng, h, bits) * (case != "y = 0"), h, bits)
        stimulus.gram[1, 0] -= 1
        stimulus.gram[2, 1:] ^= np.arange(6).reshape(3, 2) == rng.integers(6)
        remarks = ("", ", with energies a step too low", ", with a last bit wrong")
        parts.append(Batch(stimulus, [f"corner: {case}{remark}" for remark in remarks]))
    for layer, place in product(range(2), range(4)):
        terms = [0] * 8
        terms[2 + place if place < 2 else 2 + 2 * layer + place] = -1
        label = "one step in a term whose layer has no energy"
        parts.append(_word(config, terms, _working(config) + config.formats.gram.frac, label))
    apart = _word(
        config, [config.formats.gram.max_code] * 2 + [0] * 6, _working(config), "tie in the max tree"
    )
    return joined([no_channel(config), apart, _word(config, [0] * 8, 0, "zero channel"), *parts])


def impossible_matrices(config: Config, rng: Generator) -> Batch:
    """The last matrix that counts as possible, and the first that does not, for each way to be impossible."""
    parts, full, exponent = [], config.formats.gram.max_code, _working(config)

    def allowance(a: int, b: int) -> int:
        return ((max(a, 0) | max(b, 0)) >> constants.ALLOWED_SHARE_BITS) + constants.ALLOWED_STEPS

    for size, layer, beyond in product((full // 2, full >> 5, 0), range(2), range(2)):
        label = "just impossible" if beyond else "only just possible"
        energies = [size, size]
        energies[layer] = -allowance(size, 0) - beyond
        parts.append(
            _word(config, [*energies, 0, 0, size, 0, 0, size], exponent, f"a negative energy, {label}")
        )
    for _ in range(12):
        a, b = (rng.integers(0, full // 2, 2) >> rng.integers(0, config.formats.gram.frac, 2) // 2).tolist()
        room = (a + allowance(a, b)) * (b + allowance(a, b))
        first = int(rng.integers(0, math.isqrt(room) + 1))
        signs, step = rng.choice([-1, 1], 2), rng.choice([-1, 1])
        for beyond, label in enumerate(("only just possible", "just impossible")):
            cross = (signs * [first, math.isqrt(room - first * first) + beyond])[::step].tolist()
            terms = [a, b, *cross, a // 2, -a // 3, b // 3, b // 2]
            parts.append(_word(config, terms, exponent, f"an indefinite matrix, {label}"))
    parts.append(_word(config, [-full, -full, 0, 0, 0, 0, 0, 0], exponent, "two negative energies"))
    return joined(parts)


def limits(config: Config, rng: Generator) -> Batch:
    """Each term that can set the limit, with the last exponent that passes and the first that does not."""
    form, limit, parts = config.formats.gram, constants.limit_octave(config), []
    for layer, place in product(range(2), range(form.width - 1)):
        terms = [0] * 8
        terms[layer] = int(rng.integers(1 << place, 2 << place))
        terms[4 + 2 * layer + place % 2] = -terms[layer]
        exponent = limit + form.frac - place - 1 + (place + layer) % 2
        if exponent <= constants.exponent_range(config)[1]:
            parts.append(_word(config, terms, exponent, f"an energy of {place + 1} bits at the limit"))
    for layer, part, sign, more in product(range(2), range(4), (-1, 1), range(2)):
        # The other layer's energy is what lets so large a g pass for rounding.
        terms, octave = [0] * 8, (form.frac + 1) // 2 + 1
        terms[1 - layer] = form.max_code * (part < 2)
        octave += int(rng.integers(max(form.frac // 2 - 6, 1)))
        size = min((1 << octave + (part >= 2) * constants.MATCHED_OCTAVES) - 1, form.max_code)
        terms[2 + part if part < 2 else 2 + 2 * layer + part] = sign * size
        exponent = max(limit + form.frac + 2 - 2 * octave + more, 0)
        label = f"{'g' if part < 2 else 'm'} beside an energy of zero, at the limit"
        parts.append(_word(config, terms, min(exponent, constants.exponent_range(config)[1]), label))
    return joined(parts)


def largest_quotients(config: Config, rng: Generator) -> Batch:
    """The largest g and m that the limit passes beside a weak layer, for the later stages' top bits."""
    frac, full, parts = config.formats.gram.frac, config.formats.gram.max_code, []
    for octave, layer, sign in product(range((frac + 3) // 2, frac - 4), range(2), (-1, 1)):
        energies = [full, 1 << 2 * octave - 2 - frac][:: 1 - 2 * layer]
        cross, matched = sign * ((1 << octave) - 1), (1 << octave + constants.MATCHED_OCTAVES) - 1
        terms = [*energies, cross, cross * (-1) ** octave, *[matched] * 4]
        parts.append(
            _word(config, terms, constants.limit_octave(config), "the largest terms over a weak layer")
        )
    return joined([Batch.of(Stimulus.zeros(config, 0), ""), *parts])


def exponents(config: Config, rng: Generator) -> Batch:
    """Each one, on mantissas that are shifted down to make up for it while they can be."""
    codes = np.arange(1 << constants.exponent_bits(config))
    stimulus = ordinary(config, rng, len(codes), config.axis_bits)
    stimulus.gram[:] >>= np.clip(codes - stimulus.exponent, 0, config.formats.gram.width - 4)[:, None, None]
    stimulus.exponent[:] = codes
    return Batch(stimulus, [f"corner: exponent {code} on the Gram terms" for code in codes])


def rounding_edges(config: Config, rng: Generator) -> Batch:
    """Each product of `align` on an edge of its rounding, or just below one, so that its last bit counts."""
    formats, parts = config.formats, []
    for bits in range(config.axis_bits, 0, -1):
        stimulus, scale = ordinary(config, rng, 4, bits), scale_of(config, bits)
        for tone, row, part in product(range(4), range(4), range(2)):
            form, code = (
                formats[("energy", "cross", "matched", "matched")[row]],
                stimulus.gram[tone, row, part],
            )
            codes = code - np.sign(code) * _NUDGES[: abs(code) // 16 + 1]
            unit = math.ldexp(
                scale * scale if row < 2 else scale, int(stimulus.exponent[tone]) - formats.gram.frac
            )
            above = (codes * unit / form.step + form.rounding.startswith("half") / 2) % 1
            stimulus.gram[tone, row, part] = codes[above.argmax() if tone % 2 else above.argmin()]
        parts.append(Batch.of(stimulus, "corner: scaled terms on the edges of their rounding"))
    return joined(parts)


OF_THE_FLAG = (impossible_matrices, limits)
FAMILIES = (singular_matrices, *OF_THE_FLAG, largest_quotients, exponents, rounding_edges)
