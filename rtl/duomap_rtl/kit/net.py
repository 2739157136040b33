"""Fixed-point values in hardware. Every operation is exact, and derives its result's width from ranges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

from duomap_rtl.kit import cells
from duomap_rtl.kit.cells import Operation
from duomap_rtl.kit.netlist import Bits, Cell, Claim, Netlist, Value, Wire, whole_wire, wires_of
from duomap_rtl.kit.span import FLAG, Span

# The `lasts` of a value that stays meaningful until new work replaces it.
FOREVER = 1 << 30


@cache
def literal(code: int, width: int) -> Bits:
    return tuple((code >> place) & 1 for place in range(width))


def constant(netlist: Netlist, code: int, frac: int = 0, note: str | None = None) -> "Net":
    """`note` says what the constant is, in a comment on any sum that it goes into."""
    span = Span(int(code), int(code), frac)
    return Net(netlist, literal(span.lo, span.width), span, None, note)


@dataclass(frozen=True)
class Net:
    """A value on wires.

    `time` counts the clocks from the module's `valid` pulse to the clock on which the value (or a stream's
    first value) is present. Operands are delayed to the latest of their times. None is for constants and
    free-running control. From then on it means something for `lasts` clocks, which only assertions need.
    """

    netlist: Netlist
    bits: Bits
    span: Span
    time: int | None
    note: str | None = field(default=None, compare=False)
    lasts: int = field(default=1, compare=False)
    # By so many clocks it can be delayed with no register, because it is held.
    stays: int = field(default=0, compare=False)

    @property
    def frac(self) -> int:
        return self.span.frac

    @property
    def is_constant(self) -> bool:
        return self.span.lo == self.span.hi

    @property
    def is_zero(self) -> bool:
        return self.span.lo == self.span.hi == 0

    def constant(self, code: int, frac: int = 0, note: str | None = None) -> "Net":
        """A constant in the same module."""
        return constant(self.netlist, code, frac, note)

    def cell(self, operation: Operation, width: int, *operands: Bits, parameter: Any = None) -> Bits:
        """The result of an operation in the same module, on the same clock."""
        return self.netlist.cell(operation, width, *operands, time=self.time, parameter=parameter).bits

    def extended(self, width: int) -> Bits:
        """The code modulo 2**width."""
        fill = self.bits[-1] if self.span.signed else 0
        return self.bits[:width] + (fill,) * (width - len(self.bits))

    def like(self, bits: Bits, span: Span) -> "Net":
        """A value present at the same time, whose code is `bits` modulo their width."""
        if span.lo != span.hi and all(isinstance(bit, int) for bit in bits[: span.width]):
            code = sum(1 << place for place, bit in enumerate(bits[: span.width]) if bit)
            if span.signed and bits[span.width - 1]:
                code -= 1 << span.width
            span = Span(code, code, span.frac)
        if span.lo == span.hi:
            return self.constant(span.lo, span.frac, self.note)
        return Net(self.netlist, bits[: span.width], span, self.time, lasts=self.lasts)

    def within(self, span: Span, given: "Mapping[Net, Span] | None" = None) -> "Net":
        """The same value with another range. One that is tighter is asserted in simulation.

        It need hold only while each net of `given` lies in its range there.
        """
        _claim([Term(self, False)], self.span, span, given or {})
        return self.like(self.at(span.frac).extended(span.width), span)

    def at(self, frac: int) -> "Net":
        """The same value with more fraction bits."""
        return self.like((0,) * (frac - self.frac) + self.bits, self.span.at(frac))

    def times_two_to(self, power: int) -> "Net":
        return replace(self, span=replace(self.span, frac=self.frac - power))

    def floor(self, frac: int) -> "Net":
        drop = self.frac - frac
        if drop <= 0:
            return self.at(frac)
        span = Span(self.span.lo >> drop, self.span.hi >> drop, frac)
        return self.like(self.extended(span.width + drop)[drop:], span)

    def field(self, low: int, width: int = 1) -> "Net":
        """Some of the code's bits, as an unsigned whole number."""
        return self.like(self.extended(low + width)[low:], Span.unsigned(width))

    @property
    def negative(self) -> "Net":
        """The bit above the top one, which is the sign, or 0 for an unsigned value."""
        return self.field(len(self.bits))

    def timed(self, time: int | None) -> "Net":
        """The same wires, looked at on another clock."""
        return self if self.is_constant else replace(self, time=time)

    def lasting(self, clocks: int) -> "Net":
        return replace(self, lasts=clocks)

    def reg(self, enable: "Net | None" = None) -> "Net":
        """One clock later."""
        bits = self.netlist.store(self.bits, self.time, enable.bits if enable else ())
        stored = replace(self, bits=bits, time=None if self.time is None else self.time + 1, stays=0)
        return (stored.lasting(1) if enable else stored).role(None)

    def delayed(self, time: int | None) -> "Net":
        """Every value of a stream, at a later time."""
        if self.time is None or time is None:
            return self
        assert time >= self.time, "a value is wanted before it exists"
        if time == self.time:
            return self
        later = replace(self, time=self.time + 1, stays=self.stays - 1) if self.stays else self.reg()
        return later.delayed(time)

    def named(self, quantity: str, *index: object) -> "Net":
        """The same value on a wire that is called, say, lead_2_3 for ("lead", 2, 3)."""
        assert quantity in self.netlist.glossary, f"the glossary does not explain {quantity}"
        if self.is_constant:
            return self
        low, high = self._varying_places()
        wire, name = whole_wire(self.bits[low:high]), "_".join([quantity, *map(str, index)])
        if wire is None or wire.name not in (None, name):
            wire = self.netlist.cell(cells.CONNECT, high - low, self.bits[low:high], time=self.time)
        if not wire.name:
            wire.name, wire.quantity = name, quantity
        top = tuple(bit if isinstance(bit, int) else wire.bits[-1] for bit in self.bits[high:])
        return replace(self, bits=self.bits[:low] + wire.bits + top).role(None)

    @property
    def is_named(self) -> bool:
        return all(wire.name for wire in wires_of([self.bits]))

    def role(self, role: str | None) -> "Net":
        """Says how to read the value's wire, and how to end its name if it needs one and gets none."""
        if not self.is_constant:
            low, high = self._varying_places()
            if wire := whole_wire(self.bits[low:high]):
                signed = self.span.signed and self.bits[-1] == self.bits[high - 1]
                wire.form = wire.form or f"{'s' if signed else 'u'}{wire.width}/{self.frac - low}"
                wire.role = role if role and wire.role in (None, "sum", "selected") else wire.role
        return self

    def _varying_places(self) -> tuple[int, int]:
        """The bits less the constants at both ends, and less repeats of the sign."""
        places = [place for place, bit in enumerate(self.bits) if isinstance(bit, tuple)]
        low, high = places[0], places[-1] + 1
        while high - low > 1 and self.bits[high - 1] == self.bits[high - 2]:
            high -= 1
        return low, high

    def net(self) -> "Net":
        return self

    def __invert__(self) -> "Net":
        """The ones' complement: -1 - code if signed, else every bit flipped."""
        ones = -1 if self.span.signed else (1 << len(self.bits)) - 1
        span = Span(ones - self.span.hi, ones - self.span.lo, self.frac)
        if self.is_constant:
            return self.constant(span.lo, span.frac)
        wire = whole_wire(self.bits)
        if wire and not wire.name and isinstance(source := wire.driver, Cell):
            if source.operation is cells.INVERT:
                return self.like(source.operands[0], span)
            if source.operation in cells.OPPOSITES:
                return self.like(self.cell(cells.OPPOSITES[source.operation], 1, *source.operands), span)
        return self.like(self.cell(cells.INVERT, len(self.bits), self.bits), span)

    def __and__(self, other: "Net") -> "Net":
        return self._flags(other, cells.BIT_AND, decides=0)

    def __or__(self, other: "Net") -> "Net":
        return self._flags(other, cells.BIT_OR, decides=1)

    def __xor__(self, other: "Net") -> "Net":
        for fixed, free in ((self, other), (other, self)):
            if fixed.is_constant:
                return ~free if fixed.span.lo else free
        a, b = aligned([self, other])
        return a.like(a.cell(cells.BIT_XOR, 1, a.bits, b.bits), FLAG)

    def _flags(self, other: "Net", operation: Operation, decides: int) -> "Net":
        """AND or OR. A constant operand that equals `decides` is the result, and any other drops out."""
        for fixed, free in ((self, other), (other, self)):
            if fixed.is_constant:
                return fixed if fixed.span.lo == decides else free
        a, b = aligned([self, other])
        return a if a == b else a.like(a.cell(operation, 1, a.bits, b.bits), FLAG)

    def __neg__(self) -> "Sum":
        return Sum((Term(self, True),))

    def __add__(self, other: "Net | Sum") -> "Sum":
        return Sum.of(self) + other

    def __sub__(self, other: "Net | Sum") -> "Sum":
        return Sum.of(self) - other

    def __mul__(self, other: "Net") -> "Net":
        if self.is_constant or other.is_constant:
            fixed, free = (self, other) if self.is_constant else (other, self)
            return free.times(fixed.span.lo, fixed.frac).net()
        a, b = aligned([self, other])
        span = a.span * b.span
        operands = [net.bits if net.span.signed else (*net.bits, 0) for net in (a, b)]
        width = max(span.width, *map(len, operands))
        return a.like(a.cell(cells.MULTIPLY, width, *operands), span)

    def times(self, code: int, frac: int = 0) -> "Sum":
        """Times the constant code * 2**-frac, by the fewest shifts, additions and subtractions."""
        span = self.span * Span(code, code, frac)
        terms, power = [Term(self.constant(0, span.frac), False)], -frac
        while code:
            if code & 1:
                # A run of ones is one subtraction and a carry, unless it is just the last two.
                negate = code & 3 == 3 and code != 3
                terms.append(Term(self.times_two_to(power), negate))
                code += 1 if negate else -1
            code, power = code >> 1, power + 1
        return Sum(tuple(terms), span)


