"""A Gram input: in floating point, on the chip, and from files."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy.io import savemat

import duomap
from duomap import Config, InputError
from duomap.channels.models import Fading, gaussian, seeded
from duomap.constellation import modulate
from duomap.errors import InputWarning
from duomap.fixed import constants, pipeline
from duomap.vectors import gram_corners
from duomap.vectors.corners import raw_bits, scaled_bits

RAIL = 31.75
EXACT = Config.load("nr256").replace({"input": "gram"})


def drawn(orders=(64, 16), antennas=4, snr_db=15, tones=60, parallel=0.0):
    """The samples, the same tones as Gram terms, and the bits sent."""
    rng, sizes = seeded("gram", orders, antennas), [order.bit_length() - 1 for order in orders]
    h, v = gaussian(rng, tones, antennas, len(orders)), gaussian(rng, tones, antennas, 1)
    h[..., 1:] = parallel * h[..., :1] + (1 - parallel) * h[..., 1:]
    cov = (np.eye(antennas) + v @ v.conj().mT) * 10 ** (-snr_db / 10)
    bits, fading = rng.integers(0, 2, (tones, sum(sizes))), Fading(h, cov)
    y = fading.signal(bits, tuple(max(order, 4) for order in orders)) if 2 not in orders else h.sum(-1)
    y = y + fading.noise(rng)
    weights = np.linalg.solve(cov, h).conj().mT
    terms = {"gram": weights @ h, "matched": (weights @ y[..., None])[..., 0], "qam": orders}
    return {"y": y, "h": h, "noise_cov": cov, "qam": orders}, terms, bits


def rounded(terms, bits):
    """As an equaliser with mantissas of so many bits would have them."""
    peak = np.maximum(np.abs(terms["gram"]).max((1, 2)), np.abs(terms["matched"]).max(1))
    step = np.ldexp(1.0, np.frexp(peak)[1] + 1 - bits)[:, None]
    gram, matched = np.round(terms["gram"] / step[..., None]), np.round(terms["matched"] / step)
    return terms | {"gram": gram * step[..., None], "matched": matched * step}


def searched(gram, matched, qam):
    """Max-log LLRs from the metric 2 Re(s^H m) - s^H G s, which needs no channel to exist."""
    sizes = [order.bit_length() - 1 for order in qam]
    labels = np.array(list(itertools.product((0, 1), repeat=sum(sizes))))
    s = np.stack(
        [modulate(own, order) for own, order in zip(np.split(labels, sizes[:1], 1), qam, strict=True)]
    )
    metric = (2 * matched @ s.conj() - np.einsum("ik,nij,jk->nk", s.conj(), gram, s)).real
    return np.stack([metric[:, ones].max(1) - metric[:, ~ones].max(1) for ones in labels.T == 1], 1)


@pytest.mark.parametrize("antennas", [2, 64])
@pytest.mark.parametrize(
    ("orders", "method"),
    [
        *(((64, 16), method) for method in ("slicer", "exhaustive", "logmap", "tlord", "mmse")),
        *((orders, "slicer") for orders in ((256,), (2,), (2, 16))),
        *(((16, 4, 64, 16)[:n], method) for n in (3, 4) for method in ("pairs", "all_pairs", "mmse")),
    ],
)
def test_the_terms_give_the_llrs_of_the_samples(orders, method, antennas):
    samples, terms, bits = drawn(orders, antennas)
    options = {
        "method": method,
        "prior": seeded(1).normal(0, 2, bits.shape),
        "sign": "p0/p1",
        "labels": "802.11",
    }
    expected = duomap.detect(**samples, **options)
    np.testing.assert_allclose(duomap.detect(**terms, **options), expected, rtol=1e-6, atol=1e-6)


def test_a_precoder_own_orders_and_broadcasting():
    (samples, terms, _), precoder = drawn((16,) * 3), gaussian(seeded(2), 5, 1, 3, 2)
    options = {"precoder": precoder, "qam": 16, "tone_qam": seeded(3).choice([4, 16], (5, 60))}
    expected = duomap.detect(**samples | options)
    np.testing.assert_allclose(duomap.detect(**terms | options), expected, atol=1e-8)
    chip = duomap.detect_fixed(**terms | options, config=EXACT)
    np.testing.assert_allclose(chip.llr, expected.clip(-RAIL, RAIL), atol=0.75)
    assert duomap.detect_fixed(gram=np.eye(2), matched=np.ones((0, 2)), qam=4, config=EXACT).llr.shape == (
        0,
        4,
    )


@pytest.mark.parametrize("orders", [(256, 64), (256,), (2,)])
@pytest.mark.parametrize("antennas", [2, 32, 200])
@pytest.mark.parametrize("snr_db", [-20, 5, 25])
def test_the_chip_takes_either_form_for_any_antennas(orders, antennas, snr_db):
    samples, terms, _ = drawn(orders, antennas, snr_db, tones=30)
    for given in (samples, terms):
        result = duomap.detect_fixed(**given, config=EXACT)
        assert not result.overflow.any()
        np.testing.assert_allclose(result.llr, duomap.detect(**samples).clip(-RAIL, RAIL), atol=0.75)


@pytest.mark.parametrize("bits", [12, 16])
@pytest.mark.parametrize("weaker", [1, 1e-3])
def test_a_matrix_that_rounding_left_indefinite_is_ordinary(bits, weaker):
    terms, scales = drawn((16, 16), tones=400, snr_db=20, parallel=1 - 1e-4)[1], np.array([1, weaker])
    terms = rounded(
        terms | {"gram": terms["gram"] * np.outer(scales, scales), "matched": terms["matched"] * scales}, bits
    )
    lowest = np.linalg.eigvalsh(terms["gram"])[:, 0]
    assert (lowest < 0).mean() > 0.1
    expected = searched(**terms)
    assert (np.abs(duomap.detect(**terms) - expected).max(1) < 4 * np.abs(lowest) + 1e-6).all()
    for config in (EXACT, "nr256_gram"):
        result = duomap.detect_fixed(**terms, config=config)
        assert not result.overflow.any()
        assert np.abs(result.llr - expected.clip(-RAIL, RAIL)).max() < (0.5 if config is EXACT else 3)


@pytest.mark.parametrize(
    "gram", [[[100, 103], [103, 100]], [[100, 0], [0, -1]], [[0, 1j], [-1j, 0]], -np.eye(2)]
)
def test_an_impossible_matrix_is_refused_in_floating_point_and_erased_by_the_chip(gram):
    given = {"gram": [np.eye(2), gram], "matched": [3, 2j], "qam": 16, "prior": np.arange(8.0)}
    with pytest.raises(InputError, match="gram: tone 1 has a negative eigenvalue"):
        duomap.detect(**given)
    result = duomap.detect_fixed(**given, config=EXACT)
    assert result.overflow.tolist() == [False, True]
    np.testing.assert_array_equal(result.llr[1], given["prior"])


@pytest.mark.parametrize("config", [EXACT, Config.load("nr256_gram")], ids=["exact", "preset"])
@pytest.mark.parametrize("snr_db", [60, 100, 250])
def test_a_strong_tone_is_limited_and_keeps_its_signs(config, snr_db):
    samples, terms, bits = drawn((256, 64), 32, snr_db)
    for given in (samples, terms):
        result = duomap.detect_fixed(**given, config=config)
        assert result.overflow.all()
        assert (result.llr * (2 * bits - 1) > 31).all()


def test_align_is_its_words_terms_times_the_scales_and_a_power_of_two():
    config, rng = EXACT.replace({"gram.fraction": 17}), seeded("align")
    words = [family(config, rng).stimulus for family in gram_corners.FAMILIES]
    words = words[0].concatenate([*words, raw_bits(config, rng, 200), scaled_bits(config, rng, 400)])
    words.order[:], words.overflow[:] = (3, 0), 0
    found, formats = pipeline.trace(words, config)["align"], config.formats
    s1, s2 = (constants.scale_codes(config)[[3, 0]] * formats.scale.step).tolist()
    got = np.hstack(
        [found[name].reshape(len(words), -1) * formats[name].step for name in ("energy", "cross", "matched")]
    )
    kinds = set()
    for codes, exponent, terms, flag in zip(
        words.gram.tolist(), words.exponent.tolist(), got, found["overflow"], strict=True
    ):
        (a, b), g = codes[:2]
        excess = {
            share: g[0] ** 2 + g[1] ** 2 > (a + t) * (b + t) or min(a, b) < -t
            for share in (Fraction(1, 512), Fraction(1, 256))
            for t in [max(a, b, 0) * share + 3 + (share > Fraction(1, 512))]
        }
        exact = np.ravel(codes) * [s1 * s1, s2 * s2, s1 * s2, s1 * s2, s1, s1, s2, s2] * formats.gram.step
        exact[:2] = exact[:2].clip(0)
        if all(excess.values()):
            kinds.add("erased")
            assert flag and not terms.any()
        elif not any(excess.values()):
            kinds.add("limited" if flag else "whole")
            slack = np.array([2.1, 2.1, 0, 0, 0, 0, 0, 0]) * formats.gram.step
            powers = range(-20, exponent) if flag else [exponent]
            assert any(
                (np.abs(exact * 2.0**n - terms) <= formats.energy.step + slack * 2.0**n).all() for n in powers
            )
    assert kinds == {"erased", "limited", "whole"}


def test_no_tone_within_the_range_is_limited():
    """The columns and y are as strong as they may be, and one column is any amount weaker."""
    rng, limit = seeded("range"), 0.99 * constants.limit_energy(EXACT)
    vectors = np.exp(2j * np.pi * rng.random((4000, 1, 3))) * np.sqrt(limit * np.array([1, 1, 12]))
    vectors[..., 1] *= 10 ** rng.uniform(-6, 0, (4000, 1))
    vectors = np.pad(vectors, [(0, 0), (0, 1), (0, 0)])
    assert not duomap.detect_fixed(
        vectors[..., 2], vectors[..., :2], noise_var=1, qam=256, config=EXACT
    ).overflow.any()
    assert duomap.detect_fixed(
        vectors[..., 2], vectors[..., :2], noise_var=0.98, qam=256, config=EXACT
    ).overflow.all()


def test_ports_put_the_terms_into_the_word_as_they_are():
    ports, step = duomap.Ports("nr256_gram"), 2.0**-13
    terms = {"gram": [[200, 30 + 5j], [30 - 5j, -step]], "matched": [7j, -1], "qam": (64, 4)}
    [word] = ports.pack(**terms)
    values = {"a": 200, "b": -step, "g_re": 30, "g_im": -5, "m1_re": 0, "m1_im": 7, "m2_re": -1, "m2_im": 0}
    codes = {name: int(value / step) for name, value in values.items()}
    assert ports.input_fields(word) == codes | {"exponent": 8, "order1": 2, "order2": 0, "overflow": 0}
    expected = duomap.detect_fixed(**terms, config="nr256_gram")
    np.testing.assert_array_equal(ports.unpack(ports.predict(word), qam=(64, 4)).llr, expected.llr)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"matched": None}, "matched: is missing"),
        ({"gram": None}, "gram: is missing"),
        ({"gram": None, "matched": None}, "y: is missing"),
        ({"noise_var": 1}, "noise_var: does not go with gram"),
        ({"h": np.eye(2)}, "h: does not go with gram"),
        ({"gram": np.ones((3, 2))}, r"gram: has shape \(3, 2\)"),
        ({"matched": np.ones(3)}, r"matched: has shape \(3,\)"),
        ({"gram": np.eye(3), "matched": np.ones(3)}, 'give method="pairs" or "all_pairs"'),
        ({"gram": [[1, 0.5j], [0.5j, 1]]}, "gram: tone 0 is not Hermitian"),
        ({"gram": [[1, 0], [0, np.inf]]}, "gram: tone 0 holds NaN"),
        ({"matched": [[0, 0], [0, np.nan]]}, "matched: tone 1 holds NaN"),
        ({"gram": np.diag([9, 9, -9]), "matched": np.ones(3), "method": "pairs"}, "negative eigenvalue"),
    ],
)
def test_bad_terms_are_named(changes, message):
    given = {"gram": np.eye(2), "matched": np.ones(2), "qam": 4} | changes
    for call, options in ((duomap.detect, {}), (duomap.detect_fixed, {"config": "nr256_gram"})):
        with pytest.raises(InputError, match=message):
            call(**given, **options)


def test_what_a_config_cannot_use_is_said():
    samples, terms, _ = drawn(antennas=9)
    with pytest.raises(InputError, match=r'input is "samples".*nr256_gram'):
        duomap.detect_fixed(**terms)
    with pytest.raises(InputError, match=r"has 9 antennas.*nr256_gram"):
        duomap.detect_fixed(**samples)
    with pytest.warns(InputWarning, match="gain: has no effect"):
        gained = duomap.detect_fixed(**samples, config=EXACT, gain=1e-9)
    np.testing.assert_array_equal(gained.llr, duomap.detect_fixed(**samples, config=EXACT).llr)
    with pytest.raises(InputError, match=r'antennas: 9 is more than the 8.*input = "gram"'):
        Config.load().replace({"antennas": 9})
    converted = Config.load("nr256_carrier_v2").replace({"input": "gram", "antennas": 64})
    assert (converted.stages[0], converted.backoff_db, EXACT.derived_ranges) == ("align", None, True)
    assert not {"formats.y.width", "formats.white.width", "noise_input"} & converted.essentials().keys()


def test_the_preset_serves_32_antennas_with_the_same_core():
    preset = Config.load("nr256_gram")
    wide = preset.replace({"antennas": 32, "max_snr_db": 34})
    assert (wide.formats, constants.limit_energy(wide)) == (preset.formats, constants.limit_energy(preset))


FILES = {
    "tones first": lambda g, m: ({"gram": g, "matched": m}, []),
    "tones last": lambda g, m: ({"Gram": g.transpose(1, 2, 0), "Matched": m.T}, []),
    "named": lambda g, m: ({"A": g, "z": m, "h": m}, ["--var=gram=A", "--var=matched=z"]),
    "in parts": lambda g, m: ({"gram_re": g.real, "gram_im": g.imag, "matched": m}, []),
    "axes": lambda g, m: ({"gram": g.transpose(1, 0, 2), "matched": m}, ["--axes=gram=layer,tone,layer"]),
}


@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("form", FILES)
def test_a_file_of_terms(cli, codes_of, form, suffix, layers):
    terms = drawn((16, 16)[:layers], 32, 10)[1]
    arrays, options = FILES[form](terms["gram"], terms["matched"])
    savemat("in.mat", arrays) if suffix == "mat" else np.savez("in.npz", **arrays)
    options = [f"in.{suffix}", "-c", "nr256_gram", "--qam=16", *options]
    assert "warnings" not in cli("detect", *options, "--out=llr.npz", "--json").json
    expected = duomap.detect_fixed(**terms, config="nr256_gram")
    np.testing.assert_array_equal(np.load("llr.npz")["llr"], expected.llr)
    cli("vectors", "--input", *options, "--out=set")
    np.testing.assert_array_equal(codes_of("set")[1].llr[:, :layers, :4].reshape(60, -1), expected.codes)


def test_a_grid_of_terms_with_priors_dropped_subcarriers_and_a_bad_tone(cli):
    terms, prior = drawn((16, 16), tones=60)[1], seeded(4).normal(size=(60, 8))
    terms["matched"][7] = np.nan
    arrays = {"gram": terms["gram"], "matched": terms["matched"], "prior": prior}
    np.savez("in.npz", **{name: each.reshape(5, 12, *each.shape[1:]) for name, each in arrays.items()})
    options = (
        "in.npz",
        "--qam=16",
        "--float",
        "--axes=matched=tone,subcarrier,layer",
        "--drop=0",
        "--out=llr.npz",
    )
    assert "matched: tone 6 holds NaN" in cli("detect", *options, status=2).stderr
    cli("detect", *options, "--bad-tones=erase")
    terms["gram"][7] = terms["matched"][7] = 0
    expected = duomap.detect(**terms, prior=prior).reshape(5, 12, 8)[:, 1:]
    np.testing.assert_allclose(np.load("llr.npz")["llr"], expected)


def test_slips_in_a_file_of_terms_are_named(cli):
    samples, terms, _ = drawn((16, 16), snr_db=25, tones=200)

    def run(arrays, *options, status=0):
        np.savez("in.npz", **arrays)
        return " ".join(
            cli("detect", "in.npz", "-c", "nr256_gram", "--qam=16", *options, status=status).stderr.split()
        )

    good = {"gram": terms["gram"], "matched": terms["matched"]}
    assert "matched does not fit gram" in run(good | {"gram": good["gram"].conj()})
    assert "has no matched; if it is among z" in run({"gram": good["gram"], "z": good["matched"]})
    assert "a tone of gram is (4, 4)" in run(
        {"gram": np.ones((9, 4, 4)), "matched": np.ones((9, 4))}, status=2
    )
    assert "--noise-var: does not apply" in run(good, "--noise-var=1", status=2)
    assert "--axes: gram takes layer twice" in run(good, "--axes=gram=tone,antenna,layer", status=2)
    np.savez("kept.npz", **good)
    assert "holds channels" in run(good, "--out=kept.npz", status=2)
    del samples["qam"]
    assert "4 antennas" in run(samples | {"gram": np.zeros(3)})


@pytest.mark.slow
def test_the_studies_serve_64_antennas(cli):
    config = "-c", "nr256_gram", "--set=antennas=64"
    cli("sweep", *config, "-f", "gram=13,21", "--snr=5", "--tones=200", "--workers=1")
    answer = cli(
        *("link", *config, "--qam=64", "--code=ldpc", "--detectors=float,fixed"),
        *("--max-blocks=400", "--workers=1", "--backoff=15", "--json"),
    ).json
    assert abs(answer["loss_db"]) < 0.3
    assert "backoff: has no effect" in answer["warnings"][0]
    np.savez("in.npz", h=gaussian(seeded(5), 300, 64, 2), noise_var=1)
    cli(
        "sweep",
        "-c",
        "nr256_gram",
        "--input=in.npz",
        "-f",
        "u=2,3",
        "--tones=100",
        "--workers=1",
        "--out=own",
    )
