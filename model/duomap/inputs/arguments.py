"""Checks a caller's arrays, broadcasts them without copying, and hands them out as chunks of `Tones`."""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.compiled.threads import CHUNK
from duomap.constellation import BPSK, ORDERS, layer_orders, symbol_bits
from duomap.errors import InputError
from duomap.inputs import Tones, channel, gram
from duomap.inputs.modes import Convention, Mode, split, without_bpsk
from duomap.inputs.ranks import MAX_LAYERS, Layers

OUTPUTS = ("posterior", "extrinsic")
SIGNS = ("p1/p0", "p0/p1")
LABELS = ("3gpp", "802.11")
MAX_TONES = 1 << 32
TOO_STRONG = "is too far above the noise for double precision"
_VALUES_PER_CHUNK = 1 << 19
_ZEROS = np.zeros(CHUNK * MAX_LAYERS * symbol_bits(ORDERS[-1]))
_ZEROS.setflags(write=False)
# For each argument: the axes that belong to one tone, and what its values become.
_KINDS: dict[str, tuple[int, type]] = {
    "y": (1, np.complex128),
    "h": (2, np.complex128),
    "gram": (2, np.complex128),
    "matched": (1, np.complex128),
    "precoder": (2, np.complex128),
    "noise_var": (0, np.float64),
    "noise_cov": (2, np.complex128),
    "prior": (1, np.float64),
    "tone_qam": (1, np.float64),
}


