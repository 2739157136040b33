"""Captures as other tools write them: each is read rightly, or draws a message that names the remedy."""

import re
import shlex
import struct
import warnings
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from duomap import InputError
from duomap.constellation import modulate
from duomap.errors import InputWarning
from duomap.files.capture import read_capture
from duomap.study.channels import gaussian

pytestmark = pytest.mark.filterwarnings("error")


def sound(*tones, antennas=2, h_tones=None):
    """16-QAM at 40 dB, with the tones first."""
    rng = np.random.default_rng([*tones, antennas])
    h = gaussian(rng, *(h_tones or tones), antennas, 2)
    symbols = modulate(rng.integers(0, 2, (*tones, 2, 4)), 16)
    y = (h @ symbols[..., None])[..., 0] + 0.01 * gaussian(rng, *tones, antennas)
    return {"y": y, "h": h, "noise_var": 1e-4}


def as_matlab(value):
    """At least two axes, and no more that end in a length of 1."""
    value = np.atleast_2d(value)
    while value.ndim > 2 and value.shape[-1] == 1:
        value = value[..., 0]
    return value


def as_records(value, names="real,imag"):
    return np.rec.fromarrays([value.real, value.imag], names=names) if np.iscomplexobj(value) else value


def fill_matlab(group, tree):
    for name, value in tree.items():
        if isinstance(value, dict):
            fill_matlab(group.create_group(name), value)
        else:
            group[name] = as_records(as_matlab(value).T)
        group[name].attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")


def fill_octave(group, tree):
    for name, value in tree.items():
        node = group.create_group(name)
        node.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        if isinstance(value, dict):
            node["type"] = np.bytes_("scalar struct")
            fill_octave(node.create_group("value"), value)
        elif np.size(value) == 0:
            node["type"], node["value"] = np.bytes_("matrix"), np.shape(value)
            node.attrs["OCTAVE_EMPTY_MATRIX"] = np.uint8(1)
        elif np.ndim(value):
            node["type"], node["value"] = np.bytes_("complex matrix"), as_records(as_matlab(value).T + 0j)
        else:
            node["type"], node["value"] = np.bytes_("scalar"), value


def fill_h5py(group, tree):
    for name, value in tree.items():
        if isinstance(value, dict):
            fill_h5py(group.create_group(name), value)
        else:
            group[name] = value


def matlab_tree(tree):
    return {name: (matlab_tree if isinstance(v, dict) else as_matlab)(v) for name, v in tree.items()}


FILLERS = {"v7.3": fill_matlab, "octave": fill_octave, "h5py": fill_h5py}
TREES = ["v7", *FILLERS]
KINDS = ["npz", *TREES]


@pytest.fixture
def saved(tmp_path):
    def save(tree, kind="npz"):
        path = tmp_path / f"capture.{kind}"
        if kind == "npz":
            np.savez(path, **tree)
        elif kind == "v7":
            savemat(path, matlab_tree(tree), appendmat=False, do_compression=True)
        else:
            with h5py.File(path, "w", userblock_size=512 if kind == "v7.3" else 0) as file:
                FILLERS[kind](file, tree)
        if kind == "v7.3":
            with path.open("r+b") as file:
                file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
        return path

    return save


def assert_reads(capture, arrays):
    np.testing.assert_array_equal(capture.shaped(capture.y), arrays["y"])
    np.testing.assert_array_equal(
        capture.shaped(capture.h), np.broadcast_to(arrays["h"], (*arrays["y"].shape, 2))
    )


def as_sionna(arrays, transmitters=1):
    """From tones of (batch, receiver, symbol, subcarrier)."""
    h = arrays["h"].transpose(0, 1, 4, 5, 2, 3)
    h = h.reshape(*h.shape[:3], transmitters, -1, *h.shape[4:])
    return arrays | {"y": np.moveaxis(arrays["y"], -1, 2), "h": h}


def as_wlan(arrays):
    """From tones of (subcarrier, symbol), with one channel for all symbols."""
    return arrays | {"h": arrays["h"][:, 0].swapaxes(1, 2)}


def as_iq(arrays, axis=-1):
    return arrays | {name: np.stack([arrays[name].real, arrays[name].imag], axis) for name in ("y", "h")}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tones", [(60,), (9, 2), (9, 1), (1, 9), (9, 3, 3)])
def test_every_writer_keeps_its_order_of_axes(saved, kind, tones):
    arrays = sound(*tones)
    assert_reads(read_capture(saved(arrays, kind), "first"), arrays)


