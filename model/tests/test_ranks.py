"""One, three and four layers, against a search and a recipe that share no code with the package."""

import itertools

import numpy as np
import pytest

import duomap
from duomap.channels.models import gaussian, seeded
from duomap.compiled.threads import CHUNK
from duomap.constellation import modulate

RAIL = 31.75
MIXED = [(16, 4, 64), (4, 64, 16, 4)]


def constellation(order):
    """Every label (M, q) and its symbol (M,), by the nested formula of TS 38.211 section 5.1."""
    labels = np.array(list(itertools.product((0, 1), repeat=order.bit_length() - 1)))
    axes = []
    for signs in (1 - 2 * labels[:, 0::2], 1 - 2 * labels[:, 1::2]):
        level = signs[:, -1]
        for n in range(1, signs.shape[1]):
            level = signs[:, -1 - n] * (2**n - level)
        axes.append(level)
    return labels, (axes[0] + 1j * axes[1]) / np.sqrt(2 * (order - 1) / 3)


def log_probabilities(labels, prior):
    """ln P of each label's bits: (N, M, q)."""
    return -np.logaddexp(0, np.where(labels, -prior[:, None], prior[:, None]))


def search(y, h, covariance, prior, orders, reduce=np.max):
    """Extrinsic LLRs over every combination of the layers' symbols."""
    tables = [constellation(order) for order in orders]
    index = np.array(list(itertools.product(*map(range, orders)))).T
    labels = np.concatenate([table[0][each] for table, each in zip(tables, index, strict=True)], axis=1)
    symbols = np.stack([table[1][each] for table, each in zip(tables, index, strict=True)])
    error = y[..., None] - h @ symbols
    metric = -(error.conj() * np.linalg.solve(covariance, error)).real.sum(1)
    terms, llr = log_probabilities(labels, prior), np.empty(prior.shape)
    for n, ones in enumerate(labels.T == 1):
        score = metric + np.delete(terms, n, -1).sum(-1)
        llr[:, n] = reduce(score[:, ones], 1) - reduce(score[:, ~ones], 1)
    return llr


def by_layer(values, orders):
    return np.split(values, np.cumsum([order.bit_length() - 1 for order in orders])[:-1], axis=-1)


def reduced(given, pair):
    """The arguments for some of the layers, with the others' means cancelled and their variances as noise."""
    y, covariance, orders = given["y"], given["noise_cov"], given["qam"]
    priors = by_layer(given["prior"], orders)
    for layer in set(range(len(orders))) - set(pair):
        labels, symbols = constellation(orders[layer])
        p, column = np.exp(log_probabilities(labels, priors[layer]).sum(-1)), given["h"][..., layer]
        mean = p @ symbols
        variance = (p * np.abs(symbols - mean[:, None]) ** 2).sum(1)
        y = y - column * mean[:, None]
        covariance = covariance + variance[:, None, None] * column[:, :, None] * column[:, None].conj()
    prior, qam = np.concatenate([priors[layer] for layer in pair], 1), [orders[layer] for layer in pair]
    return {"y": y, "h": given["h"][..., pair], "noise_cov": covariance, "prior": prior, "qam": qam}


def recipe(given, detector):
    """Layers 1 and 2 as a pair, then layers 3 and 4, or layer 3 beside layer 2."""
    orders = given["qam"]
    first = detector(reduced(given, [0, 1]))
    if len(orders) == 4:
        return np.concatenate([first, detector(reduced(given, [2, 3]))], 1)
    return np.concatenate([first, by_layer(detector(reduced(given, [1, 2])), orders[1:])[1]], 1)


def searched(given, reduce=np.max):
    return search(given["y"], given["h"], given["noise_cov"], given["prior"], given["qam"], reduce)


def drawn(orders, antennas, snr_db=15, tones=40, coloured=True, prior=3):
    """The arguments of a call, and the bits sent."""
    rng = seeded(f"{orders} {antennas}")
    tables, index = map(constellation, orders), [rng.integers(order, size=tones) for order in orders]
    labels, symbols = zip(*((a[k], b[k]) for (a, b), k in zip(tables, index, strict=True)), strict=True)
    h, root = gaussian(rng, tones, antennas, len(orders)), np.tile(np.eye(antennas) + 0j, (tones, 1, 1))
    if coloured:
        root += np.tril(gaussian(rng, tones, antennas, antennas), -1)
    root *= 10 ** (-snr_db / 20)
    y = (h @ np.stack(symbols, 1)[..., None] + root @ gaussian(rng, tones, antennas, 1))[..., 0]
    bits = np.concatenate(labels, 1)
    priors = np.round(4 * prior * rng.normal(size=bits.shape)) / 4
    return {"y": y, "h": h, "noise_cov": root @ root.conj().mT, "prior": priors, "qam": orders}, bits


