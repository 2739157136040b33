"""Synthesis to standard cells. Each module is mapped once, however many instances it has."""

import gc
import os
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from duomap_rtl.design import Design
from duomap_rtl.emit import verilog
from duomap_rtl.kit.module import Module
from duomap_rtl.synth.block import Block
from duomap_rtl.synth.buffering import Buffered
from duomap_rtl.synth.liberty import Library
from duomap_rtl.synth.netlist import Netlist, Pins
from duomap_rtl.synth.timing import PERIOD_NS, TimedPath, slowest_paths
from duomap_rtl.synth.tools import has_opensta, yosys_version

_REPAIRS = 4
# Timing a chip of more cells takes minutes, so it gets one repair.
_LARGE = 200_000


@dataclass(frozen=True)
class Chip:
    """A hierarchical netlist, children first, with the slowest path into each module if it was timed."""

    modules: dict[str, Buffered]
    library: Library
    paths: list[TimedPath]

    @property
    def top(self) -> str:
        return list(self.modules)[-1]

    def verilog(self) -> str:
        return "\n".join(module.netlist.verilog() for module in self.modules.values())

    def copies(self) -> Counter[str]:
        """How many instances the chip has of each module and of each cell."""
        copies = Counter({self.top: 1})
        for name, module in reversed(self.modules.items()):
            for instance in module.netlist.instances.values():
                copies[instance.kind] += copies[name]
        return copies


def synthesise(
    design: Design,
    library: Library,
    period: float = PERIOD_NS,
    workers: int | None = None,
    advance: Callable[[int], None] = lambda modules: None,
) -> Chip:
    """The smallest netlist found that meets the clock, or else the fastest found. `period` is in ns."""
    yosys_version()
    texts, timed = verilog(design), has_opensta()
    modules = {design.verilog_name(name): module for name, module in design.modules.items()}
    ports = {name: _ports(name, module) for name, module in modules.items()}

    def mapped(name: str) -> Block:
        children = {child: ports[child] for child in map(design.verilog_name, modules[name].children)}
        block = Block(name, texts[f"{name}.v"], children, library)
        block.meet(period) if timed else block.guess(period)
        block.map()
        advance(1)
        return block

    pool = ThreadPoolExecutor(workers or os.cpu_count())
    # Netlists are millions of small lists with no cycle, and searching them for one took half of the time.
    thresholds = gc.get_threshold()
    gc.set_threshold(0)
    try:
        blocks = dict(zip(modules, pool.map(mapped, modules), strict=True))
        if not timed:
            return _assembled(blocks, library)
        chips = [_timed(_assembled(blocks, library), period)]
        repairs = _REPAIRS if chips[0].copies().total() < _LARGE else 1
        while len(chips) <= repairs and (changed := _repair(blocks, chips[-1].paths, period)):
            list(pool.map(Block.map, changed))
            chips.append(_timed(_assembled(blocks, library), period))
        return min(chips, key=lambda chip: chip.paths[0].ns)
    finally:
        pool.shutdown(cancel_futures=True)
        gc.set_threshold(*thresholds)


def _ports(name: str, module: Module) -> Netlist:
    inputs: Pins = {port.name: [0] * port.span.width for port in module.inputs}
    outputs: Pins = {port.name: [0] * port.span.width for port in module.ported_outputs}
    return Netlist(name, inputs, outputs, {})


def _assembled(blocks: Mapping[str, Block], library: Library) -> Chip:
    modules: dict[str, Buffered] = {}
    for name, block in blocks.items():
        modules[name] = block.buffered(modules)
    return Chip(modules, library, [])


def _timed(chip: Chip, period: float) -> Chip:
    paths = slowest_paths(chip.verilog(), chip.top, chip.library, period, chip.copies().total())
    return Chip(chip.modules, chip.library, paths)


def _repair(blocks: Mapping[str, Block], paths: list[TimedPath], period: float) -> list[Block]:
    """On each path that misses the clock, speeds up the slowest module that can be faster."""
    changed: dict[str, Block] = {}
    for path in paths:
        shares = path.shares
        for name in sorted(shares, key=lambda name: -shares[name]) if path.ns > period else ():
            if shares[name] < path.ns - period or name in changed:
                break
            if blocks[name].hasten(period / path.ns):
                changed[name] = blocks[name]
                break
    return list(changed.values())
