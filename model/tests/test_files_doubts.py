"""Captures that are read without an error, and would give a wrong answer without a warning."""

import pickle
import re
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

import duomap
from duomap.channels.models import gaussian, seeded
from duomap.config import CURRENT_PRESETS
from duomap.constellation import modulate
from duomap.errors import InputWarning
from duomap.fixed import backoff, host
from scripts import pages

UNUSED = [0, *range(27, 38)]
USED = np.delete(np.arange(64), UNUSED)


@pytest.fixture
def detect(cli):
    """Saves the arrays, and returns the JSON of `duomap detect`, with the warnings as one text."""

    def run(name, arrays, *options, status=0):
        savemat(name, arrays) if name.endswith(".mat") else np.savez(name, **arrays)
        answer = cli(
            "detect", name, "--qam=16", "--float", "--out=out.npz", "--json", *options, status=status
        ).json
        return answer | {"warnings": " ".join(answer.get("warnings", []))}

    return run


def sound(*shape, antennas=2):
    """16-QAM at 30 dB, and its bits."""
    rng = seeded("doubts", shape)
    h, bits = gaussian(rng, *shape, antennas, 2), rng.integers(0, 2, (*shape, 2, 4))
    y = (h @ modulate(bits, 16)[..., None])[..., 0] + 1e-3**0.5 * gaussian(rng, *shape, antennas)
    return {"y": y, "h": h, "noise_var": 1e-3}, bits.reshape(*shape, 8)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_the_ray_tracers_six_axes_draw_a_warning_and_read_with_the_layout(detect, name):
    h = gaussian(seeded(0), 5, 2, 1, 2, 1, 48)
    assert re.search("no y to confirm.*--axes h=.*--layout sionna", detect(name, {"h": h})["warnings"])
    answer = detect("a.npz", {"h": h}, "--layout=sionna", "--noise-var=0.01")
    assert (answer["tones"], answer["antennas"], answer["warnings"]) == (240, 2, "")
    out = np.load("out.npz")
    channels = h[:, :, 0].transpose(0, 3, 4, 1, 2)
    np.testing.assert_allclose(out["llr"], duomap.detect(out["y"], channels, noise_var=0.01, qam=16))


@pytest.mark.parametrize(
    ("name", "shape", "warns"),
    [
        ("a.npz", (50, 4, 2), False),
        ("a.npz", (14, 50, 4, 2), False),
        ("a.npz", (4, 2, 50), False),
        ("a.mat", (4, 2, 50, 14), False),
        ("a.npz", (4, 2, 2, 50), True),
        ("a.npz", (3, 2, 1, 1, 1, 48), True),
        ("a.npz", (50, 4, 2, 1), True),
        ("a.npz", (9, 10, 11, 12, 4, 2), True),
    ],
)
def test_channels_alone_are_read_silently_only_in_a_documented_layout(detect, name, shape, warns):
    arrays = {"h": gaussian(seeded(0), *shape)}
    said = detect(name, arrays)["warnings"]
    assert bool(said) == warns
    if warns:
        assert (
            detect(name, arrays, "--axes", re.search(r"--axes (h=[a-z,]+[a-z])", said)[1])["warnings"] == ""
        )


@pytest.mark.parametrize("packets", [1, 10, 100])
def test_junk_on_unused_bins_draws_a_warning_whose_options_remove_it(detect, packets):
    h = gaussian(seeded(1), packets, 64, 2, 2)
    h[:, UNUSED] = 25 + 25j
    said = detect("a.npz", {"h": h})["warnings"]
    assert re.search(r"12 of 64 subcarriers .* carry 99\.\d% of the power.*--drop 0,27:37", said)
    answer = detect("a.npz", {"h": h}, *said[said.index("--drop") :].split())
    assert (answer["tones"], answer["warnings"]) == (52 * packets, "")


def test_junk_is_numbered_as_in_the_file_after_some_has_been_dropped(detect):
    h = gaussian(seeded(1), 64, 2, 2)
    h[UNUSED] = 30
    assert "--drop 0,27:37" in detect("a.npz", {"h": h}, "--drop=0,27:30")["warnings"]


def test_a_wide_range_of_snrs_or_of_units_is_no_junk(detect):
    arrays, _ = sound(300)
    assert detect("a.npz", {"h": arrays["h"] * np.logspace(0, 4, 300)[:, None, None]})["warnings"] == ""
    unit = np.where(np.arange(300) < 20, 1e3, 1)
    scaled = {"y": arrays["y"] * unit[:, None], "h": arrays["h"] * unit[:, None, None]}
    assert detect("a.npz", scaled | {"noise_var": 1e-3 * unit**2})["warnings"] == ""


