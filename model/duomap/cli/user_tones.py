"""A user's file, with the options that go with it, as the arguments of the detectors."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import norm

from duomap.channels.models import Fading, seeded
from duomap.cli.display import note
from duomap.constellation import BPSK, layer_orders, symbol_bits
from duomap.errors import InputError
from duomap.files.capture import Capture
from duomap.inputs import channel


@dataclass(frozen=True)
class UserTones:
    """Keywords for `detect`, and the transmitted bits if duomap had to make them up."""

    arguments: dict[str, Any]
    bits: NDArray[np.int8] | None


def user_tones(capture: Capture, path: Path, qam: str | None, default_qam: int, seed: int) -> UserTones:
    """A file of channels alone gets seeded symbols and noise, of unit power unless another is given."""
    h, orders = capture.channel, layer_orders(default_qam if qam is None else qam, capture.layers, bpsk=True)
    variance, covariance = capture.noise_var, capture.noise_cov
    if variance is None and covariance is None:
        if capture.y is not None:
            raise InputError(
                f"{path}: has y, but neither noise_var nor noise_cov; add one, or give --noise-var"
            )
        variance = np.ones(len(capture))
    y, bits = capture.y, None
    if y is None:
        if BPSK in orders:
            raise InputError(f"{path}: has no y, and duomap makes up symbols only of QPSK and higher orders")
        message = f"{path} holds channels alone: generating symbols and noise"
        if capture.noise_var is None and covariance is None and h.any():
            snr_db = 20 * math.log10(norm(h.ravel()) / math.sqrt(h.size))
            message += f" of unit power, for an SNR of {snr_db:.1f} dB; --noise-var changes it"
        note(message)
        count, fading = sum(map(symbol_bits, orders)), Fading(h, covariance)
        bits = seeded(seed, "bits").integers(0, 2, (len(capture), count), dtype=np.int8)
        noise = fading.noise(seeded(seed, "noise"))
        y = fading.signal(bits, orders) + (noise if variance is None else noise * np.sqrt(variance)[:, None])
    elif qam is None:
        note(f"no --qam given: taking {default_qam}, the config's highest order, on every layer")
    given = {"y": y, "h": h, "noise_var": variance, "noise_cov": covariance, "prior": capture.prior}
    if capture.gram is not None:
        matched = (
            capture.gram[..., -1] if bits is None else channel.product(h.conj().mT, y[..., None])[..., 0]
        )
        given = {"gram": capture.gram[..., :-1], "matched": matched, "prior": capture.prior}
    return UserTones(given | {"qam": orders}, bits)
