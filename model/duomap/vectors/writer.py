"""Writes a vector set, in constant memory."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from duomap import __version__
from duomap.files.output import output_folder
from duomap.fixed import pipeline
from duomap.fixed.ports import Stimulus
from duomap.vectors.batch import Batch
from duomap.vectors.manifest import (
    EXPECTED,
    LABELS,
    MANIFEST,
    STIMULUS,
    Manifest,
    WordFile,
    config_digest,
    describe_fields,
)
from duomap.vectors.tops import Top
from duomap.vectors.traces import signal_formats, trace_text
from duomap.vectors.words import to_hex

_TRACED_CANDIDATES = 1 << 18


def write_set(
    folder: Path,
    top: Top,
    chunks: Iterable[Stimulus | Batch],
    source: Mapping[str, Any] | None = None,
    traces: bool = False,
    others: Mapping[Top, Iterable[Stimulus | Batch]] | None = None,
) -> int:
    """Writes the chunks, in order, with the model's answers. Returns the number of tones.

    `source` goes into the manifest, to say where the stimulus came from. `others` has the stimulus
    of the design's other tops, each of which gets a set of its own inside this one.
    """
    config, traces = top.config, traces and bool(top.stages)
    described = _describe_files(top, traces)
    digests = {name: hashlib.sha256() for name in described}
    tones = 0
    with output_folder(folder, "vectors") as draft:
        for name in (*described, LABELS):
            (draft / name).parent.mkdir(exist_ok=True)
            (draft / name).touch()
        for chunk in chunks:
            batch = chunk if isinstance(chunk, Batch) else Batch.of(chunk, "given")
            tones += len(batch)
            _append(draft / LABELS, "".join(f"{label}\n" for label in batch.labels).encode())
            for name, text in _texts(batch.stimulus, top, traces):
                digests[name].update(text)
                _append(draft / name, text)
        manifest = Manifest(
            generator=f"duomap {__version__}",
            tones=tones,
            source=dict(source or {}),
            config=config.to_dict(),
            config_sha256=config_digest(config),
            top=top.part or None,
            files={name: WordFile(sha256=digests[name].hexdigest(), **described[name]) for name in described},
        )
        (draft / MANIFEST).write_bytes(manifest.text().encode())
        (draft / "vectors.vh").write_bytes(_verilog_header(top, tones).encode())
        for other, its_chunks in (others or {}).items():
            write_set(draft / other.part, other, its_chunks, source)
    return tones


def _append(path: Path, text: bytes) -> None:
    with path.open("ab") as file:
        file.write(text)


def _trace_name(stage: str, signal: str) -> str:
    return f"trace/{stage}_{signal}.hex"


def _describe_files(top: Top, traces: bool) -> dict[str, dict[str, Any]]:
    config = top.config
    files: dict[str, dict[str, Any]] = {
        name: {"width": layout.width, "fields": describe_fields(layout)}
        for name, layout in ((STIMULUS, top.input), (EXPECTED, top.output))
    }
    if traces:
        formats = signal_formats(config)
        for stage, signals in pipeline.trace(Stimulus.zeros(config, 0), config).items():
            for name, codes in signals.items():
                files[_trace_name(stage, name)] = {"shape": codes.shape[1:], **formats[stage][name]._asdict()}
    return files


def _texts(stimulus: Stimulus, top: Top, traces: bool) -> Iterator[tuple[str, bytes]]:
    config = top.config
    yield STIMULUS, to_hex(top.words(stimulus))
    yield EXPECTED, to_hex(top.answers(stimulus, compiled=True))
    if traces:
        formats, size = signal_formats(config), _TRACED_CANDIDATES // config.candidates
        for start in range(0, len(stimulus), size):
            for stage, signals in pipeline.trace(stimulus[start : start + size], config).items():
                for name, codes in signals.items():
                    yield _trace_name(stage, name), trace_text(codes, formats[stage][name])


def _verilog_header(top: Top, tones: int) -> str:
    return (
        f"// Sizes of {STIMULUS} and {EXPECTED}, for a bench to include.\n"
        f"localparam integer DUOMAP_TONES = {tones};\n"
        f"localparam integer DUOMAP_IN_BITS = {top.input.width};\n"
        f"localparam integer DUOMAP_OUT_BITS = {top.output.width};\n"
    )
