"""`duomap.fixed.factor`, compiled. The conventions are those of `kernel_stages`.

A matrix is a table of complex entries, row by row, with `_SIDE` entries to a row.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from duomap.config import Config
from duomap.fixed import constants
from duomap.fixed.arithmetic import Codes
from duomap.fixed.constants import PIVOT_FLOOR
from duomap.fixed.kernel_arithmetic import Fixed, at, constant, form, format_table, narrow, shifted
from duomap.fixed.kernel_stages import HUGE, conjugate, entry, port, product
from duomap.jit import helper, inlined, kernel, operand
from duomap.simd import (
    WIDTH,
    gather,
    integer_table,
    lane_numbers,
    leading_zeros,
    maximum,
    minimum,
    scatter,
    spread,
)

_NAMES = (
    *("y", "h", "noise", "schur", "eliminator", "radicand"),
    *("root_seed", "root_residual", "root", "weight", "coarse", "estimate"),
)
Y, H, NOISE, SCHUR, ELIMINATOR, RADICAND, SEED, RESIDUAL, ROOT, WEIGHT, COARSE, ESTIMATE = range(len(_NAMES))
_SIDE = 8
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


def run(ports: Mapping[str, Codes], config: Config) -> dict[str, Codes]:
    """From the flattened arrays of a `Stimulus`: `w`, `exponent` and `overflow`, as `whiten` takes them."""
    count = len(ports["overflow"])
    w = np.zeros(count * config.antennas**2 * 2, np.int64)
    results = {"w": w, "exponent": np.empty(count, np.int64), "overflow": np.empty(count, np.int64)}
    given = tuple(ports[name] for name in ("y", "h", "noise", "noise_exponent", "overflow"))
    _factor(*_parameters(config), given, tuple(results.values()))
    return {name: operand(codes, np.int64) for name, codes in results.items()}


@lru_cache(maxsize=16)
def _parameters(config: Config) -> tuple[Any, ...]:
    design = Design(
        config.antennas,
        config.noise_size,
        constants.eliminator_frac(config),
        PIVOT_FLOOR,
        config.root_table_bits,
        config.newton_steps,
        constants.least_energy(config),
        *constants.inverse_limit(config),
        *constants.exponent_range(config),
    )
    return format_table(config.formats, _NAMES), tuple(design), constants.root_seed_codes(config)


@kernel
def _factor(formats: Any, numbers: Any, seeds: Any, given: Any, results: Any) -> None:
    y, h, noise, noise_exponent, limited = given
    w_out, exponent_out, overflow_out = results
    design, overflow = Design(*numbers), integer_table(1)
    points, antennas = (formats, overflow), design.antennas
    c, t = integer_table(_MATRIX_PARTS), integer_table(_MATRIX_PARTS)
    roots, powers = integer_table(_SIDE), integer_table(_SIDE)
    for start in range(0, len(limited), WIDTH):
        tone = minimum(lane_numbers() + start, len(limited) - 1)
        overflow[0] = gather(limited, tone) > 0
        normalising = _normalise(points, design.size, noise, tone, c)
        _eliminate(points, design, seeds, c, t, roots, powers)
        top = _scale_rows(points, design, t, roots, powers)
        wanted = gather(noise_exponent, tone) + normalising + top + design.lowest_exponent
        exponent = minimum(wanted, _highest_exponent(points, design, y, h, tone, t))
        exponent = minimum(maximum(exponent, design.lowest_exponent), design.highest_exponent)
        scatter(exponent_out, tone, exponent)
        scatter(overflow_out, tone, (overflow[0] | (exponent < wanted) | (exponent > wanted)) & 1)
        for row in range(antennas):
            for place in range(2 * row + 1):
                scatter(w_out, 2 * (tone * antennas + row) * antennas + place, t[2 * _SIDE * row + place])


@inlined
def _magnitude(code: Any) -> Any:
    return maximum(code, -1 - code)


@inlined
def _octave(magnitude: Any, frac: int) -> Any:
    return (64 - frac) - leading_zeros(magnitude)


@inlined
def _headroom(magnitude: Any, frac: int) -> Any:
    return (0 - _octave(magnitude, frac)) >> 1


@inlined
def _is_below(value: Fixed, power: int) -> Any:
    return (value.code < 1 << (value.frac + power)) & 1


@helper
def _put(points: Any, name: int, table: Any, index: int, value: Any, shift: Any) -> None:
    """Stores a complex value times 2**shift."""
    table[2 * index] = shifted(form(points, name), value[0], shift).code
    table[2 * index + 1] = shifted(form(points, name), value[1], shift).code


@inlined
def _scaled_less(scale: Fixed, kept: Any, taken: Any) -> Any:
    return scale * kept[0] - taken[0], scale * kept[1] - taken[1]


@helper
def _normalise(points: Any, size: int, noise: Any, tone: Any, c: Any) -> Any:
    frac, largest = form(points, NOISE).frac, spread(0)
    for k in range(size):
        largest = maximum(largest, port(noise, (tone * size + k) * size + k, frac)[0].code)
    power = _headroom(largest, frac)
    for row in range(size):
        for k in range(row + 1):
            _put(
                points,
                SCHUR,
                c,
                row * _SIDE + k,
                port(noise, (tone * size + row) * size + k, frac),
                2 * power,
            )
    return power


@helper
def _eliminate(points: Any, design: Design, seeds: Any, c: Any, t: Any, roots: Any, powers: Any) -> None:
    """Fills `t`, and for each of its rows the root and the power of two that give it unit noise."""
    size, frac, t_frac = design.size, form(points, SCHUR).frac, design.t_frac
    take, unshifted = integer_table(2), spread(0)
    for row in range(design.antennas):
        for place in range(2 * design.antennas):
            t[2 * _SIDE * row + place] = spread(1 << t_frac if place == 2 * row else 0)
    for k in range(size):
        pivot, diagonal = c[2 * (k * _SIDE + k)], Fixed(t[2 * (k * _SIDE + k)], t_frac)
        points[1][0] |= pivot < design.pivot_floor
        pivot = maximum(pivot, design.pivot_floor)
        power = _headroom(pivot, frac)
        m = Fixed(pivot << 2 * power, frac)
        roots[k], root_power = _inverse_root(points, design, seeds, diagonal, m)
        powers[k] = power + root_power
        boost = _is_below(m, -1) + _is_below(diagonal, -1)
        for row in range(k + 1, size):
            _put(points, SCHUR, c, row * _SIDE + k, entry(c, row * _SIDE + k, frac), power)
            below = entry(c, row * _SIDE + k, frac)
            for column in range(k + 1, row + 1):
                place = row * _SIDE + column
                taken = product(below, conjugate(entry(c, column * _SIDE + k, frac)))
                _put(points, SCHUR, c, place, _scaled_less(m, entry(c, place, frac), taken), boost)
            keep = shifted(form(points, ELIMINATOR), m, boost)
            _put(points, ELIMINATOR, take, 0, below, power + boost)
            for column in range(row + 1):
                place = row * _SIDE + column
                taken = product(entry(take, 0, t_frac), entry(t, k * _SIDE + column, t_frac))
                _put(
                    points,
                    ELIMINATOR,
                    t,
                    place,
                    _scaled_less(keep, entry(t, place, t_frac), taken),
                    unshifted,
                )


@helper
def _inverse_root(points: Any, design: Design, seeds: Any, t: Fixed, m: Fixed) -> Any:
    radicand = form(points, RADICAND)
    exact = narrow(radicand, t) * shifted(radicand, m, 2)
    small = _is_below(exact, 0)
    x = shifted(radicand, exact, 2 * small)
    address = (x.code >> (x.frac + 2 - design.table_bits)) - (1 << design.table_bits - 2)
    guess = Fixed(gather(seeds, minimum(maximum(address, 0), len(seeds) - 1)), form(points, SEED).frac)
    for _ in range(design.newton_steps):
        residual = narrow(form(points, RESIDUAL), constant(1, 0) - x * (guess * guess))
        guess = narrow(form(points, ROOT), guess + guess * residual * constant(1, 1))
    return guess.code, 1 + small


@helper
def _scale_rows(points: Any, design: Design, t: Any, roots: Any, powers: Any) -> Any:
    """Turns `t` into W's mantissas, and returns their exponent."""
    top, frac = spread(-HUGE), form(points, WEIGHT).frac
    for row in range(design.size):
        magnitude = spread(0)
        for place in range(2 * row + 1):
            magnitude |= _magnitude(t[2 * _SIDE * row + place])
        top = maximum(top, _octave(magnitude, design.t_frac) + powers[row])
    for row in range(design.size):
        root = Fixed(roots[row], form(points, ROOT).frac)
        for place in range(row * _SIDE, row * _SIDE + row + 1):
            _put(points, WEIGHT, t, place, entry(t, place, design.t_frac), powers[row] - top)
            real, imaginary = entry(t, place, frac)
            _put(points, WEIGHT, t, place, (real * root, imaginary * root), spread(0))
    for row in range(design.size, design.antennas):
        t[2 * (row * _SIDE + row)] = t[0]
    return top


