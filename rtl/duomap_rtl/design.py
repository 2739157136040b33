"""The top module, and what can be said about it without converting it."""

from dataclasses import dataclass

from duomap.config import Config
from duomap.fixed.layout import input_layout, output_layout
from duomap.formats import STAGES
from duomap.schedule import Schedule
from duomap_rtl.datapath import datapath, pass_cycles, unpack
from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import join
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.net import FLAG, Net, Span
from duomap_rtl.shell import shell

TOP = "duomap_top"
# Flow control, the output queue, and the registers that carry values from one stage to a later one.
SHARED = "shared"


def stage_of(module: str) -> str:
    stage = module.split("_")[1]
    return stage if stage in STAGES else SHARED


@dataclass(frozen=True)
class Design:
    """`modules` are by Verilog name, children first. `queue_depth` tones can be inside at once."""

    config: Config
    schedule: Schedule
    modules: dict[str, Module]
    queue_depth: int

    @classmethod
    def of(cls, config: Config) -> "Design":
        schedule, inside = Schedule(config), datapath(config)
        # A place is taken from acceptance to the clock after delivery, and then `ready` needs one more.
        depth = -(-(inside.latency + 1) // schedule.tone_interval) + 1
        top = _top(config, inside, depth)
        return cls(config, schedule, {module.name: module for module in top.modules()}, depth)

    def latency(self, bits1: int, bits2: int) -> int:
        """Clock edges from a tone's input handshake to its output handshake, if the output is ready.

        The arguments are the layers' bits per axis.
        """
        first_pass = self.schedule.pass_cycles(bits1) if self.schedule.cores == 1 else 0
        return self.modules["duomap_datapath"].latency + first_pass + self.schedule.beats(bits2)


def _top(config: Config, inside: Module, depth: int) -> Module:
    schedule, taken, given = Schedule(config), input_layout(config), output_layout(config)
    m = Module(
        "top", "Exact max-log MAP detector for two MIMO layers. AXI4-Stream; rst is synchronous, active high."
    )

    def port(name: str, width: int) -> Net:
        net: Net = m.input(name, Span(0, (1 << width) - 1), time=None)
        return net

    word = port("s_axis_tdata", taken.width).field(0, taken.used_bits)
    side = join([port("s_axis_tuser", config.user_bits), port("s_axis_tlast", 1)])
    first, second = unpack(word, config)["order"]
    pause = (pass_cycles(first, config) + pass_cycles(second, config, less=1)).net().named("pause")
    done, result = m.state("done", FLAG), m.state("result", Span(0, (1 << given.used_bits) - 1))
    flow = m.instance(
        shell(given.used_bits, len(side.bits), config.cycles_per_tone, depth),
        "shell",
        in_valid=port("s_axis_tvalid", 1),
        out_ready=port("m_axis_tready", 1),
        pause=pause if schedule.cores == 1 else m.constant(0),
        side=side,
        done=done,
        result=result,
    )
    outputs = m.instance(inside, "datapath", valid=flow["accept"], word=word)
    m.feed(done, outputs["done"], cells.connect)
    m.feed(result, outputs["result"], cells.connect)
    m.output("s_axis_tready", flow["in_ready"])
    m.output("m_axis_tdata", flow["out_result"], Span(0, (1 << given.width) - 1))
    m.output("m_axis_tuser", flow["out_side"].field(0, config.user_bits))
    m.output("m_axis_tlast", flow["out_side"].field(config.user_bits))
    m.output("m_axis_tvalid", flow["out_valid"])
    return m.finish()
