"""Port codes as tdata words, and words as hexadecimal text.

N words are an (N, bytes) array of uint8 with the lowest byte first, as AXI4-Stream orders them.
"""

import binascii
from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from duomap.config import Config
from duomap.fixed.layout import Layout, input_layout, output_layout
from duomap.fixed.ports import NoiseWords, Response, Stimulus

Words = NDArray[np.uint8]
_Ports = TypeVar("_Ports", Stimulus, Response)


def pack(ports: Stimulus | Response, config: Config) -> Words:
    """The detector's words of input or output codes."""
    return packed(ports, input_layout(config) if isinstance(ports, Stimulus) else output_layout(config))


def packed(ports: Stimulus | Response | NoiseWords, layout: Layout) -> Words:
    """A code that does not fit its field is a ValueError."""
    limbs = np.zeros((layout.width // 64 + 1, len(ports)), dtype="<u8")
    for field in layout.fields:
        codes = getattr(ports, field.array)[:, *field.index].astype(np.int64)
        if ((codes - field.codes.start) >> field.width).any():
            raise ValueError(f"a code of {field.name} does not fit its {field.width} bits")
        bits = (codes & ((1 << field.width) - 1)).view(np.uint64)
        limb, shift = divmod(field.offset, 64)
        limbs[limb] |= bits << shift
        if shift + field.width > 64:
            limbs[limb + 1] |= bits >> (64 - shift)
    return np.ascontiguousarray(limbs.T).view(np.uint8)[:, : layout.width // 8]


def unpack_stimulus(words: Words, config: Config) -> Stimulus:
    return unpacked(words, input_layout(config), Stimulus.zeros(config, len(words)))


def unpack_response(words: Words, config: Config) -> Response:
    return unpacked(words, output_layout(config), Response.zeros(config, len(words)))


def unpacked(words: Words, layout: Layout, ports: _Ports) -> _Ports:
    """Fills in the arrays of `ports`."""
    padded = np.zeros((len(words), (layout.width // 64 + 1) * 8), dtype=np.uint8)
    padded[:, : layout.width // 8] = words
    limbs = padded.view("<u8").T
    for field in layout.fields:
        limb, shift = divmod(field.offset, 64)
        bits = limbs[limb] >> shift
        if shift + field.width > 64:
            bits |= limbs[limb + 1] << (64 - shift)
        sign = -field.codes.start
        codes = bits.view(np.int64) & ((1 << field.width) - 1)
        np.moveaxis(getattr(ports, field.array), 0, -1)[field.index] = (codes ^ sign) - sign
    return ports


def to_hex(words: Words) -> bytes:
    """The canonical text: lower case, every digit present, and a newline after each word."""
    if not len(words):
        return b""
    return binascii.hexlify(words[:, ::-1].tobytes(), b"\n", words.shape[1]) + b"\n"


def from_hex(text: bytes, size: int) -> Words:
    """Words of `size` bytes, from text that has every digit."""
    return np.frombuffer(bytes.fromhex(text.decode("ascii")), dtype=np.uint8).reshape(-1, size)[:, ::-1]


def to_ints(words: Words) -> list[int]:
    data, size = words.tobytes(), words.shape[1]
    return [int.from_bytes(data[start : start + size], "little") for start in range(0, len(data), size)]


def from_ints(values: Iterable[int], size: int) -> Words:
    joined = b"".join(value.to_bytes(size, "little") for value in values)
    return np.frombuffer(joined, dtype=np.uint8).reshape(-1, size)
