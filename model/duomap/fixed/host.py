"""What a modem does ahead of the detector: apply gain control, quantise, and perhaps factor the noise."""

import math
from collections.abc import Callable
from numbers import Real as RealNumber

import numpy as np
from numpy.typing import NDArray

from duomap.compiled.jit import operand
from duomap.constellation import BPSK, Y_OVER_COLUMN, axis_bits, symbol_bits
from duomap.errors import InputError
from duomap.fixed import kernel, pipeline
from duomap.fixed.arithmetic import Codes
from duomap.fixed.constants import exponent_range, host_energy, spread_limit
from duomap.fixed.kernel import blocks
from duomap.fixed.kernel import host as kernel_host
from duomap.fixed.kernel.arithmetic import format_table
from duomap.fixed.kernel.blocks import Words
from duomap.fixed.kernel.host import NO_LIMIT, SPARE_OCTAVES
from duomap.fixed.layout import NOISE_EXPONENT_BITS
from duomap.fixed.ports import Response, Stimulus
from duomap.formats import Format
from duomap.inputs import Tones, channel, gram
from duomap.inputs.arguments import check_shapes
from duomap.settings import Settings

Real = NDArray[np.float64]
Flags = NDArray[np.bool_]

MAX_GAIN = 1e100
_UNITS: NDArray[np.complex128] = np.array([1, 1j])
_TOP_NOISE_EXPONENT = (1 << NOISE_EXPONENT_BITS) - 1
# Relative to the variance, what single precision leaves of a multiple of the identity.
_NEARLY_WHITE = 1e-6
_NO_VARIANCES, _NO_MATRICES = operand(np.empty(0), np.float64), operand(np.empty((0, 0, 0, 2)), np.float64)


def check_fits(antennas: int, orders: tuple[int, ...], config: Settings) -> None:
    """Raises InputError for more antennas or a higher order than the configuration serves."""
    if max(orders) > config.max_qam:
        raise InputError(f"qam: {max(orders)} is above the config's max_qam of {config.max_qam}")
    check_bpsk(BPSK in orders, len(orders))
    if antennas > config.antennas and not config.takes_gram:
        cure = '; a config with input = "gram", such as nr256_gram, takes any number'
        raise InputError(f"h: has {antennas} antennas, but the config has antennas = {config.antennas}{cure}")


def check_input(is_gram: bool, config: Settings) -> None:
    """Raises InputError if the config's word has no place for Gram terms."""
    if is_gram and not config.takes_gram:
        raise InputError(
            'gram: the config\'s input is "samples", which needs y, h and the noise; use nr256_gram, or set '
            'input = "gram"'
        )


def check_bpsk(has_bpsk: bool, layers: int) -> None:
    if has_bpsk and layers > 1:
        raise InputError(
            "qam: the chip takes BPSK only on a single layer. Beside another, it would search QPSK points "
            "that were never sent, and no prior on its port is strong enough to rule them out"
        )


def check_noise(coloured: bool, source: str, config: Settings) -> None:
    """Raises InputError if the noise from `source` is coloured, and the input word cannot say so."""
    if coloured and config.noise_input == "variance":
        raise InputError(
            f'{source}: the noise is not white, and the config\'s noise_input of "variance" takes one power '
            'for all antennas; set noise_input to "covariance"'
        )


def check_priors(needed: bool | np.bool_, source: str, config: Settings) -> None:
    """Raises InputError if `source` needs priors, and the input word has none."""
    if needed and not config.priors:
        raise InputError(f"{source}, and a config with priors = false takes no priors from a decoder")


def checked_gain(gain: object, name: str = "gain") -> float | None:
    if gain is None:
        return None
    # A Python number, because NumPy would round the limits to the argument's own type.
    if isinstance(gain, np.ndarray | np.generic) and gain.size == 1:
        gain = gain.item()
    if isinstance(gain, bool) or not isinstance(gain, RealNumber) or not 1 / MAX_GAIN <= gain <= MAX_GAIN:  # type: ignore[operator]
        raise InputError(
            f"{name}: expected one factor from {1 / MAX_GAIN:g} to {MAX_GAIN:g}, not in dB, got {gain!r:.40}"
        )
    return float(gain)


