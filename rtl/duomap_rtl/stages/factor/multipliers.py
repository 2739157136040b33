"""Multipliers that serve several steps of a chain, each on clocks that no other has."""

from dataclasses import dataclass, field

from duomap.schedule import OPERAND_BITS
from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import any_of, select
from duomap_rtl.kit.module import Module, latest
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.products import product
from duomap_rtl.kit.span import Span

NETS = {
    "shared_left": "a factor, as a whole number, of whichever step has the shared multiplier on this clock",
    "shared_right": "the other factor",
    "shared_product": "their product",
    "shared_for": "the step in its name has the shared multiplier on this clock",
}
_OPERAND = Span(-1 << (OPERAND_BITS - 1), (1 << (OPERAND_BITS - 1)) - 1)


@dataclass
class _Multiplier:
    """`uses` holds each step's flag and its two factors. `clocks` count from the tone's `valid`."""

    result: Net
    index: tuple[int, ...]
    clocks: set[int] = field(default_factory=set)
    uses: list[tuple[Net, Net, Net]] = field(default_factory=list)


class Multipliers:
    """The next tone may come on any clock after one interval, so a multiplier's clocks all lie within one."""

    def __init__(self, m: Module) -> None:
        self._m, self._made = m, list[_Multiplier]()

    def product(self, a: Net, b: Net, turns: int, step: tuple[object, ...]) -> Sum:
        """a * b for factors that follow each other on `turns` clocks. Both may come through logic."""
        m, time = self._m, latest([a, b])
        if a.is_constant or b.is_constant:
            return Sum.of(a * b)
        codes = [net.times_two_to(net.frac) for net in (a, b)]
        if 2 * turns > m.interval or Span.union([_OPERAND, *(net.span for net in codes)]) != _OPERAND:
            return product(a.reg(), b.reg())
        multiplier = self._free(time, turns)
        multiplier.clocks |= set(range(time, time + turns))
        flag = any_of([m.pulse(time + turn).timed(time) for turn in range(turns)])
        flag = flag.named("shared_for", *step) if turns > 1 else flag
        multiplier.uses.append((flag, codes[0].delayed(time), codes[1].delayed(time)))
        span = a.span * b.span
        return Sum.of(multiplier.result.timed(time + 2).times_two_to(-span.frac).within(span))

    def finish(self) -> None:
        for multiplier in self._made:
            time, factors = min(multiplier.clocks), []
            for side, name in enumerate(("shared_left", "shared_right"), start=1):
                options = [(use[0].timed(time), use[side].timed(time)) for use in multiplier.uses]
                factors.append(select(options).reg().named(name, *multiplier.index))
            self._m.feed(multiplier.result, (factors[0] * factors[1]).reg().role("product"), cells.CONNECT)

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
