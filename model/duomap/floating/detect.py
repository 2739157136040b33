"""Floating-point detection: `duomap.detect`."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from duomap import arguments, threads
from duomap.floating import exhaustive, kernel
from duomap.tones import Tones

# Each gives extrinsic LLRs, and NaN for a tone whose metrics double precision cannot hold.
METHODS: dict[str, Callable[[Tones], NDArray[np.float64]]] = {
    "slicer": kernel.run,
    "exhaustive": partial(exhaustive.run, reduce=np.max),
    "logmap": partial(exhaustive.run, reduce=exhaustive.log_sum_exp),
    "tlord": partial(kernel.run, tlord=True),
}
_PAIRS_PER_CHUNK = 1 << 20


def detect(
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
    method: str = "slicer",
) -> NDArray[np.float64]:
    """LLRs (..., q1 + q2) of both layers of y = h s + n, layer 1's bits first. Leading axes broadcast.

    Args:
        y: received samples, (..., Nr).
        h: the channel, (..., Nr, 2); with a precoder, (..., Nr, Nt).
        qam: 4, 16, 64, 256 or 1024, or a pair with each layer's order.
        noise_var: E|n|^2 of one complex sample, a scalar or (...). Give this or `noise_cov`.
        noise_cov: the noise's covariance, (..., Nr, Nr).
        prior: a-priori LLRs, (..., q1 + q2). An infinite one is a certain bit here, but not in
            `detect_fixed` or the hardware, which clip it.
        precoder: (..., Nt, 2).
        output: "posterior" or "extrinsic".
        sign: "p1/p0" for LLRs that are ln P(1)/P(0), or "p0/p1". It holds for priors and outputs.
        method: "slicer" (exact max-log MAP in O(M)), "exhaustive" (the same in O(M^2)), "logmap" (exact MAP
            in O(M^2)) or "tlord" (an approximation, for comparison).

    Raises:
        InputError: naming the argument and the first tone at fault.
    """
    extrinsic = arguments.choice("output", output, arguments.OUTPUTS) == "extrinsic"
    arguments.choice("method", method, tuple(METHODS))
    batch = arguments.check(
        y, h, qam=qam, noise_var=noise_var, noise_cov=noise_cov, prior=prior, precoder=precoder, sign=sign
    )
    llr = np.empty((len(batch), batch.bits))

    def work(part: slice) -> None:
        values = detect_tones(batch.tones(part), method=method, extrinsic=extrinsic)
        batch.refuse("y, h", np.isnan(values), part.start, "is too far above the noise for double precision")
        llr[part] = 0 - values if batch.flipped else values

    size = batch.chunk
    if method in ("exhaustive", "logmap"):  # small chunks keep all threads busy, and let Ctrl-C in
        size = min(size, _PAIRS_PER_CHUNK // math.prod(batch.orders))
    threads.for_chunks(work, len(batch), size)
    return llr.reshape(*batch.shape, batch.bits)


def detect_tones(tones: Tones, *, method: str = "slicer", extrinsic: bool = False) -> NDArray[np.float64]:
    """`detect` for checked tones, on the calling thread: (N, q1 + q2), ln P(1)/P(0)."""
    llr = METHODS[method](tones)
    if not extrinsic:
        llr += tones.prior
    return llr
