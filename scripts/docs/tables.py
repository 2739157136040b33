"""Rewrites the tables that follow from the presets, and the README's. --check only says which are stale."""

import sys
from itertools import groupby

from duomap.config import CURRENT_PRESETS, DEFAULT_PRESET, Config
from duomap.fixed.layout import Layout, input_layout, output_layout
from duomap.formats import POINTS
from duomap_rtl import tables
from duomap_rtl.design import Design
from duomap_rtl.stages.factor import factor
from scripts.docs import limits, readme
from scripts.pages import DOCS, ROOT, filled

PAGES = [
    ROOT / "README.md",
    *(DOCS / f"{name}.md" for name in ("files", "formats", "ports")),
    *sorted(DOCS.glob("stages/*.md")),
]
WINDOWED, GRAM = "nr256_carrier_v2", "nr256_gram"


def generated() -> dict[str, str]:
    configs = {name: Config.load(name) for name in CURRENT_PRESETS}
    designs = {name: Design.of(config) for name, config in configs.items()}
    config, design = configs[DEFAULT_PRESET], designs[DEFAULT_PRESET]
    blocks = {
        "presets": _presets(configs),
        "settings": tables.settings({DEFAULT_PRESET: config}),
        "formats": _formats(config),
        "figures": readme.figures(),
        "worst error": readme.worst_error(),
        "limits": limits.table(),
        "input": _runs_of_fields(input_layout(config)),
        "output": _runs_of_fields(output_layout(config)),
        "sizes": _sizes(designs),
    }
    for stage in config.stages:
        blocks[stage] = _summary(stage, f"{design.modules[stage].latency} clocks")
    windowed = f"{designs[WINDOWED].modules['window'].latency} clocks"
    blocks["window"] = _summary("window", windowed, WINDOWED)
    blocks["align"] = _summary("align", f"{designs[GRAM].modules['align'].latency} clocks", GRAM)
    blocks["gram input"] = _runs_of_fields(input_layout(configs[GRAM]))
    variance, covariance = (
        factor(config.replace({"noise_input": mode})).latency for mode in ("variance", "covariance")
    )
    blocks["factor"] = _summary(
        "factor", f"{variance} clocks for a variance and {covariance} for a covariance"
    )
    return blocks


def _presets(configs: dict[str, Config]) -> str:
    keys = ("max_qam", "antennas", "window", "lanes", "priors", "input", "noise_input", "max_snr_db")

    def shown(config: Config, key: str) -> str:
        return "" if config.takes_gram and key == "noise_input" else str(getattr(config, key)).lower()

    rows = [(f"`{name}`", *(shown(each, key) for key in keys)) for name, each in configs.items()]
    return tables.markdown(["Preset", *(f"`{key}`" for key in keys)], rows)


def _formats(config: Config) -> str:
    def marked(name: str) -> str:
        return f"`{name}`" if POINTS[name].harmless or POINTS[name].kind == "constant" else f"`{name}`†"

    rows = [(marked(name), point.meaning, config.formats[name]) for name, point in POINTS.items()]
    return tables.markdown(["Format", "Holds", f"In `{DEFAULT_PRESET}`"], rows)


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


def _summary(stage: str, latency: str, preset: str = DEFAULT_PRESET) -> str:
    points = Config.load(preset).points if preset == GRAM else POINTS
    formats = ", ".join(f"`{name}`" for name, point in points.items() if point.stage == stage)
    return f"- [Formats](../formats.md#formats): {formats}\n- Latency in `{preset}`: {latency}"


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
