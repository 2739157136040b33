"""What the datasheet says, done as it says, gives what the core and the model do."""

import re
import subprocess
from functools import cache

import numpy as np
import pytest

import duomap
from duomap import Config
from duomap.channels.models import Channel, draw_tones, seeded
from duomap.constellation import modulate
from duomap.fixed import host, pipeline
from duomap.fixed.layout import input_layout
from duomap.vectors.words import pack, to_ints
from duomap_rtl.area import estimate
from duomap_rtl.export.folder import write_ip


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    @cache
    def made(**settings):
        config, folder = Config.load("small").replace(settings), tmp_path_factory.mktemp("sheet") / "ip"
        write_ip(config, folder, 1)
        return config, folder, (folder / "datasheet.md").read_text("utf-8")

    return made


def printed(sheet, name):
    text = re.search(rf"(?m)^{name} += \[?(.*?)\]?$", sheet)[1]
    return np.array([[complex(entry) for entry in row.split(",")] for row in text.split(";")]).squeeze()


def word(sheet, fields):
    """From the table of bit positions alone. A complex value fills two fields, and a missing one is zero."""
    table = sheet.partition("## Bit positions")[2].partition("`m_axis_tdata`")[0]
    total = 0
    for low, name, width, frac in re.findall(r"\d+:(\d+) \| `(\w+)` \| [su](\d+)/(\d+)", table):
        value = fields.get(re.sub("_(re|im)$", "", name), 0)
        code = round((value.imag if name.endswith("_im") else value.real) * 2 ** int(frac))
        total |= code % 2 ** int(width) << int(low)
    return total


def largest_gain(values):
    """For the ports of `small`, which reach just below 1."""
    peak = max(np.abs(values.real).max(), np.abs(values.imag).max())
    return max(gain for gain in range(-60, 60) if peak * 2.0**gain < 1 - 2.0**-15)


def by_the_steps(sheet, y, h, noise, prior, orders):
    """The input word, with g and the exponent."""
    g = largest_gain(np.append(y, h))
    fields = {f"y_{n}": y[n] * 2.0**g for n in range(2)}
    fields |= {f"h{layer + 1}_{n}": h[n, layer] * 2.0**g for n in range(2) for layer in range(2)}
    for layer, priors in enumerate(np.split(prior, [orders[0].bit_length() - 1]), start=1):
        fields |= {f"prior{layer}_{k}": value for k, value in enumerate(priors)}
        fields[f"order{layer}"] = len(priors) // 2 - 1
    if "`noise_exponent`" in sheet:
        e = max(e for e in range(32) if np.abs(noise).max() * 4.0 ** (g + e) < 1)
        noise = noise * 4.0 ** (g + e)
        fields |= {f"noise_cov_{r}_{c}": value for (r, c), value in np.ndenumerate(np.atleast_2d(noise))}
        return word(sheet, fields | {"noise_var": noise, "noise_exponent": e}), g, e
    w00, w11 = noise[0, 0].real ** -0.5, (noise[1, 1] - abs(noise[1, 0]) ** 2 / noise[0, 0]).real ** -0.5
    w = np.array([[w00, 0], [-w11 * noise[1, 0] / noise[0, 0], w11]])
    e = wanted = -largest_gain(w * 2.0**-g)
    energy = max((abs(w @ np.column_stack([h, y])) ** 2).sum(0) / [1, 1, 12])
    most, enough = (
        float(re.search(rf"{words} ([\d.]*\d)", sheet)[1]) for words in ("energies up to", "is below")
    )
    if energy >= most:
        while energy >= enough:
            e, energy = e - 1, energy / 4
    mantissas = w * 2.0 ** (-g - wanted + min(e, 0))
    fields |= {f"w_{r}_{c}": value for (r, c), value in np.ndenumerate(mantissas)}
    return word(sheet, fields | {"exponent": max(e, 0), "overflow": int(e < wanted)}), g, e


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{}, *({"noise_input": name, "max_qam": 4} for name in ("variance", "covariance"))]
)
def test_the_worked_tone(export, settings):
    config, _, sheet = export(**settings)
    y, h, noise, prior = (printed(sheet, name) for name in ("y", "h", "noise", "prior"))
    orders = config.max_qam, 4
    given, answer = (int(text, 16) for text in re.findall(r"(?m)^[sm]_axis_tdata ([0-9a-f]+)$", sheet))
    stated = map(int, re.search(r"g = (-?\d+) and an exponent of (\d+)", sheet).groups())
    assert by_the_steps(sheet, y, h, noise, prior.real, orders) == (given, *stated)

    places = {field.name: field for field in input_layout(config).fields}
    codes = re.findall(r"(?m)^\| `(?!llr)(\w+)` \| (-?\d+) \| \S+ \|$", sheet)
    assert sum(int(code) % 2 ** places[name].width << places[name].offset for name, code in codes) == given

    arguments = {"noise_cov" if noise.ndim else "noise_var": noise, "prior": prior.real, "qam": orders}
    result = duomap.detect_fixed(y, h, config=config, **arguments)
    rows = np.array(re.findall(r"`llr(\d)_(\d)` \| (-?\d+) \| (\S+) \| (\S+) \|", sheet), float)
    assert rows[:, 2].tolist() == result.codes.tolist()
    assert rows[:, 3].tolist() == result.llr.tolist()
    assert rows[:, 4] == pytest.approx(duomap.detect(y, h, **arguments), abs=0.006)
    slots = (2 * config.axis_bits * (rows[:, 0] - 1) + rows[:, 1]).astype(int).tolist()
    assert (
        sum(code % 256 << 8 * slot for code, slot in zip(result.codes.tolist(), slots, strict=True)) == answer
    )


