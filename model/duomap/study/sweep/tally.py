"""LLR errors against float, with 95% confidence intervals.

The LLRs of one tone share its channel and its rounding errors, so the tone is the independent sample.
"""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from duomap.channels.models import Real
from duomap.formats import Format
from duomap.jobs.intervals import Interval, columns, mean_interval, rate_interval, rms_interval
from duomap.link.information import unknown_bits

_QUANTILE = 0.999


class Tally:
    """Takes the `tones` of one point a block at a time, and keeps little for each.

    The arithmetic's error is fixed point less float clipped to the range of `port`. The clip's effect is that
    clipped float less the float itself.
    """

    def __init__(self, tones: int, bits: int, port: Format) -> None:
        self._bits, self._tones = bits, 0
        self._range = port.min_value, port.max_value
        self._per_tone: dict[str, list[Real]] = defaultdict(list)
        # The largest errors, enough for the percentile and its interval, and the tone that each came from.
        self._keep = math.ceil(3 * (1 - _QUANTILE) * tones * bits) + 16 * bits
        self._largest, self._owners = np.empty(0), np.empty(0, np.intp)

    def add(self, fixed: Real, overflow: NDArray[np.bool_], exact: Real, ones: Real) -> None:
        """(N, bits) LLRs. `ones` is each bit that was sent, or the probability that it was 1."""
        clipped = exact.clip(*self._range)
        error = fixed - clipped
        cost = [unknown_bits(llr, ones) for llr in (fixed, clipped, exact)]
        for name, values in (
            ("rms", error**2),
            ("sign_flips", fixed * exact < 0),
            ("mi_lost", cost[0] - cost[1]),
            ("overflow", overflow[:, None]),
            ("clip_rate", clipped != exact),
            ("clip_rms", (clipped - exact) ** 2),
            ("clip_mi_lost", cost[1] - cost[2]),
        ):
            self._per_tone[name].append(values.mean(1))
        sizes = np.concatenate([self._largest, np.abs(error).ravel()])
        owners = np.concatenate([self._owners, self._tones + np.arange(error.size) // self._bits])
        cut = max(len(sizes) - self._keep, 0)
        top = np.flatnonzero(sizes >= np.partition(sizes, cut)[cut])
        top = top[np.argsort(-sizes[top], stable=True)[: self._keep]]
        self._largest, self._owners = sizes[top], owners[top]
        self._tones += len(error)

    def row(self) -> dict[str, float]:
        per_tone = {name: np.concatenate(blocks) for name, blocks in self._per_tone.items()}
        return {
            **columns("rms", rms_interval(per_tone["rms"])),
            **columns("p999", self._percentile()),
            "worst": float(self._largest[0]),
            **columns("sign_flips", rate_interval(per_tone["sign_flips"])),
            **columns("mi_lost", mean_interval(per_tone["mi_lost"])),
            **columns("overflow", rate_interval(per_tone["overflow"])),
            **columns("clip_rate", rate_interval(per_tone["clip_rate"])),
            **columns("clip_rms", rms_interval(per_tone["clip_rms"])),
            **columns("clip_mi_lost", mean_interval(per_tone["clip_mi_lost"])),
        }

    def _percentile(self) -> Interval:
        """Woodruff's method: the interval of the share above the percentile, read back as errors."""
        count = self._tones * self._bits
        above = int((1 - _QUANTILE) * count + 1e-6)
        _, low, high = rate_interval(np.bincount(self._owners[:above], minlength=self._tones) / self._bits)
        places = np.minimum([above, math.ceil(high * count), int(low * count)], len(self._largest) - 1)
        value, lower, upper = self._largest[places].tolist()
        return value, lower, upper
