"""Files as ray tracers, test beds and toolboxes save them: each gives the right LLRs, or says what to add."""

import shlex

import numpy as np
import pytest
from scipy.io import savemat

import duomap
from duomap.channels.models import gaussian, seeded
from duomap.constellation import modulate


def drawn(*tones, antennas=2, layers=2, order=16, noise=1e-4):
    """y and h with the tones first. `noise` broadcasts to the tones."""
    rng = seeded("field", tones, antennas, layers)
    h = gaussian(rng, *tones, antennas, layers)
    symbols = modulate(rng.integers(0, 2, (*tones, layers, int(np.log2(order)))), order)
    return (h @ symbols[..., None])[..., 0] + np.sqrt(noise)[..., None] * gaussian(rng, *tones, antennas), h


def as_sionna(y, h):
    """From symbol, subcarrier, antenna and stream."""
    return {"y": y.transpose(2, 0, 1)[None, None], "h_hat": h.transpose(2, 3, 0, 1)[None, None, :, None]}


@pytest.fixture
def run(cli, tmp_path):
    """run("a.mat", arrays, "--layout nr"): saves the arrays, and runs `detect` or another command on them."""

    def go(name, arrays, options="", status=0, command="detect --float --qam 16 -o llr.npz"):
        if name.endswith(".mat"):
            savemat(tmp_path / name, arrays)
        else:
            np.savez(tmp_path / name, **arrays)
        return cli(*shlex.split(command), name, *shlex.split(options), "--json", status=status)

    return go


@pytest.fixture
def assert_gives(run, tmp_path):
    """The file is read with no warning, and gives the LLRs of these arguments."""

    def check(name, arrays, options, **arguments):
        assert "warnings" not in run(name, arrays, options).json
        expected = duomap.detect(**arguments, qam=16)
        np.testing.assert_allclose(np.load(tmp_path / "llr.npz")["llr"].reshape(expected.shape), expected)

    return check


def test_every_command_says_how_it_read_the_file(run, monkeypatch):
    monkeypatch.setattr("duomap.study.worst_case._HEATS", [(1, 2, 0.5)])
    arrays = {"h": np.array([1, 10])[:, None, None].repeat(10, 0) * np.ones((3, 2)) + 0j, "noise_var": 0.1}
    for command in (
        "detect",
        "vectors --input",
        "sweep -f u=5 --tones 20 --workers 1 --input",
        "link --snr 9 --block 40 --max-blocks 1 --detectors float --iterations 1 --workers 1 --input",
    ):
        said = run("a.npz", arrays, "-c small --set antennas=3", command=command).stderr
        assert "Read a.npz: 20 tones, 3 antennas, 2 layers, SNR 10.0 to 30.0 dB\n" in said


def test_wlan_without_labels_warns(run):
    y, h = drawn(52)
    arrays = {"y": y, "h": h.swapaxes(1, 2), "noise_var": 1e-4}
    assert "--labels 802.11" in run("a.mat", arrays, "--layout wlan").json["warnings"][0]
    assert "warnings" not in run("a.mat", arrays, "--layout wlan --labels 802.11").json


def test_a_noise_for_each_resource_block(run, assert_gives):
    blocks = 10 ** seeded(0).uniform(-4, -3, 14)
    noise = blocks.repeat(12)[:, None]
    y, h = drawn(168, 14, noise=noise)
    arrays = {"hest": h, "rxGrid": y, "nVar": blocks}
    (warning,) = run("a.mat", arrays, "--layout nr").json["warnings"]
    assert "--axes noise_var=block" in warning
    for layout in ("--layout nr", "--var h=hest --var y=rxGrid --var noise_var=nVar"):
        assert_gives("a.mat", arrays, f"{layout} --axes noise_var=block", y=y, h=h, noise_var=noise)
    error = run("a.mat", arrays | {"hest": h[:, :5], "rxGrid": y[:, :5]}, "--layout nr", status=2).stderr
    assert "--axes noise_var=block" in error
    error = run("a.mat", arrays, "--layout nr --axes noise_var=block --block-size 24", status=2).stderr
    assert "14 blocks of 24 subcarriers do not fit" in error
    assert "--block-size" in run("a.mat", arrays, "--layout nr --block-size 12", status=2).stderr


