"""Floating-point detection: `duomap.detect`."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from duomap.compiled import threads
from duomap.constellation import checked_window
from duomap.errors import InputError
from duomap.floating import exhaustive, kernel
from duomap.floating.window import WHOLE, Window
from duomap.inputs import Tones, arguments, ranks

# Each fills an array with extrinsic LLRs, and with NaN for a tone whose metrics double precision cannot hold.
METHODS: dict[str, Callable[[Tones, NDArray[np.float64]], None]] = {
    "slicer": kernel.run,
    "exhaustive": partial(exhaustive.run, reduce=np.max),
    "logmap": partial(exhaustive.run, reduce=exhaustive.log_sum_exp),
    "tlord": partial(kernel.run, tlord=True),
    "mmse": kernel.run_linear,
}
_PAIRS_PER_CHUNK = 1 << 20


def detect(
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
    method: str = "slicer",
    labels: str = "3gpp",
    window: int = 0,
    window_cap: bool = False,
    tone_qam: ArrayLike | None = None,
    gram: ArrayLike | None = None,
    matched: ArrayLike | None = None,
) -> NDArray[np.float64]:
    """LLRs (..., bits) of all layers of y = h s + n, layer 1's bits first. Leading axes broadcast.

    Args:
        y: received samples, (..., Nr).
        h: the channel, (..., Nr, layers), with one or two layers unless `method` takes more;
            with a precoder, (..., Nr, Nt).
        qam: 2 (BPSK), 4, 16, 64, 256, 1024 or 4096, or each layer's order.
        noise_var: E|n|^2 of one complex sample, a scalar or (...). Give this or `noise_cov`.
        noise_cov: the noise's covariance, (..., Nr, Nr).
        prior: a-priori LLRs, (..., bits). An infinite one is a certain bit here, but not in
            `detect_fixed` or the hardware, which clip it.
        precoder: (..., Nt, layers).
        output: "posterior" or "extrinsic".
        sign: "p1/p0" for LLRs that are ln P(1)/P(0), or "p0/p1". It holds for priors and outputs.
        method: "slicer" (exact max-log MAP in O(M)), "exhaustive" (the same in O(M^2)), "logmap" (exact MAP
            in O(M^2)), "tlord" or "mmse" (approximations, for comparison), "pairs" or "all_pairs". The last
            two are "slicer" for one or two layers. They also take three or four, two at a time with the
            others as noise, and are then not exact. "mmse" takes up to four as well.
        labels: "3gpp" or "802.11", the bit labels of priors and outputs.
        window: 4, 8, 16 or 32 searches only so many levels on each axis, around the linear estimate. That is
            not exact for an order above `window` squared. 0 searches them all.
        window_cap: limits an LLR to what a candidate just outside the window could make of it.
        tone_qam: each tone's own order (...), or its layers' (..., layers), up to `qam`. A layer keeps the
            slots that `qam` gives it in priors and outputs, with its bits first and then zeros.
        gram, matched: h^H C^-1 h, (..., layers, layers), and h^H C^-1 y, (..., layers), where C is the
            noise's covariance. They take the place of `y`, `h` and the noise.

    Raises:
        InputError: naming the argument and the first tone at fault.
    """
    extrinsic = arguments.choice("output", output, arguments.OUTPUTS) == "extrinsic"
    extrinsic |= prior is None  # the same values, with nothing to add
    arguments.choice("method", method, (*METHODS, *ranks.METHODS))
    pairs, every = method in (*ranks.METHODS, "mmse"), method == "all_pairs"
    method = "slicer" if method in ranks.METHODS else method
    searched = Window(checked_window(window), arguments.switch("window_cap", window_cap))
    if window and method != "slicer":
        raise InputError(f'window: does not apply with method="{method}"')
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
        gram=gram,
        matched=matched,
    )
    llr = np.empty((len(batch), batch.bits))

    def work(part: slice) -> None:
        values = llr[part]
        if batch.is_plain:
            _detect_into(values, batch.tones(part), method, extrinsic, searched)
            batch.convention.give(values)
        else:
            values[:] = 0
            for mode in batch.modes(part):
                own = _detect_layers(mode.layers, method, every, searched)
                if not extrinsic:
                    own += mode.layers.prior
                mode.convention.give(own := own[:, mode.kept])
                values[mode.at] = own
        batch.refuse(batch.source, np.isnan(values), part.start, arguments.TOO_STRONG)

    size = batch.chunk
    if method in ("exhaustive", "logmap"):  # small chunks keep all threads busy, and let Ctrl-C in
        size = min(size, max(_PAIRS_PER_CHUNK // math.prod(batch.orders), 1))
    threads.for_chunks(work, len(batch), size)
    return llr.reshape(*batch.shape, batch.bits)


def detect_tones(
    tones: Tones, *, method: str = "slicer", extrinsic: bool = False, window: Window = WHOLE
) -> NDArray[np.float64]:
    """`detect` for checked tones, on the calling thread: (N, q1 + q2), ln P(1)/P(0)."""
    llr = np.empty(tones.prior.shape)
    _detect_into(llr, tones, method, extrinsic, window)
    return llr


def detect_mmse(tones: Tones, belief: NDArray[np.float64] | None = None) -> NDArray[np.float64]:
    """The extrinsic LLRs of `kernel.run_linear`."""
    llr = np.empty(tones.prior.shape)
    kernel.run_linear(tones, llr, belief)
    return llr


def _detect_layers(layers: ranks.Layers, method: str, every: bool, window: Window) -> NDArray[np.float64]:
    """Extrinsic LLRs. The linear detector on a pair, with the others as noise, is that on all layers."""
    every &= len(layers.orders) > 2
    answers = (
        (pair, detect_tones(pair.tones, method=method, extrinsic=True, window=window))
        for pair in ranks.whitened_pairs(layers, every)
    )
    if every:
        return ranks.combined(layers, ((pair, own, detect_mmse(pair.tones)) for pair, own in answers))
    return ranks.gathered(layers, answers)


def _detect_into(
    llr: NDArray[np.float64], tones: Tones, method: str, extrinsic: bool, window: Window
) -> None:
    if window.size:
        kernel.run(tones, llr, window=window)
    else:
        METHODS[method](tones, llr)
    if not extrinsic:
        llr += tones.prior
