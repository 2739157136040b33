"""Checks a vector set and streams its words, from the files as editors and git leave them."""

import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from pathlib import Path

from duomap.config import Config
from duomap.errors import InputError
from duomap.files.text import read_blocks, read_lines
from duomap.vectors.manifest import (
    EXPECTED,
    LABELS,
    MANIFEST,
    STIMULUS,
    Manifest,
    WordFile,
    bit_settings,
    config_digest,
    describe_fields,
)
from duomap.vectors.tops import Top
from duomap.vectors.words import Words, from_hex

_CHUNK = 1 << 14


@dataclass(frozen=True)
class VectorSet:
    """A set that `open_set` has found whole."""

    folder: Path
    top: Top
    manifest: Manifest

    @property
    def config(self) -> Config:
        return self.top.config

    @property
    def tones(self) -> int:
        return self.manifest.tones

    def words(self, size: int = _CHUNK) -> Iterator[tuple[Words, Words]]:
        """Input words and expected words, `size` tones at a time."""
        return zip(self._words(STIMULUS, size), self._words(EXPECTED, size), strict=True)

    def label(self, tone: int) -> str:
        """What a tone is for. Labels are only a help, so a set may have lost them."""
        try:
            return next(islice(read_lines(self.folder / LABELS), tone, None), "").strip()
        except InputError:
            return ""

    def _words(self, name: str, size: int) -> Iterator[Words]:
        entry = self.manifest.files[name]
        held, length = b"", size * (entry.width // 4 + 1)
        for block in _canonical_blocks(self.folder / name, entry):
            held += block
            while len(held) >= length:
                yield from_hex(held[:length], entry.width // 8)
                held = held[length:]
        if held:
            yield from_hex(held, entry.width // 8)


def open_set(folder: Path, config: Config | None = None) -> VectorSet:
    """Refuses a set that is truncated, altered, of a newer format, or made for other bits than `config`'s."""
    if folder.name == MANIFEST and folder.is_file():
        folder = folder.parent
    path = folder / MANIFEST
    if not path.is_file():
        reason = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder}: is not a vector set: {reason}")
    manifest = Manifest.read(path)
    own = Config.from_dict(manifest.config, origin=f"{path}: config")
    if config_digest(own) != manifest.config_sha256:
        raise InputError(f"{path}: the config does not match its checksum; it has been altered")
    if config is not None:
        _check_same_bits(folder, own, config)
    top = Top.of(config or own, manifest.top or "")
    for name, layout in ((STIMULUS, top.input), (EXPECTED, top.output)):
        entry = manifest.files.get(name)
        if entry is None or (entry.width, entry.fields, entry.shape) != (
            layout.width,
            describe_fields(layout),
            None,
        ):
            raise InputError(f"{path}: the bit layout of {name} is not that of the set's config")
    for name, entry in manifest.files.items():
        if name not in (STIMULUS, EXPECTED) and not re.fullmatch(r"trace/\w+\.hex", name):
            raise InputError(f"{path}: lists {name!r}, which is no file of a vector set")
        _check_words(folder / name, entry, manifest.tones)
    return VectorSet(folder, top, manifest)


def _check_same_bits(folder: Path, own: Config, wanted: Config) -> None:
    theirs, ours = bit_settings(own), bit_settings(wanted)
    keys = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
    if keys:
        # A setting comes before the formats, which it may have brought into use.
        key = min(keys, key=lambda key: key.startswith("formats."))
        there, here = (reduce(getattr, key.split("."), config) for config in (own, wanted))
        more = f" (and {len(keys) - 1} more settings differ)" if len(keys) > 1 else ""
        raise InputError(
            f"{folder}: was made for another config: {key} is {there} there and {here} here{more}"
        )


def _check_words(path: Path, entry: WordFile, tones: int) -> None:
    digest, count = hashlib.sha256(), 0
    for block in _canonical_blocks(path, entry):
        digest.update(block)
        count += block.count(b"\n")
    if count != tones:
        verdict = "is truncated" if count < tones else "has been altered"
        raise InputError(f"{path}: {verdict}: it holds {count} tones, and the manifest says {tones}")
    if digest.hexdigest() != entry.sha256.lower():
        raise InputError(f"{path}: does not match its checksum in the manifest; it has been altered")


def _canonical_blocks(path: Path, entry: WordFile) -> Iterator[bytes]:
    """The tones' lines as duomap wrote them: no blank lines, `//` comments, upper case or extra space."""
    digits, count = -(-entry.width // 4), math.prod(entry.shape or ())
    if not 0 < digits * count < 1 << 20:
        raise InputError(f"{path}: the manifest gives its lines {digits * count} digits, which no set has")
    word, first = f"[0-9a-f]{{{digits}}}", 1
    lines = re.compile(f"(?:{word}(?: {word}){{{count - 1}}}\n)*+")
    for block in read_blocks(path):
        given = block.split("\n")[:-1]
        if not lines.fullmatch(block):
            cleaned = [" ".join(line.partition("//")[0].lower().split()) for line in given]
            for number, (line, text) in enumerate(zip(given, cleaned, strict=True), first):
                if text and not lines.fullmatch(text + "\n"):
                    raise InputError(
                        f"{path}: line {number} is truncated or altered: expected {count} "
                        f"{'word' if count == 1 else 'words'} of {digits} hex digits, got "
                        f"{line.strip()[:40]!r}"
                    )
            block = "".join(f"{text}\n" for text in cleaned if text)
        first += len(given)
        yield block.encode()