def test_blocks_of_covariances_and_precoders_and_a_short_last_one(assert_gives):
    rng, block = seeded(1), np.arange(22) // 4
    root, precoder = gaussian(rng, 3, 6, 2, 2), gaussian(rng, 6, 4, 2)
    covariance, h = root @ root.conj().mT + np.eye(2), 100 * gaussian(rng, 3, 22, 2, 4)
    symbols = modulate(rng.integers(0, 2, (3, 22, 2, 4)), 16)
    y = (h @ precoder[block] @ symbols[..., None])[..., 0] + 2 * gaussian(rng, 3, 22, 2)
    assert_gives(
        "a.npz",
        {"y": y, "h": h, "noise_cov": covariance, "precoder": precoder},
        "--axes noise_cov=tone,block,antenna,antenna --axes precoder=block,antenna,layer --block-size 4",
        y=y,
        h=h,
        noise_cov=covariance[:, block],
        precoder=precoder[block],
    )


@pytest.mark.parametrize("shape", [(), (2, 3, 24), (1, 1, 2, 1, 2, 3, 24)])
def test_sionnas_err_var_is_summed_over_the_streams(assert_gives, shape):
    y, h = drawn(3, 24, noise=3e-4)
    errors = 1e-4 * seeded(2).uniform(0.5, 1.5, shape)
    added = np.broadcast_to(errors, (1, 1, 2, 1, 2, 3, 24)).sum(axis=(0, 1, 3, 4)).transpose(1, 2, 0)
    covariance = (1e-4 + added)[..., None] * np.eye(2)
    arrays = as_sionna(y, h) | {"no": 1e-4, "err_var": errors}
    assert_gives("a.npz", arrays, "--layout sionna", y=y, h=h, noise_cov=covariance)
    assert_gives("a.npz", arrays, "--layout sionna --var err_var=", y=y, h=h, noise_var=1e-4)


@pytest.mark.parametrize(
    ("extra", "layout", "message"),
    [
        ({"err_var": np.ones(7)}, "", "does not broadcast"),
        ({"err_var": -1}, "", "err_var: tone 0 is negative"),
        ({"rxGrid": np.ones((9, 9)) * 1j}, "--layout nr", "do not fit"),
        ({"y_re": np.ones(3), "y_im": np.ones(4)}, "", "a real part of shape"),
    ],
)
def test_a_guess_at_a_name_does_not_make_a_file_unreadable(run, extra, layout, message):
    (warning,) = run("a.npz", {"h": drawn(30)[1], "noise_var": 1e-4} | extra, layout).json["warnings"]
    assert message in warning and warning.endswith("Reading h, noise_var alone")


@pytest.mark.parametrize("whole_h", [False, True])
def test_guard_bands(run, assert_gives, whole_h):
    y, h = drawn(3, 24)
    used = [*range(3, 12), *range(13, 22)]
    arrays = as_sionna(y, h if whole_h else h[:, used]) | {"no": 1e-4}
    if not whole_h:
        assert "--guards 3,2 --dc-null" in run("a.npz", arrays, "--layout sionna", status=2).stderr
        assert "do not fit" in run("a.npz", arrays, "--layout sionna --guards 3,2", status=2).stderr
    options = "--layout sionna --guards 3,2 --dc-null"
    assert_gives("a.npz", arrays, options, y=y[:, used], h=h[:, used], noise_var=1e-4)
    assert "leave none" in run("a.npz", arrays, "--layout sionna --guards 12,12", status=2).stderr
    assert "as in 5,6" in run("a.npz", arrays, "--guards 3", status=2).stderr


def test_guards_need_to_know_the_subcarriers(run, assert_gives):
    y, h = drawn(20, 30)
    assert "add --layout" in run("a.npz", {"y": y, "h": h, "no": 1}, "--guards 1,1", status=2).stderr
    arrays = {"y": y, "h": h[:, 1:-1], "noise_var": 1e-4}
    assert_gives("a.npz", arrays, "--guards 1,1", y=y[:, 1:-1], h=h[:, 1:-1], noise_var=1e-4)


@pytest.mark.parametrize("layout", ["--layout nr", ""])
def test_symbols_of_one_antenna_are_not_taken_for_antennas_in_silence(run, layout):
    command = "detect --float --qam 4"
    y, h = drawn(48, 7, antennas=1, layers=1, order=4, noise=0.3)
    arrays = {"H": h[..., 0, 0], "y": y[..., 0], "noiseVar": 0.3}
    remedy = (
        "--axes" + run("a.mat", arrays, layout, command=command).json["warnings"][-1].split("add --axes")[1]
    )
    again = run("a.mat", arrays, f"{layout} {remedy}", command=command).json
    assert (again["tones"], "warnings" in again) == (336, False)
    y, h = drawn(48, antennas=7, layers=1, order=4, noise=0.3)
    assert (
        "warnings"
        not in run("a.mat", {"H": h[..., 0], "y": y, "noiseVar": 0.3}, layout, command=command).json
    )


