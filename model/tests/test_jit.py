"""The compiled code is cached, and needs neither a cache nor this machine's vector instructions."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import duomap
from duomap.study.channels import Channel, arguments, draw_tones, seeded

BOTH_DETECTORS = """
import pickle, sys, duomap
from duomap.fixed import kernel
cases = pickle.load(sys.stdin.buffer)
results = [(duomap.detect(**given), duomap.detect_fixed(**given, config="nr1024").codes) for given in cases]
stats = kernel._detect.stats
pickle.dump((results, stats.cache_path, len(stats.cache_hits)), sys.stdout.buffer)
"""


def run_elsewhere(**environment):
    """Holds another process's LLRs equal to this one's, and returns its cache's folder and hits."""
    port, channel = duomap.Config.load("nr1024").formats.prior, Channel(3, interferer=20)
    cases = [
        arguments(draw_tones(seeded(orders), 21, channel, orders, 20, "ordinary", port)[0])
        for orders in ((4, 1024), (16, 256), (64, 64))
    ]
    here = [(duomap.detect(**given), duomap.detect_fixed(**given, config="nr1024").codes) for given in cases]
    answer = subprocess.check_output(
        [sys.executable, "-c", BOTH_DETECTORS], input=pickle.dumps(cases), env=os.environ | environment
    )
    there, folder, hits = pickle.loads(answer)
    np.testing.assert_equal(there, here)
    return folder, hits


def test_a_later_process_compiles_nothing():
    assert run_elsewhere()[1] == 1


def test_the_same_bits_on_a_baseline_processor_with_nowhere_to_cache_and_jit_disabled(tmp_path):
    """A file in a folder's place stops even root from writing there."""
    package = tmp_path / "duomap"
    shutil.copytree(Path(duomap.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(package / "__pycache__"))
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_DISABLE_JIT": "1"}
    assert run_elsewhere(PYTHONPATH=str(tmp_path), **settings, **nowhere) == (None, 0)