def aligned(nets: Sequence[Net]) -> list[Net]:
    """The values on one clock: the latest of theirs."""
    time = max((net.time for net in nets if net.time is not None), default=None)
    lasts = max((net.lasts for net in nets), default=1)
    return [net.delayed(time).timed(time).lasting(lasts) for net in nets]


def _claim(terms: Sequence["Term"], known: Span, span: Span, given: Mapping[Net, Span]) -> None:
    """Records what `within` takes on trust."""

    def value(net: Net) -> Value:
        return Value(net.bits, net.span, net.time)

    never = any(net.is_constant and not held.lo <= net.span.lo <= held.hi for net, held in given.items())
    if Span.union([known, span]) != span and not never:
        terms[0].net.netlist.claims.setdefault(
            Claim(
                tuple((value(net), -1 if subtracted else 1) for net, subtracted in terms),
                span,
                tuple((value(net), held) for net, held in given.items() if not net.is_constant),
                max(net.lasts for net, _ in terms),
            )
        )


class _Operand(NamedTuple):
    bits: Bits
    subtracted: bool


class Term(NamedTuple):
    net: Net
    subtracted: bool


@dataclass(frozen=True)
class Sum:
    """Terms that become one adder tree when `net` or `reg` is called."""

    terms: tuple[Term, ...]
    known: Span | None = None

    @classmethod
    def of(cls, *values: "Net | Sum") -> "Sum":
        sums = [value if isinstance(value, Sum) else cls((Term(value, False),)) for value in values]
        return sum(sums[1:], sums[0])

    @property
    def span(self) -> Span:
        spans = [-net.span if negate else net.span for net, negate in self.terms]
        return self.known or sum(spans[1:], spans[0])

    def within(self, span: Span, given: Mapping[Net, Span] | None = None) -> "Sum":
        """A range that the terms' own ranges do not show. It is asserted, as by `Net.within`."""
        span = span.at(max(span.frac, self.span.frac))
        _claim(self.terms, self.span, span, given or {})
        return Sum(self.terms, span)

    def __add__(self, other: "Net | Sum") -> "Sum":
        return Sum(self.terms + Sum.of(other).terms, self.span + other.span)

    def __neg__(self) -> "Sum":
        return Sum(tuple(Term(net, not negate) for net, negate in self.terms), -self.span)

    def __sub__(self, other: "Net | Sum") -> "Sum":
        return self + -other

    def reg(self) -> Net:
        return self.net().reg()

    def named(self, quantity: str, *index: object) -> Net:
        return self.net().named(quantity, *index)

    def net(self) -> Net:
        """Gathers the constants into one, and adds the other terms to it."""
        span = self.span
        nets = [net.at(span.frac) for net in aligned([net for net, _ in self.terms])]
        terms = [Term(net, term.subtracted) for net, term in zip(nets, self.terms, strict=True)]
        offset = sum(-net.span.lo if negate else net.span.lo for net, negate in terms if net.is_constant)
        notes = list(dict.fromkeys(net.note for net in nets if net.note and not net.is_zero))
        terms = sorted((term for term in terms if not term.net.is_constant), key=lambda term: term.subtracted)
        if not terms:
            return nets[0].constant(offset, span.frac, " plus ".join(notes))
        first, width = terms[0].net, span.width
        if sum(len(net.bits) > 1 for net, _ in terms) > 2:
            rows = [_unsigned(net, negate, width) for net, negate in terms]
            if excess := sum(excess for _, excess in rows):
                offset += excess
                notes.append("the two's-complement correction for the inverted bits")
            operands = [_Operand(bits, False) for bits, _ in rows]
        else:
            operands = [_Operand(net.extended(width), negate) for net, negate in terms]
        if operands[0].subtracted:
            operands.insert(0, _Operand(literal(offset, width), False))
        elif offset % (1 << width):
            operands.append(_Operand(literal(offset, width), False))
        low = _lone_bits(operands)
        high = _added(first, operands, len(low))
        high_offset = (offset % (1 << width)) >> len(low)
        if high and len(operands) > 1 and notes and high_offset:
            _explain(whole_wire(high), f"{len(high)}'h{high_offset:x} is {', plus '.join(notes)}.")
        is_negation = len(terms) == 1 and terms[0].subtracted and not offset
        return first.like(low + high, span).role("negated" if is_negation else "sum")


