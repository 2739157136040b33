"""The tests of the top module: for each, its tones, the traffic on the two streams, and its aims."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from duomap.channels.models import seeded
from duomap.fixed.layout import ORDER_BITS
from duomap.vectors.lone_overflows import lone_overflows
from duomap.vectors.stimulus import joined, random_channels
from duomap.vectors.tops import GATE_TEST, TOP_TESTS, Top
from duomap.vectors.words import Words
from duomap_rtl.design import Design

LONGEST_PAUSE = 4096
# The tones that `stalls` sends into a top whose input never stops. They overfill a FIFO of 4,096 words.
MAX_HELD = 5000
_POOL = 192
# Tones that the register slices around a core may hold.
_SLICES = 8
# Input words and expected words, a chunk at a time. Each call starts again.
Tones = Callable[[], Iterable[tuple[Words, Words]]]


@dataclass(frozen=True)
class Traffic:
    """By default both streams run at full rate.

    idle, stall  the percentage of spells for which the source, or the sink, pauses
    spell        a spell lasts up to 2**(spell - 1) clocks, and short ones are the most common
    hold         if not 0, the sink waits for tvalid, then so many clocks more, and takes a few tones
    life         if not 0, a reset comes after up to so many clocks, again and again
    sweep        if not 0, there are just so many resets: the first after `life` clocks, each next one later
    lull         if not 0, the source sends a few tones, and waits until they are out and up to so much longer
    gate         if 1, the clock comes through a gate whose enable is `busy`
    fill         if not 0, the first result is refused until the input stops, or so many tones are inside
    pause        and it is refused for at least so many clocks
    rest         if not 0, the source is idle for so many clocks after half of the tones
    most         if not 0, the source waits while so many tones are inside, so that no FIFO swallows them all
    """

    idle: int = 0
    stall: int = 0
    spell: int = 1
    hold: int = 0
    life: int = 0
    sweep: int = 0
    lull: int = 0
    gate: int = 0
    fill: int = 0
    pause: int = 0
    rest: int = 0
    most: int = 0

    @property
    def is_unhindered(self) -> bool:
        """Whether no stall and no reset delays a tone."""
        return not (self.stall or self.hold or self.fill or self.life)


class Aim(Enum):
    """What a test must reach to be of use. Each text is formatted with the test's `Traffic`."""

    ORDERS = "every order on each layer"
    PAIRS = "every pair of orders"
    ILLEGAL = "every illegal order code"
    FLAG = "a flagged tone"
    OVERLAP = "two tones inside at once"
    STALL = "a stalled result"
    FULL = "a full queue, within {0.fill:,} tones"
    LONG_STALL = "a stall of {0.pause:,} clocks"
    LONG_IDLE = "an idle of {0.rest:,} clocks"
    RESET = "a reset with tones inside"
    STALLED_RESET = "a reset with a result waiting"
    PHASES = "a reset with tones inside in every phase of a tone"
    RECOVERY = "a result after a reset"


@dataclass(frozen=True)
class Scenario:
    name: str
    tones: Tones
    traffic: Traffic = Traffic()
    patience: int = 0  # clocks to wait for a transfer, if more than the pace suggests
    aims: tuple[Aim, ...] = ()

    def never_stalled(self) -> "Scenario":
        """For a top that takes no back-pressure."""
        aims = tuple(aim for aim in self.aims if aim not in (Aim.STALL, Aim.STALLED_RESET))
        return replace(self, traffic=replace(self.traffic, stall=0), aims=aims)

    def with_spares(self, seed: int) -> "Scenario":
        """With `traffic.fill` more tones, drawn from its own."""
        if not self.traffic.fill:
            return self
        [(words, expected)] = self.tones()
        spares = seeded(seed, "spares").integers(len(words), size=self.traffic.fill)
        return replace(self, tones=lambda: [(words, expected), (words[spares], expected[spares])])


@dataclass(frozen=True)
class Pace:
    """What the traffic is sized by: the latency and the interval at the highest order, and the tones held."""

    latency: int
    cycles: int
    depth: int

    @classmethod
    def of(cls, design: Design) -> "Pace":
        top = design.config.axis_bits
        return cls(design.latency(top, top), design.top.cycles, design.queue_depth)

    def at_least(self, latency: int, cycles: float) -> "Pace":
        """For Verilog that has been measured to be slower."""
        later = max(latency - self.latency, 0)
        depth = self.depth + min(later, math.ceil(later / cycles) + _SLICES)
        return Pace(self.latency + later, max(self.cycles, math.ceil(cycles)), depth)


