"""The search for the worst LLR error: what it finds is real, is served, and is large."""

import json

import numpy as np
import pytest

import duomap
from duomap.compiled import threads
from duomap.fixed.constants import design_energy
from duomap.study.worst_case import find_worst

QPSK = duomap.Config.load("small").replace({"max_qam": 4})


def arguments(worst):
    """The tone, after a trip through JSON, as a user would give it to `detect`."""
    tone = json.loads(json.dumps(worst.describe()))["tone"]
    return tone | {name: np.array(tone[name]) @ [1, 1j] for name in ("y", "h", "noise_cov") if name in tone}


# Two million random tones of lte64's hardest scenario give only 1.2.
@pytest.mark.slow
@pytest.mark.parametrize(("preset", "least"), [("lte64", 2.1), ("nr256", 2.7)])
def test_the_public_calls_give_the_error_on_a_served_tone_without_the_flag(preset, least):
    config = duomap.Config.load(preset)
    worst = find_worst(config)
    tone = arguments(worst)
    result = duomap.detect_fixed(**tone, config=config)
    assert not result.overflow
    assert np.abs(result.llr - duomap.detect(**tone).clip(-31.75, 31.75)).max() == pytest.approx(worst.error)
    assert worst.error > least
    for tones, _ in worst.hard:
        cov = np.eye(2) * tones.noise_var[:, None, None] if tones.noise_cov is None else tones.noise_cov
        floor, peak = np.linalg.eigvalsh(cov).T
        assert floor.min() > 0.999 * 10**-4.5
        assert (peak / floor).max() < 16_002
        assert ((np.abs(tones.h) ** 2).sum(1).max(1) / floor).max() < 1.001 * design_energy(config)
        assert np.array_equal(tones.prior, np.rint(4 * tones.prior).clip(-127, 127) / 4)


def test_the_seed_alone_decides_the_result():
    with threads.limit(1):
        alone = find_worst(QPSK, 1).describe()
    assert find_worst(QPSK, 1).describe() == alone != find_worst(QPSK, 2).describe()


def test_priors_can_be_left_out():
    worst = find_worst(QPSK, priors=False)
    assert not any(tones.prior.any() for tones, _ in worst.hard)
    assert 0.125 < worst.error < find_worst(QPSK).error


def test_a_flagged_tone_does_not_count_however_wrong_it_is():
    config = QPSK.replace({"u.integer": 6})
    worst = find_worst(config)
    assert not duomap.detect_fixed(**arguments(worst), config=config).overflow
    assert worst.error > 0.125