def test_channels_with_tones_on_both_sides_of_the_antennas(run):
    arrays = {"h": gaussian(seeded(3), 4, 2, 2, 16), "noise_var": 1e-4}
    (warning,) = run("a.npz", arrays).json["warnings"]
    assert warning.endswith("--axes h=tone,antenna,layer,tone")
    assert run("a.npz", arrays, "--axes h=tone,antenna,layer,tone").json["tones"] == 64


def test_one_layer_with_axes_of_its_own_and_of_iq(assert_gives):
    y, h = drawn(100, layers=1)
    arrays = {name: np.stack([each.real, each.imag], -1) for name, each in (("y", y), ("h", h))}
    options = "--axes h=tone,antenna,layer,iq --axes y=tone,antenna,iq"
    assert_gives("a.npz", arrays | {"noise_var": 1e-4}, options, y=y, h=h, noise_var=1e-4)


@pytest.mark.parametrize(
    ("real", "imaginary", "options"),
    [("_re", "_im", ""), ("_real", "_imag", ""), ("Re", "Im", ""), ("A", "B", "--var h=hA,hB --var y=yA,yB")],
)
def test_real_and_imaginary_parts_apart(run, assert_gives, real, imaginary, options):
    y, h = drawn(60)
    arrays = {"noiseVar": 1e-4}
    for name, values in (("y", y), ("h", h)):
        arrays |= {name + real: values.real, name + imaginary: values.imag}
    assert_gives("a.mat", arrays, options, y=y, h=h, noise_var=1e-4)
    if not options:
        warnings = run("a.mat", arrays, f"--var h=h{real}").json["warnings"]
        assert f"--var h=h{real},h{imaginary}" in warnings[0]


@pytest.mark.parametrize("role", ["y", "h", "noise_var"])
def test_bad_tones_are_counted_or_erased(run, tmp_path, role):
    (y, h), bad = drawn(64), np.arange(64) % 16 < 3
    arrays = {"y": y, "h": h, "noise_var": np.full(64, 1e-4), "prior": seeded(4).integers(-9, 9, (64, 8)) / 4}
    expected = np.where(bad[:, None], arrays["prior"], duomap.detect(**arrays, qam=16))
    arrays[role][bad] = np.nan
    error = run("a.npz", arrays, status=2).stderr
    assert "12 of the 64 tones" in error and "--bad-tones erase" in error
    assert "12 erased" in run("a.npz", arrays, "--bad-tones erase").stderr
    np.testing.assert_allclose(np.load(tmp_path / "llr.npz")["llr"], expected)
    run("a.npz", arrays, "--bad-tones erase --extrinsic", command="detect --qam 16 -o llr.npz")
    assert not np.load(tmp_path / "llr.npz")["llr"][bad].any()
    arrays[role][:] = np.inf
    assert "no tone is free" in run("a.npz", arrays, "--bad-tones erase", status=2).stderr


def test_a_drifting_phase_is_not_blamed_on_the_order(run):
    y, h = drawn(400, noise=1e-3)
    drift = np.exp(1j * np.radians(np.linspace(0, 20, 400)))[:, None]
    (warning,) = run("a.npz", {"y": y * drift, "h": h, "noise_var": 1e-3}).json["warnings"]
    assert "y does not fit" in warning and "fits with" not in warning


def test_a_sweep_outside_the_served_range_warns(run, monkeypatch):
    monkeypatch.setattr("duomap.study.worst_case._HEATS", [(1, 2, 0.5)])
    arrays, command = (
        {"h": 1e-5 * np.ones((20, 2, 2)) + 0j},
        "sweep -c small -f u=4 --tones 20 --workers 1 --input",
    )
    (warning,) = run("a.npz", arrays, command=command).json["warnings"]
    assert all(part in warning for part in ("-100.0 dB", "-10 to 35 dB", "--snr"))
    assert "warnings" not in run("a.npz", arrays, "--snr 10", command=command).json


def test_a_link_counts_the_zero_channels(run):
    h = drawn(200)[1]
    h[::10] = 0
    command = "link -c small --snr 9 --block 40 --max-blocks 1 --detectors float --workers 1 --input"
    assert "20 of its 200 channels are zero" in run("a.npz", {"h": h}, command=command).json["warnings"][0]
    h[::10] = np.nan
    assert "warnings" not in run("a.npz", {"h": h}, "--bad-tones erase", command=command).json