def restarts(pace: Pace, cycles: int) -> tuple[Traffic, int]:
    """Resets of a full pipeline in every phase of tones that take so many clocks, and the tones needed.

    The next tone goes in at once, and is out before the next reset. So whichever register misses its reset,
    it has held a pulse on one of them, and that has the least head start on a tone that is checked.
    """
    life, count = pace.latency + cycles + 4, max(cycles, 4) + 1
    # A top with a FIFO at its input takes `most` tones at once. A slow order fills little of a deep queue.
    in_flight = pace.latency // cycles
    most = max(min(pace.depth, in_flight + _SLICES), in_flight) + 2
    tones = max(count * (life + count) // cycles, count * (most + 2)) + count + pace.depth
    return Traffic(life=life, sweep=count, most=most), tones


def answered(words: Words, top: Top) -> Tones:
    """Input words with the model's answers. A long test repeats a few words, and each is answered once."""
    distinct, places = np.unique(words, axis=0, return_inverse=True)
    expected = top.answers(top.stimulus(distinct))[places.ravel()]
    return lambda: [(words, expected)]


def scenarios(
    design: Design,
    vectors: Tones,
    seed: int,
    names: Iterable[str] = TOP_TESTS,
    pace: Pace | None = None,
    longest_pause: int = LONGEST_PAUSE,
) -> Iterator[Scenario]:
    """The named tests. Only `vectors` uses the given tones; the others draw their own."""
    config, dut, top = design.config, design.top, design.config.axis_bits
    pace = pace or Pace.of(design)
    latency, depth = pace.latency, pace.depth
    jitter = Traffic(idle=30, stall=40, spell=pace.cycles.bit_length() + 2)

    def channels(name: str, count: int, orders: ArrayLike | None = None) -> Tones:
        stimulus = pool()[seeded(seed, name).integers(_POOL, size=count)]
        if orders is not None:
            stimulus.order[:] = orders
        return answered(dut.words(stimulus), dut)

    pool = cache(lambda: joined(random_channels(dut.host, _POOL, seed)).stimulus)
    for name in names:
        rng = seeded(seed, "scenario", name)
        if name == "vectors":
            yield Scenario(name, vectors, jitter, aims=(Aim.STALL, *[Aim.ORDERS] * dut.has_tones))
        elif name == "throughput":
            yield Scenario(name, channels(name, 2 * depth + 2, top - 1), aims=(Aim.OVERLAP,))
        elif name == "orders":
            # Every pair of legal orders twice, and each illegal code on each layer.
            # Then a queue's worth of the quickest.
            pairs = [*product(range(top), repeat=2)] * 2
            pairs += [pair for code in range(top, 1 << ORDER_BITS) for pair in ((code, 0), (top - 1, code))]
            orders = [*rng.permutation(pairs), *[(0, 0)] * (depth + 2)]
            yield Scenario(name, channels(name, len(orders), orders), aims=(Aim.PAIRS, Aim.ILLEGAL))
        elif name == "raw_bits":
            words = rng.integers(256, size=(32, dut.input.width // 8), dtype=np.uint8)
            yield Scenario(name, answered(words, dut), jitter, aims=(Aim.STALL,))
        elif name == "overflows":
            yield Scenario(name, answered(dut.words(lone_overflows(config)), dut), aims=(Aim.FLAG,))
        elif name == "stalls":
            hold = max(min(max(300, 2 * latency, (depth + 2) * pace.cycles), longest_pause // 2), 4)
            traffic = Traffic(hold=hold, fill=MAX_HELD, pause=longest_pause)
            yield Scenario(name, channels(name, 3 * depth), traffic, aims=(Aim.FULL, Aim.LONG_STALL))
        elif name == "idle":
            yield Scenario(name, channels(name, 16), Traffic(rest=longest_pause), aims=(Aim.LONG_IDLE,))
        elif name == "restart":
            traffic, count = restarts(pace, pace.cycles)
            yield Scenario(name, channels(name, count, top - 1), traffic, aims=(Aim.PHASES, Aim.RECOVERY))
        elif name == GATE_TEST:
            traffic = replace(jitter, idle=10, life=6 * latency, lull=latency // 2, gate=1)
            yield Scenario(
                name,
                channels(name, max(40, 1600 // config.candidates)),
                traffic,
                aims=(Aim.RESET, Aim.RECOVERY),
            )
        else:  # "reset"
            # Enough tones for about ten resets, and for more where tones are cheap to simulate.
            between_resets = latency // design.cycles((top + 1) // 2, top) + 2
            count = max(10, 640 // config.candidates) * between_resets
            traffic = replace(jitter, idle=10, stall=70, life=2 * latency, most=depth + 2)
            aims = Aim.RESET, Aim.STALLED_RESET, Aim.RECOVERY
            yield Scenario(name, channels(name, count), traffic, aims=aims)
