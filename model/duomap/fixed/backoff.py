"""Warns of a fixed gain that clips the tones, or leaves them in the ports' last few bits."""

import math
import warnings

import numpy as np

from duomap.errors import InputWarning
from duomap.inputs.arguments import Batch
from duomap.settings import Settings

# With less back-off, over 0.1% of Rayleigh tones clip.
LEAST_DB = 12.0
# The shares of clipped tones that draw the warning: below that back-off, and at any.
_SOME, _MANY = 0.01, 0.1
_RUNS, _RUN = 16, 256


def most_db(config: Settings) -> float:
    """The back-off at which the rounding of y, h1 and h2 is as strong as the noise at `max_snr_db`."""
    formats = config.formats
    rounding = (formats.y.step**2 + 2 * formats.h.step**2) / 6
    received = 2 * 10 ** (config.max_snr_db / 10) + 1
    return 10 * math.log10(4.0 ** (formats.y.integer - 1) / (rounding * received))


def warn_of_gain(batch: Batch, gain: float | None, config: Settings) -> None:
    """Judges runs of tones from all over the batch."""
    if gain is None or not len(batch):
        return
    if config.takes_gram:
        message = 'gain: has no effect where input is "gram", because each word has its own exponent'
        warnings.warn(message, InputWarning, 3)
        return
    starts = range(0, len(batch), max(math.ceil(len(batch) / _RUNS), _RUN))
    runs = [batch.layers(slice(start, start + _RUN)) for start in starts]
    y, h = (np.concatenate([getattr(run, role) for run in runs]) for role in ("y", "h"))
    peaks = [np.abs(each.reshape(len(each), -1).view(np.float64)).max(axis=1) for each in (y, h)]
    if not (peak := float(peaks[0].max())):
        return
    formats = config.formats
    clipped = np.mean((peaks[0] > formats.y.max_value / gain) | (peaks[1] > formats.h.max_value / gain))
    # In logarithms, because the user's units may be anything.
    level = 20 * math.log10(peak) + 10 * math.log10(np.mean(np.abs(y / peak) ** 2)) + 20 * math.log10(gain)
    backoff, most = 20 * math.log10(2) * (formats.y.integer - 1) - level, most_db(config)
    if clipped > (_SOME if backoff < LEAST_DB else _MANY):
        effect = f"clips {clipped:.0%} of the tones"
    elif backoff > max(most, LEAST_DB):
        effect = "leaves y and h in the ports' last bits, with no flag"
    else:
        return
    message = f"gain: {gain:g} gives a back-off of {backoff:.0f} dB, which {effect}"
    if most < LEAST_DB:
        message += "; the ports y and h are too narrow for any fixed gain at this max_snr_db"
    else:
        suited = math.log10(gain) + (backoff - min(LEAST_DB + 3, most)) / 20
        message += f"; the usable range is {LEAST_DB:.0f} to {most:.0f} dB"
        if not LEAST_DB <= backoff <= most and abs(suited) < 300:
            message += f", as with a gain of {10**suited:.2g}"
    warnings.warn(message, InputWarning, 3)
