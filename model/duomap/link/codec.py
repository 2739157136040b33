"""What the link asks of an encoder and decoder, and how it finds and checks a user's own."""

import hashlib
import inspect
import pkgutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from duomap.errors import InputError

Bits = NDArray[np.uint8]
Llrs = NDArray[np.floating[Any]]


class Codec(Protocol):
    """K message bits in E coded bits, built as `MyCodec(K, E)`. An LLR is ln P(1)/P(0).

    Each row is a block. A call's answer must depend on its argument alone, since blocks come in any order.
    """

    def encode(self, message: Bits) -> Bits:
        """The code words (blocks, E) of messages (blocks, K)."""

    def decode(self, llr: Llrs) -> tuple[Bits, Llrs]:
        """From LLRs (blocks, E): the messages (blocks, K) and every coded bit's extrinsic LLR (blocks, E)."""


# A class or function that builds a codec, or its name: "package.module:Name" or "file.py:Name".
CodecSource = Callable[[int, int], Codec] | str
TURBO = "duomap.link.turbo:TurboCodec"
CODES = {"turbo": TURBO, "ldpc": "duomap.link.ldpc:LdpcCodec"}
# What journals hold for the built-in codes. These never change, so that a run resumes after an upgrade.
_BUILT_IN_DIGESTS = {
    TURBO: "8047e45c510ffde921cfe1886a8db06c6c7cb6baa4d3cb0334399aaa52ee9acd",
    CODES["ldpc"]: "ldpc",
}


class CheckedCodec:
    """A codec whose faults are reported as bad input, before they can pass for a poor error rate."""

    def __init__(self, source: CodecSource, message_bits: int, coded_bits: int) -> None:
        self.name, self.message_bits, self.coded_bits = codec_name(source), message_bits, coded_bits
        with _blamed(self.name):
            self._codec = _builder(source)(message_bits, coded_bits)

    def encode(self, message: Bits) -> Bits:
        with _blamed(self.name):
            coded = self._codec.encode(message.copy())
            return self._bits(coded, "encode's code words", (len(message), self.coded_bits))

    def decode(self, llr: Llrs) -> tuple[Bits, Llrs]:
        with _blamed(self.name):
            answer = self._codec.decode(llr)
            if not isinstance(answer, tuple | list) or len(answer) != 2:
                raise InputError(f"codec {self.name}: decode must return (messages, extrinsic LLRs)")
            message = self._bits(answer[0], "decode's messages", (len(llr), self.message_bits))
            extrinsic = self._array(answer[1], "decode's extrinsic LLRs", llr.shape)
            if np.isnan(extrinsic).any():
                raise InputError(f"codec {self.name}: decode's extrinsic LLRs hold NaN")
            return message, extrinsic

    def _array(self, values: object, what: str, shape: tuple[int, ...]) -> NDArray[Any]:
        array = np.asarray(values)
        if array.shape != shape:
            raise InputError(f"codec {self.name}: {what} have shape {array.shape}, not {shape}")
        return array

    def _bits(self, values: object, what: str, shape: tuple[int, ...]) -> Bits:
        array = self._array(values, what, shape)
        if ((array != 0) & (array != 1)).any():
            raise InputError(f"codec {self.name}: {what} must hold only 0 and 1")
        return array.astype(np.uint8, copy=False)


def codec_name(source: CodecSource) -> str:
    if isinstance(source, str):
        return source
    named = source if hasattr(source, "__qualname__") else type(source)
    return f"{named.__module__}:{named.__qualname__}"


def codec_digest(source: CodecSource) -> str:
    """A hash of the file that defines a user's codec, so that a run never resumes across an edit to it."""
    if built_in := _BUILT_IN_DIGESTS.get(codec_name(source)):
        return built_in
    builder = _builder(source)
    text = repr(builder).encode()
    with suppress(OSError, TypeError):
        text = (_file_of(source) or Path(inspect.getfile(builder))).read_bytes()
    return hashlib.sha256(text).hexdigest()


def _file_of(source: CodecSource) -> Path | None:
    place = source.rpartition(":")[0] if isinstance(source, str) else ""
    return Path(place) if place.endswith(".py") else None


def _builder(source: CodecSource) -> Callable[[int, int], Codec]:
    if not isinstance(source, str):
        return source
    place, _, name = source.rpartition(":")
    if not place or not name:
        raise InputError(f"codec: expected file.py:Name or package.module:Name, got {source!r}")
    path = _file_of(source)
    with _blamed(source):
        if path is None:
            return pkgutil.resolve_name(source)
        names = _run_file(path, path.read_bytes())
    if name not in names:
        raise InputError(f"codec: {place} defines no {name!r}")
    return names[name]


@cache
def _run_file(path: Path, content: bytes) -> dict[str, Any]:
    """The file's globals. It runs once for each `content` that it has, and may import its neighbours."""
    module = sys.modules[f"_duomap_codec_{path.stem}"] = ModuleType(f"_duomap_codec_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.path.append(str(path.resolve().parent))
    exec(compile(content, module.__file__, "exec"), vars(module))
    return vars(module)


@contextmanager
def _blamed(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"codec {name}: {type(error).__name__}: {error}") from error
