"""A file's arrays as a checked list of tones, once their axes are known."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.errors import InputError
from duomap.files.axes import Reading
from duomap.inputs import arguments

Arrays = dict[str, NDArray[Any]]


def flat_tones(
    stored: Mapping[str, NDArray[Any]],
    reading: Reading,
    picks: NDArray[np.intp] | None,
    noise_var: float | None,
    erase: bool,
) -> dict[str, Any]:
    """The arrays of a `Capture`, for all tones or for the picks. `noise_var` replaces the file's noise."""
    arrays = {role: reading.flat(role, stored[role], picks) for role in reading.parts}
    if noise_var is not None:
        arrays.pop("noise_cov", None)
        arrays["noise_var"] = np.full(len(arrays["h"]), noise_var)
    if "err_var" in stored and arrays.keys() & {"noise_var", "noise_cov"}:
        arrays["err_var"] = _beside_h(stored["err_var"], stored["h"].shape, reading, picks)
    prior = arrays.pop("prior", None)
    bad = not_finite(arrays, erase)
    if bad.any():
        arrays = {role: _erased(role, values, bad) for role, values in arrays.items()}
        prior = None if prior is None else np.where(bad[:, None] & np.isnan(prior), 0, prior)
    errors = arrays.pop("err_var", None)
    if "noise_var" in arrays:
        arrays |= _noise(arrays.pop("noise_var"))
    stand_ins: dict[str, Any] = {
        "y": np.zeros(reading.antennas),
        "noise_var": None if "noise_cov" in arrays else 1.0,
    }
    stand_ins |= arrays
    batch = arguments.check(qam=4, pairs=False, **stand_ins)
    tones = batch.layers()
    if prior is not None:
        batch.refuse("prior", np.isnan(prior), 0, "holds NaN")
    noise = {"noise_var": tones.noise_var if "noise_var" in arrays else None, "noise_cov": tones.noise_cov}
    if errors is not None:
        batch.refuse("err_var", errors < 0, 0, "is negative, but must be a variance")
        noise = _with_errors(noise, errors, arrays.get("precoder"))
    return {
        "channel": tones.h,
        "y": tones.y if "y" in arrays else None,
        "prior": prior,
        "erased": bad,
        **noise,
    }


def _beside_h(
    values: NDArray[Any], shape: tuple[int, ...], reading: Reading, picks: NDArray[np.intp] | None
) -> NDArray[np.float64]:
    """A real value for each entry of h. Where I and Q have an axis, those of the two add up."""
    if np.iscomplexobj(values) and values.imag.any():
        raise InputError("err_var: is complex, but must be a variance")
    whole = np.broadcast_to(values.real.reshape(()) if values.size == 1 else values.real, shape)
    flat = reading.flat("h", whole, picks)
    return np.asarray(flat.real + flat.imag if values.size > 1 else flat.real, np.float64)


def not_finite(arrays: Arrays, erase: bool) -> NDArray[np.bool_]:
    """The tones with NaN or infinity. They are an error unless they are to be erased, and some are left."""
    found = {
        role: ~np.isfinite(values).all(axis=tuple(range(1, values.ndim))) for role, values in arrays.items()
    }
    bad = np.any(list(found.values()), axis=0)
    if bad.any() and (bad.all() or not erase):
        role = next(role for role, tones in found.items() if tones.any())
        fault = f"{role}: tone {found[role].argmax()} holds NaN or infinity"
        if bad.all():
            raise InputError(f"{fault}, and no tone is free of them")
        advice = "--bad-tones erase gives those their priors, or zero"
        raise InputError(f"{fault}, as {bad.sum():,} of the {len(bad):,} tones do; {advice}")
    return bad


def _erased(role: str, values: NDArray[Any], bad: NDArray[np.bool_]) -> NDArray[Any]:
    """No channel, in unit noise."""
    values = values.copy()
    values[bad] = np.eye(values.shape[-1]) if role == "noise_cov" else role == "noise_var"
    return values


def _noise(variance: NDArray[Any]) -> Arrays:
    """A variance for each antenna is a diagonal covariance."""
    if variance.ndim == 1 or variance.shape[1] == 1:
        return {"noise_var": variance.reshape(-1)}
    return {"noise_cov": variance[:, :, None] * np.eye(variance.shape[1], dtype=np.complex128)}


def _with_errors(
    noise: dict[str, Any], errors: NDArray[np.float64], precoder: NDArray[Any] | None
) -> dict[str, Any]:
    """Each layer sends unit power through h's errors (N, Nr, columns), which an antenna hears as noise."""
    if precoder is not None:
        errors = errors * (np.abs(precoder) ** 2).sum(axis=2)[:, None]
    added, variance, covariance = errors.sum(axis=2), noise["noise_var"], noise["noise_cov"]
    if variance is not None and (added == added[:, :1]).all():
        return noise | {"noise_var": variance + added[:, 0]}
    identity = np.eye(added.shape[1], dtype=np.complex128)
    if variance is not None:
        covariance = variance[:, None, None] * identity
    return {"noise_var": None, "noise_cov": covariance + added[:, :, None] * identity}
