"""The sweep's figures on errors whose truth is known."""

import numpy as np
import pytest

from duomap.formats import Signed
from duomap.study.sweep.tally import Tally

PORT = Signed(width=8, frac=2, saturation="symmetric")


def row_for(rng, tones, blocks=1):
    """Errors of 0.1 rms that the eight LLRs of a tone share, so that only tones are independent."""
    exact, error = rng.uniform(-9, 9, (tones, 8)), rng.normal(0, 0.1, (tones, 1))
    tally = Tally(tones, 8, PORT)
    for part in np.array_split(np.arange(tones), blocks):
        tally.add((exact + error)[part], np.zeros(len(part), bool), exact[part], (exact[part] > 0) * 1.0)
    return tally.row()


def test_the_intervals_cover_the_truth_19_times_in_20():
    rng = np.random.default_rng(0)
    found = [row_for(rng, 4000) for _ in range(200)]
    for name, truth in {"rms": 0.1, "p999": 0.32905, "sign_flips": 0.1 * np.sqrt(2 / np.pi) / 18}.items():
        assert 0.88 <= np.mean([row[f"{name}_low"] <= truth <= row[f"{name}_high"] for row in found]) < 1, (
            name
        )


def test_blocks_change_nothing():
    assert row_for(np.random.default_rng(1), 3000, 7) == pytest.approx(
        row_for(np.random.default_rng(1), 3000)
    )


def test_an_erased_llr_loses_its_information_and_a_clipped_one_is_no_arithmetic_error():
    tally = Tally(2, 1, PORT)
    tally.add(np.array([[0.0], [31.75]]), np.zeros(2, bool), np.array([[30.0], [99.0]]), np.ones((2, 1)))
    row = tally.row()
    assert (row["mi_lost"], row["worst"], row["clip_rate"]) == pytest.approx((0.5, 30, 0.5))
    assert row["clip_rms"] == pytest.approx((99 - 31.75) / np.sqrt(2))