def white(given):
    return given | {"noise_cov": None, "noise_var": given["noise_cov"][:, 0, 0].real}


def certain(bits):
    return np.where(bits, np.inf, -np.inf)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-8)


@pytest.fixture(params=["float", "nr256_rx4", "gram"])
def detect(request):
    if request.param == "float":
        return lambda method="pairs", **given: duomap.detect(**given, method=method)
    config = duomap.Config.load("nr256_rx4").replace({"input": "gram"} if request.param == "gram" else {})
    return lambda method="pairs", **given: duomap.detect_fixed(**given, method=method, config=config).llr


@pytest.mark.parametrize("method", ["slicer", "exhaustive", "logmap", "tlord", "pairs", "all_pairs", "mmse"])
@pytest.mark.parametrize(("order", "antennas"), [(4, 1), (16, 9), (64, 2), (256, 1), (1024, 3)])
def test_one_layer_is_exact(method, order, antennas):
    reduce = np.logaddexp.reduce if method == "logmap" else np.max
    for coloured in (True, False):
        given, bits = drawn((order,), antennas, coloured=coloured)
        given["prior"][::3, ::2] = certain(bits)[::3, ::2]
        expected, given = searched(given, reduce), given if coloured else white(given)
        assert_close(duomap.detect(**given, method=method, output="extrinsic"), expected)
        assert_close(duomap.detect(**given, method=method), expected + given["prior"])


@pytest.mark.parametrize("noise_input", ["whitener", "variance", "covariance"])
@pytest.mark.parametrize("preset", ["small", "lte64", "nr256", "nr256_rx4", "nr1024"])
def test_one_layer_on_the_hardware_is_accurate_and_not_flagged(preset, noise_input):
    config = duomap.Config.load(preset).replace({"noise_input": noise_input})
    snrs_db = (-10, 10, 25, config.max_snr_db)
    for order, antennas, snr_db in itertools.product((4, config.max_qam), (1, config.antennas), snrs_db):
        given = white(drawn((order,), antennas, snr_db, tones=200, coloured=False)[0])
        result = duomap.detect_fixed(**given, config=config)
        error = result.llr - duomap.detect(**given).clip(-RAIL, RAIL)
        assert not result.overflow.any()
        assert np.sqrt(np.mean(error**2)) <= 0.15
        assert np.abs(error).max() <= 1


@pytest.mark.parametrize("output", ["posterior", "extrinsic"])
def test_one_layer_on_the_hardware_is_two_with_a_zero_column(output):
    given = drawn((64,), 2)[0] | {"output": output}
    padded = {
        "h": np.pad(given["h"], [(0, 0), (0, 0), (0, 1)]),
        "prior": np.pad(given["prior"], [(0, 0), (0, 2)]),
    }
    two = duomap.detect_fixed(**given | padded | {"qam": (64, 4)})
    np.testing.assert_array_equal(duomap.detect_fixed(**given).codes, two.codes[:, :6], strict=True)
    assert not two.codes[:, 6:].any()


@pytest.mark.parametrize("method", ["pairs", "all_pairs"])
@pytest.mark.parametrize("orders", [(16,), (16, 64)])
def test_pairs_of_up_to_two_layers_are_the_exact_detector(method, orders):
    given = drawn(orders, 2)[0]
    np.testing.assert_array_equal(duomap.detect(**given, method=method), duomap.detect(**given))
    codes = duomap.detect_fixed(**given).codes
    np.testing.assert_array_equal(duomap.detect_fixed(**given, method=method).codes, codes)


def alone(given):
    """The linear detector: each layer searched by itself, with all the others as noise."""
    return np.hstack([searched(reduced(given, [layer])) for layer in range(len(given["qam"]))])


