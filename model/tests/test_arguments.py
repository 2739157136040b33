"""What `detect` and `detect_fixed` accept and refuse, and that both treat their arguments alike."""

import re

import numpy as np
import pytest
from fxpmath import Fxp

import duomap
from duomap.channels.models import gaussian, seeded
from duomap.compiled.threads import CHUNK
from duomap.inputs import arguments, channel


@pytest.fixture(params=["float", "fixed"])
def detect(request):
    if request.param == "float":
        return duomap.detect
    return lambda *args, **kwargs: duomap.detect_fixed(*args, **kwargs).llr


def ordinary(*shape):
    rng = seeded(0)
    y, h, prior = gaussian(rng, *shape, 2), gaussian(rng, *shape, 2, 2), rng.normal(0, 3, (*shape, 6))
    return {"y": y, "h": h, "noise_var": np.full(shape, 0.25), "prior": prior, "qam": (16, 4)}


def spoiled(name, value, shape=None):
    """Five tones, of which the third and the fifth have `value`."""
    values = np.array(ordinary(5)[name] if shape is None else np.broadcast_to(np.eye(2), (5, *shape)))
    values = values.astype(np.result_type(values, np.asarray(value)))
    values[2::2] = value
    return {name: values} | ({"noise_var": None} if name == "noise_cov" else {})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (spoiled("y", [1, np.nan]), "y: tone 2 holds NaN or infinity"),
        (spoiled("y", complex(0, np.inf)), "y: tone 2 holds NaN or infinity"),
        (spoiled("h", -np.inf), "h: tone 2 holds NaN or infinity"),
        (spoiled("prior", np.nan), "prior: tone 2 holds NaN"),
        (spoiled("prior", 1j), "prior: tone 2 is complex"),
        (spoiled("noise_var", 0), "noise_var: tone 2 is 0, but must be positive"),
        (spoiled("noise_var", -1), "noise_var: tone 2 is -1, but"),
        (spoiled("noise_var", np.nan), "noise_var: tone 2 is nan"),
        (spoiled("noise_var", np.inf), "noise_var: tone 2 is inf"),
        (spoiled("noise_var", 1 + 1j), "noise_var: tone 2 is complex"),
        (spoiled("noise_cov", [[1, 0.1], [0, 1]], (2, 2)), "noise_cov: tone 2 is not Hermitian"),
        (spoiled("noise_cov", [[1, 0.5j], [0.5j, 1]], (2, 2)), "noise_cov: tone 2 is not Hermitian"),
        (spoiled("noise_cov", [[1 + 0.01j, 0], [0, 1]], (2, 2)), "noise_cov: tone 2 is not Hermitian"),
        (spoiled("noise_cov", [[1e-30, 1e-31], [0, 1e-30]], (2, 2)), "noise_cov: tone 2 is not Hermitian"),
        (spoiled("noise_cov", [[1, 2], [2, 1]], (2, 2)), "noise_cov: tone 2 is not positive definite"),
        (spoiled("noise_cov", [[0.01, 0.03], [0.03, 0.09]], (2, 2)), "tone 2 is not positive definite"),
        (spoiled("noise_cov", -np.eye(2), (2, 2)), "noise_cov: tone 2 is not positive definite"),
        (spoiled("noise_cov", 0, (2, 2)), "noise_cov: tone 2 is not positive definite"),
        (spoiled("noise_cov", [[1, np.nan], [0, 1]], (2, 2)), "noise_cov: tone 2 holds NaN"),
        (spoiled("noise_cov", [[1, 0], [0, np.inf]], (2, 2)), "noise_cov: tone 2 holds NaN or infinity"),
        (spoiled("precoder", np.nan, (2, 2)), "precoder: tone 2 holds NaN"),
        (spoiled("precoder", 1e300, (2, 2)) | spoiled("h", 1e300), "h: tone 2 overflows"),
        ({"noise_var": None}, "exactly one of them, got neither"),
        ({"noise_cov": np.eye(2)}, "exactly one of them, got both"),
        ({"y": 1.0}, "y: has shape (), expected"),
        ({"y": np.ones((5, 2, 1))}, "y: has shape (5, 2, 1), expected"),
        ({"y": np.ones((2, 5))}, "y of shape (2, 5) has 5 antennas"),
        ({"h": np.ones(2)}, "h: has shape (2,), expected"),
        ({"h": np.ones((5, 2, 3))}, 'For 3 layers give method="pairs"'),
        ({"h": np.ones((5, 2, 4)), "precoder": np.ones((4, 4))}, 'For 4 layers give method="pairs"'),
        ({"h": np.ones((5, 2, 5)), "method": "pairs"}, "expected 1 to 4 layers"),
        ({"h": np.ones((5, 2, 0))}, "expected 1 to 4 layers"),
        ({"h": np.ones((5, 2, 3)), "method": "pairs"}, "qam: got 2 orders for 3 layers"),
        ({"y": np.ones((5, 1)), "h": np.ones((5, 1, 2))}, "2 or more receive antennas"),
        ({"y": np.ones((5, 0)), "h": np.ones((5, 0, 1)), "qam": 4}, "or 1 for one layer"),
        ({"h": np.ones((5, 2, 1))}, "qam: got 2 orders for one layer"),
        ({"h": np.ones((4, 2, 2))}, "h: has shape (4, 2, 2), whose leading axes (4,) do not broadcast"),
        ({"precoder": np.ones((2, 3))}, "precoder: has shape (2, 3), expected (..., 2, layers)"),
        ({"precoder": np.ones((4, 2))}, "precoder: has shape (4, 2), expected (..., 2, layers)"),
        ({"prior": np.ones((5, 4))}, "prior: has shape (5, 4), expected (..., 6)"),
        ({"prior": np.ones((5, 1))}, "prior: has shape (5, 1), expected (..., 6)"),
        ({"noise_var": None, "noise_cov": np.ones((5, 2))}, "noise_cov: has shape (5, 2)"),
        ({"noise_var": np.ones((5, 1))}, "noise_var: shape (5, 1) is ambiguous"),
        ({"noise_var": np.ones((5, 2))}, "give a diagonal noise_cov"),
        (ordinary() | {"noise_var": [1, 2]}, "noise_var: shape (2,) is ambiguous"),
        ({"y": np.broadcast_to(1.0, (1 << 40, 1, 2))}, "the limit is 4,294,967,296"),
        ({"y": None}, "y: is missing"),
        ({"noise_var": "0.1"}, "noise_var: expected numbers, got str"),
        ({"prior": np.ones((5, 6), bool)}, "prior: expected numbers, got an array of bool"),
        ({"h": [[1, 2], [3]]}, "h: is not a rectangular array"),
        ({"y": np.ma.masked_equal([1, 2], 2)}, "y: has masked entries"),
        ({"qam": 32}, "qam: 32 is not an order"),
        ({"qam": (4, 4, 4)}, "qam: got 3 orders for 2 layers"),
        ({"output": "prior"}, "output: 'prior' is not one of"),
        ({"sign": -1}, "sign: -1 is not one of"),
    ],
)
def test_bad_input_is_named(detect, change, message):
    with pytest.raises(duomap.InputError, match=re.escape(message)):
        detect(**ordinary(5) | change)


