"""The exported MATLAB functions, under Octave."""

import subprocess

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import duomap
from duomap.channels.models import gaussian, seeded
from duomap_rtl.export.folder import write_ip

pytestmark = pytest.mark.slow
CONFIGS = {
    "duomap": duomap.Config.load("lte64"),
    "rx1": duomap.Config.load("nr256_carrier_v2").replace({"prefix": "rx1"}),
    "eq": duomap.Config.load("lte64").replace({"prefix": "eq", "input": "gram"}),
}


def octave(folder, script):
    command = ["octave-cli", "--norc", "--quiet", "--eval", f"addpath('matlab'); {script}"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300, check=False)


@pytest.fixture(scope="module")
def built(require, tmp_path_factory):
    require("mkoctfile", hint="apt-get install octave octave-dev")
    folders = {}
    for prefix, config in CONFIGS.items():
        folders[prefix] = tmp_path_factory.mktemp("ip") / "with a space"
        write_ip(config, folders[prefix], 200)
        assert f"run {prefix}_build" in octave(folders[prefix], f"{prefix}_example").stderr
        run = octave(folders[prefix], f"{prefix}_build; {prefix}_example")
        assert run.returncode == 0, run.stderr
        assert "warning" not in run.stderr
    return folders


@pytest.mark.parametrize("prefix", CONFIGS)
def test_the_example_passes_and_can_fail(built, prefix):
    run = octave(built[prefix], f"disp(get_help_text('{prefix}_detect')); {prefix}_example")
    assert "tones x antennas x layers" in run.stdout
    assert run.stdout.endswith("PASS\n")
    path = built[prefix] / "vectors/expected.hex"
    right = path.read_text()
    path.write_text(right[:-2] + "01"[right[-2] == "0"] + "\n")
    assert "FAIL" in octave(built[prefix], f"{prefix}_example").stderr
    path.write_text(right)


def test_the_functions_use_no_operator_of_octaves_own(built):
    (built["rx1"] / "control.m").write_text("function control()\nx = 1; x += 1;\nend\n")
    names = ["control", "rx1_build", "rx1_check", "rx1_detect", "rx1_model", "rx1_example"]
    run = octave(
        built["rx1"],
        "warning('on', 'Octave:language-extension');" + "".join(f"nargin('{name}');" for name in names),
    )
    assert "control.m" in run.stderr
    assert "rx1_" not in run.stderr


