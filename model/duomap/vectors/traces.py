"""Each stage's output as `$readmemh` text: a line for each tone, and on it a word for each element."""

from typing import NamedTuple

import numpy as np

from duomap.config import Config
from duomap.fixed.arithmetic import Codes

_DIGITS = np.frombuffer(b"0123456789abcdef", dtype=np.uint8)


class Signal(NamedTuple):
    """A code of `width` bits that stands for code * 2**-frac."""

    width: int
    signed: bool
    frac: int


def signal_formats(config: Config) -> dict[str, dict[str, Signal]]:
    """Stage -> signal -> format, for everything in `pipeline.trace`."""

    def point(name: str) -> Signal:
        form = config.formats[name]
        return Signal(form.width, form.signed, form.frac)

    move, z = config.formats.threshold, {"z": point("z")} if config.priors else {}
    stages = {
        "factor": {"w": point("weight"), "exponent": Signal(8, True, 0)},
        "limit": {"exponent": Signal(8, True, 0)},
        "window": {
            "origin": Signal(config.axis_bits, False, 0),
            "centred": point("matched"),
            "linear": point("linear"),
            "cap": point("linear"),
        },
        "whiten": {"y": point("white"), "h": point("column")},
        config.terms_stage: {name: point(name) for name in ("energy", "cross", "matched")},
        "reciprocal": {"reciprocal": point("reciprocal"), "exponent": Signal(8, True, 0)},
        # A nominal threshold below 1, plus or minus a move.
        "boundary": {"thresholds": Signal(max(move.width, move.frac) + 2, True, move.frac)},
        "slicer": {**z, "index": Signal(config.axis_bits, False, 0)},
        "metric": {"eta": point("metric")},
        "maxtree": {"llr": point("llr")},
    }
    return {stage: {**stages[stage], "overflow": Signal(1, False, 0)} for stage in config.stages}


def trace_text(codes: Codes, signal: Signal) -> bytes:
    """Two's complement words, in row-major order."""
    digits = -(-signal.width // 4)
    bits = codes.reshape(len(codes), -1) & ((1 << signal.width) - 1)
    text = np.full((*bits.shape, digits + 1), ord(" "), dtype=np.uint8)
    for place in range(digits):
        text[..., digits - 1 - place] = _DIGITS[(bits >> 4 * place) & 15]
    text[:, -1, -1] = ord("\n")
    return text.tobytes()
