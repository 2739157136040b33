"""`duomap.Ports`."""

import json

import numpy as np
import pytest

import duomap
from duomap import InputError, Ports
from duomap.channels.models import gaussian, seeded


def words_of(path):
    return [int(word, 16) for word in path.read_text().split()]


@pytest.mark.parametrize("name", ["small", "nr256", "nr256_carrier", "nr256_carrier/factor"])
def test_the_committed_sets_are_made_and_answered_again(root, name):
    folder, preset = root / "vectors" / name, name.split("/")[0]
    ports, sent = Ports(preset, second_top=name != preset), words_of(folder / "stimulus.hex")
    assert ports.stimulus(len(sent)) == sent
    assert ports.predict(iter(sent)) == words_of(folder / "expected.hex")
    assert ports.predict(sent[3]) == words_of(folder / "expected.hex")[3]
    assert ports.stimulus(9, seed=1) != sent[:9]


@pytest.mark.parametrize(
    ("config", "layers", "given", "more"),
    [
        ("nr256", 2, {"qam": (64, 256)}, {"prior": np.arange(14.0) - 7, "output": "extrinsic"}),
        ("nr256", 2, {"qam": 64, "sign": "p0/p1", "labels": "802.11"}, {"prior": np.arange(12.0) - 5}),
        ("small", 2, {"qam": 16, "tone_qam": np.tile([[4, 16], [16, 4]], (6, 1))}, {"gain": 0.5}),
        ("small", 1, {"qam": [16]}, {}),
        ("small", 1, {"qam": "bpsk"}, {}),
        ("nr256_carrier", 2, {"qam": 256}, {"noise_var": None, "noise_cov": [[0.2, 0.1j], [-0.1j, 0.1]]}),
    ],
)
def test_pack_predict_and_unpack_are_detect_fixed(config, layers, given, more):
    rng, ports = seeded("ports"), Ports(config)
    tones = {"y": gaussian(rng, 12, 2), "h": gaussian(rng, 12, 2, layers), "noise_var": 0.1} | more
    wanted = duomap.detect_fixed(**tones, **given, config=config)
    found = ports.unpack(ports.predict(ports.pack(**tones, **given)), **given)
    for name in ("llr", "codes", "overflow"):
        np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name), strict=True)
    assert wanted.codes.any()


def test_no_words():
    ports = Ports("small")
    assert (
        ports.stimulus(0)
        == ports.predict([])
        == ports.pack(np.ones((0, 2)), np.eye(2), qam=4, noise_var=1)
        == []
    )
    assert ports.unpack([], qam=16).llr.shape == (0, 8)


def test_fields_are_those_of_the_manifest(root):
    ports, files = Ports("small"), json.loads((root / "vectors/small/manifest.json").read_text())["files"]
    for name, fields, word in (
        ("stimulus.hex", ports.input_fields, ports.input_word),
        ("expected.hex", ports.output_fields, ports.output_word),
    ):
        assert list(fields(0)) == [field["name"] for field in files[name]["fields"]]
        words = words_of(root / "vectors/small" / name)
        assert [word(**fields(each)) for each in words] == words
    assert ports.output_word(llr2_1=-2, overflow=1) == 0x01_0000_FE00_0000_0000
    assert ports.output_fields(0x80)["llr1_0"] == -128


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ports: ports.predict([0, 1 << 336]), r"words\[1\]: has 337 bits"),
        (lambda ports: ports.predict([-1]), "is negative"),
        (lambda ports: ports.predict([1.0]), "expected an integer"),
        (lambda ports: ports.predict(b"\0" * 42), "got bytes"),
        (lambda ports: ports.unpack([1 << 72], qam=16), "has 73 bits"),
        (lambda ports: ports.unpack([1 << 16], qam=4), "word 0 has LLRs past"),
        (lambda ports: ports.unpack([0], qam=64), "above the config's max_qam"),
        (lambda ports: ports.unpack([0], qam=16, tone_qam=[4, 4, 4]), "tone_qam"),
        (lambda ports: ports.stimulus(-1), "tones: expected"),
        (lambda ports: ports.stimulus(10**12), "tones: expected"),
        (lambda ports: ports.stimulus(1, seed=0.5), "seed: expected"),
        (lambda ports: ports.output_word(llr1_0=128), "from -128 to 127"),
        (lambda ports: ports.input_word(order1=-1), "from 0 to 7"),
        (lambda ports: ports.input_word(y=0), "is no field"),
        (lambda ports: ports.pack(np.ones(2), np.ones((2, 3)), qam=4, noise_var=1), "has 3 layers"),
        (lambda ports: ports.pack(np.ones(2), np.eye(2), qam="bpsk", noise_var=1), "BPSK"),
        (lambda ports: Ports("small", second_top=True), "has a second top"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call(Ports("small"))
