"""What synthesis needs of a Liberty file. Cells are known by their function, never by their name."""

import hashlib
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from duomap.errors import InputError, InputWarning, ToolError
from duomap_rtl.synth.liberty_file import Group, LibertyFile, check_together, merged
from duomap_rtl.synth.liberty_function import truth_table

DEFAULT_LIBERTY = Path("/usr/share/qflow/tech/osu018/osu018_stdcells.lib")
_MAX_BYTES = 1 << 29
_MAX_INPUTS = 6
# Cells with one of these attributes are not for ordinary logic.
_SET_APART = ("dont_use", "is_isolation_cell", "is_level_shifter")
# Where a library sets no max_capacitance, an output is taken to bear this many of the cell's own inputs.
_ASSUMED_FANOUT = 40
_LEAST_DRIVE = 1.5
# Truth tables: bit n is the output when the inputs, first one lowest, spell n.
_BUFFER, _INVERTER, _NAND, _PARITY, _MAJORITY = 0b10, 0b01, 0b0111, 0b10010110, 0b11101000


@dataclass(frozen=True)
class Cell:
    """`loads` are the input pins' capacitances and `limits` the most that each output pin may drive.

    `tables` has each output's truth table, and is empty unless the cell is a small combinational one.
    """

    name: str
    area: float
    loads: dict[str, float]
    limits: dict[str, float]
    tables: dict[str, int]
    is_register: bool


class FullAdder(NamedTuple):
    """A cell with the names of its two outputs, and whether both are inverted."""

    cell: Cell
    total: str
    carry: str
    inverts: bool


@dataclass(frozen=True)
class Library:
    """`text` is one Liberty file of the cells that may be used, for mapping.

    `parts` are the files as they were given, for timing: each may have table templates of its own.
    """

    name: str
    text: str
    parts: tuple[str, ...]
    cells: dict[str, Cell]

    @classmethod
    def load(cls, *paths: Path, dont_use: Sequence[str] = ()) -> "Library":
        """The cells of all files, by default OSU's, less those whose name matches a shell-style pattern."""
        if not paths and not DEFAULT_LIBERTY.is_file():
            raise ToolError(
                "the default cell library is not installed; "
                "give --liberty FILE, or install it with: apt-get install qflow-tech-osu018"
            )
        files = [LibertyFile.read(path, _MAX_BYTES) for path in dict.fromkeys(paths or [DEFAULT_LIBERTY])]
        check_together(files)
        cells = _without_delay_cells(_usable(files, dont_use))
        library = cls(
            " + ".join(file.library.name for file in files),
            merged(files, {cell.name for cell in cells}),
            tuple(file.text for file in files),
            {cell.name: cell for cell in sorted(cells, key=lambda cell: cell.area)},
        )
        needs = {
            "two-input NAND gate with an area": library._with(2, _NAND),
            "inverter": library._with(1, _INVERTER),
            "buffer": library.buffers,
            "flip-flop": [cell for cell in cells if cell.is_register],
        }
        for what, found in needs.items():
            if not found:
                hint = (
                    "check --dont-use"
                    if dont_use
                    else "if it comes as several files, give --liberty for each"
                )
                names = ", ".join(str(file.path) for file in files)
                raise InputError(f"{names}: the library has no {what} that may be used; {hint}")
        return library

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256("".join(dict.fromkeys([self.text, *self.parts])).encode()).hexdigest()

    @cached_property
    def nand(self) -> Cell:
        """The smallest two-input NAND, whose area is one gate equivalent."""
        return self._with(2, _NAND)[0]

    @cached_property
    def buffers(self) -> list[Cell]:
        return self._with(1, _BUFFER)

    @cached_property
    def full_adder(self) -> FullAdder | None:
        """The smallest, by preference one whose outputs do not invert."""
        for inverts in (False, True):
            total, carry = (table ^ (0xFF if inverts else 0) for table in (_PARITY, _MAJORITY))
            for cell in self._with(3, total, carry):
                pins = {table: pin for pin, table in cell.tables.items()}
                return FullAdder(cell, pins[total], pins[carry], inverts)
        return None

    def sizes(self, cell: Cell) -> list[Cell]:
        """The cells that can stand in for this one, smallest first."""
        return [
            other
            for other in self.cells.values()
            if cell.tables and other.tables == cell.tables and list(other.loads) == list(cell.loads)
        ]

    def _with(self, inputs: int, *tables: int) -> list[Cell]:
        return [
            cell
            for cell in self.cells.values()
            if cell.area > 0 and len(cell.loads) == inputs and sorted(cell.tables.values()) == sorted(tables)
        ]


def _matches(cell: str, pattern: str) -> bool:
    """A name such as sky130_fd_sc_hd__buf_1 also goes by what follows the two underscores."""
    return fnmatchcase(cell, pattern) or fnmatchcase(cell.rpartition("__")[2], pattern)


def _usable(files: Sequence[LibertyFile], dont_use: Sequence[str]) -> list[Cell]:
    for pattern in dont_use:
        if not any(_matches(group.name, pattern) for file in files for group in file.cells):
            warnings.warn(f"--dont-use: {pattern!r} matches the whole name of no cell", InputWarning, 2)
    cells = []
    for file in files:
        for group in file.cells:
            apart = any(group.values.get(key, "").lower() == "true" for key in _SET_APART)
            if apart or any(_matches(group.name, pattern) for pattern in dont_use):
                continue
            try:
                cells.append(_cell(group))
            except (ValueError, IndexError):
                raise InputError(f"{file.path}: cell {group.name} has a bad number or function") from None
    # Logic with no area would be free to the mapper, and missing from the total.
    return [cell for cell in cells if cell.area > 0 or not (cell.tables and cell.loads)]


def _without_delay_cells(cells: list[Cell]) -> list[Cell]:
    """A buffer that drives little more than the weakest NAND is made for hold time, if there are others."""

    def drives(table: int, inputs: int) -> dict[str, float]:
        found = [cell for cell in cells if (list(cell.tables.values()), len(cell.loads)) == ([table], inputs)]
        return {cell.name: min(cell.limits.values()) for cell in found}

    buffers, least = drives(_BUFFER, 1), _LEAST_DRIVE * min(drives(_NAND, 2).values(), default=0)
    weak = {name for name, drive in buffers.items() if drive <= least}
    return cells if len(weak) == len(buffers) else [cell for cell in cells if cell.name not in weak]


def _cell(group: Group) -> Cell:
    pins = {pin.name: pin.values for pin in group.find("pin")}
    inputs = {name: pin for name, pin in pins.items() if pin.get("direction") == "input"}
    outputs = {name: pin for name, pin in pins.items() if pin.get("direction") == "output"}
    loads = {name: float(pin.get("capacitance", 1)) for name, pin in inputs.items()}
    assumed = _ASSUMED_FANOUT * max(loads.values(), default=1)
    limits = {name: float(pin.get("max_capacitance", assumed)) for name, pin in outputs.items()}
    tables = {}
    if len(loads) <= _MAX_INPUTS and not any("three_state" in p for p in outputs.values()):
        try:
            tables = {name: truth_table(pin["function"], list(loads)) for name, pin in outputs.items()}
        except KeyError:  # no function, or one of the cell's state
            tables = {}
    if not math.isfinite(area := float(group.values.get("area", 0))):
        raise ValueError("the area is not finite")
    return Cell(group.name, area, loads, limits, tables, bool(group.find("ff")))
