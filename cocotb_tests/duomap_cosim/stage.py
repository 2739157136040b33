"""Any one stage's bench, from its port table: the model's inputs go in, and its outputs must come out.

On every clock on which a port means nothing, it gets random bits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from duomap.channels.models import seeded
from duomap.fixed.arithmetic import Codes
from duomap.fixed.ports import Stimulus
from duomap_cosim.hierarchy import CompileError, Hierarchy
from duomap_cosim.results import Difference, Failure, Result
from duomap_cosim.simulation import RECORD, Options, build
from duomap_cosim.sources import Sources, template
from duomap_cosim.stage_values import StageValues
from duomap_rtl.design import Design
from duomap_rtl.kit.module import Port
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages.grid import bits_needed

_Text = NDArray[np.uint8]  # a row of binary digits for each clock
_UNKNOWN = np.iinfo(np.int64).min
_FIRST_CLOCK = 2
_LONGEST_RETIMING = 8


@dataclass(frozen=True)
class _Timeline:
    """When each piece of work, which is a tone or a pass, is on the inputs."""

    start: Codes  # for each piece, its first clock
    beats: Codes  # and how many it takes
    piece: Codes  # for each clock of work, its piece
    beat: Codes  # and its number in that piece


class StageBench:
    """Builds at once. A CompileError if the sources have no such module, or its ports have changed."""

    def __init__(self, design: Design, stage: str, sources: Sources, options: Options) -> None:
        self._stage, self._schedule = stage, Schedule(design.config)
        self._module = design.modules[stage]
        self._name = design.verilog_name(stage)
        self._inputs = [port for port in self._module.inputs if port.name != "clk"]
        self._outputs = self._module.ported_outputs
        needed = sources.needed_by(self._name)
        found = Hierarchy.of(needed, self._name, options.sim, {}).ports
        if any(found.get(port.name, (0, 0))[1] != port.span.width for port in self._inputs + self._outputs):
            raise CompileError(f"{sources.origin}: {self._name} is missing, or has other ports")
        self._simulation = build(needed, self._harness(), "duomap_cosim.benches.stage", options)

    def run(self, stimulus: Stimulus, values: StageValues, folder: Path, seed: int = 0) -> Result:
        """`values` are those of `stimulus`. Runs from power-up in the new folder `folder`."""
        folder.mkdir(parents=True)
        rng, result = seeded(seed, "stage", self._stage), Result(self._stage)
        line = self._timeline(values, rng)
        clocks = int(line.start[-1] + line.beats[-1]) + self._module.latency + 2 * _LONGEST_RETIMING
        (folder / "driven.txt").write_bytes(self._driven(values, line, clocks, rng).tobytes())
        (folder / RECORD).touch()
        trouble = self._simulation.run(folder, seed)
        record = np.fromfile(folder / RECORD, np.uint8)
        if trouble or len(record) != clocks * (_width(self._outputs) + 1):
            result.failure = Failure("aborted", trouble or "the simulation ended early")
            return result

        rows = record.reshape(clocks, -1)
        seen = {port: _codes(rows[:, place], port) for port, place in _places(self._outputs)}
        found = list(self._differences(values, line, seen, 0))
        per_tone = len(line.start) // len(stimulus)
        result.tones = len(stimulus)
        result.mismatches = len({piece // per_tone for pieces, _ in found for piece in pieces})
        if found:
            pieces, difference = min(found, key=lambda item: item[0][0])
            tone = pieces[0] // per_tone
            where = f", enumerating layer {difference.layer}" if difference.layer else ""
            kind, message = "mismatch", f"tone {tone}{where}, {difference.signal}: {difference}"
            for shift in range(-min(_LONGEST_RETIMING, self._module.latency), _LONGEST_RETIMING):
                if next(self._differences(values, line, seen, shift), None) is None:
                    kind, message = "timing", f"its values are right, but its latency is off by {shift:+d}"
            result.failure = Failure(kind, message, tone, difference, stimulus[max(0, tone - 3) : tone + 1])
        return result

    def _harness(self) -> str:
        pins = [".clk(clk)"] if any(port.name == "clk" for port in self._module.inputs) else []
        for vector, ports in (("driven", self._inputs), ("observed", self._outputs)):
            top = _width(ports)
            pins += [f".{p.name}({vector}[{top - 1 - at.start}:{top - at.stop}])" for p, at in _places(ports)]
        instance = [f"{self._name} dut (", ",\n".join(pins), ");"]
        sizes = f"`define IN_BITS {_width(self._inputs)}\n`define OUT_BITS {_width(self._outputs)}\n"
        return sizes + template("stage.v").replace("// INSTANCE", "\n".join(instance))

    def _timeline(self, values: StageValues, rng: np.random.Generator) -> _Timeline:
        """Mostly as close together as the schedule allows, with some gaps."""
        count, schedule = len(values.outputs["overflow"]), self._schedule
        beats, apart = np.ones(count, np.int64), np.full(count, schedule.tone_interval)
        if values.bits is not None:
            beats = np.array([schedule.beats(bits) for bits in values.bits.tolist()])
            apart = np.array([schedule.pass_cycles(bits) for bits in values.bits.tolist()])
        gaps = rng.integers(1, 6, count)
        apart += np.where(rng.random(count) < 0.2, gaps, 0)
        piece = np.arange(count).repeat(beats)
        beat = np.arange(len(piece)) - (beats.cumsum() - beats)[piece]
        return _Timeline(_FIRST_CLOCK + apart.cumsum() - apart, beats, piece, beat)

    def _on_beats(self, port: Port, codes: Codes, line: _Timeline) -> Codes:
        """A grid port's code on each clock of work."""
        column, row, *rest = port.index
        beats = range(int(line.beats.max()))
        i, q = (
            np.array([self._schedule.level(axis, place, beat) for beat in beats])[line.beat]
            for axis, place in enumerate((column, row))
        )
        return codes[line.piece, i, q, *rest]

    def _driven(self, values: StageValues, line: _Timeline, clocks: int, rng: np.random.Generator) -> _Text:
        text = rng.integers(2, size=(clocks, _width(self._inputs) + 1), dtype=np.uint8)
        for port, place in _places(self._inputs):
            when = line.start + (port.time or 0)
            if port.name in ("rst", "valid"):
                text[:, place] = 0
                text[when if port.name == "valid" else 0, place] = 1
                continue
            codes = values.inputs[port.group]
            if not port.stream:
                codes = _element(codes, port)
            elif port.index:
                when, codes = when[line.piece] + line.beat, self._on_beats(port, codes, line)
            else:  # a streamed flag counts on whichever clock it is raised
                raised = rng.integers(line.beats)[line.piece] == line.beat
                when, codes = when[line.piece] + line.beat, np.where(raised, codes[line.piece], 0)
            text[when, place] = codes[:, None] >> np.arange(port.span.width)[::-1] & 1
        text += ord("0")
        text[:, -1] = ord("\n")
        return text

    def _differences(
        self, values: StageValues, line: _Timeline, seen: dict[Port, Codes], shift: int
    ) -> Iterator[tuple[list[int], Difference]]:
        """For each wrong port, the pieces of work on which it is wrong, and its first wrong value."""
        at_end = any(port.name == "done" for port in self._outputs)
        for port, codes in seen.items():
            when, piece = line.start + (port.time or 0) + shift, np.arange(len(line.start))
            last = when + line.beats - 1
            if port.name == "done":
                clock = np.arange(1, len(codes))
                piece = np.minimum(np.searchsorted(last, clock), piece[-1])
                expected, actual = np.isin(clock, last).astype(np.int64), codes[1:]
            elif at_end or not port.stream:
                expected = _element(values.outputs[port.group], port)
                actual = codes[last if port.stream else when]
            elif port.index:
                piece, expected = line.piece, self._on_beats(port, values.outputs[port.group], line)
                actual = codes[when[piece] + line.beat]
                # An engine is idle at an order that does not have its candidate.
                assert values.bits is not None
                works = values.bits[piece] >= bits_needed(port.index[:2], self._schedule)
                piece, expected, actual = piece[works], expected[works], actual[works]
            else:
                beats, firsts = codes[when[line.piece] + line.beat], np.flatnonzero(line.beat == 0)
                expected = values.outputs[port.group]
                actual = np.bitwise_or.reduceat(beats, firsts)
                actual[actual < 0] = _UNKNOWN
            if len(wrong := np.flatnonzero(expected != actual)):
                first = wrong[0]
                got = None if actual[first] == _UNKNOWN else int(actual[first])
                layer = None if values.bits is None else int(piece[first]) % 2 + 1
                difference = Difference(port.name, int(expected[first]), got, port.span.frac, layer)
                yield piece[wrong].tolist(), difference


def _element(codes: Codes, port: Port) -> Codes:
    return np.moveaxis(codes, 0, -1)[port.index]


def _width(ports: Sequence[Port]) -> int:
    return sum(port.span.width for port in ports)


def _places(ports: Sequence[Port]) -> Iterator[tuple[Port, slice]]:
    """Each port's columns in a row of binary digits."""
    start = 0
    for port in ports:
        yield port, slice(start, start + port.span.width)
        start += port.span.width


def _codes(digits: _Text, port: Port) -> Codes:
    weights = 1 << np.arange(port.span.width)[::-1]
    if port.span.signed:
        weights[0] = -weights[0]
    ones, zeros = digits == ord("1"), digits == ord("0")
    return np.where((ones | zeros).all(axis=1), ones @ weights, _UNKNOWN)
