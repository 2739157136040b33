"""Each check of the top can fail, under both drivers. The faults are those of faulty_top.v."""

import re
from dataclasses import replace
from functools import cache
from itertools import pairwise
from xml.etree import ElementTree

import pytest

from duomap.vectors.reader import open_set
from duomap.vectors.words import unpack_stimulus
from duomap_cosim import tools
from duomap_cosim.simulation import Options
from duomap_cosim.sources import Sources
from duomap_cosim.top import TopBench
from duomap_rtl.scenarios import scenarios

# fault: the test that must catch it, the failure's kind, and part of its message
CAUGHT = {
    "WRONG_BIT": ("vectors", "mismatch", "tone 5, layer 2, bit 1: expected code"),
    "WRONG_FLAG": ("vectors", "mismatch", "tone 5, overflow"),
    "WRONG_PADDING": ("vectors", "mismatch", "tone 5, padding: expected 0"),
    "WRONG_USER": ("vectors", "sideband", "tone 5, m_axis_tuser"),
    "WRONG_LAST": ("vectors", "sideband", "tone 5, m_axis_tlast"),
    "DROPS": ("throughput", "missing", "tone 5 is missing"),
    "REPEATS": ("throughput", "extra", "tone 5 again"),
    "INVENTS": ("throughput", "extra", "an extra tone came out"),
    "HANGS": ("vectors", "timeout", "tone 5 is missing: it went in and never came out"),
    "NEVER_READY": ("vectors", "timeout", "tone 0 was never accepted"),
    "WITHDRAWS": ("stalls", "protocol", "m_axis_tvalid fell"),
    "CHANGES": ("stalls", "protocol", "changed while the output was stalled"),
    "TIRES": ("stalls", "protocol", "changed while the output was stalled"),
    "AWAITS_READY": ("stalls", "timeout", "never came out"),
    "ONE_RESET": ("reset", "extra|mismatch", "tone"),
    "LATE": ("throughput", "timing", "had a latency of"),
    "SLOW": ("throughput", "timing", "took 9 cycles, and 8 are declared"),
    "FINISHES": ("vectors", "aborted", "ended early"),
}


@pytest.fixture(scope="module")
def number(faulty_top):
    return {
        name: int(code) for name, code in re.findall(r"([A-Z_]+) = (\d+)[,;]", faulty_top["duomap_top.v"])
    }


@pytest.fixture(scope="module")
def drawn(root, small_design):
    words, expected = next(open_set(root / "vectors/small").words(16))
    return {each.name: each for each in scenarios(small_design, lambda: [(words, expected)], seed=0)}


@pytest.fixture(scope="module")
def bench(small_design, faulty_top):
    return cache(lambda sim, plain: TopBench(small_design, Sources(faulty_top), Options(sim), plain))


@pytest.fixture(params=[pytest.param(False, marks=pytest.mark.slow), True], ids=["cocotb", "plain"])
def plain(request):
    return request.param


def test_without_a_fault_every_test_passes(bench, drawn, plain, tmp_path):
    results = [bench("verilator", plain).run(each, tmp_path / name) for name, each in drawn.items()]
    assert [result.failure for result in results] == [None] * len(drawn)


@pytest.mark.parametrize("fault", CAUGHT)
def test_a_fault_is_caught_and_named(bench, drawn, number, plain, fault, tmp_path):
    test, kind, message = CAUGHT[fault]
    failure = bench("verilator", plain).run(drawn[test], tmp_path / "run", number[fault]).failure
    assert re.fullmatch(kind, failure.kind)
    assert message in failure.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [("X_DATA", "tone 5, layer 2, bit 1: .* got X"), ("X_VALID", "m_axis_tvalid is X"), ("NO_RESET", "is X")],
)
def test_icarus_shows_an_x(bench, drawn, number, icarus, plain, fault, message, tmp_path):
    failure = bench(icarus, plain).run(drawn["vectors"], tmp_path / "run", number[fault]).failure
    assert failure.kind == "unknown"
    assert re.search(message, failure.message)


@pytest.mark.parametrize("fault", ["X_DATA", "NO_RESET"])
def test_verilator_makes_an_x_random(bench, drawn, number, fault, tmp_path):
    assert bench("verilator", True).run(drawn["vectors"], tmp_path / "run", number[fault]).failure


@pytest.mark.slow
def test_no_power_up_state_fails_sound_verilog(bench, drawn, tmp_path):
    """Some seeds make a clock edge before the reset."""
    results = [
        bench("verilator", False).run(drawn["throughput"], tmp_path / str(n), n) for n in range(100, 108)
    ]
    assert [result.failure for result in results] == [None] * 8


@pytest.mark.parametrize(("fault", "cycles", "later"), [("LATE", 8, 1), ("SLOW", 9, 0)])
def test_other_timing_may_be_allowed(bench, drawn, number, small_design, fault, cycles, later, tmp_path):
    result = bench("verilator", True).run(drawn["throughput"], tmp_path / "run", number[fault], timing=False)
    assert result.failure is None
    assert (result.cycles_per_tone, result.latency) == (cycles, small_design.latency(2, 2) + later)


@pytest.mark.slow
def test_an_endless_loop_is_ended(bench, drawn, number, icarus, monkeypatch, tmp_path):
    built = bench(icarus, True)
    monkeypatch.setattr(tools, "PATIENCE", 2.0)
    failure = built.run(drawn["vectors"], tmp_path / "run", number["LOOPS"]).failure
    assert failure.kind == "timeout"
    assert "stood still" in failure.message


