"""The timing that generated Verilog declares. It lies beside the Verilog, for any later version to check."""

import hashlib
import json
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, StrictInt, ValidationError

from duomap import __version__
from duomap.config import Config
from duomap.constellation import ORDERS
from duomap.errors import InputError
from duomap.files.text import read_text
from duomap.vectors.tops import Top
from duomap_rtl.design import Design
from duomap_rtl.kit.module import Module

TIMING_FILE = "timing.json"
MAX_CLOCKS = 100_000
Bits = tuple[int, int]  # on one axis of each layer


class _Clocks(BaseModel):
    cycles: StrictInt = Field(ge=1, le=MAX_CLOCKS)
    latency: StrictInt = Field(ge=0, le=MAX_CLOCKS)


class _Pair(_Clocks):
    qam: tuple[StrictInt, StrictInt]


class _File(BaseModel):
    """Later versions may add keys, and never change these."""

    format: Literal["duomap-timing"]
    generator: str
    config_sha256: str
    wake: StrictInt | None = Field(ge=0, le=MAX_CLOCKS)
    stages: dict[str, str]
    orders: list[_Pair]
    factor_top: _Clocks | None = None


@dataclass(frozen=True)
class Timing:
    """Clocks to the next tone, and to a tone's own output, by its orders.

    Unless `absolute`, every latency is short of the true one by the same unknown number of clocks.
    `wake` is the clocks from a reset to the first with s_axis_tready, if that is declared.
    `stages` has a digest of each stage's ports and their clocks, which tells whether a bench fits it.
    """

    cycles: dict[Bits, int]
    latency: dict[Bits, int]
    stages: dict[str, str]
    absolute: bool = True
    wake: int | None = None

    @classmethod
    def of(cls, design: Design) -> "Timing":
        pairs = order_pairs(design.config)
        return cls(
            {pair: design.cycles(*pair) for pair in pairs},
            {pair: design.latency(*pair) for pair in pairs},
            {stage: _ports_digest(design.modules[stage]) for stage in design.top.stages},
            wake=2,
        )

    @classmethod
    def text(cls, design: Design) -> str:
        """JSON, with a line for each pair of orders. No order changes the timing of the other tops."""
        timing = cls.of(design)
        head: dict[str, object] = {
            "format": "duomap-timing",
            "generator": f"duomap {__version__}",
            "config_sha256": _digest(design.config.essentials()),
            "wake": timing.wake,
            "stages": timing.stages,
        }
        for other in design.others:
            head[other.top.own("top")] = {"cycles": other.cycles(1, 1), "latency": other.latency(1, 1)}
        rows = [
            json.dumps({"qam": _orders(pair), "cycles": cycles, "latency": timing.latency[pair]})
            for pair, cycles in timing.cycles.items()
        ]
        orders = ",\n  ".join(rows)
        return json.dumps(head, indent=1).removesuffix("\n}") + f',\n "orders": [\n  {orders}\n ]\n}}\n'

    @classmethod
    def read(cls, path: Path, top: Top) -> "Timing | None":
        """None if the file is of Verilog for another config."""
        config = top.config
        try:
            file = _File.model_validate_json(read_text(path))
        except ValidationError as error:
            fault = error.errors()[0]
            place = "".join(f"{part}: " for part in fault["loc"])
            raise InputError(f"{path}: is not the timing that duomap wrote: {place}{fault['msg']}") from None
        if file.config_sha256.lower() != _digest(config.essentials()):
            return None
        rows, pairs = {row.qam: row for row in file.orders}, order_pairs(config)
        if top.part:
            if (clocks := getattr(file, top.own("top"))) is None:
                raise InputError(f"{path}: is not the timing that duomap wrote: it lacks {top.own('top')}")
            return cls(
                dict.fromkeys(pairs, clocks.cycles), dict.fromkeys(pairs, clocks.latency), {}, wake=file.wake
            )
        if len(file.orders) != len(pairs) or any(_orders(pair) not in rows for pair in pairs):
            raise InputError(f"{path}: orders: expected each pair of orders up to {config.max_qam} once")
        return cls(
            {pair: rows[_orders(pair)].cycles for pair in pairs},
            {pair: rows[_orders(pair)].latency for pair in pairs},
            file.stages,
            wake=file.wake,
        )


def order_pairs(config: Config) -> list[Bits]:
    """The highest comes last."""
    orders = range(1, config.axis_bits + 1)
    return list(product(orders, orders))


def _orders(pair: Bits) -> tuple[int, int]:
    return ORDERS[pair[0] - 1], ORDERS[pair[1] - 1]


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _ports_digest(module: Module) -> str:
    ports = module.inputs + module.ported_outputs
    return _digest(sorted((port.name, port.span.width, str(port.time)) for port in ports))[:16]
