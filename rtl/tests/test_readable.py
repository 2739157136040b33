"""The Verilog as a reviewer meets it, and the MyHDL from which it is converted."""

import re

import numpy as np
import pytest
from myhdl import Simulation, StopSimulation, delay

from duomap import Config, __version__
from duomap.fixed import pipeline
from duomap.vectors.stimulus import mixed
from duomap_rtl.design import Design
from duomap_rtl.emit import verilog
from duomap_rtl.kit.convert import elaborated
from duomap_rtl.kit.layout import COLUMNS, laid_out
from duomap_rtl.kit.source import Source


@pytest.fixture(scope="module")
def stored(root):
    return {path.stem: path.read_text() for path in (root / "rtl" / "verilog").glob("*.v")}


def test_few_nets_are_numbered_and_the_text_is_short(stored):
    text = "".join(stored.values())
    nets = re.findall(r"(?m)^(?:wire|reg) (?:\[\d+:0\] )?(\w+)", text)
    assert len(nets) > 1000
    assert sum(bool(re.search(r"_[nq]\d+$", net)) for net in nets) < 0.02 * len(nets)
    assert text.count("\n") <= 9000


def test_every_block_of_registers_says_what_it_holds(stored):
    for text in stored.values():
        blocks = re.findall(r"(?m)^(.*)\nalways @\(posedge clk\) begin: (\w+)", text)
        assert len(blocks) == text.count("posedge") == len({name for _, name in blocks})
        assert all(above.startswith("// ") for above, _ in blocks)


def test_a_next_value_is_what_its_register_takes(stored):
    names = [(text, name) for text in stored.values() for name in re.findall(r"assign (\w+)_next =", text)]
    assert "in_flight" in [name for _, name in names]
    assert all(f" {name} <= {name}_next;" in text for text, name in names)


@pytest.fixture(scope="module")
def carrier():
    return Design.of(Config.load("nr256_carrier")).modules


def test_a_net_is_named_for_what_it_is_and_not_for_its_first_reader(carrier):
    source = Source(carrier["window"], "")
    assert re.search(r"residual_0_product_at\d+\.next = .*mantissa_at\d+.* \* .*seed_at", source.text)
    assert re.search(r"me_shifted\.next = .* << int\(concat\(filter_shift_sum, filter_shift_", source.text)
    assert all(wire.width == 1 for wire, name in source.names.items() if name.startswith("overflow"))


def test_a_shared_register_is_named_and_read_by_its_values(carrier):
    source = Source(carrier["factor"], "")
    stores = [name for name in source.names.values() if name.startswith("store_")]
    assert len(stores) > 20
    assert all(re.fullmatch(r"store_[a-z]\w+_from\d+_then_[a-z_]+", name) for name in stores)
    readers = re.findall(r"(?m)^ +(?!unused_bits)\w+\.next = (.*store_.*)", source.text)
    assert len(readers) >= 2 * len(stores)
    assert all(re.fullmatch(r"int\(store_\w+(\[\d+:0\])?\)", text) for text in readers)


def test_the_table_of_turns_agrees_with_the_logic(stored):
    text = stored["duomap_gram"]
    table = re.search(r"clock  unit.*\n(//.*\n)+", text)[0]
    rows = re.findall(r"(?s)// +(\d+)  gram +(.*?)(?=// +\d+  gram|$)", table)
    listed = {(key, clock, net) for clock, row in rows for key, net in re.findall(r"(\w+)=([a-z]\w*)\s", row)}
    assert len(listed) > 20

    def sources(expression):
        for name in re.findall(r"\w+", expression):
            assigned = re.search(rf"assign {name} = ([^;]*)", text)
            yield from sources(assigned[1]) if assigned else [name]

    for key, clock, net in listed:
        chosen = re.search(rf"(?s) {key} <= (.*?);", text)[1]
        flags = re.findall(rf"(\w+|\([\w\s|]+\))\s+\? [^?]*\b{net}\b", chosen)
        clocks = {name for flag in flags for name in sources(flag)}
        assert f"valid_at{clock}" in clocks, (key, clock, net)


