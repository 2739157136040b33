"""What `duomap verify` runs when it is given no option but the configuration."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from duomap.config import Config
from duomap.fixed.ports import Stimulus
from duomap.vectors.stimulus import joined, mixed
from duomap.vectors.words import pack
from duomap_cosim.regression import Regression, default_tones
from duomap_cosim.simulation import Options
from duomap_cosim.sources import Sources
from duomap_rtl.design import Design
from duomap_rtl.scenarios import Tones, answered, top_tests

SEED = 0
_Found = TypeVar("_Found")


def default_stimulus(config: Config, seed: int = SEED) -> Stimulus:
    return joined(mixed(config, default_tones(config, Options()), seed)).stimulus


def default_set(config: Config, seed: int = SEED) -> Tones:
    return answered(pack(default_stimulus(config, seed), config), config)


def after_top_tests(config: Config, options: Options, read: Callable[[Path], _Found]) -> list[_Found]:
    """What `read` finds in the folder of each of the top's tests. They must pass, or nothing is covered."""
    design = Design.of(config)
    regression = Regression(design, Sources.generated(design), options, SEED, plain=True)
    with TemporaryDirectory(prefix="duomap-") as name:
        for result in regression.run(default_set(config), top_tests(config), Path(name)):
            if result.failure:
                raise RuntimeError(f"test {result.test} fails: {result.failure.message}")
        return [read(Path(name, test)) for test in top_tests(config)]
