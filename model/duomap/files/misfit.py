"""Warns if a capture's y does not fit its h and its noise, and looks for the slip that explains it.

No shape shows that h is transposed, conjugated or mis-scaled, or that the noise is in dB.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from duomap.constellation import BPSK
from duomap.errors import InputWarning
from duomap.files.capture import Capture
from duomap.files.residual import WLAN_BPSK, Fit, Orders, every_order, sample

_CONJUGATE = "h conjugated (or y, if its spectrum is inverted)"
# Past this many times the expected residual, a slip is looked for, though estimation error could explain it.
_SUSPECT = 4.0
_GAIN_TONES = 48
# Shrunk and turned by this, any constellation's points lie between its own, and none outside them.
_OFF_THE_POINTS = 0.8 * np.exp(0.2j)


@dataclass(frozen=True)
class _Remedy:
    """`proof` says that it fits better than it could by chance, so that the capture as read must be wrong."""

    text: str
    fit: Fit
    proof: bool


def warn_of_misfit(capture: Capture, origin: object, orders: Orders | None, labels: str = "3gpp") -> None:
    """Checks a sample of the tones. `orders` are those that y carries, or None if they could be any."""
    with np.errstate(all="ignore"):
        message = misfit(capture, _relabelled(orders) if orders and labels == "802.11" else orders)
    if message and capture.gram is not None:
        message = (
            "matched does not fit gram. Both must be in units of the noise, for symbols of unit power, with "
            "nothing added to the diagonal. Check also the orders (--qam), and that gram is not transposed"
        )
    if message:
        warnings.warn(f"{origin}: {message}", InputWarning, 2)
    if capture.doubt and "It fits with" not in (message or ""):
        warnings.warn(f"{origin}: {capture.doubt}", InputWarning, 2)


def misfit(capture: Capture, orders: Orders | None) -> str | None:
    """The text of the warning, if there is cause for one."""
    every = every_order(capture.layers)
    choices = [orders] if orders else every
    fit = _fit(capture, choices)
    if fit is None:
        return None
    remedies = list(_rearranged(capture, fit, choices))
    if capture.noise_var is None and capture.noise_cov is None:
        # Any residual could be noise, so only a better reading tells.
        best = min((r for r in remedies if r.proof), key=lambda r: r.fit.score, default=None)
        return f"y does not fit h. It fits with {best.text}" if best else None
    remedies = [remedy for remedy in remedies if not remedy.fit.too_large]
    remedies += _other_labels(fit)
    if not fit.sound or fit.median > _SUSPECT * fit.expected:
        if orders:
            remedies += [*_other_orders(fit, every), *_rescaled(fit)]
        if not any(remedy.proof for remedy in remedies):
            remedies = list(_from_decibels(capture, choices)) or remedies
    if fit.sound and not any(remedy.proof for remedy in remedies):
        return None
    if orders and not remedies:
        # The orders, which are often left at their default, may be wrong as well.
        found = _rearranged(capture, _fit(capture, every) or fit, every)
        remedies = [replace(r, text=f"{r.text}, and another --qam") for r in found if r.fit.sound]
    finding = (
        f"the median residual is {_figure(fit.median)} times the noise, where {fit.expected:.2g} is expected"
    )
    if fit.wrong_power:
        finding += f", and y has {_figure(fit.power)} times the power that they predict"
    if remedies:
        advice = f"It fits with {min(remedies, key=lambda r: (not r.proof, r.fit.score)).text}"
    else:
        advice = (
            "Check the axes (--axes, --layout), the orders (--qam), that h is scaled for symbols of unit "
            "power, and that the noise is a variance, not in dB"
        )
    return f"y does not fit h and the noise: {finding}. {advice}"


def _fit(capture: Capture, choices: Sequence[Orders]) -> Fit | None:
    if capture.y is None:
        return None
    choices = list(dict.fromkeys(orders[: capture.layers] for orders in choices))
    return Fit.sampled(capture.y, capture.channel, capture.noise_var, capture.noise_cov, choices)


def _rearranged(capture: Capture, fit: Fit, choices: Sequence[Orders]) -> Iterator[_Remedy]:
    """Other axes, a conjugate, or both."""
    readings = {_CONJUGATE: replace(capture, channel=capture.channel.conj())}
    transposed = capture.channel[sample(len(capture))].swapaxes(1, 2)
    for rival in capture.rivals.values():
        text = " or ".join(_options_for(rival, capture))
        if capture.layers == 2 and np.array_equal(rival.channel, transposed):
            text = f"h transposed, its antennas and layers swapped: {text}"
        if rival.layers < capture.layers:
            text = f"one layer: {text}"
        readings |= {text: rival, f"{text}, and {_CONJUGATE}": replace(rival, channel=rival.channel.conj())}
    for text, reading in readings.items():
        other = _fit(reading, choices)
        if other and other.beats(fit):
            # With fewer antennas, more of the noise passes for symbols.
            fair = other.y.shape[1] >= fit.y.shape[1]
            yield _Remedy(text, other, fair and not fit.may_be_one_bad_estimate)


def _options_for(rival: Capture, capture: Capture) -> list[str]:
    """The first --layout and the first --axes that read the tones as `rival` has them."""
    found: dict[str, str] = {}
    for options, other in capture.rivals.items():
        if np.array_equal(other.channel, rival.channel) and np.array_equal(
            np.asarray(other.y), np.asarray(rival.y)
        ):
            found.setdefault(options.split()[0], options)
    return sorted(found.values())


def _relabelled(orders: Orders) -> Orders:
    """The orders with the other standard's BPSK."""
    return tuple({BPSK: WLAN_BPSK, WLAN_BPSK: BPSK}.get(order, order) for order in orders)


