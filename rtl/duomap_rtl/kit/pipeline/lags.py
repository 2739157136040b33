"""By how many clocks each node of a module runs late: the choice with the fewest register bits.

A wire gets as many more registers as its reader lags behind its driver. Every node then sees what it saw
before, only later, whatever it does and however it takes turns. This is Leiserson and Saxe's retiming,
limited to adding registers, and like theirs it is a linear program whose answer is whole.
"""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np


class Lags:
    """Collects the rules. `origin` has a lag of zero, and no node has less."""

    def __init__(self, origin: Hashable) -> None:
        self._places: dict[Hashable, int] = defaultdict(lambda: len(self._places))
        self._origin = self._places[origin]
        self._gaps: dict[tuple[int, int], int] = {}
        self._costs: dict[int, int] = defaultdict(int)

    def after(self, late: Hashable, early: Hashable, clocks: int = 0) -> None:
        """`late` lags behind `early` by so many clocks at least."""
        if (pair := (self._places[late], self._places[early]))[0] != pair[1]:
            self._gaps[pair] = max(self._gaps.get(pair, clocks), clocks)

    def together(self, a: Hashable, b: Hashable) -> None:
        self.after(a, b)
        self.after(b, a)

    def cost(self, late: Hashable, early: Hashable, bits: int) -> None:
        """Each clock between the two takes so many register bits."""
        self._costs[self._places[late]] += bits
        self._costs[self._places[early]] -= bits

    def solve(self) -> dict[Hashable, int]:
        """Of the cheapest answers it gives the earliest. There is only one such, whatever the solver."""
        from scipy.optimize import linprog
        from scipy.sparse import csr_array

        count = len(self._places)
        gaps = {(place, self._origin): 0 for place in range(count) if place != self._origin} | self._gaps
        if not gaps:
            return dict.fromkeys(self._places, 0)
        rows, least = np.arange(len(gaps), dtype=np.int32).repeat(2), -np.array(list(gaps.values()))
        columns = np.array(list(gaps), np.int32).ravel()
        rules = csr_array((np.tile([-1.0, 1.0], len(gaps)), (rows, columns)), shape=(len(gaps), count))
        bounds = [(0, 0) if place == self._origin else (None, None) for place in range(count)]
        cheapest = linprog([self._costs[place] for place in range(count)], rules, least, bounds=bounds)
        assert cheapest.success, cheapest.message
        # The cheapest answers are those that meet, with nothing to spare, every rule that has a price.
        tight = np.flatnonzero(np.abs(cheapest.ineqlin.marginals) > 1e-6)
        earliest = linprog(np.ones(count), rules, least, rules[tight, :], least[tight], bounds)
        assert earliest.success, earliest.message
        return {node: round(earliest.x[place]) for node, place in self._places.items()}