def every_pair(given, detector, linear):
    llr = linear.copy()
    for pair in itertools.combinations(range(len(given["qam"])), 2):
        two = reduced(given, list(pair))
        for layer, own in zip(pair, by_layer(detector(two), two["qam"]), strict=True):
            by_layer(llr, given["qam"])[layer] += 5 / 8 * (own - by_layer(linear, given["qam"])[layer])
    return llr


@pytest.mark.parametrize("antennas", [2, 4, 9])
@pytest.mark.parametrize("orders", [(256, 4), *MIXED])
def test_mmse_and_all_pairs_follow_their_recipes(orders, antennas):
    for coloured, prior in itertools.product((True, False), (0, 3)):
        given = drawn(orders, antennas, coloured=coloured, prior=prior)[0]
        expected = {"mmse": alone(given)}
        if len(orders) > 2:
            expected["all_pairs"] = every_pair(given, searched, expected["mmse"])
        for method, llr in expected.items():
            own = given if coloured else white(given)
            assert_close(duomap.detect(**own, method=method, output="extrinsic"), llr)
            assert_close(duomap.detect(**own, method=method), llr + given["prior"])


@pytest.mark.parametrize("settings", [{}, {"input": "gram"}])
@pytest.mark.parametrize("orders", MIXED)
def test_all_pairs_on_the_hardware_combine_its_clipped_llrs(orders, settings):
    config, given = duomap.Config.load("nr256_rx4").replace(settings), drawn(orders, 4, tones=200)[0]
    expected = every_pair(
        given,
        lambda two: duomap.detect_fixed(**two, config=config, output="extrinsic").llr,
        alone(given).clip(-RAIL, RAIL),
    )
    for output, prior in (("extrinsic", 0), ("posterior", given["prior"])):
        result = duomap.detect_fixed(**given, config=config, method="all_pairs", output=output)
        np.testing.assert_allclose(result.llr, (expected + prior).clip(-RAIL, RAIL), atol=0.1251)
        np.testing.assert_array_equal(result.llr, result.codes / 4)


@pytest.mark.parametrize("antennas", [2, 3, 4, 9])
@pytest.mark.parametrize("orders", MIXED)
def test_pairs_follow_the_recipe(orders, antennas):
    for coloured in (True, False):
        given, bits = drawn(orders, antennas, coloured=coloured)
        given["prior"][::3, ::3] = certain(bits)[::3, ::3]
        expected, given = recipe(given, searched), given if coloured else white(given)
        assert_close(duomap.detect(**given, method="pairs", output="extrinsic"), expected)
        assert_close(duomap.detect(**given, method="pairs"), expected + given["prior"])


@pytest.mark.parametrize("noise_input", ["whitener", "covariance"])
@pytest.mark.parametrize("output", ["posterior", "extrinsic"])
@pytest.mark.parametrize("orders", [*MIXED, (256,) * 4])
def test_two_tones_of_the_hardware_are_one_tone_of_pairs(orders, output, noise_input):
    options = {
        "config": duomap.Config.load("nr256_rx4").replace({"noise_input": noise_input}),
        "output": output,
    }
    (given, bits), flags = drawn(orders, 4, 25, tones=200), []
    for tone, layer in enumerate((0, -1)):  # too strong for its own pair, and cancelled from the other
        label = by_layer(bits, orders)[layer][tone]
        given["y"][tone] += 999 * given["h"][tone, :, layer] * modulate(label, orders[layer])
        given["h"][tone, :, layer] *= 1000
        by_layer(given["prior"], orders)[layer][tone] = certain(label)

    def hardware(two):
        answer = duomap.detect_fixed(**two, **options)
        flags.append(answer.overflow)
        return answer.codes

    result = duomap.detect_fixed(**given, **options, method="pairs")
    np.testing.assert_array_equal(result.codes, recipe(given, hardware), strict=True)
    np.testing.assert_array_equal(result.overflow, flags[0] | flags[1], strict=True)
    assert (flags[0] > flags[1]).any()
    assert (flags[1] > flags[0]).any()


@pytest.mark.parametrize(
    ("orders", "known", "wanted"),
    [
        ((4, 16, 4), [2], [0, 1]),
        ((4, 16, 4), [0], [2]),
        ((4, 16, 4, 4), [2, 3], [0, 1]),
        ((4, 4, 16, 4), [0, 1], [2, 3]),
    ],
)
def test_pairs_are_exact_when_the_other_layers_are_certain(orders, known, wanted):
    given, bits = drawn(orders, 3)
    for layer in known:
        by_layer(given["prior"], orders)[layer][:] = certain(by_layer(bits, orders)[layer])
    actual = by_layer(duomap.detect(**given, method="pairs", output="extrinsic"), orders)
    expected = by_layer(searched(given), orders)
    for layer in wanted:
        assert_close(actual[layer], expected[layer])


