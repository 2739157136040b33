"""From T to W: each row times the inverse square root of its noise power, with one exponent for all."""

from collections.abc import Sequence

from duomap.config import Config
from duomap.fixed.constants import root_seed_codes
from duomap_rtl.kit.logic import any_of, at_least, larger, look_up, pick, scaled, tree
from duomap_rtl.kit.module import Module, latest
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.net import Net, Sum
from duomap_rtl.kit.octaves import magnitude, octave, peak
from duomap_rtl.kit.products import product
from duomap_rtl.kit.sharing import Index, Task, narrowed, per_wire, share
from duomap_rtl.kit.span import Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages.factor.elimination import Row, Triangle
from duomap_rtl.stages.factor.multipliers import Multipliers

NETS = {
    "short": "a row's diagonal entry or its pivot's mantissa, narrowed to `radicand`",
    "row_noise": "their product, which is the row's noise power but for a power of four",
    "under_one": "that is below 1",
    "radicand": "that normalised to [1, 4)",
    "seed": "the table's first guess",
    "guess_squared": "a guess times itself, which for the first comes from a table too",
    "residual": "1 - radicand * guess squared",
    "root": "guess + guess * residual / 2",
    "row_power": "the power of two that goes with a row's root",
    "octave": "the octave of the row's largest entry",
    "reach": "the sum of those two",
    "top": "the highest reach, which is W's exponent before the noise's own",
    "row_places": "how far a row is shifted to share that exponent",
    "shifted": "this turn's entry of T, so shifted",
    "aligned": "that narrowed to `weight`",
    "weight": "that times its row's root: a mantissa of W",
}


def _radicands(
    m: Module, shared: Multipliers, rows: Sequence[Row], config: Config
) -> tuple[list[Net], list[Net]]:
    """Each row's radicand, and whether it was multiplied by four."""
    form, exact = config.formats.radicand, {}
    for k, row in enumerate(rows):
        time = latest([row.diagonal, row.mantissa])
        diagonal = narrow(m.carry(row.diagonal, time), form).value.named("short", "diagonal", k)
        mantissa = narrow(m.carry(row.mantissa, time).times_two_to(2), form).value.named(
            "short", "mantissa", k
        )
        pieces = shared.product(diagonal, mantissa, 1, ("row_noise", k))
        exact[k] = pieces.reg().named("row_noise", k) if len(pieces.terms) > 1 else pieces.net()

    def is_small(net: Net, index: Index) -> Net:
        return (~at_least(net, m.constant(1))).named("under_one", *index)

    def normalised(net: Net, index: Index) -> Net:
        small = ~at_least(net, m.constant(1))
        x = narrow(pick(small, net.times_two_to(2), net).within(Span(1, 4).at(net.frac)), form).value
        return x.within(Span(1 << form.frac, form.max_code, form.frac)).named("radicand", *index)

    small = per_wire(exact, is_small, ())
    return list(per_wire(exact, normalised, ()).values()), list(small.values())


def _inverse_roots(
    m: Module, shared: Multipliers, radicands: Sequence[Net], config: Config
) -> list[tuple[Net, ...]]:
    """Each root, not yet stored, with its flag."""
    formats, bits, turns = config.formats, config.root_table_bits, m.turns_per_unit(len(radicands))
    seeds, frac = root_seed_codes(config), formats.root_seed.frac

    def unit(operands: Task, index: Index) -> Sequence[Net]:
        x, own, flags = operands["operand"], index[1:], []
        x = x.reg() if x.bits in [net.bits for net in radicands] else x  # no multiplexer has stored it
        past_one = x.floor(bits - 2) - m.constant(1, note="the table's start, negated")
        address = past_one.net().times_two_to(bits - 2)
        guess = look_up(address, seeds.tolist(), frac).named("seed", *own).reg()
        square = look_up(address, (seeds**2).tolist(), 2 * frac).named("guess_squared", *own, 0).reg()
        for step in range(config.newton_steps):
            if step:
                square = product(guess, guess).named("guess_squared", *own, step)
            exact = m.constant(1, note="one") - shared.product(x, square, turns, ("residual", *own, step))
            residual, flag = narrow(exact, formats.root_residual)
            flags.append(flag.named("saturated", "residual", *own, step))
            residual = residual.named("residual", *own, step)
            better = guess + shared.product(guess.times_two_to(-1), residual, turns, ("root", *own, step))
            root = narrow(better, formats.root).value.named("root", *own, step)
            guess = root.reg()
        return root, any_of(flags)

    return share(m, [{"operand": x} for x in radicands], unit, ("root",))


