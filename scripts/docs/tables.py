"""Rewrites the tables in the docs that follow from the presets. With --check, only says which are stale."""

import sys
from itertools import groupby

from duomap.config import DEFAULT_PRESET, PRESETS, Config
from duomap.fixed.layout import Layout, input_layout, output_layout
from duomap.formats import ALL_STAGES, POINTS
from duomap_rtl import tables
from duomap_rtl.design import Design
from duomap_rtl.stages.factor import factor
from scripts.pages import DOCS, filled

PAGES = [DOCS / "formats.md", DOCS / "ports.md", *(DOCS / "stages" / f"{stage}.md" for stage in ALL_STAGES)]


def generated() -> dict[str, str]:
    configs = {name: Config.load(name) for name in PRESETS}
    designs = {name: Design.of(config) for name, config in configs.items()}
    config, design = configs[DEFAULT_PRESET], designs[DEFAULT_PRESET]
    blocks = {
        "settings": tables.settings(configs),
        "formats": _formats(config),
        "ports": tables.ports(design),
        "input": _runs_of_fields(input_layout(config)),
        "output": _runs_of_fields(output_layout(config)),
        "sizes": _sizes(designs),
    }
    for stage in config.stages:
        blocks[stage] = _summary(stage, f"{design.modules[stage].latency} clocks")
    variance, covariance = (
        factor(config.replace({"noise_input": mode})).latency for mode in ("variance", "covariance")
    )
    blocks["factor"] = _summary(
        "factor", f"{variance} clocks for a variance and {covariance} for a covariance"
    )
    return blocks


def _formats(config: Config) -> str:
    rows = [
        (f"`{name}`", point.meaning, config.formats[name], tables.on_saturation(point))
        for name, point in POINTS.items()
    ]
    return tables.markdown(["Format", "Holds", f"In `{DEFAULT_PRESET}`", "Saturation"], rows)


def _runs_of_fields(layout: Layout) -> str:
    """A row for each array of a word. The datasheet has one for each field."""
    rows = []
    for _, group in groupby(layout.fields, lambda field: field.array):
        fields = list(group)
        first, last = fields[0], fields[-1]
        names = f"`{first.name}` to `{last.name}`" if len(fields) > 1 else f"`{first.name}`"
        rows.append((f"{last.offset + last.width - 1}:{first.offset}", names, tables.field_format(first)))
    return tables.markdown(["Bits", "Fields", "Each"], rows)


def _sizes(designs: dict[str, Design]) -> str:
    rows = [
        (
            f"`{name}`",
            input_layout(design.config).width,
            output_layout(design.config).width,
            design.config.cycles_per_tone,
            design.latency(design.config.axis_bits, design.config.axis_bits),
            design.queue_depth,
        )
        for name, design in designs.items()
    ]
    header = ["Preset", "`s_axis_tdata`", "`m_axis_tdata`", "Cycles per tone", "Latency", "Queue depth"]
    return tables.markdown(header, rows)


def _summary(stage: str, latency: str) -> str:
    formats = ", ".join(f"`{name}`" for name, point in POINTS.items() if point.stage == stage)
    return f"- [Formats](../formats.md#formats): {formats}\n- Latency in `{DEFAULT_PRESET}`: {latency}"


def main() -> int:
    blocks, stale = generated(), []
    for page in PAGES:
        old, new = page.read_text("utf-8"), filled(page, blocks)
        if new != old and "--check" in sys.argv:
            stale.append(page.name)
        elif new != old:
            page.write_text(new, "utf-8")
    if stale:
        print(f"Stale tables in {', '.join(stale)}; run `make doc-tables`.")
    return bool(stale)


if __name__ == "__main__":
    sys.exit(main())
