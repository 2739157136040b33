"""Whether a test has reached what it is for, judged by what crossed the top's ports."""

from itertools import product

from duomap.fixed.layout import ORDER_BITS
from duomap.vectors.tops import Top
from duomap_rtl.scenarios import Aim, Scenario


class Reach:
    """It is told of the run's events in their order."""

    def __init__(self, top: Top, scenario: Scenario) -> None:
        self._aims, self._traffic, self._top = scenario.aims, scenario.traffic, top.config.axis_bits
        self._flag = top.output.fields[-1].mask
        self._met, self._orders, self._resets = set[Aim](), set[tuple[int, int]](), 0

    def went_in(self, inside: int, idled: int) -> None:
        """`idled` is the clocks between this tone and the one before."""
        self._note({Aim.OVERLAP: inside > 1, Aim.LONG_IDLE: idled >= self._traffic.rest})

    def came_out(self, orders: tuple[int, int], expected: int, waited: int) -> None:
        self._orders.add(orders)
        self._note(
            {
                Aim.STALL: waited > 0,
                Aim.LONG_STALL: waited >= self._traffic.pause,
                Aim.FLAG: bool(expected & self._flag),
                Aim.RECOVERY: self._resets > 0,
            }
        )

    def full(self) -> None:
        self._met.add(Aim.FULL)

    def reset(self, inside: int, waiting: bool) -> None:
        """`waiting` says whether a result was on offer."""
        self._resets += inside > 0
        self._note({Aim.RESET: inside > 0, Aim.STALLED_RESET: inside > 0 and waiting})

    def missed(self) -> tuple[str, ...]:
        legal = range(self._top)
        codes = [{pair[layer] for pair in self._orders} for layer in range(2)]
        self._note(
            {
                Aim.ORDERS: all(seen >= set(legal) for seen in codes),
                Aim.PAIRS: self._orders >= set(product(legal, legal)),
                Aim.ILLEGAL: all(seen >= set(range(self._top, 1 << ORDER_BITS)) for seen in codes),
                Aim.PHASES: self._resets >= self._traffic.sweep,
            }
        )
        return tuple(aim.value.format(self._traffic) for aim in self._aims if aim not in self._met)

    def _note(self, seen: dict[Aim, bool]) -> None:
        self._met.update(aim for aim, happened in seen.items() if happened)
