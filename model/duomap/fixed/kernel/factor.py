"""`duomap.fixed.factor`, compiled. The conventions are those of `kernel.stages`.

A matrix is a table of complex entries, row by row, with `_SIDE` entries to a row.
"""

from functools import lru_cache
from typing import NamedTuple

from duomap.compiled.intrinsics import block, rows_as
from duomap.compiled.jit import helper, inlined, kernel
from duomap.compiled.simd import (
    Integers,
    gather,
    integer_table,
    leading_zeros,
    maximum,
    minimum,
    spread,
    where,
)
from duomap.constellation import Y_OVER_COLUMN
from duomap.fixed import constants
from duomap.fixed.arithmetic import Codes
from duomap.fixed.kernel.arithmetic import (
    Complex,
    Fixed,
    Form,
    Name,
    Points,
    at,
    clipped,
    constant,
    form,
    format_table,
    narrow,
    shifted,
)
from duomap.fixed.kernel.blocks import Words, allocate
from duomap.fixed.kernel.stages import HUGE, Vectors, conjugate, entry, product
from duomap.formats import MAX_ANTENNAS
from duomap.settings import Settings

_SIDE = MAX_ANTENNAS
_MATRIX_PARTS = 2 * _SIDE * _SIDE


class Design(NamedTuple):
    """The numbers of a `Config` that are not formats."""

    antennas: int
    size: int
    t_frac: int
    pivot_floor: int
    table_bits: int
    newton_steps: int
    least_energy: int
    inverse_limit: int
    inverse_limit_frac: int
    lowest_exponent: int
    highest_exponent: int
    highest_top: int
    word_has_w: bool


def run(words: Words, config: Settings) -> Words:
    """The words as `whiten` takes them: with `w` and `exponent`, and the flags that this stage raises."""
    w, exponent, overflow = allocate(len(words.y), [2 * config.antennas**2, 1, 1])
    factored = words._replace(w=w, exponent=exponent, overflow=overflow)
    _factor(*_constants(config), words, factored)
    return factored


@lru_cache(maxsize=16)
def _constants(config: Settings) -> tuple[Codes, Design, Codes]:
    design = Design(
        config.antennas,
        config.noise_size,
        constants.eliminator_frac(config),
        constants.PIVOT_FLOOR,
        config.root_table_bits,
        config.newton_steps,
        constants.least_energy(config),
        *constants.inverse_limit(config),
        *constants.exponent_range(config),
        constants.strict_top(config) if config.is_strict else HUGE,
        config.word_has_w,
    )
    return format_table(config), design, constants.root_seed_codes(config)


@kernel
def _factor(formats: Codes, design: Design, seeds: Codes, words: Words, factored: Words) -> None:
    points, antennas = Points(rows_as(Form, formats), integer_table(1)), design.antennas
    c, t = integer_table(_MATRIX_PARTS), integer_table(_MATRIX_PARTS)
    roots, powers = integer_table(_SIDE), integer_table(_SIDE)
    for number in range(len(words.y)):
        points.overflow[0] = block(words.overflow, number)[0] > 0
        if design.word_has_w:
            for row in range(antennas):
                for place in range(2 * antennas):
                    t[2 * _SIDE * row + place] = block(words.w, number)[2 * antennas * row + place]
            wanted = block(words.exponent, number)[0] + design.lowest_exponent
        else:
            normalising = _normalise(points, design.size, block(words.noise, number), c)
            _eliminate(points, design, seeds, c, t, roots, powers)
            top = _scale_rows(points, design, t, roots, powers)
            points.overflow[0] |= top > design.highest_top
            wanted = block(words.noise_exponent, number)[0] + normalising + top + design.lowest_exponent
        highest = _highest_exponent(points, design, block(words.y, number), block(words.h, number), t)
        exponent = clipped(minimum(wanted, highest), design.lowest_exponent, design.highest_exponent)
        overflow = points.overflow[0] | (exponent < wanted) | (exponent > wanted)
        block(factored.exponent, number)[0] = exponent
        block(factored.overflow, number)[0] = where(overflow, 1, 0)
        w = block(factored.w, number)
        for row in range(antennas):
            for place in range(2 * antennas):
                w[2 * antennas * row + place] = t[2 * _SIDE * row + place] if place <= 2 * row else spread(0)


