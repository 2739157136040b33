"""The one reader of users' tones and channels."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap import arguments
from duomap.errors import InputError, InputWarning
from duomap.files import roles
from duomap.files.arrays import open_arrays
from duomap.files.axes import Names, Reading
from duomap.files.layouts import ALIASES, LAYOUTS, Ambiguous, Shapes, TwoMeanings, parse_axes
from duomap.files.one_layer import OneLayerShapes
from duomap.files.residual import Fit, every_order, sample

MAX_ELEMENTS = 1 << 26
_MAX_RIVALS = 24


@dataclass(frozen=True)
class Capture:
    """A file's N tones, with any precoder applied. At most one of the noise fields is set."""

    channel: NDArray[np.complex128]  # (N, Nr, layers), with one layer or two
    y: NDArray[np.complex128] | None  # (N, Nr)
    noise_var: NDArray[np.float64] | None  # (N,)
    noise_cov: NDArray[np.complex128] | None  # (N, Nr, Nr)
    prior: NDArray[Any] | None  # (N, bits), as in the file: its length depends on the orders
    shape: tuple[int, ...]  # the tone axes, in the file's order
    tones_last: bool
    # If there is a y: a sample of the tones as other options would read them, under those options' text.
    rivals: Mapping[str, "Capture"] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.channel)

    @property
    def layers(self) -> int:
        return self.channel.shape[2]

    @property
    def h(self) -> NDArray[np.complex128]:
        """The channel (N, Nr, 2), for the studies, which need two layers."""
        if self.layers != 2:
            raise InputError(
                "--input: has one layer, and this command needs two; detect and vectors take one"
            )
        return self.channel

    def shaped(self, values: NDArray[Any]) -> NDArray[Any]:
        """Per-tone values (N, ...) with the file's tone axes in front."""
        return values.reshape(self.shape + values.shape[1:], order="F" if self.tones_last else "C")


def read_capture(
    path: Path,
    tones_axis: str | None = None,
    variables: Sequence[str] | None = None,
    axes: Sequence[str] | None = None,
    layout: str | None = None,
    noise_var: float | None = None,
) -> Capture:
    """Reads a NumPy, MATLAB or HDF5 file. The arguments are the command line's options.

    `tones_axis` is "first" or "last", for shapes that fit both. `variables` holds items such as "h=Hest",
    which name the variable for a role, or "prior=", which leaves a role out. `axes` holds items such as
    "h=tone,layer,antenna", which come before `layout`. `noise_var` replaces the file's noise.
    """
    path = Path(path)
    if layout is not None:
        arguments.choice("--layout", layout, tuple(LAYOUTS))
    if noise_var is not None and not 0 < noise_var < math.inf:
        raise InputError(f"--noise-var: is {noise_var:g}, but must be positive and finite")
    with open_arrays(path) as file:
        chosen = roles.choose(file, roles.parse_roles(variables or ()), ALIASES.get(layout or "", {}))
        sizes = {role: variable.shape for role, (_, variable) in chosen.items()}
        for role, shape in sizes.items():
            _check_size(path, role, shape)
        named = _named_axes(axes or (), {role: name for role, (name, _) in chosen.items()}, path)
        two = Shapes(sizes, file.from_matlab, tones_axis, named, layout)
        load = cache(lambda: {role: file.load(variable) for role, (_, variable) in chosen.items()})
        source = _Source(path, load, noise_var)
        try:
            reading = two.read(str(path))
        except Ambiguous:
            raise
        except InputError as fault:
            return source.doubted(two, fault) or source.of_one_layer(OneLayerShapes.of(two), fault)
        return source.capture(two, reading)


@dataclass(frozen=True)
class _Source:
    """An open file's arrays, which are loaded only once a reading is known to be within the limits."""

    path: Path
    load: Callable[[], Mapping[str, NDArray[Any]]]
    noise_var: float | None

    def capture(self, shapes: Shapes, reading: Reading) -> Capture:
        for role in shapes.shapes:
            _check_size(self.path, role, (reading.count, *_tone_shape(role, reading)))
        arrays = self.load()
        try:
            _check_real(arrays, shapes, self.path)
            capture = _capture(arrays, reading, self.noise_var)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        if capture.y is None or not len(capture):
            return capture
        rivals = {}
        for options, other in _other_readings(shapes, reading):
            with suppress(InputError):
                rivals[options] = _capture(arrays, other, self.noise_var, sample(other.count))
        return replace(capture, rivals=rivals)

    def doubted(self, two: Shapes, fault: InputError) -> Capture | None:
        """The two layers that the shapes have without h's axes of length 1, if y bears them out."""
        if isinstance(fault, TwoMeanings) and "y" in two.shapes:
            with suppress(InputError):
                capture = self.capture(two, fault.reading)
                return capture if _plainly_fits(capture) else None
        return None

    def of_one_layer(self, one: OneLayerShapes, fault: InputError) -> Capture:
        """`fault` is why there are not two. It is raised if there is no sign of one layer either."""
        try:
            reading = one.read(str(self.path))
        except InputError as error:
            raise (error if isinstance(error, Ambiguous) or one.evident else fault) from None
        return self.capture(one, reading)


