"""Writes a module as MyHDL source: one block, with a section of processes for each clock of its pipeline."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from duomap_rtl.kit import cells
from duomap_rtl.kit.expressions import Expressions
from duomap_rtl.kit.layout import COLUMNS
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.naming import Names, is_register, sources_of
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.netlist import Bits, Cell, Child, Wire, wires_of

# Takes the bits that rounding drops, and the port's padding. Linters expect this name to be left unread.
UNUSED = "unused_bits"
# Ends the name of a process whose registers synthesis must keep as they are.
KEPT = "kept_registers"
_PREAMBLE = """\
from myhdl import Signal, always, always_comb, block, concat, intbv, modbv


def vector(width):
    return Signal(modbv(0)[width:]) if width > 1 else Signal(False)


@block
def instances(pins):
    return pins

"""


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _listed(words: Iterable[str], between: str = ", ") -> str:
    return between.join(dict.fromkeys(words))


class Source:
    """`text` defines the block `logic`, which takes a `vector` for each port. Instances of other modules are
    Verilog only, because MyHDL would flatten them."""

    def __init__(self, module: Module, prefix: str) -> None:
        self._module, self._prefix, self._names = module, prefix, Names(module)
        self.names = self._names.declared
        self._write = Expressions(self.names)
        self._processes: list[str] = []
        self._tables: list[str] = []
        items = module.netlist.items
        own = [item for item in items if isinstance(item, Cell) and item.out in self.names]
        control = [cell for cell in own if cell.operation is cells.RESET_REGISTER]
        body = list(self._control(control))
        rest = sorted((cell for cell in own if cell not in control), key=self._section)
        for _, section in groupby(rest, self._section):
            body += self._clock(list(section))
        children = [item for item in items if isinstance(item, Child)]
        body += [*self._instances(children), *self._unused()]
        inner = {name: wire.width for wire, name in self.names.items() if wire not in self._names.ports}
        # MyHDL reads the block's locals for each process, in a time that can be quadratic in their number.
        signals = [f"global {name}; {name} = vector({inner[name]})" for name in sorted(inner)]
        ports = ", ".join(self.names[wire] for wire in self._names.ports)
        block = [repr("\n".join(self._introduction())), *signals, *self._tables, *body]
        block.append(f"return {', '.join(self._processes)}")
        given = f"instances.verilog_code = {self._instance_text(children)!r}"
        self.text = "\n".join([_PREAMBLE, given, "@block", f"def logic({ports}):", *_indented(block), ""])

    @staticmethod
    def _section(cell: Cell) -> int:
        return -1 if cell.time is None else cell.time

    def _introduction(self) -> Iterator[str]:
        """The module's purpose, and a line for each array of ports that keeps time with `valid`."""
        module = self._module
        yield module.purpose
        notes = []
        for direction, ports in (("in ", module.inputs), ("out", module.ported_outputs)):
            for group, members in groupby(ports, lambda port: port.group):
                array = list(members)
                times = sorted({port.time for port in array if port.time is not None})
                if times and group != "valid":
                    name = f"{group}_*" if array[0].index else group
                    when = "streams from" if array[0].stream else "at"
                    notes.append(f"  {direction} {name:16} {when} clock {_listed(map(str, times))}")
        if notes:
            yield ""
            yield "Work starts at clock 0. s14/13 is a signed value of 14 bits, 13 of them after the point."
            yield "x_at3 is x at clock 3, and x_from3 is x held from clock 3 until new work gets there."
            if any(port.stream for port in module.inputs + module.ported_outputs):
                yield "A port that streams has a new value on each clock."
            yield from notes
        yield from self._turns()

    def _turns(self) -> Iterator[str]:
        """A table of what each shared unit is given on each clock."""

        def shown(net: Net) -> str:
            """Nothing for an operand that was pruned."""
            if net.is_constant:
                return str(net.span.lo)
            live = [wire for wire in wires_of([net.bits]) if wire in self._names.stems]
            if len(live) == 1 and live[0] in self.names and set(live[0].bits) <= set(net.bits):
                return self.names[live[0]]
            return f"f({_listed(self._declared(live), ',')})" if live else ""

        turns = sorted(self._module.turns, key=lambda turn: turn.clock)
        rows = [
            (turn.clock, turn.unit, [f"{key}={text}" for key, net in turn.operands if (text := shown(net))])
            for turn in turns
        ]
        if rows:
            yield from [
                "",
                "Shared units take these operands in turn, and zero for any other. f(x) is made from x.",
            ]
            if self._module.is_deep:
                yield "These clocks give the order alone. The deep pipeline's registers come on top of them."
            width = max(len(unit) for unit in ("unit", *(turn.unit for turn in turns)))
            for clock, unit, operands in [("clock", "unit", ["operands"]), *rows]:
                start = f"  {clock:>5}  {unit:{width}}  "
                yield from textwrap.wrap(
                    " ".join(operands), COLUMNS - 3, initial_indent=start, subsequent_indent=" " * len(start)
                )

    def _declared(self, wires: Iterable[Wire]) -> Iterator[str]:
        """Their names. One that is written inside its reader has those of what it is made from."""
        for wire in wires:
            yield from [self.names[wire]] if wire in self.names else self._declared(sources_of(wire))

    def _process(self, name: str, clocked: bool, comment: Sequence[str], lines: Sequence[str]) -> list[str]:
        self._processes.append(name)
        doc = [repr("\n".join(comment))] if comment else []
        return [
            "@always(clk.posedge)" if clocked else "@always_comb",
            f"def {name}():",
            *_indented([*doc, *lines]),
        ]

    def _comment(self, heading: str, group: Sequence[Cell]) -> list[str]:
        """The quantities that the cells compute with their meanings, then the other values by name."""
        glossary = self._module.netlist.glossary
        lines = [
            f"- {name}: {glossary[name]}" for name in dict.fromkeys(c.out.quantity for c in group) if name
        ]
        others = [cell for cell in group if not cell.out.quantity]
        copies = [cell for cell in others if self._is_copy(cell)]
        for verb, members in (
            ("intermediate values of", [c for c in others if c not in copies]),
            ("delayed", copies),
        ):
            if words := _listed(self._names.family(cell.out) for cell in members):
                lines += textwrap.wrap(
                    f"{verb}: {words}", COLUMNS - 3, initial_indent="- ", subsequent_indent="  "
                )
        return [heading, *lines]

    def _is_copy(self, cell: Cell) -> bool:
        sources = wires_of(cell.operands[-1:])
        return is_register(cell.out) and all(wire in self.names for wire in sources)

    def _control(self, registers: Sequence[Cell]) -> Iterator[str]:
        if registers:
            cleared = [f"{self.names[cell.out]}.next = intbv(0)[{cell.out.width}:]" for cell in registers]
            following = [line for cell in registers for line in self._assignment(cell)]
            lines = ["if rst:", *_indented(cleared), "else:", *_indented(following)]
            comment = self._comment("Control: the only registers that reset clears.", registers)
            yield from self._process("control_registers", True, comment, lines)

    def _clock(self, section: Sequence[Cell]) -> Iterator[str]:
        time = section[0].time
        label, title = ("always", "Every clock") if time is None else (f"clock{time}", f"Clock {time}")
        for cell in section:
            if cell.operation is cells.LOOK_UP:
                yield from self._look_up(cell, title)
        if logic := [cell for cell in section if cell.operation.source]:
            lines = [line for cell in logic for line in self._assignment(cell)]
            yield from self._process(
                f"{label}_logic", False, self._comment(f"{title} computes", logic), lines
            )
        for cell in section:
            if cell.operation is cells.MEMORY:
                yield from self._memory(cell)
        if kept := [cell for cell in section if cell.is_kept]:
            comment = self._comment(
                f"{title} stores, in flip-flops that no shift register may take in,", kept
            )
            yield from self._process(f"{label}_{KEPT}", True, comment, list(self._stores(kept)))
        if registers := [cell for cell in section if is_register(cell.out) and not cell.is_kept]:
            comment = self._comment(f"{title} stores", registers)
            yield from self._process(f"{label}_registers", True, comment, list(self._stores(registers)))

    def _stores(self, registers: Sequence[Cell]) -> Iterator[str]:
        by_enable: dict[Bits, list[str]] = {}
        for cell in registers:
            enable = cell.operands[1] if cell.operation is cells.ENABLE_REGISTER else ()
            by_enable.setdefault(enable, []).extend(self._assignment(cell))
        for enable, lines in by_enable.items():
            yield from [f"if {self._write.exact(enable)}:", *_indented(lines)] if enable else lines

    def _look_up(self, cell: Cell, title: str) -> list[str]:
        name = self.names[cell.out]
        self._tables.append(f"{name}_entries = {cell.parameter}")
        line = f"{name}.next = {name}_entries[{self._write.exact(cell.operands[0])}]"
        return self._process(f"{name}_table", False, self._comment(f"{title} looks up", [cell]), [line])

    def _memory(self, cell: Cell) -> Iterator[str]:
        name = self.names[cell.out]
        _, write, tail, word, head = map(self._write.exact, cell.operands)
        self._tables.append(f"{name}_queue = [vector({cell.out.width}) for _ in range({cell.parameter})]")
        store = [f"if {write}:", f"    {name}_queue[{tail}].next = {word}"]
        yield from self._process(f"{name}_write", True, self._comment("A queue of", [cell]), store)
        yield from self._process(f"{name}_read", False, [], [f"{name}.next = {name}_queue[{head}]"])

    def _assignment(self, cell: Cell) -> Iterator[str]:
        yield from map(repr, self._notes(cell))
        value = self._write.assigned(cell)
        yield f"{self.names[cell.out]}.next = {value}"

    def _notes(self, cell: Cell) -> Iterator[str]:
        for wire in wires_of(cell.operands):
            if wire not in self.names and isinstance(wire.driver, Cell):
                yield from self._notes(wire.driver)
        if cell.note:
            yield textwrap.fill(cell.note, COLUMNS - 8)

    def _instances(self, children: Sequence[Child]) -> Iterator[str]:
        """A block whose Verilog is given. Its process is never converted, and only marks the pins as used."""
        if not children:
            return
        read = [self.names[wire] for child in children for wire in wires_of(child.operands)]
        driven = [self.names[wire] for child in children for wire in child.outputs.values()]
        yield from (f"{name}.read = True" for name in dict.fromkeys(read))
        yield from (f"{name}.driven = 'wire'" for name in driven)
        yield from ["@always_comb", "def pins():", f"    return {_listed(read + driven)}"]
        self._processes.append("instances(pins)")

    def _instance_text(self, children: Sequence[Child]) -> str:
        lines = []
        for name, module in self._module.children.items():
            lines += ["", f"// {module.purpose}"]
            for child in (child for child in children if child.module == name):
                pins = child.inputs | {pin: wire.bits for pin, wire in child.outputs.items()}
                connections = ", ".join(f".{pin}({self._write.verilog(bits)})" for pin, bits in pins.items())
                lines.append(f"{self._prefix}_{name} {child.name} ({connections});")
        return "\n".join([*lines, ""])

    def _unused(self) -> Iterator[str]:
        read = {bit for item in self._module.netlist.items for bits in item.operands for bit in bits}
        read.update(bit for port in self._module.ported_outputs for bit in port.wire.bits)
        if dropped := tuple(bit for wire in self.names for bit in wire.bits if bit not in read):
            yield from [f"{UNUSED} = vector({len(dropped)})", f"{UNUSED}.read = True"]
            line = f"{UNUSED}.next = {self._write.exact(dropped)}"
            yield from self._process(
                "unused_logic", False, ["What nothing reads, gathered for the linter."], [line]
            )
