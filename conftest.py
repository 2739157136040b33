"""Fixtures for the tests of all three packages."""

import json
import os
import shutil
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from duomap.cli import main
from duomap.vectors.reader import open_set
from duomap.vectors.words import unpack_response

ROOT = Path(__file__).resolve().parent

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def _is_set(variable):
    return os.environ.get(variable, "").lower() in ("1", "true")


def _missing(reason):
    """A skip on a developer's machine is a failure in CI, where nothing may go unchecked."""
    if _is_set("CI"):
        pytest.fail(f"{reason} (CI=true allows no skip)", pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def root():
    """The checkout."""
    return ROOT


@pytest.fixture(scope="session")
def reference():
    """The folder of outside reference data, which lies beside the checkout."""
    folder = ROOT.parent / "shared" / "reference"
    if not folder.is_dir():
        if _is_set("DUOMAP_NO_REFERENCE"):
            pytest.skip("DUOMAP_NO_REFERENCE is set")
        _missing("the outside reference data is not in ../shared/reference")
    return folder


@pytest.fixture(scope="session")
def require():
    """require("iverilog"), require(module="dask") or require(path=...): skips the test if that is absent."""

    def check(program=None, *, module=None, path=None, hint=""):
        advice = f": {hint}" if hint else ""
        if program and not shutil.which(program):
            _missing(f"{program} is not installed{advice}")
        if module and not find_spec(module):
            _missing(f"the Python package {module} is not installed{advice}")
        if path and not Path(path).exists():
            _missing(f"{path} is not installed{advice}")

    return check


@dataclass(frozen=True)
class Run:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """cli("vectors", "--tones", 5) runs duomap in this process, in tmp_path, and checks the exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capfd.readouterr()
        result = Run(main([str(argument) for argument in arguments]), *capfd.readouterr())
        assert status in (None, result.status), f"exit status {result.status}\n{result.stdout}{result.stderr}"
        return result

    return run


@pytest.fixture(scope="session")
def codes_of():
    """codes_of(folder) gives a detector's vector set as one `Stimulus` and its `Response`."""

    def read(folder, config=None):
        stored = open_set(Path(folder), config)
        [(stimulus, expected)] = stored.words(stored.tones)
        return stored.top.stimulus(stimulus), unpack_response(expected, stored.config)

    return read