@pytest.mark.parametrize("orders", [(4, 16, 4), (4, 16, 4, 4)])
def test_pairs_are_exact_when_their_columns_are_orthogonal_to_the_others(orders):
    given = drawn(orders, 4, coloured=False)[0]
    given["h"][:, 2:, :2] = given["h"][:, :2, 2:] = 0
    given["h"] = np.linalg.qr(gaussian(seeded(1), 40, 4, 4))[0] @ given["h"]
    assert_close(duomap.detect(**given, method="pairs", output="extrinsic"), searched(given))


@pytest.mark.parametrize("method", ["pairs", "all_pairs"])
@pytest.mark.parametrize("orders", [(16,), *MIXED])
def test_an_extrinsic_llr_does_not_depend_on_its_own_prior(orders, method):
    given = drawn(orders, 4)[0] | {"method": method, "output": "extrinsic"}
    before = duomap.detect(**given)
    for bit, value in itertools.product(range(before.shape[1]), (-7, np.inf)):
        prior = given["prior"].copy()
        prior[:, bit] = value
        assert_close(duomap.detect(**given | {"prior": prior})[:, bit], before[:, bit])


@pytest.mark.parametrize("orders", [(16,), *MIXED])
def test_precoders_and_the_other_sign(detect, orders):
    given, rng = drawn(orders, 4)[0], seeded(2)
    physical = np.round(4 * gaussian(rng, 40, 4, 6)) / 4
    precoder = np.round(4 * gaussian(rng, 6, len(orders))) / 8
    actual = detect(**given | {"h": physical, "prior": -given["prior"]}, precoder=precoder, sign="p0/p1")
    np.testing.assert_array_equal(actual, -detect(**given | {"h": physical @ precoder}))


