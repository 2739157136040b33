"""The ranges that `within` takes on trust, as Verilog that only a simulator is given.

It is compiled only with the macro PREFIX_ASSERTIONS. A broken range prints FAILURE and ends the simulation,
or with PREFIX_ASSERTIONS_GO_ON is printed once. It reads the module's nets, and drives none.
"""

import re
from collections.abc import Iterator, Mapping

from duomap_rtl.kit import cells
from duomap_rtl.kit.expressions import Expressions
from duomap_rtl.kit.layout import wrapped
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.net import FOREVER
from duomap_rtl.kit.netlist import Bits, Cell, Claim, Value, Wire, wires_of
from duomap_rtl.kit.span import Span

FAILURE = "FAIL: assertion"
_BLOCK = re.compile(r"(?ms)^`ifdef \w+_ASSERTIONS\n.*?^`endif\n\n")
# In a module with no `valid`, so many clocks flush what power-up has left, besides its own registers.
_WARM_UP = 4


def without_assertions(verilog: str) -> str:
    return _BLOCK.sub("", verilog)


def assertions(module: Module, declared: Mapping[Wire, str], prefix: str) -> str:
    """The block that goes ahead of `endmodule`, or nothing."""
    return _Block(module, declared, prefix.upper()).text()


class _Block:
    def __init__(self, module: Module, declared: Mapping[Wire, str], prefix: str) -> None:
        self._claims, self._prefix, self._names = module.netlist.claims, prefix, dict(declared)
        self._inputs, self._ports = module.inputs, {port.name for port in module.inputs}
        self._write = Expressions(self._names)
        self._wires: list[str] = []
        self._stores: list[str] = []
        self._delays: dict[tuple[Bits, int], str] = {}
        self._deepest = 0

    def text(self) -> str:
        checks = [line for claim in self._claims if self._applies(claim) for line in self._check(claim)]
        if not checks:
            return ""
        lines = [
            "// For simulation alone: each range that is tighter than its operands show.",
            *self._guards(),
            *self._wires,
            "reg told = 0;",
            "task broken(input [8*64-1:0] name);",
            "    begin",
            f'        if (!told) $display("{FAILURE} %m: %0s leads out of range at %0t", name, $time);',
            "        told = 1;",
            f"        `ifndef {self._prefix}_ASSERTIONS_GO_ON $finish; `endif",
            "    end",
            "endtask",
            "// Each is checked on the clocks on which it means something.",
            "always @(posedge clk) begin: assertions",
            *(f"    {line}" for line in [*self._stores, *checks]),
            "end",
        ]
        return "\n".join([f"`ifdef {self._prefix}_ASSERTIONS", *map(wrapped, lines), "`endif", "", ""])

    @property
    def _paced(self) -> bool:
        return {"valid", "rst"} <= self._ports

    def _guards(self) -> Iterator[str]:
        """`began[n]` is `valid`, n clocks on, since the first reset. `begun[n]` stays high after that.

        Without a `valid`, `age` counts the clocks since an input had a code that only power-up can give.
        """
        if "rst" in self._ports:
            yield "reg was_reset = 0;"
            self._stores.append("if (rst) was_reset <= 1;")
        if self._paced:
            top = self._deepest + 1
            yield f"reg [{top}:1] began_earlier = 0;"
            yield f"wire [{top}:0] began = {{began_earlier, valid && was_reset && !rst}};"
            yield f"reg [{top}:0] begun = 0;"
            self._stores.append(f"began_earlier <= rst ? {top}'h0 : began[{top - 1}:0];")
            self._stores.append("begun <= begun | began;")
        else:
            yield "integer age = 0;"
            self._stores.append(f"if (age < {self._deepest + _WARM_UP}) age <= age + 1;")
            for port in self._inputs:
                span, code = port.span, f"$signed({port.name})" if port.span.signed else port.name
                ends = (
                    (-1 << span.width - 1, (1 << span.width - 1) - 1)
                    if span.signed
                    else (0, (1 << span.width) - 1)
                )
                for sign, end, rail in zip("<>", (span.lo, span.hi), ends, strict=True):
                    if end != rail:
                        limit = _literal(end, span.width) if span.signed else f"{span.width}'h{end:x}"
                        self._stores.append(f"if ({code} {sign} {limit}) age <= 0;")

    def _applies(self, claim: Claim) -> bool:
        """Not if it is about logic that was pruned, or about control in a module with no reset."""
        values = _values(claim)
        timed = any(value.time is not None for value in values)
        live = all(map(self._is_live, wires_of(value.bits for value in values)))
        return live and "clk" in self._ports and (timed or "rst" in self._ports)

    def _is_live(self, wire: Wire) -> bool:
        cell = wire.driver
        if wire in self._names:
            return True
        return (
            isinstance(cell, Cell)
            and bool(cell.operation.source)
            and all(map(self._is_live, wires_of(cell.operands)))
        )

    def _check(self, claim: Claim) -> Iterator[str]:
        time = max((value.time for value in _values(claim) if value.time is not None), default=None)
        frac = max(claim.span.frac, *(value.span.frac for value, _ in claim.terms))
        known = sum(
            (value.span if sign > 0 else -value.span for value, sign in claim.terms), Span(0, 0, frac)
        )
        wanted = claim.span.at(frac)
        width = max(known.width, wanted.width) + len(claim.terms).bit_length() + 1
        terms = " ".join(
            f"{'+' if sign > 0 else '-'} {self._extended(value, time, frac, width)}"
            for value, sign in claim.terms
        )
        total = f"claimed{len(self._wires)}"
        self._wires.append(f"wire signed [{width - 1}:0] {total} = {terms.removeprefix('+ ')};")
        outside = [f"{total} < {_literal(wanted.lo, width)}"] if wanted.lo > known.lo else []
        outside += [f"{total} > {_literal(wanted.hi, width)}"] if wanted.hi < known.hi else []
        premises = [self._guard(time, claim.lasts), *(self._inside(*given, time) for given in claim.given)]
        name = next(
            filter(None, map(self._name_behind, wires_of(value.bits for value, _ in claim.terms))), total
        )
        yield f'if ({" && ".join(premises)} && ({" || ".join(outside)})) broken("{name[-64:]}");'

    def _guard(self, time: int | None, lasts: int) -> str:
        if time is None:
            return "was_reset && !rst"
        last = time if lasts == FOREVER or not self._paced else time + lasts - 1
        self._deepest = max(self._deepest, last)
        if not self._paced:
            return f"age >= {time + _WARM_UP}"
        return f"(began[{time}] || begun[{time}])" if lasts == FOREVER else f"|began[{last}:{time}]"

    def _inside(self, value: Value, span: Span, time: int | None) -> str:
        if len(value.bits) == 1 and not value.span.signed and span.lo == span.hi:
            return ("" if span.lo else "!") + self._at(value, time)
        width = len(value.bits) + 1
        code = f"$signed({self._extended(value, time, value.span.frac, width)})"
        return f"{code} >= {_literal(span.lo, width)} && {code} <= {_literal(span.hi, width)}"

    def _extended(self, value: Value, time: int | None, frac: int, width: int) -> str:
        """The code with `frac` fraction bits, in `width` bits."""
        zeros = frac - value.span.frac
        if value.span.lo == value.span.hi:
            return f"{width}'h{(value.span.lo << zeros) % (1 << width):x}"
        wire = Wire(len(value.bits))
        self._names[wire] = self._at(value, time)
        fill = wire.bits[-1] if value.span.signed else 0
        bits = ((0,) * zeros + wire.bits + (fill,) * width)[:width]
        return self._write.verilog(bits)

    def _at(self, value: Value, time: int | None) -> str:
        """The name of a vector that has the value at `time`."""
        late = 0 if time is None or value.time is None else time - value.time
        if (value.bits, late) not in self._delays:
            if late:
                earlier = self._at(value, (value.time or 0) + late - 1)
                name = self._declare("reg", len(value.bits), None)
                self._stores.append(f"{name} <= {earlier};")
            else:
                text = self._text(value.bits)
                name = (
                    text if re.fullmatch(r"[a-z]\w*", text) else self._declare("wire", len(value.bits), text)
                )
            self._delays[value.bits, late] = name
        return self._delays[value.bits, late]

    def _text(self, bits: Bits) -> str:
        """What the module writes inside its one reader gets a wire here."""
        for wire in wires_of([bits]):
            if wire not in self._names:
                cell = wire.driver
                assert isinstance(cell, Cell)
                operands = list(map(self._text, cell.operands))
                if cell.operation in cells.SIGNED:
                    operands = [f"$signed({operand})" for operand in operands]
                source = "{0} ? {1} : {2}" if cell.operation is cells.MULTIPLEX else cell.operation.source
                self._names[wire] = self._declare("wire", wire.width, source.format(*operands))
        return self._write.verilog(bits)

    def _declare(self, kind: str, width: int, value: str | None) -> str:
        name = f"seen{len(self._wires)}"
        self._wires.append(f"{kind} [{width - 1}:0] {name}{f' = {value}' if value else ''};")
        return name

    def _name_behind(self, wire: Wire) -> str | None:
        """The first of the module's own names that the wire comes from."""
        if not self._names[wire].startswith("seen"):
            return self._names[wire]
        assert isinstance(wire.driver, Cell)
        return next(filter(None, map(self._name_behind, wires_of(wire.driver.operands))), None)


def _values(claim: Claim) -> list[Value]:
    return [value for value, _ in (*claim.terms, *claim.given)]


def _literal(code: int, width: int) -> str:
    return f"{'-' if code < 0 else ''}{width}'sh{abs(code):x}"
