"""What a design takes of a Xilinx 7-series FPGA, from the same cells as its area and with no synthesis."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from duomap.config import Config
from duomap_rtl.area import cell_bits, copies
from duomap_rtl.design import SHARED, Design, stage_of
from duomap_rtl.kit import cells
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.netlist import Bit, Cell, Wire
from duomap_rtl.kit.pipeline.delays import SHIFT_REGISTER, continued, varying

TITLES = ("LUTs", "Flip-flops", "DSP blocks")
# A middling part, the Kintex-7 325T, has about so many LUTs for each DSP block.
DSP_IN_LUTS = 250
# LUTs for each bit. `make fpga` fits them to what `duomap synth --target xc7` gives.
PRICES = {"adder": 1.08, "third operand": 1.75, "multiplexer": 0.66, "delay": 1.2}
# A DSP block takes in so many registers ahead of each operand, and behind the product.
_IN_A_DSP = 2
# A narrower product is made of LUTs.
_LEAST_PRODUCT_BITS = 9
# The bits that a LUT holds as a shift register, and as a memory with a port each to write and to read.
_SHIFTED_BITS, _STORED_BITS = 32, 48


class Resources(NamedTuple):
    luts: int
    flip_flops: int
    dsps: int


def cost(config: Config) -> dict[str, float]:
    """By stage, in LUTs, with `DSP_IN_LUTS` for each DSP block. Flip-flops come with the LUTs."""
    return {stage: used.luts + DSP_IN_LUTS * used.dsps for stage, used in of(Design.of(config)).items()}


def of(design: Design) -> dict[str, Resources]:
    """For each of `config.blocks`, and for what they share."""
    found = {stage: Counter[str]() for stage in (*design.config.blocks, SHARED)}
    for module, count in copies(design):
        found[stage_of(module.name)].update({kind: count * n for kind, n in counts(module).items()})
    return {
        stage: Resources(round(sum(PRICES[kind] * n[kind] for kind in PRICES)), n["flip-flop"], n["dsp"])
        for stage, n in found.items()
    }


def total(used: Mapping[str, Resources]) -> Resources:
    return Resources(*map(sum, zip(*used.values(), strict=True)))


def counts(module: Module) -> Counter[str]:
    """One instance's flip-flops and DSP blocks, and its bits of each kind of `PRICES`."""
    found = Counter[str]()
    for item in module.netlist.items:
        for kind, number in _logic(item) if isinstance(item, Cell) else ():
            found[kind] += round(number)
    for length, is_plain in _Registers(module).rows():
        if is_plain and length >= SHIFT_REGISTER:
            found["delay"] += math.ceil(length / _SHIFTED_BITS)
        else:
            found["flip-flop"] += length
    return found


def _logic(cell: Cell) -> Iterator[tuple[str, float]]:
    if _is_dsp(cell):
        yield "dsp", 1
    elif cell.operation is cells.MEMORY:
        yield "delay", cell.out.width * math.ceil(cell.parameter / 32) * 32 / _STORED_BITS
    elif cell.operation not in cells.REGISTERS:
        for kind, number in cell_bits(cell):
            yield "third operand" if continued(cell) or kind == "multiplier" else kind, number


def _is_dsp(cell: object) -> bool:
    return (
        isinstance(cell, Cell)
        and cell.operation is cells.MULTIPLY
        and cell.out.width >= _LEAST_PRODUCT_BITS
        and max(map(varying, cell.operands)) > 1
    )


class _Registers:
    """A module's register bits, less those that are constant, repeated, unread or inside a DSP block."""

    def __init__(self, module: Module) -> None:
        self._same: dict[Bit, Bit] = {}
        self._first: dict[object, Bit] = {}
        self._earlier: dict[Bit, Bit] = {}
        self._readers = Counter[Bit]()
        for port in module.ported_outputs:
            self._read(*map(self._source, port.wire.bits))
        for item in module.netlist.items:
            if not isinstance(item, Cell) or item.operation not in (*cells.REGISTERS, cells.CONNECT):
                for bit in {self._source(bit) for bits in item.operands for bit in bits}:
                    self._read(self._ahead_of_a_dsp(bit) if _is_dsp(item) else bit)

    def rows(self) -> Iterator[tuple[int, bool]]:
        """The length of each untapped row of registers, and whether it may become a shift register."""
        inner = {
            earlier
            for bit, earlier in self._earlier.items()
            if self._readers[bit] and self._readers[earlier] == 1 and _is_plain(bit) and _is_plain(earlier)
        }
        for last in (bit for bit in self._earlier if self._readers[bit] and bit not in inner):
            bit, length = last, 0
            while not self._is_behind_a_dsp(bit):
                bit, length = self._earlier[bit], length + 1
                if bit not in inner:
                    break
            yield length, _is_plain(last)

    def _source(self, bit: Bit) -> Bit:
        """The one bit that stands for all that have its value."""
        cell = _driver(bit)
        if isinstance(bit, int) or not cell or cell.operation not in (*cells.REGISTERS, cells.CONNECT):
            return bit
        if bit not in self._same:
            self._same[bit] = bit  # which a loop finds
            earlier = self._source(cell.operands[-1][bit[1]])
            if cell.operation is cells.CONNECT or isinstance(earlier, int):
                self._same[bit] = earlier
            else:
                self._same[bit] = self._first.setdefault((cell.operands[:-1], earlier), bit)
                self._earlier[self._same[bit]] = earlier
        return self._same[bit]

    def _read(self, *bits: Bit) -> None:
        pending = list(bits)
        while pending:
            self._readers[bit := pending.pop()] += 1
            if self._readers[bit] == 1 and bit in self._earlier and (cell := _driver(bit)):
                pending += [self._earlier[bit], *(self._source(control[0]) for control in cell.operands[:-1])]

    def _ahead_of_a_dsp(self, bit: Bit) -> Bit:
        for _ in range(_IN_A_DSP):
            bit = self._earlier.get(bit, bit)
        return bit

    def _is_behind_a_dsp(self, bit: Bit) -> bool:
        return _is_dsp(_driver(self._ahead_of_a_dsp(bit)))


def _driver(bit: Bit) -> Cell | None:
    wire: Wire | None = None if isinstance(bit, int) else bit[0]
    return wire.driver if wire and isinstance(wire.driver, Cell) else None


def _is_plain(bit: Bit) -> bool:
    cell = _driver(bit)
    return cell is not None and cell.operation is cells.REGISTER and not cell.is_kept
