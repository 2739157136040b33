"""How far the floating-point search is limited."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from duomap.settings import Settings


class Window(NamedTuple):
    """`size` and `cap` are `detect`'s `window` and `window_cap`.

    `firsts` (N, layer, axis) puts each window where the bit-true model had it.
    """

    size: int = 0
    cap: bool = False
    firsts: NDArray[np.int64] = np.empty((0, 2, 2), np.int64)

    @classmethod
    def of(cls, config: "Settings", firsts: NDArray[np.int64] | None = None) -> "Window":
        return (
            cls(config.window, config.window_cap)
            if firsts is None
            else cls(config.window, config.window_cap, firsts)
        )


WHOLE = Window()
