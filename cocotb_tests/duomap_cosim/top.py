"""Runs a scenario on the top module."""

from dataclasses import asdict
from itertools import islice
from pathlib import Path

from duomap.fixed.layout import input_layout, output_layout
from duomap.vectors.words import to_hex
from duomap_cosim.results import Result
from duomap_cosim.scenarios import Scenario
from duomap_cosim.scoreboard import Scoreboard
from duomap_cosim.simulation import RECORD, CompileError, Options, build
from duomap_cosim.sources import Sources, template
from duomap_rtl.design import Design
from duomap_rtl.timing import Timing


class TopBench:
    """Builds at once. With `plain`, a Verilog driver takes the place of cocotb; all checks stay the same.

    `probe` is Verilog for the monitor, which may look inside `dut` and add lines to the record.
    The Verilog is held to the `declared` timing, by default the design's.
    """

    def __init__(
        self,
        design: Design,
        sources: Sources,
        options: Options,
        plain: bool = False,
        probe: str = "",
        declared: Timing | None = None,
    ) -> None:
        config = design.config
        self._design, self._origin = design, sources.origin
        self._declared = declared or Timing.of(design)
        taken, given, user = input_layout(config).width, output_layout(config).width, config.user_bits
        self._widths = dict(s_axis_tdata=taken, s_axis_tuser=user, m_axis_tdata=given, m_axis_tuser=user)
        harness = f"`define IN_BITS {taken}\n`define OUT_BITS {given}\n`define USER_BITS {user}\n"
        harness += f"`define TOP {design.top}\n"
        # An idle input is X where there is such a thing, unless its changes are to be counted.
        switches = {"PLAIN": plain, "BUSY": config.busy_port, "NOISE": options.sim == "verilator" or probe}
        harness += "".join(f"`define {name}\n" for name, wanted in switches.items() if wanted)
        harness += template("top.v").replace("// PROBE", probe)
        if plain:
            harness += template("plain.v")
        self._simulation = build(sources, harness, None if plain else "duomap_cosim.benches.top", options)

    def run(self, scenario: Scenario, folder: Path, seed: int = 0, timing: bool = True) -> Result:
        """Runs from power-up in the new folder `folder`, which keeps the simulator's files."""
        folder.mkdir(parents=True)
        tones, traffic, top = 0, scenario.traffic, self._design.config.axis_bits
        with (folder / "stimulus.hex").open("wb") as file:
            for words, _ in scenario.tones():
                file.write(to_hex(words))
                tones += len(words)
        latency = self._design.latency(top, top)
        limit = 500 + 4 * latency + 2 * traffic.hold + traffic.rest + (16 << traffic.spell)
        (folder / RECORD).touch()
        trouble = self._simulation.run(
            folder, seed, tones=tones, limit=limit, drain=2 * latency, **asdict(traffic)
        )
        with (folder / RECORD).open() as record:
            for _, port, bits in map(str.split, islice(record, len(self._widths))):
                if int(bits) != self._widths[port]:
                    raise CompileError(
                        f"{self._origin}: {self._design.top}'s port {port} has {bits} bits, and this config "
                        f"needs {self._widths[port]}; was the Verilog made for another config?"
                    )
            return Scoreboard(self._design.config, self._declared, scenario, timing).judge(record, trouble)
