"""Users' .npz and .mat files, through the reader, `duomap detect` and `duomap vectors --input`."""

import io
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import duomap
from duomap import InputError
from duomap.channels.models import gaussian
from duomap.errors import InputWarning
from duomap.files.capture import read_capture
from duomap.vectors.reader import open_set

FIELDS = ("y", "h", "noise_var", "noise_cov", "prior")


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def save_v73(path, arrays):
    """As save -v7.3 does: a 512-byte header, reversed axes, two axes at least, complex as a record."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            data = np.atleast_2d(value).T
            kind = {"float64": "double", "float32": "single"}.get(data.real.dtype.name, data.real.dtype.name)
            if np.iscomplexobj(data):
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            node = file.create_dataset(
                name, data=data if data.size else np.array(data.shape[::-1], np.uint64)
            )
            node.attrs["MATLAB_class"] = np.bytes_(kind)
            if not data.size:
                node.attrs["MATLAB_empty"] = np.uint8(1)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "npz": save_npz,
    "v5": savemat,
    "v7": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "v7.3": save_v73,
}


@pytest.fixture
def saved(tmp_path):
    def save(arrays, kind="npz"):
        path = tmp_path / ("données [1]" + (".npz" if kind == "npz" else ".mat"))
        WRITERS[kind](path, arrays)
        return path

    return save


def tones(count=11, antennas=2, coloured=False):
    rng = np.random.default_rng(count)
    root = gaussian(rng, count, antennas, antennas)
    noise = (
        {"noise_cov": root @ root.conj().swapaxes(1, 2) + 0.1 * np.eye(antennas)}
        if coloured
        else {"noise_var": rng.uniform(0.1, 1, count)}
    )
    signal = {"y": gaussian(rng, count, antennas), "h": gaussian(rng, count, antennas, 2)}
    return signal | noise | {"prior": rng.integers(-12, 12, (count, 6)) / 4}


def tones_last(arrays):
    return {name: np.moveaxis(values, 0, -1) for name, values in arrays.items()}


def assert_holds(capture, arrays):
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(capture, name), arrays.get(name), err_msg=name)
    assert len(capture) == len(arrays["h"])


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("arrange", [dict, tones_last])
@pytest.mark.parametrize(
    "shape", [(11, 2, False), (11, 2, True), (3, 3, True), (4, 4, False), (1, 2, True), (20, 12, False)]
)
def test_every_container_and_side(saved, kind, arrange, shape):
    arrays = tones(*shape)
    renamed = {name.upper(): values for name, values in arrange(arrays).items()}
    assert_holds(read_capture(saved(renamed, kind)), arrays)


@pytest.mark.parametrize("kind", WRITERS)
def test_singleton_axes_and_shared_values(saved, kind):
    arrays = tones()
    columns = arrays | {"y": arrays["y"][..., None], "noise_var": arrays["noise_var"][:, None]}
    assert_holds(read_capture(saved(columns, kind)), arrays)
    pages = tones_last(arrays) | {"y": arrays["y"].T[:, None], "noise_cov": np.zeros((0, 0))}
    assert_holds(read_capture(saved(pages, kind)), arrays)
    one = {"y": arrays["y"][0][:, None], "h": arrays["h"][0], "noiseVar": 0.5}
    assert_holds(
        read_capture(saved(one, kind)), {"y": arrays["y"][:1], "h": arrays["h"][:1], "noise_var": [0.5]}
    )
    static = read_capture(saved(one | {"y": arrays["y"].T}, kind))
    assert_holds(static, {"y": arrays["y"], "h": arrays["h"][[0] * 11], "noise_var": [0.5] * 11})


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("dtype", [np.complex64, np.float32, np.int16, np.uint8])
def test_number_types(saved, kind, dtype):
    rng = np.random.default_rng(0)
    arrays = {
        "y": rng.integers(0, 255, (9, 2)),
        "h": rng.integers(0, 255, (9, 2, 2)),
        "noise_var": np.full(9, 3),
    }
    capture = read_capture(saved({name: values.astype(dtype) for name, values in arrays.items()}, kind))
    assert_holds(capture, arrays)
    assert capture.h.dtype == np.complex128


def test_complex_integers(saved):
    h = np.arange(72, dtype=np.int16).reshape(2, 9, 2, 2) * 400
    capture = read_capture(saved({"h": np.rec.fromarrays(h, names="real,imag")}))
    np.testing.assert_array_equal(capture.h, h[0] + 1j * h[1])


def test_several_tone_axes_keep_their_shape_and_their_own_order(saved):
    rng = np.random.default_rng(1)
    y, h, noise = gaussian(rng, 5, 7, 3), gaussian(rng, 5, 1, 3, 2), rng.uniform(1, 2, (1, 7))
    first = read_capture(saved({"y": y, "h": h, "noise_var": noise}))
    # MATLAB drops the last axis of H, whose length is 1.
    last = read_capture(
        saved({"y": y.transpose(2, 0, 1), "H": h[:, 0].transpose(1, 2, 0), "noise_var": noise}, "v7")
    )
    for capture in (first, last):
        np.testing.assert_array_equal(capture.shaped(capture.y), y)
        np.testing.assert_array_equal(capture.shaped(capture.h), np.broadcast_to(h, (5, 7, 3, 2)))
        np.testing.assert_array_equal(capture.shaped(capture.noise_var), np.broadcast_to(noise, (5, 7)))
    np.testing.assert_array_equal([first.y[1], last.y[1]], [y[0, 1], y[1, 0]])


def test_a_precoder_is_applied(saved):
    rng = np.random.default_rng(2)
    h, precoder = gaussian(rng, 9, 2, 4), gaussian(rng, 4, 2)
    np.testing.assert_allclose(read_capture(saved({"h": h, "precoder": precoder})).h, h @ precoder)


@pytest.mark.parametrize(("kind", "count"), [("npz", 2), ("v7", 2), ("v7.3", 2), ("v7", 4)])
def test_ambiguous_axes_are_refused_and_settled(saved, kind, count):
    arrays = {name: tones(count)[name] for name in ("y", "h")}
    path = saved(arrays, kind)
    with pytest.raises(InputError, match=r"ambiguous.*--tones-axis"):
        read_capture(path)
    assert_holds(read_capture(path, "first"), arrays)
    assert_holds(read_capture(path, "last"), {name: np.moveaxis(a, -1, 0) for name, a in arrays.items()})


def test_a_short_npz_follows_numpy_and_says_so(saved):
    arrays = {name: tones(4)[name] for name in ("y", "h")}
    with pytest.warns(InputWarning, match="--tones-axis"):
        assert_holds(read_capture(saved(arrays)), arrays)


def test_three_layers_are_not_taken_for_three_tones_of_a_large_array(saved):
    h = gaussian(np.random.default_rng(0), 50, 2, 3)
    with pytest.raises(InputError, match=r'3 layers.*method="pairs".*--tones-axis last'):
        read_capture(saved({"h": h}))
    assert_holds(read_capture(saved({"h": h}), "last"), {"h": np.moveaxis(h, -1, 0)})


def test_the_reader_itself_finds_a_nan_prior(saved):
    with pytest.raises(InputError, match=r"\.npz: prior: tone 5 holds NaN"):
        read_capture(saved(spoiled("prior", np.nan)))


def test_names_are_never_guessed(saved):
    arrays = tones()
    y, h = arrays["y"], arrays["h"]
    with pytest.raises(InputError, match=r"h or H.*--var h="):
        read_capture(saved({"h": h, "H": 2 * h}))
    assert_holds(read_capture(saved({"h": h, "H": 2 * h}), variables=["h=H"]), {"h": 2 * h})
    path = saved({"Hest": h, "rx": y, "N0": arrays["noise_var"], "priors": arrays["prior"]})
    with pytest.raises(InputError, match=r"Hest, rx.*--var h=NAME"):
        read_capture(path)
    with pytest.warns(InputWarning) as caught:
        read_capture(path, variables=["h=Hest"])
    advice = [str(item.message).partition("--var ")[2] for item in caught]
    assert advice == ["y=NAME", "noise_var=NAME or noise_cov=NAME", "prior=NAME"]
    assert_holds(read_capture(path, variables=["H=hest", "y=rx", "noise_var=N0", "prior=priors"]), arrays)
    assert read_capture(saved(arrays), variables=["prior="]).prior is None


def spoiled(name, value, **options):
    arrays = tones(**options)
    arrays[name][[5, 7]] = value
    return arrays


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (spoiled("y", np.nan), "y: tone 5"),
        (spoiled("h", np.inf), "h: tone 5"),
        (spoiled("prior", np.nan), "prior: tone 5"),
        (spoiled("noise_var", 0), "noise_var: tone 5"),
        (spoiled("noise_cov", [[1, 1j], [1j, 1]], coloured=True), "tone 5 is not Hermitian"),
        (spoiled("noise_cov", [[1, 2], [2, 1]], coloured=True), "tone 5 is not positive definite"),
        (tones() | {"h": np.ones((11, 3, 3))}, 'method="pairs"'),
        (tones() | {"h": np.ones((11, 2, 1))}, "2 orders for one layer"),
        (tones() | {"y": np.ones((10, 2))}, "do not fit"),
        (tones() | {"noise_var": np.ones(2)}, "noise_var has tone axes"),
        (tones() | {"prior": np.ones((11, 8))}, "prior: has shape"),
        (tones() | {"noise_cov": np.eye(2)}, "both noise_var and noise_cov"),
        (tones() | {"y": np.array(["a"])}, "y: expected numbers"),
        (tones(antennas=3), "has 3 antennas"),
        ({"y": np.ones((9, 2)), "h": np.ones((9, 2, 2))}, "--noise-var"),
    ],
)
@pytest.mark.parametrize("command", [["detect"], ["vectors", "--input"]])
def test_bad_contents_get_one_message_and_no_output(cli, saved, command, arrays, message):
    run = cli(*command, saved(arrays), "--qam", "qpsk,16QAM", "--config", "small", status=2)
    assert message in run.stderr and run.stderr.count("\n") == 1
    assert not Path("duomap-out").exists()


def test_nothing_is_unpickled(saved, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    objects = np.array([Marker()])
    with pytest.raises(InputError, match="never loads"):
        read_capture(saved({"h": objects}))
    assert_holds(read_capture(saved(tones() | {"notes": objects})), tones())
    assert not (tmp_path / "unpickled").exists()


def test_matlab_types_that_are_not_numbers(saved):
    with pytest.raises(InputError, match=r"MATLAB struct.*--var h=h\.NAME"):
        read_capture(saved({"h": {"field": 1.0}}, "v7"))
    with pytest.raises(InputError, match=r"only: capture \(a MATLAB struct\), capture\.Hest"):
        read_capture(saved({"capture": {"Hest": tones()["h"]}}, "v7"))
    assert_holds(read_capture(saved(tones() | {"note": "text", "setup": {"field": 1.0}}, "v7")), tones())


@pytest.mark.parametrize("kind", WRITERS)
def test_truncated_files(saved, kind):
    path = saved({"h": tones()["h"]}, kind)
    whole = path.read_bytes()
    for length in (0, 3, 130, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"truncated|empty|not an \.npz"):
            read_capture(path)


@pytest.mark.parametrize(("count", "message"), [(10**12, "past the limit"), (10**7, "truncated")])
def test_a_header_alone_allocates_nothing(tmp_path, monkeypatch, count, message):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (count, 2, 2)}
    )
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as archive:
        archive.writestr("h.npy", header.getvalue())
    monkeypatch.setattr(np.lib.format, "read_array", lambda *_, **__: pytest.fail("loaded"))
    with pytest.raises(InputError, match=message):
        read_capture(tmp_path / "big.npz")


def test_a_huge_v73_array_is_refused(tmp_path):
    with h5py.File(tmp_path / "big.mat", "w", userblock_size=512) as file:
        file.create_dataset("H", shape=(10**11, 2, 2), dtype="f8", chunks=(8, 2, 2))
    with pytest.raises(InputError, match="past the limit"):
        read_capture(tmp_path / "big.mat")


@pytest.mark.parametrize("model", [[], ["--float"]])
@pytest.mark.parametrize("suffix", [".npz", ".MAT", ".csv"])
def test_detect_equals_the_library(cli, saved, model, suffix):
    arrays = tones(coloured=True)
    options = ["--qam", "4,16", "--config", "small", "--sign", "p0/p1", "--extrinsic", "--json", *model]
    summary = cli("detect", saved(tones_last(arrays), "v7.3"), "--out", f"a b/é{suffix}", *options).json
    keywords = arrays | {"qam": (4, 16), "sign": "p0/p1", "output": "extrinsic"}
    expected = duomap.detect(**keywords) if model else duomap.detect_fixed(**keywords, config="small").llr
    if suffix == ".csv":
        llr = np.loadtxt(summary["out"], delimiter=",", skiprows=1)[:, :6]
    else:
        llr = (np.load if suffix == ".npz" else loadmat)(summary["out"])["llr"]
    np.testing.assert_array_equal(llr, expected)
    assert summary["tones"] == 11


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("kind", ["npz", "v7.3"])
def test_one_layer_through_detect_and_vectors(cli, saved, kind, antennas, codes_of):
    arrays = tones(antennas=antennas)
    arrays |= {"h": arrays["h"][..., :1], "prior": arrays["prior"][:, :4]}
    path, options = saved(arrays, kind), ["--qam", 16, "--config", "small"]
    fixed = duomap.detect_fixed(**arrays, qam=16, config="small")
    for model, expected in (([], fixed.llr), (["--float"], duomap.detect(**arrays, qam=16))):
        summary = cli("detect", path, *options, *model, "--json").json
        np.testing.assert_array_equal(np.load(summary["out"])["llr"], expected)
        assert (summary["antennas"], summary["qam"]) == (antennas, [16])
    cli("detect", path, *options, "--out", "llr.csv")
    assert Path("llr.csv").read_text().startswith("llr1_0,llr1_1,llr1_2,llr1_3,overflow\n")
    cli("vectors", "--input", path, *options, "--out", "set")
    stimulus, expected = codes_of("set")
    np.testing.assert_array_equal(expected.llr[:, 0], fixed.codes)
    for second_layer in (stimulus.h, stimulus.prior, stimulus.order, expected.llr):
        assert not second_layer[:, 1].any()


def test_channels_of_one_layer_get_symbols(cli, saved):
    h = gaussian(np.random.default_rng(3), 300, 2, 1)
    cli("detect", saved({"h": h}), "--qam", 16, "--noise-var", 1e-4, "--out", "x.npz")
    result = np.load("x.npz")
    assert result["bits"].shape == (300, 4)
    np.testing.assert_array_equal(result["llr"] > 0, result["bits"])


def test_zero_tones_and_one_tone(cli, saved):
    for arrays, shape in ((tones(0), (0, 6)), ({name: values[0] for name, values in tones().items()}, (6,))):
        summary = cli("detect", saved(arrays), "--qam", "4,16", "--json").json
        assert np.load(summary["out"])["llr"].shape == shape
        cli("vectors", "--input", saved(arrays), "--qam", "4,16", "--out", "set")
        assert open_set(Path("set")).tones == summary["tones"]


def test_detect_guards_its_input_and_its_orders(cli, saved):
    path = saved(tones())
    assert "is the input file" in cli("detect", path, "--out", path, status=2).stderr
    other = saved({"H": tones()["h"]}, "v7.3")
    assert "holds channels" in cli("detect", path, "--out", other, status=2).stderr
    assert ".npz, .mat, .csv" in cli("detect", path, "--out", "llr.xlsx", status=2).stderr
    assert "No such file" in cli("detect", "absent.npz", status=2).stderr
    path = saved({"h": tones()["h"]})
    assert "above the config's" in cli("detect", path, "--qam", 64, "--config", "small", status=2).stderr


def test_channels_alone_get_symbols_and_the_stated_noise(cli, saved):
    h = gaussian(np.random.default_rng(3), 4000, 2, 2)
    run = cli("detect", saved({"h": h}), "--qam", 4, "--noise-var", 1e-4, "--float", "--out", "x.npz")
    result = np.load("x.npz")
    symbols = ((1 - 2 * result["bits"][:, 0::2]) + 1j * (1 - 2 * result["bits"][:, 1::2])) / np.sqrt(2)
    assert np.var(result["y"] - (h @ symbols[..., None])[..., 0]) == pytest.approx(1e-4, rel=0.05)
    np.testing.assert_array_equal(result["llr"] > 0, result["bits"])
    assert "channels alone" in run.stderr
    assert "an SNR of -120.0 dB" in cli("detect", saved({"h": np.full((9, 2, 2), 1e-6j)})).stderr


def test_input_tones_map_in_order_to_the_words(cli, saved, codes_of):
    arrays = tones(5000)
    options = ["--qam", "4,16", "--config", "small", "--sign", "p0/p1", "--extrinsic", "--out", "set"]
    cli("vectors", "--input", saved(arrays), *options)
    _, expected = codes_of("set")
    codes = duomap.detect_fixed(**arrays, qam=(4, 16), config="small", sign="p0/p1", output="extrinsic").codes
    np.testing.assert_array_equal(np.hstack([expected.llr[:, 0, :2], expected.llr[:, 1]]), codes)
    assert "more than the 5,000" in cli("vectors", "--input", saved(arrays), "--tones", 5001, status=2).stderr


def test_measured_channels(cli, reference, codes_of):
    path, options = reference / "measured_wifi_3x2.npz", ["--qam", 16, "--config", "nr256_rx4", "--seed", 4]
    assert cli("detect", path, *options, "--out", "x.npz", "--json").json["overflows"] == 0
    result = np.load("x.npz")
    assert result["llr"].shape == (540, 30, 8)
    assert np.mean((result["llr"] > 0) != result["bits"]) < 0.01
    cli("vectors", "--input", path, *options, "--tones", 300, "--out", "set")
    _, expected = codes_of("set")
    np.testing.assert_array_equal(expected.llr[:, :, :4].reshape(10, 30, 8), result["codes"][:10])