def choice(name: str, value: object, options: Sequence[str]) -> str:
    """`value`, if it is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}: {value!r} is not one of {', '.join(map(repr, options))}")
    return value


def switch(name: str, value: object) -> bool:
    """True or False, or a number that stands for one. Any text would count as true, so none is taken."""
    plain = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    if plain is None or (isinstance(plain, int | float) and plain in (0, 1)):
        return bool(value)
    raise InputError(f"{name}: expected True or False, got {value!r:.40}")


@dataclass(frozen=True)
class Batch:
    """Arguments whose shapes agree. Their values are checked as the tones are taken out, in C order."""

    shape: tuple[int, ...]
    antennas: int
    orders: tuple[int, ...]  # one for each layer
    sign: str
    labels: str
    _arrays: dict[str, NDArray[Any]]
    _takes_any_gram: bool = False

    def __len__(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def convention(self) -> Convention:
        return Convention.of(self.sign, self.labels, self.orders)

    @property
    def is_plain(self) -> bool:
        """Whether the tones are just what the detectors take: two layers of QAM, the same on all."""
        return len(self.orders) == 2 and BPSK not in self.orders and "tone_qam" not in self._arrays

    @property
    def is_gram(self) -> bool:
        """Whether the caller gave Gram terms. `antennas` is then that of their root."""
        return "gram" in self._arrays

    @property
    def source(self) -> str:
        return "gram, matched" if self.is_gram else "y, h"

    @property
    def bits(self) -> int:
        """The bits of all layers in a tone."""
        return sum(map(symbol_bits, self.orders))

    @property
    def chunk(self) -> int:
        """How many tones to take at once: fewer than `CHUNK` if they have very many antennas."""
        values = sum(math.prod(a.shape[a.ndim - _KINDS[name][0] :]) for name, a in self._arrays.items())
        if "prior" not in self._arrays:
            values += self.bits
        return min(CHUNK, max(1, _VALUES_PER_CHUNK // values))

    def chunks(self, size: int | None = None) -> Iterator[Tones]:
        """All the tones, `size` at a time, or by default `chunk`."""
        size = size or self.chunk
        for start in range(0, len(self), size):
            yield self.tones(slice(start, start + size))

    def tones(self, part: slice = slice(None)) -> Tones:
        """`layers` as the two-layer detector takes them, if there are one or two."""
        return self.layers(part).tones()

    def layers(self, part: slice = slice(None)) -> Layers:
        """A run of the tones, by default all. Its arrays may be read-only views of the caller's."""
        given = self._given(part)[0]
        if "prior" in self._arrays:
            given = replace(given, prior=self.convention.taken(given.prior))
        return without_bpsk(given, self.labels)[0] if BPSK in self.orders else given

    def modes(self, part: slice) -> Iterator[Mode]:
        """The same in groups, each with its tones' own orders."""
        return split(*self._given(part), self.sign, self.labels)

    def _given(self, part: slice) -> tuple[Layers, NDArray[np.int64] | None]:
        start, stop, _ = part.indices(len(self))
        taken = {name: self._take(name, start, stop) for name in self._arrays}
        for name, values in taken.items():
            self._check_values(name, values, start)
        count = len(taken["gram" if self.is_gram else "h"])
        prior = taken["prior"] if "prior" in taken else _no_priors(count, self.bits)
        orders = taken["tone_qam"].astype(np.int64) if "tone_qam" in taken else None
        if self.is_gram:
            root = gram.root(terms := self._terms(taken, start))
            return Layers(
                root[..., -1], root[..., :-1], np.ones(count), None, prior, self.orders, terms
            ), orders
        h = taken["h"]
        if "precoder" in taken:
            h = channel.product(h, taken["precoder"])
            self.refuse("h", ~np.isfinite(h), start, "overflows when multiplied by the precoder")
        noise = taken.get("noise_var"), taken.get("noise_cov")
        return Layers(taken["y"], h, *noise, prior, self.orders), orders

    def _terms(self, taken: dict[str, NDArray[Any]], start: int) -> NDArray[np.complex128]:
        terms = np.concatenate([taken["gram"], taken["matched"][..., None]], axis=2)
        self.refuse("gram", gram.is_skewed(terms), start, "is not Hermitian")
        if "precoder" in taken:
            terms = channel.product(taken["precoder"].conj().mT, terms)
            terms = np.dstack([channel.product(terms[..., :-1], taken["precoder"]), terms[..., -1]])
            self.refuse("gram", ~np.isfinite(terms), start, "overflows when multiplied by the precoder")
        terms = gram.hermitian(terms)
        if not self._takes_any_gram or len(self.orders) > 2:
            self.refuse("gram", gram.is_impossible(terms), start, gram.IMPOSSIBLE)
        return terms

    def refuse(self, name: str, bad: NDArray[np.bool_], start: int, reason: str) -> None:
        """Raises for the first tone with a True in `bad`, whose first axis counts tones from `start`."""
        if bad.any():
            index = np.unravel_index(start + np.nonzero(bad)[0][0], self.shape or (1,))
            tone = int(index[0]) if len(index) == 1 else tuple(map(int, index))
            raise InputError(f"{name}: tone {tone} {reason}")

    def _take(self, name: str, start: int, stop: int) -> NDArray[Any]:
        array, (core, dtype) = self._arrays[name], _KINDS[name]
        if array.ndim == core + 1:
            values = array[start:stop]
        else:
            values = array[np.unravel_index(np.arange(start, stop), self.shape)]
        if values.dtype == dtype:
            return np.ascontiguousarray(values)
        if values.dtype.kind == "c" and dtype is np.float64:
            self.refuse(name, values.imag != 0, start, "is complex, but must be real")
            values = values.real
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(values, dtype)

    def _check_values(self, name: str, values: NDArray[Any], start: int) -> None:
        if name == "prior":
            self.refuse(name, np.isnan(values), start, "holds NaN")
        elif name == "tone_qam":
            self.refuse(
                name, ~np.isin(values, (BPSK, *ORDERS)), start, "has no order of 2, 4, 16 and so on to 4096"
            )
            self.refuse(
                name, values > self.orders, start, "has an order above that of qam, which sets the slots"
            )
        elif name == "noise_var":
            bad = ~((values > 0) & (values < np.inf))
            if bad.any():
                reason = f"is {values[bad][0]:g}, but must be positive and finite"
                if -np.inf < values[bad][0] < 0:
                    reason += ": a variance, not in dB"
                self.refuse(name, bad, start, reason)
        elif name == "noise_cov":
            faults = channel.factor(values)[1]
            if faults.any():
                self.refuse(name, faults > 0, start, str(channel.FAULTS[faults[faults > 0][0]]))
        else:
            self.refuse(name, ~np.isfinite(values.view(np.float64)), start, "holds NaN or infinity")


