"""Drives any stage with one line of driven.txt on each clock, and records its outputs on that clock."""

from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge, Timer


@cocotb.test()
async def play(dut: Any) -> None:
    await Timer(1, "ns")
    with Path("driven.txt").open() as driven, Path("record.txt").open("w", buffering=1) as record:
        Clock(dut.clk, 10, "ns", impl="gpi").start(start_high=True)
        falling, settled = FallingEdge(dut.clk), Timer(4, "ns")
        for line in driven:
            await falling
            dut.driven.value = int(line, 2)
            await settled
            record.write(f"{dut.observed.value}\n")
