"""Whatever a setting or an option is, a command ends in a result or in an error that names the cause."""

import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import duomap
from duomap import Config, InputError
from duomap.cli.options import load_config
from duomap.constellation import ORDERS
from scripts.random_config import INPUTS, random_config

TONE = {"y": [1, 1j], "h": np.eye(2), "noise_var": 0.1, "qam": 64}
ONE = "--workers=1"
LINK = (
    "link",
    ONE,
    "--code=ldpc",
    "--block=128",
    "--max-blocks=16",
    "--iterations=1",
    "--detectors=float,fixed",
)


def any_config(seed):
    """Every setting is drawn from its whole range, and often from an end of it. So is any new one."""
    rng = random.Random(seed)
    order, noise_input = ORDERS[-1 - seed % len(ORDERS)], INPUTS[(seed + 1) % len(INPUTS)]
    config = random_config(seed, order, noise_input, max_qam=order)
    for key, schema in Config.model_json_schema()["properties"].items():
        kind = schema.get("anyOf", [schema])[0]
        if key == "lanes":  # the Verilog of thousands of lanes takes minutes to write
            value = min(config.lanes, 16)
        elif key == "prefix":
            value = rng.choice(["duomap", "x", "A_" + "b" * 30])
        elif kind.get("type") == "boolean":
            value = rng.random() < 0.5
        elif "maximum" in kind:
            between = rng.uniform if kind["type"] == "number" else rng.randint
            value = rng.choice([kind["minimum"], kind["maximum"], between(kind["minimum"], kind["maximum"])])
        else:
            continue
        try:
            config = config.changed({key: value})
        except InputError as error:
            assert str(error).startswith("config: "), error
    return config


def through_the_quick_commands(cli, *config):
    np.savez("h.npz", h=np.eye(2) * np.arange(1, 6)[:, None, None])
    cli("info", *config)
    cli("vectors", *config, "--tones=40", "--traces", "--out=set")
    shutil.copy("set/expected.hex", "dump.hex")
    cli("compare", "dump.hex", "--vectors=set")
    cli("detect", "h.npz", *config)
    cli("sweep", *config, ONE, "-f", "energy=1,2", "--snr=20", "--tones=20", "--probe-tones=20")
    cli(*LINK, *config, "--snr=20")
    cli("export", *config, "--tones=4")


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.long] * (seed not in (2, 3, 4))) for seed in range(8)]
)
def test_a_random_config_goes_through_every_quick_command(cli, seed):
    Path("c.toml").write_text(any_config(seed).to_toml())
    through_the_quick_commands(cli, "--config=c.toml")


@pytest.mark.slow
def test_exact_4096_qam_does_too(cli):
    through_the_quick_commands(cli, "--config=nr256", "--set=max_qam=4096")


OPTIMIZE = "optimize", "-c", "small", ONE, "--max-loss=0.1"


@pytest.mark.parametrize("value", ["1e300", "1e-300", "nan", "inf", "-1", "9" * 5000])
@pytest.mark.parametrize(
    "line",
    [
        ("info", "--clock-mhz"),
        (*OPTIMIZE, "--clock-mhz=1e-300", "--tones-per-second"),
        (*OPTIMIZE, "--tones-per-second=1e6", "--clock-mhz"),
        (*OPTIMIZE[:-1], "--max-loss"),
        ("export", "-c", "small", "--period"),
        (*LINK, "--block"),
        (*LINK, "--rate"),
        ("sweep", "--tones"),
        ("vectors", "--tones"),
    ],
    ids=lambda line: f"{line[0]} {line[-1]}",
)
def test_an_absurd_number_is_refused(cli, line, value):
    error = cli(*line, value, "--json", status=2).json["error"]
    assert re.search(f"{line[-1][2:]}|clock-mhz", error)


@pytest.mark.parametrize(
    ("rate", "clock", "cycles"), [(1e15, 1e-15, "throughput"), (1e-15, 1e15, "max_snr_db")]
)
def test_the_ends_of_the_range_of_rates_get_a_verdict(cli, rate, clock, cycles):
    line = *OPTIMIZE, "--set=max_snr_db=0", "--tones-per-second", rate, "--clock-mhz", clock
    assert cycles in cli(*line, "--json", status=1).json["binds"]


ABSURD = {
    "[" * 5000 + "]" * 5000: "nested more deeply",
    "{a=" * 5000 + "1" + "}" * 5000: "nested more deeply",
    "{" + "a." * 100_000 + "a=1}": "nested more deeply",
    "9" * 5000: "number longer",
    "0x" + "f" * 5000: "number longer",
    "1." + "1" * 5000: "number longer",
}


@pytest.mark.parametrize(("value", "message"), ABSURD.items(), ids=range(len(ABSURD)))
def test_absurd_text_is_refused_by_every_reader_of_settings(cli, value, message):
    Path("c.toml").write_text(f"# {'[' * 99}\nlanes = {value}\n")
    assert re.search(
        f"c.toml: line 2 .*{message}", cli("info", "-c", "c.toml", "--json", status=2).json["error"]
    )
    assert re.search(
        f"--set: .*{message}", cli("info", f"--set=lanes={value}", "--json", status=2).json["error"]
    )
    Path("set").mkdir()
    Path("set/manifest.json").write_text(f'{{"tones": {value}}}')
    assert message in cli("verify", "--vectors=set", "--json", status=2).json["error"]


@pytest.mark.parametrize(
    "key", ["a." * 5000 + "a", "lanes.width", "u", "formats", "u.integer.x", "formats.u"]
)
def test_a_key_of_the_wrong_depth_is_refused(cli, key):
    cli("info", f"--set={key}=1", "--set=u.fraction=4", status=2)
    cli("info", f"--set={key}=x", "--set=u.width=x", "--set=u.fraction=4", status=2)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", [np.float16, np.float32, np.float64, np.longdouble, np.array])
def test_a_gain_of_any_numpy_type_is_judged_by_its_value(kind):
    for value in (0, np.inf, np.nan, -1):
        with pytest.raises(InputError, match="gain: expected"):
            duomap.detect_fixed(**TONE, gain=kind(value))
    given, plain = (duomap.detect_fixed(**TONE, gain=each).codes for each in (kind(0.125), 0.125))
    np.testing.assert_array_equal(given, plain)


def test_a_switch_takes_no_text():
    for value in ("false", "true", "", [False], 2, np.nan):
        with pytest.raises(InputError, match="window_cap: expected True or False"):
            duomap.detect(**TONE, window=4, window_cap=value)
    tone = TONE | {"noise_var": 0.001, "h": [[1, 0.9], [0.9, 1]], "window": 4}
    plain, capped = (duomap.detect(**tone, window_cap=value).tolist() for value in (False, True))
    assert plain != capped
    assert [duomap.detect(**tone, window_cap=each).tolist() for each in (0, np.True_)] == [plain, capped]


def test_set_takes_any_spelling_of_true_and_false_and_no_switch_for_a_number():
    assert [load_config("small", [f"priors={text}"]).priors for text in ("True", "FALSE")] == [True, False]
    assert load_config("small", ["prefix=True"]).prefix == "True"
    with pytest.raises(InputError, match="max_snr_db: expected a number of dB"):
        load_config("small", ["max_snr_db=true"])
