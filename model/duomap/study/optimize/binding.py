"""Finds what keeps a specification from being met."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from duomap.config import Config
from duomap.study.optimize.held import SOFT_BITS
from duomap.study.optimize.ports import finest
from duomap.study.optimize.proxy import MAX_FLAGGED, MAX_WRONG, Proxy
from duomap.study.optimize.specification import Specification
from duomap.study.optimize.waterfall import Waterfall

# A soft bit that is set free gets so many integer bits, as the presets' have.
_SOFT_INTEGER = 6
# As a share of the limit. If nothing would gain more, the limit is finer than the link can show.
_LEAST_GAIN = 0.1


def binding(spec: Specification, falls: Sequence[Waterfall], config: Config, is_at_top: bool) -> str:
    """The one thing whose release helps most. `config` has the finest formats that `spec` allows.

    `is_at_top` says that it failed by its signs or flags at `max_snr_db`, in which a window has no part.
    """
    held, limits = spec.held, np.array([fall.point.max_loss for fall in falls])

    def harm(wanted: Specification, trial: Config) -> float:
        found = Proxy(wanted, falls, trial, "binding", 1).measure(trial)
        return max(found.losses / limits) + found.wrong / MAX_WRONG + found.flagged / MAX_FLAGGED

    now = harm(spec, config)
    window = max(fall.window_loss(config) / fall.point.max_loss for fall in falls[: len(spec.points)])
    gains = {"max_snr_db": _LEAST_GAIN}
    if not is_at_top:
        gains = {"the link's resolution": _LEAST_GAIN, "the window": window}
    for name in sorted({key.partition(".")[0] for key in held.keys if "." in key or key.endswith("_bits")}):
        freed, start = held.without(name), config
        if name in SOFT_BITS and config.formats[name].integer < _SOFT_INTEGER:
            start = config.changed({f"{name}.integer": _SOFT_INTEGER})
        gains[f"--set {', '.join(sorted(held.keys - freed.keys))}"] = now - harm(spec, finest(start, freed))
    if spec.backoff is not None:
        scaled = [replace(each, link=replace(each.link, backoff=None)) for each in spec.points]
        gains[f"the back-off of {spec.backoff:g} dB"] = now - harm(replace(spec, points=scaled), config)
    return max(gains, key=gains.__getitem__)
