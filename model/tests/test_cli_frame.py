"""What every subcommand shares: options, JSON, errors and exit status."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from duomap import Config, InputError, __version__
from duomap.cli import COMMANDS, display
from duomap.cli.options import ConfigOption, load_config
from duomap.cli.outcome import Outcome, reported
from duomap.config import CURRENT_PRESETS
from duomap.errors import ToolError
from duomap.extras import import_extra


def test_help_loads_nothing_heavy():
    script = "import sys; from duomap.cli import main; main(['--help']); print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "vectors" in words
    assert not [word for word in words if word.endswith("...") and word != "[ARGS]..."]
    assert not {"rich", "numpy", "pydantic", "numba", "myhdl", "cocotb", "matplotlib", "scipy"} & set(words)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_json(cli, name):
    text = cli(name, "--help").stdout
    assert "json" in text and "<bool>" not in text
    assert "--no-such-option" in cli(name, "--json", "--no-such-option", status=2).json["error"]


def test_version_and_bare_command(cli):
    assert cli("--version").stdout == f"duomap {__version__}\n"
    assert "Usage" in cli().stdout


def test_help_names_every_preset():
    assert all(preset in ConfigOption.__metadata__[0].help for preset in CURRENT_PRESETS)


def test_json_is_alone_on_stdout_and_strict(capfd):
    def run():
        print("from Python")
        display.say("from Rich")
        subprocess.run(["echo", "from a child"], check=True)
        return Outcome(
            {"nan": np.float32("nan"), "path": Path("a b"), "list": np.array([1, np.inf])}, ok=False
        )

    assert reported(run, as_json=True) == 1
    out, err = capfd.readouterr()
    assert json.loads(out) == {"ok": False, "nan": None, "path": "a b", "list": [1, None]}
    assert err.splitlines() == ["from Python", "from Rich", "from a child"]


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("h: [bold]bad[/x]"), 2, "h: [bold]bad[/x]"),
        (ToolError("no simulator"), 2, "no simulator"),
        (OSError(errno.ENOSPC, "No space left on device", "out"), 2, "out: No space left on device"),
        (MemoryError(), 2, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failure_is_one_message(capfd, error, status, message):
    def run():
        raise error

    assert reported(run, as_json=True) == status
    out, err = capfd.readouterr()
    assert (json.loads(out), err) == ({"ok": False, "error": message}, f"error: {message}\n")


@pytest.mark.parametrize(
    ("bug", "name"),
    [
        (lambda: 1 // 0, "ZeroDivisionError"),
        (lambda: sys.exit(1), "SystemExit"),
        (lambda: Outcome({"set": {1}}), "TypeError"),
    ],
)
def test_a_bug_keeps_its_traceback_gives_json_and_has_a_status_of_its_own(capfd, bug, name):
    assert reported(bug, as_json=True) == 3
    out, err = capfd.readouterr()
    assert json.loads(out)["ok"] is False
    assert "Traceback" in err
    assert f"error: internal error, and no verdict: {name}" in err


@pytest.mark.parametrize("words", [["--help"], ["info", "-c", "small"], ["info", "-c", "small", "--json"]])
@pytest.mark.parametrize("device", ["full", "pipe"])
def test_an_output_that_takes_nothing_gives_status_2(words, device):
    if device == "pipe":
        closed, descriptor = os.pipe()
        os.close(closed)
    else:
        descriptor = os.open("/dev/full", os.O_WRONLY)
    command = [sys.executable, "-m", "duomap", *words]
    with os.fdopen(descriptor, "wb") as output:
        done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True)
        assert (done.returncode, "Traceback" in done.stderr, "error: " in done.stderr) == (2, False, True)
        assert subprocess.run(command, stdout=output, stderr=output).returncode == 2


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_output(cli, monkeypatch, tmp_path, number, request):
    previous = signal.signal(number, signal.SIG_DFL)  # nohup may have started the tests
    request.addfinalizer(lambda: signal.signal(number, previous))
    monkeypatch.setattr("duomap.vectors.writer._verilog_header", lambda *_: os.kill(os.getpid(), number))
    run = cli("vectors", "--config", "small", "--tones", 3, "--json", status=130)
    assert run.json == {"ok": False, "error": "interrupted"}
    assert not list(tmp_path.iterdir())


def test_users_text_is_never_markup(capfd):
    text = "[red]a[/b] :smile:"
    display.say(text)
    display.table([text], [[text]], title=text)
    with display.progress(text, 1) as advance:
        advance(1)
    display.note(text)
    out, err = capfd.readouterr()
    assert (out.count(text), err.count(text)) == (4, 1)


def test_set_takes_words_numbers_and_dotted_keys():
    config = load_config(
        "nr256", ["max_qam=64QAM", " lanes = 4 ", "u.rounding=floor", 'formats.z.rounding="half_up"']
    )
    changes = {"max_qam": 64, "lanes": 4, "formats.u.rounding": "floor", "formats.z.rounding": "half_up"}
    assert config == Config.load("nr256").replace(changes)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("lanes", "key=value"),
        ("=4", "key=value"),
        ("lane=4", "did you mean 'lanes'"),
        ("lanes=3", "power of two"),
    ],
)
def test_bad_settings(cli, setting, message):
    assert message in cli("vectors", "--set", setting, status=2).stderr


def test_a_missing_extra_prints_the_install_line():
    assert import_extra("json", "synth") is json
    with pytest.raises(ToolError, match=r"pip install 'duomap\[synth\]'"):
        import_extra("duomap_has_no_such_module", "synth")