def gain_at(backoff_db: float | None, power: float, config: Settings) -> float | None:
    """The gain that puts a mean |y|^2 of `power` so far below the port's full scale squared."""
    if backoff_db is None or config.takes_gram:
        return None
    return 2.0 ** (config.formats.y.integer - 1) * 10 ** (-backoff_db / 20) / math.sqrt(power)


def is_coloured(noise_cov: NDArray[np.complex128] | None) -> bool:
    """Whether any of the covariances (N, Nr, Nr) is not a multiple of the identity."""
    if noise_cov is None:
        return False
    first = noise_cov[:, :1, :1].real
    return bool((np.abs(noise_cov - first * np.eye(noise_cov.shape[1])) > _NEARLY_WHITE * first).any())


def quantise(tones: Tones, config: Settings, extrinsic: bool = False) -> Stimulus:
    """The input words for tones with no more antennas, and no higher order, than the configuration has.

    y and h share one power-of-two gain, and W has another. An antenna far noisier than the rest is scaled
    down further, and its column of W up, so that it does not take the others' bits. A tone too strong for
    the formats is scaled down to `host_energy`, as if the noise were stronger, and flagged: its LLRs are too
    small. One whose interferer is past `spread_limit` is flagged too, and its LLRs may be wrong.

    A word that has the noise in place of W gets the same gains on y and h, and the chip does the limiting.

    Tones with a `gain` of their own get that and no other. One that it clips is flagged.

    A Gram word gets the least exponent with which its terms fit, for any number of antennas.
    """
    stimulus = blocks.to_stimulus(input_words(tones, config.joined, extrinsic), len(tones), config.joined)
    _put_orders(stimulus, tones.orders)
    return pipeline.factored(stimulus, config)


def input_words(tones: Tones, config: Settings, extrinsic: bool = False) -> Words:
    """`quantise` in the layout of the compiled stages, without the orders, and never with noise words."""
    _check(tones, config)
    words = blocks.empty(config, len(tones), has_priors=bool(tones.prior.any()))
    formats, is_extrinsic = format_table(config), bool(extrinsic and config.priors)
    priors = kernel_host.Priors(operand(tones.prior, np.float64), symbol_bits(tones.orders[0]), is_extrinsic)
    if config.takes_gram:
        kernel_host.fill_with_gram(*gram.terms(tones), priors, formats, exponent_range(config)[1], words)
        return words
    inputs = _inputs(tones, priors, config)
    if config.noise_size:
        kernel_host.fill_with_noise(inputs, formats, config.noise_size, _TOP_NOISE_EXPONENT, words)
        return words
    limits, strong = (host_energy(config), (1 << config.exponent_bits) - 1), np.zeros(len(tones), np.int64)
    kernel_host.fill(inputs, formats, *limits, operand(np.zeros_like(strong), np.int64), strong, words)
    if strong.any() and not config.derived_ranges:
        stimulus = blocks.to_stimulus(words, len(tones), config)
        _put_orders(stimulus, tones.orders)
        if (lowered := _not_held(stimulus, strong > 0, config, kernel.run)).any():
            kernel_host.fill(inputs, formats, *limits, operand(lowered, np.int64), strong, words)
    return words


def quantise_with_fxpmath(tones: Tones, config: Settings, extrinsic: bool = False) -> Stimulus:
    """The specification of `quantise`, in NumPy and fxpmath."""
    _check(tones, config)
    stimulus, strong = _specified(tones, config, extrinsic, np.zeros(len(tones), np.int64))
    if strong.any() and not config.derived_ranges:
        stimulus, _ = _specified(tones, config, extrinsic, _not_held(stimulus, strong, config, pipeline.run))
    return pipeline.factored(stimulus, config)


