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
from duomap.channels.models import gaussian
from duomap.constellation import modulate
from duomap.errors import InputWarning
from duomap.files.capture import read_capture
from duomap.files.misfit import misfit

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


def one_layer(*tones, antennas, h_tones=None):
    """As `sound`, with h of (..., antennas, 1)."""
    rng = np.random.default_rng([*tones, antennas])
    h = gaussian(rng, *(h_tones or tones), antennas, 1)
    y = h[..., 0] * modulate(rng.integers(0, 2, (*tones, 1, 4)), 16) + 0.01 * gaussian(rng, *tones, antennas)
    return {"y": y, "h": h, "noise_var": 1e-4}


def assert_reads_one_layer(capture, arrays):
    """The tone axes may differ by axes of length 1."""
    y = arrays["y"]
    assert capture.channel.shape[1:] == (y.shape[-1], 1)
    np.testing.assert_array_equal(capture.shaped(capture.y).reshape(y.shape), y)
    np.testing.assert_array_equal(
        capture.shaped(capture.channel).reshape(y.shape), np.broadcast_to(arrays["h"][..., 0], y.shape)
    )
    assert misfit(capture, (16,)) is None


ONE_LAYER_FORMS = {
    "first": lambda y, h: (y, h),
    "last": lambda y, h: (np.moveaxis(y, -1, 0), np.moveaxis(h, (-2, -1), (0, 1))),
    "first, no layer axis": lambda y, h: (y, h[..., 0]),
    "last, no layer axis": lambda y, h: (np.moveaxis(y, -1, 0), np.moveaxis(h[..., 0], -1, 0)),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ONE_LAYER_FORMS)
def test_one_layer_needs_no_option(saved, kind, form):
    for *tones, antennas in [(60, 1), (60, 2), (60, 3), (300, 4), (24, 14, 2), (24, 14, 4)]:
        arrays = one_layer(*tones, antennas=antennas)
        y, h = ONE_LAYER_FORMS[form](arrays["y"], arrays["h"])
        assert_reads_one_layer(read_capture(saved(arrays | {"y": y, "h": h}, kind)), arrays)


@pytest.mark.parametrize("kind", KINDS)
def test_one_layer_as_vectors_or_with_one_channel_for_all_tones(saved, kind):
    arrays = one_layer(60, antennas=1)
    vectors = {"y": arrays["y"].ravel(), "h": arrays["h"].ravel()}
    assert_reads_one_layer(read_capture(saved(arrays | vectors, kind)), arrays)
    for antennas in (1, 3, 4):
        arrays = one_layer(60, antennas=antennas, h_tones=(1,))
        for h in (arrays["h"], arrays["h"][0], arrays["h"].squeeze()):
            assert_reads_one_layer(read_capture(saved(arrays | {"h": h}, kind)), arrays)


@pytest.mark.parametrize("kind", ["npz", "v7", "v7.3"])
@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_one_layer_in_every_layout(saved, kind, antennas):
    for arrays in (one_layer(24, 14, antennas=antennas), one_layer(60, antennas=antennas)):
        assert_reads_one_layer(read_capture(saved(arrays, kind), layout="nr"), arrays)
    for symbols in (1, 2, 10):
        arrays = one_layer(52, symbols, antennas=antennas, h_tones=(52, 1))
        assert_reads_one_layer(read_capture(saved(as_wlan(arrays), kind), layout="wlan"), arrays)
    for batch in (1, 3):
        arrays = one_layer(batch, 1, 2, 12, antennas=antennas)
        path = saved(as_sionna(arrays), kind)
        assert_reads_one_layer(read_capture(path, layout="sionna"), arrays)
        with pytest.raises(InputError, match="--layout sionna"):
            read_capture(path)


@pytest.mark.parametrize("kind", ["npz", "v7"])
def test_one_layer_with_every_role(saved, kind):
    rng, arrays = np.random.default_rng(0), one_layer(30, antennas=3)
    physical, precoder, prior = gaussian(rng, 30, 3, 4), gaussian(rng, 4, 1), rng.normal(size=(30, 2))
    stored = {"y": arrays["y"], "h": physical, "precoder": precoder, "prior": prior, "noise_cov": np.eye(3)}
    capture = read_capture(saved(stored, kind))
    np.testing.assert_allclose(capture.channel, physical @ precoder)
    np.testing.assert_array_equal(capture.prior, prior)
    np.testing.assert_array_equal(capture.noise_cov, [np.eye(3)] * 30)
    miso = read_capture(saved({"y": arrays["y"][:, :1], "h": physical[:, :1], "precoder": precoder}, kind))
    np.testing.assert_allclose(miso.channel, physical[:, :1] @ precoder)
    with pytest.raises(InputError, match="prior has 14 bits, which no order has"):
        read_capture(saved(arrays | {"prior": np.zeros((30, 14))}, kind))
    with pytest.raises(InputError, match=r"y has tone axes \(29,\)"):
        read_capture(saved(arrays | {"y": arrays["y"][1:]}), "first")


