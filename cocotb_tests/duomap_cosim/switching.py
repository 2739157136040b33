"""How many register bits change: for each tone, by stage and order, and while the detector is idle."""

import re
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from duomap.constellation import ORDERS
from duomap.fixed.arithmetic import Codes
from duomap.vectors.stimulus import joined, random_channels
from duomap.vectors.words import pack
from duomap_cosim.simulation import RECORD, Options, Simulator
from duomap_cosim.sources import Sources
from duomap_cosim.top import TopBench
from duomap_rtl.design import SHARED, Design, stage_of
from duomap_rtl.kit.assertions import without_assertions
from duomap_rtl.scenarios import Scenario, Traffic, answered
from duomap_rtl.tables import order_name

TONES = 200
_REGISTER = re.compile(r"(?m)^reg (?:\[(\d+):0\] )?(\w+)(?: \[0:(\d+)-1\])?")
_CLOCKED = re.compile(r"(?m)^ +(\w+)(?:\[.*?\])? <=")
_INSTANCE = re.compile(r"(?m)^(\w+) (u_\w+) \(")
# Icarus 11 has no $countones.
_ONES = """
`ifdef VERILATOR
`define ONES $countones
`else
`define ONES ones
function integer ones(input [WIDEST-1:0] bits);
    for (ones = 0; bits != 0; ones = ones + 1) bits = bits & (bits - 1);
endfunction
`endif
"""


@dataclass(frozen=True)
class Switching:
    """Each innermost table is by stage. `per_tone` is by the order of both layers.

    `idle` is the total over `idle_clocks` on which no tone was inside.
    """

    register_bits: dict[str, int]
    per_tone: dict[int, dict[str, float]]
    idle: dict[str, int]
    idle_clocks: int

    def table(self) -> tuple[list[str], list[list[str]]]:
        columns: dict[str, Mapping[str, float]] = {"Register bits": self.register_bits}
        for order, counts in self.per_tone.items():
            columns[order_name(order)] = counts
        columns[f"In {self.idle_clocks:,} idle clocks"] = self.idle
        rows = [[stage, *(f"{each[stage]:,.0f}" for each in columns.values())] for stage in self.idle]
        return ["Stage", *columns], [
            *rows,
            ["all", *(f"{sum(each.values()):,.0f}" for each in columns.values())],
        ]


@dataclass(frozen=True)
class _Register:
    path: str
    width: int
    stage: str


@dataclass(frozen=True)
class _Run:
    """`changes` has a row for each clock and a column for each stage. The others are the tones' clocks."""

    changes: Codes
    accepted: list[int]
    delivered: list[int]


def measure(
    design: Design, sim: Simulator, seed: int = 0, tones: int = TONES, sources: Sources | None = None
) -> Switching:
    """`sources` must be laid out as the generated Verilog is. Every output is still checked."""
    config, stages = design.config, [*design.config.stages, SHARED]
    sources = sources or Sources.generated(design)
    registers = list(_registers(sources.files, config.prefix, design.name, "dut"))
    bench = TopBench(design, sources, Options(sim), plain=True, probe=_probe(registers, stages))
    # Until so many tones have gone in, some registers still have their values from power-up.
    first = 2 * design.queue_depth

    def run(orders: tuple[int, int] | None, traffic: Traffic) -> _Run:
        stimulus = joined(random_channels(config, first + tones + 1, seed, orders)).stimulus
        return _run(bench, Scenario("switching", answered(pack(stimulus, config), design.top), traffic), seed)

    per_tone = {}
    for order in ORDERS[: config.axis_bits]:
        busy = run((order, order), Traffic())
        total = busy.changes[busy.accepted[first] : busy.accepted[-1]].sum(axis=0)
        per_tone[order] = dict(zip(stages, (total / tones).tolist(), strict=True))

    bursts = run(None, Traffic(lull=16))
    idle = np.arange(len(bursts.changes)) > bursts.accepted[first]
    for start, end in zip(bursts.accepted, bursts.delivered, strict=True):
        idle[start : end + 1] = False
    return Switching(
        {stage: sum(each.width for each in registers if each.stage == stage) for stage in stages},
        per_tone,
        dict(zip(stages, bursts.changes[idle].sum(axis=0).tolist(), strict=True)),
        int(idle.sum()),
    )


def _registers(files: Mapping[str, str], prefix: str, module: str, path: str) -> Iterator[_Register]:
    """Those of an instance and of all below it. Each word of a queue is one."""
    text, stage = without_assertions(files[f"{module}.v"]), stage_of(module.removeprefix(f"{prefix}_"))
    clocked = set(_CLOCKED.findall(text))
    for top, name, depth in _REGISTER.findall(text):
        if name in clocked:
            words = [f"{name}[{place}]" for place in range(int(depth))] if depth else [name]
            yield from (_Register(f"{path}.{word}", int(top or 0) + 1, stage) for word in words)
    for child, name in _INSTANCE.findall(text):
        yield from _registers(files, prefix, child, f"{path}.{name}")


def _probe(registers: list[_Register], stages: list[str]) -> str:
    """On each clock it records S, and for each stage how many bits the clock before has changed."""
    counts = [f"changes_{stage}" for stage in stages]
    lines = [_ONES.replace("WIDEST", str(max(each.width for each in registers)))]
    lines += [f"reg [{each.width - 1}:0] was{number};" for number, each in enumerate(registers)]
    lines += [f"integer {', '.join(counts)};", "always @(posedge clk) if (started) begin"]
    lines += [f"{count} = 0;" for count in counts]
    for number, each in enumerate(registers):
        was, count = f"was{number}", f"changes_{each.stage}"
        lines.append(f"{was} = {was} ^ {each.path}; {count} = {count} + `ONES({was}); {was} = {each.path};")
    return "\n".join([*lines, f'$fdisplay(record, "S{" %0d" * len(counts)}", {", ".join(counts)});', "end"])


def _run(bench: TopBench, scenario: Scenario, seed: int) -> _Run:
    with tempfile.TemporaryDirectory(prefix="duomap-") as name:
        if failure := bench.run(scenario, Path(name, "run"), seed).failure:
            raise RuntimeError(f"the Verilog fails while its switching is counted: {failure.message}")
        lines = [line.split() for line in Path(name, "run", RECORD).read_text().splitlines()]
    accepted, delivered = ([int(line[1]) for line in lines if line[0] == kind] for kind in "IO")
    return _Run(np.array([line[1:] for line in lines if line[0] == "S"], np.int64), accepted, delivered)
