"""Markdown tables that follow from a configuration, for the datasheet and the docs."""

from collections.abc import Iterable, Mapping, Sequence

from duomap.config import Config
from duomap.fixed.layout import Field, Layout
from duomap.formats import Point
from duomap_rtl.design import Design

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


def port_names(design: Design) -> list[str]:
    return [name for name in _TOP_PORTS if name != "busy" or design.config.busy_port]


def ports(design: Design) -> str:
    """The top module's ports."""
    top = list(design.modules.values())[-1]
    found = {port.name: ("in", port.span.width) for port in top.inputs}
    found |= {port.name: ("out", port.span.width) for port in top.outputs}
    rows = [(f"`{name}`", *found[name], meaning) for name, meaning in _TOP_PORTS.items() if name in found]
    return markdown(["Port", "Direction", "Bits", "Meaning"], rows)


def field_format(field: Field) -> str:
    return f"{'s' if field.signed else 'u'}{field.width}/{field.frac}"


def bit_layout(layout: Layout) -> str:
    """The fields of one tdata word."""
    rows = []
    for field in layout.fields:
        rows.append(
            (f"{field.offset + field.width - 1}:{field.offset}", f"`{field.name}`", field_format(field))
        )
    if layout.width > layout.used_bits:
        rows.append((f"{layout.width - 1}:{layout.used_bits}", "padding", ""))
    return markdown(["Bits", "Field", "Format"], rows)


def on_saturation(point: Point) -> str:
    if point.kind == "constant":
        return ""
    return "harmless" if point.harmless else "sets `overflow`"


def formats(config: Config) -> str:
    """The narrowing points that a configuration uses."""
    rows = []
    for name, point in config.points.items():
        form = config.whitener if name == "w" else config.formats[name]
        modes = f"{form.rounding}, symmetric" if form.saturation == "symmetric" else form.rounding
        rows.append((f"`{name}`", point.stage, point.meaning, form, modes, on_saturation(point)))
    return markdown(["Format", "Stage", "Holds", "Width/fraction", "Rounding", "Saturation"], rows)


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
