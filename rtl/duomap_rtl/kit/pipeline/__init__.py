"""The deep pipeline: adds registers to finished modules, until no path is longer than an FPGA's clock allows.

The stages know nothing of it. `delays` says what a cell costs, `trees` shortens long sums, `plan` and `lags`
choose how late each node runs, and `rewiring` builds the registers.
"""

from duomap_rtl.kit.module import Module
from duomap_rtl.kit.pipeline.plan import Face, Plan
from duomap_rtl.kit.pipeline.rewiring import Rewiring
from duomap_rtl.kit.pipeline.trees import balance_sums


def deepened(top: Module) -> Module:
    """Changes the module and all below it. Its inputs keep their clocks, and its outputs stay in step."""
    faces: dict[str, Face] = {}
    modules = {module.name: module for module in top.modules()}
    for name, module in modules.items():
        module.children = {child: modules[child] for child in module.children}
        balance_sums(module.netlist)
        faces[name] = Rewiring(module, Plan(module, faces, closed=module is top)).face
    return top