@helper
def _highest_exponent(points: Any, design: Design, y: Any, h: Any, tone: Any, w: Any) -> Any:
    antennas, y_frac, h_frac = design.antennas, form(points, Y).frac, form(points, H).frac
    frac, coarse_frac, estimate = max(y_frac, h_frac), form(points, COARSE).frac, form(points, ESTIMATE)
    vectors, weights = integer_table(_MATRIX_PARTS), integer_table(_MATRIX_PARTS)
    magnitude = spread(0)
    for place in range(2 * antennas):
        vectors[place] = at(Fixed(gather(y, 2 * tone * antennas + place), y_frac), frac)
        for layer in range(2):
            code = gather(h, 2 * (2 * tone + layer) * antennas + place)
            vectors[2 * _SIDE * (layer + 1) + place] = at(Fixed(code, h_frac), frac)
        for vector in range(3):
            magnitude |= _magnitude(vectors[2 * _SIDE * vector + place])
    level = _octave(magnitude, frac)
    for row in range(antennas):
        for place in range(row * _SIDE, row * _SIDE + row + 1):
            _put(points, COARSE, weights, place, entry(w, place, form(points, WEIGHT).frac), spread(0))

    load = spread(12 * design.least_energy)
    for vector in range(3):
        energy = spread(0)
        for row in range(antennas):
            place = vector * _SIDE + row
            _put(points, COARSE, vectors, place, entry(vectors, place, frac), 0 - level)
            real = imaginary = spread(0)
            for k in range(row + 1):
                weight = entry(weights, row * _SIDE + k, coarse_frac)
                term = product(weight, entry(vectors, vector * _SIDE + k, coarse_frac))
                real, imaginary = real + term[0].code, imaginary + term[1].code
            for total in (real, imaginary):
                white = narrow(estimate, Fixed(total, 2 * coarse_frac)).code
                energy += white * white
        load = maximum(load, energy * (12 if vector else 1))
    return _headroom(load * design.inverse_limit, 2 * estimate.frac + design.inverse_limit_frac) - level