def _not_held(
    stimulus: Stimulus, strong: Flags, config: Settings, run: Callable[[Stimulus, Settings], Response]
) -> Codes:
    """1 for each of the `strong` words that the detector flags.

    Formats that are not derived hold some tones above the design energy, and which ones depends on the orders
    and the phases. Those keep their LLRs whole, and the rest must be limited, so the host tries each.
    """
    lowered = np.zeros(len(stimulus), np.int64)
    lowered[strong] = run(stimulus[strong], config).overflow
    return lowered


def _specified(tones: Tones, config: Settings, extrinsic: bool, lowered: Codes) -> tuple[Stimulus, Flags]:
    """The words, and which of the tones lie between `host_energy` and twice that. See `kernel.host.fill`."""
    stimulus, formats, antennas = Stimulus.zeros(config.joined, len(tones)), config.formats, tones.y.shape[1]
    _put_orders(stimulus, tones.orders)
    stimulus.extrinsic[:] = extrinsic and config.priors
    for layer, prior in enumerate(np.split(tones.prior, [symbol_bits(tones.orders[0])], axis=1)):
        stimulus.prior[:, layer, : prior.shape[1]] = _codes(prior, formats.prior)
    if config.takes_gram:
        put_gram(stimulus, *gram.terms(tones), config)
        return stimulus, np.zeros(len(tones), np.bool_)
    # The antenna is the last axis but one, and the last is (real, imaginary).
    y, h = _parts(tones.y[:, None]), _parts(tones.h.swapaxes(1, 2))
    mantissa, octaves = _split(tones.gain)
    y, h, clipped = y * mantissa, h * mantissa, np.zeros(len(tones), np.bool_)
    if octaves is not None:
        inside = _inside(y, octaves, formats.y), _inside(h, octaves, formats.h)
        clipped = ((inside[0] != y) | (inside[1] != h)).any(axis=(1, 2, 3))
        y, h = inside
    if config.noise_size:
        gains, strong = _put_noise(stimulus, y, h, tones, config), np.zeros(len(tones), np.bool_)
    else:
        gains, strong = _put_whitener(stimulus, y, h, tones, config, lowered)
    stimulus.overflow[clipped] = 1
    stimulus.y[:, :antennas] = _codes(y, formats.y, gains[:, None, :, None])[:, 0]
    stimulus.h[:, :, :antennas] = _codes(h, formats.h, gains[:, None, :, None])
    return stimulus, strong


def put_gram(stimulus: Stimulus, terms: Real, octaves: Codes, config: Settings) -> None:
    """Writes the mantissas, the exponent and the flag for the terms (N, 4, 2) times 2**octaves."""
    form, highest = config.formats.gram, exponent_range(config)[1]
    power = np.minimum(_gains(terms[:, :, None], form)[:, 0], octaves)
    stimulus.gram[:] = _codes(terms, form, power[:, None, None])
    stimulus.exponent[:], stimulus.overflow[:] = (
        np.minimum(octaves - power, highest),
        octaves - power > highest,
    )


