"""Proves that a fault which no test catches changes nothing."""

from collections.abc import Mapping

from duomap_rtl.design import Design
from duomap_rtl.synth.tools import scratch, yosys
from scripts.signoff.faults import Fault

# Registers are paired by name, and all other inner wires lose theirs. Identical logic then merges.
_LOAD = """
read_verilog -lib children.v; read_verilog {side}.v
hierarchy -top {module}; proc; memory -nordff; opt_clean
select -set registers t:$dff %co:+[Q] w:* %i
rename -hide w:* @registers %d w:{signal} %u
opt_clean -purge; rename {module} {side}; design -stash {side}
"""
_PROVE = """
read_verilog -lib children.v
design -copy-from gold gold; design -copy-from gate gate
equiv_make gold gate both; hierarchy -top both
opt_merge -share_all; opt_clean; equiv_simple -short; equiv_simple -seq 2; equiv_status
"""


def proved(design: Design, files: Mapping[str, str], fault: Fault) -> bool:
    """Whether SAT shows that the module's outputs, registers and instances' inputs always stay equal.

    A register with the fault itself may differ, as long as nothing that reads it does.
    """
    module = design.verilog_name(fault.module)
    children = [files[f"{design.verilog_name(name)}.v"] for name in design.modules[fault.module].children]
    texts = {"gold.v": files[fault.file], "gate.v": fault.planted(files)[fault.file]}
    loads = (_LOAD.format(side=side, module=module, signal=fault.signal) for side in ("gold", "gate"))
    with scratch(texts | {"children.v": "".join(children)}) as folder:
        return "Equivalence successfully proven" in yosys("".join(loads) + _PROVE, folder)