@pytest.mark.parametrize("empty", [0, 1e-3, np.nan])
def test_guards_on_bins_in_an_ffts_order_draw_a_warning_and_drop_reads_them(detect, empty):
    arrays, bits = sound(64)
    arrays["h"][UNUSED] *= empty
    arrays["y"][UNUSED] = 0
    wlan = arrays | {"h": arrays["h"].swapaxes(1, 2)}, "--layout=wlan", "--labels=3gpp", "--bad-tones=erase"
    said = detect("a.mat", *wlan, "--guards=6,5", "--dc-null")["warnings"]
    assert re.search("leave out 10 subcarriers .* keep 10 .*--drop 0,27:37", said)
    assert detect("a.mat", *wlan, "--drop=0,27:37")["warnings"] == ""
    assert np.mean((np.load("out.npz")["llr"] > 0) == bits[USED]) > 0.99
    shifted = {role: np.fft.fftshift(wlan[0][role], 0) for role in ("y", "h")}
    assert detect("a.mat", arrays | shifted, *wlan[1:], "--guards=6,5", "--dc-null")["warnings"] == ""


def test_drop_joins_the_guards_and_an_array_may_lack_the_dropped(detect):
    arrays, _ = sound(64)
    kept = np.delete(np.arange(2, 61), [5, 19, 20])
    detect("a.npz", arrays | {"h": arrays["h"][kept]}, "--guards=2,3", "--drop", " 7, 21:22,21")
    expected = duomap.detect(arrays["y"][kept], arrays["h"][kept], noise_var=1e-3, qam=16)
    np.testing.assert_array_equal(np.load("out.npz")["llr"], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ([f"--drop={text}"], "--drop: expected")
            for text in ("", "1,", "-1", "9:3", "1:2:3", "a", "9" * 5000)
        ),
        (["--drop=64"], "64 is past the last of 64"),
        (["--drop=0:63"], "leave none of 64"),
        (["--drop=3"], "several axes .* call one of them subcarrier"),
        (["--axes=h=subcarrier,subcarrier,antenna,layer"], "subcarrier once"),
        (["--axes=noise_var=subcarrier"], "subcarrier axis of y or h"),
    ],
)
def test_a_bad_drop_is_refused(detect, options, message):
    assert re.search(message, detect("a.npz", sound(10, 64)[0], *options, status=2)["error"])


@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize("snr_db", [5, 20, 40])
@pytest.mark.parametrize(("right", "wrong"), [("802.11", "3gpp"), ("3gpp", "802.11")])
def test_bpsk_with_the_other_labels_does_not_fit(detect, layers, snr_db, right, wrong):
    rng, variance = seeded("bpsk"), 10 ** (-snr_db / 10)
    h, sent = gaussian(rng, 200, 2, layers), rng.choice([-1, 1], (200, layers, 1))
    y = (h @ sent)[..., 0] * (1 if right == "802.11" else 1j**0.5) + gaussian(rng, 200, 2) * variance**0.5
    arrays = {"y": y, "h": h, "noise_var": variance}
    said = detect("a.npz", arrays, "--qam=bpsk", f"--labels={wrong}")["warnings"]
    assert re.search(f"y does not fit.*It fits with --labels {right}", said)
    assert detect("a.npz", arrays, "--qam=bpsk", f"--labels={right}")["warnings"] == ""
    assert "y does not fit" in detect("a.npz", sound(200)[0], "--qam=bpsk")["warnings"]


@pytest.mark.parametrize(
    ("gain", "message"),
    [(1e-4, "back-off of 77 dB, which leaves"), (15, "back-off of -2[67] dB, which clips 100%")],
)
def test_a_gain_outside_the_usable_range_draws_a_warning_and_the_advised_one_does_not(cli, gain, message):
    arrays, _ = sound(1500, antennas=4)
    with pytest.warns(InputWarning, match=f"{message}.*usable range is 12 to 32 dB") as said:
        duomap.detect_fixed(**arrays, qam=16, config="nr256_carrier_v2", gain=gain)
    np.savez("a.npz", **arrays)
    for command in (["detect", "a.npz"], ["vectors", "--tones=5", "--input=a.npz"]):
        line = *command, "--qam=16", "--config=nr256_carrier_v2", "--json", "--gain"
        assert cli(*line, gain).json["warnings"] == [str(said[0].message)]
        assert "warnings" not in cli(*line, str(said[0].message).split()[-1]).json


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", [name for name in CURRENT_PRESETS if name != "nr256_gram"])
def test_no_back_off_that_the_manual_recommends_draws_it(preset):
    config, arrays = duomap.Config.load(preset), sound(300)[0]
    low, high = map(float, pages.table("accuracy.md", "backoff")["Back-off, dB"][preset].split(" to "))
    assert backoff.LEAST_DB <= low < high < backoff.most_db(config)
    for each in (low, high):
        duomap.detect_fixed(**arrays, qam=16, config=config, gain=host.gain_at(each, 2, config))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (["t/data.pkl", "t/data/0"], r"a PyTorch file.*\.npz.*numpy\.savez"),
        (["[Content_Types].xml"], r"a spreadsheet.*numpy\.savez"),
        (["capture.mat"], r"a zip archive of other files, such as 'capture\.mat'.*unpack it"),
        (None, r"a Python pickle.*numpy\.savez"),
    ],
)
def test_another_kind_of_file_is_named(cli, tmp_path, members, message):
    (tmp_path / "a.pt").write_bytes(pickle.dumps({"h": 1}))
    if members:
        with zipfile.ZipFile("a.pt", "w") as archive:
            for name in members:
                archive.writestr(name, "")
    assert re.search(message, cli("detect", "a.pt", "--json", status=2).json["error"])
