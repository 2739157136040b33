"""The floating-point detectors against outside data, each other, and closed forms."""

import itertools
import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import duomap
from duomap.channels.models import gaussian, seeded
from duomap.compiled import threads
from duomap.constellation import ORDERS, axis_bits, labels, modulate
from duomap.floating import slicer
from duomap.floating.detect import METHODS
from duomap.inputs import arguments

EXACT = ("slicer", "exhaustive")


def assert_close(actual, expected, tolerance=1e-8, floor=1e-4):
    """Relative to the tone's largest LLR. The floor serves tones whose LLRs are all zero."""
    assert actual.shape == expected.shape
    largest = np.maximum(np.abs(expected).max(-1, keepdims=True), floor)
    assert (np.abs(actual - expected) / largest).max() <= tolerance


def specification(rule=slicer.exact, **given):
    return slicer.run(arguments.check(**given).tones(), rule)


def drawn(seed, orders, count=5, antennas=2, noise_var=0.02):
    rng = seeded(seed)
    bits = [rng.integers(0, 2, (count, 2 * axis_bits(order))) for order in orders]
    symbols = np.stack([modulate(*pair) for pair in zip(bits, orders, strict=True)], axis=-1)
    h = gaussian(rng, count, antennas, 2)
    y = (h @ symbols[..., None])[..., 0] + math.sqrt(noise_var) * gaussian(rng, count, antennas)
    prior = rng.normal(0, 4, np.concatenate(bits, axis=1).shape)
    return {"y": y, "h": h, "noise_var": noise_var, "prior": prior, "qam": orders}


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("order", ORDERS[:5])
def test_equal_to_sionna(reference, order, antennas):
    with np.load(reference / "sionna_maxlog.npz") as data:
        names = ("y", "h", "noise_cov", "prior", "llr")
        given = {name: data[f"qam{order}_nr{antennas}_{name}"] for name in names}
    expected = given.pop("llr")
    for method in EXACT:
        assert_close(duomap.detect(**given, qam=order, method=method), expected, floor=0)
    assert_close(specification(**given, qam=order) + given["prior"], expected, floor=0)


@pytest.mark.parametrize("order", ORDERS[:5])
def test_labels_are_those_of_nr(reference, order):
    with np.load(reference / "nr_mapping.npz") as data:
        bits, symbols = data[f"qam{order}_bits"], data[f"qam{order}_symbols"].ravel()
    bits = bits.reshape(len(symbols), -1).astype(int)
    assert len(np.unique(bits, axis=0)) == order
    np.testing.assert_allclose(modulate(bits, order), symbols, atol=1e-6)
    llr = duomap.detect(np.stack([symbols, symbols[::-1]], axis=1), np.eye(2), noise_var=1e-3, qam=order)
    np.testing.assert_array_equal(llr > 0, np.concatenate([bits, bits[::-1]], axis=1))


@st.composite
def awkward_tones(draw):
    pairs = [pair for pair in itertools.product(ORDERS, ORDERS) if pair[0] * pair[1] <= 1 << 16]
    orders, noise_var = draw(st.sampled_from(pairs)), 10.0 ** draw(st.integers(-5, 2))
    given = drawn(draw(st.integers(0, 1 << 30)), orders, 3, draw(st.sampled_from([2, 3, 11])), noise_var)
    y, h = given["y"], given["h"]
    channel = draw(st.sampled_from(["plain", "equal", "near", "weak", "no h1", "no h2", "zero", "grid"]))
    if channel in ("equal", "near"):
        h[..., 1] = h[..., 0] + 1e-7 * (channel == "near") * h[..., 1]
    elif channel == "grid":  # Z falls on thresholds, and many candidates tie
        h[:] = np.rint(h)
        y[:] = np.rint(2 * y) * math.sqrt(1.5 / (orders[1] - 1))
    else:
        h *= {"plain": 1, "weak": [1, 1e-5], "no h1": [0, 1], "no h2": [1, 0], "zero": 0}[channel]
    strengths = st.sampled_from([0, 0, 1, -1, 8, -8, 40, -40, 3e3, 1e20, -1e300, math.inf, -math.inf])
    count = given["prior"].shape[1]
    given["prior"][0] *= draw(st.sampled_from([0, 1, 10, 1000]))
    given["prior"][1] = draw(st.lists(strengths, min_size=count, max_size=count))
    return given


