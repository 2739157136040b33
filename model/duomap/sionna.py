"""duomap as a MIMO detector of Sionna 2. No other module imports PyTorch, and none imports this one."""

import tomllib
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from os import PathLike
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from duomap.bit_true import detect_fixed
from duomap.compiled import threads
from duomap.config import Config
from duomap.constellation import parse_order, symbol_bits
from duomap.errors import InputError
from duomap.fixed.host import check_fits
from duomap.floating.detect import detect
from duomap.inputs import arguments, channel
from duomap.inputs.ranks import MAX_LAYERS, METHODS

try:
    import sionna  # noqa: F401
    import torch
    from torch import Tensor
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"duomap.sionna needs Sionna 2 ({error}); install it with: pip install 'sionna>=2.2,<3'",
        name=error.name,
    ) from None

__all__ = ["Detector"]


class Detector(torch.nn.Module):
    """Takes the place of `sionna.phy.mimo.MaximumLikelihoodDetector("bit", "maxlog", ...)`.

    One and two streams are exact. Three and four are detected in pairs, which is not.
    It is no Sionna `Block`, since that would cast the tensors to a precision and a device of its own.

    Args:
        qam: 4, 16, 64, 256, 1024 or 4096 for any number of streams, or a sequence with each stream's order.
        config: a `Config`, a preset's name or a TOML path for the hardware's LLRs; None for floating point.
        output: "posterior" or "extrinsic".
        method: "pairs", or "all_pairs", which is nearer to ML and sends every pair through the detector.
    """

    def __init__(
        self,
        qam: int | str | Sequence[int | str],
        config: Config | str | PathLike[str] | None = None,
        output: str = "posterior",
        method: str = "pairs",
    ) -> None:
        super().__init__()
        listed = qam.split(",") if isinstance(qam, str) else np.ravel(qam).tolist()
        if not 1 <= len(listed) <= MAX_LAYERS:
            raise InputError(f"qam: got {len(listed)} orders, but there may be 1 to {MAX_LAYERS} streams")
        self._orders = [parse_order(order) for order in listed]
        self._output = arguments.choice("output", output, arguments.OUTPUTS)
        self._method = arguments.choice("method", method, METHODS)
        # As text, because the arguments of a PyTorch operator are tensors, numbers and strings.
        self._config: str | None = None
        if config is not None:
            config = config if isinstance(config, Config) else Config.load(config)
            check_fits(config.antennas, tuple(self._orders), config)
            self._config = config.to_toml()

    def forward(self, y: Tensor, h: Tensor, s: Tensor, prior: Tensor | None = None) -> Tensor:
        """LLRs (..., streams, bits), ln P(1)/P(0), in y's precision and on its device.

        Leading axes broadcast. If the orders differ, `bits` is the highest order's. A stream's own bits come
        first; the rest are zero in the result, and ignored in the prior.

        Args:
            y: received samples, (..., Nr).
            h: the channel, (..., Nr, streams).
            s: the noise's covariance, (..., Nr, Nr).
            prior: a-priori LLRs, (..., streams, bits).
        """
        y, h, s = torch.as_tensor(y), torch.as_tensor(h), torch.as_tensor(s)
        prior = None if prior is None else torch.as_tensor(prior)
        return _WithoutGradient.apply(y, h, s, prior, self._orders, self._config, self._output, self._method)


class _WithoutGradient(torch.autograd.Function):
    """The operator, with an error in place of each derivative. Forward mode would assume zero."""

    generate_vmap_rule = True

    @staticmethod
    def forward(
        y: Tensor,
        h: Tensor,
        s: Tensor,
        prior: Tensor | None,
        orders: list[int],
        config: str | None,
        output: str,
        method: str,
    ) -> Tensor:
        return _operator(y, h, s, prior, orders, config, output, method)

    @staticmethod
    def setup_context(*_: object) -> None:
        """There is nothing to keep, but `torch.func` asks for this method."""

    @staticmethod
    def backward(*_: object) -> NoReturn:
        raise NotImplementedError(
            "duomap.sionna.Detector is not differentiable. Detach its inputs, call it under "
            "torch.no_grad(), or train with one of Sionna's own detectors"
        )

    jvp = backward


