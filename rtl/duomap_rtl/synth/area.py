"""A chip's figures, by stage and by module."""

from typing import Any

from duomap.config import Config
from duomap_rtl.design import SHARED, stage_of
from duomap_rtl.synth.asic import Chip
from duomap_rtl.synth.timing import TimedPath


def figures(chip: Chip, config: Config) -> dict[str, Any]:
    """A module's figures are for all its instances, without their children."""
    copies, cells, gate = chip.copies(), chip.library.cells, chip.library.nand.area
    paths = _by_module(chip)
    modules: dict[str, dict[str, Any]] = {}
    for name, module in chip.modules.items():
        own = {n: cells[cell.kind] for n, cell in module.netlist.instances.items() if cell.kind in cells}
        kge = {label: copies[name] * cell.area / gate / 1000 for label, cell in own.items()}
        registers = [label for label, cell in own.items() if cell.is_register]
        modules[name] = {
            "instances": copies[name],
            "kge": sum(kge.values()),
            "kge_flip_flops": sum(kge[label] for label in registers),
            "kge_buffers": sum(kge[label] for label in module.buffers),
            "flip_flops": copies[name] * len(registers),
            "path": _described(paths.get(name)),
        }

    def summed(names: list[str]) -> dict[str, Any]:
        keys = ("kge", "kge_flip_flops", "kge_buffers", "flip_flops")
        slowest = next((path for path in chip.paths if path.module in names), None)
        return {key: sum(modules[name][key] for name in names) for key in keys} | {
            "path": _described(slowest)
        }

    homes = {name: stage_of(name.removeprefix(f"{config.prefix}_")) for name in modules}
    stages = {stage: summed([n for n in modules if homes[n] == stage]) for stage in (*config.blocks, SHARED)}
    front_end = config.blocks[: config.blocks.index(config.terms_stage) + 1]
    whole = summed(list(modules))
    critical = whole.pop("path")
    return whole | {
        "kge_front_end": sum(stages[stage]["kge"] for stage in front_end),
        "fmax_mhz": 1000 / critical["ns"] if critical else None,
        "critical_path": critical,
        "library": {"name": chip.library.name, "nand2": chip.library.nand.name, "nand2_area": gate},
        "stages": stages,
        "modules": modules,
        "cells": {name: copies[name] for name in sorted(cells) if copies[name]},
    }


def path_report(chip: Chip) -> str:
    """The slowest path into each module, pin by pin."""
    lines = []
    for path in _by_module(chip).values():
        lines += [
            f"{path.module}: {path.ns:.3f} ns",
            *(f"{p.arrival_ns:8.3f}  {p.pin}" for p in path.points),
            "",
        ]
    return "\n".join(lines)


def _by_module(chip: Chip) -> dict[str, TimedPath]:
    """The slowest path into each module, slowest first."""
    slowest: dict[str, TimedPath] = {}
    for path in chip.paths:
        slowest.setdefault(path.module, path)
    return slowest


def _described(path: TimedPath | None) -> dict[str, Any] | None:
    if path is None:
        return None
    return {"ns": path.ns, "start": path.points[0].pin, "end": path.points[-1].pin, "module": path.module}