def _put_whitener(
    stimulus: Stimulus, y: Real, h: Real, tones: Tones, config: Settings, lowered: Codes
) -> tuple[Codes, Flags]:
    """Writes W, its exponent and the flag. Returns each antenna's gain in octaves, and the strong tones."""
    formats, antennas, (mantissa, fixed) = config.formats, y.shape[2], _split(tones.gain)
    w = _parts(_whitening(tones)) * (1 / mantissa)
    column_gains = _gains(w, config.whitener)
    w_gain = column_gains.min(1, keepdims=True)
    own = np.maximum(column_gains - w_gain - SPARE_OCTAVES, 0)
    gains = np.minimum(_gains(y, formats.y), _gains(h, formats.h)) + own
    gain = gains.min(1, keepdims=True, initial=NO_LIMIT)
    if fixed is not None:
        gain[:], own[:] = fixed, 0
    y, h = _scaled(y, gain - own), _scaled(h, gain - own)

    vectors = np.concatenate([y, h], axis=1) @ _UNITS
    white = channel.product(_scaled(w, w_gain + own) @ _UNITS, vectors.swapaxes(1, 2))
    energies = (white.real**2 + white.imag**2).sum(1)
    energy = (energies / [Y_OVER_COLUMN, 1, 1]).max(1) / host_energy(config)
    wanted = np.where(energy > 0, -(gain + w_gain)[:, 0], 0)
    excess = np.frexp(energy)[1] + 2 * wanted
    exponent = np.minimum(
        wanted - np.where(excess > 1, (excess + 1) // 2, lowered), (1 << config.exponent_bits) - 1
    )
    uneven = tones.noise_cov is not None and _is_too_uneven(
        tones.noise_cov * (mantissa * mantissa), w, own, config
    )
    powers = w_gain + own + np.minimum(exponent, 0)[:, None]
    stimulus.w[:, :antennas, :antennas] = _codes(w, config.whitener, powers[:, None, :, None])
    stimulus.exponent[:], stimulus.overflow[:] = np.maximum(exponent, 0), (exponent < wanted) | uneven
    return gain - own, excess == 1


def _put_noise(stimulus: Stimulus, y: Real, h: Real, tones: Tones, config: Settings) -> Codes:
    """Writes the noise, its exponent and the flag, and returns each antenna's gain on y and h, in octaves.

    The noise fills its port. So do y and h, unless the noise would then exceed y's full scale.
    An antenna that the tones lack gets the noise of the first.
    """
    formats, noise, (mantissa, fixed) = config.formats, _noise(tones, config), _split(tones.gain)
    # An antenna that hears an interferer still counts in full if others cancel it: W tells, and C does not.
    w = _parts(channel.factor(noise)[0]) * (1 / mantissa)
    noise, given = noise * (mantissa * mantissa), noise.shape[1]
    octaves = np.frexp(np.diagonal(noise.real, axis1=1, axis2=2))[1].astype(np.int64)
    columns = np.frexp(np.abs(w).max(axis=(1, 3)))[1].astype(np.int64)
    own = np.maximum(columns.max(1, keepdims=True) - columns - SPARE_OCTAVES, 0) * (fixed is None)
    normalising = -(octaves - 2 * own).max(1, keepdims=True) // 2
    most = normalising + formats.y.integer - 1
    gains = np.minimum(_gains(y, formats.y), _gains(h, formats.h)) + own
    gain = np.minimum(gains.min(1, keepdims=True), most)
    if fixed is not None:
        gain[:] = fixed
    exponent = (most - gain)[:, 0]
    stimulus.noise_exponent[:] = np.clip(exponent, 0, _TOP_NOISE_EXPONENT)
    stimulus.overflow[:] = (exponent != stimulus.noise_exponent) | _is_too_uneven(noise, w, own, config)

    mean = np.tril(noise + (noise.conj().swapaxes(1, 2) - noise) * 0.5)
    powers = (normalising - own)[:, :, None] + (normalising - own)[:, None]
    stimulus.noise[:, :given, :given] = _codes(_parts(mean), formats.noise, powers[..., None])
    for antenna in range(given, config.noise_size):
        stimulus.noise[:, antenna, antenna] = stimulus.noise[:, 0, 0]
    return gain - own


def _is_too_uneven(noise: NDArray[np.complex128], w: Real, own: Codes, config: Settings) -> Flags:
    """Whether an interferer is so far above the noise that the word's bits cannot tell the noise."""
    peak = np.abs(_scaled(w, own)).max(axis=(1, 2, 3))
    loudest = np.ldexp(np.diagonal(noise.real, axis1=1, axis2=2), -2 * own).max(1)
    return peak * loudest * peak > spread_limit(config)


def _split(gain: float | None) -> tuple[float, int | None]:
    """A mantissa and a power of two, so that no product with it leaves the range of doubles."""
    return (1.0, None) if gain is None else math.frexp(gain)


def _inside(values: Real, octaves: int, form: Format) -> Real:
    """Clipped to what the format holds after a gain of so many octaves."""
    return np.clip(values, *np.ldexp([form.min_value, form.max_value], -octaves))


def _check(tones: Tones, config: Settings) -> None:
    check_shapes(tones)
    check_input(tones.gram is not None, config)
    check_fits(tones.y.shape[1], tones.orders, config)
    check_priors(not config.priors and tones.prior.any(), "prior: is not all zero", config)


def _put_orders(stimulus: Stimulus, orders: tuple[int, int]) -> None:
    for layer, order in enumerate(orders):
        stimulus.order[:, layer] = axis_bits(order) - 1


def _inputs(tones: Tones, priors: kernel_host.Priors, config: Settings) -> kernel_host.Inputs:
    if tones.noise_cov is None:
        assert tones.noise_var is not None
        noise = operand(tones.noise_var, np.float64), _NO_MATRICES, _NO_MATRICES
    elif config.noise_input == "variance":
        noise = operand(_noise(tones, config)[:, 0, 0].real, np.float64), _NO_MATRICES, _NO_MATRICES
    else:
        noise = _NO_VARIANCES, _parts(tones.noise_cov), _parts(_whitening(tones))
    mantissa, octaves = _split(tones.gain)
    arrays = _parts(tones.y), _parts(tones.h), *noise
    return kernel_host.Inputs(
        *arrays, priors, spread_limit(config), octaves is not None, mantissa, octaves or 0
    )


def _noise(tones: Tones, config: Settings) -> NDArray[np.complex128]:
    """The covariances (N, Nr, Nr), or (N, 1, 1) for white noise."""
    if tones.noise_cov is None:
        assert tones.noise_var is not None
        return tones.noise_var.astype(np.complex128)[:, None, None]
    if config.noise_size > 1:
        return tones.noise_cov
    check_noise(is_coloured(tones.noise_cov), "noise_cov", config)
    return tones.noise_cov[:, :1, :1]


def _whitening(tones: Tones) -> NDArray[np.complex128]:
    if tones.noise_cov is not None:
        return channel.factor(tones.noise_cov)[0]
    assert tones.noise_var is not None
    return np.eye(tones.y.shape[1], dtype=np.complex128) * (1 / np.sqrt(tones.noise_var))[:, None, None]


def _parts(values: NDArray[np.complex128]) -> Real:
    """The same values with a last axis of (real, imaginary), read-only."""
    return operand(values, np.complex128).view(np.float64).reshape(*values.shape, 2)


def _gains(values: Real, form: Format) -> Codes:
    """For each tone and antenna, the largest power of two that leaves the values below the format's top."""
    peak = np.abs(values).max(axis=(1, 3))
    (mantissa, exponent), (limit, room) = np.frexp(peak), np.frexp(form.max_value)
    octaves = np.where(mantissa < limit, room - exponent, room - exponent - 1)
    return np.where(peak > 0, octaves, NO_LIMIT).astype(np.int64)


def _scaled(values: Real, powers: Codes) -> Real:
    return np.ldexp(values, powers[:, None, :, None])


def _codes(values: Real, form: Format, powers: Codes | int = 0) -> Codes:
    """Of values * 2**powers. Scaled to steps at once, a tiny one keeps its sign for a floor."""
    if values.size == 0:
        return np.zeros(values.shape, dtype=np.int64)
    whole = form.model_copy(update={"frac": 0})
    with np.errstate(over="ignore"):
        steps = np.clip(np.ldexp(values, powers + form.frac), whole.min_value, whole.max_value)
    return np.asarray(whole.fxp(steps).val, dtype=np.int64)
