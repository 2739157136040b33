"""Writes a vector set, in constant memory."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from duomap import __version__
from duomap.config import Config, FactorTop
from duomap.files.output import output_folder
from duomap.fixed import kernel, pipeline
from duomap.fixed.layout import input_layout, output_layout
from duomap.fixed.ports import Stimulus
from duomap.vectors.batch import Batch
from duomap.vectors.manifest import (
    EXPECTED,
    LABELS,
    MANIFEST,
    SECOND,
    STIMULUS,
    Manifest,
    WordFile,
    config_digest,
    describe_fields,
)
from duomap.vectors.traces import signal_formats, trace_text
from duomap.vectors.words import answers, pack, to_hex

_TRACED_CANDIDATES = 1 << 18


def write_set(
    folder: Path,
    config: Config,
    chunks: Iterable[Stimulus | Batch],
    source: Mapping[str, Any] | None = None,
    traces: bool = False,
    covariances: Iterable[Stimulus | Batch] | None = None,
) -> int:
    """Writes the chunks, in order, with the model's answers. Returns the number of tones.

    `source` goes into the manifest, to say where the stimulus came from. `covariances` are for the second
    top of a "factored" config, and make a set of their own inside this one.
    """
    traces &= not config.is_factor_top
    described = _describe_files(config, traces)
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
            for name, text in _texts(batch.stimulus, config, traces):
                digests[name].update(text)
                _append(draft / name, text)
        manifest = Manifest(
            generator=f"duomap {__version__}",
            tones=tones,
            source=dict(source or {}),
            config=config.to_dict(),
            config_sha256=config_digest(config),
            top=SECOND if config.is_factor_top else None,
            files={name: WordFile(sha256=digests[name].hexdigest(), **described[name]) for name in described},
        )
        (draft / MANIFEST).write_bytes(manifest.text().encode())
        (draft / "vectors.vh").write_bytes(_verilog_header(config, tones).encode())
        if covariances is not None:
            write_set(draft / SECOND, FactorTop.of(config), covariances, source)
    return tones


def _append(path: Path, text: bytes) -> None:
    with path.open("ab") as file:
        file.write(text)


def _trace_name(stage: str, signal: str) -> str:
    return f"trace/{stage}_{signal}.hex"


def _describe_files(config: Config, traces: bool) -> dict[str, dict[str, Any]]:
    files: dict[str, dict[str, Any]] = {
        name: {"width": layout.width, "fields": describe_fields(layout)}
        for name, layout in ((STIMULUS, input_layout(config)), (EXPECTED, output_layout(config)))
    }
    if traces:
        formats = signal_formats(config)
        for stage, signals in pipeline.trace(Stimulus.zeros(config, 0), config).items():
            for name, codes in signals.items():
                files[_trace_name(stage, name)] = {"shape": codes.shape[1:], **formats[stage][name]._asdict()}
    return files


def _texts(stimulus: Stimulus, config: Config, traces: bool) -> Iterator[tuple[str, bytes]]:
    yield STIMULUS, to_hex(pack(stimulus, config))
    yield EXPECTED, to_hex(answers(stimulus, config, kernel.run))
    if traces:
        formats, size = signal_formats(config), _TRACED_CANDIDATES // config.candidates
        for start in range(0, len(stimulus), size):
            for stage, signals in pipeline.trace(stimulus[start : start + size], config).items():
                for name, codes in signals.items():
                    yield _trace_name(stage, name), trace_text(codes, formats[stage][name])


def _verilog_header(config: Config, tones: int) -> str:
    return (
        f"// Sizes of {STIMULUS} and {EXPECTED}, for a bench to include.\n"
        f"localparam integer DUOMAP_TONES = {tones};\n"
        f"localparam integer DUOMAP_IN_BITS = {input_layout(config).width};\n"
        f"localparam integer DUOMAP_OUT_BITS = {output_layout(config).width};\n"
    )
