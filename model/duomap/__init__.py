"""Exact max-log MAP detection of two MIMO layers, in floating point and bit-true."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from duomap.errors import InputError

if TYPE_CHECKING:
    from duomap.bit_true import detect_fixed
    from duomap.config import Config
    from duomap.fixed.detect import FixedResult
    from duomap.floating.detect import detect
    from duomap.ports import Ports

__all__ = ["Config", "FixedResult", "InputError", "Ports", "detect", "detect_fixed"]
__version__ = "0.4.0"

# Loaded on first use, so that the command line starts without NumPy, Numba or pydantic.
_HOME = {
    "Config": "duomap.config",
    "FixedResult": "duomap.fixed.detect",
    "Ports": "duomap.ports",
    "detect": "duomap.floating.detect",
    "detect_fixed": "duomap.bit_true",
}


def __getattr__(name: str) -> Any:
    # It stays out of `__all__` and `dir`, so that only asking for it by name loads PyTorch.
    if name == "sionna":
        return import_module("duomap.sionna")
    if name not in _HOME:
        raise AttributeError(f"module 'duomap' has no attribute {name!r}")
    return getattr(import_module(_HOME[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
