"""`duomap rtl`."""

from duomap.cli.display import say
from duomap.cli.options import OUT_ROOT, ConfigOption, OutOption, SetOption, load_config
from duomap.cli.outcome import Outcome


def command(
    config: ConfigOption = "nr256", settings: SetOption = None, out: OutOption = OUT_ROOT / "rtl"
) -> Outcome:
    """Write synthesizable Verilog, with duomap_top as the top module. `--set prefix=rx1` makes it rx1_top."""
    from duomap_rtl.emit import write_rtl

    chosen = load_config(config, settings)
    design = write_rtl(chosen, out)
    latency = design.latency(chosen.axis_bits, chosen.axis_bits)
    say(f"Wrote {len(design.modules)} modules to {out}; the top one is {design.name}.")
    for other in design.others:
        say(f"{other.name}: {other.top.purpose}, once in {other.top.cycles} clocks.")
    say(f"At {chosen.max_qam}-QAM a tone takes {chosen.cycles_per_tone} clocks, with a latency of {latency}.")
    return Outcome(
        {
            "out": out,
            "top": design.name,
            "factor_top": None,
            **{other.top.own("top"): other.name for other in design.others},
            "files": [f"{design.verilog_name(name)}.v" for name in design.modules],
            "cycles_per_tone": chosen.cycles_per_tone,
            "latency": latency,
        }
    )