@pytest.mark.parametrize("orders", [(4,), (4, 16, 4), (4, 4, 16, 4)])
def test_broadcasting_chunks_and_empty_batches(detect, orders):
    given = white(drawn(orders, 3, tones=CHUNK // 2 + 1, coloured=False)[0])
    both = np.stack([given["prior"], -given["prior"]])
    llr = detect(**given | {"prior": both})
    for prior, expected in zip(both, llr, strict=True):
        np.testing.assert_array_equal(detect(**given | {"prior": prior}), expected)
    last = {name: given[name][-1] for name in ("y", "h", "noise_var", "prior")}
    np.testing.assert_array_equal(detect(**given | last), llr[0, -1])
    assert detect(**given | last | {"y": np.ones((2, 0, 3))}).shape == (2, 0, both.shape[-1])


@pytest.mark.parametrize("unit", [1e-150, 1e-6, 1e154])
def test_units_do_not_matter(detect, unit):
    given = drawn(MIXED[1], 4, 25)[0]
    scaled = {"y": given["y"] * unit, "h": given["h"] * unit, "noise_cov": given["noise_cov"] * unit**2}
    np.testing.assert_allclose(detect(**given | scaled), detect(**given), atol=0.5)


@pytest.mark.parametrize("snr_db", [120, 160, 250])
def test_far_above_the_noise_pairs_null_the_other_layers(snr_db):
    given, bits = drawn((16,) * 4, 4, snr_db, coloured=False, prior=0)
    given, expected = white(given), []
    for own, others in ((slice(2), slice(2, 4)), (slice(2, 4), slice(2))):
        null = np.linalg.svd(given["h"][..., others])[0][..., 2:].conj().mT
        nulled = {"y": (null @ given["y"][..., None])[..., 0], "h": null @ given["h"][..., own]}
        expected.append(duomap.detect(**nulled, noise_var=given["noise_var"], qam=16))
    np.testing.assert_allclose(duomap.detect(**given, method="pairs"), np.concatenate(expected, 1), rtol=1e-6)
    result = duomap.detect_fixed(**given, method="pairs", config="nr256_rx4")
    assert result.overflow.all()
    np.testing.assert_array_equal(result.llr > 0, bits == 1)


@pytest.mark.parametrize("snr_db", [200, 2000])
def test_with_two_antennas_the_other_pair_is_all_the_noise_there_is(snr_db):
    given = drawn((16,) * 4, 2, snr_db)[0]
    np.testing.assert_allclose(
        duomap.detect(**given, method="pairs", output="extrinsic"), recipe(given, searched), rtol=1e-6
    )


@pytest.mark.parametrize("noise_input", ["whitener", "covariance"])
def test_the_ends_of_double_precision_are_flagged_or_refused(noise_input):
    config = duomap.Config.load("nr256_rx4").replace({"noise_input": noise_input})
    given, bits = drawn((4,) * 4, 4, 300, coloured=False, prior=0)
    given = white(given) | {"y": given["y"] * 1e300, "h": given["h"] * 1e300, "method": "pairs"}
    for prior in (None, certain(bits)):
        result = duomap.detect_fixed(**given | {"prior": prior}, config=config)
        assert result.overflow.all()
        np.testing.assert_array_equal(result.llr > 0, bits == 1)
        with pytest.raises(duomap.InputError, match="tone 0 is too far above the noise"):
            duomap.detect(**given | {"prior": prior})


def test_a_gram_core_refuses_what_its_host_cannot_reduce_and_keeps_the_signs_below_that():
    given, bits = drawn((16,) * 4, 4, 200, coloured=False, prior=0)
    given = white(given) | {"method": "all_pairs", "config": "nr256_gram"}
    result = duomap.detect_fixed(**given)
    assert result.overflow.all()
    np.testing.assert_array_equal(result.llr > 0, bits == 1)
    with pytest.raises(duomap.InputError, match="tone 0 is too far above the noise"):
        duomap.detect_fixed(**given | {"y": given["y"] * 1e300, "h": given["h"] * 1e300})


def test_the_hardware_needs_a_port_for_coloured_noise_and_has_no_other_methods():
    given = white(drawn((4,) * 3, 2, coloured=False)[0])
    config = duomap.Config.load("small").replace({"noise_input": "variance"})
    with pytest.raises(duomap.InputError, match=r'method="pairs".*set noise_input to "covariance"'):
        duomap.detect_fixed(**given, method="pairs", config=config)
    with pytest.raises(duomap.InputError, match="method: 'logmap' is not one of 'slicer', 'pairs'"):
        duomap.detect_fixed(**given, method="logmap")


def information(llr, bits):
    return 1 - np.mean(np.logaddexp(0, np.where(bits, -llr, llr))) / np.log(2)


def lmmse(given):
    """Max-log LLRs of each layer's unbiased linear estimate."""
    h = given["h"]
    filters = np.linalg.solve(given["noise_cov"] + h @ h.conj().mT, h).conj().mT
    gains = np.einsum("nlr,nrl->nl", filters, h).real
    estimates = (filters @ given["y"][..., None])[..., 0] / gains
    labels, symbols = constellation(given["qam"][0])
    metric = -(np.abs(estimates[..., None] - symbols) ** 2) / (1 / gains - 1)[..., None]
    llr = np.stack([metric[..., ones].max(-1) - metric[..., ~ones].max(-1) for ones in labels.T == 1], -1)
    return llr.reshape(len(h), -1)


@pytest.mark.parametrize(
    ("method", "order", "snr_db", "gain_db"),
    [("pairs", 16, 11, 1.0), ("pairs", 64, 17, 0.7), ("all_pairs", 16, 11, 2.0), ("all_pairs", 64, 17, 1.6)],
)
def test_pairs_beat_lmmse_on_four_rayleigh_antennas(detect, method, order, snr_db, gain_db):
    options = {"orders": (order,) * 4, "antennas": 4, "tones": 3000, "coloured": False, "prior": 0}
    (given, bits), (louder, _) = drawn(**options, snr_db=snr_db), drawn(**options, snr_db=snr_db + gain_db)
    assert information(detect(method, **given), bits) > information(lmmse(louder), bits) > 0.75


def test_a_third_layer_is_better_beside_the_second_than_alone(detect):
    given, bits = drawn((16,) * 3, 3, 11, tones=2000, coloured=False, prior=0)
    alone = detect(**reduced(given, [2]))
    assert information(detect(**given)[:, 8:], bits[:, 8:]) > information(alone, bits[:, 8:]) + 0.02
