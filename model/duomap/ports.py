"""The detector's data words as Python integers, for a bench of the user's own: `duomap.Ports`."""

import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from os import PathLike
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike

from duomap.config import DEFAULT_PRESET, Config
from duomap.constellation import BPSK, layer_orders, symbol_bits
from duomap.errors import InputError
from duomap.fixed import host
from duomap.fixed.backoff import warn_of_gain
from duomap.fixed.detect import FixedResult
from duomap.fixed.layout import Layout
from duomap.inputs import arguments
from duomap.vectors import words as packing
from duomap.vectors.manifest import MAX_TONES
from duomap.vectors.tops import Top
from duomap.vetting import vetted

_CHUNK = 1 << 14
_Qam = int | str | Sequence[int | str]


class Ports:
    """Makes, predicts and reads the words of `s_axis_tdata` and `m_axis_tdata`.

    `config` is a `Config`, a preset's name or the path of a TOML file. With `second_top`, the words are those
    of a "factored" config's second top: covariances in, and noise words out.

    Attributes:
        config: the `Config`.
        input_bits, output_bits: the widths of the two words, padding included.
    """

    def __init__(
        self, config: Config | str | PathLike[str] = DEFAULT_PRESET, *, second_top: bool = False
    ) -> None:
        loaded = vetted(config if isinstance(config, Config) else Config.read(config))
        self.config, self._top = loaded, Top.of(loaded, "factor" if second_top else "")
        self._input, self._output = self._top.input, self._top.output
        self.input_bits, self.output_bits = self._input.width, self._output.width

    def pack(
        self,
        y: ArrayLike | None = None,
        h: ArrayLike | None = None,
        *,
        qam: _Qam,
        noise_var: ArrayLike | None = None,
        noise_cov: ArrayLike | None = None,
        prior: ArrayLike | None = None,
        precoder: ArrayLike | None = None,
        output: str = "posterior",
        sign: str = "p1/p0",
        labels: str = "3gpp",
        gain: float | None = None,
        tone_qam: ArrayLike | None = None,
        gram: ArrayLike | None = None,
        matched: ArrayLike | None = None,
    ) -> list[int]:
        """A word for each tone of one or two layers, in C order. The arguments are `detect_fixed`'s."""
        extrinsic = arguments.choice("output", output, arguments.OUTPUTS) == "extrinsic"
        gain, noise = host.checked_gain(gain), {"noise_var": noise_var, "noise_cov": noise_cov}
        batch = self._checked(
            y,
            h,
            qam=qam,
            **noise,
            prior=prior,
            precoder=precoder,
            sign=sign,
            labels=labels,
            tone_qam=tone_qam,
            gram=gram,
            matched=matched,
        )
        host.check_input(batch.is_gram, self.config)
        words = np.empty((len(batch), self.input_bits // 8), np.uint8)
        for start in range(0, len(batch), batch.chunk):
            part = slice(start, start + batch.chunk)
            for mode in batch.modes(part):
                host.check_bpsk(len(mode.kept) < mode.layers.prior.shape[1], len(batch.orders))
                stimulus = host.quantise(replace(mode.layers.tones(), gain=gain), self.config, extrinsic)
                words[part][mode.rows] = packing.pack(stimulus, self.config)
        warn_of_gain(batch, gain, self.config)
        return packing.to_ints(words)

    def stimulus(self, tones: int, seed: int = 0) -> list[int]:
        """The input words of `duomap vectors`: corners, random channels and random bits."""
        for name, value, most in (("tones", tones, MAX_TONES), ("seed", seed, None)):
            if not isinstance(value, int | np.integer) or value < 0 or (most and value > most):
                span = f"from 0 to {most:,}" if most else "of 0 or more"
                raise InputError(f"{name}: expected a whole number {span}, got {value!r:.40}")
        batches = self._top.mixed(int(tones), int(seed))
        return [word for each in batches for word in packing.to_ints(self._top.words(each.stimulus))]

    @overload
    def predict(self, words: Iterable[SupportsIndex]) -> list[int]: ...
    @overload
    def predict(self, words: int) -> int: ...
    def predict(self, words: Iterable[SupportsIndex] | int) -> list[int] | int:
        """The output word for each input word, or for one alone. The input's padding is ignored."""
        found = list[int]()
        for chunk in _chunks(words, self.input_bits):
            found += packing.to_ints(self._top.answers(self._top.stimulus(chunk), compiled=True))
        return found[0] if _is_one(words) else found

    def unpack(
        self,
        words: Iterable[SupportsIndex] | int,
        *,
        qam: _Qam,
        sign: str = "p1/p0",
        labels: str = "3gpp",
        tone_qam: ArrayLike | None = None,
    ) -> FixedResult:
        """The LLRs (words, bits) of output words, as `detect_fixed` gives them.

        The words do not hold their orders, so give those that were sent. For one layer, give `qam=[16]`.
        """
        packed = np.concatenate(
            [np.zeros((0, self.output_bits // 8), np.uint8), *_chunks(words, self.output_bits)]
        )
        alone = (isinstance(qam, list | tuple) and len(qam) == 1) or layer_orders(qam, 2, True) == (
            BPSK,
            BPSK,
        )
        h = np.broadcast_to(1.0, (len(packed), 2, 1 if alone else 2))
        batch = self._checked(h[..., 0], h, qam=qam, noise_var=1, sign=sign, labels=labels, tone_qam=tone_qam)
        if batch.shape != (len(packed),):
            raise InputError(
                f"tone_qam: expected an order, or one for each layer, for each of {len(packed)} words"
            )
        response = packing.unpack_response(packed, self.config)
        codes, llr = np.zeros((len(batch), batch.bits), np.int64), np.zeros((len(batch), batch.bits))
        for mode in batch.modes(slice(None)) if len(batch) else ():
            slots, sizes = response.llr[mode.rows], map(symbol_bits, mode.layers.tones().orders)
            layers = [np.split(slots[:, layer], [size], axis=1) for layer, size in enumerate(sizes)]
            if (stray := np.hstack([spare for _, spare in layers]).any(axis=1)).any():
                raise InputError(
                    f"qam: word {mode.rows[stray.argmax()]} has LLRs past the bits of these orders"
                )
            own = np.hstack([used for used, _ in layers])[:, mode.kept]
            mode.convention.give(values := own.astype(float) * self.config.formats.llr.step)
            codes[mode.at], llr[mode.at] = own, values
        tones: Any = 0 if _is_one(words) else slice(None)
        return FixedResult(llr[tones], codes[tones], np.asarray(response.overflow[tones] != 0))

    def input_fields(self, word: SupportsIndex) -> dict[str, int]:
        """The code of each field, by the datasheet's names. A signed field's may be negative."""
        return _fields(word, self._input)

    def output_fields(self, word: SupportsIndex) -> dict[str, int]:
        """The same for an output word."""
        return _fields(word, self._output)

    def input_word(self, **codes: SupportsIndex) -> int:
        """The word with these fields, and zero in all others."""
        return _word(codes, self._input)

    def output_word(self, **codes: SupportsIndex) -> int:
        """The same for an output word."""
        return _word(codes, self._output)

    def _checked(self, y: ArrayLike | None, h: ArrayLike | None, **given: Any) -> arguments.Batch:
        if not self._top.has_tones:
            raise InputError("second_top: its words hold no tones; use input_word and output_fields")
        batch = arguments.check(y, h, pairs=True, for_chip=True, **given)
        if len(batch.orders) > 2:
            name = "gram" if batch.is_gram else "h"
            raise InputError(f"{name}: has {len(batch.orders)} layers, and one word holds one or two")
        host.check_fits(batch.antennas, batch.orders, self.config)
        return batch


def checked_word(word: object, bits: int, name: str) -> int:
    value = _integer(word, name)
    if value >> bits:
        found = "is negative" if value < 0 else f"has {value.bit_length()} bits"
        raise InputError(f"{name}: {found}, and this config's word is an unsigned number of {bits} bits")
    return value


def _integer(value: Any, name: str) -> int:
    if not getattr(value, "is_resolvable", True):
        raise InputError(f"{name}: has unknown bits")
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{name}: expected an integer, got {value!r:.40}") from None


def _is_one(words: object) -> bool:
    """A cocotb value is one word, though its bits can be iterated over."""
    return not isinstance(words, Iterable) or hasattr(words, "is_resolvable")


def _chunks(words: Any, bits: int) -> Iterator[packing.Words]:
    if isinstance(words, str | bytes | bytearray | Mapping):
        raise InputError(f"words: expected integers, got {type(words).__name__}")
    numbered = enumerate([words] if _is_one(words) else words)
    while chunk := list(islice(numbered, _CHUNK)):
        yield packing.from_ints((checked_word(word, bits, f"words[{n}]") for n, word in chunk), bits // 8)


def _fields(word: SupportsIndex, layout: Layout) -> dict[str, int]:
    value = checked_word(word, layout.width, "word")
    return {field.name: field.code(value) for field in layout.fields}


def _word(codes: Mapping[str, SupportsIndex], layout: Layout) -> int:
    fields, word = {field.name: field for field in layout.fields}, 0
    for name, given in codes.items():
        if name not in fields:
            raise InputError(f"{name}: is no field of this word, which has {', '.join(fields)}")
        field, code = fields[name], _integer(given, name)
        if code not in field.codes:
            raise InputError(
                f"{name}: expected a code from {field.codes[0]} to {field.codes[-1]}, got {code}"
            )
        word |= code << field.offset & field.mask
    return word