@settings(max_examples=300)
@given(awkward_tones())
def test_kernel_specification_and_exhaustive_search_agree(given):
    expected = duomap.detect(**given, method="exhaustive", output="extrinsic")
    assert np.isfinite(expected).all()
    # Where all LLRs are zero, what is left is the rounding of the distances.
    floor = 1e-6 * (np.abs(given["y"]) ** 2).sum(1, keepdims=True) / given["noise_var"] + 1e-4
    assert_close(duomap.detect(**given, output="extrinsic"), expected, floor=floor)
    assert_close(specification(**given), expected, floor=floor)


@settings(max_examples=100)
@given(awkward_tones())
def test_the_kernel_without_priors_agrees_with_exhaustive_search(given):
    del given["prior"]
    floor = 1e-6 * (np.abs(given["y"]) ** 2).sum(1, keepdims=True) / given["noise_var"] + 1e-4
    assert_close(duomap.detect(**given), duomap.detect(**given, method="exhaustive"), floor=floor)


@pytest.mark.parametrize("orders", [(1024, 1024), (256, 1024), (1024, 4)])
@pytest.mark.parametrize("noise_var", [100, 1e-7])
def test_the_highest_orders_without_priors(orders, noise_var):
    given = drawn(11, orders, count=3, noise_var=noise_var) | {"prior": None}
    assert_close(duomap.detect(**given), duomap.detect(**given, method="exhaustive"), 1e-11, floor=0)


@pytest.mark.parametrize("noise_var", [1e200, 1, 1e-277])
@pytest.mark.parametrize("weakness", [1e-8, 1e-100, 1e-149, 1e-151, 1e-200, 1e-320, 0])
@pytest.mark.parametrize("weak", [0, 1])
def test_without_priors_a_layer_may_be_any_number_of_times_weaker(weak, weakness, noise_var):
    """That kernel counts distances in the sliced layer's steps, and their squares must not overflow."""
    given = drawn(12, (16, 256), count=4) | {"prior": None, "noise_var": noise_var}
    given["h"][..., weak] *= weakness
    assert_close(duomap.detect(**given), duomap.detect(**given, method="exhaustive"), 1e-12, floor=0)


@pytest.mark.parametrize("method", ["slicer", "tlord"])
def test_a_tone_gives_the_same_bits_whatever_its_neighbours(method):
    given = drawn(13, (64, 16), count=threads.CHUNK + 21) | {"method": method}
    y, h, prior = (given.pop(name) for name in ("y", "h", "prior"))
    kind = seeded(13).integers(0, 3, len(y))
    prior[kind == 0], prior[kind == 1, :-1] = 0, 0
    together = duomap.detect(y, h, prior=prior, **given)
    np.testing.assert_array_equal(duomap.detect(y, h, **given)[kind == 0], together[kind == 0])
    for part in (kind == 1, kind == 2, slice(None, None, -1), slice(5, 18), 7):
        np.testing.assert_array_equal(
            duomap.detect(y[part], h[part], prior=prior[part], **given), together[part]
        )
    if method == "slicer":
        expected = duomap.detect(y[:50], h[:50], prior=prior[:50], **given | {"method": "exhaustive"})
        assert_close(together[:50], expected)


@pytest.mark.parametrize("orders", [(1024, 1024), (256, 1024)])
def test_the_highest_orders_with_priors_that_empty_regions(orders):
    given = drawn(1, orders, count=3, noise_var=0.05)
    given["prior"] *= 5
    assert_close(duomap.detect(**given), duomap.detect(**given, method="exhaustive"))


