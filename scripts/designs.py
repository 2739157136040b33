"""A design is written as a preset, or a file in scripts/optimised, and then its settings."""

import re

from duomap.cli.options import load_config
from duomap.config import PRESETS, Config

# At 2 clocks a tone, 245.76 MHz serves one carrier of 100 MHz.
_FOR_AN_FPGA = "lanes=32 front_cycles=2 deep_pipeline=true"
FPGA_DESIGNS = ("lte64", f"nr256_carrier_v2 {_FOR_AN_FPGA}", f"nr256_gram {_FOR_AN_FPGA}")


def options(design: str) -> list[str]:
    source, settings = _parts(design)
    return ["--config", source, *(f"--set={each}" for each in settings)]


def config_of(design: str) -> Config:
    return load_config(*_parts(design))


def folder_name(*words: object) -> str:
    return "-".join(re.findall(r"[\w.]+", " ".join(map(str, words))))


def _parts(design: str) -> tuple[str, list[str]]:
    name, *settings = design.split()
    return name if name in PRESETS else f"scripts/optimised/{name}.toml", settings
