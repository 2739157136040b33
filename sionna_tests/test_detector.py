"""`duomap.sionna.Detector` called directly, beside Sionna's exhaustive search."""

import copy
import pickle

import numpy as np
import pytest
import torch
from sionna.phy.mimo import MaximumLikelihoodDetector
from sionna.phy.utils import complex_normal
from torch.autograd import forward_ad
from torch.testing import assert_close

import duomap
from duomap.sionna import Detector


def gaussian(*shape, precision="double"):
    return complex_normal(shape, precision=precision)


def tones(shape=(20,), antennas=2, streams=2, bits=4, precision="double"):
    """y, h, s and a prior."""
    y = gaussian(*shape, antennas, precision=precision)
    h = gaussian(*shape, antennas, streams, precision=precision)
    root = gaussian(*shape, antennas, antennas, precision=precision)
    s = 0.1 * (root @ root.mH + torch.eye(antennas))
    return y, h, s, 4 * gaussian(*shape, streams, bits, precision=precision).real


def sionna_ml(streams=2, bits=4, precision="double"):
    return MaximumLikelihoodDetector("bit", "maxlog", streams, "qam", bits, precision=precision)


def same(ours, theirs):
    """Values, shape, precision and device. Sionna's own rounding sets the tolerance."""
    tolerance = 1e-9 if theirs.dtype == torch.float64 else 1e-3
    assert_close(ours, theirs, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(
    ("antennas", "streams", "bits"),
    [(2, 2, 2), (2, 2, 4), (4, 2, 6), (2, 2, 8), (1, 2, 4), (1, 1, 2), (3, 1, 6), (1, 1, 10)],
)
def test_one_and_two_streams_equal_sionnas_search(antennas, streams, bits, precision):
    y, h, s, prior = tones((2, 3), antennas, streams, bits, precision)
    ours, theirs = Detector(2**bits), sionna_ml(streams, bits, precision)
    same(ours(y, h, s), theirs(y, h, s))
    same(ours(y, h, s, prior), theirs(y, h, s, prior))
    same(ours(y=y, h=h, s=s, prior=prior), theirs(y=y, h=h, s=s, prior=prior))
    same(Detector(2**bits, output="extrinsic")(y, h, s, prior), theirs(y, h, s, prior) - prior)


@pytest.mark.parametrize("streams", [3, 4])
def test_more_streams_equal_sionnas_search_when_none_interfere(streams):
    y, h, _, prior = tones(antennas=4, streams=streams, bits=2)
    h, s = torch.linalg.qr(h).Q * gaussian(20, 1, streams), 0.1 * torch.eye(4, dtype=h.dtype)
    same(Detector(4)(y, h, s, prior), sionna_ml(streams, 2)(y, h, s, prior))


@pytest.mark.parametrize("output", ["posterior", "extrinsic"])
@pytest.mark.parametrize("config", [None, "nr256_rx4"])
@pytest.mark.parametrize("qam", [(64,), (16, 256), (64, 4, 16), (16, 16, 16, 16), (4, 256, 64, 16)], ids=str)
def test_each_stream_has_the_librarys_llrs_and_then_zeros(qam, config, output):
    widths = [order.bit_length() - 1 for order in qam]
    y, h, s, prior = tones((50,), 4, len(qam), max(widths), "single")
    for stream, width in enumerate(widths):
        prior[:, stream, width:] = torch.nan
    joined = torch.cat([prior[:, stream, :width] for stream, width in enumerate(widths)], 1)
    given = {"noise_cov": s.numpy(), "prior": joined.numpy(), "qam": qam, "output": output}
    given |= {"method": "pairs"} if len(qam) > 2 else {}
    if config:
        expected = duomap.detect_fixed(y.numpy(), h.numpy(), config=config, **given).llr
    else:
        expected = duomap.detect(y.numpy(), h.numpy(), **given)
    llr = Detector(qam, config, output)(y, h, s, prior)
    assert llr.shape == prior.shape
    for stream, part in enumerate(torch.from_numpy(expected).float().split(widths, 1)):
        assert torch.equal(llr[:, stream, : widths[stream]], part)
        assert not llr[:, stream, widths[stream] :].any()


@pytest.mark.parametrize("config", [None, "nr256_gram"])
def test_all_pairs_is_that_of_detect(config):
    y, h, s = (torch.randn(9, *shape, dtype=torch.complex128) for shape in ((4,), (4, 4), (4, 4)))
    s = s @ s.mH / 20
    given = {"y": y.numpy(), "h": h.numpy(), "noise_cov": s.numpy(), "qam": 16, "method": "all_pairs"}
    expected = duomap.detect_fixed(**given, config=config).llr if config else duomap.detect(**given)
    llr = Detector(16, config, method="all_pairs")(y, h, s)
    assert torch.equal(llr.reshape(9, 16), torch.from_numpy(expected))
    assert not torch.equal(llr, Detector(16, config)(y, h, s))


def test_one_detector_follows_the_rank_from_call_to_call():
    detector = Detector(16)
    for streams in (2, 4, 1, 3):
        y, h, s, _ = tones(antennas=4, streams=streams)
        assert torch.equal(detector(y, h, s), Detector([16] * streams)(y, h, s))


def test_an_edited_config_counts_as_an_object_a_file_and_in_a_copy(tmp_path):
    config = duomap.Config.load("nr256").replace({"formats.llr.width": 5})
    (tmp_path / "narrow.toml").write_text(config.to_toml())
    y, h, s, _ = tones()
    expected = duomap.detect_fixed(y, h, noise_cov=s, qam=16, config=config).llr
    assert abs(expected).max() == 3.75
    first = Detector(16, config)
    copies = copy.deepcopy(first), pickle.loads(pickle.dumps(first))
    for detector in (first, Detector(16, tmp_path / "narrow.toml"), *copies):
        assert np.array_equal(detector(y, h, s).flatten(1), expected)


@pytest.mark.parametrize(
    "shapes",
    [
        [(), (), (), ()],
        [(3, 5), (3, 1), (), (3, 5)],
        [(5,), (3, 5), (1, 5), (3, 5)],
        [(3, 5), (), (), ()],
        [(2,), (2,), (2,), (2,)],
        [(0, 5), (0, 5), (0, 5), (0, 5)],
    ],
    ids=str,
)
def test_leading_axes_broadcast(shapes):
    given = [tones(shape)[index] for index, shape in enumerate(shapes)]
    same(Detector(16)(*given), sionna_ml()(*given))


def test_views_and_arrays_are_read_and_left_as_they_were():
    y, h, s, prior = tones()
    given = y.conj(), h.mH, s[0].expand(20, 2, 2).mH, gaussian(20, 2, 4).conj().imag
    assert given[0].is_conj() and given[3].is_neg()
    before = [each.clone() for each in given]
    same(Detector(16)(*given), sionna_ml()(*given))
    assert all(map(torch.equal, given, before))
    arrays = y.numpy(), h.numpy(), s.numpy(), prior.numpy()
    same(Detector(16)(*arrays), sionna_ml()(*arrays))


@pytest.mark.parametrize("skew", [1e-7, 1e-3, 1])
def test_a_covariance_need_not_be_exactly_hermitian(skew):
    y, h, s, _ = tones(antennas=4, precision="single")
    s[::2] += skew * (gaussian(10, 4, 4, precision="single").triu(1) + 0.1j * torch.eye(4))
    before = s.clone()
    same(Detector(16)(y, h, s), sionna_ml(precision="single")(y, h, s))
    assert torch.equal(s, before)


@pytest.mark.parametrize("config", [None, "nr256_rx4"])
@pytest.mark.parametrize("streams", [1, 2, 3, 4])
def test_a_zero_channel_tells_nothing(streams, config):
    y, h, s, prior = tones(antennas=4, streams=streams)
    y[::2], prior = 0, prior.round()
    detector = Detector(16, config)
    same(detector(y, 0 * h, s), 0 * prior)
    same(detector(y, 0 * h, s, prior), prior)


def test_certain_bits():
    y, h, s, prior = tones()
    prior[:, 0, 1], prior[:, 1, 2] = torch.inf, -torch.inf
    same(Detector(16)(y, h, s, prior), sionna_ml()(y, h, s, prior))


def test_the_result_is_on_the_tensors_device():
    """The meta device is the only other one that every machine has."""
    llr = Detector(16)(*(each.to("meta") for each in tones()))
    assert (llr.device.type, llr.dtype, llr.shape) == ("meta", torch.float64, (20, 2, 4))


@pytest.mark.parametrize("index", range(4), ids=["y", "h", "s", "prior"])
def test_asking_for_a_gradient_is_an_error(index):
    given, detector = list(tones()), Detector(16)
    expected = detector(*given)

    def total(value):
        return detector(*given[:index], value, *given[index + 1 :]).sum()

    value = given[index].clone().requires_grad_()
    for context in (torch.enable_grad, torch.no_grad, torch.inference_mode):
        with context():
            assert total(value) == expected.sum()
    with pytest.raises(NotImplementedError, match="not differentiable"):
        (total(value) + value.abs().sum()).backward()
    with pytest.raises(NotImplementedError, match="not differentiable"):
        torch.func.grad(total)(given[index])
    with pytest.raises(NotImplementedError, match="not differentiable"):
        torch.func.jvp(total, (given[index],), (given[index],))
    with pytest.raises(NotImplementedError, match="not differentiable"), forward_ad.dual_level():
        total(forward_ad.make_dual(given[index], given[index]))


@pytest.mark.parametrize("config", [None, "nr256"])
def test_it_compiles_into_one_graph_at_any_batch_size(config):
    detector = Detector(16, config)
    compiled = torch.compile(detector, fullgraph=True, backend="aot_eager")
    for count in (5, 7, 9):
        given = tones((count,))
        assert torch.equal(compiled(*given), detector(*given))


def test_compiled_code_gives_no_gradient_either():
    y, h, s, _ = tones()
    llr = torch.compile(Detector(16), backend="aot_eager")(y.requires_grad_(), h, s)
    with pytest.raises(NotImplementedError, match="not differentiable"):
        llr.sum().backward()


def test_vmap():
    given, detector = tones((3, 5)), Detector(16)
    assert torch.equal(torch.vmap(detector)(*given), detector(*given))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((6,), "qam: 6"),
        (((),), "qam: "),
        (((4,) * 5,), "qam: "),
        ((16, None, "bit"), "output: 'bit' is not one of 'posterior', 'extrinsic'"),
        ((16, "nr265"), "nr256"),
        ((1024, "nr256"), "max_qam of 256"),
    ],
)
def test_bad_settings_are_refused_at_once(arguments, message):
    with pytest.raises(duomap.InputError, match=message):
        Detector(*arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, h, s, prior: Detector(16)(y, h, s[..., 0, 0]), r"\(20,\), expected .* Nr, Nr\)"),
        (lambda y, h, s, prior: Detector(16)(y, h, s, prior.flatten(1)), r"expected \(\.\.\., 2, 4\)"),
        (lambda y, h, s, prior: Detector(16)(y, h[:3], s), "do not broadcast"),
        (lambda y, h, s, prior: Detector((4, 4, 4))(y, h, s), "3 orders, but h has 2 streams"),
        (lambda y, h, s, prior: Detector(16)(*tones(antennas=8, streams=5)), "5 streams .* 1 to 4"),
        (lambda y, h, s, prior: Detector(16, "nr256")(*tones(antennas=4)), "has 4 antennas"),
        (lambda y, h, s, prior: Detector(16)(y, h, 0 * s), "^s: tone 0 is not positive definite"),
        (lambda y, h, s, prior: Detector(16)(y, h * torch.nan, s), "^h: tone 0 holds NaN"),
    ],
)
def test_bad_tensors_are_named(call, message):
    with pytest.raises(duomap.InputError, match=message):
        call(*tones())
