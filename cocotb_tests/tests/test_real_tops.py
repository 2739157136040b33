"""`duomap verify` on tops and sources as teams have them."""

import re
from pathlib import Path

import pytest

from duomap import InputError
from duomap_cosim.literals import parameters, whole_number
from duomap_cosim.pruning import for_top
from duomap_cosim.tables import with_tables
from duomap_cosim.user_sources import read_sources

PORTS = {
    "clk": "input wire",
    "rst": "input wire",
    "s_axis_tdata": "input wire [335:0]",
    "s_axis_tvalid": "input wire",
    "s_axis_tready": "output wire",
    "m_axis_tdata": "output wire [71:0]",
    "m_axis_tvalid": "output wire",
    "m_axis_tready": "input wire",
}
UVM = {
    "rx_if.sv": "interface rx_if (input clk); logic a; clocking c @(clk); endclocking endinterface",
    "rx_tests.sv": '`include "uvm_macros.svh"\npackage rx_tests; import uvm_pkg::*; `uvm_x(a) endpackage',
    "rx_tb.sv": "module rx_tb; import rx_tests::*; rx_if bus (clk); initial run_test(); endmodule",
}


def wrapper(body="", head="", ports=(), **pins):
    """A module rx around the detector. `ports` changes its own ports, and `pins` the core's."""
    declared = {name: kind for name, kind in (PORTS | dict(ports)).items() if kind}
    pins = {name: name for name in PORTS} | {"s_axis_tuser": "8'd0", "s_axis_tlast": "1'b0"} | pins
    return (
        f"module rx {head}({', '.join(f'{kind} {name}' for name, kind in declared.items())});\n"
        f"wire [71:0] word;\nwire ready, valid;\n{body}\n"
        f"duomap_top core ({', '.join(f'.{name}({signal})' for name, signal in pins.items())});\nendmodule\n"
    )


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.fixture
def verify(cli, small_files, rtl_folder):
    """verify(files, ...) writes them, and checks the top rx of a list of the core's files and `listed`."""
    folder = rtl_folder(small_files, "core")
    (folder / "core.f").write_text("\n".join(small_files))

    def run(files, *options, listed="rx.v", test="vectors", status=0):
        write({**files, "all.f": f"-F core/core.f\n{listed}"})
        inputs = ["--rtl=all.f", "--top=rx", "--tones=8", f"--test={test}", "--plain"]
        return cli("verify", *inputs, *options, "--json", status=status)

    return run


@pytest.mark.slow
def test_headers_macros_tables_delays_and_a_uvm_bench(verify, sim):
    """Each of the four values reaches the output, and they cancel only if all are as the list has them."""
    body = """
        `define KEY 72'h1
        `include `HEADER
        reg [71:0] near [0:0], far [0:0], kept;
        reg full;
        initial begin $readmemh("near.mem", near); $readmemh(TABLE, far); end
        assign ready = !full || m_axis_tready;
        always @(posedge clk) begin
            full <= #1 !rst && (ready ? valid : full);
            if (ready) kept <= #1 word ^ `KEY ^ FLIP ^ near[0] ^ far[0];
        end
        assign {m_axis_tvalid, m_axis_tdata} = {full, kept};
    """
    head = '#(parameter TABLE = "../data/far.mem") '
    files = {
        "src/rx.v": wrapper(body, head, m_axis_tdata="word", m_axis_tvalid="valid", m_axis_tready="ready"),
        "src/resets.v": "`resetall\n",
        "inc/sub/flip.inc": "localparam [71:0] FLIP = 72'h20;\n",
        "src/near.mem": "400\n",
        "data/far.mem": "8000\n",
    }
    listed = f'+incdir+inc +define+HEADER="sub/flip.inc"+KEY=72\'h8420 src/resets.v src/rx.v {" ".join(UVM)}'
    verify(files | UVM, "--sim", sim, listed=listed)
    for edit, place in (({"data/far.mem": "8001"}, 0), ({"inc/sub/flip.inc": "localparam FLIP = 'h120;"}, 1)):
        failure = verify(files | edit, "--sim", sim, listed=listed, status=1).json["failure"]
        assert (failure["layer"], failure["bit"]) == (1, place)


@pytest.mark.slow
def test_a_table_that_is_not_found_is_named(verify, icarus):
    body = 'reg [71:0] t [0:0]; initial $readmemh("gone.mem", t); assign m_axis_tdata = word ^ t[0];'
    run = verify({"rx.v": wrapper(body, m_axis_tdata="word")}, "--sim", icarus, status=1)
    assert "gone.mem" in run.json["failure"]["message"]


@pytest.mark.slow
def test_a_registered_reset_needs_longer_resets_and_is_told_so(verify, icarus):
    body = "reg late; always @(posedge clk) late <= rst; assign s_axis_tready = ready && !late;"
    files = {"rx.v": wrapper(body, rst="late", s_axis_tready="ready", s_axis_tvalid="s_axis_tvalid && !late")}
    assert "--reset-clocks 3" in verify(files, "--sim", icarus, status=1).stderr
    assert verify(files, "--sim", icarus, "--reset-clocks=3", test="restart").json["not_reached"] == {}


@pytest.mark.slow
def test_a_top_without_tready_is_fed_at_the_declared_rate(verify, icarus):
    ports = {"s_axis_tready": None, "m_axis_tready": None}
    files = {"rx.v": wrapper(ports=ports, s_axis_tready="ready", m_axis_tready="1'b1")}
    report = verify(files, "--sim", icarus, test="vectors,throughput,stalls,restart").json
    assert (report["cycles_per_tone"], list(report["not_run"]), report["not_reached"]) == (8, ["stalls"], {})
    assert "stalls" in report["not_checked"]
    verify(files, "--sim", icarus, "--max-cycles=7", test="throughput", status=1)


