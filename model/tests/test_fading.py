"""Channels that fade by the block, and a covariance that the receiver estimates."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from duomap import Config, InputError
from duomap.channels.models import Channel, seeded
from duomap.channels.resource_blocks import PROFILES
from duomap.link import Link
from duomap.link.codec import CODES
from duomap.link.loop import Batch


def draw(text, blocks, tones, antennas=2):
    return Channel.parse(text, antennas).draw(seeded(1), blocks, tones)


@pytest.mark.parametrize(("profile", "spread_ns"), [("tdla30", 30), ("tdlb100", 100), ("tdlc300", 300)])
def test_a_profile_has_its_delay_spread_and_the_frequency_correlation_of_its_taps(profile, spread_ns):
    delays, powers = np.array(PROFILES[profile])
    powers = 10 ** (powers / 10) / np.sum(10 ** (powers / 10))
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(spread_ns, rel=0.01)
    h = Channel.parse(profile).draw_symbol(seeded(1), 4000, 144 * 8).h.reshape(4000, 96, 4)
    expected = np.exp(-2j * np.pi * 30e3 * np.outer(np.arange(96), delays * 1e-9)) @ powers
    assert np.abs(np.mean(h * h[:, :1].conj(), axis=(0, 2)) - expected).max() < 0.03


@pytest.mark.parametrize(("tones", "subcarriers"), [(13, 12), (144, 12), (145, 24), (600, 60)])
def test_a_block_lies_on_whole_resource_blocks_and_fades_apart_from_the_next(tones, subcarriers):
    h = draw("tdlc300", 500, tones).h.reshape(500, tones, -1)
    assert len(np.unique(h[0, :, 0])) == subcarriers
    assert (h[:, subcarriers:] == h[:, :-subcarriers]).all()
    assert abs(np.mean(h[1:, 0] * h[:-1, -1].conj())) < 0.07


@pytest.mark.parametrize("text", ["medium_a", "tdla30+medium_a"])
def test_medium_a_has_the_standards_correlation(text):
    h = draw(text, 40_000, 1, antennas=4).h
    across = [np.mean(h[:, 0] * h[:, other].conj()).real for other in range(4)]
    assert across == pytest.approx([1, 0.9, 0.6561, 0.3874], abs=0.015)
    assert np.mean(h[..., 0] * h[..., 1].conj()).real == pytest.approx(0.3, abs=0.015)


@pytest.mark.parametrize("text", ["tdlb100+interferer=20", "interferer=20+covariance-samples=12"])
def test_an_interferer_keeps_its_direction_over_a_resource_block_and_no_further(text):
    cov = draw(text, 1, 288).noise_cov.reshape(12, 2, 12, -1)
    assert (cov == cov[:1, :, :1]).all()
    assert not np.allclose(cov[0, 0, 0], cov[0, 1, 0])


@pytest.mark.parametrize(("samples", "loading"), [(4, None), (12, None), (12, 3), (1, 0)])
def test_an_estimate_scatters_as_its_samples_allow_and_leaves_the_tones_alone(samples, loading):
    terms = f"+covariance-samples={samples}" + ("" if loading is None else f"+loading={loading}")
    true, fading = (draw("tdla30+interferer=20" + more, 20_000, 1, 4) for more in ("", terms))
    assert (true.h == fading.h).all()
    assert (true.noise(seeded(2)) == fading.noise(seeded(2))).all()
    whitener = np.linalg.inv(np.linalg.cholesky(true.noise_cov))
    unloaded = fading.noise_cov - np.eye(4) * (0 if loading is None else 10 ** (loading / 10))
    error = whitener @ unloaded @ whitener.conj().swapaxes(1, 2) - np.eye(4)
    assert np.abs(error.mean(0)).max() < 0.03
    assert np.mean(np.abs(error) ** 2) == pytest.approx(1 / samples, rel=0.03)


def test_the_gain_is_set_for_each_block():
    config = Config.load("nr256_carrier_v2")
    channel = Channel.parse("tdla30+medium+interferer=20", 4)
    link = Link(config, channel, (16, 16), Fraction(1, 3), 4096, 1, codec=CODES["ldpc"], backoff=15)
    batch = Batch(link, 0, 32)
    sent, tones = batch.fading.h.reshape(32, -1), batch.receive(25.0)
    assert np.ptp(10 * np.log10(np.mean(np.abs(sent) ** 2, axis=1))) > 6
    levels = 10 * np.log10(np.mean(np.abs(tones.gain * tones.y.reshape(32, -1)) ** 2, axis=1))
    assert np.ptp(levels) < 1


@pytest.mark.parametrize(
    "text",
    ["tdlc300+medium_a+interferer=15+covariance-samples=12+loading=-3", "rayleigh+covariance-samples=2"],
)
def test_a_channels_text_is_read_back(text):
    assert str(Channel.parse(text)) == text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tdla30+tdlb100", "sets the profile twice"),
        ("loading=0", "needs covariance-samples"),
        ("covariance-samples=3", "singular on 4 antennas"),
        ("covariance-samples=4.5", "whole number"),
        ("covariance-samples=145", "from 1 to 144"),
    ],
)
def test_an_impossible_channel_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Channel.parse(text, 4)


def test_a_sweep_takes_fading_and_an_estimate(cli, monkeypatch):
    monkeypatch.setattr("duomap.study.sweep.report._sections", lambda result: [])
    line = "sweep", "-c", "small", "--set=noise_input=covariance", "-f", "u=3", "--tones=200", "--workers=1"
    answer = cli(
        *line, "--snr=15", "--channel=tdlb100", "--covariance-samples=6", "--loading=-3", "--json"
    ).json
    assert "tdlb100+covariance-samples=6+loading=-3" in Path(answer["csv"]).read_text()
