"""Comparisons, multiplexers, shifts and trees."""

from collections.abc import Callable, Sequence
from operator import or_

from duomap_rtl.kit import cells
from duomap_rtl.kit.net import Net, aligned, literal
from duomap_rtl.kit.netlist import Bits
from duomap_rtl.kit.span import FLAG, Span

_TABLE_BITS = 30


def _common(nets: Sequence[Net]) -> tuple[Span, list[Bits]]:
    span = Span.union(net.span for net in nets)
    return span, [net.at(span.frac).extended(span.width) for net in nets]


def _timed(nets: Sequence[Net]) -> Net:
    """One of some aligned values that has their time, which a constant lacks."""
    return next((net for net in nets if net.time is not None), nets[0])


def at_least(a: Net, b: Net) -> Net:
    """a >= b."""
    difference = a.span + -b.span
    if difference.lo >= 0 or difference.hi < 0:
        return a.constant(difference.lo >= 0)
    nets = aligned([a, b])
    span, operands = _common(nets)
    operation = cells.AT_LEAST_SIGNED if span.signed else cells.AT_LEAST
    return _timed(nets).like(_timed(nets).cell(operation, 1, *operands), FLAG)


def equals(a: Net, code: int) -> Net:
    if a.is_constant or not a.span.lo <= code <= a.span.hi:
        return a.constant(a.is_constant and a.span.lo == code)
    if a.span == FLAG:
        return a if code else ~a
    _, operands = _common([a, a.constant(code, a.frac)])
    return a.like(a.cell(cells.EQUAL, 1, *operands), FLAG).role(f"is{code}".replace("-", "_minus"))


def pick(flag: Net, a: Net, b: Net) -> Net:
    """a where the flag is set, else b. The places at both ends in which they agree need no multiplexer."""
    if flag.is_constant or a == b:
        return a if flag.span.lo else b
    nets = aligned([flag, a, b])
    span, (first, second) = _common(nets[1:])
    places = [place for place in range(span.width) if first[place] != second[place]]
    if not places:
        return nets[0].like(first, span)
    low, high = places[0], places[-1] + 1
    chosen = nets[0].cell(cells.MULTIPLEX, high - low, nets[0].bits, first[low:high], second[low:high])
    return nets[0].like(first[:low] + chosen + first[high:], span)


def gated(flag: Net, a: Net) -> Net:
    """a where the flag is set, else zero."""
    return pick(flag, a, a.constant(0, a.frac))


def select(options: Sequence[tuple[Net, Net]]) -> Net:
    """The value whose flag is set, or zero. At most one may be set: AND-OR is half a multiplexer's area."""
    zero = options[0][1].constant(0, max(value.frac for _, value in options))
    flags: dict[Net, Net] = {}
    for flag, value in options:
        if not flag.is_zero and not value.is_zero:
            flags[value] = (flags[value] | flag).role("taken") if value in flags else flag
    if len(flags) < 2:
        return next((gated(flag, value) for value, flag in flags.items()), zero)
    nets = aligned([*flags.values(), *flags.keys()])
    selectors, values = nets[: len(flags)], nets[len(flags) :]
    span = Span.union(net.span for net in [*values, zero])
    words = [net.at(span.frac).extended(span.width) for net in values]
    low = min(next(place for place, bit in enumerate(word) if bit != 0) for word in words)
    now, width = _timed(nets), span.width - low
    parts = [
        now.cell(cells.MULTIPLEX, width, flag.bits, word[low:], (0,) * width)
        for flag, word in zip(selectors, words, strict=True)
    ]
    merged = _merged(lambda a, b: now.cell(cells.BIT_OR, width, a, b), parts)
    return now.like((0,) * low + merged, span).role("selected")


def _merged(combine: Callable[[Bits, Bits], Bits], words: Sequence[Bits]) -> Bits:
    if len(words) == 1:
        return words[0]
    half = (len(words) + 1) // 2
    return combine(_merged(combine, words[:half]), _merged(combine, words[half:]))


def choose(index: Net, options: Sequence[Net]) -> Net:
    """options[index]."""
    if len(set(options)) == 1 or index.is_constant:
        return options[index.span.lo]
    if len(options) == 2 and index.span == FLAG:
        return pick(index, options[1], options[0])
    index, *values = aligned([index, *options])
    chosen = select([(equals(index, place), value) for place, value in enumerate(values)])
    return chosen.within(Span.union(option.span for option in options))