@pytest.mark.slow
@pytest.mark.parametrize("derived", [False, True])
def test_the_steps_give_the_host_s_words_from_weak_tones_to_limited_ones(export, derived):
    config, _, sheet = export(derived_ranges=derived)
    snr_db, channel = np.linspace(-20, 70, 100), Channel(interferer=3)
    tones, _ = draw_tones(seeded("steps"), 100, channel, (4, 16), snr_db, "ordinary", config.formats.prior)
    stimulus = host.quantise(tones, config)
    assert 10 < stimulus.overflow.sum() < 50
    each = zip(tones.y, tones.h, tones.noise_cov, tones.prior, strict=True)
    differ = np.array([by_the_steps(sheet, *tone, tones.orders)[0] for tone in each]) != to_ints(
        pack(stimulus, config)
    )
    # The packer alone tries a strong tone on the model, and sends it as it is if that holds it.
    assert ("tries each of those on the model" in sheet) == (not derived) == differ.any()
    assert differ.sum() < 8
    assert not pipeline.run(stimulus[differ], config).overflow.any()


def test_a_single_layer():
    config = Config.load("small")
    tones, _ = draw_tones(seeded("one"), 200, Channel(), (16, 4), 8, "none", config.formats.prior)
    result = duomap.detect_fixed(
        tones.y, tones.h * [1, 0], noise_var=tones.noise_var, qam=(16, 4), config=config
    )
    bits = np.arange(16)[:, None] >> np.arange(4) & 1
    distance = (abs(tones.y[..., None] - tones.h[..., :1] * modulate(bits, 16)) ** 2).sum(
        1
    ) / tones.noise_var[:, None]
    exact = np.stack([distance[:, bit == 0].min(1) - distance[:, bit == 1].min(1) for bit in bits.T], axis=1)
    assert np.abs(result.llr[:, :4] - exact.clip(-31.75, 31.75)).max() < 0.6
    assert not result.overflow.any()


WAVEFORM_BENCH = """
`timescale 1ns/10ps
`include "duomap.vh"
module bench;
    reg clk = 0, rst = 1;
    integer clock = -2, sent = 0;
    wire s_valid = clock >= 0 && sent < 2, m_ready = clock != `DUOMAP_LATENCY;
    wire s_ready, m_valid;
    wire [7:0] s_name = "A" + sent;
    wire [7:0] m_name;
    duomap_top dut (.clk(clk), .rst(rst), .s_axis_tdata({`DUOMAP_IN_BITS{1'b1}}), .s_axis_tuser(s_name),
        .s_axis_tlast(1'b0), .s_axis_tvalid(s_valid), .s_axis_tready(s_ready),
        .m_axis_tuser(m_name), .m_axis_tvalid(m_valid), .m_axis_tready(m_ready));
    always #1 clk = !clk;
    always @(posedge clk) begin
        {rst, clock} <= {1'b0, clock + 32'sd1};
        if (s_valid && s_ready) sent <= sent + 1;
        if (clock >= 0)
            $display("%b%b%s%b%b%s", s_valid, s_ready, s_valid ? s_name : " ",
                     m_valid, m_ready, m_valid ? m_name : " ");
        if (clock > 2 * `DUOMAP_LATENCY) $finish;
    end
endmodule
"""


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"max_qam": 4, "lanes": 4}])
def test_the_waveform_is_the_core_s(export, tmp_path, require, settings):
    require("iverilog", hint="apt-get install iverilog")
    _, folder, sheet = export(**settings)
    (tmp_path / "bench.v").write_text(WAVEFORM_BENCH)
    build = ["iverilog", "-o", tmp_path / "bench", "-Iinclude", "-f", "duomap.f", tmp_path / "bench.v"]
    subprocess.run(build, cwd=folder, check=True)
    simulated = subprocess.check_output(["vvp", tmp_path / "bench"], text=True).splitlines()
    clocks, *rows = re.search(r"(?ms)^clock edge.*?(?=\n```)", sheet)[0].splitlines()
    levels = str.maketrans("\N{OVERLINE}_", "10")
    columns = {
        int(number[0]): "".join(row.ljust(len(clocks))[number.end() - 1] for row in rows).translate(levels)
        for number in re.finditer(r"\d+", clocks)
    }
    drawn = [columns[max(shown for shown in columns if shown <= clock)] for clock in range(max(columns) + 1)]
    assert drawn == simulated[: len(drawn)]


@pytest.mark.slow
def test_the_accuracy_and_the_area_are_this_config_s(export):
    def figures(config, _, sheet):
        assert re.search(r"\| kGE .* (\d+) \|", sheet)[1] == f"{sum(estimate(config).values()) / 1000:.0f}"
        return float(re.search(r"\| Rayleigh \| (\S+)", sheet)[1])

    assert 0.07 < figures(*export()) <= 0.15
    assert figures(*export(max_qam=4, **{"metric.fraction": -1})) > 0.4
