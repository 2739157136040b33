"""The variables of an HDF5 file: MATLAB's v7.3, Octave's -hdf5, or anybody else's, in NumPy's order."""

from collections.abc import Callable
from functools import partial
from typing import Any

import h5py
import numpy as np

from duomap.files.variable import Variable, unless_matlab_numbers, unless_numbers

_OCTAVE = "OCTAVE_NEW_FORMAT"
_MAX_AXES = 32
_SCALARS = h5py.h5t.TypeFloatID, h5py.h5t.TypeIntegerID


def from_octave(tree: h5py.File) -> bool:
    return any(_OCTAVE in node.attrs for node in _members(tree).values())


def variables(group: h5py.Group, from_matlab: bool) -> dict[str, Variable]:
    """`from_matlab` says that the file has MATLAB's header."""
    fields = partial(variables, from_matlab=from_matlab)
    found = {} if from_matlab else _attributes(group)
    for name, node in _members(group).items():
        if from_matlab:
            found[name] = _matlab(node, partial(fields, node))
        elif _OCTAVE in node.attrs:
            found[name] = _octave(node, fields)
        elif isinstance(node, h5py.Group):
            found[name] = Variable.other("an HDF5 group", partial(fields, node))
        else:
            found[name] = _dataset(node)
    return found


def _members(group: h5py.Group) -> dict[str, Any]:
    """Links are not followed, as they may lead to another file. MATLAB's own groups start with #."""
    own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in own if not name.startswith("#")}


def _attributes(group: h5py.Group) -> dict[str, Variable]:
    """Single numbers, such as the noise, are often kept as attributes."""
    found = {}
    for name in group.attrs:
        stored = group.attrs.get_id(name)
        if stored.shape in ((), (1,)) and isinstance(stored.get_type(), _SCALARS):
            found[name] = Variable((), None, partial(np.asarray, group.attrs[name]))
    return found


def _dataset(node: Any) -> Variable:
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return Variable.other("no array")
    if node.external or node.is_virtual:
        return Variable.other("data from another file, which duomap does not follow")
    return Variable(node.shape, unless_numbers(node.dtype), lambda: np.asarray(node[()]))


def _column_major(node: Any, empty: object) -> Variable:
    """MATLAB and Octave store the axes in reverse, and an empty array as its list of sizes."""
    stored = _dataset(node)
    if stored.holds:
        return stored
    if empty and node.size <= _MAX_AXES:
        return Variable(tuple(map(int, node[()].flat)), None, partial(np.zeros, 0))
    return Variable(stored.shape[::-1], None, lambda: stored.load().T)


def _matlab(node: Any, fields: Callable[[], dict[str, Variable]]) -> Variable:
    is_group = isinstance(node, h5py.Group)
    kind = _text(node.attrs.get("MATLAB_class", "struct" if is_group else "double"))
    if "MATLAB_sparse" in node.attrs:
        kind = "sparse"
    elif is_group and kind == "struct":
        return Variable.other("a MATLAB struct", fields)
    elif kind == "double" and isinstance(node, h5py.Dataset) and node.dtype.hasobject:
        kind = "struct array"  # each of its fields is an array of references
    holds = unless_matlab_numbers(kind)
    return Variable.other(holds) if holds else _column_major(node, node.attrs.get("MATLAB_empty"))


def _octave(node: Any, fields: Callable[[Any], dict[str, Variable]]) -> Variable:
    """Each variable is a group of its `type`, such as "float complex matrix", and its `value`."""
    members = _members(node)
    kind, value = _text(_dataset(members["type"]).load().item()), members.get("value")
    if kind == "scalar struct":
        return Variable.other("an Octave struct", partial(fields, value))
    if kind.endswith(("matrix", "scalar")) and not kind.startswith(("bool", "sparse")):
        return _column_major(value, node.attrs.get("OCTAVE_EMPTY_MATRIX"))
    return Variable.other(f"an Octave {kind}")


def _text(label: object) -> str:
    return label.decode("latin1") if isinstance(label, bytes) else str(label)
