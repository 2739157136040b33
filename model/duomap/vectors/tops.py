"""A design's top modules, each described once for the vectors, the RTL, the benches and the export."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from duomap.config import Config
from duomap.errors import InputError
from duomap.fixed import layout, pipeline
from duomap.fixed.layout import Layout
from duomap.fixed.ports import NoiseWords, Response, Stimulus
from duomap.vectors.batch import Batch
from duomap.vectors.words import Words, packed, unpacked

# The regression's tests of a top. A config with `busy_port` has GATE_TEST too.
TOP_TESTS = ("vectors", "throughput", "orders", "raw_bits", "overflows", "stalls", "idle", "reset", "restart")
GATE_TEST = "clock_gate"
_Model = Callable[[Stimulus, Config], Response | NoiseWords]


@dataclass(frozen=True)
class Top:
    """One AXI4-Stream module, with a word out for each word in.

    part      starts the names of its modules and tests, and is the folder of its files; the detector's is ""
    cycles    clocks from word to word, at the highest order
    stages    those that have a bench and a trace of their own
    host      the config whose host makes its stimulus from tones
    stream    makes its seeded words, as `stimulus.mixed` does
    """

    config: Config
    part: str
    purpose: str
    input: Layout
    output: Layout
    cycles: int
    stages: tuple[str, ...]
    tests: tuple[str, ...]
    host: Config
    specification: _Model
    compiled: _Model
    stream: Callable[[Config, int, int], Iterator[Batch]]

    @classmethod
    def of(cls, config: Config, part: str = "") -> "Top":
        for top in tops(config):
            if top.part == part:
                return top
        raise InputError(
            f"config: has no top {part!r:.40}; a noise_input of \"factored\" has a second top, named 'factor'"
        )

    @property
    def label(self) -> str:
        return self.part or "detector"

    @property
    def name(self) -> str:
        """In Verilog."""
        return f"{self.config.prefix}_{self.own('top')}"

    @property
    def has_tones(self) -> bool:
        """Whether a word has a tone's orders, and its answer has LLRs."""
        return any(each.array == "order" for each in self.input.fields)

    def own(self, name: str) -> str:
        """What this top's module or test of that kind is called."""
        return f"{self.part}_{name}" if self.part else name

    def mixed(self, count: int, seed: int) -> Iterator[Batch]:
        return self.stream(self.config, count, seed)

    def words(self, stimulus: Stimulus) -> Words:
        return packed(stimulus, self.input)

    def stimulus(self, words: Words) -> Stimulus:
        return unpacked(words, self.input, Stimulus.zeros(self.host, len(words)))

    def answers(self, stimulus: Stimulus, compiled: bool = False) -> Words:
        """The output words. The compiled model is faster, once it has been loaded."""
        model = self.compiled if compiled else self.specification
        return packed(model(stimulus, self.config), self.output)


@cache
def _late(module: str, function: str) -> Callable[..., Any]:
    """These load Numba, which a command that only asks for a top's ports should not wait for."""
    return lambda *arguments: getattr(import_module(f"duomap.{module}"), function)(*arguments)


def tops(config: Config) -> tuple[Top, ...]:
    """The detector comes first."""
    tests = (*TOP_TESTS, GATE_TEST) if config.busy_port else TOP_TESTS
    detector = Top(
        config,
        part="",
        purpose=f"{'Windowed' if config.is_windowed else 'Exact'} max-log MAP detector for two MIMO layers",
        input=layout.input_layout(config),
        output=layout.output_layout(config),
        cycles=config.cycles_per_tone,
        stages=config.stages,
        tests=tests,
        host=config,
        specification=pipeline.run,
        compiled=_late("fixed.kernel", "run"),
        stream=_late("vectors.stimulus", "mixed"),
    )
    if config.noise_input != "factored":
        return (detector,)
    return detector, Top(
        config,
        part="factor",
        purpose="Turns a covariance into the detector's noise word",
        input=layout.covariance_layout(config),
        output=layout.noise_word_layout(config),
        cycles=config.factor_cycles,
        stages=(),
        tests=tuple(name for name in tests if name not in ("orders", "overflows")),
        host=config.joined,
        specification=pipeline.noise_words,
        compiled=pipeline.noise_words,
        stream=_late("vectors.stimulus", "covariances"),
    )