def check(
    y: object = None,
    h: object = None,
    *,
    qam: object,
    gram: object = None,
    matched: object = None,
    noise_var: object = None,
    noise_cov: object = None,
    prior: object = None,
    precoder: object = None,
    sign: object = "p1/p0",
    labels: object = "3gpp",
    pairs: bool = False,
    tone_qam: object = None,
    for_chip: bool = False,
) -> Batch:
    """The arguments of `duomap.detect` as a batch, or an InputError that names the one at fault.

    Only with `pairs` may there be more than two layers. A Gram matrix that goes to the chip as it is need
    not be a possible one, because the chip has its own check.
    """
    given = {"y": y, "h": h, "gram": gram, "matched": matched, "precoder": precoder}
    given |= {"noise_var": noise_var, "noise_cov": noise_cov, "prior": prior}
    given = {name: value for name, value in given.items() if value is not None}
    _check_names(set(given))
    arrays = {name: _numbers(name, value) for name, value in given.items()}
    orders = layer_orders(
        qam, _count_layers({name: array.shape for name, array in arrays.items()}, pairs), bpsk=True
    )
    bits = [symbol_bits(order) for order in orders]
    if "prior" in arrays and arrays["prior"].ndim == 0:
        arrays["prior"] = np.broadcast_to(arrays["prior"], sum(bits))
    _check_noise_and_prior({name: array.shape for name, array in arrays.items()}, bits)
    shape = _batch_shape({name: array.shape for name, array in arrays.items()})
    if tone_qam is not None:
        arrays["tone_qam"] = _tone_orders(_numbers("tone_qam", tone_qam), shape, len(orders))
    spread = {name: _spread(array, shape, _KINDS[name][0]) for name, array in arrays.items()}
    return Batch(
        shape,
        arrays["y"].shape[-1] if "y" in arrays else len(orders),
        orders,
        choice("sign", sign, SIGNS),
        choice("labels", labels, LABELS),
        spread,
        for_chip,
    )


def _check_names(names: set[str]) -> None:
    if names & {"gram", "matched"}:
        if extra := sorted(names & {"y", "h", "noise_var", "noise_cov"}):
            raise InputError(
                f"{extra[0]}: does not go with gram and matched, which take the place of y, h and the noise"
            )
        if missing := {"gram", "matched"} - names:
            raise InputError(f"{missing.pop()}: is missing; gram and matched go together")
    elif missing := {"y", "h"} - names:
        raise InputError(f"{max(missing)}: is missing; give y, h and the noise, or else gram and matched")
    elif ("noise_var" in names) == ("noise_cov" in names):
        got = "both" if "noise_var" in names else "neither"
        raise InputError(f"noise_var, noise_cov: give exactly one of them, got {got}")


def check_shapes(tones: Tones) -> None:
    """Compiled code checks no index, so it gets no `Tones` whose arrays disagree."""
    (count, antennas), bits = tones.y.shape, sum(map(symbol_bits, tones.orders))
    shapes = {"h": (antennas, 2), "noise_var": (), "noise_cov": (antennas, antennas), "prior": (bits,)}
    shapes["gram"] = (2, 3)
    for name, shape in shapes.items():
        values = getattr(tones, name)
        if values is not None and values.shape != (count, *shape):
            raise InputError(f"{name}: has shape {values.shape}, expected {(count, *shape)}")


def _no_priors(tones: int, bits: int) -> NDArray[np.float64]:
    """Zeros. A chunk's are shared: writing new ones would push its samples out of the processor's cache."""
    if tones * bits > _ZEROS.size:
        return np.zeros((tones, bits))
    return _ZEROS[: tones * bits].reshape(tones, bits)


def _numbers(name: str, value: Any) -> NDArray[Any]:
    if "fxpmath" in sys.modules and isinstance(value, sys.modules["fxpmath"].Fxp):
        return np.asarray(value.get_val(complex if np.iscomplexobj(value.val) else float))
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError(f"{name}: has masked entries; fill them or leave those tones out")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name}: is not a rectangular array of numbers ({error})") from None
    if array.dtype.kind not in "iufc":
        got = type(value).__name__ if array.ndim == 0 else f"an array of {array.dtype}"
        raise InputError(f"{name}: expected numbers, got {got}")
    return array


def _require(shapes: dict[str, tuple[int, ...]], name: str, holds: bool, expected: str) -> None:
    if not holds:
        raise InputError(f"{name}: has shape {shapes[name]}, expected {expected}")


