"""What `duomap verify` runs when it is given no option but the configuration."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from duomap.config import Config
from duomap.fixed.ports import Stimulus
from duomap.vectors.stimulus import joined
from duomap.vectors.tops import Top
from duomap_cosim.regression import Regression, default_tones
from duomap_cosim.simulation import Options
from duomap_cosim.sources import Sources
from duomap_rtl.design import Design
from duomap_rtl.scenarios import Tones, answered

SEED = 0
_Found = TypeVar("_Found")


def default_stimulus(top: Top, seed: int = SEED) -> Stimulus:
    return joined(top.mixed(default_tones(top.config, Options()), seed)).stimulus


def default_set(top: Top, seed: int = SEED) -> Tones:
    return answered(top.words(default_stimulus(top, seed)), top)


def after_top_tests(config: Config, options: Options, read: Callable[[Path], _Found]) -> list[_Found]:
    """What `read` finds in the folder of each of the top's tests. They must pass, or nothing is covered."""
    design = Design.of(config)
    regression = Regression(design, Sources.generated(design), options, SEED, plain=True)
    with TemporaryDirectory(prefix="duomap-") as name:
        for result in regression.run(default_set(design.top), design.top.tests, Path(name)):
            if result.failure:
                raise RuntimeError(f"test {result.test} fails: {result.failure.message}")
        return [read(Path(name, test)) for test in design.top.tests]
