"""What is under test: which top, how it is wired, and what timing it must have."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass
from pathlib import Path

from duomap.errors import InputError, InputWarning
from duomap_cosim import releases
from duomap_cosim.comparison import SIDEBANDS, Compared
from duomap_cosim.hierarchy import Hierarchy
from duomap_cosim.literals import checked_name, parameters
from duomap_cosim.pruning import for_top
from duomap_cosim.sources import COMPILED, Sources, defined_in, without_comments
from duomap_cosim.tables import with_tables
from duomap_cosim.wiring import Wiring, expected_ports
from duomap_rtl.design import Design
from duomap_rtl.emit import CONFIG_FILE
from duomap_rtl.scenarios import LONGEST_PAUSE
from duomap_rtl.timing import TIMING_FILE, Timing

_NAMED = 8


@dataclass(frozen=True)
class Terms:
    """What a top needs of the bench, and the limits on a timing of its own.

    Without `padding`, the input's padding is zero and not random.
    """

    reset_clocks: int = 1
    longest_pause: int = LONGEST_PAUSE
    max_latency: int | None = None
    max_cycles: int | None = None
    padding: bool = True


@dataclass(frozen=True)
class Choices:
    """The texts of --top, --port, --parameter and --ignore."""

    top: str | None = None
    ports: Sequence[str] = ()
    parameters: Sequence[str] = ()
    ignore: Sequence[str] = ()


@dataclass(frozen=True)
class Subject:
    """`no_bench` says why a stage has no bench here, and `note` whose `timing` is, if not today's.

    `unused` are the modules among the sources that the top never instantiates.
    """

    wiring: Wiring
    compared: Compared
    timing: Timing
    no_bench: dict[str, str]
    note: str | None = None
    unused: tuple[str, ...] = ()
    terms: Terms = Terms()

    @property
    def interval(self) -> int:
        """The clocks from tone to tone for a top that has no s_axis_tready to set the pace, or else 0."""
        if "s_axis_tready" in self.wiring.names:
            return 0
        return self.terms.max_cycles or max(self.timing.cycles.values())

    @classmethod
    def generated(cls, design: Design, ignore: Sequence[str] = ()) -> "Subject":
        return cls(Wiring.own(design.top), Compared.of(design.top, ignore), Timing.of(design), {})

    @classmethod
    def of_user(
        cls, found: Sources, design: Design, sim: str, choices: Choices, beside: Set[str] = frozenset()
    ) -> tuple["Subject", Sources]:
        """Also the sources to compile. The modules `beside` are simulated under the other top."""
        top = design.name if choices.top is None else checked_name("--top", choices.top)
        stages = [design.verilog_name(stage) for stage in design.top.stages]
        sources, values = with_tables(for_top(found, top, stages), parameters(choices.parameters))
        modules = {
            name: defined_in(text, "module") for name, text in found.files.items() if name.endswith(COMPILED)
        }
        every = sorted(set[str]().union(*modules.values()))
        hierarchy = Hierarchy.of(sources, top, sim, values)
        if not hierarchy.modules:
            raise InputError(
                f"{found.origin}: has no module {top}; give --top with one of {_listed(_roots(found, every))}"
            )
        wiring = Wiring.fitted(top, hierarchy.ports, choices.ports, design.top, values)
        ignore = [*choices.ignore, *(name for name in SIDEBANDS if not wiring.passes(name))]
        compared = Compared.of(design.top, ignore, wiring.bits("m_axis_tdata"))
        unused = tuple(name for name in every if name not in hierarchy.modules | beside)
        if unused:
            named = _listed(list(dict.fromkeys([*_roots(found, unused), *unused])))
            doubt = f"{top} never instantiates {named}, which is not simulated; --top names another top"
            warnings.warn(f"{found.origin}: {doubt}", InputWarning, 2)
        for name in found.optional.keys() - sources.files.keys():
            if twins := modules[name] & hierarchy.modules:
                warnings.warn(
                    f"{found.optional[name]}: is not simulated; {min(twins)} is another file's",
                    InputWarning,
                    2,
                )
        timing, note = _declared(found, design)
        today, no_bench = Timing.of(design), {}
        for stage, digest in today.stages.items():
            if timing.stages.get(stage) != digest:
                no_bench[stage] = (
                    "the Verilog is of another version of duomap, and only that has a bench for it"
                )
            elif top != design.name and design.verilog_name(stage) not in hierarchy.modules:
                no_bench[stage] = f"{top} does not instantiate {design.verilog_name(stage)}"
        return cls(wiring, compared, timing, no_bench, note, unused), sources


def stood_for(found: Sources, design: Design, sim: str, choices: Choices) -> Design:
    """Which of the design's tops --top is in the place of. One that has none inside goes by its widths."""
    if not design.others or choices.top is None:
        return design
    top = checked_name("--top", choices.top)
    hierarchy = Hierarchy.of(for_top(found, top), top, sim, parameters(choices.parameters))

    def fits(other: Design) -> bool:
        return {expected_ports(other.top)[f"{side}_axis_tdata"] for side in "sm"} <= {
            *hierarchy.ports.values()
        }

    inside = (each for each in design.tops if each.name in hierarchy.modules)
    return next(inside, None) or next(filter(fits, design.others), design)


def home_of(sources: Sources) -> Path | None:
    """The folder that has the files which duomap writes beside its Verilog."""
    origin = Path(sources.origin)
    written = [
        folder
        for folder in sources.folders
        if any(folder.glob("*_datapath.v")) or (folder / TIMING_FILE).is_file()
    ]
    places = [origin, *written] if origin.is_dir() else written
    return next(
        (place for place in places if (place / CONFIG_FILE).is_file() or (place / TIMING_FILE).is_file()),
        None,
    )


def _declared(sources: Sources, design: Design) -> tuple[Timing, str | None]:
    """The timing file's, or else that of the release that wrote the Verilog, or else today's."""
    today, home = Timing.of(design), home_of(sources) or Path(sources.origin)
    if (path := home / TIMING_FILE).is_file():
        timing = Timing.read(path, design.top) or today
        return timing, None if timing == today else f"It must have the rate and latency in {path}."
    release = releases.release_of(home, sources.files.values())
    if release is None or not releases.could_make(design.config):
        return today, None
    timing = releases.timing_of(release, design.config)
    return timing, f"The Verilog is of duomap {release}. It must have that release's rate" + (
        " and latency."
        if timing.absolute
        else ". Its latency is on record for the presets alone, so each test measures it on the first tone "
        "and requires the others to agree."
    )


def _roots(sources: Sources, modules: Sequence[str]) -> list[str]:
    """Those whose name stands only once in the code, which is where they are defined."""
    words = Counter(
        re.findall(
            r"\w+", re.sub(r"endmodule\s*:\s*\w+", "", without_comments("\n".join(sources.files.values())))
        )
    )
    return [name for name in modules if words[name] == 1] or list(modules)


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
