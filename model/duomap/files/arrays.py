"""The arrays in a NumPy, MATLAB or HDF5 file. Nothing is unpickled."""

import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from duomap.errors import InputError
from duomap.files.variable import Variable, complex_fields, unless_numbers

_HDF5 = b"\x89HDF\r\n\x1a\n"
# A header of the writer's own, such as MATLAB's 512 bytes, may come ahead of the HDF5 signature.
_HDF5_OFFSETS = (0, *(1 << power for power in range(9, 17)))
# HDF5's groups can contain themselves.
_MAX_DEPTH = 16
_MAX_NAMES = 100_000
_SAVE = "write it with numpy.savez(file, y=y, h=h, ...), or in MATLAB or Octave with save -v7"
# How other files start.
_OTHER_FILES = {
    rb"\x80[\x02-\x05]": "a Python pickle or an early PyTorch file, which duomap never unpickles",
    rb'.{5}\0\0\0\{"': "a safetensors file",
    rb"\x1f\x8b": "compressed with gzip, and not an .npz, .npy, .mat or HDF5 file",
}


@dataclass(frozen=True)
class ArrayFile:
    """`from_matlab` includes Octave. Both drop an array's last axes if their length is 1."""

    path: Path
    variables: dict[str, Variable]
    from_matlab: bool

    @cached_property
    def nested(self) -> dict[str, Variable]:
        """The variables, and the members of structs and groups under names such as "cap.rx.y"."""
        found, level = dict(self.variables), self.variables
        for _ in range(_MAX_DEPTH):
            inner: dict[str, Variable] = {}
            for name, variable in level.items():
                if variable.fields and len(found) + len(inner) < _MAX_NAMES:
                    with _damage_reported(self.path):
                        inner |= {f"{name}.{field}": item for field, item in variable.fields().items()}
            found, level = inner | found, inner
        return dict(sorted(found.items(), key=lambda item: item[0].count(".")))

    def load(self, variable: Variable) -> NDArray[Any]:
        with _damage_reported(self.path):
            values = variable.load().reshape(variable.shape)
            parts = complex_fields(values.dtype)
            return values[parts[0]] + 1j * values[parts[1]] if parts else values


@contextmanager
def open_arrays(path: Path) -> Iterator[ArrayFile]:
    """The file's variables, to be loaded inside the block. Its content, not its name, gives its type."""
    with path.open("rb") as file:
        head = file.read(_HDF5_OFFSETS[-1] + len(_HDF5))
    if head.startswith(b"PK"):
        with _damage_reported(path):
            archive = zipfile.ZipFile(path)
        with archive:
            with _damage_reported(path):
                variables = _npz(archive)
            if not variables and (names := archive.namelist()):
                raise InputError(f"{path}: is {_other_zip(names)}")
            yield ArrayFile(path, variables, from_matlab=False)
    elif head.startswith(npy.MAGIC_PREFIX):
        with _damage_reported(path):
            channels = _npy(lambda: path.open("rb"), path.name, path.stat().st_size)
        yield ArrayFile(path, {"h": channels}, from_matlab=False)
    elif any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        import h5py

        from duomap.files import hdf5

        with _damage_reported(path):
            tree = h5py.File(path, "r", locking=False)
        with tree:
            with _damage_reported(path):
                has_header = head.startswith(b"MATLAB")
                variables = hdf5.variables(tree, has_header)
                from_matlab = has_header or hdf5.from_octave(tree)
            yield ArrayFile(path, variables, from_matlab)
    elif head[126:128] in (b"IM", b"MI"):
        from duomap.files import mat5

        with _damage_reported(path):
            variables = mat5.variables(path)
        yield ArrayFile(path, variables, from_matlab=True)
    else:
        known = (text for start, text in _OTHER_FILES.items() if re.match(start, head, re.DOTALL))
        kind = next(known, "not an .npz, .npy, .mat or HDF5 file" if head else "empty")
        raise InputError(f"{path}: is {kind}; {_SAVE}")


def _other_zip(names: list[str]) -> str:
    if any(name.rpartition("/")[2] == "data.pkl" for name in names):
        return (
            "a PyTorch file, which duomap never unpickles; save its tensors in an .npz, with "
            "numpy.savez(file, y=y.detach().cpu().numpy(), h=h.detach().cpu().numpy(), ...)"
        )
    if "[Content_Types].xml" in names or "mimetype" in names:
        return f"a spreadsheet or another office document; {_SAVE}"
    return f"a zip archive of other files, such as {names[0]!r:.80}, and not an .npz; unpack it, or {_SAVE}"


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    """The libraries raise almost any type of exception for a damaged file."""
    try:
        yield
    except MemoryError:
        raise
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:
        raise InputError(f"{path}: is truncated or damaged ({error})") from None


def _npz(archive: zipfile.ZipFile) -> dict[str, Variable]:
    return {
        item.filename.removesuffix(".npy"): _npy(partial(archive.open, item), item.filename, item.file_size)
        for item in archive.infolist()
        if item.filename.endswith(".npy") and not item.filename.startswith("__MACOSX/")
    }


def _npy(opener: Callable[[], IO[bytes]], name: str, size: int) -> Variable:
    def load() -> NDArray[Any]:
        if size < math.prod(shape) * dtype.itemsize:
            raise ValueError(f"{name} is shorter than its header says")
        with opener() as file:
            return npy.read_array(file, allow_pickle=False)

    with opener() as file:
        first_version = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(file)
    holds = "pickled Python objects, which duomap never loads" if dtype.hasobject else unless_numbers(dtype)
    return Variable(shape, holds, load)
