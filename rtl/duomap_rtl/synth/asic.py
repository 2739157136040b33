"""Synthesis to standard cells. Each module is mapped once, however many instances it has."""

import gc
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from duomap.jobs.cores import cores
from duomap_rtl.design import Design
from duomap_rtl.emit import verilog
from duomap_rtl.kit.module import Module
from duomap_rtl.synth.block import Block
from duomap_rtl.synth.buffering import Buffered
from duomap_rtl.synth.liberty import Library
from duomap_rtl.synth.netlist import Netlist, Pins
from duomap_rtl.synth.timing import PERIOD_NS, TimedPath, slowest_paths
from duomap_rtl.synth.tools import has_opensta, yosys_version

_REPAIRS = 6


@dataclass(frozen=True)
class Chip:
    """A hierarchical netlist, children first, with the slowest path into each register if it was timed."""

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
        if not timed:
            block.guess(period)
        else:
            block.meet(period)
        block.map()
        advance(1)
        return block

    pool = ThreadPoolExecutor(workers or cores())
    # Netlists are millions of small lists with no cycle, and searching them for one took half of the time.
    thresholds = gc.get_threshold()
    gc.set_threshold(0)
    try:
        blocks = dict(zip(modules, pool.map(mapped, modules), strict=True))
        if not timed:
            return _assembled(blocks, library)
        chips = [_timed(_assembled(blocks, library), period)]
        while len(chips) <= _REPAIRS and (changed := _repair(blocks, chips[-1].paths, period)):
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
    """Speeds up the module in which each path that misses the clock spends most of its time."""
    delays: dict[str, dict[str | None, tuple[float, float]]] = {}
    for path in (path for path in paths if path.ns > period):
        name, share = max(path.shares.items(), key=lambda item: item[1])
        register = path.register if name == path.module else None
        delays.setdefault(name, {}).setdefault(register, (share, share - (path.ns - period)))
    return [blocks[name] for name, wanted in delays.items() if blocks[name].hasten(wanted)]
