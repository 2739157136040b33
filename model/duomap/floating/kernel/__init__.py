"""`duomap.floating.slicer`, fused and compiled, on `simd.WIDTH` tones at a time.

Tones whose priors are all zero have a faster kernel of their own. The two round differently, so each tone
goes by its own priors, and its LLRs never depend on the other tones.
"""

import numpy as np

from duomap.compiled.jit import kernel, operand
from duomap.constellation import axis_bits
from duomap.floating.kernel import linear, with_priors, without_priors
from duomap.floating.kernel.triangle import AXIS, Received
from duomap.floating.slicer import Indices, Real
from duomap.floating.window import WHOLE, Window
from duomap.inputs import Tones, channel
from duomap.inputs.arguments import check_shapes


def run(tones: Tones, llr: Real, tlord: bool = False, window: Window = WHOLE) -> None:
    """Fills `llr`, which is contiguous, with extrinsic LLRs, and with NaN for a tone above `MAX_ENERGY`."""
    received = _received(tones, llr)
    bits, prior = tuple(map(axis_bits, tones.orders)), operand(tones.prior, np.float64)
    if window.firsts.shape not in ((0, 2, 2), (len(tones), 2, 2)):
        raise ValueError(f"firsts: has shape {window.firsts.shape}, and needs a row for each tone")
    window = Window(int(window.size or AXIS), bool(window.cap), operand(window.firsts, np.int64))
    indices = np.arange(len(tones), dtype=np.int64)
    split = _partition(prior, indices) if prior.any() else len(tones)
    if split > 0:  # T-LORD is exact on these
        without_priors.detect(received, indices[:split], bits, window, llr)
    if split < len(tones):
        with_priors.detect(received, indices[split:], bits, window, prior, tlord, llr)


def run_linear(tones: Tones, llr: Real, belief: Real | None = None) -> None:
    """The same for the linear MMSE detector.

    The other layer's mean is cancelled, and what remains of it is filtered as Gaussian noise. That mean and
    variance come from the LLRs `belief`, by default the priors. The demapper uses the layer's own priors.
    """
    if belief is not None and belief.shape != llr.shape:
        raise ValueError(f"belief: has shape {belief.shape}, expected {llr.shape}")
    prior = operand(tones.prior if tones.prior.any() else tones.prior[:0], np.float64)
    belief = prior if belief is None else operand(belief, np.float64)
    linear.detect(_received(tones, llr), tuple(map(axis_bits, tones.orders)), prior, belief, llr)


def _received(tones: Tones, llr: Real) -> Received:
    check_shapes(tones)
    if llr.shape != tones.prior.shape or not llr.flags.c_contiguous:
        raise ValueError(f"llr: must be a contiguous array of shape {tones.prior.shape}")
    y, h, noise = tones.y, tones.h, tones.noise_var
    if tones.noise_cov is not None:
        y, h, noise = *channel.whitened(y, h, tones.noise_cov), np.ones(len(tones))
    assert noise is not None
    y_parts, h_parts = (operand(values, np.complex128).view(np.float64) for values in (y, h))
    return y_parts, h_parts, operand(noise, np.float64)


@kernel
def _partition(prior: Real, indices: Indices) -> int:
    """Lists the tones without priors from the front and the others from the back, and counts the first."""
    front, back = 0, len(prior)
    for tone in range(len(prior)):
        for bit in range(prior.shape[1]):
            if prior[tone, bit] != 0:
                back -= 1
                indices[back] = tone
                break
        else:
            indices[front] = tone
            front += 1
    return front
