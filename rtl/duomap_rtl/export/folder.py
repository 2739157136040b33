"""Writes the IP folder."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from duomap import __version__
from duomap.config import Config
from duomap.files.output import output_folder
from duomap.fixed.layout import input_layout, output_layout
from duomap.vectors.stimulus import mixed
from duomap.vectors.writer import write_set
from duomap_rtl import tables
from duomap_rtl.design import Design
from duomap_rtl.emit import write_rtl
from duomap_rtl.synth.timing import PERIOD_NS, PORT_MARGIN

# Each is made from the template of the same name. The prefix takes the place of "duomap".
_GENERATED = (
    "datasheet.md",
    "duomap.core",
    "duomap.f",
    "duomap.sdc",
    "include/duomap.vh",
    "bench/bench.f",
    "bench/duomap_tb.v",
)


def write_ip(config: Config, folder: Path, tones: int, seed: int = 0, period: float = PERIOD_NS) -> Design:
    """`period` is the clock of the constraints, in ns. The same arguments give the same bytes."""
    templates = Environment(
        loader=PackageLoader(__package__),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    with output_folder(folder, kind="export") as draft:
        design = write_rtl(config, draft / "rtl")
        write_set(draft / "vectors", config, mixed(config, tones, seed), {"kind": "mixed", "seed": seed})
        facts = {
            "prefix": config.prefix,
            "PREFIX": config.prefix.upper(),
            "sizes_header": _sizes_header(draft / "vectors", config.prefix),
            "version": __version__,
            "config": config,
            "design": design,
            "sources": [f"rtl/{design.verilog_name(name)}.v" for name in design.modules],
            "layouts": {"IN": input_layout(config), "OUT": output_layout(config)},
            "latency": design.latency(config.axis_bits, config.axis_bits),
            "tones": tones,
            "period": period,
            "margin": PORT_MARGIN,
            "tables": tables,
        }
        for name in _GENERATED:
            path, template = draft / name.replace("duomap", config.prefix), Path(name).name
            path.parent.mkdir(exist_ok=True)
            path.write_text(templates.get_template(template).render(facts), "utf-8", newline="\n")
    return design


def _sizes_header(vectors: Path, prefix: str) -> str:
    """Every set has a vectors.vh, so beside another export the bench needs a copy with names of its own."""
    if prefix == "duomap":
        return "vectors.vh"
    path = vectors / f"{prefix}_vectors.vh"
    path.write_bytes((vectors / "vectors.vh").read_bytes().replace(b"DUOMAP", prefix.upper().encode()))
    return path.name