def test_octaves_empty_matrix_is_an_argument_left_out(saved):
    assert read_capture(saved(sound(9) | {"prior": np.zeros((0, 0))}, "octave")).prior is None


@pytest.mark.parametrize("transmitters", [1, 2])
@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("tones", [(2, 1, 3, 12), (1, 1, 3, 12), (4, 1, 1, 12), (2, 2, 2, 2), (5, 1, 14, 1)])
def test_sionna(saved, tones, antennas, transmitters):
    arrays = sound(*tones, antennas=antennas)
    stored = as_sionna(arrays, transmitters)
    for kind in ("npz", "v7"):
        assert_reads(read_capture(saved(stored, kind), layout="sionna"), arrays)
    for path in map(saved, (stored, {"h": stored["h"]})):
        if tones[0] == 1:
            capture = read_capture(path)
            np.testing.assert_array_equal(capture.shaped(capture.h).squeeze(), arrays["h"].squeeze())
        else:
            with pytest.raises(InputError, match="--layout sionna"):
                read_capture(path)


@pytest.mark.parametrize("axes", range(6))
def test_sionna_noise_has_the_first_axes_of_y(saved, axes):
    stored = as_sionna(sound(2, 1, 2, 2))
    shape = stored["y"].shape
    no = np.random.default_rng(0).uniform(1, 2, shape[:axes])
    capture = read_capture(saved({"y": stored["y"], "h_freq": stored["h"], "no": no}), layout="sionna")
    each = np.moveaxis(np.broadcast_to(no.reshape(no.shape + (1,) * (5 - axes)), shape), 2, -1).reshape(-1, 2)
    if axes < 3:
        np.testing.assert_array_equal(capture.noise_var, each[:, 0])
    else:
        np.testing.assert_array_equal(capture.noise_cov, each[:, :, None] * np.eye(2))


@pytest.mark.parametrize("kind", ["npz", "v7", "v7.3"])
@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("tones", [(52, 1), (52, 2), (52, 10), (4, 4), (2, 2)])
def test_wlan_and_nr(saved, kind, antennas, tones):
    arrays = sound(*tones, antennas=antennas, h_tones=(tones[0], 1))
    path = saved(as_wlan(arrays), kind)
    assert_reads(read_capture(path, layout="wlan"), arrays)
    if kind != "npz" or tones[0] != tones[1]:  # NumPy would line h up with the symbols
        assert_reads(read_capture(path, axes=["H=tone,layer,antenna"]), arrays)
    if tones[0] == 52 and (antennas, tones[1]) != (2, 1):
        with pytest.raises(InputError, match="--layout wlan"):
            read_capture(path)
    for arrays in (sound(*tones, antennas=antennas), sound(tones[0], antennas=antennas)):
        assert_reads(read_capture(saved(arrays, kind), layout="nr"), arrays)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tones", [(24, 14), (24, 4), (24, 2), (24, 1), (6,), (60,), (600,)])
@pytest.mark.parametrize("with_y", [True, False])
def test_one_antenna_is_never_taken_for_several(saved, kind, tones, with_y):
    arrays = sound(*tones, antennas=1)
    arrays = arrays | {"y": arrays["y"][..., 0]} if with_y else {"h": arrays["h"]}
    for layout in (None, "nr") if len(tones) == 2 else (None,):
        with pytest.raises(
            InputError, match=r"two layers need two antennas|do not fit" if layout else "two antennas"
        ):
            read_capture(saved(arrays, kind), layout=layout)


def test_one_layer_is_never_taken_for_two(saved):
    h = sound(24, 14)["h"][..., :1]
    for arrays, kind, layout in [(h, "npz", None), (h[0], "npz", None), (h, "v7", "nr")]:
        with pytest.raises(InputError, match="h has one layer"):
            read_capture(saved({"h": arrays}, kind), layout=layout)
    with pytest.warns(InputWarning, match="h has one layer"):
        read_capture(saved({"h": h[:, :4]}))


@pytest.mark.parametrize("kind", ["npz", "v7"])
@pytest.mark.parametrize("antennas", [2, 4, 14])
def test_y_shows_that_an_axis_of_length_1_is_not_the_antennas(saved, kind, antennas):
    arrays = sound(24, antennas=antennas)
    assert_reads(read_capture(saved(arrays | {"h": arrays["h"][:, :, None]}, kind)), arrays)


