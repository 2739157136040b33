"""Which bits of an output word are compared, and how a wrong one is put into words."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from duomap.config import Config
from duomap.errors import InputError
from duomap.fixed.layout import Field, output_layout
from duomap_cosim.results import Difference

SIDEBANDS = ("tuser", "tlast")


@dataclass(frozen=True)
class Compared:
    """The `fields` of the output word that count, padding included, and the names that are `ignored`."""

    fields: tuple[Field, ...]
    ignored: tuple[str, ...] = ()

    @classmethod
    def of(cls, config: Config, options: Sequence[str] = ()) -> "Compared":
        """`options` are the texts of --ignore. llr2 stands for all of that layer's LLRs."""
        layout = output_layout(config)
        fields = list(layout.fields)
        if spare := layout.width - layout.used_bits:
            fields.append(Field("padding", "padding", (), layout.used_bits, spare, False, 0))
        ignored = tuple(dict.fromkeys(name.strip().lower() for text in options for name in text.split(",")))
        for name in ignored:
            if name not in {*SIDEBANDS, "padding", "llr1", "llr2", *(field.name for field in fields)}:
                raise InputError(
                    f"--ignore: {name!r} is none of overflow, padding, tuser, tlast, llr1, llr2, "
                    f"and llr1_0 to llr2_{2 * config.axis_bits - 1}"
                )
        kept = tuple(field for field in fields if not {field.name, field.name.split("_")[0]} & set(ignored))
        if not any(field.index for field in kept):
            raise InputError("--ignore: leaves no LLR to compare")
        return cls(kept, ignored)

    @property
    def mask(self) -> int:
        return sum(((1 << field.width) - 1) << field.offset for field in self.fields)

    def first_difference(self, expected: str, actual: str, tolerance: int = 0) -> Difference:
        """Of two hex words that differ by more than `tolerance` steps of an LLR, or in anything else."""
        for field in self.fields:
            ours, theirs = (
                code_of(word, field.offset, field.width, field.signed) for word in (expected, actual)
            )
            assert ours is not None
            if theirs is None or abs(ours - theirs) > (tolerance if field.array == "llr" else 0):
                layer, bit = (field.index[0] + 1, field.index[1]) if field.array == "llr" else (None, None)
                return Difference(field.name, ours, theirs, field.frac, layer, bit)
        return self.first_difference(expected, actual)  # a slot that the order lacks has no tolerance


def code_of(word: str, offset: int, width: int, signed: bool = False) -> int | None:
    """A field of a hex word, or None if one of its digits is X or Z."""
    mask = (1 << width) - 1
    if int(re.sub("[xXzZ]", "f", re.sub("[^xXzZ]", "0", word)), 16) >> offset & mask:
        return None
    code = int(re.sub("[xXzZ]", "0", word), 16) >> offset & mask
    return code - (1 << width) if signed and code >> (width - 1) else code


def described(tone: int, difference: Difference, slip: int = 0) -> tuple[str, str]:
    """The kind of failure and its message.

    With a `slip` of 1 or -1, the word is the next or the last tone's.
    """
    if slip > 0:
        return "missing", f"tone {tone} is missing: the next one came out in its place"
    if slip < 0:
        return "extra", f"an extra tone came out: tone {tone - 1} again, before tone {tone}"
    place = f"layer {difference.layer}, bit {difference.bit}" if difference.layer else difference.signal
    return "unknown" if difference.actual is None else "mismatch", f"tone {tone}, {place}: {difference}"
