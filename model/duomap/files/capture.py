"""The one reader of users' tones and channels."""

import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.errors import InputError, InputWarning
from duomap.files import advice, gram, roles, subcarriers
from duomap.files.arrays import ArrayFile, open_arrays
from duomap.files.axes import CORES, Reading
from duomap.files.choice import choose, settle
from duomap.files.flat import flat_tones
from duomap.files.grid import RESOURCE_BLOCK, Grid
from duomap.files.layouts import ALIASES, LAYOUTS, Shapes, parse_axes, subcarrier_axis
from duomap.files.readings import attempt
from duomap.files.residual import Fit, every_order, sample
from duomap.inputs import arguments, channel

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
    erased: NDArray[np.bool_]  # (N,): the tone held NaN or infinity, and now has no channel
    # If there is a y: a sample of the tones as other options would read them, under those options' text.
    rivals: Mapping[str, "Capture"] = field(default_factory=dict, repr=False)
    doubt: str | None = None  # another reading that fits the shapes, and that y does not rule out
    # (N, layers, layers + 1), if the file has Gram terms. The channel and y are then their root.
    gram: NDArray[np.complex128] | None = None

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

    @cached_property
    def snr_db(self) -> NDArray[np.float64]:
        """(N,), per layer and antenna. Noise that is not stated has unit power."""
        h = self.channel
        with np.errstate(all="ignore"):
            if self.noise_cov is not None:
                h = channel.product(channel.factor(self.noise_cov)[0], h)
            size = np.abs(h).reshape(len(h), math.prod(h.shape[1:]))
            peak = size.max(axis=1)
            snr = 20 * np.log10(peak) + 10 * np.log10(np.mean((size / peak[:, None]) ** 2, axis=1))
        snr = np.where(peak > 0, snr, -np.inf)
        return snr if self.noise_var is None else snr - 10 * np.log10(self.noise_var)

    def without_erased(self) -> "Capture":
        """For the studies, which would count an erased tone as a channel."""
        if not self.erased.any():
            return self
        names = ("channel", "y", "noise_var", "noise_cov", "prior", "erased", "gram")
        arrays = {name: getattr(self, name) for name in names}
        kept = {name: values[~self.erased] for name, values in arrays.items() if values is not None}
        return replace(self, **kept, shape=kept["erased"].shape)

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
    *,
    block_size: int | None = None,
    guards: str | None = None,
    dc_null: bool = False,
    drop: str | None = None,
    bad_tones: str = "refuse",
) -> Capture:
    """Reads a NumPy, MATLAB or HDF5 file. The arguments are the command line's options.

    `tones_axis` is "first" or "last", for shapes that fit both. `variables` holds items such as "h=Hest",
    which name the variable for a role, or "prior=", which leaves a role out. `axes` holds items such as
    "h=tone,layer,antenna", which come before `layout`. `noise_var` replaces the file's noise.
    `guards` is text such as "5,6", and `drop` such as "0,27:37".
    """
    path = Path(path)
    if layout is not None:
        arguments.choice("--layout", layout, tuple(LAYOUTS))
    if noise_var is not None and not 0 < noise_var < math.inf:
        raise InputError(f"--noise-var: is {noise_var:g}, but must be positive and finite")
    erase = arguments.choice("--bad-tones", bad_tones, ("refuse", "erase")) == "erase"
    grid = Grid(RESOURCE_BLOCK if block_size is None else block_size, _guards(guards), dc_null, _spans(drop))
    given, aliases = roles.parse_roles(variables or ()), ALIASES.get(layout or "", {})

    def read(file: ArrayFile, chosen: roles.Chosen) -> Capture:
        for role, (_, variable) in chosen.items():
            _check_size(path, role, variable.shape)
        sizes = {role: variable.shape for role, (_, variable) in chosen.items() if role in CORES}
        if "err_var" in chosen and not _broadcasts(shape := chosen["err_var"][1].shape, sizes["h"]):
            raise InputError(f"{path}: err_var {shape} does not broadcast to h {sizes['h']}")
        texts = _axes_by_role(axes or (), {role: chosen[role][0] for role in sizes}, path)
        named = {role: parse_axes(role, text) for role, text in texts.items()}
        lead, subcarrier = _subcarriers(texts)
        if block_size is not None and not (block_size > 0 and any("block" in n for n in named.values())):
            raise InputError("--block-size: expected 1 or more, and an axis for it: --axes noise_var=block")
        load = cache(lambda: {role: file.load(variable) for role, (_, variable) in chosen.items()})
        two = Shapes(sizes, file.from_matlab, tones_axis, named, layout, replace(grid, subcarrier=subcarrier))
        capture = _Source(path, load, noise_var, erase).read(two)
        if lead and named[lead].count("tone") != len(capture.shape):
            raise InputError(
                f"--axes: {lead} lacks some of the tone axes {capture.shape}, so name the subcarriers of y"
            )
        return capture

    def read_gram(file: ArrayFile, chosen: roles.Chosen) -> Capture:
        if noise_var is not None or layout:
            option = "--layout" if layout else "--noise-var"
            raise InputError(f"{option}: does not apply to {path}, whose gram has no antennas and no noise")
        for role, (_, variable) in chosen.items():
            _check_size(path, role, variable.shape)
        texts = _axes_by_role(axes or (), {role: name for role, (name, _) in chosen.items()}, path)
        own = {role: gram.STANDS_FOR.get(role, role) for role in chosen}
        named = {own[role]: gram.gram_axes(role, text) for role, text in texts.items()}
        lined = replace(grid, subcarrier=_subcarriers({own[role]: text for role, text in texts.items()})[1])
        sizes = {own[role]: variable.shape for role, (_, variable) in chosen.items()}
        try:
            reading = gram.reading_of(Shapes(sizes, file.from_matlab, tones_axis, named, None, lined), path)
            for role in chosen:
                _check_size(path, role, (reading.count, *reading.parts[own[role]].core))
            arrays = {own[role]: file.load(variable) for role, (_, variable) in chosen.items()}
            return Capture(
                **gram.flat_terms(arrays, reading, erase), shape=reading.tones, tones_last=reading.tones_last
            )
        except InputError as error:
            raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None

    with open_arrays(path) as file:
        if terms := roles.choose_gram(file, given):
            return read_gram(file, terms)
        given = {role: name for role, name in given.items() if role in roles.ROLES}
        try:
            return read(file, roles.choose(file, given, aliases))
        except InputError as fault:
            # A variable that only a guess at its name has found must not make the file unreadable.
            plain = roles.without_guesses(file, given, aliases)
            if plain is None:
                raise
            try:
                capture = read(file, plain)
            except InputError:
                raise fault from None
            names = ", ".join(name for name, _ in plain.values())
            warnings.warn(f"{fault}. Reading {names} alone", InputWarning, 2)
            return capture