def _together(m: Module, nets: Sequence[Net]) -> list[Net]:
    """On the clock of the last. Each waits in one register, where an operation would build a delay line."""
    return [m.carry(net, latest(nets)) for net in nets]


def _row_octave(m: Module, row: Row, number: int) -> Net:
    """The diagonal is at least 1/4, so that finer bits do not count."""
    if number == 0:
        return octave(row.diagonal, ()).net()
    entries = {at: net.floor(2) for at, net in row.entries.items()}
    sizes = per_wire(entries, lambda net, own: magnitude(net).named("magnitude", *own), (f"row{number}",))
    largest = peak(_together(m, list(sizes.values())), (f"row{number}",))
    return octave(largest.within(Span(1, largest.span.hi, 2)).reg(), (f"row{number}",)).named(
        "octave", number
    )


def weights(m: Module, rows: Sequence[Row], config: Config) -> tuple[Triangle, Net, list[Net]]:
    """W's mantissas, their exponent for the normalised noise, and the flags."""
    shared = Multipliers(m, Schedule(config).shares_across_steps)
    radicands, smalls = _radicands(m, shared, rows, config)
    roots, flags = zip(*_inverse_roots(m, shared, radicands, config), strict=True)
    powers, reaches = [], []
    for k, (row, small) in enumerate(zip(rows, smalls, strict=True)):
        time = latest([row.power, small])
        powers.append((m.carry(row.power, time) + small + m.constant(1, note="one")).named("row_power", k))
        reaches.append(Sum.of(*_together(m, [powers[-1], _row_octave(m, row, k)])).reg().named("reach", k))
    if len(rows) > 1:
        top = tree(larger, _together(m, reaches), 2, ("top",))
        w = _scaled_rows(
            m, shared, rows, roots, [m.carry(power, latest(top)) - top for power in powers], config
        )
    else:  # T is 1, and lies an octave below its reach
        top = reaches[0]
        half_root = narrow(roots[0].reg().times_two_to(-1), config.formats.weight).value
        w = {(0, 0, 0): half_root.reg().named("weight")}
    shared.finish()
    return w, top, list(flags)


def _scaled_rows(
    m: Module,
    shared: Multipliers,
    rows: Sequence[Row],
    roots: Sequence[Net],
    shifts: Sequence[Sum],
    config: Config,
) -> Triangle:
    form, places, tasks = config.formats.weight, [], []
    for k, (row, exact) in enumerate(zip(rows, shifts, strict=True)):
        shift = exact.within(Span(exact.span.lo, min(exact.span.hi, 1))).reg().named("row_places", k)
        places += [(k, *at) for at in row.entries]
        tasks += [{"operand": net, "places": shift, "right": roots[k]} for net in row.entries.values()]

    def unit(operands: Task, index: Index) -> Sequence[Net]:
        exact = scaled(operands["operand"], operands["places"])
        exact = exact.within(Span(-1 << exact.frac, (1 << exact.frac) - 1, exact.frac))
        entry = narrow(exact.reg().named("shifted", *index[1:]), form).value.named("aligned", *index[1:])
        weight = shared.product(entry, operands["right"], m.turns_per_unit(len(tasks)), index)
        return [narrowed(weight, form, index).value]

    return {at: value for at, (value,) in zip(places, share(m, tasks, unit, ("weight",)), strict=True)}
