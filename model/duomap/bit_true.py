"""Bit-true detection: `duomap.detect_fixed`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike, NDArray

from duomap.compiled import threads
from duomap.config import DEFAULT_PRESET, PRESETS, Config
from duomap.fixed import host
from duomap.fixed.backoff import warn_of_gain
from duomap.fixed.detect import FixedResult, detect_into, detect_tones
from duomap.inputs import arguments, ranks
from duomap.vetting import vetted

METHODS = ("slicer", "pairs")
_preset = cache(Config.read)


def detect_fixed(
    y: ArrayLike,
    h: ArrayLike,
    *,
    qam: int | str | Sequence[int | str],
    noise_var: ArrayLike | None = None,
    noise_cov: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    precoder: ArrayLike | None = None,
    output: str = "posterior",
    sign: str = "p1/p0",
    config: Config | str | PathLike[str] = DEFAULT_PRESET,
    method: str = "slicer",
    labels: str = "3gpp",
    gain: float | None = None,
    tone_qam: ArrayLike | None = None,
) -> FixedResult:
    """The LLRs that the hardware gives, bit for bit. The arguments are those of `duomap.detect`.

    `config` is a `Config`, a preset's name or the path of a TOML file. The tones may have fewer antennas and
    lower orders than it serves, and may be in any units.

    `method` is "slicer" or "pairs". One layer is one tone of the hardware, with layer 2's column zero. Three
    or four are two tones, whose cancellation and covariances are the host's, in floating point. BPSK
    is for one layer alone.

    By default each tone is scaled to fill the ports. With a `gain`, y and h are multiplied by it and
    quantised as they are, as behind a receiver's gain control, and a tone that it clips is flagged. A gain
    outside the usable range draws a warning.

    Priors are clipped to the input port's range, +-31.75 in the presets. So an infinite one is not a certain
    bit, as it is in `detect`: a strong enough observation overrules it.

    It warns once of a config that gets a strong tone's sign wrong, or flags ordinary tones within its range.

    Raises:
        InputError: naming the argument and the first tone at fault.
    """
    extrinsic = arguments.choice("output", output, arguments.OUTPUTS) == "extrinsic"
    pairs = arguments.choice("method", method, METHODS) == "pairs"
    if not isinstance(config, Config):
        config = _preset(config) if isinstance(config, str) and config in PRESETS else Config.read(config)
    vetted(config)
    gain = host.checked_gain(gain)
    batch = arguments.check(
        y,
        h,
        qam=qam,
        noise_var=noise_var,
        noise_cov=noise_cov,
        prior=prior,
        precoder=precoder,
        sign=sign,
        labels=labels,
        pairs=pairs,
        tone_qam=tone_qam,
    )
    host.check_fits(batch.antennas, batch.orders, config)
    host.check_noise(len(batch.orders) > 2, 'method="pairs" counts the other layers as noise', config)
    shape = (len(batch), batch.bits)
    llr, codes, overflow = np.empty(shape), np.empty(shape, np.int64), np.empty(len(batch), np.bool_)

    def work(part: slice) -> None:
        if batch.is_plain:
            detect_into(codes[part], overflow[part], replace(batch.tones(part), gain=gain), config, extrinsic)
            np.multiply(codes[part], config.formats.llr.step, out=llr[part])
            batch.convention.give(llr[part])
            return
        codes[part], llr[part] = 0, 0
        for mode in batch.modes(part):
            host.check_bpsk(len(mode.kept) < mode.layers.prior.shape[1], len(batch.orders))
            own, overflow[part][mode.rows] = _detect_layers(mode.layers, config, extrinsic, gain)
            mode.convention.give(values := own[:, mode.kept].astype(float) * config.formats.llr.step)
            codes[part][mode.at], llr[part][mode.at] = own[:, mode.kept], values

    threads.for_chunks(work, len(batch), batch.chunk)
    warn_of_gain(batch, gain, config)
    shaped = (*batch.shape, batch.bits)
    return FixedResult(llr.reshape(shaped), codes.reshape(shaped), overflow.reshape(batch.shape))


def _detect_layers(
    layers: ranks.Layers, config: Config, extrinsic: bool, gain: float | None
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    codes, overflow = np.empty(layers.prior.shape, np.int64), np.zeros(len(layers.y), np.bool_)
    for pair in ranks.coloured_pairs(layers):
        result = detect_tones(replace(pair.tones, gain=gain), config, extrinsic=extrinsic)
        codes[:, pair.bits] = result.codes[:, pair.kept]
        overflow |= result.overflow | pair.overflow
    return codes, overflow
