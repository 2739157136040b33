"""The windowed search, in floating point and bit-true, and 4096-QAM."""

import itertools

import numpy as np
import pytest

import duomap
from duomap.channels.models import Channel, arguments, draw_tones, seeded
from duomap.channels.scenarios import MAX_RMS, served
from duomap.constellation import modulate, symbol_bits
from duomap.fixed import kernel, pipeline
from duomap.floating import slicer
from duomap.floating.window import Window
from duomap.inputs import arguments as checked
from duomap.link.information import Draw
from duomap.study.samples import Sample
from duomap.vectors.stimulus import corners, joined, mixed

CONFIG = duomap.Config.load("nr256").replace({"window": 8})


def drawn(orders, count, prior="4", channel="medium", snr_db=22):
    rng = seeded("window", orders, prior, channel)
    return arguments(
        draw_tones(rng, count, Channel.parse(channel), orders, snr_db, prior, CONFIG.formats.prior)[0]
    )


def by_definition(y, h, noise_var, prior, qam, window):
    """One tone's extrinsic LLRs of layer 1, from all pairs of symbols and the textbook MMSE filter."""
    bits = [np.array(list(itertools.product((0, 1), repeat=symbol_bits(order)))) for order in qam]
    s1, s2 = map(modulate, bits, qam)
    y, h, count = y / np.sqrt(noise_var), h / np.sqrt(noise_var), bits[0].shape[1]
    error = y - s1[:, None, None] * h[:, 0] - s2[:, None] * h[:, 1]
    score = (bits[1] @ prior[count:] - (np.abs(error) ** 2).sum(-1)).max(1) + bits[0] @ prior[:count]
    centre = np.linalg.solve(h.conj().T @ h + np.eye(2), h.conj().T @ y)[0]
    inside = np.ones(len(s1), bool)
    for part in (np.real, np.imag):
        levels = np.unique(part(s1))
        inside &= np.isin(part(s1), levels[np.argsort(np.abs(levels - part(centre)))[:window]])
    rest = y - s1[:, None] * h[:, 0]
    alone = -np.einsum(
        "sr,rc,sc->s", rest.conj(), np.linalg.inv(np.eye(len(y)) + np.outer(h[:, 1], h[:, 1].conj())), rest
    ).real
    return [
        score[inside & one].max() - score[inside & ~one].max() - prior[n]
        if (inside & one).any() and (inside & ~one).any()
        else alone[one].max() - alone[~one].max()
        for n, one in enumerate(bits[0].T == 1)
    ]


@pytest.mark.parametrize("prior", ["none", "4"])
@pytest.mark.parametrize(
    ("qam", "window"), [((64, 16), 4), ((256, 64), 4), ((256, 256), 8), ((4096, 16), 16), ((4096, 4), 32)]
)
def test_the_kernel_and_the_specification_are_the_definition(qam, window, prior):
    given = drawn(qam, 12, prior, snr_db=np.linspace(-5, 35, 12))
    llr = duomap.detect(**given, window=window, output="extrinsic")
    tones = zip(*(given[name] for name in ("y", "h", "noise_var", "prior")), strict=True)
    expected = [by_definition(*tone, qam, window) for tone in tones]
    np.testing.assert_allclose(llr[:, : symbol_bits(qam[0])], expected, atol=1e-7)
    np.testing.assert_allclose(llr, slicer.run(checked.check(**given).tones(), window=window), atol=1e-7)
    swapped = given | {
        "h": given["h"][..., ::-1],
        "qam": qam[::-1],
        "prior": np.roll(given["prior"], symbol_bits(qam[1]), 1),
    }
    np.testing.assert_allclose(
        np.roll(duomap.detect(**swapped, window=window, output="extrinsic"), symbol_bits(qam[0]), 1),
        llr,
        atol=1e-7,
    )


@pytest.mark.parametrize("prior", ["none", "4"])
def test_the_cap_takes_back_most_of_the_loss_on_high_correlation(prior):
    given = drawn((256, 256), 200, prior, "high", 32)
    capped, plain = (
        duomap.detect(**given, window=8, window_cap=cap, output="extrinsic") for cap in (True, False)
    )
    np.testing.assert_allclose(
        capped, slicer.run(checked.check(**given).tones(), window=8, cap=True), atol=1e-7
    )
    assert (np.abs(capped) <= np.abs(plain)).all()
    draw = Draw(Channel.parse("high"), (256, 256), 10_000, prior)
    assert 0 < draw.window_loss(32, Window(8, True)) < draw.window_loss(32, Window(8)) / 3


def test_a_certain_prior_outside_the_window_leaves_the_other_bits_alone():
    given = drawn((256, 256), 200, "none", snr_db=25)
    plain = duomap.detect(**given, window=4, output="extrinsic")
    far = np.abs(plain[:, 0]) > 150
    given["prior"][:, 0] = -np.inf * np.sign(plain[:, 0])
    assert far.sum() > 5
    np.testing.assert_allclose(
        duomap.detect(**given, window=4, output="extrinsic")[far, :8], plain[far, :8], atol=1e-7
    )


