"""Values that wait at different times of a long interval can wait in the same register."""

from typing import NamedTuple

from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import any_of, select
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.naming import Names
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.netlist import Bits, Cell, Wire
from duomap_rtl.kit.span import Span

NETS = {"store": "a register in which the values in its name wait, one after another"}
# A narrower register is not worth the logic that enables a shared one.
_LEAST_BITS = 6


class _Wait(NamedTuple):
    """A register that is written at the end of clock `start`, and last read on clock `end`."""

    start: int
    end: int
    wire: Wire
    enable: Bits
    value: Bits


def with_registers_reused(m: Module) -> Module:
    """For a finished module. It merges the registers of `carry`, whose last readers are known."""
    waits = [
        _Wait(item.time or 0, m.netlist.needed_until[item.out], item.out, *item.operands[1:])
        for item in m.netlist.items
        if isinstance(item, Cell) and item.out in m.netlist.needed_until and item.out.width >= _LEAST_BITS
    ]
    stores: list[list[_Wait]] = []
    for wait in sorted(waits, key=lambda wait: wait.start):
        # The next piece of work may come on any clock after one interval.
        free = [s for s in stores if s[-1].end <= wait.start and wait.end - s[0].start <= m.interval]
        if best := max(free, key=lambda store: _bits_saved(store, wait), default=None):
            best.append(wait)
        else:
            stores.append([wait])
    names = Names(m)
    for store in (store for store in stores if len(store) > 1):
        options = [(_free_running(m, wait.enable), _free_running(m, wait.value)) for wait in store]
        enable = any_of([flag for flag, _ in options])
        first, later = (
            names.declared[store[0].wire],
            dict.fromkeys(names.family(wait.wire) for wait in store[1:]),
        )
        shared = select(options).timed(store[0].start).reg(enable).named("store", first, "then", *later)
        for wait in store:
            wait.wire.name = names.declared[wait.wire]
            m.netlist.drive(wait.wire, cells.CONNECT, shared.bits[: wait.wire.width], time=wait.start + 1)
    return m.finish()


def _bits_saved(store: list[_Wait], wait: _Wait) -> tuple[int, bool, int]:
    """Then whether it needs no other multiplexer input, and then the store that will be free least long."""
    width = max(each.wire.width for each in store)
    return min(width, wait.wire.width), any(each.value == wait.value for each in store), -store[0].start


def _free_running(m: Module, bits: Bits) -> Net:
    return Net(m.netlist, bits, Span.unsigned(len(bits)), None)
