"""cocotb benches and the simulator runner. `Scoreboard` is for a bench of your own."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from duomap_cosim.scoreboard import Scoreboard

__all__ = ["Scoreboard"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the regression's own benches start without NumPy and Numba.
    if name not in __all__:
        raise AttributeError(f"module 'duomap_cosim' has no attribute {name!r}")
    return import_module("duomap_cosim.scoreboard").Scoreboard


def __dir__() -> list[str]:
    return __all__
