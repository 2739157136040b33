"""Counts the operations that the floating-point detectors perform on one tone, by running them.

The kernel's own source runs uncompiled, on one lane of numbers that count what is done to them.
"""

import sys
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

from duomap.floating import exhaustive
from duomap.floating.detect import detect_tones
from duomap.floating.kernel import triangle, with_priors
from duomap.inputs import Tones

_KINDS = {
    **dict.fromkeys(("multiply", "square", "divide", "sqrt"), "multiplies"),
    **dict.fromkeys(("add", "subtract"), "adds"),
    **dict.fromkeys(("maximum", "minimum", "greater", "greater_equal", "less"), "comparisons"),
}
# Operations by kind, and calls by (function, caller)
_tally: Counter[Any] = Counter()


class Counted(np.ndarray):
    """Reals or complex numbers whose arithmetic goes into the tally, as real operations."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(value) for value in inputs]
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        result = np.asarray(getattr(ufunc, method)(*plain, **options))
        count = plain[0].size - result.size if method == "reduce" else result.size
        if ufunc is np.multiply and all(value.dtype.kind == "c" for value in plain):
            _tally.update(multiplies=4 * count, adds=2 * count)
        elif ufunc.__name__ in _KINDS:
            _tally[_KINDS[ufunc.__name__]] += count * (2 if result.dtype.kind == "c" else 1)
        return result.view(Counted) if result.dtype.kind in "fc" else result


class _Lane(Counted):
    """In compiled code, `+=` makes a new value."""

    __iadd__, __isub__ = Counted.__add__, Counted.__sub__  # type: ignore[assignment]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        result = super().__array_ufunc__(ufunc, method, *inputs, **options)
        return _lane(result) if isinstance(result, Counted) else -int(result)


def _lane(value: Any) -> Any:
    return np.asarray(value).view(_Lane) if np.asarray(value).dtype.kind == "f" else int(value)


_ONE_LANE: dict[str, Callable[..., Any]] = {
    "gather": lambda source, index: _lane(source.flat[index]),
    "gather_pair": lambda source, row, column: tuple(_lane(source.flat[row + column + n]) for n in range(2)),
    "lane_numbers": lambda: 0,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "real_table": lambda size: [None] * size,
    "scatter_pair": lambda target, row, column, pair: np.put(target, row + column + np.arange(2), pair),
    "spread": _lane,
    "sqrt": np.sqrt,
    "where": lambda mask, a, b: _lane(a if mask else b),
}


def _watched(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*values: Any) -> Any:
        _tally[name, sys._getframe(1).f_code.co_name] += 1
        return function(*values)

    return call


def _uncompiled(names: dict[str, Any]) -> dict[str, Callable[..., Any]]:
    """Watched Python functions for the compiled ones among a module's names."""
    source = {name: value.py_func for name, value in names.items() if hasattr(value, "py_func")} | _ONE_LANE
    return {name: _watched(name, function) for name, function in source.items() if name in names}


def count_operations(tone: Tones, method: str) -> dict[str, int]:
    """Metrics, boundaries, multiplies, adds and comparisons for one tone with priors and white noise."""
    expected = detect_tones(tone, method=method, extrinsic=True)
    _tally.clear()
    if method == "exhaustive":
        whitened, llrs = exhaustive._whitened, exhaustive._llrs

        def counted_llrs(likelihood: Any, prior: Any, *rest: Any) -> Any:
            _tally["metrics"] += likelihood.size
            return llrs(likelihood.view(Counted), prior.view(Counted), *rest)

        changes: Any = {"_whitened": lambda *given: whitened(*given).view(Counted), "_llrs": counted_llrs}
        with patch.multiple(exhaustive, **changes):
            llr = detect_tones(tone, method=method, extrinsic=True)
    else:
        with ExitStack() as stack:
            for module in (triangle, with_priors):
                stack.enter_context(patch.multiple(module, **dict[str, Any](_uncompiled(vars(module)))))
            llr = detect_tones(tone, method=method, extrinsic=True)
        # Each metric takes one distance, and each boundary meets a running maximum.
        _tally["metrics"] = _tally["energy", "_candidates"]
        _tally["boundaries"] = _tally["maximum", "_threshold"]
    np.testing.assert_allclose(llr, expected, rtol=1e-12)
    return {kind: _tally[kind] for kind in ("metrics", "boundaries", "multiplies", "adds", "comparisons")}