def look_up(address: Net, table: Sequence[int], frac: int = 0) -> Net:
    """table[address], for constant codes. The places at both ends in which all agree need no table."""
    entries = [int(entry) for entry in table[: address.span.hi + 1]]
    span = Span(min(entries), max(entries), frac)
    if address.is_constant or span.lo == span.hi:
        return address.constant(entries[-1], frac)
    places = [place for place in range(span.width) if len({entry >> place & 1 for entry in entries}) > 1]
    bits = list(literal(entries[0], span.width))
    for low in range(places[0], places[-1] + 1, _TABLE_BITS):
        width = min(_TABLE_BITS, places[-1] + 1 - low)
        words = tuple(entry >> low & ((1 << width) - 1) for entry in entries)
        bits[low : low + width] = address.cell(cells.LOOK_UP, width, address.bits, parameter=words)
    return address.like(tuple(bits), span)


def join(flags: Sequence[Net]) -> Net:
    """Values side by side as one unsigned number, the first lowest."""
    nets = aligned(flags)
    bits = tuple(bit for net in nets for bit in net.bits)
    return _timed(nets).like(bits, Span.unsigned(len(bits)))


def scaled(a: Net, power: Net) -> Net:
    """a * 2**power, exactly."""
    base = a.times_two_to(power.span.lo)
    if power.is_constant or a.is_zero:
        return base
    places = (power - a.constant(power.span.lo, note="the least shift, negated")).net()
    base, places = aligned([base, places.role("places")])
    span = base.span * Span(1, 1 << places.span.hi)
    return places.like(
        places.cell(cells.SHIFT_LEFT, span.width, base.extended(span.width), places.bits), span
    )


def shifted_down(a: Net, places: Net) -> Net:
    """floor(a's code * 2**-places), for a >= 0."""
    if places.is_constant or a.span.hi == 0:
        return a.floor(a.frac - places.span.lo).times_two_to(-places.span.lo)
    a, places = aligned([a, places])
    return places.like(
        places.cell(cells.SHIFT_RIGHT, len(a.bits), a.bits, places.bits), Span(0, a.span.hi, a.frac)
    )


def larger(a: Net, b: Net) -> Net:
    a, b = aligned([a, b])
    span = Span.union([a.span, b.span])
    lo = max(a.span.at(span.frac).lo, b.span.at(span.frac).lo)
    return pick(at_least(a, b), a, b).within(Span(lo, span.hi, span.frac)).role("max")


def smaller(a: Net, b: Net) -> Net:
    a, b = aligned([a, b])
    return pick(at_least(a, b), b, a).role("min")


def tree(
    combine: Callable[[Net, Net], Net],
    nets: Sequence[Net],
    levels_per_clock: int = 0,
    name: tuple[object, ...] = (),
) -> Net:
    """Combines neighbours until one value is left, with a register after every `levels_per_clock` levels.

    A pipelined tree also ends in a register. Trees over the same aligned runs of values share their cells.
    `name` holds the arguments of `Net.named` for the result. A node within gets "0to3" and so on after them.
    """
    level, depth = list(nets), 0
    while len(level) > 1:
        depth += 1
        merged = []
        for place in range(0, len(level), 2):
            node = combine(*level[place : place + 2]) if place + 1 < len(level) else level[place]
            if levels_per_clock and (depth % levels_per_clock == 0 or len(level) == 2):
                node = node.reg()
            if name and place + 1 < len(level) and (len(level) == 2 or not node.is_named):
                first = place << (depth - 1)
                leaves = [f"{first}to{min(first + (1 << depth), len(nets)) - 1}"] if len(level) > 2 else []
                node = node.named(str(name[0]), *name[1:], *leaves)
            merged.append(node)
        level = merged
    return level[0]


def any_of(flags: Sequence[Net]) -> Net:
    """The OR of flags. Early ones are merged first, so that few registers carry them to the last."""
    result = flags[0].constant(0)
    for time in sorted({flag.time for flag in flags}, key=lambda time: -1 if time is None else time):
        result = result | tree(or_, [flag for flag in dict.fromkeys(flags) if flag.time == time])
        result = result.role("so_far")
    return result