@pytest.mark.parametrize("gain", [0, 1e-140, 1e-3, 1])
@pytest.mark.parametrize("orders", [(4, 64), (256, 4)])
def test_every_pattern_of_certain_and_doubtful_bits_on_an_axis(orders, gain):
    """The kernel takes each threshold from differences of priors, in which certain bits must not cancel."""
    layer = int(orders[1] > 4)
    patterns = list(
        itertools.product([-np.inf, -1e17, -3, 0, 2, 1e17, np.inf], repeat=axis_bits(max(orders)))
    )
    given = drawn(10, orders, count=len(patterns), noise_var=0.1) | {"output": "extrinsic"}
    given["prior"][:, 2 * layer :: 2][:, : len(patterns[0])] = patterns
    given["h"][..., layer] *= gain
    assert_close(duomap.detect(**given), duomap.detect(**given, method="exhaustive"))


def test_a_strong_prior_empties_exactly_the_regions_that_disagree_with_it():
    edges = slicer.thresholds(np.ones(1), np.array([[[0, 0, 50.0]] * 2]))[0, 0]
    assert (np.diff(edges) >= 0).all()
    np.testing.assert_array_equal(np.diff(edges) == 0, labels(3)[1:-1, 2] == 0)


def metrics_of_all_pairs(given):
    """Plain loops over one tone's pairs: the labels (M1, M2, q1 + q2), distances and prior sums (M1, M2)."""
    words = [list(itertools.product((0, 1), repeat=2 * axis_bits(order))) for order in given["qam"]]
    s1, s2 = (modulate(np.array(word), order) for word, order in zip(words, given["qam"], strict=True))
    y, h = given["y"][0], given["h"][0]
    distance = np.array([[np.linalg.norm(y - h @ [a, b]) ** 2 for b in s2] for a in s1]) / given["noise_var"]
    bits = np.array([[a + b for b in words[1]] for a in words[0]])
    return bits, distance, bits @ given["prior"][0]


def test_logmap_is_the_ratio_of_summed_probabilities():
    given = drawn(2, (16, 4), count=1, noise_var=0.5)
    bits, distance, prior = metrics_of_all_pairs(given)
    weight = np.exp(prior - distance)[..., None]
    expected = np.log((weight * bits).sum((0, 1)) / (weight * (1 - bits)).sum((0, 1)))
    assert_close(duomap.detect(**given, method="logmap")[0], expected)
    assert np.abs(duomap.detect(**given)[0] - expected).max() > 0.01


@pytest.mark.parametrize("seed", range(4))
def test_tlord_tries_the_three_partners_of_its_rule(seed):
    given = drawn(seed, (16, 64), count=1, noise_var=0.3)
    bits, distance, prior = metrics_of_all_pairs(given)
    expected = []
    for axis, own, other in ((1, range(4), slice(4, 10)), (0, range(4, 10), slice(4))):
        partner = given["prior"][0, other]
        likeliest = partner > 0
        second = likeliest ^ (np.abs(partner) == np.abs(partner).min())
        tried = distance == distance.min(axis, keepdims=True)
        tried |= (bits[..., other] == likeliest).all(-1) | (bits[..., other] == second).all(-1)
        eta = np.where(tried, prior - distance, -np.inf)
        expected += [eta[bits[..., n] == 1].max() - eta[bits[..., n] == 0].max() for n in own]
    assert_close(duomap.detect(**given, method="tlord")[0], np.array(expected))


@pytest.mark.parametrize("orders", [(4, 4), (64, 256), (1024, 16)])
def test_tlord_is_its_specification_and_is_exact_only_without_priors(orders):
    given = drawn(3, orders, count=45, noise_var=0.1)
    given["prior"][:20] = np.rint(given["prior"][:20] / 3)  # ties for the weakest bit
    given["prior"][20, ::2] = np.inf
    given["prior"][21] = -np.inf
    tlord = duomap.detect(**given, method="tlord", output="extrinsic")
    assert_close(tlord, specification(slicer.tlord, **given))
    assert np.abs(tlord - duomap.detect(**given, output="extrinsic")).max() > 1e-3
    del given["prior"]
    assert_close(duomap.detect(**given, method="tlord"), duomap.detect(**given))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise_var", [3.0, 1e-30, 1e-250])
