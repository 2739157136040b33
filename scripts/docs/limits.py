"""The table of limits in docs/files.md, from the code."""

import inspect
from pkgutil import resolve_name

from duomap import Config
from duomap.cli import export
from duomap.files.nesting import MAX_DEPTH, MAX_DIGITS
from duomap.files.text import read_text
from duomap.formats import MAX_ANTENNAS
from duomap_rtl.tables import markdown

# What is limited, in the manual's words, and the constant that limits it.
CONSTANTS = {
    "A file": {
        "elements of one array, also after broadcasting": "duomap.files.capture:MAX_ELEMENTS",
        "antennas": "duomap.files.axes:MAX_FILE_ANTENNAS",
    },
    "One call of the library": {"tones": "duomap.inputs.arguments:MAX_TONES"},
    "A config": {"bits of a format": "duomap.formats:MAX_WIDTH"},
    "`vectors`, `verify`": {"tones": "duomap.vectors.manifest:MAX_TONES"},
    "`verify --rtl`": {
        "bytes of Verilog": "duomap_cosim.sources:MAX_BYTES",
        "files": "duomap_cosim.file_list:MAX_ENTRIES",
        "nested `.f` lists": "duomap_cosim.file_list:MAX_DEPTH",
        "lists included in all": "duomap_cosim.file_list:MAX_LISTS",
        "clocks of latency": "duomap_cosim.regression:MAX_LATENCY",
    },
    "`sweep`": {
        "values of one format": "duomap.study.sweep.axes:_MAX_VALUES",
        "points": "duomap.study.sweep.axes:MAX_POINTS",
        "scenarios": "duomap.channels.selection:MAX_SCENARIOS",
        "points times scenarios": "duomap.study.sweep.measure:MAX_ROWS",
        "tones of a scenario": "duomap.study.sweep.measure:MAX_TONES",
        "workers": "duomap.jobs.runner:MAX_WORKERS",
    },
    "`optimize`": {
        "of `--effort`": "duomap.study.optimize.optimizer:MAX_EFFORT",
        "operating points": "duomap.cli.specification:MAX_POINTS",
    },
    "`link`": {
        "SNR points": "duomap.link.plan:MAX_POINTS",
        "blocks at each": "duomap.link.plan:MAX_BLOCKS",
        "iterations": "duomap.link.loop:MAX_ITERATIONS",
        "bits of a block": "duomap.link.loop:MAX_BLOCK",
    },
    "A Liberty file": {
        "bytes": "duomap_rtl.synth.liberty:_MAX_BYTES",
        "levels of a pin's function": "duomap.files.nesting:MAX_DEPTH",
    },
}
_SETTINGS = ("antennas", "lanes", "front_cycles", "factor_cycles", "user_bits")


def table() -> str:
    limits = {of: {what: resolve_name(name) for what, name in own.items()} for of, own in CONSTANTS.items()}
    settings = Config.model_json_schema()["properties"]
    limits["A config"] |= {f"`{key}`": settings[key]["maximum"] for key in _SETTINGS}
    limits["A config"]["`antennas` unless `input` is `gram`"] = MAX_ANTENNAS
    text_bytes = inspect.signature(read_text).parameters["max_bytes"].default
    limits["A config file, a manifest or `timing.json`"] = {"bytes": text_bytes}
    limits["A config file, a manifest or `--set`"] = {
        "levels of nesting": MAX_DEPTH,
        "digits of a number": MAX_DIGITS,
    }
    limits["`export`"] = {"tones": export.command.__annotations__["tones"].__metadata__[0].max}
    rows = [[of, "; ".join(f"{most:,} {what}" for what, most in own.items())] for of, own in limits.items()]
    return markdown(["", "At most"], rows)
