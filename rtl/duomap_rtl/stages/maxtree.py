"""Each bit's best metric for 1 and for 0, and their difference."""

from functools import cache

from duomap.config import Config
from duomap.schedule import Schedule
from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import at_least, gated, larger, look_up, pick, tree
from duomap_rtl.kit.module import Module, latest
from duomap_rtl.kit.narrow import rounded, saturated
from duomap_rtl.kit.net import FLAG, Net, Span
from duomap_rtl.stages import signals
from duomap_rtl.stages.grid import Walk


def _best(nets: list[Net], config: Config) -> Net:
    return tree(larger, nets, Schedule(config).carries_per_clock)


def largest(count: int, span: Span, config: Config) -> Module:
    m = Module(f"maxtree_of{count}", f"The largest of {count} metrics.")
    m.output("best", _best(list(m.input("eta", span, (count,), stream=True)), config), span, stream=True)
    return m.finish()


def _running(m: Module, value: Net, counts: Net, name: str) -> Net:
    """The largest value so far in this pass, among the beats that count."""
    time = latest(value)
    first, best = m.pulse(time), m.state(name, value.span, time)
    candidate = pick(counts, value, m.constant(value.span.lo, value.frac))
    m.feed(best, pick(first | (counts & at_least(value, best)), candidate, best))
    return best.timed(time + 1)


def maxtree(config: Config, span: Span) -> Module:
    """The grid's columns and rows are reduced first, so that each bit's trees see only a few values.

    The outputs hold a pass's result while `done` is high: on the last beat, counted from their time.
    """
    top, schedule = config.axis_bits, Schedule(config)
    m = signals.pass_module("maxtree", "The enumerated layer's LLRs.", config)
    eta = m.input("eta", span, schedule.grid, stream=True)
    reducer = cache(lambda count: largest(count, span, config))
    lines = [
        [
            m.instance(reducer(len(line)), f"{name}{n}", eta=line)["best"] if len(line) > 1 else line[0]
            for n, line in enumerate(etas)
        ]
        for name, etas in (("column", eta), ("row", eta.T))
    ]

    # For each axis and bit: the best metrics where the engine's part of its label is 0, and is 1.
    halves: dict[tuple[int, int], list[Net]] = {}
    for axis, line in enumerate(lines):
        spatial = schedule.spatial_bits(axis)
        for bit in range(min(top, spatial + 1) if spatial else 0):
            fixed = [(2 * place ^ place) >> (spatial - bit) & 1 for place in range(len(line))]
            groups = [[net for net, side in zip(line, fixed, strict=True) if side == n] for n in range(2)]
            halves[axis, bit] = [_best(group, config).named(f"half_{axis}_{bit}") for group in groups]
    overall = _best(lines[0], config).named("overall")
    time = max(latest([*halves.values()]), latest(overall) * (len(halves) < 2 * top), 1)

    order = m.steady(m.input("order", signals.order_span(config)), time)
    walk, beats = Walk(m, order, time, config), schedule.beats(top)
    end = time + (beats > 1)
    prior, extrinsic = (
        m.input("prior", config.formats.prior, (2 * top,)).reshape(top, 2),
        m.input("extrinsic", FLAG),
    )
    llrs = []
    for bit in range(top):
        for axis in range(2):
            later = [m.constant(0)] * (schedule.spatial_bits(axis) + 1) + walk.later_bits(axis)
            flip = later[bit] ^ later[bit + 1]
            if (axis, bit) in halves:
                pair = [m.delay(net, time) for net in halves[axis, bit]]
                sides = [(pick(flip, pair[1 - n], pair[n]), m.constant(1)) for n in range(2)]
            else:
                sides = [(m.delay(overall, time), counts) for counts in (~flip, flip)]
            # A label is the inverted Gray code, so side 0 is where the bit is 1.
            one, zero = (
                _running(m, value, counts, f"best{1 - n}_bit{2 * bit + axis}") if beats > 1 else value
                for n, (value, counts) in enumerate(sides)
            )
            own = m.steady(gated(extrinsic, prior[bit, axis]).named("own_prior"), end)
            difference = (one - zero - own).reg().named(f"difference{2 * bit + axis}")
            llr = saturated(rounded(difference, config.formats.llr), config.formats.llr)[0]
            llrs.append(gated(signals.has_bit(m.delay(order, end + 1), bit), llr).reg())
    m.output("llr", llrs, config.formats.llr, stream=True)

    overflow, done = m.delay(m.input("overflow_in", FLAG, time=1, stream=True), time), m.pulse(time)
    if beats > 1:
        overflow = _running(m, overflow, m.constant(1), "overflowed")
        busy = m.state("busy", FLAG, time)
        final_beat = look_up(order, [schedule.beats(bits) - 1 for bits in range(1, top + 1)])
        done = (done | busy) & at_least(walk.beat, final_beat)
        m.feed(busy, (m.pulse(time) | busy) & ~done, cells.control)
    m.output("overflow", m.delay(overflow, end + 2), FLAG, stream=True)
    m.output("done", m.strobe(done, end + 2), FLAG, stream=True)
    return m.finish()
