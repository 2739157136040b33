"""`noise_input = "factored"`: the second top alone, and chained with the detector."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from duomap import Config, Ports
from duomap.channels.models import Channel, gaussian, seeded
from duomap.cli import main
from duomap_cosim.sources import Sources
from duomap_rtl.design import Design
from scripts.signoff.lint import warnings

pytestmark = pytest.mark.slow
SETTINGS = [
    "-c",
    "small",
    *(f"--set={each}" for each in ("noise_input=factored", "priors=false", "antennas=3")),
]


@pytest.fixture(scope="module")
def ip(tmp_path_factory):
    folder = tmp_path_factory.mktemp("factored") / "ip"
    assert main(["export", *SETTINGS, "--tones=40", f"--out={folder}"]) == 0
    return folder


def shell(line, folder):
    done = subprocess.run(line, shell=True, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_both_tops_pass_and_a_fault_in_the_second_is_found(cli, icarus, ip, tmp_path):
    report = cli("verify", "--rtl", ip / "rtl", "--tones=200", "--json").json
    assert report["top"] == "duomap_top and duomap_factor_top"
    assert (report["unused_modules"], report["not_run"]) == ([], {})
    assert {"factor_stalls", "factor_reset", "factor_restart", "stalls"} <= report["tests"].keys()

    faulty = tmp_path / "faulty"
    faulty.mkdir()
    for path in (ip / "rtl").glob("*.*"):
        text = path.read_text()
        if path.name == "duomap_factor.v":
            text, count = re.subn(r"(w_1_0_im <?= )([^;]*);", r"\1(\2) ^ 1;", text)
            assert count == 1
        (faulty / path.name).write_text(text)
    options = "--rtl", faulty, "--sim", icarus, "--tones=6", "--test=vectors", "--json"
    failure = cli("verify", *options, status=1).json["failure"]
    assert (failure["test"], failure["signal"], failure["stage"]) == ("factor_vectors", "w_1_0_im", "factor")
    cli(*failure["replay"].split()[1:-1], status=1)

    (faulty / "duomap_factor_top.v").unlink()
    assert "no module duomap_factor_top" in cli("verify", *options).json["not_run"]["factor"]


def test_top_may_name_a_wrapper_of_the_second(cli, icarus, ip):
    ports = Ports(ip / "rtl/config.toml", second_top=True)
    Path("ours.f").write_text(f"-F {ip}/factor/duomap_factor.f ours.v")
    Path("ours.v").write_text(f"""
        module ours #(parameter FLIP = 0) (
            input aclk, input rst, input [{ports.input_bits - 1}:0] s_axis_tdata, input s_axis_tvalid,
            output s_axis_tready, output [{ports.output_bits - 1}:0] m_axis_tdata, output m_axis_tvalid,
            input m_axis_tready);
            wire [{ports.output_bits - 1}:0] word;
            assign m_axis_tdata = word ^ FLIP;
            duomap_factor_top core (
                .clk(aclk), .rst(rst), .s_axis_tuser(8'd0), .s_axis_tlast(1'b0), .s_axis_tdata(s_axis_tdata),
                .s_axis_tvalid(s_axis_tvalid), .s_axis_tready(s_axis_tready), .m_axis_tdata(word),
                .m_axis_tvalid(m_axis_tvalid), .m_axis_tready(m_axis_tready));
        endmodule""")
    options = "--rtl=ours.f", "--top=ours", "--port=clk=aclk", "--sim", icarus, "--tones=6", "--json"
    report = cli("verify", *options, "--test=vectors,stalls").json
    assert (report["top"], list(report["tests"])) == ("ours", ["factor_vectors", "factor_stalls"])
    assert "the detector" in report["not_checked"]
    failure = cli("verify", *options, "--test=vectors", "--parameter=FLIP=1", status=1).json["failure"]
    assert failure["signal"] == "w_0_0_re"
    cli(*failure["replay"].split()[1:-1], status=1)


def test_its_exported_bench_passes_and_its_words_pass_compare(cli, icarus, ip):
    [line] = re.findall(r"(?m)^\(cd factor.*", (ip / "datasheet.md").read_text())
    assert "PASS: 40 tones" in shell(line, ip)
    dump = ip / "factor/vectors.out.hex"
    assert cli("compare", dump, "--vectors", ip / "factor/vectors", "--json").json["tones"] == 40
    cli(
        "compare", ip / "factor/stalls.out.hex", "--vectors", ip / "factor/vectors", "--tolerance=9", status=1
    )


def test_both_are_lint_clean(ip):
    for design in Design.of(Config.load(ip / "rtl/config.toml")).tops:
        assert warnings(design, Sources.generated(design)) == []


def test_chained_through_a_memory_they_are_the_detector_that_takes_a_covariance(cli, icarus, ip, root):
    blocks, symbols, rng = 3, 2, seeded("grid")
    cov = 0.01 * Channel(3, interferer=15).draw(rng, blocks).noise_cov
    cov[1] = np.diag([0.01, 1e-12, 0.01])  # on the pivot's floor, so that its tones are flagged
    count = 12 * blocks * symbols
    grid = {
        "y": gaussian(rng, count, 3),
        "h": gaussian(rng, count, 3, 2),
        "noise_cov": np.tile(cov.repeat(12, 0), (symbols, 1, 1)),
    }
    np.savez("grid.npz", **grid)
    options = *SETTINGS, "--input=grid.npz", "--qam=16", "--gain=0.2"
    cli("vectors", *options, "--out=apart")
    cli("vectors", *options, "--set=noise_input=covariance", "--out=joined")
    covariances = Path("apart/factor/stimulus.hex").read_text().split()[: 12 * blocks : 12]
    Path("covariances.hex").write_text("\n".join(covariances))
    Path("tones.hex").write_text(Path("apart/stimulus.hex").read_text())
    sizes = f"-Pslot_tb.BLOCKS={blocks} -Pslot_tb.SYMBOLS={symbols}"
    bench = root / "docs/guides/slot_tb.v"
    shell(
        f"iverilog -s slot_tb {sizes} -I{ip}/include -I{ip}/factor/include {ip}/rtl/*.v {bench} && vvp a.out",
        ".",
    )
    assert cli("compare", "llrs.hex", "--vectors=joined", "--json").json["tones"] == count
