"""The two Yosys runs for a module: from Verilog to operators and simple gates, and from gates to cells."""

import re
from collections.abc import Iterable, Mapping

from duomap_rtl.kit.assertions import without_assertions
from duomap_rtl.synth.cache import cached
from duomap_rtl.synth.liberty import Library
from duomap_rtl.synth.lowering import OPERATORS
from duomap_rtl.synth.netlist import Netlist
from duomap_rtl.synth.tools import scratch, yosys, yosys_version

# After `proc`, these fail on a divider, on a latch, and on a combinational loop or a net without one driver.
CHECKS = """
select -assert-none t:$div t:$mod t:$divfloor t:$modfloor t:$pow
select -assert-none t:$dlatch t:$adlatch t:$dlatchsr t:$sr
check -assert
"""

_ELABORATE = f"""
read_verilog -lib children.v
read_verilog module.v
proc
{CHECKS}
opt -nodffe -nosdff -keepdc
memory -nordff
opt_expr -mux_undef -undriven
techmap t:* {" ".join(f"t:{operator} %d" for operator in OPERATORS)}
setundef -undriven -zero
opt -nodffe -nosdff
dffunmap
techmap t:$_XNOR_
write_json result.json
"""

_MAP = """
read_liberty -lib -ignore_miss_func cells.lib
read_json gates.json
dfflibmap -liberty cells.lib
abc -liberty cells.lib -script abc.script
opt_clean -purge
write_json result.json
"""

SMALL = "strash; dch; amap -m -F 20 -C 5000"
# `dch` sometimes turns a carry tree back into a ripple. This keeps the structure that it is given.
FAITHFUL = "strash; amap -m -F 20 -C 5000"
FAST = "strash; &get -n; &dch; &nf -R 10; &put"


def elaborate(name: str, verilog: str, children: Iterable[Netlist]) -> Netlist:
    """The module with its children as black boxes."""
    stubs = "\n".join(line for child in children for line in [*child.header(), "endmodule"])
    # Yosys orders cells by their place in the text. Without comments and layout, neither can change a result.
    code = " ".join(re.sub(r"//.*|`timescale.*|`default_nettype.*", "", without_assertions(verilog)).split())
    return Netlist.from_yosys(_result(_ELABORATE, {"module.v": code, "children.v": stubs}), name)


def to_cells(gates: Netlist, library: Library, abc_script: str) -> Netlist:
    files = {"gates.json": gates.to_yosys(), "abc.script": abc_script}
    return Netlist.from_yosys(_result(_MAP, files, library), gates.name)


def _result(script: str, files: Mapping[str, str], library: Library | None = None) -> str:
    def run() -> str:
        with scratch({**files, "cells.lib": library.text if library else ""}) as folder:
            yosys(script, folder)
            return (folder / "result.json").read_text("utf-8")

    return cached([yosys_version(), script, files, library and library.digest], run)
