"""A design's area in gate equivalents (GE), from a count of its cells and with no synthesis."""

from collections import Counter
from collections.abc import Iterator

from duomap.config import Config
from duomap_rtl.design import SHARED, Design, stage_of
from duomap_rtl.kit import cells
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.netlist import Bits, Cell, Child

# GE for each bit. `make calibrate` fits them to what `duomap synth` gives.
PRICES = {"multiplier": 4.8, "adder": 5.3, "register": 4.55, "multiplexer": 1.9}
_COMPARISONS = (cells.AT_LEAST, cells.BELOW, cells.AT_LEAST_SIGNED, cells.BELOW_SIGNED)


def estimate(config: Config) -> dict[str, float]:
    """`of` the config's design."""
    return of(Design.of(config))


def of(design: Design) -> dict[str, float]:
    """For each of `config.blocks`, and for what they share."""
    return {
        stage: sum(PRICES[kind] * n for kind, n in found.items()) for stage, found in bits(design).items()
    }


def bits(design: Design) -> dict[str, dict[str, float]]:
    """The bits of each kind of `PRICES`, by stage."""
    found = {stage: dict.fromkeys(PRICES, 0.0) for stage in (*design.config.blocks, SHARED)}
    for module, count in copies(design):
        stage = found[stage_of(module.name)]
        for item in module.netlist.items:
            for kind, number in cell_bits(item) if isinstance(item, Cell) else ():
                stage[kind] += count * number
    return found


def copies(design: Design) -> Iterator[tuple[Module, int]]:
    """Each module, and how many instances of it all the tops have."""
    counts = Counter[str]()
    for name, module in reversed(design.modules.items()):
        yield module, (count := counts[name] or 1)
        for item in module.netlist.items:
            if isinstance(item, Child):
                counts[item.module] += count


def _varying(operand: Bits) -> int:
    return sum(isinstance(bit, tuple) for bit in operand)


def cell_bits(cell: Cell) -> Iterator[tuple[str, float]]:
    """A gate counts as half a multiplexer, and a comparator's bit as half an adder's."""
    operation, width, operands = cell.operation, cell.out.width, cell.operands
    if operation is cells.MULTIPLY:
        yield "multiplier", _varying(operands[0]) * _varying(operands[1])
    elif operation in (cells.ADD, cells.SUBTRACT):
        yield "adder", min(map(_varying, operands)) or width / 3
    elif operation in _COMPARISONS:
        yield "adder", sum(map(_varying, operands)) / 4
    elif operation in (*cells.REGISTERS, cells.MEMORY):
        words = cell.parameter if operation is cells.MEMORY else 1
        yield "register", width * words
        yield "multiplexer", width * ((operation is not cells.REGISTER) * (2 * words - 1))
    elif operation is cells.MULTIPLEX:
        yield "multiplexer", sum(map(_varying, operands[1:])) / 2
    elif operation in (cells.SHIFT_LEFT, cells.SHIFT_RIGHT):
        yield "multiplexer", len(set(operands[0])) * len(operands[1])
    elif operation is cells.LOOK_UP:
        yield "multiplexer", width * len(cell.parameter) / 8
    elif operation not in (cells.CONNECT, cells.INVERT):
        yield "multiplexer", _varying(operands[0]) / 4
