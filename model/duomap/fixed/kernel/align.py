"""`duomap.fixed.align`, compiled. The conventions are those of `kernel.stages`."""

from typing import NamedTuple

from duomap.compiled.intrinsics import block, rows_as
from duomap.compiled.jit import inlined, kernel
from duomap.compiled.simd import Integers, integer_table, leading_zeros, maximum, minimum, where
from duomap.fixed import constants
from duomap.fixed.arithmetic import Codes
from duomap.fixed.kernel.arithmetic import Fixed, Form, Name, Points, form, format_table, shifted
from duomap.fixed.kernel.blocks import TERMS, Words, allocate
from duomap.settings import Settings


class _Design(NamedTuple):
    limit_octave: int
    matched_octaves: int
    allowed_steps: int
    allowed_share_bits: int
    scale1: int
    scale2: int


def run(words: Words, bits: tuple[int, int], config: Settings) -> Words:
    """The words with the stage's outputs in place of their `gram` and their `overflow`."""
    design = _Design(
        constants.limit_octave(config),
        constants.MATCHED_OCTAVES,
        constants.ALLOWED_STEPS,
        constants.ALLOWED_SHARE_BITS,
        *constants.scale_codes(config)[[bits[0] - 1, bits[1] - 1]].tolist(),
    )
    terms, overflow = allocate(len(words.gram), [TERMS, 1])
    aligned = words._replace(gram=terms, overflow=overflow)
    _align(format_table(config), design, words, aligned)
    return aligned


@inlined
def _magnitude(code: Integers) -> Integers:
    return code ^ (code >> 63)


@kernel
def _align(formats: Codes, design: _Design, words: Words, aligned: Words) -> None:
    points = Points(rows_as(Form, formats), integer_table(1))
    frac, scale_frac = form(points, Name.GRAM).frac, form(points, Name.SCALE).frac
    scales, energies = (design.scale1, design.scale2), integer_table(2)
    for number in range(len(words.gram)):
        given, out, exponent = (
            block(words.gram, number),
            block(aligned.gram, number),
            block(words.exponent, number)[0],
        )
        larger = maximum(given[0], 0) | maximum(given[1], 0)
        allowance = (larger >> design.allowed_share_bits) + design.allowed_steps
        a, b = given[0] + allowance, given[1] + allowance
        impossible = (a | b | (a * b - given[2] * given[2] - given[3] * given[3])) < 0

        shift = exponent
        for layer in range(2):
            real, imaginary = given[4 + 2 * layer], given[5 + 2 * layer]
            energies[layer] = maximum(
                given[layer], where((given[2] | given[3] | real | imaginary) == 0, 0, 1)
            )
            others = (_magnitude(real) | _magnitude(imaginary)) >> design.matched_octaves
            others |= _magnitude(given[2]) | _magnitude(given[3])
            own = 64 - leading_zeros(energies[layer])
            load = maximum(own, 2 * (64 - leading_zeros(others)) - 1 - own) - frac
            shift = minimum(shift, design.limit_octave - load)
        points.overflow[0] = (block(words.overflow, number)[0] > 0) | impossible | (shift < exponent)

        for place in range(TERMS):
            if place < 2:
                name, code = Name.ENERGY, energies[place] * (scales[place] * scales[place])
            elif place < 4:
                name, code = Name.CROSS, given[place] * (scales[0] * scales[1])
            else:
                name, code = Name.MATCHED, given[place] * (scales[place // 2 - 2] << scale_frac)
            out[place] = shifted(
                points, name, Fixed(where(impossible, 0, code), frac + 2 * scale_frac), shift
            ).code
        block(aligned.overflow, number)[0] = points.overflow[0] & 1
