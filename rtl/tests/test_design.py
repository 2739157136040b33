import re
from itertools import product

import pytest

from duomap import Config
from duomap.config import PRESETS
from duomap.fixed.layout import input_layout
from duomap_rtl.design import Design
from duomap_rtl.emit import verilog
from duomap_rtl.kit import cells
from duomap_rtl.kit.assertions import without_assertions
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.netlist import Cell, Child
from duomap_rtl.kit.span import Span
from duomap_rtl.schedule import Schedule


@pytest.fixture(scope="module")
def stored(root):
    return {path.name: path.read_text() for path in (root / "rtl" / "verilog").glob("*.v")}


def test_the_stored_verilog_is_current(cli, tmp_path, root, stored):
    """`make verilog` renews it."""
    result = cli("rtl", "--out", "fresh", "--json").json
    assert {path.name: path.read_text() for path in (tmp_path / "fresh").glob("*.v")} == stored
    assert (sorted(result["files"]), result["top"], result["cycles_per_tone"]) == (
        sorted(stored),
        "duomap_top",
        16,
    )
    assert Config.load(root / "rtl" / "verilog" / "config.toml") == Config.load("nr256")


def test_each_file_is_one_module_that_is_really_instantiated(stored):
    everything = "".join(stored.values())
    assert {f"duomap_{stage}.v" for stage in Config.load().stages} < set(stored)
    for name, text in stored.items():
        module = name.removesuffix(".v")
        assert re.findall(r"(?m)^module (\w+)", text) == [module]
        assert bool(re.search(rf"(?m)^{module} u_\w+ \(", everything)) == (module != "duomap_top")


def test_the_verilog_neither_divides_nor_sets_initial_values(stored):
    for text in stored.values():
        code = re.sub(r"//.*|`timescale.*", "", without_assertions(text))
        assert not re.search(r"[/%]|\binitial\b|\breg\b[^;]*=", code)


@pytest.mark.slow
def test_conversion_does_not_depend_on_what_was_converted_before():
    config = Config.load("small").replace({"max_qam": 4, "lanes": 1})
    assert verilog(Design.of(config)) == verilog(Design.of(config))


@pytest.mark.parametrize("lanes", [1, 2, 4, 8, 16, 32, 64, 128, 256])
def test_the_grid_visits_every_candidate_of_every_order(lanes):
    config = Config.load("nr256").replace({"lanes": lanes})
    schedule = Schedule(config)
    assert schedule.cycles(4, 4) == config.cycles_per_tone == 256 // lanes
    for bits in range(1, 5):
        places = product(range(schedule.beats(bits)), *map(range, schedule.grid))
        seen = {
            (schedule.level(0, column, beat) >> (4 - bits), schedule.level(1, row, beat) >> (4 - bits))
            for beat, column, row in places
        }
        assert len(seen) == 4**bits


def test_lower_orders_take_fewer_cycles_down_to_the_front_ends_interval():
    schedule = Schedule(Config.load("nr256").replace({"lanes": 4, "front_cycles": 8}))
    assert [schedule.cycles(bits, bits) for bits in (4, 3, 2, 1)] == [64, 16, 8, 8]
    assert schedule.cycles(4, 1) == 32 + 4


def multipliers(design, name):
    items = design.modules[name].netlist.items
    below = sum(multipliers(design, item.module) for item in items if isinstance(item, Child))
    return below + sum(isinstance(item, Cell) and item.operation is cells.MULTIPLY for item in items)


def test_multipliers_are_shared_over_the_interval_and_no_candidate_has_one():
    config = Config.load("nr256")
    folded, unfolded = Design.of(config), Design.of(config.replace({"front_cycles": 2}))
    for stage in ("whiten", "gram", "boundary", "slicer"):
        assert 0 < 3 * multipliers(folded, stage) <= multipliers(unfolded, stage)
    assert multipliers(folded, "metric") == multipliers(folded, "slicer_tree") == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_has_the_same_twelve_ports(name):
    top = Design.of(Config.load(name)).modules["top"]
    streams = {
        f"{side}_axis_t{signal}" for side in "sm" for signal in ("data", "user", "last", "valid", "ready")
    }
    assert {port.name for port in top.inputs + top.ported_outputs} == {"clk", "rst", *streams}


@pytest.mark.parametrize("name", ["y", "h", "prior", "llr", "energy", "matched", "square", "u", "metric"])
def test_a_format_may_have_steps_above_one(name):
    config = Config.load("lte64").replace({"lanes": 1, f"{name}.width": 5, f"{name}.frac": -1})
    assert config.formats[name].step == 2
    assert Design.of(config).modules["top"].port("s_axis_tdata").span.width == input_layout(config).width


def test_a_traceback_shows_a_net_without_the_logic_behind_it():
    net = Module("doubler", "", {}).input("source", Span.unsigned(2))
    assert "source" in repr(net)
    assert "source" not in repr((net + net).net())
