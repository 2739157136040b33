"""One module on its way to cells: as small as can be at first, and faster only where the clock demands."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from duomap_rtl.synth import mapping
from duomap_rtl.synth.buffering import CLOCK, Buffered, buffered
from duomap_rtl.synth.liberty import Library
from duomap_rtl.synth.lowering import Lowering
from duomap_rtl.synth.netlist import Netlist
from duomap_rtl.synth.timing import slowest_paths


class _Effort(NamedTuple):
    abc_script: str
    load_share: float  # of its maximum capacitance, that a cell may drive


_EFFORTS = (
    _Effort(mapping.SMALL, 1 / 3),
    _Effort(mapping.FAITHFUL, 1 / 3),
    _Effort(mapping.FAITHFUL, 1 / 6),
    _Effort(mapping.FAST, 1 / 6),
)
_ATTEMPTS = 6
_LEAST_GAIN = 0.97
# After so many rounds in which a path gained nothing, the mapping is to blame.
_PATIENCE = 3
# Without OpenSTA, paths are held to this many AND levels for each nanosecond, as suits a 0.18 um library.
_LEVELS_PER_NS = 12


class Block:
    def __init__(self, name: str, verilog: str, children: Mapping[str, Netlist], library: Library) -> None:
        """Only the children's ports matter."""
        self.children, self.library, self.effort = children, library, 0
        source = mapping.elaborate(name, verilog, children.values())
        driven = {
            bit
            for cell in source.instances.values()
            for pin, bits in cell.pins.items()
            if (pin in children[cell.kind].outputs if cell.kind in children else pin == "Q")
            for bit in bits
        }
        self.lowering = Lowering(source, driven, library)
        self._cells: Netlist | None = None
        self._stalls = 0
        self._delays: dict[str | None, float] = {}

    def map(self) -> Netlist:
        """The module in library cells, before buffering."""
        if self._cells is None:
            self._cells = mapping.to_cells(
                self.lowering.gates(), self.library, _EFFORTS[self.effort].abc_script
            )
        return self._cells

    def buffered(self, children: Mapping[str, Buffered]) -> Buffered:
        return buffered(self.map(), children, self.library, _EFFORTS[self.effort].load_share)

    def guess(self, period: float) -> None:
        """Aims at the clock with no timer."""
        while self.lowering.hasten(dict.fromkeys(self.lowering.targets, _LEVELS_PER_NS * period)):
            pass

    def meet(self, period: float) -> None:
        """Speeds the module up until it meets the clock on its own, or cannot be made faster."""
        for _ in range(_ATTEMPTS):
            alone = buffered(self._alone(), {}, self.library, _EFFORTS[self.effort].load_share).netlist
            paths = slowest_paths(alone.verilog(), alone.name, self.library, period, len(alone.nets()))
            if not self.hasten({path.register: (path.ns, period) for path in paths if path.ns > period}):
                break
        self._delays.clear()

    def hasten(self, delays: Mapping[str | None, tuple[float, float]]) -> bool:
        """Takes the present and the wanted delay into some registers. Returns whether anything changed.

        It speeds operators up. If none can help, or mapping undid the last gain, the module gets more effort.
        """
        stalled = any(now > _LEAST_GAIN * self._delays.get(name, inf) for name, (now, _) in delays.items())
        self._delays = {name: now for name, (now, _) in delays.items()}
        depths = {
            name: min(wanted / now, _LEAST_GAIN) * self.lowering.depth(name)
            for name, (now, wanted) in delays.items()
        }
        if stalled:
            self._stalls += 1
        if (self._stalls >= _PATIENCE and self.effort == 0) or not self.lowering.hasten(depths):
            if not delays or self.effort + 1 == len(_EFFORTS):
                return False
            self.effort += 1
        self._cells = None
        return True

    def _alone(self) -> Netlist:
        """The module with its children taken out, and their pins made ports."""
        cells = self.map()
        inputs, outputs, own = dict(cells.inputs), dict(cells.outputs), {}
        for name, instance in cells.instances.items():
            if child := self.children.get(instance.kind):
                for pin, bits in instance.pins.items():
                    if pin != CLOCK:
                        ports = inputs if pin in child.outputs else outputs
                        ports[f"{name}_pin_{pin}"] = bits
            else:
                own[name] = instance
        outside = {bit for bits in inputs.values() for bit in bits} | {"0", "1"}
        ends = dict.fromkeys(bit for bits in outputs.values() for bit in bits if bit not in outside)
        return Netlist(cells.name, inputs, {"ends": list(ends)} if ends else {}, own)