@pytest.mark.parametrize("kind", ["npz", "v7", "h5py"])
@pytest.mark.parametrize(("antennas", "axis"), [(2, -1), (4, -1), (2, 0), (3, 0)])
def test_an_iq_axis_is_noticed_and_the_advice_is_right(saved, kind, antennas, axis):
    arrays = {name: np.round(value * 2000) for name, value in sound(60, antennas=antennas).items()}
    stored = {name: np.int16(value) for name, value in as_iq(arrays, axis).items()} | {"noise_var": 400.0}
    with pytest.raises(InputError, match="iq") as caught:
        read_capture(saved(stored, kind))
    axes = re.findall(r"--axes ([\w=,]+)", str(caught.value))
    assert_reads(read_capture(saved(stored, kind), axes=axes), arrays)
    with pytest.raises(InputError, match="--axes"):
        read_capture(saved(stored, kind), axes=axes[:1])
    with pytest.warns(InputWarning, match="iq"):
        read_capture(saved({"h": stored["h"]}, kind))


def test_axes_of_every_role(saved):
    rng, arrays = np.random.default_rng(0), sound(5, 3)
    prior, noise, precoder = rng.normal(size=(5, 3, 2, 4)), np.array([1.0, 3.0]), gaussian(rng, 2, 2)
    stored = {
        "rx": arrays["y"].transpose(0, 2, 1),
        "h": arrays["h"].transpose(0, 3, 1, 2),
        "prior": prior.transpose(3, 0, 2, 1),
        "noise_var": noise,
        "precoder": precoder.T,
    }
    axes = "rx=tone,antenna,tone h=tone,layer,tone,antenna prior=bit,tone,layer,tone noise_var=antenna"
    for kind in ("npz", "v7"):
        capture = read_capture(
            saved(stored, kind), None, ["y=rx"], [*axes.split(), "precoder=Layer, antenna"]
        )
        np.testing.assert_array_equal(capture.shaped(capture.y), arrays["y"])
        np.testing.assert_allclose(capture.shaped(capture.h), arrays["h"] @ precoder)
        np.testing.assert_array_equal(capture.prior, prior.reshape(15, 8))
        np.testing.assert_array_equal(capture.noise_cov, [np.diag(noise)] * 15)


def test_noise_that_may_be_per_antenna_is_not_spread_over_tones_in_silence(saved):
    with pytest.warns(InputWarning, match="--axes noise_var=antenna"):
        read_capture(saved(sound(9, 2) | {"noise_var": [1, 2]}))


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("h", "expected ROLE=AXES"),
        ("prior=tone,bit", "not among the arrays"),
        ("h=tone,stream,antenna", "'stream' is not one of"),
        ("h=tone,layer,layer", "h takes antenna once"),
        ("y=tone,layer", "y cannot have an axis layer"),
        ("h=tone,tone,antenna,layer", "h has 3 axes"),
        ("h=layer,tone,antenna", "9 layers"),
        ("h=iq,antenna,layer", "has length 9"),
        ("y=antenna,iq", "do not fit"),
    ],
)
def test_bad_axes(cli, saved, axes, message):
    run = cli("detect", saved(sound(9)), "--axes", axes, status=2)
    assert message in run.stderr and run.stderr.count("\n") == 1


@pytest.mark.parametrize("kind", TREES)
def test_fields_of_structs(saved, kind):
    arrays, other = sound(20), sound(30)
    y, h, noise = ({name: value} for name, value in arrays.items())
    for tree in (
        {"cap": arrays},
        {"run": {"cap": y | h}, **noise},
        {"rx": y, "channel": {"estimate": h}, "setup": noise},
        arrays | {"old": other, "setup": {"precoder": np.ones((2, 2))}},
    ):
        capture = read_capture(saved(tree, kind))
        assert_reads(capture, arrays)
        assert capture.noise_var[0] == 1e-4
    path = saved({"a": arrays, "b": other, "c": {"inner": h}}, kind)
    with pytest.raises(
        InputError, match=r"could be a\.h or b\.h or c\.inner\.h; settle it with --var h=a\.h"
    ):
        read_capture(path)
    assert_reads(read_capture(path, variables=["h=b.H"]), other)
    assert_reads(read_capture(path, variables=["h=/a/h"]), arrays)
    with pytest.warns(InputWarning, match="has no (y|noise_var)"):
        assert read_capture(path, variables=["h=c.inner.h"]).y is None
    with pytest.warns(InputWarning, match=r"among setup\.noise_var"):
        read_capture(saved(y | h | {"setup": noise}, kind))


