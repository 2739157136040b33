"""The range analysis from which every wire gets its width."""

from itertools import product

from duomap_rtl.kit.span import Span

ENDS = (-9, -8, -1, 0, 1, 3, 4, 8)
SPANS = [Span(lo, hi, frac) for lo, hi, frac in product(ENDS, ENDS, (0, 2)) if lo <= hi]


def values(span):
    return [code / 2**span.frac for code in range(span.lo, span.hi + 1)]


def test_a_results_range_is_exactly_that_of_its_values():
    for a, b in product(SPANS, SPANS):
        pairs = list(product(values(a), values(b)))
        for span, results in (
            (a + b, [x + y for x, y in pairs]),
            (a + -b, [x - y for x, y in pairs]),
            (a * b, [x * y for x, y in pairs]),
            (Span.union([a, b]), values(a) + values(b)),
        ):
            assert (span.lo / 2**span.frac, span.hi / 2**span.frac) == (min(results), max(results))


def test_a_width_holds_its_range_and_no_fewer_bits_do():
    def holds(span, width):
        lowest = -(1 << width - 1) if span.signed else 0
        return lowest <= span.lo and span.hi < lowest + (1 << width)

    for span in SPANS:
        assert holds(span, span.width)
        assert span.width == 1 or not holds(span, span.width - 1)
