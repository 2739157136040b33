"""Pipelined multipliers."""

import math
from collections.abc import Sequence

from duomap_rtl.kit.net import Net, Sum, aligned
from duomap_rtl.schedule import OPERAND_BITS

# The pairs of factors of a sum of products.
Pairs = Sequence[tuple[Net, Net]]


def _pieces(net: Net) -> list[Net]:
    """Parts that add up to the value, each narrow enough for one multiplier."""
    magnitude_bits = len(net.bits) - 1 if net.span.signed else len(net.bits)
    if magnitude_bits < OPERAND_BITS or net.is_constant:
        return [net]
    count = math.ceil(magnitude_bits / (OPERAND_BITS - 1))
    low = magnitude_bits // count
    return [net.field(0, low).times_two_to(-net.frac), *_pieces(net.floor(net.frac - low))]


def product(a: Net, b: Net, role: str = "product") -> Sum:
    """a * b as registered partial products, still to be added."""
    a, b = aligned([a, b])
    pairs = [(p, q) for p in _pieces(a) for q in _pieces(b)]
    parts = [
        (p * q).reg().role(f"{role}_part{number}" if len(pairs) > 1 else role)
        for number, (p, q) in enumerate(pairs)
    ]
    return Sum.of(*parts).within(a.span * b.span)


def dot(pairs: Pairs, most_terms: int = 4) -> Sum:
    """The sum of the pairs' products, with at most so many terms left to add."""
    factors = aligned([net for pair in pairs for net in pair])
    pairs = list(zip(factors[::2], factors[1::2], strict=True))
    products = [
        product(a, b, f"product{n}" if len(pairs) > 1 else "product") for n, (a, b) in enumerate(pairs)
    ]
    terms = [term.net for part in products for term in part.terms]
    while len(terms) > most_terms:
        fours = [terms[start : start + 4] for start in range(0, len(terms), 4)]
        terms = [Sum.of(*four).reg().role(f"subtotal{n}_of{len(fours)}") for n, four in enumerate(fours)]
    return Sum.of(*terms).within(Sum.of(*products).span)
