"""What a modem does ahead of the detector: apply gain control, quantise, and perhaps factor the noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap import channel
from duomap.arguments import check_shapes
from duomap.config import Config
from duomap.constellation import axis_bits
from duomap.errors import InputError
from duomap.fixed import kernel_host
from duomap.fixed.arithmetic import Codes
from duomap.fixed.constants import design_energy
from duomap.fixed.kernel_arithmetic import format_table
from duomap.fixed.kernel_host import NO_LIMIT, SPARE_OCTAVES
from duomap.fixed.layout import NOISE_EXPONENT_BITS
from duomap.fixed.ports import Stimulus
from duomap.formats import Format
from duomap.jit import operand
from duomap.tones import Tones

Real = NDArray[np.float64]

_UNITS: Any = np.array([1, 1j])
_TOP_NOISE_EXPONENT = (1 << NOISE_EXPONENT_BITS) - 1
# Relative to the variance, what single precision leaves of a multiple of the identity.
_NEARLY_WHITE = 1e-6


def check_fits(antennas: int, orders: tuple[int, int], config: Config) -> None:
    """Raises InputError for more antennas or a higher order than the configuration serves."""
    if max(orders) > config.max_qam:
        raise InputError(f"qam: {max(orders)} is above the config's max_qam of {config.max_qam}")
    if antennas > config.antennas:
        raise InputError(f"h: has {antennas} antennas, but the config has antennas = {config.antennas}")


def check_noise(coloured: bool, source: str, config: Config) -> None:
    """Raises InputError if the noise from `source` is coloured, and the input word cannot say so."""
    if coloured and config.noise_input == "variance":
        raise InputError(
            f'{source}: the noise is not white, and the config\'s noise_input of "variance" takes one power '
            'for all antennas; set noise_input to "covariance"'
        )


def is_coloured(noise_cov: NDArray[np.complex128] | None) -> bool:
    """Whether any of the covariances (N, Nr, Nr) is not a multiple of the identity."""
    if noise_cov is None:
        return False
    first = noise_cov[:, :1, :1].real
    return bool((np.abs(noise_cov - first * np.eye(noise_cov.shape[1])) > _NEARLY_WHITE * first).any())


def quantise(tones: Tones, config: Config, extrinsic: bool = False) -> Stimulus:
    """The input words for tones with no more antennas, and no higher order, than the configuration has.

    y and h share one power-of-two gain, and W has another. An antenna far noisier than the rest is scaled
    down further, and its column of W up, so that it does not take the others' bits. A tone far above
    `design_energy` is scaled down to it, as if the noise were stronger, and flagged: its LLRs are too small.

    A word that has the noise in place of W gets the same gains on y and h, and the chip does the limiting.
    """
    stimulus = _labelled(tones, config, extrinsic)
    if config.noise_size:
        noise = _noise(tones, config)
        inputs = [
            operand(each, np.complex128) for each in (tones.y, tones.h, noise, channel.factor(noise)[0])
        ]
        kernel_host.fill_with_noise(
            (*inputs, operand(tones.prior, np.float64)),
            format_table(config.formats, kernel_host.NOISE_NAMES),
            _TOP_NOISE_EXPONENT,
            2 * axis_bits(tones.orders[0]),
            np.empty(config.antennas, np.int64),
            (
                stimulus.y,
                stimulus.h,
                stimulus.noise,
                stimulus.noise_exponent,
                stimulus.prior,
                stimulus.overflow,
            ),
        )
        return stimulus
    inputs = [operand(values, np.complex128) for values in (tones.y, tones.h, _whitening(tones))]
    kernel_host.fill(
        (*inputs, operand(tones.prior, np.float64)),
        format_table(config.formats, kernel_host.NAMES),
        design_energy(config),
        (1 << config.exponent_bits) - 1,
        2 * axis_bits(tones.orders[0]),
        np.empty(config.antennas, np.int64),
        (stimulus.y, stimulus.h, stimulus.w, stimulus.exponent, stimulus.prior, stimulus.overflow),
    )
    return stimulus


def quantise_with_fxpmath(tones: Tones, config: Config, extrinsic: bool = False) -> Stimulus:
    """The specification of `quantise`, in NumPy and fxpmath."""
    stimulus, formats, antennas = _labelled(tones, config, extrinsic), config.formats, tones.y.shape[1]
    # The antenna is the last axis but one, and the last is (real, imaginary).
    y, h = _parts(tones.y[:, None]), _parts(tones.h.swapaxes(1, 2))
    if config.noise_size:
        y, h = _put_noise(stimulus, y, h, _noise(tones, config), config)
    else:
        y, h = _put_whitener(stimulus, y, h, _parts(_whitening(tones)), config)
    stimulus.y[:, :antennas] = _codes(y[:, 0], formats.y)
    stimulus.h[:, :, :antennas] = _codes(h, formats.h)
    for layer, prior in enumerate(np.split(tones.prior, [2 * axis_bits(tones.orders[0])], axis=1)):
        stimulus.prior[:, layer, : prior.shape[1]] = _codes(prior, formats.prior)
    return stimulus


def _put_whitener(stimulus: Stimulus, y: Real, h: Real, w: Real, config: Config) -> tuple[Real, Real]:
    """Writes W, its exponent and the flag, and returns y and h after their gains."""
    formats, antennas = config.formats, y.shape[2]
    column_gains = _gains(w, formats.w)
    w_gain = column_gains.min(1, keepdims=True)
    own = np.maximum(column_gains - w_gain - SPARE_OCTAVES, 0)
    gains = np.minimum(_gains(y, formats.y), _gains(h, formats.h)) + own
    gain = gains.min(1, keepdims=True, initial=NO_LIMIT)
    y, h = _scaled(y, gain - own), _scaled(h, gain - own)

    vectors = np.concatenate([y, h], axis=1) @ _UNITS
    white = channel.product(_scaled(w, w_gain + own) @ _UNITS, vectors.swapaxes(1, 2))
    # Two corner symbols in phase give y twelve times a column's energy.
    energy = ((white.real**2 + white.imag**2).sum(1) / [12, 1, 1]).max(1) / design_energy(config)
    wanted = np.where(energy > 0, -(gain + w_gain)[:, 0], 0)
    excess = np.frexp(energy)[1] + 2 * wanted
    exponent = np.minimum(
        wanted - np.where(excess > 1, (excess + 1) // 2, 0), (1 << config.exponent_bits) - 1
    )
    w = _scaled(w, w_gain + own + np.minimum(exponent, 0)[:, None])
    stimulus.w[:, :antennas, :antennas] = _codes(w, formats.w)
    stimulus.exponent[:], stimulus.overflow[:] = np.maximum(exponent, 0), exponent < wanted
    return y, h


def _put_noise(
    stimulus: Stimulus, y: Real, h: Real, noise: NDArray[np.complex128], config: Config
) -> tuple[Real, Real]:
    """Writes the noise, its exponent and the flag, and returns y and h after their gains.

    The noise fills its port. So do y and h, unless the noise would then exceed y's full scale.
    An antenna that the tones lack gets the noise of the first.
    """
    formats, given = config.formats, noise.shape[1]
    octaves = np.frexp(np.diagonal(noise.real, axis1=1, axis2=2))[1].astype(np.int64)
    # An antenna that hears an interferer still counts in full if others cancel it: W tells, and C does not.
    columns = np.frexp(np.abs(_parts(channel.factor(noise)[0])).max(axis=(1, 3)))[1].astype(np.int64)
    own = np.maximum(columns.max(1, keepdims=True) - columns - SPARE_OCTAVES, 0)
    normalising = -(octaves - 2 * own).max(1, keepdims=True) // 2
    most = normalising + formats.y.integer - 1
    gains = np.minimum(_gains(y, formats.y), _gains(h, formats.h)) + own
    gain = np.minimum(gains.min(1, keepdims=True), most)
    exponent = (most - gain)[:, 0]
    stimulus.noise_exponent[:] = np.minimum(exponent, _TOP_NOISE_EXPONENT)
    stimulus.overflow[:] = exponent > _TOP_NOISE_EXPONENT

    mean = np.tril(noise + (noise.conj().swapaxes(1, 2) - noise) * 0.5)
    powers = (normalising - own)[:, :, None] + (normalising - own)[:, None]
    stimulus.noise[:, :given, :given] = _codes(np.ldexp(_parts(mean), powers[..., None]), formats.noise)
    for antenna in range(given, config.noise_size):
        stimulus.noise[:, antenna, antenna] = stimulus.noise[:, 0, 0]
    return _scaled(y, gain - own), _scaled(h, gain - own)


def _labelled(tones: Tones, config: Config, extrinsic: bool) -> Stimulus:
    """Words that hold only the orders and the kind of output."""
    check_shapes(tones)
    check_fits(tones.y.shape[1], tones.orders, config)
    stimulus = Stimulus.zeros(config, len(tones))
    for layer, order in enumerate(tones.orders):
        stimulus.order[:, layer] = axis_bits(order) - 1
    stimulus.extrinsic[:] = extrinsic
    return stimulus


def _noise(tones: Tones, config: Config) -> NDArray[np.complex128]:
    """The covariances (N, Nr, Nr), or (N, 1, 1) for white noise."""
    if tones.noise_cov is None:
        assert tones.noise_var is not None
        return tones.noise_var.astype(np.complex128)[:, None, None]
    if config.noise_input == "covariance":
        return tones.noise_cov
    check_noise(is_coloured(tones.noise_cov), "noise_cov", config)
    return tones.noise_cov[:, :1, :1]


def _whitening(tones: Tones) -> NDArray[np.complex128]:
    if tones.noise_cov is not None:
        return channel.factor(tones.noise_cov)[0]
    assert tones.noise_var is not None
    count, antennas = tones.y.shape
    w, diagonal = np.zeros((count, antennas, antennas), np.complex128), 1 / np.sqrt(tones.noise_var)
    for antenna in range(antennas):
        w[:, antenna, antenna] = diagonal
    return w


def _parts(values: NDArray[np.complex128]) -> Real:
    return np.stack([values.real, values.imag], axis=-1)


def _gains(values: Real, form: Format) -> Codes:
    """For each tone and antenna, the largest power of two that leaves the values below the format's top."""
    peak = np.abs(values).max(axis=(1, 3))
    (mantissa, exponent), (limit, room) = np.frexp(peak), np.frexp(form.max_code * form.step)
    return np.where(peak > 0, room - exponent - (mantissa >= limit), NO_LIMIT).astype(np.int64)


def _scaled(values: Real, powers: Codes) -> Real:
    return np.ldexp(values, powers[:, None, :, None])


def _codes(values: Real, form: Format) -> Codes:
    if values.size == 0:
        return np.zeros(values.shape, dtype=np.int64)
    inside = np.clip(values, form.min_code * form.step, form.max_code * form.step)
    return np.asarray(form.fxp(inside).val, dtype=np.int64)
