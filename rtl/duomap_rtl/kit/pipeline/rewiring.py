"""Builds the registers of a plan, and moves the clocks of the module's cells, ports and assertions."""

from collections import defaultdict
from dataclasses import replace
from itertools import filterfalse

from duomap_rtl.kit import cells
from duomap_rtl.kit.module import Module, Port
from duomap_rtl.kit.netlist import Bit, Bits, Cell, Claim, Value, Wire, runs, whole_wire, wires_of
from duomap_rtl.kit.pipeline.delays import AFTER_A_SHIFT_REGISTER, SHIFT_REGISTER
from duomap_rtl.kit.pipeline.graph import is_logic
from duomap_rtl.kit.pipeline.plan import Face, Plan, Reading, is_first_of_a_product


class Rewiring:
    def __init__(self, module: Module, plan: Plan) -> None:
        self._module, self._plan, self._netlist = module, plan, module.netlist
        self.face = Face()
        self._times = self._clocks_of_wires()
        self._needed = defaultdict[tuple[Wire, int], set[int]](set)
        for reading in (reading for readings in plan.readings.values() for reading in readings):
            for bit, depth in self._taps(reading):
                for stage in range(1, depth + 1) if isinstance(bit, tuple) else ():
                    self._needed[bit[0], stage].add(bit[1])  # type: ignore[index]
        self._stages: dict[tuple[Wire, int], dict[int, Bit]] = {}
        self._move_assertions()
        self._rewire()
        self._move_ports()
        self._describe()

    def _clocks_of_wires(self) -> dict[Wire, int | None]:
        times = {port.wire: port.time for port in self._module.inputs}
        for item in self._plan.graph.items:
            if isinstance(item, Cell):
                times[item.out] = _later(item.time, item.operation in cells.REGISTERS)
            else:
                times |= item.times
        return {wire: _later(time, self._plan.lag(wire)) for wire, time in times.items()}

    def _taps(self, reading: Reading) -> list[tuple[Bit, int]]:
        """Each bit at its source, and the registers that it now passes."""
        plan, lag = self._plan, self._plan.lags[reading.reader] + reading.lag
        clocking = self._netlist.clk, self._netlist.rst
        return [
            (bit, wait + lag - plan.lag(bit[0]) if isinstance(bit, tuple) and bit[0] not in clocking else 0)
            for bit, wait in map(plan.graph.source, reading.bits)
        ]

    def _delayed(self, bit: Bit, depth: int) -> Bit:
        if not depth or isinstance(bit, int):
            return bit
        wire, netlist = bit[0], self._netlist
        for stage in (stage for stage in range(1, depth + 1) if (wire, stage) not in self._stages):
            # A DSP block takes in a register only if that has all of the product.
            is_whole = stage == 1 and is_first_of_a_product(wire)
            places = range(wire.width) if is_whole else sorted(self._needed[wire, stage])
            earlier = tuple(self._stages[wire, stage - 1][n] if stage > 1 else (wire, n) for n in places)
            controls = (netlist.clk.bits, netlist.rst.bits)[: 1 + (wire in self._plan.graph.cleared)]
            out = netlist.drive(
                Wire(len(places), form=wire.form if len(places) == wire.width else None),
                cells.RESET_REGISTER if len(controls) > 1 else cells.REGISTER,
                *controls,
                earlier,
                time=_later(self._times[wire], stage - 1),
            )
            self._stages[wire, stage] = dict(zip(places, out.bits, strict=True))
        return self._stages[wire, depth][bit[1]]

    def _read(self, reading: Reading) -> Bits:
        return tuple(self._delayed(*tap) for tap in self._taps(reading))

    def _rewire(self) -> None:
        plan, netlist = self._plan, self._netlist
        netlist.items = []
        for item in plan.graph.items:
            operands = tuple(map(self._read, plan.readings[item]))
            if isinstance(item, Cell):
                item.operands, item.time = operands, _later(item.time, plan.lags[item])
            else:
                ports = {port.name for port in self._module.children[item.module].inputs}
                clocking = {wire.name: wire.bits for wire in (netlist.clk, netlist.rst) if wire.name in ports}
                item.inputs = clocking | dict(zip(item.inputs, operands, strict=True))
            netlist.items.append(item)

    def _move_ports(self) -> None:
        module, plan, outputs = self._module, self._plan, list[Port]()
        for port in module.outputs:
            wire = port.wire
            if port in plan.readings:
                self.face.lags[port.name] = plan.lags[port]
                self.face.cleared |= {port.name} if wire in plan.graph.cleared else set()
                if (bits := self._read(plan.readings[port][0])) != wire.bits:
                    wire = whole_wire(bits) or Wire(0)
                    wire.name, wire.quantity, port.wire.name = (
                        port.name,
                        port.wire.quantity,
                        f"{port.name}_early",
                    )
                outputs.append(replace(port, time=_later(port.time, plan.lags[port]), wire=wire))
            else:
                outputs.append(port)
        self.face.lags |= {port.name: plan.lags[port.wire] for port in module.inputs}
        module.outputs = outputs
        module.inputs = [replace(port, time=self._times[port.wire]) for port in module.inputs]
        module.is_deep = True
        module.finish()

    def _describe(self) -> None:
        """Finds each input's set-up, and keeps the register between a shift register and slow logic."""
        ahead = defaultdict[Wire, float](float)
        logic = self._plan.graph.logic_in_order()
        for item in (*(item for item in self._plan.graph.items if not is_logic(item)), *reversed(logic)):
            behind = ahead[item.out] if isinstance(item, Cell) and is_logic(item) else 0
            for reading in self._plan.readings[item]:
                for wire in wires_of([self._read(reading)]):
                    ahead[wire] = max(ahead[wire], reading.delay + behind)
        self.face.setups = {port.name: ahead[port.wire] for port in self._module.inputs}
        self.face.setups |= {name: 0.0 for name in self.face.lags if name not in self.face.setups}
        factors = [bits for cell in logic if cell.operation is cells.MULTIPLY for bits in cell.operands]
        multiplied = set(wires_of(factors)) - set(wires_of(filterfalse(_is_one_register, factors)))
        ports = {port.wire for port in self._module.ported_outputs}
        for item in self._netlist.items:
            if isinstance(item, Cell) and (item.out in ports or ahead[item.out] > AFTER_A_SHIFT_REGISTER):
                item.is_kept = (
                    item.operation is cells.REGISTER
                    and item.out not in multiplied
                    and _run(item.out, SHIFT_REGISTER) >= SHIFT_REGISTER
                )

    def _move_assertions(self) -> None:
        """One whose value is no longer on its wires on any one clock is dropped."""
        claims: dict[Claim, None] = {}
        for claim in self._netlist.claims:
            terms, given = (
                [(self._moved(value), rest) for value, rest in part] for part in (claim.terms, claim.given)
            )
            if all(value for value, _ in (*terms, *given)):
                claims[replace(claim, terms=tuple(terms), given=tuple(given))] = None  # type: ignore[arg-type]
        self._netlist.claims = claims

    def _moved(self, value: Value) -> Value | None:
        sources = [self._plan.graph.source(bit) for bit in value.bits]
        shifts = {
            None if (lag := self._lag(bit[0])) is None else lag - wait
            for bit, wait in sources
            if isinstance(bit, tuple)
        }
        if len(shifts) > 1 or None in shifts:
            return None
        return Value(
            tuple(bit for bit, _ in sources), value.span, _later(value.time, sum(filter(None, shifts)))
        )

    def _lag(self, wire: Wire) -> int | None:
        """Also of logic that nothing but an assertion reads."""
        if wire in self._times:
            return self._plan.lag(wire)
        sources = wires_of(wire.driver.operands if wire.driver and is_logic(wire.driver) else ())
        lags = set(map(self._lag, sources))
        return lags.pop() if len(lags) == 1 else None


def _is_one_register(factor: Bits) -> bool:
    """Whether a DSP block can take in what holds the factor: a slice of one wire, and its extension."""
    first, *rest = runs(factor)
    return (
        isinstance(first[0], tuple)
        and {bit for run in rest for bit in run} <= {0, first[-1]}
        and len(rest) < 2
    )


def _later(time: int | None, clocks: int) -> int | None:
    return None if time is None else time + clocks


def _run(wire: Wire, most: int) -> int:
    """How many plain registers in a row may end in this wire, up to `most`. A port may have any number."""
    cell = wire.driver
    if not isinstance(cell, Cell):
        return most
    if not most or cell.operation not in (cells.REGISTER, cells.CONNECT) or is_first_of_a_product(wire):
        return 0
    own = cell.operation is cells.REGISTER
    return own + max((_run(source, most - own) for source in wires_of(cell.operands[-1:])), default=0)