def cases(config):
    """Arguments of `detect_fixed`."""
    rng, top = seeded("matlab", config.prefix), config.max_qam
    for tones, antennas, layers in (
        (60, config.antennas, 2),
        (2, 2, 2),
        (1, 2, 2),
        (40, 2, 1),
        (40, 1, 1),
        (1, 1, 1),
        (0, 2, 2),
    ):
        y, h, v = (gaussian(rng, tones, antennas, *more) for more in ((), (layers,), (1,)))
        cov = 0.02 * (np.eye(antennas) + 3 * (v @ v.conj().mT if antennas > 1 else abs(v)))
        noises = [{"noise_var": 0.03}, {"noise_var": rng.uniform(1e-6, 0.1, tones)}, {"noise_cov": cov}]
        noises += [{"noise_cov": cov[0]}] if tones else []
        for number, noise in enumerate(noises * 2):
            qam = [top, (16, top)[-layers:], 4, 2 if layers == 1 else 16][(number + number // 4) % 4]
            bits = int(np.log2(np.broadcast_to(qam, layers)).sum())
            given = {"y": y, "h": h, "qam": qam, **noise}
            if number % 2:
                given |= {"labels": "802.11", "gain": 0.4, "output": "extrinsic"}
            if number % 3 == 1:
                given["sign"] = "p0/p1"
            if config.priors and number > 1 and tones:
                given["prior"] = rng.normal(0, 6, (tones, bits))
            if qam == top and tones:
                given["tone_qam"] = rng.choice([4, 16, top] + [2] * (layers == 1), (tones, layers))
            if config.takes_gram:
                given.pop("gain", None)
            yield given
            if config.takes_gram and tones:
                terms = {"gram": h.conj().mT @ h / 0.02, "matched": (h.conj() * y[..., None]).sum(1) / 0.02}
                yield {key: given[key] for key in given if key not in ("y", "h", *noise)} | terms
    # Ever stronger, until no port's exponent can hold the tone.
    y, h = gaussian(rng, 20, 2), gaussian(rng, 20, 2, 2)
    yield {"y": y, "h": h, "qam": top, "noise_var": np.logspace(-2, -21, 20)}


@pytest.mark.parametrize("prefix", CONFIGS)
def test_the_llrs_and_flags_equal_those_of_detect_fixed(built, prefix):
    calls, lines, arrays = list(cases(CONFIGS[prefix])), ["load in.mat"], {}
    for number, given in enumerate(calls):
        own = dict.fromkeys(("y", "h", "noise"), np.zeros((0, 0)))
        own |= {"noise" if "noise" in key else key: value for key, value in given.items()}
        arrays |= {f"{key}{number}": value for key, value in own.items()}
        options = "".join(f", '{key}', {key}{number}" for key in own if key not in ("y", "h", "noise", "qam"))
        lines.append(
            f"[llr{number}, flag{number}] = {prefix}_detect(y{number}, h{number}, noise{number}, "
            f"qam{number}{options})"
        )
    savemat(built[prefix] / "in.mat", arrays)
    run = octave(built[prefix], ";\n".join([*lines, "save -v7 out.mat llr* flag*"]))
    assert run.returncode == 0, run.stderr
    found, flagged = loadmat(built[prefix] / "out.mat"), 0
    for number, given in enumerate(calls):
        expected = duomap.detect_fixed(**given, config=CONFIGS[prefix])
        np.testing.assert_array_equal(found[f"llr{number}"], expected.llr, str(number))
        assert found[f"flag{number}"].ravel().tolist() == expected.overflow.tolist(), number
        flagged += expected.overflow.sum()
    assert flagged


TONES = "y = [3 -2; 1 0; -4 2]; h = cat(3, [2 1; 0 1; 3 -1], [1 2; 2 0; -1 1]);"
SAME = [
    "single(y), single(h), single(2), single(16)",
    "int16(y), int8(h), uint8(2), int64(16)",
    "sparse(y), h, sparse(2), sparse(16)",
    "complex(y), h, [2 2 2], '16QAM'",
    "y, h, 2 * eye(2), {'16qam', 'QAM-16'}",
    "y, h, 2 * speye(2), [16; 16], 'Prior', [], 'gain', []",
]
REFUSED = {
    "[], [], 1, 4": "y: expected",
    "y', h, 2, 16": "y: expected",
    "y, h(1:2, :, :), 2, 16": "h: expected 3 x 2 x layers",
    "y, cat(3, h, h), 2, 16": "h: expected",
    "y, cat(4, h, h), 2, 16": "h: expected",
    "y > 0, h, 2, 16": "y: expected numbers, got logical",
    "{y}, h, 2, 16": "got cell",
    "y, h, [], 16": "noise: expected",
    "y, h, [1 2], 16": "noise: expected",
    "y, h, -20, 16": "not in dB",
    "y, h, 1i, 16": "must be real",
    "y, h, Inf, 16": "tone 1: noise_var",
    "y, h, [1 2; 2 1], 16": "not positive definite",
    "y ./ [1; 0; 1], h, 2, 16": "tone 2: y: holds NaN",
    "y, h, 2, 256": "qam: expected orders among",
    "y, h, 2, 'psk'": "qam: expected orders among",
    "y, h, 2, []": "qam: expected one order",
    "y, h, 2, [4 4 16]": "tone_qam",
    "y, h, 2, [2 4]": "BPSK only on a single layer",
    "y, h, 2, 4, 'tone_qam', [4; 16; 4]": "up to those of qam",
    "y, h, 2, 4, 'prior', ones(3, 3)": "prior: expected 3 x 4",
    "y, h, 2, 4, 'prior', NaN": "prior: holds NaN",
    "y, h, 2, 4, 'gain', 0": "gain: expected",
    "y, h, 2, 4, 'sign', 1": "sign: expected one of",
    "y, h, 2, 4, 'colour', 1": "option: expected one of",
    "y, h, 2, 4, 'prior'": "pairs",
}


def test_any_kind_of_number_is_taken_and_anything_else_is_an_error(built):
    lines = [
        TONES,
        *(f"assert(isequal(duomap_detect({call}), duomap_detect(y, h, 2, 16)));" for call in SAME),
    ]
    lines += [
        f"try, duomap_detect({call}); disp taken; catch e, disp([e.identifier e.message]); end;"
        for call in REFUSED
    ]
    run = octave(built["duomap"], "\n".join(lines))
    assert run.returncode == 0, run.stderr
    for line, (call, reason) in zip(run.stdout.splitlines(), REFUSED.items(), strict=True):
        assert line.startswith("duomap:input"), call
        assert reason in line, call


def test_words_in_either_form_and_no_argument_crashes_the_mex_file(built):
    script = """
        [~, ~, words] = duomap_detect(y, h, 2, 16);
        hex = reshape(sprintf('%02X', fliplr(words).'), [], 3).';
        assert(hex2dec(duomap_model(cellstr(hex))(:, end - 1:end)), double(duomap_model(words)(:, 1)));
        assert(rows(duomap_model({})), 0);
        junk = {[], 1, NaN(1, 3), [2 0 0], 'pack', 'model', 'unpack', words, words.', ...
                sparse(double(words.')), NaN(35, 2), 1e300 * ones(35, 2), complex(ones(35, 2)), ...
                ones(35, 2, 2), {1}, struct(), true};
        taken = 0;
        for a = junk
            for b = junk
                for c = junk
                    try, one = duomap_mex(a{1}, b{1}, c{1}); taken += 1; end
                end
                try, [one, two] = duomap_mex(a{1}, b{1}); taken += 1; end
                try, duomap_mex(a{1}, b{1}); taken += 1; end
            end
        end
        printf('%d', taken);
    """
    run = octave(built["duomap"], TONES + script)
    assert (run.returncode, run.stdout) == (0, "1"), run.stderr


def test_a_mex_file_that_another_export_left_is_refused(require, tmp_path):
    require("mkoctfile", hint="apt-get install octave octave-dev")
    first = duomap.Config.load("small").replace({"max_qam": 4})
    calls = "duomap_detect([1 1i], ones(1, 2, 2), 0.1, 4)", "duomap_model(zeros(1, 38, 'uint8'))"
    write_ip(first, tmp_path, 2)
    assert octave(tmp_path, f"duomap_build; {'; '.join(calls)}").returncode == 0
    # The words keep their sizes, so nothing else would notice.
    write_ip(first.replace({"llr.frac": 1}), tmp_path, 2)
    for call in calls:
        assert "another config or version; run duomap_build again" in octave(tmp_path, call).stderr
    assert octave(tmp_path, "duomap_build; duomap_example").stdout.endswith("PASS\n")