@inlined
def _magnitude(code: Integers) -> Integers:
    return maximum(code, -1 - code)


@inlined
def _octave(magnitude: Integers, frac: int) -> Integers:
    return (64 - frac) - leading_zeros(magnitude)


@inlined
def _headroom(magnitude: Integers, frac: int) -> Integers:
    return (0 - _octave(magnitude, frac)) >> 1


@inlined
def _is_below(value: Fixed, power: int) -> Integers:
    """1 where value < 2**power, else 0."""
    return where(value.code < 1 << (value.frac + power), 1, 0)


@helper
def _put(points: Points, name: Name, table: Vectors, index: int, value: Complex, shift: Integers) -> None:
    """Stores a complex value times 2**shift."""
    table[2 * index] = shifted(points, name, value[0], shift).code
    table[2 * index + 1] = shifted(points, name, value[1], shift).code


@inlined
def _scaled_less(scale: Fixed, kept: Complex, taken: Complex) -> Complex:
    return scale * kept[0] - taken[0], scale * kept[1] - taken[1]


@helper
def _normalise(points: Points, size: int, noise: Vectors, c: Vectors) -> Integers:
    frac, largest = form(points, Name.NOISE).frac, spread(0)
    for k in range(size):
        largest = maximum(largest, entry(noise, k * size + k, frac)[0].code)
    power = _headroom(largest, frac)
    for row in range(size):
        for k in range(row + 1):
            _put(points, Name.SCHUR, c, row * _SIDE + k, entry(noise, row * size + k, frac), 2 * power)
    return power


@helper
def _eliminate(
    points: Points, design: Design, seeds: Codes, c: Vectors, t: Vectors, roots: Vectors, powers: Vectors
) -> None:
    """Fills `t`, and for each of its rows the root and the power of two that give it unit noise."""
    size, frac, t_frac = design.size, form(points, Name.SCHUR).frac, design.t_frac
    take, unshifted = integer_table(2), spread(0)
    for row in range(design.antennas):
        for place in range(2 * design.antennas):
            t[2 * _SIDE * row + place] = spread(1 << t_frac if place == 2 * row else 0)
    for k in range(size):
        pivot, diagonal = c[2 * (k * _SIDE + k)], Fixed(t[2 * (k * _SIDE + k)], t_frac)
        points.overflow[0] |= pivot < design.pivot_floor
        pivot = maximum(pivot, design.pivot_floor)
        power = _headroom(pivot, frac)
        m = Fixed(pivot << 2 * power, frac)
        roots[k], root_power = _inverse_root(points, design, seeds, diagonal, m)
        powers[k] = power + root_power
        boost = _is_below(m, -1) + _is_below(diagonal, -1)
        for row in range(k + 1, size):
            _put(points, Name.SCHUR, c, row * _SIDE + k, entry(c, row * _SIDE + k, frac), power)
            below = entry(c, row * _SIDE + k, frac)
            for column in range(k + 1, row + 1):
                place = row * _SIDE + column
                taken = product(below, conjugate(entry(c, column * _SIDE + k, frac)))
                _put(points, Name.SCHUR, c, place, _scaled_less(m, entry(c, place, frac), taken), boost)
            keep = shifted(points, Name.ELIMINATOR, m, boost)
            _put(points, Name.ELIMINATOR, take, 0, below, power + boost)
            for column in range(row + 1):
                place = row * _SIDE + column
                taken = product(entry(take, 0, t_frac), entry(t, k * _SIDE + column, t_frac))
                left = _scaled_less(keep, entry(t, place, t_frac), taken)
                _put(points, Name.ELIMINATOR, t, place, left, unshifted)


