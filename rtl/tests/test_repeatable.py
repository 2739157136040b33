"""The same config gives the same Verilog in every process."""

import os
import subprocess
import sys

import pytest

# The table of inverse roots has an address from two nets.
FACTOR = """
from duomap import Config
from duomap_rtl.kit.convert import to_verilog
from duomap_rtl.stages.factor import factor
print(to_verilog(factor(Config.load("small").replace({"noise_input": "variance"}))))
"""


@pytest.mark.slow
def test_the_verilog_does_not_depend_on_the_hash_seed():
    first, second = (
        subprocess.check_output([sys.executable, "-c", FACTOR], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in ("1", "4")  # MyHDL puts those two in opposite orders
    )
    assert b"always @(radicand_at5, radicand_sum)" in first
    assert first == second
