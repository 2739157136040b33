"""The deep pipeline. Whole detectors that have it are simulated in cocotb_tests, on random configs too."""

import random
import subprocess

import pytest

from duomap import Config
from duomap_rtl import resources
from duomap_rtl.design import Design
from duomap_rtl.emit import verilog
from duomap_rtl.kit import cells, logic, products
from duomap_rtl.kit.convert import to_verilog
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.netlist import Cell, wires_of
from duomap_rtl.kit.pipeline import deepened
from duomap_rtl.kit.pipeline.lags import Lags
from duomap_rtl.kit.span import Span
from duomap_rtl.synth import fpga
from scripts.random_config import drawn

WORD = Span(-(2**23), 2**23 - 1)


def arithmetic():
    """Wide products, a long sum, a chain of comparisons, and an instance that is read late."""
    inner = Module("inner", "The largest of three sums.", {})
    p, q = (inner.input(name, WORD, stream=True) for name in "pq")
    inner.output(
        "most", logic.larger(logic.larger((p + q).net(), (p - q).net()), (q - p).net()).reg(), stream=True
    )
    m = Module("outer", "Slow logic.", {})
    a, b, c = (m.input(name, WORD, stream=True) for name in "abc")
    most = m.instance(inner.finish(), "inner", p=logic.smaller(a, b), q=c)["most"]
    total = (products.dot([(a, b), (b, c), (c, a)]).net() + most + a.delayed(2)).reg()
    m.output("total", total, stream=True)
    m.output("early", c.reg(), stream=True)
    return m.finish()


def expected(a, b, c):
    p = min(a, b)
    return {"total": a * b + b * c + c * a + max(p + c, p - c, c - p) + a, "early": c}


def streamed(m, words, folder):
    """What each output shows on each clock, with new inputs on every one."""
    lines = ["module bench;", "reg clk = 0;", "reg [23:0] a, b, c;"]
    lines += [f"wire signed [{port.span.width - 1}:0] {port.name};" for port in m.outputs]
    pins = ", ".join(f".{port.name}({port.name})" for port in [*m.inputs, *m.outputs])
    show = f'$display("%0d %0d", {", ".join(port.name for port in m.outputs)});'
    steps = [f"a = {a}; b = {b}; c = {c}; #1 {show} clk = 1; #1 clk = 0;" for a, b, c in words]
    lines += [f"duomap_outer dut ({pins});", "initial begin", *steps, "end", "endmodule"]
    (folder / "all.v").write_text("".join(map(to_verilog, m.modules())) + "\n".join(lines))
    subprocess.run(["iverilog", "-o", folder / "all", folder / "all.v"], check=True)
    shown = subprocess.check_output(["vvp", "-n", folder / "all"], text=True).splitlines()
    return dict(zip((port.name for port in m.outputs), zip(*map(str.split, shown), strict=True), strict=True))


def test_every_output_is_the_same_and_later_by_the_same_clocks(require, tmp_path):
    require("iverilog", hint="apt-get install iverilog")
    rng = random.Random(1)
    words = [
        [rng.choice([WORD.lo, WORD.hi, rng.randint(WORD.lo, WORD.hi)]) for _ in "abc"] for _ in range(200)
    ]
    plain, deep = arithmetic(), deepened(arithmetic())
    [more] = {late.time - early.time for early, late in zip(plain.outputs, deep.outputs, strict=True)}
    assert more > 3
    shown = streamed(deep, words, tmp_path)
    for port in deep.outputs:
        wanted = [str(expected(*word)[port.name]) for word in words[: -port.time]]
        assert list(shown[port.name][port.time :]) == wanted


def test_a_register_goes_where_it_is_narrowest_and_else_as_early_as_it_can():
    def lags(*widths):
        rules = Lags("input")
        for early, late, width in zip(("input", "a", "b"), ("a", "b", "c"), widths, strict=True):
            rules.after(late, early)
            rules.cost(late, early, width)
        rules.after("c", "input", 1)
        return [rules.solve()[node] for node in "abc"]

    assert (lags(9, 1, 9), lags(1, 9, 9), lags(9, 9, 1), lags(5, 5, 5)) == (
        [0, 1, 1],
        [1, 1, 1],
        [0, 0, 1],
        [0, 0, 1],
    )


def cells_of(design, operation):
    items = (item for module in design.modules.values() for item in module.netlist.items)
    return [item for item in items if isinstance(item, Cell) and item.operation is operation]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (3, 9, 27))])
def test_the_rate_stays_and_data_has_no_reset_and_a_product_lies_between_registers(seed):
    config = drawn(seed, 16)
    plain, deep = (Design.of(config.replace({"deep_pipeline": each})) for each in (False, True))
    bits = config.axis_bits, config.axis_bits
    for before, after in zip(plain.tops, deep.tops, strict=True):
        assert after.cycles(*bits) == before.cycles(*bits)
        assert after.latency(*bits) > before.latency(*bits)
    widest = [max(cell.out.width for cell in cells_of(each, cells.RESET_REGISTER)) for each in (plain, deep)]
    assert widest[1] <= widest[0] + 4  # the count of the tones inside
    multipliers = cells_of(deep, cells.MULTIPLY)
    assert multipliers
    drivers = [wire.driver for cell in multipliers for wire in wires_of(cell.operands)]
    assert all(cell.operation in cells.REGISTERS for cell in drivers if isinstance(cell, Cell))


@pytest.mark.slow
def test_a_stage_gets_short_paths_and_is_near_its_estimate():
    """On one stage, because a whole detector takes minutes: `make fpga` runs those."""
    paths = []
    for deep in (False, True):
        design = Design.of(Config.load("nr256_gram").replace({"deep_pipeline": deep}))
        figures = fpga.xc7({"duomap_align.v": verilog(design)["duomap_align.v"]}, "duomap_align").figures
        estimate = resources.of(design)["align"]._asdict()
        assert estimate == pytest.approx({key: figures[key] for key in estimate}, rel=0.3)
        paths.append(figures["logic_ns"])
    assert paths[1] <= 2.8 < 4 < paths[0]
