"""Writes LLRs as .npz, .mat or CSV."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.errors import InputError
from duomap.files.capture import Capture, holds_channels
from duomap.files.output import output_file

SUFFIXES = (".npz", ".mat", ".csv")
_CSV_ROWS = 1 << 14


def check_destination(path: Path, source: Path) -> None:
    """Refuses, before any work, a name that gives no format or that would replace a capture."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"--out: {path} must end in one of {', '.join(SUFFIXES)}")
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"--out: {path} is the input file, which would be lost")
    if path.is_file() and holds_channels(path):
        raise InputError(f"--out: {path} holds channels, which would be lost; move it, or change --out")


def write_results(
    path: Path, arrays: Mapping[str, NDArray[Any]], capture: Capture, bits: Sequence[int]
) -> None:
    """`arrays` are (N, ...), and `bits` is each layer's number of LLRs. CSV takes `llr` and `overflow`."""
    shaped: dict[str, Any] = {name: capture.shaped(values) for name, values in arrays.items()}
    with output_file(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **shaped)
        elif path.suffix.lower() == ".mat":
            from scipy.io import savemat

            savemat(file, shaped, oned_as="column")
        else:
            columns = [f"llr{layer}_{bit}" for layer, count in enumerate(bits, 1) for bit in range(count)]
            flags = [arrays["overflow"]] if "overflow" in arrays else []
            file.write((",".join([*columns, "overflow"] if flags else columns) + "\n").encode())
            for start in range(0, len(capture), _CSV_ROWS):
                rows = np.column_stack(
                    [values[start : start + _CSV_ROWS] for values in (arrays["llr"], *flags)]
                )
                np.savetxt(file, rows, fmt="%.17g", delimiter=",")
