"""The derivation and the worked example of docs/stages/boundary.md, against the model."""

import re

import numpy as np
import pytest

from duomap import Config
from duomap.constellation import labels, levels
from duomap.fixed import constants, stages
from duomap.fixed.arithmetic import Fixed, Narrow

B, PRIORS = 16, (6, 4)


@pytest.fixture(scope="module")
def rows(root):
    """The numbers in the example's two rows. The last four are tau, nominal, threshold and code."""
    page = (root / "docs" / "stages" / "boundary.md").read_text("utf-8")
    found = re.findall(r"(?m)^\| (?:Sign|Magnitude) (.*)", page)
    return [[float(number) for number in re.findall(r"[\d.]+", row)] for row in found]


def pairs(prior, b, size):
    """For each j, the page's d for each i <= j. `prior` starts at the bit in question."""
    later = len(prior) - 1
    q = labels(later)[::-1] @ np.array(prior[1:], float)
    return [
        [b / size**2 * (j - i) + (abs(prior[0]) + q[i] - q[j]) / (4 * (i + j + 1)) for i in range(j + 1)]
        for j in range(2**later)
    ]


def tau(prior, b, size):
    return min(map(max, pairs(prior, b, size)))


def best_levels(z, prior, b):
    """By trying every level."""
    x = levels(len(prior)) / 2 ** len(prior)
    return (labels(len(prior)) @ prior - b * (z[:, None] - x) ** 2).argmax(1)


def test_the_example_follows_from_the_formulas(rows):
    assert len(rows) == len(PRIORS)
    for bit, (*d, move, nominal, threshold, _) in enumerate(rows):
        assert d == [value for row in pairs(PRIORS[bit:], B, 4) for value in row]
        assert move == tau(PRIORS[bit:], B, 4)
        assert abs(threshold - nominal) == move * 4 / B


def test_the_model_gives_the_example_s_codes_and_regions(rows):
    config = Config.load("small")
    formats, narrow = config.formats, Narrow(config.formats, 1)
    b = Fixed.of(np.array([B << formats.energy.frac]), formats.energy)
    prior = Fixed.of(np.array([[PRIORS, PRIORS]]) << formats.prior.frac, formats.prior)
    thresholds = stages.boundary(prior, b, *stages.reciprocal(b, config, narrow), config, narrow)
    assert (2 ** constants.weak_exponent(config), thresholds.frac) == (128, 10)
    assert thresholds.code[0, 0].tolist() == [row[-1] for row in rows]
    assert (8 * thresholds.code[0, 0] / 2**10).tolist() == [row[-2] for row in rows]

    codes = np.arange(-200, 200)
    z = Fixed.of(np.stack([codes, codes], axis=-1)[None, None], formats.z)
    sliced = stages.descend(z, thresholds, 2)[0, 0, :, 0]
    assert sliced.tolist() == best_levels(8 * (codes + 0.5) * formats.z.step, PRIORS, B).tolist()
    assert set(sliced) == {0, 1, 3}


@pytest.mark.parametrize("bits", [2, 3, 4, 5])
def test_one_move_for_each_bit_finds_the_best_level(bits):
    rng, size = np.random.default_rng(bits), 2**bits
    for b in size**2 * 10 ** rng.uniform(-2, 1, 20):
        prior, z = rng.normal(0, 5, bits), rng.normal(0, 1, 200)
        moves = [np.sign(prior[bit]) * tau(prior[bit:], b, size) * size / b for bit in range(bits)]
        positive = z >= moves[0]
        folded, magnitude = np.where(positive, z, -z), np.zeros(len(z), int)
        for bit in range(1, bits):
            one_is_above = (bit == 1) | (magnitude % 2 == 1)
            threshold = (2 * magnitude + 1) / 2**bit + np.where(one_is_above, -moves[bit], moves[bit])
            magnitude = 2 * magnitude + (folded >= threshold)
        index = np.where(positive, size // 2 + magnitude, size // 2 - 1 - magnitude)
        assert index.tolist() == best_levels(z, prior, b).tolist()
