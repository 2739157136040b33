"""Shows that a fault which no test catches changes nothing."""

import re
from collections.abc import Mapping

from duomap.formats import STAGES
from duomap_cosim.signoff.faults import Fault
from duomap_rtl.design import Design, stage_of
from duomap_rtl.synth.tools import scratch, yosys

# Registers are paired by name, and all other inner wires lose theirs. Identical logic then merges.
_LOAD = """
read_verilog {side}.v
hierarchy -top {module}; proc; memory -nordff; flatten; opt_clean
select -set registers t:$dff %co:+[Q] w:* %i
rename -hide w:* @registers %d {unpaired}
opt_clean -purge; rename {module} {side}; design -stash {side}
"""
_PROVE = """
design -copy-from gold gold; design -copy-from gate gate
equiv_make gold gate both; hierarchy -top both
opt_merge -share_all; opt_clean; equiv_simple -short; equiv_simple -seq 2; equiv_status
"""


def proved(design: Design, files: Mapping[str, str], fault: Fault) -> bool:
    """Whether SAT shows that the module's ports and registers stay equal, for any inputs.

    A register with the fault itself may differ, as long as nothing that reads it does.
    """
    names = [f"{module.name}.v" for module in design.modules[fault.module].modules()]
    sides = {"gold": files, "gate": fault.planted(files)}
    texts = {f"{side}.v": "".join(source[name] for name in names) for side, source in sides.items()}
    loads = (_LOAD.format(side=side, module=fault.module, unpaired=f"w:{fault.signal} %u") for side in sides)
    with scratch(texts) as folder:
        return "Equivalence successfully proven" in yosys("".join(loads) + _PROVE, folder)


def only_starts_idle_work(design: Design, fault: Fault) -> bool:
    """Whether all that the fault can do is leave a stray `valid` pulse inside a stage after a reset.

    All stages but the last put out data and no strobe, so nothing marks the stray work as a result. The next
    tone, if it is an interval behind, overwrites it as it would any earlier tone's.
    """
    stage, pulse = stage_of(fault.module), re.fullmatch(r"valid_at(\d+)_q", fault.signal)
    in_reset = fault.right == "0" or (fault.right, fault.wrong) == ("rst", "1'b0")
    if not (pulse and in_reset and stage in STAGES[:-1]):
        return False
    lead = int(pulse[1]) + design.modules["duomap_whiten"].latency * (stage != "whiten")
    return lead >= design.schedule.tone_interval
