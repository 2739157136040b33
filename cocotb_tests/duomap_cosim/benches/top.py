"""Streams a file of words through the top module. The plusargs include the fields of `scenarios.Traffic`.

The monitor in templates/top.v records every transfer, and ends the run if a rule is broken or nothing moves.
"""

import logging
import random
from itertools import islice
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, Timer
from cocotbext.axi import AxiStreamBus, AxiStreamFrame, AxiStreamSink, AxiStreamSource

_PERIOD_NS = 10


def _setting(name: str) -> int:
    return int(cocotb.plusargs[name])


async def _clocks(count: int) -> None:
    await Timer(count * _PERIOD_NS, "ns")


class Bench:
    def __init__(self, dut: Any) -> None:
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.WARNING)
        self.dut, self.queued = dut, 0
        self.rng = random.Random(_setting("stream"))
        self.source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "source"), dut.clk, byte_lanes=1)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "sink"), dut.clk, byte_lanes=1)
        self.source.queue_occupancy_limit_frames = 1

    async def send(self) -> None:
        """Frames of a few tones, so that tlast varies."""
        with Path("duomap.stimulus.hex").open() as file:
            while words := [int(line, 16) for line in islice(file, self.rng.randint(1, 4))]:
                users = [self.rng.getrandbits(len(self.dut.source_tuser)) for _ in words]
                await self.source.send(AxiStreamFrame(words, tuser=users))
                self.queued += len(words)
                self.sink.clear()
                if self.dut.enough.value == 1:
                    return
                if _setting("lull"):
                    await self.emptied()
                    await _clocks(self.rng.randint(1, _setting("lull")))

    async def emptied(self) -> None:
        """Until a falling edge on which every tone that was queued has been through."""
        await self.source.wait()
        await FallingEdge(self.dut.clk)
        while self.dut.pending.value != 0:
            await _clocks(1)

    async def pause_at_random(self, end: Any, percent: int) -> None:
        while percent:
            end.pause = self.rng.randrange(100) < percent
            await _clocks(self.rng.randint(1, 1 << self.rng.randrange(_setting("spell"))))

    async def stall_for_long(self, hold: int) -> None:
        """This sink waits for tvalid, as AXI allows it to."""
        while True:
            self.sink.pause = True
            await _clocks(3)
            while self.dut.sink_tvalid.value != 1:
                await _clocks(1)
            await _clocks(hold)
            self.sink.pause = False
            await _clocks(self.rng.randint(1, hold // 4))

    async def reset_at_random(self, life: int) -> None:
        """The first finds a result waiting. The last tones are left alone, to show that the design works."""
        if not life:
            return
        for _ in range(life):
            is_waiting = self.dut.sink_tvalid.value == 1 and self.dut.sink_tready.value == 0
            await _clocks(1)
            if is_waiting:
                break
        while self.queued < _setting("tones") * 3 // 4:
            await self.reset()
            await _clocks(self.rng.randint(1, life))

    async def reset_ever_later(self, life: int, count: int) -> None:
        for later in range(count):
            await _clocks(life + later - 1)
            await self.reset()

    async def reset(self) -> None:
        self.dut.rst.value = 1
        await _clocks(_setting("reset_clocks"))
        self.dut.rst.value = 0


@cocotb.test()
async def stream(dut: Any) -> None:
    dut.clk.value, dut.rst.value, dut.finished.value = 0, 1, 0
    await Timer(_PERIOD_NS, "ns")
    bench = Bench(dut)
    Clock(dut.clk, _PERIOD_NS, "ns", impl="gpi").start(start_high=False)
    await ClockCycles(dut.clk, _setting("reset_clocks"))
    # The pauses and resets change on falling edges from here on, so that no simulator has a race to decide.
    await FallingEdge(dut.clk)
    dut.rst.value = 0
    cocotb.start_soon(bench.pause_at_random(bench.source, _setting("idle")))
    cocotb.start_soon(bench.pause_at_random(bench.sink, _setting("stall")))
    if _setting("sweep"):
        cocotb.start_soon(bench.reset_ever_later(_setting("life"), _setting("sweep")))
    else:
        cocotb.start_soon(bench.reset_at_random(_setting("life")))
    if _setting("hold"):
        cocotb.start_soon(bench.stall_for_long(_setting("hold")))
    await bench.send()
    await bench.emptied()
    await _clocks(_setting("drain"))
    dut.finished.value = 1
    await ClockCycles(dut.clk, 2)
