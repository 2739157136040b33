"""Our delay profiles, beside Sionna's."""

import numpy as np
import pytest
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import TDL

from duomap.channels.models import Channel, seeded

BLOCKS, SUBCARRIERS = 20_000, 96


def correlation(h):
    return np.mean(h * h[:, :1].conj(), axis=0)


@pytest.mark.parametrize(("model", "spread"), [("A30", 30e-9), ("B100", 100e-9), ("C300", 300e-9)])
def test_the_frequency_correlation_is_that_of_sionnas_tdl(model, spread):
    config.seed = 1
    taps, delays = TDL(model, spread, 3.5e9)(BLOCKS, 1, 30e3)
    theirs = cir_to_ofdm_channel(subcarrier_frequencies(SUBCARRIERS, 30e3), taps, delays).reshape(BLOCKS, -1)
    ours = Channel.parse(f"tdl{model}").draw_symbol(seeded(1), BLOCKS, 12 * SUBCARRIERS).h[:, 0, 0]
    assert np.abs(correlation(ours.reshape(BLOCKS, -1)) - correlation(theirs.numpy())).max() < 0.04