def test_restart_ends_soon_after_its_last_reset(bench, drawn, plain, tmp_path):
    """A slow design takes few of the tones at hand, and the rest would take it hours."""
    restart = drawn["restart"]
    plenty = replace(restart, tones=lambda: [*restart.tones()] * 10)
    result = bench("verilator", plain).run(plenty, tmp_path / "run")
    assert (result.failure, result.not_reached) == (None, ())
    kinds = "".join(line[0] for line in (tmp_path / "run/record.txt").read_text().splitlines())
    most = restart.traffic.most
    assert most < kinds.rpartition("R")[2].count("O") < 2 * most + 10


def test_the_traffic_is_what_the_tests_promise(bench, drawn, small_design, plain, tmp_path):
    def events(test):
        bench("verilator", plain).run(drawn[test], tmp_path / test)
        return [line.split() for line in (tmp_path / test / "record.txt").read_text().splitlines()]

    resets = "".join(line[0] for line in events("reset") if line[0] in "IOR")
    assert len(re.findall("I+R", resets)) >= 3
    assert resets.endswith("OOOO")
    restarts = [line for line in events("restart") if line[0] in "IOR"]
    assert re.fullmatch("R(I+O[IO]*R){9}[IO]+", "".join(line[0] for line in restarts))
    since = [int(b[1]) - int(a[1]) for a, b in pairwise(line for line in restarts if line[0] == "R")]
    assert {clocks % 8 for clocks in since[1:]} == set(range(8))
    stalls = [int(line[1]) - int(line[2]) for line in events("stalls") if line[0] == "O"]
    assert max(stalls) > small_design.queue_depth * 8
    vectors = events("vectors")
    accepted = [line for line in vectors if line[0] == "I"]
    assert int(accepted[-1][1]) - int(accepted[0][1]) > 8 * (len(accepted) - 1)
    assert {line[3] for line in accepted} == {"0", "1"}
    assert any(line[1] != line[2] for line in vectors if line[0] == "O")


def test_the_orders_test_sends_every_pair_and_every_illegal_code(drawn, small_design):
    [(words, _)] = drawn["orders"].tones()
    orders = unpack_stimulus(words, small_design.config).order
    assert {(0, 0), (0, 1), (1, 0), (1, 1)} <= set(map(tuple, orders.tolist()))
    assert set(orders[:, 0]) == set(orders[:, 1]) == set(range(8))


@pytest.fixture
def verify(cli, root, rtl_folder, faulty_top, number):
    def run(fault, *options, status=1):
        inputs = ["--rtl", rtl_folder(faulty_top), "--seed", number[fault]]
        return cli("verify", *inputs, "--out", "out", "--json", *options, status=status)

    return run


@pytest.mark.slow
def test_a_mismatch_is_located_exactly(verify, root, tmp_path, codes_of):
    run = verify("WRONG_BIT", "--vectors", root / "vectors/small", "--test", "vectors")
    stored = open_set(root / "vectors/small")
    stimulus, response = codes_of(stored.folder)
    code, failure = int(response.llr[5, 1, 1]), run.json["failure"]
    assert (run.json["ok"], run.json["tones"], run.json["mismatches"]) == (False, stored.tones, 1)
    assert (failure["tone"], failure["layer"], failure["bit"], failure["label"]) == (5, 2, 1, stored.label(5))
    assert failure["expected"] == {"code": code, "real": code / 4}
    assert failure["actual"] == {"code": code ^ 1, "real": (code ^ 1) / 4}
    assert f"expected code {code} = {code / 4}, got code {code ^ 1} = {(code ^ 1) / 4}" in run.stderr
    alone, _ = codes_of(tmp_path / "out/failure")
    assert (alone.y == stimulus.y[5:6]).all()

    # The fault is in no stage, and needs the tones before it.
    assert failure["stage"] is None
    assert "Every stage matches the model" in run.stderr
    assert f"--vectors {root / 'vectors/small'}" in failure["replay"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "kind"), [("DROPS", "missing"), ("INVENTS", "extra"), ("HANGS", "timeout"), ("LATE", "timing")]
)
def test_the_command_fails(verify, fault, kind, tmp_path):
    run = verify(fault, "--tones", 0, "--test", "throughput")
    assert (run.json["ok"], run.json["failure"]["kind"]) == (False, kind)
    assert "PASS" not in run.stderr
    assert ElementTree.parse(tmp_path / "out/junit.xml").find(".//failure").get("type") == kind


@pytest.mark.slow
def test_the_command_fails_on_an_x(verify, icarus):
    failure = verify("X_DATA", "--sim", icarus, "--tones", 8, "--test", "vectors").json["failure"]
    assert (failure["kind"], failure["actual"]) == ("unknown", {"code": None, "real": None})


@pytest.mark.slow
def test_any_timing(verify):
    report = verify("SLOW", "--tones", 0, "--test", "throughput", "--any-timing", status=0).json
    assert report["cycles_per_tone"] == 9


@pytest.mark.parametrize("test", ["vectors", "gram"])
def test_an_empty_run_fails(cli, test):
    cli("vectors", "--config", "small", "--tones", 0, "--out", "none")
    for tones in (["--config", "small", "--tones", 0], ["--vectors", "none"]):
        report = cli("verify", *tones, "--test", test, "--json", status=1).json
        assert (report["tones"], report["failure"]["kind"]) == (0, "empty")
