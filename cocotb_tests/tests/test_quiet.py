"""An idle core is still, and works behind a clock gate. `make power` measures nr256."""

import re
from dataclasses import replace

import pytest

from duomap import Config
from duomap.vectors.tops import GATE_TEST, TOP_TESTS
from duomap_cosim.simulation import Options
from duomap_cosim.sources import Sources
from duomap_cosim.switching import measure
from duomap_cosim.top import TopBench
from duomap_rtl.design import Design
from duomap_rtl.scenarios import scenarios

pytestmark = pytest.mark.slow

ARCHITECTURES = {
    "small": {},
    "a tone on every clock": {"lanes": 16},
    "one beat": {"lanes": 8},
    "one lane, quick front end": {"lanes": 1, "front_cycles": 2},
    "gram": {"input": "gram", "lanes": 4},
    "deep": {"deep_pipeline": True, "antennas": 3},
}
GATED = Config.load("small").replace({"prefix": "rx1", "busy_port": True})
# What stands in place of busy, and part of the failure behind the gate.
WRONG_BUSY = {
    "1'b1": "never stopped the clock",
    "rst | in_valid | !in_ready": "never came out",
    "rst | !in_ready | (in_flight != 0)": "never came out",
    "rst | in_valid | (in_flight != 0)": "s_axis_tready rose",
    "in_valid | !in_ready | (in_flight != 0)": "s_axis_tready",
}


@pytest.mark.parametrize("changes", ARCHITECTURES.values(), ids=ARCHITECTURES)
def test_no_register_changes_with_no_tone_inside(changes):
    found = measure(Design.of(Config.load("small").replace(changes)), "verilator", tones=60)
    assert found.idle_clocks > 200
    assert not any(found.idle.values()), found.idle
    assert all(count > 0 for stages in found.per_tone.values() for count in stages.values())


def test_registers_that_run_free_are_counted_exactly(sim, small_design, small_files):
    def added(file, value):
        logic = f"reg [2:0] spare = 0;\nalways @(posedge clk)\n    spare <= {value};\nendmodule"
        return {file: small_files[file].replace("endmodule", logic)}

    files = small_files | added("duomap_maxtree_of2.v", "~spare") | added("duomap_top.v", "s_axis_tdata[2:0]")
    sound, restless = (measure(small_design, sim, tones=8, sources=Sources(f)) for f in (small_files, files))
    bits = 3 * small_files["duomap_maxtree.v"].count("\nduomap_maxtree_of2 ")
    assert restless.register_bits["maxtree"] - sound.register_bits["maxtree"] == bits
    assert restless.per_tone[16]["maxtree"] - sound.per_tone[16]["maxtree"] == bits * 8
    assert restless.idle["maxtree"] == bits * restless.idle_clocks
    # The idle input is random, so half of its bits change on each clock.
    assert restless.idle["shared"] == pytest.approx(1.5 * restless.idle_clocks, rel=0.25)


def test_the_command_reports_switching(cli):
    run = cli("verify", "-c", "small", "--test", "throughput", "--tones", 0, "--switching", "--json")
    per_tone = run.json["switching"]["per_tone"]
    assert 0 < per_tone["4"]["metric"] < per_tone["16"]["metric"]
    assert re.search(r"Stage +Register bits +QPSK +16-QAM", run.stderr)


def test_a_folder_with_a_prefix_and_busy_passes_behind_a_gate(cli, sim):
    cli("rtl", "-c", "small", "--set", "prefix=rx1", "--set", "busy_port=true", "--out", "rtl")
    tests = "all" if sim == "verilator" else "vectors,clock_gate,gram"
    report = cli("verify", "--rtl", "rtl", "--sim", sim, "--tones", 12, "--test", tests, "--json").json
    assert sim == "icarus" or list(report["tests"]) == [*TOP_TESTS, GATE_TEST, *GATED.stages]
    stopped = {name: test["stopped_clocks"] for name, test in report["tests"].items()}
    assert stopped.pop(GATE_TEST) > 100
    assert not any(stopped.values())


@pytest.fixture(scope="module")
def wrong_busy():
    """Runs a test with one of WRONG_BUSY, which the seed selects, or with the right one for seed 0."""
    design = Design.of(GATED)
    files = dict(Sources.generated(design).files)
    choices = "".join(f"fault == {number} ? ({text}) : " for number, text in enumerate(WRONG_BUSY, 1))
    selector = 'integer fault;\ninitial if (!$value$plusargs("stream=%d", fault)) $finish;\n'
    files["rx1_shell.v"] = files["rx1_shell.v"].replace(
        "assign busy = ", f"{selector}assign busy = {choices}"
    )

    def run(sim, test, number, folder, **traffic):
        [scenario] = scenarios(design, list, 0, [test])
        scenario = replace(scenario, traffic=replace(scenario.traffic, **traffic))
        return (
            TopBench(design, Sources(files), Options(sim), plain=True).run(scenario, folder, number).failure
        )

    return run


@pytest.mark.parametrize(("number", "message"), list(enumerate(WRONG_BUSY.values(), 1)), ids=list(WRONG_BUSY))
def test_a_wrong_busy_fails_with_and_without_the_gate(wrong_busy, sim, number, message, tmp_path):
    assert message in wrong_busy(sim, GATE_TEST, number, tmp_path / "gated").message
    # The gate's traffic is the one that also resets an idle core.
    assert "busy is not" in wrong_busy(sim, GATE_TEST, number, tmp_path / "free", gate=0).message


def test_the_right_busy_passes_under_the_verilog_driver(wrong_busy, sim, tmp_path):
    assert wrong_busy(sim, GATE_TEST, 0, tmp_path / "gated") is None
