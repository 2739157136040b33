"""Multipliers that serve several steps of a chain, each on clocks that no other has."""

from dataclasses import dataclass, field

from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import any_of, select
from duomap_rtl.kit.module import Module, latest
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.products import product
from duomap_rtl.kit.span import Span
from duomap_rtl.schedule import OPERAND_BITS

NETS = {
    "shared_left": "a factor, as a whole number, of whichever step has the shared multiplier on this clock",
    "shared_right": "the other factor",
    "shared_product": "their product",
    "shared_for": "the step in its name has the shared multiplier on this clock",
}
_OPERAND = Span(-1 << (OPERAND_BITS - 1), (1 << (OPERAND_BITS - 1)) - 1)


@dataclass(frozen=True)
class _Use:
    """A step's two factors, and the flag that is high while it has the multiplier."""

    flag: Net
    left: Net
    right: Net


@dataclass
class _Multiplier:
    """`clocks` count from the tone's `valid`."""

    result: Net
    index: tuple[int, ...]
    clocks: set[int] = field(default_factory=set)
    uses: list[_Use] = field(default_factory=list)


class Multipliers:
    """The next tone may come on any clock after one interval, so a multiplier's clocks all lie within one."""

    def __init__(self, m: Module, is_shared: bool) -> None:
        self._m, self._is_shared = m, is_shared
        self._made: list[_Multiplier] = []

    def product(self, a: Net, b: Net, turns: int, step: tuple[object, ...]) -> Sum:
        """a * b for factors that follow each other on `turns` clocks. Both may come through logic."""
        m, time = self._m, latest([a, b])
        if a.is_constant or b.is_constant:
            return Sum.of(a * b)
        codes = [net.times_two_to(net.frac) for net in (a, b)]
        has_time = self._is_shared and 2 * turns <= m.interval
        if not has_time or Span.union([_OPERAND, *(net.span for net in codes)]) != _OPERAND:
            return product(a.reg(), b.reg())
        multiplier = self._free(time, turns)
        multiplier.clocks |= set(range(time, time + turns))
        flag = any_of([m.pulse(time + turn).timed(time) for turn in range(turns)])
        flag = flag.named("shared_for", *step) if turns > 1 else flag
        multiplier.uses.append(_Use(flag, codes[0].delayed(time), codes[1].delayed(time)))
        for turn in range(turns):
            use = multiplier.uses[-1]
            m.note_turn(time + turn, ("shared", *multiplier.index), {"left": use.left, "right": use.right})
        span = a.span * b.span
        return Sum.of(multiplier.result.timed(time + 2).lasting(turns).times_two_to(-span.frac).within(span))

    def finish(self) -> None:
        for multiplier in self._made:
            time, uses = min(multiplier.clocks), multiplier.uses
            left = select([(use.flag.timed(time), use.left.timed(time)) for use in uses])
            left = left.reg().named("shared_left", *multiplier.index)
            right = select([(use.flag.timed(time), use.right.timed(time)) for use in uses])
            right = right.reg().named("shared_right", *multiplier.index)
            self._m.feed(multiplier.result, (left * right).reg().role("product"), cells.CONNECT)

    def _free(self, time: int, turns: int) -> _Multiplier:
        wanted = set(range(time, time + turns))
        for multiplier in self._made:
            both = multiplier.clocks | wanted
            if not multiplier.clocks & wanted and max(both) - min(both) < self._m.interval:
                return multiplier
        index = (len(self._made),)
        result = self._m.state("shared_product", _OPERAND * _OPERAND, time + 2, index)
        self._made.append(_Multiplier(result, index))
        return self._made[-1]
