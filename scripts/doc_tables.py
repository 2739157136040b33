"""Rewrites the tables in the docs that follow from the presets. With --check, only says which are stale."""

import sys

from pages import DOCS, filled

from duomap.config import DEFAULT_PRESET, PRESETS, Config
from duomap.fixed.layout import input_layout, output_layout
from duomap.formats import ALL_STAGES
from duomap_rtl import tables
from duomap_rtl.design import Design
from duomap_rtl.stages.factor import factor

PAGES = [DOCS / "formats.md", DOCS / "ports.md", *(DOCS / "stages" / f"{stage}.md" for stage in ALL_STAGES)]


def generated() -> dict[str, str]:
    configs = {name: Config.load(name) for name in PRESETS}
    designs = {name: Design.of(config) for name, config in configs.items()}
    config, design = configs[DEFAULT_PRESET], designs[DEFAULT_PRESET]
    sizes = [
        (
            f"`{name}`",
            input_layout(each.config).width,
            output_layout(each.config).width,
            each.config.cycles_per_tone,
            each.latency(each.config.axis_bits, each.config.axis_bits),
            each.queue_depth,
        )
        for name, each in designs.items()
    ]
    header = ["Preset", "`s_axis_tdata`", "`m_axis_tdata`", "Cycles per tone", "Latency", "Queue depth"]
    blocks = {
        "settings": tables.settings(configs),
        "formats": tables.formats_side_by_side(configs),
        "ports": tables.ports(design),
        "input": tables.bit_layout(input_layout(config)),
        "output": tables.bit_layout(output_layout(config)),
        "sizes": tables.markdown(header, sizes),
    }
    for stage in config.stages:
        latencies = [each.modules[stage].latency for each in designs.values()]
        blocks |= _of_stage(design, stage, tables.markdown([f"`{name}`" for name in PRESETS], [latencies]))
    return blocks | _of_factor(configs)


def _of_stage(design: Design, stage: str, latency: str) -> dict[str, str]:
    return {
        f"{stage} formats": tables.formats(design.config, stage),
        f"{stage} ports": tables.stage_ports(design.modules[stage]),
        f"{stage} nets": tables.stage_nets(design, stage),
        f"{stage} latency": latency,
    }


def _of_factor(configs: dict[str, Config]) -> dict[str, str]:
    rows = [
        [f"`{mode}`", *(factor(each.replace({"noise_input": mode})).latency for each in configs.values())]
        for mode in ("variance", "covariance")
    ]
    design = Design.of(configs[DEFAULT_PRESET].replace({"noise_input": "covariance"}))
    return _of_stage(
        design, "factor", tables.markdown(["`noise_input`", *(f"`{name}`" for name in configs)], rows)
    )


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