def _added(beside: Net, operands: Sequence[_Operand], lowest: int) -> Bits:
    """The sum of the operands' bits from `lowest` up, on the clock of `beside`."""
    total = operands[0].bits[lowest:]
    if not total:
        return ()
    for bits, subtracted in operands[1:]:
        total = beside.cell(cells.SUBTRACT if subtracted else cells.ADD, len(total), total, bits[lowest:])
    return total


def _explain(wire: Wire | None, note: str) -> None:
    assert wire and isinstance(wire.driver, Cell)
    wire.driver.note = note


def _lone_bits(operands: Sequence[_Operand]) -> Bits:
    """The low bits of a sum that only one operand has. They need no adder."""
    low: Bits = ()
    for column in zip(*(bits for bits, _ in operands), strict=True):
        present = [(bit, negate) for bit, (_, negate) in zip(column, operands, strict=True) if bit != 0]
        if len(present) > 1 or any(negate for _, negate in present):
            break
        low += (present[0][0] if present else 0,)
    return low


def _unsigned(net: Net, negate: bool, width: int) -> tuple[Bits, int]:
    """A term as unsigned bits plus a constant, so that a wide sum has no sign extensions to add up."""
    zeros = next(place for place, bit in enumerate(net.bits) if bit != 0)
    bits, offset = net.bits[zeros:], 0
    keep, top = bits[:-1], bits[-1:]

    def inverted(some: Bits) -> Bits:
        """A cell of this sum's own, so that it is written inside it."""
        return net.netlist.drive(Wire(len(some)), cells.INVERT, some, time=net.time).bits if some else ()

    if net.span.signed:
        offset = -1 << (len(bits) - 1)
    if negate:
        offset = -offset - ((1 << len(bits)) - 1)
        bits = inverted(keep) + top if net.span.signed else inverted(bits)
    elif net.span.signed:
        bits = keep + inverted(top)
    return ((0,) * zeros + bits + (0,) * width)[:width], offset << zeros
