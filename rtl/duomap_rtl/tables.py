"""Markdown tables that follow from a configuration, for the datasheet and the docs."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from duomap.config import Config
from duomap.fixed.layout import Layout
from duomap.formats import POINTS, Point
from duomap_rtl.design import Design, stage_of
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.netlist import Cell

_TOP_PORTS = {
    "clk": "clock; everything changes on its rising edge",
    "rst": "synchronous reset, active high; one clock is enough",
    "s_axis_tdata": "one tone",
    "s_axis_tuser": "passed through",
    "s_axis_tlast": "passed through",
    "s_axis_tvalid": "a tone is offered",
    "s_axis_tready": "a tone is taken; comes straight from a register",
    "m_axis_tdata": "one tone's LLRs and overflow flag",
    "m_axis_tuser": "that tone's s_axis_tuser",
    "m_axis_tlast": "that tone's s_axis_tlast",
    "m_axis_tvalid": "a result is offered",
    "m_axis_tready": "the result is taken",
    "busy": "a register may change on this clock; the enable for a clock gate",
}


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |" for line in lines
    )


def ports(design: Design) -> str:
    """The top module's ports."""
    top = design.modules["top"]
    found = {port.name: ("in", port.span.width) for port in top.inputs}
    found |= {port.name: ("out", port.span.width) for port in top.outputs}
    rows = [(f"`{name}`", *found[name], meaning) for name, meaning in _TOP_PORTS.items() if name in found]
    return markdown(["Port", "Direction", "Bits", "Meaning"], rows)


def bit_layout(layout: Layout) -> str:
    """The fields of one tdata word."""
    rows = []
    for field in layout.fields:
        kind = f"{'s' if field.signed else 'u'}{field.width}/{field.frac}"
        rows.append((f"{field.offset + field.width - 1}:{field.offset}", f"`{field.name}`", kind))
    if layout.width > layout.used_bits:
        rows.append((f"{layout.width - 1}:{layout.used_bits}", "padding", ""))
    return markdown(["Bits", "Field", "Format"], rows)


def _on_saturation(point: Point) -> str:
    return "" if point.kind == "constant" else "harmless" if point.harmless else "sets `overflow`"


def formats(config: Config, stage: str | None = None) -> str:
    """The narrowing points that a configuration uses, or all those of one stage."""
    rows = []
    for name, point in (POINTS if stage else config.points).items():
        form = config.formats[name]
        if stage in (None, point.stage):
            modes = form.rounding + ", symmetric" * (form.saturation == "symmetric")
            rows.append((f"`{name}`", point.stage, point.meaning, form, modes, _on_saturation(point)))
    return markdown(["Format", "Stage", "Holds", "Width/fraction", "Rounding", "Saturation"], rows)


def formats_side_by_side(configs: Mapping[str, Config]) -> str:
    rows = [
        (
            f"`{name}`",
            point.meaning,
            _on_saturation(point),
            *(config.formats[name] for config in configs.values()),
        )
        for name, point in POINTS.items()
    ]
    return markdown(["Format", "Holds", "Saturation", *(f"`{name}`" for name in configs)], rows)


def settings(configs: Mapping[str, Config]) -> str:
    """The keys other than formats."""
    rows = [
        (f"`{key}`", field.description, *(getattr(config, key) for config in configs.values()))
        for key, field in Config.model_fields.items()
        if key != "formats"
    ]
    return markdown(["Key", "Meaning", *(f"`{name}`" for name in configs)], rows)


def order_name(order: int) -> str:
    return f"{order}-QAM" if order > 4 else "QPSK"


def stage_ports(module: Module) -> str:
    """The ports that keep time with a stage's `valid`, one row for each array."""
    rows = []
    for direction, members in (("in", module.inputs), ("out", module.ported_outputs)):
        for group, array in groupby(members, lambda port: port.group):
            *others, port = array
            if port.time is not None and group != "valid":
                shape = " x ".join(str(last + 1) for last in port.index)
                times = ", ".join(map(str, sorted({each.time or 0 for each in [*others, port]})))
                when = f"{times}, then each beat" if port.stream else times
                rows.append((f"`{group}`", direction, shape, port.span, when))
    return markdown(["Port", "Direction", "Array", "Width/fraction", "Clock"], rows)


def stage_nets(design: Design, stage: str) -> str:
    """The quantities that a stage's nets are named for, module by module."""
    rows = []
    for name, module in reversed(design.modules.items()):
        used = {item.out.quantity for item in module.netlist.items if isinstance(item, Cell)}
        meanings = [f"`{net}`: {meaning}" for net, meaning in module.netlist.glossary.items() if net in used]
        if stage_of(name) == stage and meanings:
            rows.append((f"`{name}`", "<br>".join(meanings)))
    return markdown(["Module", "Nets"], rows)
