"""Static timing in OpenSTA, with an ideal clock and no wires."""

from collections import defaultdict
from dataclasses import dataclass
from importlib import resources
from itertools import pairwise

from duomap.errors import InputError, ToolError
from duomap_rtl.synth.cache import cached
from duomap_rtl.synth.liberty import Library
from duomap_rtl.synth.netlist import register_of
from duomap_rtl.synth.tools import opensta, scratch

PERIOD_NS = 5.0
# The part of the clock period that is left to the logic outside each port.
PORT_MARGIN = 0.15
_PERIODS_NS = (0.05, 1000)


def check_period(period: float) -> None:
    if not _PERIODS_NS[0] <= period <= _PERIODS_NS[1]:
        raise InputError(f"--period: expected {_PERIODS_NS[0]} to {_PERIODS_NS[1]} ns, got {period}")


@dataclass(frozen=True)
class Point:
    pin: str
    module: str
    arrival_ns: float


@dataclass(frozen=True)
class TimedPath:
    """`ns` is the shortest clock period that the path allows: clock to output, logic and set-up."""

    ns: float
    points: list[Point]

    @property
    def module(self) -> str:
        """Where the path ends."""
        return self.points[-1].module

    @property
    def register(self) -> str | None:
        """The register in which it ends, or None for a port."""
        *instances, _ = self.points[-1].pin.split("/")
        return register_of(instances[-1]) if instances else None

    @property
    def shares(self) -> dict[str, float]:
        """The time spent in each module."""
        shares: dict[str, float] = defaultdict(float)
        for before, point in pairwise(self.points):
            shares[point.module] += point.arrival_ns - before.arrival_ns
        return shares


def slowest_paths(verilog: str, top: str, library: Library, period: float, ends: int) -> list[TimedPath]:
    """The slowest path into each register, slowest first. `ends` is at least the number of end points."""
    settings = {"top": top, "period": period, "margin": PORT_MARGIN * period, "count": ends}
    script = "".join(f"set {name} {value}\n" for name, value in settings.items())
    first, *others = library.parts
    more = {f"cells{number}.lib": text for number, text in enumerate(others, 2)}
    script += "".join(f"read_liberty {name}\n" for name in more)
    script += resources.files(__package__).joinpath("templates", "paths.tcl").read_text("utf-8")

    def run() -> str:
        with scratch({"cells.lib": first, **more, "netlist.v": verilog}) as folder:
            lines = opensta(script, folder).splitlines()
        # OpenSTA goes on after an error, and takes a cell that it does not know for a box with no paths.
        faults = [line for line in lines if line.startswith("Error") or "black box" in line]
        if faults or "finished" not in lines:
            raise ToolError(f"OpenSTA could not time {top}: {(faults or lines or ['no output'])[0]}")
        return "\n".join(lines)

    paths: list[TimedPath] = []
    for line in cached([script, verilog, library.digest], run).splitlines():
        match line.split():
            case ["path", slack]:
                paths.append(TimedPath(period - 1e9 * float(slack), []))
            case ["pin", pin, module, arrival]:
                paths[-1].points.append(Point(pin, module, 1e9 * float(arrival)))
    return sorted(paths, key=lambda path: -path.ns)
