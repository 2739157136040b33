"""How the kernels are compiled: once, on first use, with strict IEEE arithmetic and without the GIL."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numpy.typing import ArrayLike, DTypeLike, NDArray

from duomap.compiled.bounds import CHECKED

# No kernel allocates, so none needs Numba's reference counts.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False, "boundscheck": CHECKED}
# What any kernel may be built from. Constants are compiled in, such as the orders and the slicer's limits.
_SHARED_SOURCES = (
    "constellation.py",
    "formats.py",
    "floating/slicer.py",
    "floating/window.py",
    "compiled/*.py",
)


class _Kernel(CPUDispatcher):
    """Compiled even under NUMBA_DISABLE_JIT, because Python cannot run the vector type of simd.py."""

    def compile(self, sig: tuple[types.Type, ...]) -> Any:
        # Numba's own functions that a kernel calls are compiled now, and would heed the setting.
        with global_compiler_lock:
            numba.config.reload_config()
            disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
            try:
                return super().compile(sig)
            finally:
                numba.config.DISABLE_JIT = disabled


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A compiled function that Python calls. Its helpers are in its own file, or in its `kernel` folder."""
    # Numba's cache notices changes to the function's own file only, so the others go into the entry's name.
    here, home = Path(__file__), Path(function.__code__.co_filename).parent
    sources = [path for name in _SHARED_SOURCES for path in sorted(here.parents[1].glob(name))]
    if home.name == "kernel":
        sources += sorted(home.glob("*.py"))
    function.__qualname__ += f"_{zlib.crc32(b''.join(path.read_bytes() for path in sources), CHECKED):08x}"
    compiled = _Kernel(function, targetoptions={"nopython": True, "nogil": True, **_OPTIONS})
    with suppress(RuntimeError):  # no folder can be written: compile in every process
        compiled.enable_caching()
    return compiled


class _Helper(CPUDispatcher):
    """Compiled once for all constant arguments, where Numba would compile it for each of their values."""

    def get_call_template(self, args: tuple[types.Type, ...], kws: dict[str, types.Type]) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A compiled function that only kernels call."""
    return _Helper(function, targetoptions={"nopython": True, "no_cpython_wrapper": True, **_OPTIONS})


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is copied into its callers, so that its vectors need not pass through memory."""
    options = {"nopython": True, "no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return _Helper(function, targetoptions=options)


def operand(values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """A contiguous read-only view or copy. Any other kind of array would make Numba compile again."""
    array = np.asarray(values, dtype, order="C")
    view = array.view() if array.flags.aligned else array.copy()
    view.setflags(write=False)
    return view
