"""The exported C against the NumPy stages and the host side, bit for bit, under ASan and UBSan."""

import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from duomap import Config, Ports
from duomap.channels.models import Channel, draw_tones, seeded
from duomap.config import CURRENT_PRESETS
from duomap.constellation import ORDERS
from duomap.fixed import host, pipeline
from duomap.fixed.detect import detect_tones
from duomap.inputs import Tones
from duomap.vectors import corners as constructed
from duomap.vectors.batch import joined
from duomap.vectors.stimulus import corners, random_channels
from duomap.vectors.tops import Top
from duomap.vectors.words import pack
from duomap_rtl.export.folder import write_c_model
from scripts.random_config import INPUTS, random_config, taking

STRICT = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-pedantic", "-Werror"]
SANITISED = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
CHANNELS = ("rayleigh", "correlated=0.999", "dead", "interferer=10", "interferer=60")


class Program:
    """c_driver.c, built around one config's model."""

    def __init__(self, config, folder):
        self.config, self.path = config, folder / "driver"
        write_c_model(config, folder)
        sources = [Path(__file__).with_name("c_driver.c"), *folder.glob("*.c")]
        build = ["cc", "-std=c99", *STRICT, *SANITISED, f"-I{folder}", *sources, "-lm", "-o", self.path]
        subprocess.run(build, check=True)

    def run(self, job, data):
        # Nothing allocates, and the leak check cannot run in every container.
        done = subprocess.run(
            [self.path, job],
            input=data.tobytes(),
            capture_output=True,
            env={"ASAN_OPTIONS": "detect_leaks=0"},
        )
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    def detect(self, tones, extrinsic=False):
        """For each tone, its input word in hex, its flag and its LLRs; or else what is wrong with it."""
        count, antennas = tones.y.shape
        covariance = (
            np.zeros((count, antennas, antennas), complex) if tones.noise_cov is None else tones.noise_cov
        )
        columns = [
            np.tile([antennas, *tones.orders, extrinsic, tones.prior.shape[1], tones.gain or 0], (count, 1)),
            np.zeros((count, 1)) if tones.noise_var is None else tones.noise_var[:, None],
            tones.prior,
            np.concatenate([tones.y[..., None], tones.h, covariance], axis=2).reshape(count, -1).view(float),
        ]
        if tones.gram is not None:
            columns[0][:, 0], columns[-1] = 0, tones.gram.reshape(count, -1).view(float)
        return self.run("tones", np.concatenate(columns, axis=1)).decode().splitlines()


@pytest.fixture
def build(tmp_path, require):
    require("cc", hint="apt-get install gcc")
    return lambda config: Program(config, tmp_path)


def check_words(program, stimulus):
    expected = pack(pipeline.run(stimulus, program.config), program.config)
    got = np.frombuffer(program.run("words", pack(stimulus, program.config)), np.uint8).reshape(
        expected.shape
    )
    assert np.flatnonzero((got != expected).any(axis=1)).tolist() == []


