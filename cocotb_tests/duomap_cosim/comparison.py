"""Which bits of an output word are compared, and how a wrong one is put into words."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from duomap.errors import InputError
from duomap.fixed.layout import Field
from duomap.vectors.tops import Top
from duomap_cosim.results import Difference

SIDEBANDS = ("tuser", "tlast")
_KNOWN = str.maketrans("xXzZ", "0000")
_UNKNOWN = {
    1: str.maketrans("1xXzZ", "01111"),
    4: str.maketrans("123456789abcdefABCDEFxXzZ", "0" * 21 + "ffff"),
}


class Word(NamedTuple):
    """A word as a simulator has it. Its X and Z bits are set in `unknown`, and clear in `value`."""

    value: int
    unknown: int = 0

    @classmethod
    def read(cls, digits: str, bits: int = 4) -> "Word":
        """From digits of 1 or 4 bits each. An X or a Z makes all of its digit unknown."""
        known, radix = digits.translate(_KNOWN), 1 << bits
        return cls(int(known, radix), 0 if known == digits else int(digits.translate(_UNKNOWN[bits]), radix))

    def code(self, field: Field) -> int | None:
        """None if the field has an unknown bit."""
        return None if self.unknown & field.mask else field.code(self.value)


class Fault(NamedTuple):
    kind: str
    message: str
    difference: Difference


@dataclass(frozen=True)
class Compared:
    """The `fields` of the output word that count, padding included, and the names that are `ignored`."""

    fields: tuple[Field, ...]
    ignored: tuple[str, ...] = ()

    @classmethod
    def of(cls, top: Top, options: Sequence[str] = (), width: int = 0, name: str = "--ignore") -> "Compared":
        """`options` are the texts of --ignore. llr2 stands for all of that layer's LLRs.

        On a port whose `width` is above the word's, the further bits are padding too.
        """
        layout = top.output
        fields = list(layout.fields)
        if spare := max(layout.width, width) - layout.used_bits:
            fields.append(Field("padding", "padding", (), layout.used_bits, spare, False, 0))
        ignored = tuple(dict.fromkeys(each.strip().lower() for text in options for each in text.split(",")))
        for each in ignored:
            if each not in {*SIDEBANDS, "tkeep", "padding", "llr1", "llr2", *(f.name for f in fields)}:
                raise InputError(
                    f"{name}: {each!r} is none of overflow, padding, tuser, tlast, tkeep, llr1, llr2, "
                    f"and llr1_0 to llr2_{2 * top.config.axis_bits - 1}"
                )
        kept = tuple(field for field in fields if not {field.name, field.name.split("_")[0]} & set(ignored))
        if not any(field.index for field in kept):
            raise InputError(f"{name}: leaves no LLR to compare")
        return cls(kept, ignored)

    @cached_property
    def mask(self) -> int:
        return sum(field.mask for field in self.fields)

    def matches(self, expected: int, actual: Word) -> bool:
        return not (expected ^ actual.value | actual.unknown) & self.mask

    def fault(
        self,
        tone: int,
        expected: int,
        actual: Word,
        before: int | None = None,
        after: int | None = None,
        tolerance: int = 0,
    ) -> Fault:
        """Of a word that does not match. `before` and `after` are the words of the tone's neighbours."""
        difference = self._first_difference(Word(expected), actual, tolerance)
        if after is not None and self.matches(after, actual):
            return Fault("missing", f"tone {tone} is missing: the next one came out in its place", difference)
        if before is not None and self.matches(before, actual):
            message = f"an extra tone came out: tone {tone - 1} again, before tone {tone}"
            return Fault("extra", message, difference)
        return Fault("unknown" if difference.actual is None else "mismatch", difference.at(tone), difference)

    def _first_difference(self, expected: Word, actual: Word, tolerance: int) -> Difference:
        """The first beyond `tolerance`, or else any: a slot that the order lacks has no tolerance."""
        for allowed in (tolerance, 0):
            for field in self.fields:
                ours, theirs = field.code(expected.value), actual.code(field)
                if theirs is None or abs(ours - theirs) > (allowed if field.array == "llr" else 0):
                    layer, bit = (
                        (field.index[0] + 1, field.index[1]) if field.array == "llr" else (None, None)
                    )
                    return Difference(field.name, ours, theirs, field.frac, layer, bit)
        raise ValueError("the words match")
