"""What holds whether or not Sionna is installed. The tests that need it are in sionna_tests/."""

import re
import sys
from importlib import import_module

import pytest

import duomap

PACKAGES = ("model/duomap", "rtl/duomap_rtl", "cocotb_tests/duomap_cosim")


@pytest.mark.parametrize("reach", [lambda: import_module("duomap.sionna"), lambda: duomap.sionna.Detector])
def test_a_missing_sionna_gives_the_install_line(reach, monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", None)
    with pytest.raises(ModuleNotFoundError, match=r"needs Sionna 2 .* pip install 'sionna>=2\.2,<3'"):
        reach()


def test_listing_the_package_does_not_reach_the_adapter():
    assert "sionna" not in [*dir(duomap), *duomap.__all__]


def test_only_the_adapter_imports_torch_and_nothing_imports_the_adapter(root):
    imports = re.compile(r"^\s*(import|from [\w.]+ import|from) [\w., ]*\b(torch|sionna)\b", re.MULTILINE)
    sources = [path for package in PACKAGES for path in (root / package).rglob("*.py")]
    found = [path for path in sources if imports.search(path.read_text("utf-8"))]
    assert found == [root / "model/duomap/sionna.py"]
