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
from duomap.floating.detect import detect_mmse
from duomap.floating.slicer import whitened
from duomap.inputs import arguments, ranks
from duomap.vetting import vetted

METHODS = ("slicer", *ranks.METHODS)
_preset = cache(Config.read)


def detect_fixed(
    y: ArrayLike | None = None,
    h: ArrayLike | None = None,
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
    gram: ArrayLike | None = None,
    matched: ArrayLike | None = None,
) -> FixedResult:
    """The LLRs that the hardware gives, bit for bit. The arguments are those of `duomap.detect`.

    `config` is a `Config`, a preset's name or the path of a TOML file. The tones may have fewer antennas and
    lower orders than it serves, and may be in any units. A config whose input is "gram" takes `gram` and
    `matched`, or else y and h of any number of antennas. It erases and flags an impossible matrix.

    `method` is "slicer", "pairs" or "all_pairs". One layer is one tone of the hardware, with layer 2's column
    zero. Three or four are a tone for each pair. Reducing them to pairs, and combining the LLRs of
    "all_pairs", is the host's work, in floating point. BPSK is for one layer alone.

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
    arguments.choice("method", method, METHODS)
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
        pairs=method in ranks.METHODS,
        tone_qam=tone_qam,
        gram=gram,
        matched=matched,
        for_chip=True,
    )
    host.check_input(batch.is_gram, config)
    host.check_fits(batch.antennas, batch.orders, config)
    host.check_noise(len(batch.orders) > 2, f'method="{method}" counts the other layers as noise', config)
    every = method == "all_pairs" and len(batch.orders) > 2
    reduced = ranks.whitened_pairs if config.takes_gram else ranks.coloured_pairs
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
            pairs = list(reduced(mode.layers, every))
            if config.takes_gram and len(batch.orders) > 2:
                lost = np.zeros(len(codes[part]), np.bool_)
                lost[mode.rows] = np.any(
                    [~np.isfinite(whitened(pair.tones)) for pair in pairs], axis=(0, 2, 3)
                )
                batch.refuse(batch.source, lost, part.start, arguments.TOO_STRONG)
            own, overflow[part][mode.rows] = _detect_pairs(mode.layers, pairs, config, extrinsic, gain, every)
            mode.convention.give(values := own[:, mode.kept].astype(float) * config.formats.llr.step)
            codes[part][mode.at], llr[part][mode.at] = own[:, mode.kept], values

    threads.for_chunks(work, len(batch), batch.chunk)
    warn_of_gain(batch, gain, config)
    shaped = (*batch.shape, batch.bits)
    return FixedResult(llr.reshape(shaped), codes.reshape(shaped), overflow.reshape(batch.shape))


def _detect_pairs(
    layers: ranks.Layers,
    pairs: list[ranks.Pair],
    config: Config,
    extrinsic: bool,
    gain: float | None,
    every: bool,
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    answers = [
        (pair, detect_tones(replace(pair.tones, gain=gain), config, extrinsic=extrinsic or every))
        for pair in pairs
    ]
    overflow = np.any([result.overflow | pair.overflow for pair, result in answers], axis=0)
    if not every:
        return ranks.gathered(layers, ((pair, result.codes) for pair, result in answers)), overflow
    port = config.formats.llr
    llr = ranks.combined(layers, ((pair, own.llr, _linear(pair, own, config)) for pair, own in answers))
    if not extrinsic:
        llr += layers.prior.clip(config.formats.prior.min_value, config.formats.prior.max_value)
    return np.rint(llr / port.step).clip(port.min_code, port.max_code).astype(np.int64), overflow


def _linear(pair: ranks.Pair, own: FixedResult, config: Config) -> NDArray[np.float64]:
    """The host's linear LLRs, clipped as the chip's are. Past double precision, the chip's own stand in."""
    port, linear = config.formats.llr, detect_mmse(pair.tones)
    return np.where(np.isnan(linear), own.llr, linear.clip(port.min_value, port.max_value))
