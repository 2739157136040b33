import pickle

import pytest

from duomap import Config, InputError
from duomap.cli.options import load_config
from duomap.config import PRESETS
from duomap.constellation import parse_orders
from duomap.vectors.manifest import config_digest


@pytest.mark.parametrize(
    ("name", "order", "antennas", "lanes", "cycles", "snr_db"),
    [
        ("small", 16, 2, 2, 8, 35),
        ("lte64", 64, 2, 4, 16, 45),
        ("nr256", 256, 2, 16, 16, 45),
        ("nr256_rx4", 256, 4, 64, 4, 45),
        ("nr1024", 1024, 4, 32, 32, 45),
    ],
)
def test_presets_keep_their_promises(name, order, antennas, lanes, cycles, snr_db):
    config = Config.load(name)
    assert (config.max_qam, config.antennas, config.lanes) == (order, antennas, lanes)
    assert (config.cycles_per_tone, config.max_snr_db) == (cycles, snr_db)
    for form in (config.formats.prior, config.formats.llr):
        assert (form.width, form.min_value, form.max_value) == (8, -31.75, 31.75)


@pytest.mark.parametrize("name", PRESETS)
def test_a_written_file_loads_as_the_same_config(name, tmp_path):
    config = Config.load(name).replace({"user_bits": 3, "formats.u.rounding": "toward_zero"})
    (tmp_path / "mine.toml").write_text(config.to_toml())
    assert Config.load(tmp_path / "mine.toml") == config


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_short_hand_written_file_changes_only_what_it_names(encoding, tmp_path):
    path = tmp_path / "mon modèle.toml"
    text = 'base = "lte64"  # départ\r\nmax_qam = "16QAM"\r\n[formats.z]\r\nrounding = "half_even"'
    path.write_bytes(text.encode(encoding))
    assert Config.load(str(path)) == Config.load("lte64").replace({"max_qam": 16, "z.rounding": "half_even"})


def test_integer_and_fraction_each_keep_the_other_side():
    config = Config.load("nr256")
    old = config.formats.u
    finer = config.replace({"formats.u.fraction": old.frac + 2}).formats.u
    assert (finer.integer, finer.frac) == (old.integer, old.frac + 2)
    both = config.replace({"u.fraction": 1, "u.integer": 30}).formats.u
    assert (both.width, both.frac) == (31, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lane": 4}, "unknown key 'lane'; did you mean 'lanes'"),
        ({"formats.metrik.frac": 4}, "unknown key 'formats.metrik'; did you mean 'metric'"),
        ({"formats.u.widht": 4}, "unknown key 'formats.u.widht'; did you mean 'width'"),
        ({"lanes": 3}, "lanes: 3 is not a power of two"),
        ({"lanes": 512}, "more than the 256 candidates"),
        ({"lanes": True}, "lanes: Input should be a valid integer"),
        ({"antennas": 9}, "antennas: 9 is more than the 8"),
        ({"max_qam": 32}, "max_qam: 32 is not an order"),
        ({"max_snr_db": float("nan")}, "max_snr_db"),
        ({"u.width": 49}, "formats.u.width: Input should be less than or equal to 48"),
        ({"u.saturation": "wrap"}, "'full' or 'symmetric'"),
        ({"u.fraction": "many"}, "expected a whole number"),
        ({"z.integer": 0}, "formats.z: needs 1 or more integer bits"),
        ({"mantissa.integer": 2}, "exactly 1 integer bit"),
        ({"white.fraction": 25, "column.fraction": 25}, "too wide for 64-bit arithmetic"),
        ({"version": 2}, "format version 2"),
        ({"version": "1"}, "version: expected a whole number"),
        ({"version": True}, "version: expected a whole number"),
        ({"u": 3}, "a format's keys go under 'formats.u'"),
        ({"deep_pipeline": "yes"}, "deep_pipeline: Input should be a valid boolean"),
    ],
)
def test_a_bad_setting_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        Config.load("nr256").replace(changes)


@pytest.mark.parametrize(
    ("lanes", "message"),
    [(16, "formats.z: needs 1 or more integer bits"), (512, "more than the 256 candidates")],
)
def test_the_constructor_checks_the_settings_and_then_the_ranges(lanes, message):
    fields = Config.load("nr256").model_dump() | {"lanes": lanes}
    fields["formats"]["z"] |= {"width": 8, "frac": 8}
    with pytest.raises(ValueError, match=message):
        Config(**fields)


def test_a_config_survives_pickling():
    config = Config.load("lte64")
    copy = pickle.loads(pickle.dumps(config))
    assert (type(copy), copy, hash(copy)) == (Config, config, hash(config))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no settings"),
        ("antennas = 2\nlanes = four\n", "not valid TOML.*'lanes = four'"),
        ('base = "big"', "base 'big' is no preset"),
    ],
)
def test_a_bad_file_is_named(text, message, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{message}"):
        Config.load(tmp_path / "bad.toml")


def test_a_mistyped_preset_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'nr256'"):
        Config.load("NR265")


def test_a_presets_name_is_taken_in_any_case_unless_a_file_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert Config.load("NR256_Rx4") == Config.load("nr256_rx4")
    (tmp_path / "Small").write_text('base = "LTE64"')
    assert Config.load("Small") == Config.load("lte64") != Config.load("small")


@pytest.mark.parametrize("prefix", ["rx1", "RX_main_0", "a", "a" * 32])
def test_a_prefix_and_the_busy_port_leave_the_digest_alone(prefix):
    config = load_config("small", [f"prefix={prefix}", "busy_port=true"])
    assert (config.prefix, config.busy_port) == (prefix, True)
    assert config_digest(config) == config_digest(Config.load("small"))


@pytest.mark.parametrize(
    "prefix",
    ["", "1rx", "_rx", "rx_", "r__x", "rx-1", "rx.1", "../rx", "r x", "rx$", "ré", "rx\n", "a" * 33, 1],
)
def test_a_prefix_that_is_no_name_in_some_language_is_refused(prefix):
    with pytest.raises(InputError, match="prefix: "):
        Config.load("small").replace({"prefix": prefix})


@pytest.mark.parametrize(
    ("text", "orders"),
    [("qpsk", (4, 4)), ("256QAM", (256, 256)), ("64-qam, QAM1024", (64, 1024)), ((16.0, "4"), (16, 4))],
)
def test_orders_as_people_write_them(text, orders):
    assert parse_orders(text) == orders
