"""The variables of a .mat file of version 5 to 7."""

from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque, varmats_from_mat
from scipy.sparse import issparse

from duomap.files.variable import Variable, unless_matlab_numbers, unless_numbers


def variables(path: Path) -> dict[str, Variable]:
    def load(name: str) -> Any:
        with path.open("rb") as file:
            return loadmat(file, variable_names=[name])[name]

    def variable(name: str, shape: tuple[int, ...], kind: str) -> Variable:
        if kind == "struct" and shape == (1, 1):
            return Variable.other("a MATLAB struct", lambda: _fields(load(name)))
        holds = unless_matlab_numbers("struct array" if kind == "struct" else kind)
        return Variable(shape, holds, partial(load, name))

    with path.open("rb") as file:
        try:
            listed = whosmat(file)
        except TypeError:
            # An object, such as a string or a table, has no shape, and SciPy gives up on the whole file.
            listed = [_only_entry(piece) for _, piece in varmats_from_mat(file)]
    return {name: variable(name, shape, kind) for name, shape, kind in listed if not name.startswith("__")}


def _only_entry(file: BinaryIO) -> tuple[str, tuple[int, ...], str]:
    try:
        return whosmat(file)[0]
    except TypeError:
        name, value = next(item for item in loadmat(file).items() if not item[0].startswith("__"))
    # SciPy calls every object "None", and leaves its name in its first field.
    return value[0][0].decode("latin1") if name == "None" else name, (), "object"


def _fields(struct: Any) -> dict[str, Variable]:
    return {name: _field(struct[name].item()) for name in struct.dtype.names or ()}


def _field(value: Any) -> Variable:
    if issparse(value):
        kind = "sparse"
    elif isinstance(value, MatlabFunction | MatlabObject | MatlabOpaque) or not isinstance(value, np.ndarray):
        kind = "object"
    elif value.dtype.names and value.size == 1:
        return Variable.other("a MATLAB struct", partial(_fields, value))
    elif value.dtype.names:
        kind = "struct array"
    elif unless_numbers(value.dtype):
        kind = "cell" if value.dtype.hasobject else "char"
    else:
        return Variable(value.shape, None, lambda: value)
    return Variable((), unless_matlab_numbers(kind), partial(np.zeros, ()))
