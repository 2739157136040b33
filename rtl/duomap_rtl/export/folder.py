"""Writes the IP folder."""

from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from numpy.typing import ArrayLike

from duomap import __version__
from duomap.config import Config
from duomap.files.output import output_folder
from duomap.fixed import constants
from duomap.fixed.layout import NOISE_EXPONENT_BITS, ORDER_BITS
from duomap.vectors.manifest import config_digest
from duomap.vectors.tops import Top, tops
from duomap.vectors.writer import write_set
from duomap_rtl import tables
from duomap_rtl.design import Design
from duomap_rtl.emit import write_rtl
from duomap_rtl.export import c_model, datasheet
from duomap_rtl.export.tests import write_tests
from duomap_rtl.export.worked import WorkedTone
from duomap_rtl.scenarios import LONGEST_PAUSE, MAX_HELD
from duomap_rtl.synth.timing import PERIOD_NS, PORT_MARGIN

# Each is made from the template of the same name. The prefix takes the place of "duomap".
_C_MODEL = (
    "duomap_model.h",
    "duomap_model.c",
    "duomap_align.h",
    "duomap_factor.h",
    "duomap_window.h",
    "duomap_fixed.h",
    "duomap_config.h",
    "duomap_host.c",
    "duomap_example.c",
)
_MATLAB = (
    "duomap_build.m",
    "duomap_check.m",
    "duomap_detect.m",
    "duomap_model.m",
    "duomap_example.m",
    "duomap_mex.c",
)
# What each top has. A second one has them in a folder of its own.
_OF_A_TOP = (
    "duomap.f",
    "duomap.sdc",
    "vivado/duomap.xdc",
    "vivado/duomap_run.tcl",
    "vivado/duomap_package.tcl",
    "include/duomap.vh",
    "include/duomap_dut.vh",
    "bench/bench.f",
    "bench/duomap_tb.v",
    "bench/verilator.f",
)
_OF_THE_DETECTOR = (
    "datasheet.md",
    "duomap.core",
    "bench/random.f",
    "bench/duomap_random_tb.sv",
    "bench/verilator.mk",
    "sv/duomap_pkg.sv",
    "sv/duomap_checker.sv",
)
_TEMPLATES = Environment(
    loader=PackageLoader(__package__), undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
)


def write_ip(config: Config, folder: Path, tones: int, seed: int = 0, period: float = PERIOD_NS) -> Design:
    """`period` is the clock of the constraints, in ns. The same arguments give the same bytes."""
    with output_folder(folder, kind="export") as draft:
        design = write_rtl(config, draft / "rtl")
        write_c_model(config, draft / "c")
        export = f"{__version__} {config_digest(config)}"
        _render(_MATLAB, design.top, draft / "matlab", config.prefix, matlab=_matlab, export=export)
        _write_top(design, draft, "rtl", (*_OF_A_TOP, *_OF_THE_DETECTOR), tones, seed, period)
        for other in design.others:
            _write_top(other, draft / other.top.part, "../rtl", _OF_A_TOP, tones, seed, period)
    return design


def _write_top(
    design: Design, folder: Path, rtl: str, names: tuple[str, ...], tones: int, seed: int, period: float
) -> None:
    config, top, prefix = design.config, design.top, design.name.removesuffix("_top")
    write_set(folder / "vectors", top, top.mixed(tones, seed), {"kind": "mixed", "seed": seed})
    _render(
        names,
        top,
        folder,
        prefix,
        design=design,
        tests=write_tests(design, folder, seed),
        ports=tables.port_names(design),
        sources=[f"{rtl}/{design.verilog_name(name)}.v" for name in design.modules],
        sizes_header=_sizes_header(folder / "vectors", prefix),
        latency=design.latency(config.axis_bits, config.axis_bits),
        tones=tones,
        period=period,
        margin=PORT_MARGIN,
        longest_pause=LONGEST_PAUSE,
        max_held=MAX_HELD,
        tables=tables,
        sheet=datasheet,
        order_bits=ORDER_BITS,
        noise_exponent_bits=NOISE_EXPONENT_BITS,
    )


def write_c_model(config: Config, folder: Path) -> None:
    """The C sources alone."""
    _render(_C_MODEL, Top.of(config), folder, config.prefix, c=c_model)


def _matlab(values: ArrayLike) -> str:
    """A number, a row or a matrix as MATLAB writes it."""
    rows = (
        " ".join(str(value).strip("()").replace("j", "i") for value in row)
        for row in np.atleast_2d(values).tolist()
    )
    return f"[{'; '.join(rows)}]"


def _render(names: tuple[str, ...], top: Top, folder: Path, prefix: str, **facts: Any) -> None:
    config = top.config
    layouts = {each.label: {"IN": each.input, "OUT": each.output} for each in tops(config)}
    facts |= {
        "version": __version__,
        "config": config,
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "layouts": layouts[top.label],
        "second": layouts.get("factor"),
        "constants": constants,
        "worked": WorkedTone(config),
    }
    for name in names:
        path = folder / name.replace("duomap", prefix)
        path.parent.mkdir(exist_ok=True)
        path.write_text(_TEMPLATES.get_template(Path(name).name).render(facts), "utf-8", newline="\n")


def _sizes_header(vectors: Path, prefix: str) -> str:
    """Every set has a vectors.vh, so beside another export the bench needs a copy with names of its own."""
    if prefix == "duomap":
        return "vectors.vh"
    path = vectors / f"{prefix}_vectors.vh"
    path.write_bytes((vectors / "vectors.vh").read_bytes().replace(b"DUOMAP", prefix.upper().encode()))
    return path.name
