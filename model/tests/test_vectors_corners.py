"""Each corner is checked in the model to be what its label says."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from duomap import Config
from duomap.channels.models import seeded
from duomap.config import EXACT_PRESETS, PRESETS
from duomap.constellation import ORDERS
from duomap.fixed import kernel, pipeline, stages
from duomap.fixed.arithmetic import requantise
from duomap.fixed.constants import exponent_bits
from duomap.fixed.layout import ORDER_BITS, input_layout
from duomap.vectors import corners as families
from duomap.vectors.saturation import saturations
from duomap.vectors.stimulus import corners, joined, mixed, random_channels, tones_for_corners
from duomap.vectors.words import pack

FLAGGED = [
    name for name, point in Config.load().points.items() if not point.harmless and point.kind == "inner"
]


@pytest.fixture(scope="module", params=PRESETS)
def config(request):
    return Config.read(request.param)


def labelled(config, text):
    batch = corners(config)
    tones = np.flatnonzero([text in label for label in batch.labels])
    assert len(tones), text
    return batch[tones]


def test_every_port_field_reaches_both_ends(config):
    stimulus = corners(config).stimulus
    for field in input_layout(config).fields:
        codes = getattr(stimulus, field.array)[:, *field.index]
        lowest = -(1 << field.width - 1) * field.signed
        assert (codes.min(), codes.max()) == (lowest, lowest + (1 << field.width) - 1), field.name
    if config.word_has_w or config.takes_gram:
        assert set(stimulus.exponent) == set(range(1 << exponent_bits(config)))


def test_illegal_order_codes_set_the_flag(config):
    stimulus = labelled(config, "illegal order").stimulus
    for layer in range(2):
        assert set(stimulus.order[:, layer]) >= set(range(config.axis_bits, 1 << ORDER_BITS))
    assert kernel.run(stimulus, config).overflow.all()


def test_every_reciprocal_entry_and_exponent_on_both_layers(config):
    entries = pipeline.trace(labelled(config, "table entries").stimulus, config)[config.terms_stage]["energy"]
    exponents = pipeline.trace(labelled(config, "reciprocal exponent").stimulus, config)[config.terms_stage][
        "energy"
    ]
    size = 1 << config.table_bits
    # The limit on strong tones keeps an energy out of the highest octaves.
    reached = config.formats.energy.width - 2 * config.chip_limits
    for layer in range(2):
        assert set(np.floor(np.frexp(entries[:, layer])[0] * 2 * size) - size) == set(range(size))
        assert set(np.frexp(exponents[:, layer])[1]) >= set(range(1, reached + 1))


@pytest.mark.parametrize("config", EXACT_PRESETS, indirect=True)
def test_z_meets_every_threshold_and_the_code_below_it(config):
    batch, formats = labelled(config, "tie at threshold"), config.formats
    trace, met = pipeline.trace(batch.stimulus, config), set()
    for tone, which, axis in product(range(len(batch)), range(2), range(2)):
        bits = int(batch.stimulus.order[tone, 1 - which]) + 1
        z = np.unique(trace["slicer"]["z"][tone, which, ..., axis])
        for node, threshold in enumerate(trace["boundary"]["thresholds"][tone, which, axis, : 1 << bits - 1]):
            compared = np.where(z < 0, ~z, z) if node else z
            tie = threshold * formats.threshold.step / formats.z.step
            met |= {(bits, which, node, step) for step in (-1, 0) if tie + step in compared}
    orders = range(1, config.axis_bits + 1)
    assert met == {(b, p, n, s) for b in orders for p in range(2) for n in range(1 << b - 1) for s in (-1, 0)}


@pytest.mark.parametrize("config", ["nr256_carrier_v2", "nr256_gram", "wifi4096_v2"], indirect=True)
def test_without_priors_every_level_is_sliced_to(config):
    stimulus = corners(config).stimulus
    index = pipeline.trace(stimulus[(stimulus.order == config.axis_bits - 1).all(1)], config)["slicer"][
        "index"
    ]
    for which, axis in product(range(2), range(2)):
        assert set(index[:, which, ..., axis].ravel()) == set(range(1 << config.axis_bits))


def test_the_max_tree_ties(config):
    for text in ("zero channel", "tie in the max tree", "h1 = 0"):
        stimulus = labelled(config, text).stimulus[:1]
        eta = pipeline.trace(stimulus, config)["metric"]["eta"][0, 0]
        assert (eta == eta.max()).sum() >= 2, text
    assert not kernel.run(labelled(config, "zero channel").stimulus[:1], config).llr.any()


@pytest.mark.parametrize("config", EXACT_PRESETS, indirect=True)
def test_each_level_empties_all_the_others(config):
    index = pipeline.trace(labelled(config, "sure of one level").stimulus, config)["slicer"]["index"]
    for which, axis in product(range(2), range(2)):
        chosen = index[:, which, ..., axis].reshape(len(index), -1)
        assert set(chosen[(chosen == chosen[:, :1]).all(axis=1), 0]) == set(range(1 << config.axis_bits))


@pytest.mark.parametrize("config", [name for name in PRESETS if name != "nr256_gram"], indirect=True)
def test_the_last_bit_of_each_whitened_sum_counts(config):
    stimulus, formats = labelled(config, "edges of their rounding").stimulus, config.formats
    vectors = np.concatenate([stimulus.y[:, None], stimulus.h], axis=1) @ [1, 1j]
    first = pipeline.trace(stimulus, config)[config.stages[0]]
    w, exponent = first.get("w", stimulus.w), first.get("exponent", stimulus.exponent)
    sums = np.einsum("nrc,nvc->nvr", w @ [1, 1j], vectors).view(float).astype(np.int64)
    drop = formats.y.frac + config.whitener.frac - exponent[:, None, None] - formats.white.frac
    least = np.gcd.reduce(w, axis=None)  # a `weight` with more bits than its `root` is always even
    assert least == 1 or config.noise_input == "variance"
    for change in (least, -least):
        moves = requantise(sums + change, drop, formats.white)[0] != requantise(sums, drop, formats.white)[0]
        assert moves.any(axis=0).all()


def test_the_last_bit_of_each_gram_mantissa_counts():
    config = Config.load("nr256_gram")
    stimulus = labelled(config, "edges of their rounding").stimulus
    before = pipeline.trace(stimulus, config)["align"]
    for row, part, change in product(range(4), range(2), (-1, 1)):
        moved = stimulus[np.arange(len(stimulus))]
        moved.gram[:, row, part] += change
        after = pipeline.trace(moved, config)["align"]
        assert any((before[name] != after[name]).any() for name in before), (row, part, change)


def test_each_pair_of_levels_that_can_set_a_threshold_does():
    config = Config.load("nr256")
    batch = labelled(config, "set bit 0's threshold")
    assert len(set(batch.labels)) == 28
    assert "corner: levels 6 and 7 set bit 0's threshold" in batch.labels
    thresholds = pipeline.trace(batch.stimulus, config)["boundary"]["thresholds"][..., 0]
    assert (thresholds[..., 0] != thresholds[..., 1]).all()


@pytest.mark.parametrize(
    ("name", "stage", "moved"),
    [*((name, "slicer", "Z") for name in PRESETS), ("small", "boundary", "a threshold")],
)
def test_each_low_bit_of_the_reciprocal_changes_an_llr(name, stage, moved, monkeypatch):
    config, sound = Config.read(name), getattr(stages, stage)
    stimulus = labelled(config, f"reciprocal moves {moved}").stimulus
    right = pipeline.run(stimulus, config)
    for bit in range(5):

        def faulty(first, second, r, *others, bit=bit):
            return sound(first, second, r.like(r.code ^ 1 << bit), *others)

        monkeypatch.setattr(stages, stage, faulty)
        assert (pipeline.run(stimulus, config).llr != right.llr).any(), bit


@pytest.mark.parametrize("name", EXACT_PRESETS)
def test_a_saturated_z_meets_a_threshold_that_has_moved_all_the_way(name):
    config = Config.read(name)
    found, z = pipeline.trace(labelled(config, "at its farthest").stimulus, config), config.formats.z
    assert set(found["slicer"]["z"].ravel()) == {z.min_code, z.max_code}
    nominal = (1 - 2 ** (1 - config.axis_bits)) / z.step
    assert found["boundary"]["thresholds"].max() - nominal > 0.98 * config.formats.threshold.max_code


def test_saturation_labels_are_true_and_random_words_find_no_more(config):
    batch = corners(config)
    hits = saturations(batch.stimulus, config)
    claimed = set()
    for tone, label in enumerate(batch.labels):
        if "saturates" in label:
            claim = label.split()[1], 1 if label.endswith("high") else -1
            assert hits[claim][tone], label
            claimed.add(claim)
    assert {("llr", 1), ("llr", -1)} <= claimed
    assert ({("white", 1), ("white", -1)} <= claimed) != config.derived_ranges
    for draw in (families.raw_bits, families.scaled_bits):
        found = saturations(draw(config, seeded(1), 600), config)
        assert {key for key, hit in found.items() if hit.any() and key[0] in FLAGGED} <= claimed


@pytest.mark.parametrize("name", FLAGGED)
def test_a_point_that_is_too_narrow_saturates_both_ways(name):
    config = Config.load("small")
    form = config.formats[name]
    narrow = config.replace({f"{name}.width": max(form.width - 4, 2)})
    hits = saturations(corners(narrow).stimulus, narrow)
    assert hits[name, 1].any()
    assert hits[name, -1].any() == form.signed


def test_a_mixed_set_holds_every_corner_and_order_pair(config):
    needed = tones_for_corners(config)
    batch = joined(mixed(config, max(needed, 1000), seed=5))
    assert [label.startswith("corner") for label in batch.labels[needed - 1 :]].count(True) == 1
    assert Counter(label for label in batch.labels if label.startswith("corner")) == Counter(
        corners(config).labels
    )
    channels = batch.stimulus[np.array([label.startswith("channel") for label in batch.labels])]
    kinds = {(*order, flag) for order, flag in zip(channels.order.tolist(), channels.extrinsic, strict=True)}
    assert kinds == set(product(range(config.axis_bits), range(config.axis_bits), range(2)))
    llr = np.abs(kernel.run(channels, config).llr)
    assert ((llr > 0) & (llr < config.formats.llr.max_code)).any(axis=(1, 2)).mean() > 0.6


def test_a_default_set_that_lacks_corners_says_so(cli):
    assert "--tones 1374 holds them all" in cli("vectors", "--config", "nr1024").stderr
    assert "corners" not in cli("vectors", "--config", "nr256").stderr


def test_a_small_set_is_mixed_and_starts_a_longer_one(config):
    short, long = (joined(mixed(config, tones, seed=5)) for tones in (20, 1500))
    assert (len(short), len(long)) == (20, 1500)
    np.testing.assert_array_equal(pack(short.stimulus, config), pack(long.stimulus[:20], config))
    assert len(set(short.labels)) >= 16
    assert len(np.unique(short.stimulus.order, axis=0)) >= 4
    assert set(short.stimulus.extrinsic) == {0, 1}


def test_fixed_orders():
    config = Config.load("lte64")
    batch = joined(random_channels(config, 50, 0, (ORDERS[2], ORDERS[0])))
    assert (batch.stimulus.order == [2, 0]).all()