def _other_readings(shapes: Shapes, reading: Reading) -> Iterator[tuple[str, Reading]]:
    """Options that give the arrays another meaning. A few tones of one layer can pass for two layers."""
    others = (other for other in shapes.others() if _meaning(other[1]) != _meaning(reading))
    yield from itertools.islice(others, _MAX_RIVALS)
    if not isinstance(shapes, OneLayerShapes):
        with suppress(InputError):
            one = OneLayerShapes.of(shapes).settle()[0]
            yield " ".join(f"--axes {role}={one.parts[role]}" for role in ("h", "y")), one


def holds_channels(path: Path) -> bool:
    """Whether `path` is a file with an h in it, which no file of results has."""
    try:
        with open_arrays(path) as file:
            return bool(roles.called("h", file.variables) or roles.called("h", file.nested))
    except InputError:
        return False


def _named_axes(items: Sequence[str], names: Mapping[str, str], path: Path) -> dict[str, Names]:
    """From the texts of --axes, which may call an array by its role or by its name in the file."""
    role_of = {roles.key(name): role for role, name in names.items()} | {roles.key(r): r for r in names}
    named = {}
    for item in items:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"--axes: expected ROLE=AXES, as in h=tone,layer,antenna, got {item!r}")
        if roles.key(name) not in role_of:
            raise InputError(f"--axes: {name!r} is not among the arrays read from {path}: {', '.join(names)}")
        role = role_of[roles.key(name)]
        named[role] = parse_axes(role, text)
    return named


def _check_real(arrays: Mapping[str, NDArray[Any]], shapes: Shapes, path: Path) -> None:
    """I and Q on an axis of their own fit the shapes of twice as many tones of a real channel."""
    signals = [role for role in ("y", "h") if role in arrays]
    real = [role for role in signals if not np.iscomplexobj(arrays[role])]
    unnamed = [role for role in real if role not in shapes.axes]
    if unnamed and any("iq" in shapes.axes.get(role, ()) for role in signals):
        role = unnamed[0]
        raise InputError(f"{role} {arrays[role].shape} is real too; name its axes with --axes {role}=...")
    if unnamed == signals and not shapes.layout and (options := shapes.with_iq()):
        doubt = f"the values of {shapes} are real. If I and Q have an axis of their own, add {options}"
        if "y" in arrays:
            raise InputError(f"{doubt}; if not, name the axes without iq")
        warnings.warn(f"{path}: {doubt}", InputWarning, 2)


def _plainly_fits(capture: Capture) -> bool:
    """Whether y fits h far better than the conjugate of h, which stands for a wrong channel."""
    if capture.y is None:
        return False
    noise, choices = (capture.noise_var, capture.noise_cov), every_order(capture.layers)
    with np.errstate(all="ignore"):
        right, wrong = (Fit.sampled(capture.y, h, *noise, choices) for h in (capture.h, capture.h.conj()))
        return right is not None and wrong is not None and right.beats(wrong)


def _capture(
    stored: Mapping[str, NDArray[Any]],
    reading: Reading,
    noise_var: float | None,
    picks: NDArray[np.intp] | None = None,
) -> Capture:
    arrays = {role: reading.flat(role, values, picks) for role, values in stored.items()}
    prior = arrays.pop("prior", None)
    if noise_var is not None:
        arrays.pop("noise_cov", None)
        arrays["noise_var"] = np.asarray(noise_var)
    elif "noise_var" in arrays:
        arrays |= _noise(arrays.pop("noise_var"))
    stand_ins = {"y": np.zeros(reading.antennas), "noise_var": None if "noise_cov" in arrays else 1.0}
    batch = arguments.check(qam=4, pairs=False, **(stand_ins | arrays))
    tones = batch.layers()
    if prior is not None:
        batch.refuse("prior", np.isnan(prior), 0, "holds NaN")
    return Capture(
        tones.h,
        tones.y if "y" in arrays else None,
        tones.noise_var if "noise_var" in arrays else None,
        tones.noise_cov,
        prior,
        reading.tones if picks is None else picks.shape,
        reading.tones_last,
    )


def _noise(variance: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """A variance for each antenna is a diagonal covariance."""
    if variance.ndim == 1 or variance.shape[1] == 1:
        return {"noise_var": variance.reshape(-1)}
    antennas = np.arange(variance.shape[1])
    covariance = np.zeros((*variance.shape, len(antennas)), np.complex128)
    covariance[:, antennas, antennas] = variance
    return {"noise_cov": covariance}


def _tone_shape(role: str, reading: Reading) -> tuple[int, ...]:
    core = reading.parts[role].core
    return core * 2 if role == "noise_var" else core


def _meaning(reading: Reading) -> list[object]:
    """What two readings share if they differ only in their axes of length 1."""
    parts = (reading.parts[role] for role in ("y", "h"))
    axes = [[name for name, size in zip(p.names, p.shape, strict=True) if size != 1] for p in parts]
    longer = [place for place, size in enumerate(reading.tones) if size != 1]
    return [*axes, *([reading.spread[role][place] for place in longer] for role in ("y", "h"))]


def _check_size(path: Path, role: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_ELEMENTS:
        raise InputError(
            f"{path}: {role}: {shape} is past the limit of {MAX_ELEMENTS:,} elements; split the file"
        )
