"""Cells and the wires between them, recorded so that they can be pruned and named before conversion."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from duomap_rtl.kit import cells
from duomap_rtl.kit.cells import Operation
from duomap_rtl.kit.span import Span


@dataclass(eq=False)
class Wire:
    """A vector. `driver` is None for an input port, and `form` says how to read it, as in s14/13.

    A wire that stands for a `quantity` of the glossary is always declared. Any other is written inside the
    expression that reads it if it can be, and else takes its `name`, or a neighbour's followed by its `role`.
    """

    width: int
    name: str | None = None
    # Shown, it would be all the logic behind the wire, once for each path: a failing test would never end.
    driver: "Cell | Child | None" = field(default=None, repr=False)
    quantity: str | None = None
    role: str | None = None
    form: str | None = None

    @property
    def bits(self) -> "Bits":
        return tuple((self, place) for place in range(self.width))


# Slicing, shifting, extending and joining cost nothing: they only rearrange a tuple of bits, lowest first.
Bit = tuple[Wire, int] | int
Bits = tuple[Bit, ...]


@dataclass(eq=False)
class Cell:
    """An operation on the operands that are present at `time`. `note` explains a constant among them.

    A register that `is_kept` must not become part of a shift register.
    """

    operation: Operation
    out: Wire
    operands: tuple[Bits, ...]
    time: int | None
    parameter: Any = None
    note: str | None = None
    is_kept: bool = False


@dataclass(eq=False)
class Child:
    """An instance of another Verilog module."""

    module: str
    name: str
    inputs: dict[str, Bits]
    outputs: dict[str, Wire] = field(default_factory=dict)
    times: dict[Wire, int | None] = field(default_factory=dict)  # of the outputs

    @property
    def operands(self) -> tuple[Bits, ...]:
        return tuple(self.inputs.values())


@dataclass(frozen=True)
class Value:
    """Bits that are present at `time`, read as `span` reads them."""

    bits: Bits
    span: Span
    time: int | None


@dataclass(frozen=True)
class Claim:
    """A sum lies in `span`, whenever each value of `given` lies in its own. A term's factor is +1 or -1.

    It is made for `lasts` clocks, from the latest of all their times.
    """

    terms: tuple[tuple[Value, int], ...]
    span: Span
    given: tuple[tuple[Value, Span], ...]
    lasts: int


def wires_of(operands: Iterable[Bits]) -> Iterator[Wire]:
    """The wires that the bits come from, each once."""
    return iter(dict.fromkeys(bit[0] for bits in operands for bit in bits if isinstance(bit, tuple)))


def whole_wire(bits: Bits) -> Wire | None:
    """The wire that has just these bits, in this order."""
    wire = next(wires_of([bits]), None)
    return wire if wire and wire.width == len(bits) and wire.bits == bits else None


def runs(bits: Bits) -> list[Bits]:
    """Splits bits into constants, ascending slices of a wire, and repeats of one bit."""
    found: list[list[Bit]] = []
    for bit in bits:
        if found and _continues(found[-1], bit):
            found[-1].append(bit)
        else:
            found.append([bit])
    return [tuple(run) for run in found]


def _continues(run: list[Bit], bit: Bit) -> bool:
    last = run[-1]
    if isinstance(bit, int) or isinstance(last, int):
        return isinstance(bit, int) and isinstance(last, int)
    if bit == last:
        return run[0] == last
    return bit == (last[0], last[1] + 1) and (len(run) == 1 or run[0] != last)


class Netlist:
    """The contents of one module. Asking twice for the same cell gives the same wire.

    `glossary` gives the meaning of each quantity that a wire may be named for.
    """

    def __init__(self, glossary: Mapping[str, str]) -> None:
        self.glossary = glossary
        self.items: list[Cell | Child] = []
        self.claims: dict[Claim, None] = {}
        # The last clock on which each register that carries a value is read.
        self.needed_until: dict[Wire, int] = {}
        self.clk, self.rst = Wire(1, "clk"), Wire(1, "rst")
        self._known: dict[tuple[Any, ...], Wire] = {}
        self._stored: dict[tuple[Bit, Bits], list[dict[Bit, Bit]]] = {}

    def cell(
        self, operation: Operation, width: int, *operands: Bits, time: int | None, parameter: Any = None
    ) -> Wire:
        key = (operation, width, operands, parameter)
        if key not in self._known:
            self._known[key] = self.drive(Wire(width), operation, *operands, time=time, parameter=parameter)
        return self._known[key]

    def drive(
        self, wire: Wire, operation: Operation, *operands: Bits, time: int | None, parameter: Any = None
    ) -> Wire:
        wire.driver = Cell(operation, wire, operands, time, parameter)
        self.items.append(wire.driver)
        return wire

    def store(self, bits: Bits, time: int | None, enable: Bits = ()) -> Bits:
        """The bits one clock after `time`. A constant or a part of a stored value needs no register."""
        varying = tuple(bit for bit in dict.fromkeys(bits) if isinstance(bit, tuple))
        if not varying:
            return bits
        known = self._stored.get((varying[0], enable), [])
        copies = next((copies for copies in known if copies.keys() >= set(varying)), None)
        if copies is None:
            operation, controls = (cells.ENABLE_REGISTER, [enable]) if enable else (cells.REGISTER, [])
            register = self.cell(operation, len(varying), self.clk.bits, *controls, varying, time=time)
            copies = dict(zip(varying, register.bits, strict=True))
            for bit in varying:
                self._stored.setdefault((bit, enable), []).append(copies)
        return tuple(copies.get(bit, bit) for bit in bits)

    def need(self, bits: Bits, until: int) -> None:
        for wire in wires_of([bits]):
            self.needed_until[wire] = max(until, self.needed_until.get(wire, 0))

    def prune(self, outputs: Iterable[Wire]) -> set[Wire]:
        """Removes whatever no output depends on, and returns the wires that are left."""
        live, pending = set(), list(outputs)
        drivers: set[Cell | Child] = set()
        while pending:
            wire = pending.pop()
            live.add(wire)
            if wire.driver is not None and wire.driver not in drivers:
                drivers.add(wire.driver)
                pending.extend(wires_of(wire.driver.operands))
        self.items = [item for item in self.items if item in drivers]
        return live
