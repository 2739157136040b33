"""A user's file, with the options that go with it, as the arguments of the detectors."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import norm

from duomap.cli.display import note
from duomap.constellation import axis_bits, parse_orders
from duomap.errors import InputError
from duomap.files.capture import Capture
from duomap.study.channels import Fading, seeded


@dataclass(frozen=True)
class UserTones:
    """Keywords for `detect`, and the transmitted bits if duomap had to make them up."""

    arguments: dict[str, Any]
    bits: NDArray[np.int8] | None


def user_tones(capture: Capture, path: Path, qam: str | None, default_qam: int, seed: int) -> UserTones:
    """A file of channels alone gets seeded symbols and noise, of unit power unless another is given."""
    orders = parse_orders(default_qam if qam is None else qam)
    variance, covariance = capture.noise_var, capture.noise_cov
    if variance is None and covariance is None:
        if capture.y is not None:
            raise InputError(
                f"{path}: has y, but neither noise_var nor noise_cov; add one, or give --noise-var"
            )
        variance = np.ones(len(capture))
    y, bits = capture.y, None
    if y is None:
        message = f"{path} holds channels alone: generating symbols and noise"
        if capture.noise_var is None and covariance is None and capture.h.any():
            snr_db = 20 * math.log10(norm(capture.h.ravel()) / math.sqrt(capture.h.size))
            message += f" of unit power, for an SNR of {snr_db:.1f} dB; --noise-var changes it"
        note(message)
        count = 2 * sum(map(axis_bits, orders))
        bits = seeded(seed, "bits").integers(0, 2, (len(capture), count), dtype=np.int8)
        fading = Fading(capture.h, covariance)
        noise = fading.noise(seeded(seed, "noise")) * (1 if variance is None else np.sqrt(variance)[:, None])
        y = fading.receive(bits, noise, 0, orders, np.zeros(0)).y
    elif qam is None:
        note(f"no --qam given: taking {default_qam}, the config's highest order, on both layers")
    given = {"y": y, "h": capture.h, "noise_var": variance, "noise_cov": covariance, "prior": capture.prior}
    return UserTones(given | {"qam": orders}, bits)
