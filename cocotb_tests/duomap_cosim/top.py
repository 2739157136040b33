"""Runs a scenario on the top module."""

import re
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from duomap.channels.models import seeded
from duomap.vectors.words import Words, from_ints, to_hex
from duomap_cosim.record import Referee
from duomap_cosim.results import Failure, Result
from duomap_cosim.simulation import LOG, RECORD, STIMULUS, Options, build
from duomap_cosim.sources import Sources, in_users_terms, template
from duomap_cosim.subject import Subject
from duomap_rtl.design import Design
from duomap_rtl.kit.assertions import FAILURE
from duomap_rtl.scenarios import Pace, Scenario

_UNREAD = re.compile(r"(?i)\$readmem.*(?:unable to open|not found)")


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
        given, gated = wiring.bits("m_axis_tdata"), "busy" in wiring.names
        sizes = {"IN_BITS": wiring.bits("s_axis_tdata"), "OUT_BITS": given, "USER_BITS": config.user_bits}
        harness = "".join(f"`define {name} {value}\n" for name, value in sizes.items())
        harness += f"`define COMPARED {given}'h{compared.mask:x}\n"
        # An idle input is X where there is such a thing, unless its changes are to be counted.
        switches = {"PLAIN": plain, "BUSY": gated, "NOISE": options.sim == "verilator" or probe}
        switches["EXACT_BUSY"] = wiring.top == design.name
        harness += "".join(f"`define {name}\n" for name, wanted in switches.items() if wanted)
        instance = wiring.instance("core_clk" if gated else "clk", "tkeep" not in compared.ignored)
        parts = {"PAUSES": template("pauses.v"), "PROBE": probe, "INSTANCE": instance}
        harness += re.sub(rf"// ({'|'.join(parts)})\n", lambda mark: f"{parts[mark[1]]}\n", template("top.v"))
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
        subject, pace = self._subject, pace or Pace.of(self._design)
        scenario = (scenario if subject.wiring.can_stall else scenario.never_stalled()).with_spares(seed)
        tones, traffic, rng = 0, scenario.traffic, seeded(seed, "padding", scenario.name)
        with (folder / STIMULUS).open("wb") as file:
            for words, _ in scenario.tones():
                file.write(to_hex(self._padded(words, rng)))
                tones += len(words)
        limit = 500 + 4 * pace.latency + 2 * traffic.hold + traffic.lull + (16 << traffic.spell)
        (folder / RECORD).touch()
        trouble = self._simulation.run(
            folder,
            seed,
            tones=tones - traffic.fill,
            limit=max(limit + subject.interval, scenario.patience),
            drain=2 * pace.latency,
            settle=2 * (pace.latency + pace.cycles),
            interval=subject.interval,
            eager=int(not subject.wiring.can_stall),
            reset_clocks=subject.terms.reset_clocks,
            **asdict(traffic),
        )
        with (folder / RECORD).open() as record:
            result = Referee(self._design.top, subject, scenario, timing, pace).judge(record, trouble)
        result.failure = _with_log(result.failure, folder / LOG)
        return result

    def _padded(self, words: Words, rng: np.random.Generator) -> Words:
        """As wide as the port, with random bits wherever no field lies."""
        bits, used = self._subject.wiring.bits("s_axis_tdata"), self._design.top.input.used_bits
        size = -(-bits // 8)
        padded = rng.integers(256, size=(len(words), size), dtype=np.uint8)
        padded &= from_ints([(1 << bits) - (1 << used) if self._subject.terms.padding else 0], size)
        padded[:, : words.shape[1]] |= words & from_ints([(1 << used) - 1], words.shape[1])
        return padded


def _with_log(failure: Failure | None, path: Path) -> Failure | None:
    """A broken assertion fails a test, and a table that could not be loaded explains one that has failed."""
    with path.open(errors="replace") as log:
        for line in log:
            if failure is None and line.startswith(FAILURE):
                return Failure("assertion", re.sub(r"^FAIL: |\S*duomap_bench\.", "", line).strip())
            if failure and _UNREAD.search(line):
                said = in_users_terms(line).strip()[:200]
                return replace(failure, message=f"{failure.message} (the simulator said: {said})")
    return failure