@pytest.mark.parametrize("kind", ["npz", "v7"])
def test_a_grid_at_one_antenna_is_not_taken_for_many_in_silence(saved, kind):
    axes = ["h=tone,tone", "y=tone,tone"]
    for symbols in (14, 4):
        arrays = one_layer(48, symbols, antennas=1)
        path = saved(arrays | {"y": arrays["y"][..., 0], "h": arrays["h"][..., 0, 0]}, kind)
        assert_reads_one_layer(read_capture(path, axes=axes), arrays)
        if symbols == 14:
            with pytest.raises(InputError, match=r"ambiguous.*--axes"):
                read_capture(path)
        else:
            assert misfit(read_capture(path), (16,)).endswith("--axes h=tone,tone --axes y=tone,tone")


def test_tones_of_one_antenna_are_not_taken_for_the_antennas_of_one_layer(saved):
    with pytest.raises(InputError, match="do not fit"):
        read_capture(saved({"y": np.full((4, 1), 1j), "h": np.full((4, 1, 3), 1j)}))


def test_one_layer_with_an_iq_axis(saved):
    arrays = one_layer(60, antennas=3)
    path = saved(as_iq(arrays | {"h": arrays["h"][..., 0]}))
    with pytest.raises(InputError, match="--axes h=tone,antenna,iq --axes y=tone,antenna,iq"):
        read_capture(path)
    assert_reads_one_layer(read_capture(path, axes=["h=tone,antenna,iq", "y=tone,antenna,iq"]), arrays)


def test_two_layers_come_first_and_the_warning_names_the_other_reading(saved):
    arrays = one_layer(6, antennas=2)
    capture = read_capture(saved(arrays))
    assert capture.channel.shape == (2, 6, 2)
    assert misfit(capture, (16, 16)).endswith("one layer: --axes h=tone,antenna,layer --axes y=tone,antenna")
    assert_reads_one_layer(read_capture(saved(arrays), "first"), arrays)

    h = one_layer(24, 14, antennas=2)["h"]
    for channels in (h, h[0]):
        np.testing.assert_array_equal(
            read_capture(saved({"h": channels})).channel, channels.reshape(-1, 2, 1)
        )
    with pytest.warns(InputWarning, match="h has one layer: add --axes h=tone,tone,antenna,layer$"):
        assert read_capture(saved({"h": h[:, :4]})).layers == 2
    assert read_capture(saved({"h": h}, "v7"), layout="nr").channel.shape == (24 * 14, 2, 1)
    with pytest.raises(InputError, match="one layer, or 2 layers"):
        read_capture(saved({"h": h[:, :4]}, "v7"), layout="nr")


@pytest.mark.parametrize("kind", ["npz", "v7"])
@pytest.mark.parametrize(("antennas", "layers"), [(2, 3), (4, 3), (4, 4)])
def test_three_and_four_layers_are_sent_to_python(saved, kind, antennas, layers):
    y, h = np.full((24, 14, antennas), 1j), np.full((24, 14, antennas, layers), 1j)
    for form, layout in [("first", None), ("last", None), ("first", "nr")]:
        for tones in (slice(None), 0):
            stored = dict(zip("yh", ONE_LAYER_FORMS[form](y[tones], h[tones]), strict=True))
            with pytest.raises(InputError, match=f'{layers} layers.*in Python, method="pairs"'):
                read_capture(saved(stored, kind), layout=layout)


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
    words = [*COMMANDS[command].split(), path, "--config", "lte64", "--qam", 16, "--json"]
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        run = cli(*words, "--out", "wrong.npz")
        (warning,) = run.json["warnings"]
        assert f"warning: {warning}\n" in run.stderr and "y does not fit h" in warning
        remedies = warning.rpartition(": ")[2].split(" or ")
        assert remedies == ["--axes h=tone,layer,antenna", "--layout wlan"]
        for remedy in remedies:
            run = cli(*words, *shlex.split(remedy), *(["--labels", "3gpp"] if command == "detect" else []))
            assert "warning:" not in run.stderr and "warnings" not in run.json


@pytest.mark.parametrize("command", ["sweep", "link"])
def test_the_studies_refuse_one_layer(cli, saved, command):
    run = cli(*COMMANDS[command].split(), saved(one_layer(30, antennas=2)), "--config", "small", status=2)
    assert "has one layer, and this command needs two" in run.stderr and run.stderr.count("\n") == 1