@helper
def _inverse_root(
    points: Points, design: Design, seeds: Codes, t: Fixed, m: Fixed
) -> tuple[Integers, Integers]:
    exact = narrow(points, Name.RADICAND, t) * narrow(points, Name.RADICAND, Fixed(m.code, m.frac - 2))
    small = _is_below(exact, 0)
    x = shifted(points, Name.RADICAND, exact, 2 * small)
    address = (x.code >> (x.frac + 2 - design.table_bits)) - (1 << design.table_bits - 2)
    guess = Fixed(gather(seeds, clipped(address, 0, len(seeds) - 1)), form(points, Name.ROOT_SEED).frac)
    for _ in range(design.newton_steps):
        residual = narrow(points, Name.ROOT_RESIDUAL, constant(1, 0) - x * (guess * guess))
        guess = narrow(points, Name.ROOT, guess + guess * residual * constant(1, 1))
    return guess.code, 1 + small


@helper
def _scale_rows(points: Points, design: Design, t: Vectors, roots: Vectors, powers: Vectors) -> Integers:
    """Turns `t` into W's mantissas, and returns their exponent."""
    top, frac = spread(-HUGE), form(points, Name.WEIGHT).frac
    for row in range(design.size):
        magnitude = spread(0)
        for place in range(2 * row + 1):
            magnitude |= _magnitude(t[2 * _SIDE * row + place])
        top = maximum(top, _octave(magnitude, design.t_frac) + powers[row])
    for row in range(design.size):
        root = Fixed(roots[row], form(points, Name.ROOT).frac)
        for place in range(row * _SIDE, row * _SIDE + row + 1):
            _put(points, Name.WEIGHT, t, place, entry(t, place, design.t_frac), powers[row] - top)
            real, imaginary = entry(t, place, frac)
            _put(points, Name.WEIGHT, t, place, (real * root, imaginary * root), spread(0))
    for row in range(design.size, design.antennas):
        t[2 * (row * _SIDE + row)] = t[0]
    return top


@helper
def _highest_exponent(points: Points, design: Design, y: Vectors, h: Vectors, w: Vectors) -> Integers:
    antennas, y_frac, h_frac = design.antennas, form(points, Name.Y).frac, form(points, Name.H).frac
    frac, coarse_frac, estimate = (
        max(y_frac, h_frac),
        form(points, Name.COARSE).frac,
        form(points, Name.ESTIMATE),
    )
    vectors, weights = integer_table(_MATRIX_PARTS), integer_table(_MATRIX_PARTS)
    magnitude = spread(0)
    for place in range(2 * antennas):
        vectors[place] = at(Fixed(y[place], y_frac), frac)
        for layer in range(2):
            code = h[2 * layer * antennas + place]
            vectors[2 * _SIDE * (layer + 1) + place] = at(Fixed(code, h_frac), frac)
        for vector in range(3):
            magnitude |= _magnitude(vectors[2 * _SIDE * vector + place])
    level = _octave(magnitude, frac)
    for row in range(antennas):
        for place in range(row * _SIDE, row * _SIDE + row + 1):
            _put(
                points,
                Name.COARSE,
                weights,
                place,
                entry(w, place, form(points, Name.WEIGHT).frac),
                spread(0),
            )

    load = spread(Y_OVER_COLUMN * design.least_energy)
    for vector in range(3):
        energy = spread(0)
        for row in range(antennas):
            place = vector * _SIDE + row
            _put(points, Name.COARSE, vectors, place, entry(vectors, place, frac), 0 - level)
            real = imaginary = spread(0)
            for k in range(row + 1):
                weight = entry(weights, row * _SIDE + k, coarse_frac)
                term = product(weight, entry(vectors, vector * _SIDE + k, coarse_frac))
                real, imaginary = real + term[0].code, imaginary + term[1].code
            for total in (real, imaginary):
                white = narrow(points, Name.ESTIMATE, Fixed(total, 2 * coarse_frac)).code
                energy += white * white
        load = maximum(load, energy * (Y_OVER_COLUMN if vector else 1))
    return _headroom(load * design.inverse_limit, 2 * estimate.frac + design.inverse_limit_frac) - level
