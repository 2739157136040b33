"""A plain cocotb bench for two_clocks.sv: python bus_bench.py SIMULATOR [+PLUSARG ...]"""

import random
import sys
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, with_timeout
from cocotb_tools.runner import get_results, get_runner
from cocotbext.axi import AxiStreamBus, AxiStreamSink, AxiStreamSource

import duomap
import duomap_cosim


@cocotb.test()
async def tones(dut):
    config = Path(__file__).parent / "ip/rtl/config.toml"
    words, board = duomap.Ports(config).stimulus(100, seed=1), duomap_cosim.Scoreboard(config)

    dut.rst.value, dut.s_axis_tvalid.value = 1, 0
    Clock(dut.bus_clk, 4, "ns").start()
    Clock(dut.core_clk, 7, "ns").start()
    await ClockCycles(dut.core_clk, 4)
    source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), dut.bus_clk)
    sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), dut.bus_clk)
    rng = random.Random(1)
    for end in (source, sink):
        end.log.setLevel("WARNING")
        end.set_pause_generator(iter(lambda: rng.random() < 0.3, None))
    dut.rst.value = 0

    for word in words:
        board.sent(word)
        await source.send(word.to_bytes(48, "little"))  # six beats, the lowest bits first
    while board.pending:
        frame = await with_timeout(sink.recv(), 10, "us")
        board.received(int.from_bytes(frame.tdata, "little"))
    await ClockCycles(dut.core_clk, 200)
    assert sink.empty() and sink.idle(), "a result came that no tone asked for"
    board.finish()


if __name__ == "__main__":
    simulator, *plusargs = sys.argv[1:]
    runner = get_runner(simulator)
    options = {"hdl_toplevel": "rx_bus", "build_dir": f"build_{simulator}", "timescale": ("1ns", "1ps")}
    runner.build(sources=[*sorted(Path("ip/rtl").glob("*.v")), "two_clocks.sv"], always=True, **options)
    results = runner.test(test_module="bus_bench", plusargs=plusargs, **options)
    # A simulator exits with 0 whatever cocotb has found, so the results decide: one test, and no failure.
    sys.exit(get_results(results) != (1, 0))