def test_qpsk_through_the_identity(method, noise_var):
    y = gaussian(seeded(4), 9, 2)
    llr = duomap.detect(y, np.eye(2), noise_var=noise_var, qam=4, method=method)
    assert_close(llr, -2 * math.sqrt(2) * y.view(float) / noise_var, 1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_huge_and_infinite_priors_cost_no_precision(method):
    given = drawn(5, (16, 64)) | {"method": method}
    certain, llrs = [0, 1, 3, 4, 9], []
    for size in (1e5, 1e18, 1.7e308, np.inf):
        given["prior"][:, certain] = size * np.array([1, -1, 1, 1, -1])
        llrs.append(duomap.detect(**given, output="extrinsic"))
        assert_close(llrs[-1], llrs[0], 1e-13)
    np.testing.assert_array_equal(duomap.detect(**given), llrs[-1] + given["prior"])


@pytest.mark.parametrize("method", METHODS)
def test_a_dead_layer_gives_its_priors_back_even_in_noise_of_1e_30(method):
    given = drawn(6, (16, 16), noise_var=1e-30)
    given["h"][..., 1] = 0
    np.testing.assert_allclose(
        duomap.detect(**given, method=method)[:, 4:], given["prior"][:, 4:], atol=1e-12
    )


def test_without_priors_a_dead_layer_gives_zeros():
    given = drawn(6, (16, 64), noise_var=1e-30) | {"prior": None}
    given["h"][..., 1] = 0
    given["h"][0], given["y"][0] = 0, 0
    llr = duomap.detect(**given)
    assert not llr[:, 4:].any() and not llr[0].any() and llr[1:, :4].all()


@pytest.mark.parametrize("prior", [None, 1e-3])
def test_a_weak_layer_keeps_its_precision_beside_a_strong_one(prior):
    s1, s2 = modulate(np.array([[0, 1, 1, 0], [1, 1, 0, 1]]), 16)
    llr = duomap.detect([s1, 1e-10 * s2], np.diag([1, 1e-10]), noise_var=1e-20, prior=prior, qam=16)
    assert_close(llr[4:], duomap.detect([s1, s2], np.eye(2), noise_var=1, prior=prior, qam=16)[4:])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-150, 1e-6, 1e150])
def test_units_do_not_matter(method, unit):
    given = drawn(7, (16, 4)) | {"method": method}
    given["prior"][:2] = 0
    expected, variance = duomap.detect(**given), given.pop("noise_var") * unit**2
    given |= {"y": given["y"] * unit, "h": given["h"] * unit}
    assert_close(duomap.detect(**given, noise_var=variance), expected)
    assert_close(duomap.detect(**given, noise_cov=variance * np.eye(2)), expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["y", "h"])
@pytest.mark.parametrize("prior", [None, 2])
def test_metrics_past_double_precision_are_refused(method, name, prior):
    given = drawn(8, (4, 16)) | {"prior": prior}
    # MMSE's LLRs grow only in proportion to y.
    given[name][3] *= 1e307 if (method, name) == ("mmse", "y") else 1e160
    with pytest.raises(duomap.InputError, match="y, h: tone 3 is too far above the noise"):
        duomap.detect(**given, method=method)


def with_peak_memory(**given):
    tracemalloc.start()
    try:
        with threads.limit(1):
            return duomap.detect(**given), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("method", "order", "count"), [("slicer", 4, 400_000), ("exhaustive", 64, 2_000)])
def test_memory_does_not_grow_with_the_tones(method, order, count):
    y, h = np.ones((count // 100, 1, 2), np.complex64), np.ones((100, 2, 2), np.int8)
    duomap.detect(y[0], h, noise_var=1, qam=order, method=method)
    llr, peak = with_peak_memory(y=y, h=h, noise_var=1, qam=order, method=method)
    assert peak - llr.nbytes < 8e6


def test_a_covariance_of_many_antennas_is_not_copied_for_thousands_of_tones():
    given = drawn(9, (4, 4), count=600, antennas=100)
    expected, covariance = duomap.detect(**given), given.pop("noise_var") * np.eye(100)
    llr, peak = with_peak_memory(**given, noise_cov=covariance)
    assert_close(llr, expected)
    assert peak < 30e6