@pytest.mark.parametrize("column", [[0, 1], [1, 0], [0, 0], [1e-200, 1]])
def test_a_dead_layer(column):
    given = drawn((256, 256), 20, "none")
    given["h"] = given["h"] * column
    np.testing.assert_allclose(duomap.detect(**given, window=8), duomap.detect(**given), atol=1e-7)


def test_an_order_within_the_window_keeps_its_bits():
    given = drawn((64, 256), 200)
    np.testing.assert_array_equal(duomap.detect(**given, window=8)[:, :6], duomap.detect(**given)[:, :6])
    whole = duomap.Config.load("nr256")
    stimulus = joined(mixed(whole, 1000, 0)).stimulus
    low = stimulus[(stimulus.order < 3).all(1)]
    ours, theirs = kernel.run(low, CONFIG), kernel.run(low, whole)
    np.testing.assert_array_equal(ours.llr, theirs.llr)
    np.testing.assert_array_equal(ours.overflow, theirs.overflow)
    assert whole.replace({"window": 16}).essentials() == whole.essentials()


@pytest.mark.parametrize("priors", [True, False])
def test_the_bit_true_window_is_as_accurate_as_the_presets(priors):
    config = CONFIG.replace({"priors": priors, "window_cap": priors})
    scenarios = [
        each
        for each in served(config)
        if each.orders in ((256, 256), (256, 4)) and each.prior in ("none", "4")
    ]
    errors = Sample.draw(config, scenarios, 100, "window").errors(config)
    assert np.sqrt(errors.square.reshape(len(scenarios), -1).mean(1)).max() <= MAX_RMS
    assert not errors.overflow.any()


def test_a_sample_follows_another_configs_windows():
    coarse = CONFIG.replace({"filtered.fraction": 0})
    scenarios = [each for each in served(CONFIG) if each.orders == (256, 256) and each.snr_db == 0][:4]
    own, other = (Sample.draw(config, scenarios, 200, "moved") for config in (coarse, CONFIG))
    assert (own.firsts != other.firsts).any()
    np.testing.assert_allclose(other.errors(coarse).worst, own.errors(coarse).worst, atol=1e-4)


def test_the_corners_are_what_they_say():
    batch = corners(CONFIG)
    origin, labels = pipeline.trace(batch.stimulus, CONFIG)["window"]["origin"], np.array(batch.labels)
    ties = [
        origin[np.char.startswith(labels, f"corner: layer {layer + 1}'s centre"), layer] for layer in range(2)
    ]
    assert sorted(np.concatenate(ties).tolist()) == [[first + 1, first] for first in range(8)]
    rims = origin[labels == "corner: the window at a rim"]
    assert set(map(tuple, rims.reshape(-1, 2).tolist())) == set(itertools.product((0, 8), repeat=2))
    for text in ("a dead layer", "parallel columns", "priors that point outside"):
        assert any(text in label for label in batch.labels)


@pytest.mark.parametrize("prior", ["none", "4"])
def test_4096_qam_without_a_window_is_exact(prior):
    for qam, count in (((4096, 4096), 1), ((16, 4096), 6)):
        given = drawn(qam, count, prior, snr_db=38)
        np.testing.assert_allclose(
            duomap.detect(**given), duomap.detect(**given, method="exhaustive"), atol=1e-7
        )


def test_4096_qam_has_the_labels_of_nrs_rule():
    bits = seeded(4096).integers(0, 2, (500, 12))
    s = 1 - 2 * bits.reshape(-1, 6, 2)
    levels = s[:, 0] * (32 - s[:, 1] * (16 - s[:, 2] * (8 - s[:, 3] * (4 - s[:, 4] * (2 - s[:, 5])))))
    np.testing.assert_allclose(modulate(bits, 4096), levels @ [1, 1j] / np.sqrt(2730))


@pytest.mark.parametrize("window", [3, 64, -8, 8.0, "8", True, None])
def test_a_bad_window_is_refused(window):
    with pytest.raises(duomap.InputError, match="window: expected 4, 8"):
        duomap.detect(**drawn((16, 16), 1), window=window)
    with pytest.raises(duomap.InputError, match="window: "):
        CONFIG.replace({"window": window})


def test_the_link_shows_the_windows_loss_apart(cli):
    options = (
        "-c",
        "lte64",
        "--set=window=4",
        "--code=ldpc",
        "--channel=high",
        "--iterations=1",
        "--block=256",
    )
    report = cli(
        "link",
        *options,
        "--rate=3/4",
        "--precision=0.5",
        "--errors=30",
        "--min-bler=0.1",
        "--workers=1",
        "--json",
    ).json
    assert [row["detector"] for row in report["results"]] == ["float", "window", "fixed", "mmse"]
    assert report["window_loss_db"] > 1 > 0.3 > abs(report["fixed_point_loss_db"])
    assert report["loss_db"] == pytest.approx(report["window_loss_db"] + report["fixed_point_loss_db"])
