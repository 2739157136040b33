"""Runs a scenario on the top module."""

import re
from dataclasses import asdict
from pathlib import Path

from duomap.fixed.layout import input_layout, output_layout
from duomap.vectors.words import to_hex
from duomap_cosim.results import Failure, Result
from duomap_cosim.scoreboard import Scoreboard
from duomap_cosim.simulation import LOG, RECORD, Options, build
from duomap_cosim.sources import Sources, template
from duomap_cosim.subject import Subject
from duomap_rtl.design import Design
from duomap_rtl.kit.assertions import FAILURE
from duomap_rtl.scenarios import Pace, Scenario

# The monitor's signal for each port that it does not call by the port's own name.
_SIGNALS = {
    "s_axis_tdata": "beat[`IN_BITS-1:0]",
    "s_axis_tuser": "beat[`IN_BITS+:`USER_BITS]",
    "s_axis_tlast": "beat[`IN_BITS+`USER_BITS]",
    "s_axis_tready": "in_ready",
    "m_axis_tvalid": "out_valid",
}


class TopBench:
    """Builds at once. With `plain`, a Verilog driver takes the place of cocotb; all checks stay the same.

    `probe` is Verilog for the monitor, which may look inside `dut` and add lines to the record.
    By default the subject is the design's own top, and every bit is compared.
    """

    def __init__(
        self,
        design: Design,
        sources: Sources,
        options: Options,
        plain: bool = False,
        probe: str = "",
        subject: Subject | None = None,
    ) -> None:
        config = design.config
        self._design, self._subject = design, subject or Subject.generated(design)
        wiring, compared = self._subject.wiring, self._subject.compared
        given, gated = output_layout(config).width, "busy" in wiring.names
        sizes = {"IN_BITS": input_layout(config).width, "OUT_BITS": given, "USER_BITS": config.user_bits}
        harness = "".join(f"`define {name} {value}\n" for name, value in sizes.items())
        harness += f"`define COMPARED {given}'h{compared.mask:x}\n"
        # An idle input is X where there is such a thing, unless its changes are to be counted.
        switches = {"PLAIN": plain, "BUSY": gated, "NOISE": options.sim == "verilator" or probe}
        switches["EXACT_BUSY"] = wiring.top == design.top
        harness += "".join(f"`define {name}\n" for name, wanted in switches.items() if wanted)
        signals = {role: role for role in wiring.ours} | _SIGNALS | ({"clk": "core_clk"} if gated else {})
        harness += (
            template("top.v").replace("// PROBE", probe).replace("// INSTANCE", wiring.instance(signals))
        )
        if plain:
            harness += template("plain.v")
        macros = [f"{config.prefix.upper()}_ASSERTIONS{ending}" for ending in ("", "_GO_ON")]
        self._simulation = build(
            sources, harness, None if plain else "duomap_cosim.benches.top", options, macros
        )

    def run(
        self, scenario: Scenario, folder: Path, seed: int = 0, timing: bool = True, pace: Pace | None = None
    ) -> Result:
        """Runs from power-up in the new folder `folder`, which keeps the simulator's files."""
        folder.mkdir(parents=True)
        tones, traffic, latency = 0, scenario.traffic, (pace or Pace.of(self._design)).latency
        with (folder / "stimulus.hex").open("wb") as file:
            for words, _ in scenario.tones():
                file.write(to_hex(words))
                tones += len(words)
        limit = max(
            500 + 4 * latency + 2 * traffic.hold + traffic.lull + (16 << traffic.spell), scenario.patience
        )
        (folder / RECORD).touch()
        trouble = self._simulation.run(
            folder, seed, tones=tones, limit=limit, drain=2 * latency, **asdict(traffic)
        )
        board = Scoreboard(
            self._design.config, self._subject.timing, scenario, timing, self._subject.compared
        )
        with (folder / RECORD).open() as record:
            result = board.judge(record, trouble)
        if result.failure is None:
            with (folder / LOG).open(errors="replace") as log:
                broken = next((line for line in log if line.startswith(FAILURE)), None)
            if broken:
                result.failure = Failure(
                    "assertion", re.sub(r"^FAIL: |\S*duomap_bench\.", "", broken).strip()
                )
        return result