@pytest.mark.slow
def test_wide_ports_with_parameters_and_tkeep(verify, icarus):
    ports = {
        "s_axis_tdata": "input wire [IN-1:0]",
        "m_axis_tdata": "output wire [OUT-1:0]",
        "s_axis_tkeep": "input wire [IN/8-1:0]",
        "m_axis_tkeep": "output wire [OUT/8-1:0]",
        "mode": "input wire [11:0]",
    }
    body = "assign m_axis_tdata = {HIGH, word}; assign m_axis_tkeep = KEEP;"
    head = "#(parameter IN = 8, OUT = 8, KEEP = 9'h1ff, HIGH = 1'b0, READ = 1'b0) "
    pins = {
        "s_axis_tdata": "s_axis_tdata[331:0] ^ (READ && s_axis_tdata[IN-1] ? {332{1'b1}} : 332'd0)",
        "s_axis_tvalid": "s_axis_tvalid && &s_axis_tkeep && mode == 12'habc",
        "m_axis_tdata": "word",
    }
    files = {"rx.v": wrapper(body, head, ports, **pins)}

    def run(*values, status=0):
        given = [f"--parameter={value}" for value in values]
        return verify(files, "--sim", icarus, "--port=mode=0xabc", *given, status=status).json

    wide = "IN=512", "OUT=128"
    assert run(*wide)["tones"] == run("IN=332", "OUT=65")["tones"] == 8
    assert run(*wide, "HIGH=9'h100", status=1)["failure"]["signal"] == "padding"
    assert "tkeep" in run(*wide, "KEEP=0xff", status=1)["failure"]["message"]
    assert "--parameter READ=1" in run(*wide, "READ=1", status=1)["failure"]["replay"]
    assert re.search("has 8 bits.*--parameter.*your-own-bench.md", run(status=2)["error"])
    assert "has 331 bits" in run("IN=331", "OUT=65", status=2)["error"]
    assert "has no WIDTH; it has IN, OUT" in run("WIDTH=1", status=2)["error"]


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        ({"s_axis_tdata": "input wire [63:0]"}, "has 64 bits"),
        ({"clk2": "input wire"}, "clk2 is an input that nothing drives"),
        ({"s_axis_tready": None, "in_ready": "output wire"}, "which could be in_ready"),
        ({"m_axis_tvalid": None}, "has no other output that fits"),
        ({"keep": "input wire [41:0]"}, "keep=0x3ffffffffff"),
    ],
)
def test_a_refusal_points_to_the_guide(verify, root, ports, message):
    error = verify({"rx.v": wrapper(ports=ports)}, status=2).json["error"]
    assert message in error
    assert (root / error.split()[-1]).is_file()


def test_a_header_by_a_macro_may_not_redefine_the_lists_macro(verify):
    files = {"rx.v": wrapper("`include `HEADER"), "keys.inc": "`define KEY 1\n"}
    error = verify(files, listed='+define+HEADER="keys.inc"+KEY=2 rx.v', status=2).json["error"]
    assert "keys.inc: defines KEY" in error


@pytest.mark.parametrize(
    "option",
    ["--reset-clocks=0", "--reset-clocks=10001", "--longest-pause=0", "--max-cycles=0", "--parameter=A=1"],
)
def test_bad_options(cli, option):
    assert option.split("=")[0] in cli("verify", option, "--json", status=2).json["error"]


def test_numbers_and_text_from_the_command_line():
    assert [whole_number(text) for text in ("255", "0xF_F", "8'hff", "'b11", "0b11")] == [255, 255, 255, 3, 3]
    assert [whole_number(text) for text in ("4'hff", "ff", "0b12", "", "1;")] == [None] * 5
    given = ["A=0x10", "B=-3", "C=4'b1010", "D=1.5", 'E="a); $finish; ("', "F=0xffffffff"]
    values = ["16", "-3", "4'b1010", "1.5", '"a); $finish; ("', "33'shffffffff"]
    assert list(parameters(given).values()) == values
    for bad in (["A=1); initial $finish; //"], ['A="x\\"'], ['A="`B"'], ["A"], ["A)=1"], ["A=1", "A=2"]):
        with pytest.raises(InputError, match="--parameter"):
            parameters(bad)


def test_of_a_file_that_the_top_does_not_need_only_the_directives_stay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "tb.sv": '`include "keys.vh"\n`ifdef A\n`define B 1\n`endif\nmodule tb; /* `define C */ endmodule',
        "types.sv": "typedef logic [3:0] nibble; module unused; endmodule",
        "sizes.sv": "package sizes; endpackage",
        "rx.sv": "module rx; import sizes::*; endmodule",
        "binds.sv": "module binds; bind rx watcher w (); endmodule",
        "watcher.sv": "module watcher; endmodule",
    }
    write(files | UVM | {"keys.vh": "`define A\n", "all.f": " ".join(files | UVM)})
    directives = {"tb.sv": "`define A\n`ifdef A\n`define B 1\n`endif\n"}
    assert for_top(read_sources(Path("all.f")), "rx").files == files | dict.fromkeys(UVM, "") | directives


def test_two_tables_of_one_name_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write({"src/rx.v": 'module rx; initial $readmemh("t.mem", t); endmodule', "src/t.mem": "1", "t.mem": "2"})
    with pytest.raises(InputError, match=r"t\.mem or src/t\.mem, which differ"):
        with_tables(read_sources(Path("src")), {})
