"""`duomap verify` on a top of the user's own. The guide's examples run the whole regression on one."""

import re

import pytest

QUICK = ("--tones", 6, "--test", "vectors", "--json")
NAMES = [
    "clk=aclk",
    "rst=!aresetn",
    *(f"s_axis_t{name}=in_{name}" for name in ("data", "last", "valid", "ready")),
    *(f"m_axis_t{name}=out_{name}" for name in ("data", "last", "valid", "ready")),
]


def options(names=NAMES):
    return ["--top=rx_detector", *(f"--port={name}" for name in names)]


@pytest.fixture
def wrapper(root):
    return (root / "docs/guides/wrapper.sv").read_text()


@pytest.mark.slow
def test_a_wrapper_beside_the_top_is_named_as_not_simulated(cli, icarus, small_files, rtl_folder, wrapper):
    folder = rtl_folder(small_files | {"ours.sv": f"`define BREAK\n{wrapper}"})
    run = cli("verify", "--sim", icarus, "--rtl", folder, *QUICK)
    assert "duomap_top never instantiates rx_detector" in run.stderr
    assert (run.json["top"], run.json["unused_modules"]) == ("duomap_top", ["rx_detector", "rx_slice"])
    report = cli("verify", "--sim", icarus, "--rtl", folder, *options(), *QUICK, status=1).json
    assert (report["top"], report["failure"]["layer"], report["failure"]["bit"]) == ("rx_detector", 2, 1)
    assert "--port 'rst=!aresetn'" in report["failure"]["replay"]
    report = cli("verify", "--sim", icarus, "--rtl", folder, *options(), "--ignore=llr2_1", *QUICK).json
    assert {"llr2_1", "tuser", "the latency and the rate"} <= set(report["not_checked"])


@pytest.mark.slow
@pytest.mark.parametrize("bench", [[], ["--plain"]])
def test_a_long_pipeline_in_a_subfolder_passes_stalls_and_resets(
    cli, small_files, rtl_folder, wrapper, bench
):
    chain = """
        logic [72:0] data [0:200];
        logic [200:0] valid, ready;
        assign {data[0], valid[0], result_ready} = {sent, result_valid, ready[0]};
        assign {out_last, out_data, out_valid, ready[200]} = {data[200], valid[200], out_ready};
        for (genvar n = 0; n < 200; n++)
            rx_slice #(73) slice (aclk, aresetn, data[n], valid[n], ready[n],
                                  data[n + 1], valid[n + 1], ready[n + 1]);
    """
    top, _, rest = re.sub(r"rx_slice #\(73\) after_core.*", chain, wrapper).partition("endmodule")
    folder = rtl_folder(small_files | {"ours.sv": f"{top}endmodule\n"})
    (folder / "lib").mkdir()
    (folder / "lib/slice.sv").write_text(rest)
    tests = "--test=throughput,stalls,reset,restart"
    report = cli("verify", "--rtl", folder, *options(), *bench, "--tones=40", tests, "--json").json
    assert (report["cycles_per_tone"], report["latency"] > 200, report["unused_modules"]) == (8, True, [])


@pytest.mark.parametrize(
    ("edit", "names", "message"),
    [
        (("", ""), NAMES[1:], "rx_detector has no port clk; .*could be aclk"),
        (("", ""), ["clk=clock", *NAMES[1:]], "has no port clock"),
        (("", ""), [*NAMES, "clock=aclk"], "expected OURS=YOURS"),
        (("", ""), [*NAMES, "clk=aclk"], "given twice"),
        (("", ""), ["clk=a);$finish", *NAMES[1:]], "not a plain Verilog name"),
        (("[71:0]  out_data", "[63:0] out_data"), NAMES, "out_data, given for m_axis_tdata, has 64 bits"),
        (("output logic         out_last", "inout wire out_last"), NAMES, "out_last.* is an inout"),
        (("aresetn,\n", "aresetn, scan_en,\n"), NAMES, "scan_en is an input that nothing drives.*scan_en=0"),
        (
            ("module rx_detector", "module other"),
            NAMES,
            "has no module rx_detector; give --top with one of other",
        ),
        (("[335:0] in_data", "[WIDE:0] in_data"), NAMES, "ours.sv:5.*WIDE"),
    ],
)
def test_a_port_that_does_not_fit_is_bad_input(cli, small_files, rtl_folder, wrapper, edit, names, message):
    folder = rtl_folder(small_files | {"ours.sv": wrapper.replace(*edit, 1)})
    error = cli("verify", "--rtl", folder, *options(names), *QUICK, status=2).json["error"]
    assert re.search(message, error), error


@pytest.mark.slow
def test_a_broken_range_fails_the_regression(cli, sim, small_files, rtl_folder):
    text, count = re.subn(r"(wire signed \[\d+:0\] claimed\d+ = )", r"\1~", small_files["duomap_gram.v"])
    assert count
    folder = rtl_folder(small_files | {"duomap_gram.v": re.sub(r"(claimed\d+) > ", r"\1 < ", text)})
    failure = cli("verify", "--sim", sim, "--rtl", folder, *QUICK, status=1).json["failure"]
    assert failure["kind"] == "assertion"
    assert re.search("gram.* out of range", failure["message"])
