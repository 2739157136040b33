"""Two rounds of one piece of work on the same hardware, each with operands of its own."""

from dataclasses import dataclass

from duomap_rtl.kit.logic import pick
from duomap_rtl.kit.module import Module, latest
from duomap_rtl.kit.net import Net


@dataclass(frozen=True)
class Alternation:
    """The module's `valid` starts the first round, and the pulse `second` is its like for the other.

    That comes `gap` clocks later, or more.
    """

    m: Module
    second: Net
    gap: int

    def pulse(self, time: int) -> Net:
        """Either round gets to this clock."""
        return self.m.pulse(time) | self.m.pulse(time, self.second)

    def operand(self, first: Net, second: Net, time: int) -> Net:
        """The present round's, chosen while both are in registers anyway if that is shortly before `time`."""
        values = second, first
        early = range(time, max(time - self.gap, latest(self.second)) - 1, -1)
        now = next((clock for clock in early if all(self._is_stored(net, clock) for net in values)), time)
        return pick(self.m.pulse(now, self.second), *(self._for_both(net, now) for net in values))

    def _age(self, net: Net, time: int) -> int:
        """For how many clocks before `time` a carried value has been in the register that it is in."""
        return (time - latest(net) - 1) % self.m.interval

    def _is_stored(self, net: Net, time: int) -> bool:
        """Whether both rounds find the value at `time` in one of the registers that carry it."""
        return net.time is None or (time > net.time and self._age(net, time) < self.gap)

    def _for_both(self, net: Net, time: int) -> Net:
        """The value, present when the first round gets to `time` and still when the second does."""
        since = time - self._age(net, time) if net.time is not None and self._is_stored(net, time) else time
        return self.m.hold(net, since).timed(time)
