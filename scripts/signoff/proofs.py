"""Proofs on the generated Verilog, by Yosys's SAT solver. Each template's heading says what is proved.

The modules are converted with the default prefix, since another changes only their names.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import get_args

from jinja2 import Environment, PackageLoader, StrictUndefined

from duomap.config import Config
from duomap.constellation import labels
from duomap.formats import Format, Rounding, Signed, Unsigned
from duomap_cosim.tools import in_parallel
from duomap_rtl.design import Design
from duomap_rtl.kit.convert import to_verilog
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.span import Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages.maxtree import largest, maxtree
from duomap_rtl.synth.tools import scratch, yosys
from duomap_rtl.tables import markdown
from scripts.signoff.report import Report

_TEMPLATES = Environment(loader=PackageLoader(__package__), undefined=StrictUndefined, trim_blocks=True)
_SCRIPT = """
read_verilog -formal {defines} design.v proof.v
hierarchy -check -top proof
proc; memory -nordff; flatten; chformal -lower; opt_clean
sat -prove-asserts {search}
"""
# The larger reducers and the whole max-tree stage are beyond the solver at full width.
_MOST_AT_FULL_WIDTH = 4
_SHORT_METRIC = Span(-4, 3)


@dataclass(frozen=True)
class Proof:
    """`search` holds the options of `sat`. `fault` is a pattern in the design, and what replaces it."""

    claim: str
    scope: str
    design: str
    harness: str
    search: str
    fault: tuple[str, str]
    # A fault must show on the ports alone, within so many clocks of a reset.
    fault_search: str | None = None

    def holds(self, defines: str = "") -> bool:
        """False only for a counterexample. A search that decides nothing is an error."""
        with scratch({"design.v": self.design, "proof.v": self.harness}) as folder:
            log = yosys(_SCRIPT.format(defines=defines, search=self.search), folder)
        if "Import proof for assert" not in log:
            raise RuntimeError(f"{self.claim}: nothing was asserted")
        if not (verdict := re.search(r"SUCCESS!|model found( for base case)?: FAIL!", log)):
            raise RuntimeError(f"{self.claim}: the solver found neither a proof nor a counterexample")
        return verdict[0] == "SUCCESS!"

    def finds_its_fault(self) -> bool:
        design = re.sub(*self.fault, self.design, count=1)
        if design == self.design:
            raise RuntimeError(f"{self.claim}: the place for its fault is gone")
        return not replace(self, design=design, search=self.fault_search or self.search).holds("-DPORTS_ONLY")


def _harness(name: str, **facts: object) -> str:
    return _TEMPLATES.get_template(name).render(facts)


def _after(clocks: int) -> str:
    """From any state, with any inputs. For a pipeline with no feedback, that is every run."""
    return f"-seq {clocks + 1} -prove-skip {clocks}"


def narrowing() -> Proof:
    exact, designs, harnesses = Span(-(1 << 39), (1 << 39) - 1, 12), [], []
    kinds = [(Signed, "full"), (Signed, "symmetric"), (Unsigned, "full")]
    for number, ((kind, saturation), rounding, drop) in enumerate(product(kinds, get_args(Rounding), (1, 9))):
        form: Format = kind.model_validate(
            {"width": 20, "frac": exact.frac - drop, "rounding": rounding, "saturation": saturation}
        )
        m = Module(f"narrow{number}", "One narrowing point.", {})
        for name, net in zip(("code", "saturated"), narrow(m.input("value", exact), form), strict=True):
            m.output(name, net)
        designs.append(to_verilog(m.finish()))
        text = _harness("narrow.v", module=m, exact=exact, form=form)
        harnesses.append(text.replace("module proof", f"module proof{number}"))
    parts = "".join(f"(* keep *) proof{number} case{number} (value);\n" for number in range(len(designs)))
    harnesses.append(f"module proof (input [{exact.width - 1}:0] value);\n{parts}endmodule\n")
    scope = f"complete: every {exact.width}-bit value, in {len(designs)} formats with every mode"
    return Proof("Rounding and saturation", scope, "".join(designs), "\n".join(harnesses), "", (" & ", " | "))


def slicer_tree(design: Design) -> Proof:
    module, formats = design.modules["slicer_tree"], design.config.formats
    frac = max(formats.z.frac, formats.threshold.frac)
    width = max(port.span.at(frac).width for port in module.inputs if port.group[0] in "zt") + 1
    harness = _harness(
        "slicer.v", module=module, bits=design.config.axis_bits, frac=frac, z_frac=formats.z.frac, width=width
    )
    claim = "The slicer tree equals a count of thresholds"
    return Proof(claim, "complete", to_verilog(module), harness, _after(module.latency), (" >= ", " > "))


def reducers(design: Design) -> Iterator[Proof]:
    for name, module in design.modules.items():
        if name.startswith("maxtree_of"):
            count, scope = sum(port.group == "eta" for port in module.inputs), "complete"
            if count > _MOST_AT_FULL_WIDTH:
                module = largest(count, _SHORT_METRIC)
                scope = f"bounded: with {_SHORT_METRIC.width}-bit metrics"
            unsigned = r"\$signed\((\w+)\)\s+>=\s+\$signed\((\w+)\)", r"\1 >= \2"
            harness = _harness("largest.v", module=module)
            claim = f"`{name}` gives the maximum"
            yield Proof(claim, scope, to_verilog(module), harness, _after(module.latency), unsigned)


def maxtree_stage() -> Proof:
    config = Config.load("small")
    top, schedule, llr = config.axis_bits, Schedule(config), config.formats.llr
    module = maxtree(config, replace(_SHORT_METRIC, frac=llr.frac))
    beats = range(schedule.beats(top))
    candidates: dict[int, list[list[tuple[str, int]]]] = {slot: [[], []] for slot in range(2 * top)}
    for beat, column, row, slot in product(beats, *map(range, schedule.grid), candidates):
        bit, axis = divmod(slot, 2)
        level = schedule.level(axis, row if axis else column, beat)
        candidates[slot][labels(top)[level, bit]].append((f"eta_{column}_{row}", beat))
    age = module.latency + beats[-1]
    return Proof(
        "The max-tree stage gives each bit's difference of maxima",
        f"bounded: one pass of `small` from any state, with {_SHORT_METRIC.width}-bit metrics",
        "".join(map(to_verilog, module.modules())),
        _harness("maxtree.v", module=module, age=age, bits=top, candidates=candidates, llr=llr),
        _after(age + 1),
        (r"(best1_2 <= \(\w+\s+)\|", r"\1&"),
    )


def shell(design: Design) -> Proof:
    module = design.modules["shell"]
    widths = {port.name: port.span.width for port in module.inputs}
    return Proof(
        "The shell holds its data while stalled, and never drops or repeats a tone",
        "complete, by induction",
        to_verilog(module),
        _harness("shell.v", widths=widths, depth=design.queue_depth),
        "-tempinduct -maxsteps 3",
        ("head <= deliver", "head <= out_ready"),
        fault_search="-seq 6",
    )


def proofs(design: Design) -> list[Proof]:
    return [narrowing(), slicer_tree(design), *reducers(design), maxtree_stage(), shell(design)]


def report(config: Config) -> Report:
    chosen = proofs(Design.of(config))
    results = in_parallel(lambda proof: (proof.holds(), proof.finds_its_fault()), chosen)
    rows = [
        [proof.claim, proof.scope, "proved" if holds else "FAILS", "refuted" if found else "NOT FOUND"]
        for proof, (holds, found) in zip(chosen, results, strict=True)
    ]
    return Report(
        markdown(["Claim", "Scope", "Result", "With a planted fault"], rows), all(map(all, results))
    )