def test_a_struct_array_is_refused_by_name(tmp_path):
    savemat(tmp_path / "two.mat", {"cap": np.array([(np.eye(2),)] * 2, [("h", object)])})
    with pytest.raises(InputError, match=r"cap \(a MATLAB struct array"):
        read_capture(tmp_path / "two.mat")


@pytest.mark.parametrize("names", ["r,i", "real,imag", "Re,Im", "I,Q"])
def test_h5py_records_attributes_and_what_is_no_array(tmp_path, names):
    arrays = {name: np.round(value * 2000) for name, value in sound(20).items()}
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=1024) as file:
        group = file.create_group("cap")
        for name in ("y", "h"):
            group[name] = as_records(arrays[name], names).astype([(n, "i2") for n in names.split(",")])
        file.attrs.update({"noise_var": 400.0, "note": "text"})
        group["loop"], group["type"], group["void"] = group, np.dtype("f4"), h5py.Empty("f")
        group["prior"] = h5py.ExternalLink("absent.h5", "prior")
    capture = read_capture(tmp_path / "a.h5", variables=["h=cap.h"])
    assert_reads(capture, arrays)
    assert capture.noise_var[0] == 400


def test_a_bare_npy_holds_channels(cli):
    h = sound(20)["h"]
    np.save("channels.npy", np.asfortranarray(h))
    np.testing.assert_array_equal(read_capture(Path("channels.npy")).h, h)
    assert cli("detect", "channels.npy", "--json").json["tones"] == 20
    Path("channels.npy").write_bytes(Path("channels.npy").read_bytes()[:-9])
    assert "truncated" in cli("detect", "channels.npy", status=2).stderr


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matlab_object(name, compressed):
    """A v7 file's element for a string: class 17, three names, and a reference into the file's own store."""
    reference = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    names = b"".join(element(1, text) for text in (name, b"MCOS", b"string"))
    whole = element(
        14, element(6, struct.pack("<II", 17, 0)) + names + element(14, reference + element(6, bytes(4)))
    )
    packed = zlib.compress(whole)
    return struct.pack("<II", 15, len(packed)) + packed if compressed else whole


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_objects_are_other_variables(saved, compressed):
    arrays = sound(20)
    for tree in (arrays, {"cap": arrays}):
        path = saved(tree, "v7")
        data = path.read_bytes()
        path.write_bytes(
            data[:128] + matlab_object(b"a", compressed) + data[128:] + matlab_object(b"b", compressed)
        )
        assert_reads(read_capture(path), arrays)
    path = saved(arrays, "v7")
    path.write_bytes(path.read_bytes() + matlab_object(b"prior", compressed))
    with pytest.raises(InputError, match="prior: expected numbers, got a MATLAB object"):
        read_capture(path)


def test_tables_that_matlab_saved(saved, reference):
    tables, arrays = reference / "matio_tables_v7.mat", sound(20)
    with pytest.raises(InputError, match=r"has no variable h, only: table_empty \(a MATLAB object"):
        read_capture(tables)
    path = saved(arrays, "v7")
    path.write_bytes(tables.read_bytes() + path.read_bytes()[128:])
    assert_reads(read_capture(path), arrays)


def test_detect_keeps_a_file_with_channels_in_a_struct(cli, saved):
    savemat("mine.mat", {"cap": sound(9)})
    assert "holds channels" in cli("detect", saved(sound(9)), "--out", "mine.mat", status=2).stderr


COMMANDS = {
    "detect": "detect",
    "vectors": "vectors --input",
    "sweep": "sweep -f u=5 --tones 52 --probe-tones 1 --workers 1 --input",
    "link": "link --block 40 --iterations 1 --detectors float --snr 30 --max-blocks 4 --workers 1 --input",
}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_warns_and_takes_the_remedy(cli, saved, command, monkeypatch):
    monkeypatch.setattr("duomap.study.worst_case._HEATS", [(1, 2, 0.5)])  # shortens the sweep's search
    path = saved(as_wlan(sound(52, 1)), "v7")
    words = [*COMMANDS[command].split(), path, "--config", "small", "--qam", 16, "--json"]
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        run = cli(*words, "--out", "wrong.npz")
        (warning,) = run.json["warnings"]
        assert f"warning: {warning}\n" in run.stderr and "y does not fit h" in warning
        remedies = warning.rpartition(": ")[2].split(" or ")
        assert remedies == ["--axes h=tone,layer,antenna", "--layout wlan"]
        for remedy in remedies:
            run = cli(*words, *shlex.split(remedy))
            assert "warning:" not in run.stderr and "warnings" not in run.json