def check_tones(program):
    """Tones in any unit, from far below the range to far above it, and with fewer antennas."""
    config, rng, count = program.config, seeded("C host"), 24
    for text, gain in product(CHANNELS, [None, None, 10 ** rng.uniform(-50, 50)]):
        channel = Channel.parse(text, int(rng.integers(2, config.antennas + 1)))
        if channel.interferer and config.noise_input == "variance":
            continue
        orders = tuple(rng.choice(ORDERS[: config.axis_bits], 2).tolist())
        snr_db = np.append(rng.uniform(-30, 80, count - 2), [-150, 300])
        tones, _ = draw_tones(rng, count, channel, orders, snr_db, "none", config.formats.prior)
        prior = rng.integers(-300, 300, tones.prior.shape) / rng.choice([8, 10], (count, 1))
        prior[0, :2] = np.inf, -np.inf
        prior = np.where(config.priors, prior, 0)
        # Each antenna has its own unit where the noise can say so.
        unit = 10 ** rng.uniform(-100, 100, (count, 1)) * np.ones(channel.antennas)
        if gain:
            unit[4:] = 2 ** (config.formats.y.integer + rng.uniform(-8, 0, (count - 4, 1))) / gain
        if tones.noise_cov is None:
            noise = tones.noise_var * unit[:, 0] ** 2, None
        else:
            unit[::2] *= 10 ** rng.uniform(-3, 3, unit[::2].shape)
            noise = None, tones.noise_cov * unit[:, :, None] * unit[:, None]
        tones = Tones(tones.y * unit, tones.h * unit[..., None], *noise, prior, orders, gain)
        tones.y[1], tones.h[1] = 0, 0

        extrinsic = bool(rng.integers(2))
        words = pack(host.quantise(tones, config, extrinsic), config)
        result = detect_tones(tones, config, extrinsic=extrinsic)
        for line, word, flag, llr in zip(
            program.detect(tones, extrinsic), words, result.overflow, result.llr, strict=True
        ):
            text, *numbers = line.split()
            assert text == word[::-1].tobytes().hex(), line
            assert [float(number) for number in numbers] == [flag, *llr]


def ordinary_and_raw(config, tones):
    rng = seeded("C words")
    parts = [family(config, rng, tones) for family in (constructed.raw_bits, constructed.scaled_bits)]
    parts.append(joined(random_channels(config, 2 * tones, 0)).stimulus)
    return parts[0].concatenate(parts)


@pytest.mark.parametrize(
    ("preset", "noise_input"),
    [
        ("small", "whitener"),
        *(pytest.param(name, "whitener", marks=pytest.mark.slow) for name in CURRENT_PRESETS[1:]),
        pytest.param("nr256_carrier_v2", "factored", marks=pytest.mark.slow),
        pytest.param("wifi4096_v2", "variance", marks=pytest.mark.slow),
        pytest.param("nr256", "variance", marks=pytest.mark.slow),
        pytest.param("nr256_rx4", "covariance", marks=pytest.mark.slow),
    ],
)
def test_a_preset_on_its_corners(build, preset, noise_input):
    config = Config.load(preset).replace({"noise_input": noise_input})
    program = build(config)
    check_words(program, corners(config).stimulus)
    check_words(program, ordinary_and_raw(config, 50))
    check_tones(program)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_random_config(build, seed):
    config = random_config(seed, kind=INPUTS[seed % len(INPUTS)])
    if seed % 3:  # without the clip, every error in a best metric shows
        metric = config.formats.metric
        wide = {"llr.width": metric.width, "llr.frac": metric.frac}
        config = config if config.is_windowed else config.replace(wide)
    program = build(config)
    check_words(program, ordinary_and_raw(config, 100))
    check_tones(program)
    if config.noise_input == "factored":
        second = Top.of(config, "factor")
        stimulus = joined(second.mixed(300, seed)).stimulus
        assert program.run("factor", second.words(stimulus)) == second.answers(stimulus).tobytes()


@pytest.mark.parametrize("derived", [False, True])
def test_the_packer_limits_the_same_strong_tones(build, derived):
    config = Config.load("small").replace({"derived_ranges": derived})
    snr_db, channel = config.max_snr_db + np.linspace(3, 12, 400), Channel.parse("high")
    tones, _ = draw_tones(seeded("strong"), 400, channel, (16, 4), snr_db, "4", config.formats.prior)
    stimulus = host.quantise(tones, config)
    assert 50 < stimulus.overflow.sum() < 350
    words = [word[::-1].tobytes().hex() for word in pack(stimulus, config)]
    assert [line.split()[0] for line in build(config).detect(tones)] == words


