"""`duomap info`."""

from duomap.cli.display import say, table
from duomap.cli.options import ConfigOption, SetOption, load_config
from duomap.cli.outcome import Outcome
from duomap.cli.study_options import ClockOption, TargetOption, positive


def command(
    config: ConfigOption = "nr256",
    settings: SetOption = None,
    clock_mhz: ClockOption = None,
    target: TargetOption = "asic",
) -> Outcome:
    """Show a config's estimated area, rate, latency, ports and unsafe formats, with no synthesis."""
    from duomap.fixed.ranges import unsafe
    from duomap_rtl import area, resources
    from duomap_rtl.design import Design

    clock = None if clock_mhz is None else positive("clock-mhz", clock_mhz)
    chosen = load_config(config, settings)
    design, tops = Design.of(chosen), {}
    for each in design.tops:
        tops[each.top.label] = {
            "cycles_per_tone": each.top.cycles,
            "latency": each.latency(chosen.axis_bits, chosen.axis_bits),
            "input_bits": each.top.input.width,
            "output_bits": each.top.output.width,
            "user_bits": chosen.user_bits,
        }
    stages = {name: gates / 1e3 for name, gates in area.of(design).items()}
    fpga: dict[str, int] = {}
    if target == "xc7":
        used = resources.of(design)
        fpga = resources.total(used)._asdict()
        rows = [
            [name, *(f"{n:,}" for n in each)]
            for name, each in (used | {"all": resources.total(used)}).items()
        ]
        table(["stage, estimated", *resources.TITLES], rows)
        if not chosen.deep_pipeline:
            say("For an FPGA's usual clocks, set deep_pipeline = true. It adds to these figures.")
    else:
        table(
            ["stage", "kGE, estimated"],
            [[name, f"{kge:,.1f}"] for name, kge in (stages | {"all": sum(stages.values())}).items()],
        )
    header = ["top", "clocks per word", "latency, clocks", "tdata in", "tdata out", "tuser"]
    table(header, [[name, *figures.values()] for name, figures in tops.items()])
    ports = {name: str(chosen.formats[name]) for name, point in chosen.points.items() if point.kind == "port"}
    say("Ports: " + ", ".join(f"{name} {form}" for name, form in ports.items()))
    if narrow := unsafe(chosen):
        say(
            f"Unsafe: a tone within the limit may saturate {', '.join(narrow)}. "
            "derived_ranges = true rules that out."
        )
    else:
        say("Safe: no tone within the limit can saturate a format.")
    rate = clock and 1e6 * clock / chosen.cycles_per_tone
    if rate:
        say(f"{rate / 1e6:,.1f} million tones a second at {clock:g} MHz and {chosen.max_qam}-QAM.")
    detector = tops.pop("detector")
    return Outcome(
        {
            "kge": sum(stages.values()),
            "stages": stages,
            **fpga,
            **detector,
            **tops,
            "ports": ports,
            "unsafe": narrow,
            "tones_per_second": rate,
        }
    )