def _guards(text: str | None) -> tuple[int, int]:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*,\s*([0-9]{1,9})\s*", "0,0" if text is None else text)
    if not match:
        raise InputError(f"--guards: expected the subcarriers left out at each edge, as in 5,6, got {text!r}")
    return int(match[1]), int(match[2])


def _spans(text: str | None) -> tuple[range, ...]:
    spans = []
    for item in () if text is None else text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?::\s*([0-9]{1,9})\s*)?", item)
        if not match or not (span := range(int(match[1]), int(match[2] or match[1]) + 1)):
            raise InputError(
                f"--drop: expected subcarriers from 0, or ranges from low to high, as in 0,27:37, "
                f"got {item!r:.40}"
            )
        spans.append(span)
    return tuple(spans)


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return math.prod(shape) == 1 or (len(shape) <= len(target) and all(n in (1, m) for n, m in pairs))


@dataclass(frozen=True)
class _Source:
    """An open file's arrays, which are loaded only once a reading is known to be within the limits."""

    path: Path
    load: Callable[[], Mapping[str, NDArray[Any]]]
    noise_var: float | None
    erase: bool

    def read(self, two: Shapes) -> Capture:
        def bears_out(reading: Reading) -> bool:
            capture = attempt(lambda: self.capture(two, reading))[0] if "y" in two.shapes else None
            return capture is not None and _plainly_fits(capture)

        choice = choose(two, bears_out)
        if choice.reading is None:
            raise InputError(f"{self.path}: {choice.text}{advice.remedy(choice.shapes)}")
        shapes, reading = choice.shapes, choice.reading
        self._warn([choice.text, *advice.about_the_noise(shapes, reading)])
        capture = self.capture(shapes, reading)
        if not (choice.text or capture.doubt):
            self._warn([advice.about_channels_alone(shapes, reading)])
        self._warn(subcarriers.about_those_left_out(self.load()["h"], reading))
        self._warn(subcarriers.about_junk(capture.shaped(capture.snr_db), reading, shapes.grid.subcarrier))
        return capture

    def _warn(self, doubts: Iterable[str | None]) -> None:
        for doubt in filter(None, doubts):
            warnings.warn(f"{self.path}: {doubt}", InputWarning, 3)

    def capture(self, shapes: Shapes, reading: Reading) -> Capture:
        for role in shapes.shapes:
            _check_size(self.path, role, (reading.count, *_tone_shape(role, reading)))
        arrays = self.load()
        try:
            _check_real(arrays, shapes, self.path)
            capture = self._flat(reading)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        capture = replace(capture, doubt=_doubt(shapes, reading, capture))
        if capture.y is None or not len(capture):
            return capture
        rivals = {}
        for options, other in _other_readings(shapes, reading):
            with suppress(InputError):
                rivals[options] = self._flat(other, sample(other.count))
        return replace(capture, rivals=rivals)

    def _flat(self, reading: Reading, picks: NDArray[np.intp] | None = None) -> Capture:
        tones = flat_tones(self.load(), reading, picks, self.noise_var, self.erase)
        return Capture(
            **tones, shape=reading.tones if picks is None else picks.shape, tones_last=reading.tones_last
        )


