"""One module as instances and numbered nets, the way Yosys writes it in JSON."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

Bit = int | str  # a net's number, or the constant "0" or "1"
Pins = dict[str, list[Bit]]


def register_of(flip_flop: str) -> str:
    """The register that an instance of this name holds a bit of."""
    return re.sub(r"_reg\d+$", "", flip_flop)


@dataclass
class Instance:
    kind: str
    pins: Pins
    parameters: dict[str, str] = field(default_factory=dict)


@dataclass
class Netlist:
    name: str
    inputs: Pins
    outputs: Pins
    instances: dict[str, Instance]

    @classmethod
    def from_yosys(cls, text: str, name: str) -> "Netlist":
        """A flip-flop is named after its register, and the other cells that have no name get numbers."""
        module = json.loads(text)["modules"][name]
        inputs, outputs = (
            {port: wire["bits"] for port, wire in module["ports"].items() if wire["direction"] == direction}
            for direction in ("input", "output")
        )
        # A bit has the names of all wires that it is on. The register's own is the one with no other bits.
        stored = {
            cell["connections"]["Q"][0] for cell in module["cells"].values() if cell["type"] == "$_DFF_P_"
        }
        wires = sorted(module["netnames"].items(), key=lambda item: stored.issuperset(item[1]["bits"]))
        registers = {
            bit: f"{re.sub(r'[^0-9A-Za-z]+', '_', wire).strip('_')}_reg{place}"
            for wire, net in wires
            if not net["hide_name"]
            for place, bit in enumerate(net["bits"])
        }
        instances = {}
        for number, (label, cell) in enumerate(module["cells"].items()):
            if cell["type"] == "$_DFF_P_":
                label = registers.get(cell["connections"]["Q"][0], "$")
            instance = Instance(cell["type"], cell["connections"], cell["parameters"])
            instances[f"g{number}" if label.startswith("$") else label] = instance
        return cls(name, inputs, outputs, instances)

    def copy(self) -> "Netlist":
        def copied(pins: Pins) -> Pins:
            return {pin: bits.copy() for pin, bits in pins.items()}

        instances = {n: Instance(cell.kind, copied(cell.pins)) for n, cell in self.instances.items()}
        return Netlist(self.name, copied(self.inputs), copied(self.outputs), instances)

    def to_yosys(self) -> str:
        module: dict[str, Any] = {
            "ports": {name: {"direction": way, "bits": bits} for way, name, bits in self.ports()},
            "cells": {
                name: {"type": instance.kind, "connections": instance.pins}
                for name, instance in self.instances.items()
            },
        }
        return json.dumps({"modules": {self.name: module}})

    def ports(self) -> Iterator[tuple[str, str, list[Bit]]]:
        for direction, ports in (("input", self.inputs), ("output", self.outputs)):
            for name, bits in ports.items():
                yield direction, name, bits

    def nets(self) -> set[int]:
        groups = [self.inputs, self.outputs, *(instance.pins for instance in self.instances.values())]
        return {bit for pins in groups for bits in pins.values() for bit in bits if isinstance(bit, int)}

    def header(self) -> list[str]:
        """The module's Verilog, as far as its ports."""
        lines = [f"module {self.name} ({', '.join([*self.inputs, *self.outputs])});"]
        for direction, name, bits in self.ports():
            size = f"[{len(bits) - 1}:0] " if len(bits) > 1 else ""
            lines.append(f"{direction} {size}{name};")
        return lines

    def verilog(self) -> str:
        """Structural Verilog-2001, in the subset that every timing and layout tool reads."""
        names: dict[Bit, str] = {"0": "1'b0", "1": "1'b1"}
        lines, aliases = self.header(), []
        for _, port, bits in self.ports():
            for place, bit in enumerate(bits):
                name = f"{port}[{place}]" if len(bits) > 1 else port
                if names.setdefault(bit, name) != name:
                    aliases.append(f"assign {name} = {names[bit]};")
        for net in sorted(self.nets() - names.keys()):
            names[net] = f"n{net}"
            lines.append(f"wire n{net};")

        def joined(bits: list[Bit]) -> str:
            text = ", ".join(names[bit] for bit in reversed(bits))
            return text if len(bits) == 1 else f"{{{text}}}"

        for label, instance in self.instances.items():
            pins = ", ".join(f".{pin}({joined(bits)})" for pin, bits in instance.pins.items() if bits)
            lines.append(f"{instance.kind} {label} ({pins});")
        return "\n".join([*lines, *aliases, "endmodule", ""])
