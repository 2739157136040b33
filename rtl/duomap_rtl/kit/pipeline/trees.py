"""Turns a long sum into a tree of short ones, so that registers can go between its levels."""

from collections import Counter

from duomap_rtl.kit import cells
from duomap_rtl.kit.netlist import Bits, Cell, Child, Netlist, Wire, wires_of
from duomap_rtl.kit.pipeline.delays import continued, varying
from duomap_rtl.kit.pipeline.graph import loops


def balance_sums(netlist: Netlist) -> None:
    """A running sum's own term is added last, which leaves the others outside its loop."""
    readers = Counter(wire for item in netlist.items for bits in item.operands for wire in wires_of([bits]))
    earlier = {
        item: first
        for item in netlist.items
        if isinstance(item, Cell) and (first := continued(item)) and readers[first.out] == 1
        if item.operation is first.operation is cells.ADD
    }
    loop, inner, replaced = loops(netlist.items), set(earlier.values()), set[Cell]()
    items = list[Cell | Child]()
    for item in netlist.items:
        if item in earlier and item not in inner:
            assert isinstance(item, Cell)
            chain = [item]
            while chain[0] in earlier:
                chain.insert(0, earlier[chain[0]])
            rows = [chain[0].operands[0], *(cell.operands[1] for cell in chain)]
            own = [
                row
                for row in rows
                if any(wire.driver and loop[wire.driver] == loop[item] for wire in wires_of([row]))
            ]
            if len(own) == 1 or (not own and sum(varying(row) > 1 for row in rows) > 2):
                others = _reduced(
                    _packed([row for row in rows if row not in own]), 2 - len(own), item.time, items
                )
                if len(others) + len(own) == 2:
                    item.operands, item.note = (*others, *own), None
                    replaced.update(chain[:-1])
        items.append(item)
    netlist.items = [item for item in items if item not in replaced]


def _extent(row: Bits) -> tuple[int, int]:
    """The place above its highest bit, and that of its lowest."""
    places = [place for place, bit in enumerate(row) if bit != 0] or [0]
    return places[-1] + 1, places[0]


def _packed(rows: list[Bits]) -> list[Bits]:
    """Terms that have no place in common share a row, while that leaves two."""
    packed, spare = list[Bits](), len(rows) - 2
    for row in sorted(rows, key=varying, reverse=True):
        apart = (
            n for n, other in enumerate(packed) if all(0 in pair for pair in zip(row, other, strict=True))
        )
        if spare > 0 and (place := next(apart, None)) is not None:
            packed[place], spare = tuple(a or b for a, b in zip(row, packed[place], strict=True)), spare - 1
        else:
            packed.append(row)
    return packed


def _reduced(rows: list[Bits], count: int, time: int | None, items: list[Cell | Child]) -> list[Bits]:
    """Adds neighbours in size, level by level, until so many rows are left."""
    while len(rows) > count:
        rows = sorted(rows, key=_extent)
        pairs = zip(rows[::2], rows[1::2], strict=False)
        rows = [*(_added(a, b, time, items) for a, b in pairs), *rows[len(rows) // 2 * 2 :]]
    return rows


def _added(a: Bits, b: Bits, time: int | None, items: list[Cell | Child]) -> Bits:
    """An adder for just the places that need one."""
    low = next((place for place, pair in enumerate(zip(a, b, strict=True)) if 0 not in pair), len(a))
    high = max(min(max(_extent(a)[0], _extent(b)[0]) + 1, len(a)), low)
    alone = tuple(p or q for p, q in zip(a[:low], b[:low], strict=True))
    if low == high:
        return alone
    wire = Wire(high - low, role="subtotal")
    wire.driver = Cell(cells.ADD, wire, (a[low:high], b[low:high]), time)
    items.append(wire.driver)
    return alone + wire.bits + (0,) * (len(a) - high)
