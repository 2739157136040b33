"""Ranges of fixed-point codes, from which every wire gets its width."""

from collections.abc import Iterable
from dataclasses import dataclass

from duomap.formats import Format


@dataclass(frozen=True)
class Span:
    """The codes lo..hi, each standing for code * 2**-frac. Two's complement if lo is negative."""

    lo: int
    hi: int
    frac: int = 0

    @classmethod
    def of(cls, form: Format) -> "Span":
        """Every code that the format's bits can hold."""
        return cls(-form.max_code - 1 if form.signed else 0, form.max_code, form.frac)

    @classmethod
    def unsigned(cls, width: int) -> "Span":
        """Every whole number that so many bits can hold."""
        return cls(0, (1 << width) - 1)

    @classmethod
    def union(cls, spans: Iterable["Span"]) -> "Span":
        given = list(spans)
        frac = max(span.frac for span in given)
        aligned = [span.at(frac) for span in given]
        return cls(min(span.lo for span in aligned), max(span.hi for span in aligned), frac)

    def at(self, frac: int) -> "Span":
        return Span(self.lo << (frac - self.frac), self.hi << (frac - self.frac), frac)

    def __add__(self, other: "Span") -> "Span":
        frac = max(self.frac, other.frac)
        return Span(self.at(frac).lo + other.at(frac).lo, self.at(frac).hi + other.at(frac).hi, frac)

    def __neg__(self) -> "Span":
        return Span(-self.hi, -self.lo, self.frac)

    def __mul__(self, other: "Span") -> "Span":
        corners = [a * b for a in (self.lo, self.hi) for b in (other.lo, other.hi)]
        return Span(min(corners), max(corners), self.frac + other.frac)

    @property
    def signed(self) -> bool:
        return self.lo < 0

    @property
    def width(self) -> int:
        if self.signed:
            return max((~self.lo).bit_length(), max(self.hi, 0).bit_length()) + 1
        return max(self.hi.bit_length(), 1)

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.width}/{self.frac}"


FLAG, SET, CLEAR = Span(0, 1), Span(1, 1), Span(0, 0)