def test_the_first_bad_tone_is_named_whichever_chunk_and_thread_meets_it(detect):
    given = ordinary(4, CHUNK)
    given["h"][1, CHUNK - 1, 0, 1] = given["h"][2, 0] = np.nan
    with pytest.raises(duomap.InputError, match=re.escape(f"h: tone (1, {CHUNK - 1}) ")):
        detect(**given)


def test_an_unknown_method_is_refused():
    with pytest.raises(duomap.InputError, match="method: 'ml' is not one of 'slicer', 'exhaustive'"):
        duomap.detect(**ordinary(), method="ml")


@pytest.mark.parametrize("shape", [(), (0,), (1,), (3, 0), (2, 2), (2, 1, 3)])
def test_batch_shapes(detect, shape):
    given = ordinary(*shape)
    llr = detect(**given)
    assert (llr.shape, llr.dtype) == ((*shape, 6), np.float64)
    for index in np.ndindex(shape):
        one = {name: value if name == "qam" else value[index] for name, value in given.items()}
        np.testing.assert_array_equal(llr[index], detect(**one))


def test_leading_axes_broadcast_across_chunks(detect):
    shape = (3, 2, CHUNK // 3)
    given = ordinary(*shape)
    lazy = {
        "y": given["y"][0],
        "h": given["h"][:, :1],
        "noise_var": [[[0.1]], [[1]], [[3]]],
        "prior": [2] * 6,
    }
    full = {name: np.broadcast_to(value, given[name].shape).copy() for name, value in lazy.items()}
    np.testing.assert_array_equal(detect(**given | lazy), detect(**given | full))
    empty = detect(np.ones((0, 1, 2)), np.ones((4, 2, 2)), noise_cov=np.eye(2), qam=4)
    assert empty.shape == (0, 4, 4)


def read_only(values):
    values = values.copy()
    values.setflags(write=False)
    return values


def unaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), values.dtype, offset=1).reshape(values.shape)