@pytest.mark.slow
def test_the_header_names_the_version_and_the_config():
    config = Config.load("small").replace({"max_qam": 4, "lanes": 1, "prefix": "rx1", "u.fraction": 7})
    files = verilog(Design.of(config))
    for name, text in files.items():
        header = " ".join(re.findall(r"(?m)^// (.*)", text[: text.index("`timescale")]))
        assert f"duomap {__version__}" in header
        assert f"small with max_qam=4, lanes=1, prefix=rx1, u={config.formats.u}," in header
        assert name.startswith("rx1_") and "duomap_" not in text


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ("(((a + b) - c) + d)", "a + b - c + d"),
        ("(a - (b + c))", "a - (b + c)"),
        ("((a | b) & c)", "(a | b) & c"),
        ("((a + b) >= c)", "(a + b) >= c"),
        ("((+s ? a : b) + (~c))", "(s ? a : b) + ~c"),
        ("(~(~a))", "~(~a)"),
        ("(!(a & b))", "!(a & b)"),
        ("{a[7], a[7], a[7], a[8-1:2], a1, a}", "{{3{a[7]}}, a[7:2], a1, a}"),
        ("{ba, a, a[1], a[10]}", "{ba, a, a[1], a[10]}"),
    ],
)
def test_the_layout_keeps_each_bracket_that_matters(given, wanted):
    assert laid_out(f"assign x = {given};\n", {}) == f"assign x = {wanted};\n"


def test_a_long_sum_has_a_line_for_each_term():
    terms = [f"{{2'h0, a_rather_long_name_{n}}}" for n in range(6)]
    lines = laid_out(f"assign x = {' + '.join(terms)};\n", {}).splitlines()
    assert [line.strip(" +;").removeprefix("assign x = ") for line in lines] == terms
    assert max(map(len, lines)) <= COLUMNS


def simulated(module, inputs, count):
    """Each output port's codes from MyHDL's own simulator, for work that starts once an interval."""
    dut, signals = elaborated(module, Source(module, ""))
    seen = {port: [] for port in module.ported_outputs}

    def piece(port, clock):
        number, off = divmod(clock - 1 - port.time, module.interval)
        return number if not off and 0 <= number < count else None

    def drive():
        for clock in range(count * module.interval + module.latency + 1):
            signals["rst"].next = clock == 0
            for port in module.inputs:
                if port.time is not None:
                    number = piece(port, clock)
                    code = 0 if number is None else int(inputs[port.group][number][port.index])
                    signals[port.name].next = code % (1 << port.span.width)
            yield delay(1)
            for port, codes in seen.items():
                if piece(port, clock) is not None:
                    codes.append(int(signals[port.name]))
            signals["clk"].next = 1
            yield delay(1)
            signals["clk"].next = 0
        raise StopSimulation

    Simulation(dut, drive()).run(quiet=1)
    return seen


@pytest.mark.parametrize("stage", ["whiten", "gram", "reciprocal"])
def test_myhdl_simulates_the_converted_source_as_the_model(stage):
    config = Config.load("small")
    stimulus = next(iter(mixed(config, 60, 1))).stimulus
    trace = pipeline.trace(stimulus, config)
    white = {"white": trace["whiten"]["y"], "column": trace["whiten"]["h"]}
    order = pipeline.layer_bits(stimulus, config) - 1
    flagged = (stimulus.overflow > 0) | (order != stimulus.order).any(axis=1)
    ports = {name: getattr(stimulus, name) for name in ("y", "h", "w", "exponent")}
    inputs, outputs = {
        "whiten": (ports | {"order": order, "overflow_in": flagged}, trace["whiten"] | white),
        "gram": (white | {"overflow_in": trace["whiten"]["overflow"]}, trace["gram"]),
        "reciprocal": (
            {"energy": trace["gram"]["energy"][:, 1], "overflow_in": trace["gram"]["overflow"]},
            {name: codes[:, 0] for name, codes in trace["reciprocal"].items()},
        ),
    }[stage]
    count = len(stimulus)
    seen = simulated(Design.of(config).modules[stage], inputs | {"valid": np.ones(count, int)}, count)
    assert len(seen) >= 3 and count >= 20
    for port, codes in seen.items():
        assert codes == (outputs[port.group][:, *port.index] % (1 << port.span.width)).tolist(), port.name
