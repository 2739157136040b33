"""A flat batch of tones that has passed the input checks.

The modules of this package make such batches from a caller's arrays, for any of the detectors.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Tones:
    """N tones of one order pair, after the precoder. Exactly one of the two noise fields is set.

    With a `gain`, the ports get y and h times that. Without one, each tone is scaled to fill them.
    If the caller gave Gram terms, `gram` has them, and y and h are a root of them in unit noise.
    """

    y: NDArray[np.complex128]  # (N, Nr)
    h: NDArray[np.complex128]  # (N, Nr, 2)
    noise_var: NDArray[np.float64] | None  # (N,)
    noise_cov: NDArray[np.complex128] | None  # (N, Nr, Nr)
    prior: NDArray[np.float64]  # (N, q1 + q2), ln P(1)/P(0)
    orders: tuple[int, int]
    gain: float | None = None
    gram: NDArray[np.complex128] | None = None  # (N, 2, 3): the matrix, and then the matched filter

    def __len__(self) -> int:
        return len(self.y)

    def scaled(self, factors: NDArray[np.float64]) -> "Tones":
        """The same tones, each in another unit."""
        noise_var = None if self.noise_var is None else self.noise_var * factors**2
        noise_cov = None if self.noise_cov is None else self.noise_cov * factors[:, None, None] ** 2
        y, h = self.y * factors[:, None], self.h * factors[:, None, None]
        return Tones(y, h, noise_var, noise_cov, self.prior, self.orders, self.gain, self.gram)

    def __getitem__(self, which: slice | NDArray[np.integer] | NDArray[np.bool_]) -> "Tones":
        noise_var = None if self.noise_var is None else self.noise_var[which]
        noise_cov = None if self.noise_cov is None else self.noise_cov[which]
        y, h, prior = self.y[which], self.h[which], self.prior[which]
        gram = None if self.gram is None else self.gram[which]
        return Tones(y, h, noise_var, noise_cov, prior, self.orders, self.gain, gram)
