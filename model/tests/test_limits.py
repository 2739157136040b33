"""The table of limits in docs/files.md says what the code does."""

import inspect
import re
from pkgutil import resolve_name

from duomap import Config
from duomap.cli import export
from duomap.files.text import read_text

CONSTANTS = {
    "Elements of one array": "duomap.files.capture:MAX_ELEMENTS",
    "Antennas in a file": "duomap.files.axes:MAX_FILE_ANTENNAS",
    "Tones in one call": "duomap.tones.arguments:MAX_TONES",
    "Config: a format's": "duomap.formats:MAX_WIDTH",
    "vectors, verify: tones": "duomap.vectors.manifest:MAX_TONES",
    "verify: bytes": "duomap_cosim.user_sources:MAX_BYTES",
    "verify: files": "duomap_cosim.file_list:MAX_ENTRIES",
    "verify: nesting": "duomap_cosim.file_list:MAX_DEPTH",
    "verify: latency": "duomap_cosim.regression:MAX_LATENCY",
    "sweep: values": "duomap.study.sweep.axes:_MAX_VALUES",
    "sweep: points of": "duomap.study.sweep.axes:MAX_POINTS",
    "sweep: scenarios": "duomap.drawing.selection:MAX_SCENARIOS",
    "sweep: points times": "duomap.study.sweep.measure:MAX_ROWS",
    "sweep: tones": "duomap.study.sweep.measure:MAX_TONES",
    "optimize: --effort": "duomap.study.optimize.optimizer:MAX_EFFORT",
    "link: SNR points": "duomap.link.plan:MAX_POINTS",
    "link: blocks": "duomap.link.plan:MAX_BLOCKS",
    "link: iterations": "duomap.link.loop:MAX_ITERATIONS",
    "link: bits": "duomap.link.loop:MAX_BLOCK",
    "sweep, link: workers": "duomap.running.runner:MAX_WORKERS",
    "synth: bytes": "duomap_rtl.synth.liberty:_MAX_BYTES",
}


def test_the_table_is_current(root):
    limits = {row: resolve_name(name) for row, name in CONSTANTS.items()}
    settings = Config.model_json_schema()["properties"]
    for key in ("antennas", "lanes", "front_cycles", "user_bits"):
        limits[f"Config: {key}"] = settings[key]["maximum"]
    limits["Bytes of a config"] = inspect.signature(read_text).parameters["max_bytes"].default
    limits["export: tones"] = export.command.__annotations__["tones"].__metadata__[0].max

    table = (root / "docs/files.md").read_text("utf-8").partition("## Limits")[2].replace("`", "")
    rows = re.findall(r"^\| (.*) \| ([\d,]+) \|$", table, re.MULTILINE)
    stated = {next(filter(what.startswith, limits), what): int(most.replace(",", "")) for what, most in rows}
    assert stated == limits
