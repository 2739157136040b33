"""Pipelined multipliers."""

from collections.abc import Sequence

from duomap.schedule import OPERAND_BITS
from duomap_rtl.kit.net import Net, Span, Sum, aligned


def _pieces(net: Net) -> list[Net]:
    """Parts that add up to the value, each narrow enough for one multiplier."""
    if len(net.bits) + (not net.span.signed) <= OPERAND_BITS or net.is_constant:
        return [net]
    count = -(-(len(net.bits) - net.span.signed) // (OPERAND_BITS - 1))
    low = (len(net.bits) - net.span.signed) // count
    return [net.field(0, low).times_two_to(-net.frac), *_pieces(net.floor(net.frac - low))]


def product(a: Net, b: Net) -> Sum:
    """a * b as registered partial products, still to be added."""
    a, b = aligned([a, b])
    parts = [(p * q).reg() for p in _pieces(a) for q in _pieces(b)]
    return Sum.of(*parts).within(a.span * b.span)


def dot(factors: Sequence[Net]) -> Sum:
    """factors[0] * factors[1] + factors[2] * factors[3] + ..., with at most four terms left to add."""
    nets = aligned(factors)
    products = [product(a, b) for a, b in zip(nets[::2], nets[1::2], strict=True)]
    span: Span = Sum.of(*products).span
    terms = [net for part in products for net, _ in part.terms]
    while len(terms) > 4:
        terms = [Sum.of(*terms[start : start + 4]).reg() for start in range(0, len(terms), 4)]
    return Sum.of(*terms).within(span)
