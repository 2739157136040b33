"""The detectors that a link compares.

An output format such as "s6/2" names one too: the bit-true detector, with that format for `llr`.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from duomap.channels.models import Real
from duomap.config import Config
from duomap.errors import InputError
from duomap.fixed import detect as fixed
from duomap.floating import detect as floating
from duomap.floating.window import Window
from duomap.formats import Format
from duomap.inputs import Tones

DETECTORS = {
    "float": "exact max-log MAP",
    "window": "the config's window, in floating point",
    "fixed": "bit-true",
    "clipped": "exact, clipped to the ports' range",
    "tlord": "T-LORD",
    "mmse": "MMSE with soft cancellation",
}
_FORMAT = re.compile(r"s?([0-9]{1,3})/(-?[0-9]{1,3})")


def checked_detectors(detectors: Iterable[str]) -> list[str]:
    """The names once each, in the order of DETECTORS."""
    names = list(detectors)
    for name in names or [""]:
        if name not in DETECTORS:
            raise InputError(f"detectors: {name!r} is not known; use {', '.join(DETECTORS)}")
    return [name for name in DETECTORS if name in names]


def checked_formats(formats: Iterable[str], config: Config) -> list[str]:
    """The output formats once each, in their usual spelling and in the order given."""
    return list(dict.fromkeys(str(with_output(config, text).formats.llr) for text in formats))


@lru_cache(maxsize=256)
def with_output(config: Config, text: str) -> Config:
    """The config with this width and fraction for `llr`. Every other format stays, the priors' included."""
    match = _FORMAT.fullmatch(text)
    if not match:
        raise InputError(f"llr: expected width/fraction in bits, as in s6/2 or s5/1,s4/0, got {text!r}")
    try:
        return config.changed({"llr.width": int(match[1]), "llr.frac": int(match[2])})
    except InputError as error:
        raise InputError(f"llr: {text}: {str(error).removeprefix('config: ')}") from None


def clip(port: Format) -> float:
    """The largest LLR that a port carries."""
    return port.max_value


def extrinsic(detector: str, tones: Tones, config: Config, belief: Real | None = None) -> Real:
    """The detector's extrinsic LLRs (N, q1 + q2). Only MMSE uses `belief`."""
    if detector == "float":
        return floating.detect_tones(tones, method="slicer", extrinsic=True)
    if detector == "window":
        return floating.detect_tones(tones, extrinsic=True, window=Window.of(config))
    if detector == "tlord":
        return floating.detect_tones(tones, method="tlord", extrinsic=True)
    if detector == "mmse":
        return floating.detect_mmse(tones, belief)
    if detector == "clipped":
        into, out = clip(config.formats.prior), clip(config.formats.llr)
        clipped = replace(tones, prior=np.clip(tones.prior, -into, into))
        return np.clip(extrinsic("float", clipped, config), -out, out)
    chip = config if detector == "fixed" else with_output(config, detector)
    return fixed.detect_tones(tones, chip, extrinsic=True).llr
