"""The regression's tests of the top, as vector sets for the exported bench."""

from dataclasses import asdict, dataclass
from pathlib import Path

from duomap.vectors.writer import write_set
from duomap_rtl.design import Design
from duomap_rtl.scenarios import Traffic, scenarios


@dataclass(frozen=True)
class ExportedTest:
    """`folder` is that of its vector set, and `tones` is Verilog for their number."""

    name: str
    folder: str
    tones: str
    traffic: Traffic

    @property
    def arguments(self) -> str:
        """The bench has a macro for the length of the pauses."""
        values = asdict(self.traffic).items()
        return ", ".join(
            "PAUSE" if value and key in ("pause", "rest") else str(value) for key, value in values
        )


def write_tests(design: Design, folder: Path, seed: int) -> list[ExportedTest]:
    """The test `vectors` takes the export's own set, and each other gets one under tests/."""
    top, tests = design.top, []
    for scenario in scenarios(design, list, seed, top.tests):
        place, tones = "vectors", f"{top.name.removesuffix('_top').upper()}_TONES"
        if scenario.name != "vectors":
            place, source = f"tests/{scenario.name}", {"kind": "test", "test": scenario.name, "seed": seed}
            stimulus = (top.stimulus(words) for words, _ in scenario.tones())
            tones = str(write_set(folder / place, top, stimulus, source))
        tests.append(ExportedTest(scenario.name, place, tones, scenario.traffic))
    return tests
