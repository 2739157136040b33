"""What a user's Verilog is held to, besides its bits."""

from dataclasses import dataclass
from pathlib import Path

from duomap_cosim import releases
from duomap_cosim.sources import Sources
from duomap_rtl.design import Design
from duomap_rtl.timing import TIMING_FILE, Timing


@dataclass(frozen=True)
class Declared:
    """`benched` are the stages that today's benches fit. `note` says whose `timing` is, if not today's."""

    timing: Timing
    benched: tuple[str, ...]
    note: str | None = None

    @classmethod
    def today(cls, design: Design) -> "Declared":
        return cls(Timing.of(design), design.config.stages)

    @classmethod
    def beside(cls, folder: Path, sources: Sources, design: Design) -> "Declared":
        """The folder's timing file, or else that of the release that wrote the Verilog, or else today's."""
        today, path = Timing.of(design), folder / TIMING_FILE
        timing, note = None, None
        if path.is_file():
            timing = Timing.read(path, design.config)
            note = None if timing in (None, today) else f"It is held to the rate and latency in {path}."
        elif release := releases.release_of(folder, sources.files.values()):
            timing = releases.timing_of(release, design.config, today)
            note = f"The Verilog is of duomap {release}. It is held to that release's rate" + (
                " and latency."
                if timing.absolute
                else ". Its latency is on record for the presets alone, so each test measures it on the "
                "first tone and holds the others to that."
            )
        timing = timing or today
        benched = tuple(stage for stage, ports in today.stages.items() if timing.stages.get(stage) == ports)
        return cls(timing, benched, note)
