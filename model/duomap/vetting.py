"""Tries a config on a few hundred tones, and warns if it gets a sign wrong or flags ordinary ones.

`ranges.unsafe` says what could saturate. Only a tone shows that it matters.
"""

import math
from contextlib import suppress
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from duomap.config import Config, known_faults, preset_of
from duomap.constellation import axis_bits, labels, modulate, symbol_bits
from duomap.errors import InputError
from duomap.fixed import constants, pipeline
from duomap.fixed.doubts import warn_once
from duomap.inputs import Tones

# Of each kind, for each pair of orders.
_TONES = 64
# An LLR of the wrong sign counts from this size, or from the port's rail if that is lower.
_WRONG_LLR = 8.0
_MOST_FLAGGED = 0.02


def vetted(config: Config) -> Config:
    """Gives the warnings of `Config.load`, or else that of the trial."""
    for fault in _faults(config):
        warn_once(config, fault)
    return config


@lru_cache(maxsize=256)
def _faults(config: Config) -> list[str]:
    # The tests try the presets, so that no command need spend the time.
    if (known := known_faults(config)) or preset_of(config) or not (found := trial(config)):
        return known
    with suppress(InputError):
        if not config.derived_ranges and not trial(config.changed({"derived_ranges": True})):
            return [f"{found}, because a format is too narrow; set derived_ranges = true"]
    first = "" if config.derived_ranges else "set derived_ranges = true, and "
    if "sign" in found:
        return [f"{found}; {first}give the formats more fraction bits, as `duomap optimize` does"]
    wider = ", ".join(
        filter(config.uses, ("y", "h", "gram", "w", "exponent_bits", "noise", "schur", "weight"))
    )
    return [f"{found}; {first}lower max_snr_db or interferer_db, or widen some of {wider}"]


def trial(config: Config) -> str | None:
    """What goes wrong, if anything. It uses the NumPy stages, so that nothing need be compiled."""
    from duomap.fixed.host import quantise_with_fxpmath

    config, rng, llr = config.joined, np.random.default_rng(0), config.formats.llr
    wrong, flags = 0, []
    for orders in dict.fromkeys([(config.max_qam,) * 2, (4, config.max_qam), (4, 4)]):
        strong, bits = _constructed(rng, config, orders)
        codes = pipeline.run(quantise_with_fxpmath(strong, config), config).llr
        codes = np.hstack([codes[:, layer, : symbol_bits(order)] for layer, order in enumerate(orders)])
        wrong += ((1 - 2 * bits) * codes * llr.step >= min(_WRONG_LLR, llr.max_value)).any(axis=1).sum()
        ordinary = quantise_with_fxpmath(_ordinary(rng, config, orders), config)
        flags.append(pipeline.run(ordinary, config).overflow)
    if wrong:
        return (
            f"{wrong} of {_TONES * len(flags)} strong tones without noise get a large LLR of the wrong sign"
        )
    if (share := np.mean(flags)) > _MOST_FLAGGED:
        return f"{share:.0%} of ordinary tones at max_snr_db = {config.max_snr_db:g} are flagged"
    return None


def _constructed(
    rng: np.random.Generator, config: Config, orders: tuple[int, int]
) -> tuple[Tones, NDArray[np.int64]]:
    """Tones without noise, and their bits, which floating point gets right.

    The limit divides energies by powers of four, so these 12 dB stand for every SNR above them. The columns
    are close to parallel, with most of their energy on one antenna, and half of the symbols are corners.
    """
    energy = constants.design_energy(config) * 4 ** np.linspace(-0.5, 1.5, _TONES)
    h = np.zeros((_TONES, config.antennas, 2), np.complex128)
    h[:, 0], h[:, 1] = math.sqrt(0.97), math.sqrt(0.03) * np.array([1, -1])
    h[1::4, :, 0] /= 30
    h *= np.sqrt(energy)[:, None, None] * np.exp(0.25j * np.pi * rng.integers(0, 8, (_TONES, 1, 2)))
    bits = [rng.integers(0, 2, (_TONES, symbol_bits(order))) for order in orders]
    for own, order in zip(bits, orders, strict=True):
        own[::2, 2:] = labels(axis_bits(order))[-1, 1:].repeat(2)
    y = sum(h[..., n] * modulate(bits[n], orders[n])[:, None] for n in range(2))
    sent = np.hstack(bits)
    return Tones(np.asarray(y), h, np.ones(_TONES), None, np.zeros(sent.shape), orders), sent


def _ordinary(rng: np.random.Generator, config: Config, orders: tuple[int, int]) -> Tones:
    """Rayleigh tones at `max_snr_db`. Half hear an interferer at `interferer_db`, if any is served."""

    def gaussian(*shape: int) -> NDArray[np.complex128]:
        return rng.standard_normal((_TONES, *shape, 2)).view(np.complex128)[..., 0] * math.sqrt(0.5)

    h, direction = gaussian(config.antennas, 2) * 10 ** (config.max_snr_db / 20), gaussian(config.antennas)
    direction[::2] = 0
    direction *= 0 if config.noise_input == "variance" else 10 ** (config.interferer_db / 20)
    bits = [rng.integers(0, 2, (_TONES, symbol_bits(order))) for order in orders]
    y = gaussian(config.antennas) + direction * gaussian(1)
    y += sum(h[..., n] * modulate(bits[n], orders[n])[:, None] for n in range(2))
    cov = np.eye(config.antennas) + direction[:, :, None] * direction[:, None].conj()
    return Tones(y, h, None, cov, np.zeros(np.hstack(bits).shape), orders)