@pytest.mark.parametrize(
    "form",
    [
        read_only,
        unaligned,
        np.asfortranarray,
        np.ma.masked_array,
        np.ndarray.tolist,
        lambda values: values.repeat(2, -1)[..., ::2],
        lambda values: values[::-1].copy()[::-1],
        lambda values: values.astype(values.dtype.newbyteorder()),
        lambda values: values.astype(np.complex64),
        lambda values: values.astype(np.clongdouble),
        lambda values: Fxp(values, True, 12, 4),
    ],
)
def test_every_form_of_an_array_gives_the_same(detect, form):
    given = ordinary(5)
    arrays = {name: np.round(given[name] * 16) / 16 for name in ("y", "h", "noise_var", "prior")}
    changed = {name: form(values) for name, values in arrays.items()}
    np.testing.assert_array_equal(detect(**given | changed), detect(**given | arrays))


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int64, np.float16, np.float64])
def test_integer_and_real_arrays(detect, dtype):
    rng = seeded(1)
    shapes = {"y": (7, 2), "h": (7, 2, 2), "noise_var": (7,), "prior": (7, 4)}
    given = {name: rng.integers(1, 127, shape) for name, shape in shapes.items()}
    expected = detect(**{name: value + 0j for name, value in given.items()}, qam=4, sign="p0/p1")
    actual = detect(**{name: value.astype(dtype) for name, value in given.items()}, qam=4, sign="p0/p1")
    np.testing.assert_array_equal(actual, expected)


def test_inputs_are_never_modified(detect):
    given = ordinary(5) | {"noise_var": None, "noise_cov": np.tile([[2, 1j], [-1j, 1]], (5, 1, 1))}
    before = {name: value.copy() for name, value in given.items() if isinstance(value, np.ndarray)}
    for sign in arguments.SIGNS:
        detect(**given, sign=sign)
        for name, value in before.items():
            np.testing.assert_array_equal(given[name], value)
            assert given[name].flags.writeable


@pytest.mark.parametrize("output", arguments.OUTPUTS)
def test_the_other_sign_flips_priors_and_outputs(detect, output):
    given = ordinary(50) | {"output": output}
    np.testing.assert_array_equal(
        detect(**given | {"prior": -given["prior"]}, sign="p0/p1"), -detect(**given)
    )


def test_a_precoder_multiplies_the_physical_channel(detect):
    rng = seeded(2)
    physical, precoder = np.round(4 * gaussian(rng, 5, 2, 4)) / 4, np.round(4 * gaussian(rng, 3, 1, 4, 2)) / 8
    expected = detect(**ordinary(5) | {"h": physical @ precoder})
    np.testing.assert_array_equal(detect(**ordinary(5) | {"h": physical}, precoder=precoder), expected)


def test_a_covariance_hermitian_to_single_precision_counts_as_its_hermitian_part(detect):
    root = gaussian(seeded(3), 20, 2, 3)
    exact = root @ root.conj().mT
    rough = (exact * (1 + 2e-7 * gaussian(seeded(4), 20, 2, 2))).astype(np.complex64)
    assert (rough != rough.conj().mT).any()
    given = ordinary(20) | {"noise_var": None}
    np.testing.assert_allclose(detect(**given, noise_cov=rough), detect(**given, noise_cov=exact), atol=1e-3)


@pytest.mark.parametrize("antennas", [2, 3, 8, 20])
def test_the_factor_whitens_even_an_interferer_90_db_up(antennas):
    v = gaussian(seeded(5), 10, antennas, 2) * [10**4.5, 1]
    covariance = np.eye(antennas) + v @ v.conj().mT
    w, faults = channel.factor(covariance)
    assert not faults.any()
    assert not np.triu(w, 1).any()
    np.testing.assert_allclose(w @ covariance @ w.conj().mT - np.eye(antennas), 0, atol=1e-4)


def test_orders_as_loadmat_gives_them(detect):
    given = ordinary(5) | {"prior": None}
    for qam, plain in [
        ([[16.0]], 16),
        (np.array([[16]], np.uint8), 16),
        (np.array([[4.0, 16.0]]), (4, 16)),
        (np.array([[4.0], [16.0]]), (4, 16)),
        ((np.array([[4.0]]), np.array(["16QAM"])), (4, 16)),
    ]:
        np.testing.assert_array_equal(detect(**given | {"qam": qam}), detect(**given | {"qam": plain}))
    for qam in ([[16.5]], np.full((2, 2), 16.0), [[]]):
        with pytest.raises(duomap.InputError, match="qam: "):
            detect(**given | {"qam": qam})


def test_an_infinite_prior_is_certain_only_in_floating_point():
    given = {"y": [1 + 1j, 1 + 1j], "h": np.eye(2), "noise_var": 0.01, "prior": [np.inf, 0, 0, 0], "qam": 4}
    assert duomap.detect(**given)[0] == np.inf
    assert duomap.detect_fixed(**given, config="small").llr[0] == -31.75
