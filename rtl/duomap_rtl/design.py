"""The top module, and what can be said about it without converting it."""

import math
from dataclasses import dataclass

from duomap.config import Config
from duomap.fixed.layout import input_layout, output_layout
from duomap.formats import ALL_STAGES
from duomap.schedule import Schedule
from duomap_rtl.datapath import WORD_NETS, datapath, legal_orders, unpack
from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import join
from duomap_rtl.kit.module import Module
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
    """`modules` are by name without the prefix, children first. `queue_depth` tones can be inside at once."""

    config: Config
    schedule: Schedule
    modules: dict[str, Module]
    queue_depth: int

    @classmethod
    def of(cls, config: Config) -> "Design":
        schedule, inside = Schedule(config), datapath(config)
        # A place is taken from acceptance to the clock after delivery, and then `ready` needs one more.
        depth = math.ceil((inside.latency + 1) / schedule.tone_interval) + 1
        top = _top(config, inside, depth)
        return cls(config, schedule, {module.name: module for module in top.modules()}, depth)

    def verilog_name(self, module: str) -> str:
        return f"{self.config.prefix}_{module}"

    @property
    def top(self) -> str:
        """The top module's name in Verilog."""
        return self.verilog_name("top")

    def latency(self, bits1: int, bits2: int) -> int:
        """Clock edges from a tone's input handshake to its output handshake, if the output is ready.

        The arguments are the layers' bits per axis.
        """
        first_pass = self.schedule.pass_cycles(bits1) if self.schedule.cores == 1 else 0
        return self.modules["datapath"].latency + first_pass + self.schedule.beats(bits2)


def _top(config: Config, inside: Module, depth: int) -> Module:
    schedule, taken, given = Schedule(config), input_layout(config), output_layout(config)
    purpose = "Exact max-log MAP detector for two MIMO layers. AXI4-Stream; rst is synchronous, active high."
    m = Module("top", purpose, _NETS)
    data = m.input("s_axis_tdata", Span.unsigned(taken.width), time=None)
    user = m.input("s_axis_tuser", Span.unsigned(config.user_bits), time=None)
    last = m.input("s_axis_tlast", FLAG, time=None)
    in_valid = m.input("s_axis_tvalid", FLAG, time=None)
    out_ready = m.input("m_axis_tready", FLAG, time=None)

    word, side = data.field(0, taken.used_bits), join([user, last])
    orders, _ = legal_orders(unpack(word, config)["order"], config)
    first = pass_cycles(orders[0], config).named("pass_clocks", 1)
    second = pass_cycles(orders[1], config, less=1).named("pass_clocks", 2)
    pause = (first + second).named("pause")
    done, result = m.state("done", FLAG), m.state("result", Span.unsigned(given.used_bits))
    flow = m.instance(
        shell(given.used_bits, len(side.bits), config.cycles_per_tone, depth, config.busy_port),
        "shell",
        in_valid=in_valid,
        out_ready=out_ready,
        pause=pause if schedule.cores == 1 else m.constant(0),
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