def _other_labels(fit: Fit) -> Iterator[_Remedy]:
    other = replace(fit, orders=_relabelled(fit.orders))
    if other.orders != fit.orders and other.beats(fit) and other.sound:
        yield _Remedy(f"--labels {'802.11' if WLAN_BPSK in other.orders else '3gpp'}", other, True)


def _other_orders(fit: Fit, every: Sequence[Orders]) -> Iterator[_Remedy]:
    """The sparsest orders that fit.

    A denser constellation is nearer to any y. It proves nothing, and is named only if y is on its points.
    """
    for orders in sorted(every, key=math.prod):
        other = replace(fit, orders=orders)
        if other.beats(fit, 2) and other.sound and other.median < _SUSPECT * other.expected:
            sparser = all(new <= old for new, old in zip(orders, fit.orders, strict=True))
            if sparser or other.beats(replace(other, y=other.y * _OFF_THE_POINTS), 2):
                yield _Remedy(f"--qam {','.join(map(str, dict.fromkeys(orders)))}", other, sparser)
            return


def _rescaled(fit: Fit) -> Iterator[_Remedy]:
    """The power of y gives the gain roughly, and the residual gives it closely."""
    y, h = fit.y[:_GAIN_TONES], fit.h[:_GAIN_TONES]
    gain = math.sqrt(np.mean(np.mean(abs(fit.y) ** 2, axis=1) / fit.signal))
    for step, count in ((0.02, 12), (0.002, 5)):
        gains = gain * np.exp(step * np.arange(-count, count + 1))
        gain = min(gains, key=lambda gain: Fit(y, h * gain, fit.orders).score)
    other = replace(fit, h=fit.h * gain)
    clearly = other.beats(fit, 3)
    # A few percent are within the error of an estimate.
    if other.sound and abs(math.log(gain)) > 0.06 and (clearly or fit.wrong_power):
        yield _Remedy(
            f"h scaled by {_figure(gain, 3)}; h must be for symbols of unit mean power", other, clearly
        )


def _from_decibels(capture: Capture, choices: Sequence[Orders]) -> Iterator[_Remedy]:
    stated = capture.noise_var
    if stated is None or not 1 < stated.min() <= stated.max() < 200:
        return
    meanings = {"an SNR in dB": 10 ** (-stated / 10), "a power in dB": 10 ** (stated / 10)}
    for meaning, variance in meanings.items():
        other = _fit(replace(capture, noise_var=variance), choices)
        if other and other.sound and 1 / 3 < other.median / other.expected < _SUSPECT:
            text = f"noise_var taken for {meaning}: it must be a variance, here {np.median(variance):.3g}"
            yield _Remedy(text, other, not 1 / 8 < np.median(variance / stated) < 8)


def _figure(value: float, digits: int = 2) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 100 <= rounded < 1e9 else f"{rounded:g}"
