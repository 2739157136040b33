"""The count of a design's cells, and the prices by the bit that the studies take from it."""

import pytest

from duomap import Config
from duomap.study import knobs
from duomap.study.cost import Prices
from duomap_rtl import area
from duomap_rtl.design import Design

SMALL = Config.load("small")


def test_every_instance_counts_and_so_does_the_second_top():
    design = Design.of(SMALL.replace({"noise_input": "factored"}))
    copies = {module.name: count for module, count in area.copies(design)}
    assert (copies["top"], copies["factor_top"], copies["metric_engine"]) == (1, 1, 2 * SMALL.lanes)
    assert list(area.of(design)) == [*design.config.blocks, "shared"]
    assert min(area.of(design).values()) > 0


def test_a_trial_is_priced_near_its_full_count_with_one_count_for_each_word_length():
    counted = []
    prices = Prices(lambda config: counted.append(config) or area.estimate(config))
    assert prices.quick(SMALL) == prices.total(SMALL)
    keys = ("white.fraction", "u.fraction", "z.fraction", "table_bits")
    trials = [knobs.moved(SMALL, dict.fromkeys(keys, step)) for step in (-3, -2, -1)]
    quick = list(map(prices.quick, trials))
    assert len(counted) == 1 + len(keys)
    saved = [prices.total(trial) - prices.total(SMALL) for trial in trials]
    assert [cost - prices.total(SMALL) for cost in quick] == pytest.approx(saved, rel=0.3)
    assert prices.beside(trials[2])(trials[2]) == prices.total(trials[2])


def test_another_architecture_is_counted_anew():
    prices, wider = Prices(area.estimate), SMALL.replace({"lanes": 4})
    assert prices.quick(SMALL) < prices.quick(wider) == prices.total(wider)
