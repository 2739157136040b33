"""The columns' energies, their inner product, and the matched-filter outputs."""

from duomap.config import Config
from duomap.schedule import Schedule
from duomap_rtl.kit.logic import any_of, gated
from duomap_rtl.kit.module import Module, each, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import FLAG, Net, Span, Sum
from duomap_rtl.kit.products import dot

_OUTPUTS = ("matched",) * 4 + ("cross",) * 2 + ("energy",) * 2


def gram(config: Config) -> Module:
    """Eight real dot products take turns on the multipliers. Given the time, each is added up in parts."""
    formats, antennas = config.formats, config.antennas
    m = Module("gram", "Forms the five inner products of y, h1 and h2.", Schedule(config).tone_interval)
    y = each(lambda net: m.hold(net, 1), m.input("white", formats.white, (antennas, 2)))
    h = each(lambda net: m.hold(net, 1), m.input("column", formats.column, (2, antennas, 2)))
    flags = [m.input("overflow_in", FLAG)]

    def factors(p: list[list[Net]], q: list[list[Net]], part: int) -> list[Net]:
        """Of one part of p^H q, as bare codes, so that y and h need no common binary point."""
        pairs = [
            (u[0], v[part], (-u[1]).net() if part else u[1], v[1 - part]) for u, v in zip(p, q, strict=True)
        ]
        return [net.times_two_to(net.frac) for four in pairs for net in four]

    sums = [factors(h[layer], y, part) for layer in range(2) for part in range(2)]
    sums += [factors(h[1], h[0], part) for part in range(2)] + [factors(column, column, 0) for column in h]
    size = 2 * -(-2 * antennas // max(1, m.interval // len(sums)))
    starts = range(0, 4 * antennas, size)
    tasks = [[m.constant(start > 0), *terms[start : start + size]] for terms in sums for start in starts]

    def unit(operands: list[Net], _: int) -> list[Net]:
        more, *codes = operands
        total = dot(codes).reg().named("dot")
        if len(starts) > 1:
            span = total.span * Span(1, len(starts))
            so_far = m.state("total", span, total.time)
            m.feed(so_far, Sum.of(total, gated(more, so_far)).within(span).net())
            total = so_far.timed(latest(total) + 1)
        results = []
        for name, other in (
            ("matched", formats.white),
            ("cross", formats.column),
            ("energy", formats.column),
        ):
            value, flag = narrow(total.times_two_to(-formats.column.frac - other.frac), formats[name])
            results += [value.reg().named(name), flag.reg()]
        return results

    outputs: dict[str, list[Net]] = {name: [] for name in _OUTPUTS}
    for name, results in zip(_OUTPUTS, m.share(tasks, unit)[len(starts) - 1 :: len(starts)], strict=True):
        place = 2 * list(outputs).index(name)
        outputs[name].append(results[place])
        flags.append(results[place + 1])
    end = max(latest(nets) for nets in [flags, *outputs.values()])
    for name, nets in outputs.items():
        ready = each(lambda net: m.carry(net, end), nets)
        m.output(name, ready.reshape(2, 2) if name == "matched" else ready, formats[name])
    m.output("overflow", m.delay(any_of(flags), end), FLAG)
    return m.finish()