def _count_layers(shapes: dict[str, tuple[int, ...]], pairs: bool) -> int:
    """The number of layers, if y, h and the precoder agree and the method takes so many."""
    matrix = "h" if "h" in shapes else "gram"
    h, source = shapes[matrix], "precoder" if "precoder" in shapes else matrix
    columns = "Nt" if source == "precoder" else "layers"
    if matrix == "gram":
        _require(shapes, "gram", len(h) > 1 and h[-1] == h[-2], f"(..., {columns}, {columns})")
        _require(
            shapes, "matched", shapes["matched"][-1:] == h[-1:], f"(..., {h[-1]}), as gram has shape {h}"
        )
    else:
        y, one_layer = shapes["y"], shapes[source][-1:] == (1,)
        enough = len(y) > 0 and y[-1] >= (1 if one_layer else 2)
        _require(
            shapes,
            "y",
            enough,
            "(..., Nr) with 2 or more receive antennas on the last axis, or 1 for one layer",
        )
        expected = f"(..., {y[-1]}, {columns}), as y of shape {y} has {y[-1]} antennas"
        _require(shapes, "h", h[-2:-1] == y[-1:], expected)
    if source == "precoder":
        precoder = shapes["precoder"]
        fits = precoder[-2:-1] == h[-1:] and precoder[-1] <= h[-1]
        expected = f"(..., {h[-1]}, layers), with no more layers than {matrix}'s {h[-1]} columns"
        _require(shapes, "precoder", fits, expected)
    layers = shapes[source][-1]
    physical = "; a physical channel needs its precoder" if source == matrix else ""
    _require(
        shapes, source, 1 <= layers <= MAX_LAYERS, f"1 to {MAX_LAYERS} layers on the last axis{physical}"
    )
    methods = 'method="pairs" or "all_pairs", which are not exact'
    hint = f"one or two layers on the last axis. For {layers} layers give {methods}"
    _require(shapes, source, pairs or layers <= 2, hint + physical)
    return layers


def _check_noise_and_prior(shapes: dict[str, tuple[int, ...]], bits: list[int]) -> None:
    if "noise_cov" in shapes:
        antennas = shapes["y"][-1]
        square = shapes["noise_cov"][-2:] == (antennas, antennas)
        _require(shapes, "noise_cov", square, f"(..., {antennas}, {antennas})")
    if "prior" in shapes:
        layers = ", then ".join(f"layer {layer}'s {count} bits" for layer, count in enumerate(bits, 1))
        _require(shapes, "prior", shapes["prior"][-1] == sum(bits), f"(..., {sum(bits)}): {layers}")


def _tone_orders(orders: NDArray[Any], tones: tuple[int, ...], layers: int) -> NDArray[Any]:
    """The number of its axes says whether the last is the layers, so no shape can be read in two ways."""
    by_layer = orders[..., None] if orders.ndim == len(tones) else orders
    wanted = (*tones, layers)
    if by_layer.ndim != len(wanted) or any(
        has not in (1, needs) for has, needs in zip(by_layer.shape, wanted, strict=True)
    ):
        raise InputError(
            f"tone_qam: has shape {orders.shape}, expected {tones}, or {wanted} for each layer's own"
        )
    return np.broadcast_to(by_layer, (*by_layer.shape[:-1], layers))


def _batch_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    shape: tuple[int, ...] = ()
    for name in sorted(shapes, key=lambda name: name == "noise_var"):
        leading = shapes[name][: len(shapes[name]) - _KINDS[name][0]]
        try:
            joint = np.broadcast_shapes(shape, leading)
        except ValueError:
            joint = None
        if name == "noise_var" and (joint is None or math.prod(joint) > math.prod(shape)):
            _refuse_ambiguous_noise(leading, shape, shapes["y"][-1])
        if joint is None:
            raise InputError(
                f"{name}: has shape {shapes[name]}, whose leading axes {leading} do not broadcast "
                f"with the other arguments' {shape}"
            )
        shape = joint
        if math.prod(shape) > MAX_TONES:
            raise InputError(f"{name}: broadcasts to {shape} tones, and the limit is {MAX_TONES:,} in a call")
    return shape


def _refuse_ambiguous_noise(noise: tuple[int, ...], tones: tuple[int, ...], antennas: int) -> None:
    """Broadcasting would turn these likely slips into more tones, and give plausible wrong answers."""
    if noise == (*tones, 1):
        meaning, remedy = "a column with one value per tone", "drop its last axis"
    elif noise in ((antennas,), (*tones, antennas)):
        meaning, remedy = "one value per antenna", "give a diagonal noise_cov"
    else:
        return
    raise InputError(
        f"noise_var: shape {noise} is ambiguous beside tones of shape {tones}. If it is {meaning}, {remedy}; "
        "if it adds tones, broadcast y to their shape"
    )


def _spread(array: NDArray[Any], shape: tuple[int, ...], core: int) -> NDArray[Any]:
    """A view with the batch's axes, joined into one where that takes no copy."""
    tone = array.shape[array.ndim - core :]
    if array.size == math.prod(tone):
        return np.broadcast_to(array.reshape(tone), (math.prod(shape), *tone))
    view = np.broadcast_to(array, shape + tone)
    return view.reshape(math.prod(shape), *tone) if view.flags.c_contiguous else view
