"""The settings that take something out of a tone's word: `priors = false` and `noise_input = "factored"`."""

from pathlib import Path

import numpy as np
import pytest

import duomap
from duomap import Config
from duomap.channels.scenarios import MAX_RMS, hot_tones, served
from duomap.config import EXACT_PRESETS
from duomap.fixed import kernel, pipeline
from duomap.fixed.layout import input_layout
from duomap.study.samples import Sample
from duomap.vectors.reader import open_set
from duomap.vectors.stimulus import joined, mixed
from duomap.vectors.tops import Top
from duomap.vectors.words import pack, unpack_stimulus
from scripts.random_config import random_config

TONE = {"y": [1, 1j], "h": np.eye(2), "noise_var": 0.1, "qam": 4}


@pytest.mark.parametrize("preset", EXACT_PRESETS)
def test_without_priors_every_served_scenario_is_accurate(preset):
    config = Config.load(preset).replace({"priors": False})
    assert not {"prior", "extrinsic"} & {field.array for field in input_layout(config).fields}
    assert "boundary" not in config.stages
    scenarios = [each for each in served(config) if set(each.orders) <= {4, config.max_qam}]
    errors = Sample.draw(config, scenarios, 150, "no priors").errors(config)
    assert np.sqrt(errors.square.reshape(len(scenarios), -1).mean(1)).max() <= MAX_RMS
    assert not errors.overflow.any()
    hot = hot_tones(config, 0, 256)
    np.testing.assert_array_equal(kernel.run(hot, config).overflow, hot.overflow)


def test_without_priors_a_prior_is_refused_and_zeros_are_not():
    config = Config.load("small").replace({"priors": False})
    plain = duomap.detect_fixed(**TONE, config=config).codes
    np.testing.assert_array_equal(
        duomap.detect_fixed(**TONE, config=config, prior=0, output="extrinsic").codes, plain
    )
    with pytest.raises(duomap.InputError, match=r"prior: is not all zero.*priors = false"):
        duomap.detect_fixed(**TONE, config=config, prior=[0, 0, 0.01, 0])


@pytest.mark.parametrize(
    "command", [("link", "--iterations=2"), ("sweep", "--prior=4"), ("vectors", "--kind=decoder")]
)
def test_a_command_that_needs_priors_says_so(cli, command):
    assert "priors = false" in cli(*command, "-c", "small", "--set=priors=false", status=2).stderr


@pytest.mark.parametrize(
    "settings", [("priors=false",), ("noise_input=factored",), ("max_qam=64", "window=4")]
)
def test_the_studies_run_with_their_defaults(cli, settings):
    given = "-c", "small", *(f"--set={each}" for each in settings), "--workers=1", "--json"
    assert cli("sweep", *given, "-f", "u=3", "--tones=200", "--snr=10").json["rms"] < 0.2
    link = cli("link", *given, "--detectors=fixed", "--snr=12", "--block=128", "--max-blocks=1").json
    assert link["iterations"] == (1 if "priors=false" in settings else 3)


@pytest.mark.parametrize("seed", range(8))
def test_the_two_tops_give_the_bits_and_flags_of_a_covariance(seed):
    config = random_config(seed, 64, "factored")
    whole = config.replace({"noise_input": "covariance"})
    stimulus = joined(mixed(whole, 400, seed)).stimulus
    apart = unpack_stimulus(pack(pipeline.factored(stimulus, config), config), config)
    expected = pipeline.run(stimulus, whole)
    for run in (pipeline.run, kernel.run):
        np.testing.assert_array_equal(run(apart, config).llr, expected.llr)
        np.testing.assert_array_equal(run(apart, config).overflow, expected.overflow)


def test_a_noise_word_is_one_run_of_a_tones_bits_and_has_its_own_vectors(cli):
    cli("vectors", "-c", "small", "--set=noise_input=factored", "--tones=30", "--traces", "--out=set")
    detector, second = open_set(Path("set")), open_set(Path("set/factor"))
    assert (second.tones, second.top) == (30, Top.of(detector.config, "factor"))
    inside, word = (
        {f.name: f for f in input_layout(detector.config).fields},
        second.top.output.fields,
    )
    assert len({inside[field.name].offset - field.offset for field in word}) == 1
    assert [inside[field.name].width for field in word] == [field.width for field in word]