def _other_readings(shapes: Shapes, reading: Reading) -> Iterator[tuple[str, Reading]]:
    """Options that give the arrays another meaning. A few tones of one layer can pass for two layers."""
    others = (other for other in advice.others(shapes) if _meaning(other[1]) != _meaning(reading))
    yield from itertools.islice(others, _MAX_RIVALS)
    if shapes.layers == 2 and (one := settle(replace(shapes, layers=1)).reading):
        yield one.options, one


def holds_channels(path: Path) -> bool:
    """Whether `path` is a file with an h or a Gram matrix in it, which no file of results has."""
    try:
        with open_arrays(path) as file:
            return any(
                roles.called(role, file.variables) or roles.called(role, file.nested)
                for role in ("h", "gram")
            )
    except InputError:
        return False


def _axes_by_role(items: Sequence[str], names: Mapping[str, str], path: Path) -> dict[str, str]:
    """The texts of --axes, which may call an array by its role or by its name in the file."""
    role_of = {roles.key(name): role for role, name in names.items()} | {roles.key(r): r for r in names}
    named = {}
    for item in items:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"--axes: expected ROLE=AXES, as in h=tone,layer,antenna, got {item!r}")
        if roles.key(name) not in role_of:
            raise InputError(f"--axes: {name!r} is not among the arrays read from {path}: {', '.join(names)}")
        named[role_of[roles.key(name)]] = text
    return named


def _subcarriers(texts: Mapping[str, str]) -> tuple[str | None, int | None]:
    """The role that says which tone axis counts subcarriers, and that axis."""
    places = {role: place for role, text in texts.items() if (place := subcarrier_axis(text)) is not None}
    for role in ("y", "h"):
        if role in places:
            return role, places[role]
    if places:
        raise InputError("--axes: name the subcarrier axis of y or h too")
    return None, None


def _check_real(arrays: Mapping[str, NDArray[Any]], shapes: Shapes, path: Path) -> None:
    """I and Q on an axis of their own fit the shapes of twice as many tones of a real channel."""
    signals = [role for role in ("y", "h") if role in arrays]
    real = [role for role in signals if not np.iscomplexobj(arrays[role])]
    unnamed = [role for role in real if role not in shapes.axes]
    if unnamed and any("iq" in shapes.axes.get(role, ()) for role in signals):
        role = unnamed[0]
        raise InputError(f"{role} {arrays[role].shape} is real too; name its axes with --axes {role}=...")
    if unnamed == signals and not shapes.layout and (options := advice.with_iq(shapes)):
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


def _doubt(shapes: Shapes, reading: Reading, capture: Capture) -> str | None:
    other = next(
        (each for each in advice.alternatives(shapes) if _meaning(each[1]) != _meaning(reading)), None
    )
    if other is None or not len(capture) or _antennas_agree(capture):
        return None
    return (
        f"taking {shapes} for {reading}, as {reading.options} would. They could as well be {other[1]}; "
        f"if so, add {other[0]}"
    )


def _antennas_agree(capture: Capture) -> bool:
    """Whether y shows that a tone's antennas heard the same symbols, as those of other tones did not."""
    if capture.y is None:
        return False
    choices = every_order(capture.layers)
    with np.errstate(all="ignore"):
        fit = Fit.sampled(capture.y, capture.channel, capture.noise_var, capture.noise_cov, choices)
        return fit is not None and fit.beats(fit.with_antennas_apart())


def _tone_shape(role: str, reading: Reading) -> tuple[int, ...]:
    core = reading.parts[role].core
    return core * 2 if role == "noise_var" else core


def _meaning(reading: Reading) -> list[object]:
    """What two readings share if they differ only in their axes of length 1."""
    signals = [role for role in ("y", "h") if role in reading.parts]
    parts = (reading.parts[role] for role in signals)
    axes = [[name for name, size in zip(p.names, p.shape, strict=True) if size != 1] for p in parts]
    longer = [place for place, size in enumerate(reading.tones) if size != 1]
    return [*axes, *([reading.spread[role].shape[place] for place in longer] for role in signals)]


def _check_size(path: Path, role: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_ELEMENTS:
        raise InputError(
            f"{path}: {role}: {shape} is past the limit of {MAX_ELEMENTS:,} elements; split the file"
        )
