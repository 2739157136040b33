"""The top module, and what can be said about it without converting it."""

import math
from dataclasses import dataclass, replace

from duomap.config import Config, FactorTop
from duomap.fixed.layout import input_layout, output_layout
from duomap.formats import ALL_STAGES
from duomap.schedule import Schedule
from duomap_rtl.datapath import WORD_NETS, datapath, factor_datapath, legal_orders, unpack
from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import join
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.passes import pass_cycles
from duomap_rtl.shell import shell

# Flow control, the output queue, and the registers that carry values from one stage to a later one.
SHARED = "shared"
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
class Design:
    """`modules` are by name without the prefix, children first. `queue_depth` tones can be inside at once.

    The design of a "factored" config has the modules of its `second` top too, whose config is a `FactorTop`.
    """

    config: Config
    schedule: Schedule
    modules: dict[str, Module]
    queue_depth: int
    second: "Design | None" = None

    @classmethod
    def of(cls, config: Config) -> "Design":
        schedule, second = Schedule(config), None
        # A place is taken from acceptance to the clock after delivery, and then `ready` needs one more.
        if config.is_factor_top:
            inside = factor_datapath(config)
            depth = max(math.ceil((inside.latency + 2) / inside.interval), 2)
        else:
            inside = datapath(config)
            depth = math.ceil((inside.latency + 1) / inside.interval) + 1
            second = cls.of(FactorTop.of(config)) if config.noise_input == "factored" else None
        modules = {module.name: module for module in _top(config, inside, depth).modules()}
        return cls(config, schedule, (second.modules if second else {}) | modules, depth, second)

    def verilog_name(self, module: str) -> str:
        return f"{self.config.prefix}_{module}"

    @property
    def top(self) -> str:
        """The top module's name in Verilog."""
        return self.verilog_name(list(self.modules)[-1])

    @property
    def tops(self) -> "list[Design]":
        return [self, self.second] if self.second else [self]

    def as_one(self) -> "Design":
        """Both tops side by side under a third, so that synthesis counts them together."""
        if self.second is None:
            return self
        m = Module("both", "Both tops, with all their ports.", {})
        for design in self.tops:
            top = list(design.modules.values())[-1]
            given = [port for port in top.inputs if port.name not in ("clk", "rst")]
            nets = {port.name: m.input(f"{top.name}_{port.name}", port.span, time=None) for port in given}
            for name, net in m.instance(top, top.name, **nets).items():
                m.output(f"{top.name}_{name}", net)
        return replace(self, modules=self.modules | {m.name: m.finish()}, second=None)

    def cycles(self, bits1: int, bits2: int) -> int:
        """Clocks from accepting a word with these bits per axis to accepting the next."""
        return self.config.factor_cycles if self.config.is_factor_top else self.schedule.cycles(bits1, bits2)

    def latency(self, bits1: int, bits2: int) -> int:
        """Clock edges from a tone's input handshake to its output handshake, if the output is ready.

        The arguments are the layers' bits per axis.
        """
        if self.config.is_factor_top:
            return self.modules["factor_datapath"].latency + 1
        first_pass = self.schedule.pass_cycles(bits1) if self.schedule.cores == 1 else 0
        return self.modules["datapath"].latency + first_pass + self.schedule.beats(bits2)


def _named(module: str, config: Config) -> str:
    return f"factor_{module}" if config.is_factor_top else module


def _pause(word: Net, config: Config) -> Net:
    if config.is_factor_top or Schedule(config).cores == 2:
        return word.constant(config.cycles_per_tone - 1)
    orders, _ = legal_orders(unpack(word, config)["order"], config)
    first = pass_cycles(orders[0], config).named("pass_clocks", 1)
    second = pass_cycles(orders[1], config, less=1).named("pass_clocks", 2)
    return (first + second).named("pause")


def _top(config: Config, inside: Module, depth: int) -> Module:
    taken, given = input_layout(config), output_layout(config)
    purpose = f"{'Windowed' if config.is_windowed else 'Exact'} max-log MAP detector for two MIMO layers"
    if config.is_factor_top:
        purpose = "Turns a covariance into the detector's noise word"
    m = Module(_named("top", config), f"{purpose}. AXI4-Stream; rst is synchronous, active high.", _NETS)
    data = m.input("s_axis_tdata", Span.unsigned(taken.width), time=None)
    user = m.input("s_axis_tuser", Span.unsigned(config.user_bits), time=None)
    last = m.input("s_axis_tlast", FLAG, time=None)
    in_valid = m.input("s_axis_tvalid", FLAG, time=None)
    out_ready = m.input("m_axis_tready", FLAG, time=None)

    word, side = data.field(0, taken.used_bits), join([user, last])
    pause = _pause(word, config)
    done, result = m.state("done", FLAG), m.state("result", Span.unsigned(given.used_bits))
    flow = m.instance(
        shell(
            given.used_bits,
            len(side.bits),
            config.cycles_per_tone,
            depth,
            config.busy_port,
            _named("shell", config),
        ),
        "shell",
        in_valid=in_valid,
        out_ready=out_ready,
        pause=pause,
        side=side,
        done=done,
        result=result,
    )
    outputs = m.instance(inside, "datapath", valid=lambda _: flow["accept"], word=word)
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
