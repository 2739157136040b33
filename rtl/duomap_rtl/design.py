"""The top module, and what can be said about it without converting it."""

import gc
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from duomap.config import Config
from duomap.fixed.layout import input_layout
from duomap.formats import ALL_STAGES
from duomap.vectors.tops import Top, tops
from duomap_rtl.datapath import WORD_NETS, datapath, factor_datapath, legal_orders, unpack
from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import join
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.passes import pass_cycles
from duomap_rtl.schedule import Schedule
from duomap_rtl.shell import shell

# Flow control, the output queue, and the registers that carry values from one stage to a later one.
SHARED = "shared"
_Clocks = Callable[[int, int], int]
_NETS = WORD_NETS | {
    "pass_clocks": "how long a pass takes with that layer enumerated, less one for the second",
    "pause": "clocks after this tone in which no other may go in",
    "done": "the datapath has a result",
    "result": "its LLRs and flag",
}


def stage_of(module: str) -> str:
    """For a module's name without the prefix."""
    stage = module.split("_")[0]
    return stage if stage in ALL_STAGES else SHARED


@dataclass(frozen=True)
class _Core:
    """A top's datapath and its pace. `depth` words can be inside at once.

    A place is taken from acceptance to the clock after delivery, and then `ready` needs one more.
    """

    module: Module
    depth: int
    cycles: _Clocks
    latency: _Clocks
    pause: Callable[[Net], Net]


def _detector(config: Config) -> _Core:
    inside, schedule = datapath(config), Schedule(config)

    def latency(bits1: int, bits2: int) -> int:
        first_pass = schedule.pass_cycles(bits1) if schedule.cores == 1 else 0
        return inside.latency + first_pass + schedule.beats(bits2)

    def pause(word: Net) -> Net:
        if schedule.cores == 2:
            return word.constant(0)
        orders, _ = legal_orders(unpack(word, input_layout(config))["order"], config)
        first = pass_cycles(orders[0], config).named("pass_clocks", 1)
        second = pass_cycles(orders[1], config, less=1).named("pass_clocks", 2)
        return (first + second).named("pause")

    return _Core(
        inside, math.ceil((inside.latency + 1) / inside.interval) + 1, schedule.cycles, latency, pause
    )


def _factor(config: Config) -> _Core:
    inside = factor_datapath(config)
    cycles, latency = inside.interval, inside.latency + 1
    depth = max(math.ceil((latency + 1) / cycles), 2)
    return _Core(inside, depth, lambda *_: cycles, lambda *_: latency, lambda word: word.constant(cycles - 1))


_CORES = {"detector": _detector, "factor": _factor}


@dataclass(frozen=True)
class Design:
    """The RTL of one top. `queue_depth` words can be inside at once.

    `modules` are by name without the prefix, children first. The detector's also has those of the `others`.
    `cycles` and `latency` take the layers' bits per axis. They give the clocks from accepting a word to
    accepting the next, and the clock edges from its input handshake to its output's, if that is ready.
    """

    top: Top
    modules: dict[str, Module]
    queue_depth: int
    cycles: _Clocks
    latency: _Clocks
    others: tuple["Design", ...] = ()

    @classmethod
    def of(cls, config: Config) -> "Design":
        """The detector."""
        # A design is many small objects that all stay, and looking for garbage among them only takes time.
        collects = gc.isenabled()
        gc.disable()
        try:
            detector, *others = [cls._alone(top) for top in tops(config)]
        finally:
            if collects:
                gc.enable()
        modules = {name: module for each in (*others, detector) for name, module in each.modules.items()}
        return replace(detector, modules=modules, others=tuple(others))

    @classmethod
    def _alone(cls, top: Top) -> "Design":
        core = _CORES[top.label](top.config)
        modules = {module.name: module for module in _top(top, core).modules()}
        return cls(top, modules, core.depth, core.cycles, core.latency)

    @property
    def config(self) -> Config:
        return self.top.config

    def verilog_name(self, module: str) -> str:
        return f"{self.config.prefix}_{module}"

    @property
    def name(self) -> str:
        """The top module's name in Verilog."""
        return self.verilog_name(list(self.modules)[-1])

    @property
    def tops(self) -> "list[Design]":
        return [self, *self.others]

    def as_one(self) -> "Design":
        """All tops side by side under one more, so that synthesis counts them together."""
        if not self.others:
            return self
        m = Module("both", "Both tops, with all their ports.", {})
        for design in self.tops:
            top = list(design.modules.values())[-1]
            given = [port for port in top.inputs if port.name not in ("clk", "rst")]
            nets = {port.name: m.input(f"{top.name}_{port.name}", port.span, time=None) for port in given}
            for name, net in m.instance(top, top.name, **nets).items():
                m.output(f"{top.name}_{name}", net)
        return replace(self, modules=self.modules | {m.name: m.finish()}, others=())


def _top(top: Top, core: _Core) -> Module:
    config, taken, given = top.config, top.input, top.output
    m = Module(top.own("top"), f"{top.purpose}. AXI4-Stream; rst is synchronous, active high.", _NETS)
    data = m.input("s_axis_tdata", Span.unsigned(taken.width), time=None)
    user = m.input("s_axis_tuser", Span.unsigned(config.user_bits), time=None)
    last = m.input("s_axis_tlast", FLAG, time=None)
    in_valid = m.input("s_axis_tvalid", FLAG, time=None)
    out_ready = m.input("m_axis_tready", FLAG, time=None)

    word, side = data.field(0, taken.used_bits), join([user, last])
    pause = core.pause(word)
    done, result = m.state("done", FLAG), m.state("result", Span.unsigned(given.used_bits))
    flow = m.instance(
        shell(given.used_bits, len(side.bits), top.cycles, core.depth, config.busy_port, top.own("shell")),
        "shell",
        in_valid=in_valid,
        out_ready=out_ready,
        pause=pause,
        side=side,
        done=done,
        result=result,
    )
    outputs = m.instance(core.module, "datapath", valid=lambda _: flow["accept"], word=word)
    m.feed(done, outputs["done"], cells.CONNECT)
    m.feed(result, outputs["result"], cells.CONNECT)
    m.output("s_axis_tready", flow["in_ready"])
    m.output("m_axis_tdata", flow["out_result"], Span.unsigned(given.width))
    m.output("m_axis_tuser", flow["out_side"].field(0, config.user_bits))
    m.output("m_axis_tlast", flow["out_side"].field(config.user_bits))
    m.output("m_axis_tvalid", flow["out_valid"])
    if config.busy_port:
        m.output("busy", flow["busy"])
    return m.finish()
