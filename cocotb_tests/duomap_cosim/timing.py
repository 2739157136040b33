"""The rate and the latency that the Verilog under test must have: those of the release that generated it."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from duomap.config import Config
from duomap.vectors.manifest import config_digest
from duomap_rtl.design import Design

FIRST_RELEASE = "0.1.0"


class _Build(NamedTuple):
    """All that a latency depends on. `digest` is the start of the config's, which covers its arithmetic."""

    digest: str
    lanes: int
    front_cycles: int
    deep_pipeline: bool


# The latency at the highest order that 0.1.0 declared for its presets.
_FIRST_LATENCIES = {
    _Build("3e9c412d4ecf982e", lanes=2, front_cycles=8, deep_pipeline=False): 59,  # small
    _Build("06bd9db0e8f2de68", lanes=4, front_cycles=16, deep_pipeline=True): 90,  # lte64
    _Build("fed41589aea29941", lanes=16, front_cycles=16, deep_pipeline=False): 87,  # nr256
    _Build("d41eff5601cff1d0", lanes=64, front_cycles=4, deep_pipeline=False): 57,  # nr256_rx4
    _Build("04a7b6059f086e31", lanes=32, front_cycles=32, deep_pipeline=False): 136,  # nr1024
}

Bits = tuple[int, int]  # on one axis of each layer


@dataclass(frozen=True)
class Timing:
    """Clocks to the next tone, and to a tone's own output, by its orders.

    Unless `absolute`, every latency is short of the true one by the same unknown number of clocks.
    `wake` is the clocks from a reset to the first with s_axis_tready, if that is declared.
    """

    cycles: dict[Bits, int]
    latency: dict[Bits, int]
    absolute: bool = True
    wake: int | None = None

    @classmethod
    def of(cls, design: Design) -> "Timing":
        pairs = _pairs(design.config)
        return cls(
            {pair: design.schedule.cycles(*pair) for pair in pairs},
            {pair: design.latency(*pair) for pair in pairs},
            wake=2,
        )

    @classmethod
    def of_first_release(cls, config: Config) -> "Timing":
        """It does not ask `Schedule`, which is free to change.

        That release's pipeline depth followed from every word length, and is on record for its presets alone.
        """
        pairs, interval = _pairs(config), config.cycles_per_tone
        if interval == 1:
            cycles, latency = dict.fromkeys(pairs, 1), dict.fromkeys(pairs, 0)
        else:
            beats = {bits: max(1, 4**bits // (2 * config.lanes)) for bits, _ in pairs}
            passes = {bits: max(beats[bits], min(config.front_cycles, interval) // 2) for bits in beats}
            cycles = {(first, second): passes[first] + passes[second] for first, second in pairs}
            latency = {(first, second): passes[first] + beats[second] for first, second in pairs}
        key = _Build(config_digest(config)[:16], config.lanes, config.front_cycles, config.deep_pipeline)
        if key not in _FIRST_LATENCIES:
            return cls(cycles, latency, absolute=False)
        depth = _FIRST_LATENCIES[key] - latency[pairs[-1]]
        return cls(cycles, {pair: depth + clocks for pair, clocks in latency.items()})


def _pairs(config: Config) -> list[Bits]:
    orders = range(1, config.axis_bits + 1)
    return list(product(orders, orders))