def _result_shape(
    y: Tensor, h: Tensor, s: Tensor, prior: Tensor | None, orders: list[int]
) -> tuple[int, ...]:
    """(..., streams, bits), or an InputError if the shapes disagree."""
    if y.dim() == 0 or h.shape[-2:-1] != y.shape[-1:] or s.shape[-2:] != y.shape[-1:] * 2:
        raise InputError(
            f"y, h, s: have shapes {tuple(y.shape)}, {tuple(h.shape)} and {tuple(s.shape)}, expected "
            "(..., Nr), (..., Nr, streams) and (..., Nr, Nr). For resource grids, as in PUSCHReceiver, "
            "wrap the detector in sionna.phy.ofdm.OFDMDetector"
        )
    streams, bits = h.shape[-1], symbol_bits(max(orders))
    if not 1 <= streams <= MAX_LAYERS:
        raise InputError(
            f"h: has {streams} streams on its last axis, but the detector takes 1 to {MAX_LAYERS}"
        )
    if len(orders) not in (1, streams):
        raise InputError(f"qam: has {len(orders)} orders, but h has {streams} streams")
    leading = [y.shape[:-1], h.shape[:-2], s.shape[:-2]]
    if prior is not None:
        if prior.shape[-2:] != (streams, bits):
            raise InputError(f"prior: has shape {tuple(prior.shape)}, expected (..., {streams}, {bits})")
        leading.append(prior.shape[:-2])
    try:
        return (*torch.broadcast_shapes(*leading), streams, bits)
    except RuntimeError:
        names = "y, h, s" if prior is None else "y, h, s, prior"
        raise InputError(f"{names}: the leading axes {list(map(tuple, leading))} do not broadcast") from None


# An operator is opaque to torch.compile, which would otherwise try to trace NumPy and Numba.
@torch.library.custom_op("duomap::detect", mutates_args=(), tags=(torch.Tag.cudagraph_unsafe,))
def _operator(
    y: Tensor,
    h: Tensor,
    s: Tensor,
    prior: Tensor | None,
    orders: list[int],
    config: str | None,
    output: str,
    method: str,
) -> Tensor:
    result = _empty_result(y, h, s, prior, orders)
    streams, bits = result.shape[-2:]
    qam = orders * streams if len(orders) == 1 else orders
    used = np.array([[bit < symbol_bits(order) for bit in range(bits)] for order in qam])
    arrays = y.numpy(force=True), h.numpy(force=True), s.numpy(force=True)
    joined_prior = None if prior is None else prior.numpy(force=True)[..., used]
    llr = np.zeros(result.shape)
    with threads.limit(torch.get_num_threads()):
        llr[..., used] = _detect(*arrays, config, qam=qam, prior=joined_prior, output=output, method=method)
    return result.copy_(torch.from_numpy(llr))


@_operator.register_fake
def _empty_result(
    y: Tensor,
    h: Tensor,
    s: Tensor,
    prior: Tensor | None,
    orders: list[int],
    *_: object,
) -> Tensor:
    precision = torch.promote_types(y.dtype, torch.complex64).to_real()
    return y.new_empty(_result_shape(y, h, s, prior, orders), dtype=precision)


def _detect(
    y: NDArray[Any], h: NDArray[Any], s: NDArray[Any], config: str | None, **options: Any
) -> NDArray[np.float64]:
    antennas, streams = h.shape[-2:]
    if antennas == 1 and streams > 1:  # `detect` asks for two antennas, so the second hears nothing
        y = np.concatenate([y, np.zeros_like(y)], axis=-1)
        h = np.concatenate([h, np.zeros_like(h)], axis=-2)
        s = s * np.eye(2)

    def run(covariance: NDArray[Any]) -> NDArray[np.float64]:
        if config is None:
            return detect(y, h, noise_cov=covariance, **options)
        return detect_fixed(y, h, noise_cov=covariance, config=_load(config), **options).llr

    try:
        with suppress(InputError):
            return run(s)
        return run(_hermitian(s))
    except InputError as error:
        raise InputError(str(error).replace("noise_cov:", "s:")) from None


def _hermitian(s: NDArray[Any]) -> NDArray[np.complex128]:
    """Sionna reads only a covariance's lower triangle, and so takes some that `detect` refuses.

    Those are rebuilt from that triangle. The others stay as they are, so that every bit is `detect_fixed`'s.
    """
    flat = s.astype(np.complex128, order="C").reshape(-1, *s.shape[-2:])
    skewed = channel.factor(flat)[1] == channel.FAULTS.index("is not Hermitian")
    below = np.tril(flat[skewed], -1)
    flat[skewed] = below + below.mT.conj() + flat[skewed].real * np.eye(s.shape[-1])
    return flat.reshape(s.shape)


@cache
def _load(config: str) -> Config:
    return Config.from_dict(tomllib.loads(config))