def test_gram_terms_are_packed_as_they_are(build):
    config, rng = Config.load("small").replace({"input": "gram"}), seeded("C terms")
    terms = rng.normal(size=(60, 2, 3, 2)) @ [1, 1j] * 10 ** rng.uniform(-12, 25, (60, 1, 1))
    terms[..., :2] += terms[..., :2].conj().mT * (1 + 1e-6)
    terms[-2:, 0, 1] = 1e30, np.nan
    tones = Tones(terms[..., 2], terms[..., :2], np.ones(60), None, np.ones((60, 6)), (16, 4), gram=terms)
    *lines, skewed, lost = build(config).detect(tones)
    words = Ports(config).pack(gram=terms[:-2, :, :2], matched=terms[:-2, :, 2], qam=(16, 4), prior=1)
    assert [int(line.split()[0], 16) for line in lines] == words
    assert (skewed, lost) == ("gram: is not Hermitian", "gram: holds NaN or infinity")


def test_a_bad_tone_is_refused_with_its_cause(build):
    program = build(Config.load("small").replace({"noise_input": "variance"}))
    good = {
        "y": np.ones((1, 2), complex),
        "h": np.ones((1, 2, 2), complex),
        "noise_var": np.ones(1),
        "noise_cov": None,
        "prior": np.zeros((1, 4)),
        "orders": (4, 4),
    }

    def with_covariance(rows):
        return {"noise_var": None, "noise_cov": np.array([rows], complex)}

    for changes, cause in [
        ({"y": np.ones((1, 1), complex), "h": np.ones((1, 1, 2), complex)}, "antennas: must be"),
        ({"orders": (4, 64)}, "qam: must be"),
        ({"orders": (8, 4)}, "qam: must be"),
        ({"y": np.array([[1, complex(0, np.inf)]])}, "y: holds NaN"),
        ({"h": np.full((1, 2, 2), complex(np.nan))}, "h: holds NaN"),
        ({"prior": np.array([[0, 0, 0, np.nan]])}, "prior: holds NaN"),
        ({"noise_var": np.zeros(1)}, "exactly one"),
        ({"noise_cov": np.eye(2, dtype=complex)[None]}, "exactly one"),
        *(({"noise_var": np.array([value])}, "positive and finite") for value in (-1, np.inf, np.nan)),
        (with_covariance([[1, np.nan], [0, 1]]), "noise_cov: holds NaN"),
        (with_covariance([[1, 0.5j], [0.5j, 1]]), "not Hermitian"),
        (with_covariance([[1, 0], [0, 2]]), "not white"),
        (with_covariance([[1, 2], [2, 1]]), "not positive definite"),
    ]:
        assert cause in program.detect(Tones(**good | changes))[0], changes
    assert program.detect(Tones(**good | with_covariance(np.eye(2)))) == program.detect(Tones(**good))


@pytest.mark.parametrize("noise_input", INPUTS)
def test_it_is_valid_cpp_and_has_no_state(tmp_path, require, noise_input):
    require("c++", hint="apt-get install g++")
    write_c_model(Config.load("small").replace(taking(noise_input)), tmp_path)
    subprocess.run(
        ["c++", *STRICT, "-c", "-x", "c++", "duomap_model.c", "duomap_host.c"], cwd=tmp_path, check=True
    )
    listing = subprocess.check_output(["nm", "-P", *tmp_path.glob("*.o")], text=True)
    symbols = [line.split()[:2] for line in listing.splitlines() if not line.endswith(":")]
    calls = {"model", "pack", "unpack"} | (set() if noise_input == "gram" else {"pack_at_gain"})
    if noise_input == "factored":
        calls |= {"factor", "pack_covariance", "set_noise_word"}
    defined = {name.lstrip("_") for name, kind in symbols if kind in "TBbDdC"}
    assert defined == {f"duomap_{call}" for call in calls}
    assert [name for name, _ in symbols if "alloc" in name] == []


def test_only_the_generated_header_and_the_example_depend_on_the_config(tmp_path):
    folders = tmp_path / "first", tmp_path / "second"
    write_c_model(Config.load("small"), folders[0])
    write_c_model(Config.load("nr1024").replace({"noise_input": "variance"}), folders[1])
    differing = {
        path.name for path in folders[0].iterdir() if path.read_text() != (folders[1] / path.name).read_text()
    }
    assert differing == {"duomap_config.h", "duomap_example.c"}
