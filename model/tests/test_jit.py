"""The compiled code is cached, and needs neither a cache nor this machine's vector instructions."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import duomap
from duomap.channels.models import Channel, arguments, draw_tones, seeded

BOTH_DETECTORS = """
import pickle, sys, duomap
cases = pickle.load(sys.stdin.buffer)
results = [(duomap.detect(**given), duomap.detect_fixed(**given, config="nr1024").codes) for given in cases]
modules = [module for name, module in sys.modules.items() if name.startswith("duomap.")]
values = [value for module in modules for value in vars(module).values()]
kernels = {each for each in values if isinstance(each, duomap.compiled.jit._Kernel)}
hits = sum(len(each.stats.cache_hits) for each in kernels)
misses = sum(len(each.stats.cache_misses) for each in kernels)
pickle.dump((results, {each.stats.cache_path for each in kernels}, hits, misses), sys.stdout.buffer)
"""


def run_elsewhere(**environment):
    """Holds another process's LLRs equal to this one's, and returns its caches' folders, hits and misses."""
    port, channel = duomap.Config.load("nr1024").formats.prior, Channel(3, interferer=20)
    cases = [
        arguments(draw_tones(seeded(orders), 21, channel, orders, 20, "ordinary", port)[0])
        for orders in ((4, 1024), (16, 256), (64, 64))
    ]
    cases += [given | {"prior": None} for given in cases]
    here = [(duomap.detect(**given), duomap.detect_fixed(**given, config="nr1024").codes) for given in cases]
    answer = subprocess.check_output(
        [sys.executable, "-c", BOTH_DETECTORS], input=pickle.dumps(cases), env=os.environ | environment
    )
    there, folders, hits, misses = pickle.loads(answer)
    np.testing.assert_equal(there, here)
    return folders, hits, misses


def test_a_later_process_compiles_nothing():
    _, hits, misses = run_elsewhere()
    assert hits > 0 and misses == 0


@pytest.mark.parametrize("source", ["constellation.py", "floating/slicer.py", "floating/kernel/triangle.py"])
def test_an_edit_to_what_is_compiled_in_gives_a_kernel_a_new_entry_in_the_cache(source, tmp_path):
    def entry():
        program = "from duomap.floating.kernel.with_priors import detect; print(detect.py_func.__qualname__)"
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", program], env=environment)

    package = tmp_path / "duomap"
    shutil.copytree(Path(duomap.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    before = entry()
    with (package / source).open("a") as file:
        file.write("# edited\n")
    assert entry() != before


@pytest.mark.slow
@pytest.mark.long
def test_the_same_bits_on_a_baseline_processor_with_nowhere_to_cache_and_jit_disabled(tmp_path):
    """A file in a folder's place stops even root from writing there."""
    package = tmp_path / "duomap"
    shutil.copytree(Path(duomap.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(package / "__pycache__"))
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_DISABLE_JIT": "1"}
    assert run_elsewhere(PYTHONPATH=str(tmp_path), **settings, **nowhere)[:2] == ({None}, 0)


OUT_OF_RANGE = """
import numpy as np, pytest
from numba import njit
from duomap.compiled.simd import gather, integer_table, spread

@njit
def stored(place):
    table = integer_table(4)
    table[place] = spread(1)

@njit
def gathered(array, place):
    gather(array, spread(place))

stored(3), gathered(np.zeros(4), 3)
for place in (-1, 4):
    pytest.raises(IndexError, stored, place)
    pytest.raises(IndexError, gathered, np.zeros(4), place)
"""


def test_an_index_out_of_range_is_an_error_when_bounds_are_checked():
    subprocess.run(
        [sys.executable, "-c", OUT_OF_RANGE], env=os.environ | {"DUOMAP_CHECK_BOUNDS": "1"}, check=True
    )
