"""The functional coverage plan. A coverpoint is a function that gives all of its bins, and those hit."""

from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from duomap.config import Config
from duomap.constellation import Y_OVER_COLUMN
from duomap.fixed import constants, pipeline, stages
from duomap.fixed.arithmetic import Codes, Fixed, Narrow, requantise
from duomap.fixed.factor import factor
from duomap.fixed.layout import NOISE_EXPONENT_BITS, ORDER_BITS
from duomap.fixed.ports import Stimulus
from duomap.vectors.saturation import saturations

Bins = tuple[Iterable[Any], Iterable[Any]]
_TWO = range(2)


@dataclass(frozen=True)
class Run:
    """The tones of a regression that has passed, and the handshake states that its monitor saw."""

    config: Config
    stimulus: Stimulus
    handshakes: Set[str]

    @cached_property
    def trace(self) -> pipeline.Trace:
        return pipeline.trace(self.stimulus, self.config)

    @property
    def orders(self) -> range:
        """As bits per axis."""
        return range(1, self.config.axis_bits + 1)

    @cached_property
    def factoring(self) -> dict[str, list[tuple[Fixed, Any]]]:
        """The exact value and its shift at each of `factor`'s narrowings, by the point's name."""
        formats, stimulus, seen = self.config.formats, self.stimulus, dict[str, list[tuple[Fixed, Any]]]()
        narrow = Narrow(
            formats, len(stimulus), lambda name, *exact: seen.setdefault(name, []).append(exact[:2])
        )
        factor(Fixed.of(stimulus.noise, formats.noise), stimulus.noise_exponent, self.config, narrow)
        return seen

    def slicing(self) -> Iterable[tuple[int, int, Codes, Codes, Codes]]:
        """Each order and sliced layer, with its tones' thresholds, Z and levels."""
        bits, trace = pipeline.layer_bits(self.stimulus, self.config), self.trace
        for order, layer in product(self.orders, _TWO):
            at = bits[:, layer] == order, 1 - layer
            levels = trace["slicer"]["index"][at] >> (self.config.axis_bits - order)
            yield order, layer, trace["boundary"]["thresholds"][at], trace["slicer"]["z"][at], levels


def _levels(run: Run) -> Iterable[tuple[int, int, int, int]]:
    return (place for order in run.orders for place in product([order], _TWO, _TWO, range(1 << order)))


def level_sliced(run: Run) -> Bins:
    """Each level is the slicer's choice: by order, layer and axis."""
    return _levels(run), (
        (order, layer, axis, level)
        for order, layer, _, _, levels in run.slicing()
        for axis in _TWO
        for level in np.unique(levels[..., axis]).tolist()
    )


def level_empty(run: Run) -> Bins:
    """Each inner level's region is empty (the outermost two have no end): by order, layer and axis."""
    formats, hit = run.config.formats, []
    for order, layer, thresholds, _, _ in run.slicing():
        # A region that holds any code of Z holds one beside a threshold, its mirror image or a rail.
        beside = np.floor(thresholds * formats.threshold.step / formats.z.step).swapaxes(1, 2)
        edges = np.concatenate([beside + step for step in (-1, 0, 1)], axis=1).astype(np.int64)
        rails = np.full_like(edges[:, :1], formats.z.max_code)
        z = np.concatenate([edges, ~edges, rails, ~rails], axis=1).clip(
            formats.z.min_code, formats.z.max_code
        )
        levels = stages.descend(
            Fixed.of(z[:, :, None], formats.z), Fixed.constant(thresholds, formats.threshold.frac), order
        )
        for axis, level in product(_TWO, range(1 << order)):
            if not (levels[..., axis] == level).any(axis=(1, 2)).all():
                hit.append((order, layer, axis, level))
    return (place for place in _levels(run) if 0 < place[3] < (1 << place[0]) - 1), hit


def threshold_tie(run: Run) -> Bins:
    """Z equals the threshold that it is compared with: by order, layer and threshold."""
    formats, bins, hit = run.config.formats, [], []
    for order, layer, thresholds, z, levels in run.slicing():
        positive = levels >> (order - 1) == 1
        leaf = np.where(positive, levels, (1 << order) - 1 - levels)
        for node in range(1 << (order - 1)):
            compared = np.where(positive | (node == 0), z, ~z) * formats.z.step
            on_path = (leaf >> (order - node.bit_length()) == node) | (node == 0)
            bins.append((order, layer, node))
            if (on_path & (compared == thresholds[:, None, None, :, node] * formats.threshold.step)).any():
                hit.append(bins[-1])
    return bins, hit


def metric_tie(run: Run) -> Bins:
    """The best metrics for 1 and for 0 are equal: by layer and bit."""
    bits, top = pipeline.layer_bits(run.stimulus, run.config), run.config.axis_bits
    gray = np.arange(1 << top) ^ np.arange(1 << top) >> 1
    bins = list(product(_TWO, _TWO, range(top)))

    def ties(layer: int, axis: int, bit: int) -> bool:
        best = run.trace["metric"]["eta"][bits[:, layer] == top, layer].max(2 - axis)
        side = gray >> (top - 1 - bit) & 1 == 1
        return bool((best[:, side].max(1) == best[:, ~side].max(1)).any())

    return bins, (place for place in bins if ties(*place))


def saturation(run: Run) -> Bins:
    """Each narrowing point saturates: at the top, and at the bottom where its value can be negative."""
    formats = run.config.formats
    # The reciprocal is at most 1, and its format must hold nearly 2.
    names = [
        name
        for name, point in run.config.points.items()
        if point.kind != "constant" and point.stage != "host"
    ]
    bins = [(name, 1) for name in names if name != "reciprocal"]
    bins += [(name, -1) for name in names if formats[name].signed or name == "boundary"]
    if run.config.noise_size:
        # The limit keeps tones off the later stages' rails. `factor`'s other values are normalised to fit.
        reachable = (
            ("schur", "eliminator", "root_residual") if run.config.noise_size > 1 else ("root_residual",)
        )
        bins = list(product((*reachable, "llr"), (1, -1)))
    return bins, (place for place, tones in saturations(run.stimulus, run.config).items() if tones.any())


def reciprocal_entry(run: Run) -> Bins:
    """Each entry of the reciprocal's table is read: by layer."""
    size = 1 << run.config.table_bits
    entries = (np.frexp(np.maximum(run.trace["gram"]["energy"], 1))[0] * 2 * size).astype(int) - size
    return product(_TWO, range(size)), (
        (layer, entry) for layer in _TWO for entry in entries[:, layer].tolist()
    )


def reciprocal_exponent(run: Run) -> Bins:
    """The energy's leading one is in each place, or it is zero: by layer."""
    places = np.frexp(run.trace["gram"]["energy"])[1]
    form = run.config.formats.energy
    highest = form.width
    if run.config.noise_size:  # a limited tone keeps at least a quarter of the limit
        highest = min(highest, int(constants.limit_energy(run.config) / 4 / form.step).bit_length())
    bins = product(_TWO, range(highest + 1))
    return bins, ((layer, place) for layer in _TWO for place in places[:, layer].tolist())


def noise_scale(run: Run) -> Bins:
    """Each exponent of the noise, and each shift that normalises its mantissas."""
    shifts = run.factoring["schur"][0][1].ravel()
    bins = [("exponent", code) for code in range(1 << NOISE_EXPONENT_BITS)]
    bins += [("shift", shift) for shift in range(0, run.config.formats.noise.frac, 2)]
    seen = [("exponent", code) for code in run.stimulus.noise_exponent.tolist()]
    return bins, seen + [("shift", shift) for shift in shifts.tolist()]


def pivot_floor(run: Run) -> Bins:
    """Each pivot is negative, zero, raised to the floor, and left as it is."""
    config, hit = run.config, []
    # The matrix that is left at each step, and between those the column under the pivot.
    for k, (value, shift) in enumerate(run.factoring["schur"][::2]):
        pivots = requantise(value.code, value.frac - shift - config.formats.schur.frac, config.formats.schur)[
            0
        ]
        hit += [(k, kind) for kind in np.digitize(pivots[:, 0, 0, 0], [0, 1, constants.PIVOT_FLOOR]).tolist()]
    # Normalising takes a variance above zero far above the floor.
    return product(range(config.noise_size), range(4) if config.noise_size > 1 else (0, 1, 3)), hit


def root_entry(run: Run) -> Bins:
    """Each entry of the inverse square root's table is read."""
    size, form, (value, shift) = (
        1 << run.config.root_table_bits,
        run.config.formats.radicand,
        run.factoring["radicand"][-1],
    )
    radicands = requantise(value.code, value.frac - shift - form.frac, form)[0]
    return range(size // 4, size), (radicands * size >> form.width).ravel().tolist()


def limit(run: Run) -> Bins:
    """The limit alone sets the flag, and a tone within 3 dB of it passes: by the strongest of y, h1, h2."""
    config, stimulus, made = run.config, run.stimulus, run.trace["factor"]
    louder = replace(stimulus, noise_exponent=np.zeros_like(stimulus.noise_exponent))
    otherwise_clean = pipeline.trace(louder, config)["factor"]["overflow"] == 0
    y, h = Fixed.of(stimulus.y, config.formats.y), Fixed.of(stimulus.h, config.formats.h)
    vectors = Fixed.stack([y, h[:, 0], h[:, 1]], axis=1)
    white = stages.product(Fixed.of(made["w"], config.whitener)[:, None], vectors[:, :, None]).sum(3)
    values = np.ldexp(white.code, made["exponent"][:, None, None, None] - white.frac)
    load = (values**2).sum((2, 3)) / [Y_OVER_COLUMN, 1, 1] / constants.limit_energy(config)
    counted = otherwise_clean & (load.max(1) > np.where(made["overflow"], 0.2, 0.5))
    return product(range(3), _TWO), zip(
        load.argmax(1)[counted].tolist(), made["overflow"][counted].tolist(), strict=True
    )


def order_pair(run: Run) -> Bins:
    """Each pair of orders: with each kind of output."""
    codes = range(run.config.axis_bits)
    seen = np.column_stack([run.stimulus.order, run.stimulus.extrinsic])
    return product(codes, codes, _TWO), map(tuple, seen.tolist())


def illegal_order(run: Run) -> Bins:
    """Each order code above the highest: by layer."""
    bins = product(_TWO, range(run.config.axis_bits, 1 << ORDER_BITS))
    return bins, ((layer, code) for layer in _TWO for code in run.stimulus.order[:, layer].tolist())


def handshake(run: Run) -> Bins:
    """Each combination of the two streams' tvalid and tready."""
    return (f"{state:04b}" for state in range(16)), (seen[2:] for seen in run.handshakes if seen[0] == "0")


def reset_in_stream(run: Run) -> Bins:
    """A reset comes with tones inside: with and without a result on offer."""
    return "01", (seen[4] for seen in run.handshakes if seen.startswith("11"))


PLAN = (
    level_sliced,
    level_empty,
    threshold_tie,
    metric_tie,
    saturation,
    reciprocal_entry,
    reciprocal_exponent,
    order_pair,
    illegal_order,
    handshake,
    reset_in_stream,
)

_OF_FACTOR = (noise_scale, pivot_floor, root_entry, limit)


def plan(config: Config) -> tuple[Callable[[Run], Bins], ...]:
    """The coverpoints that apply to a configuration."""
    return (*_OF_FACTOR, *PLAN) if config.noise_size else PLAN


def missed(bins: Bins) -> list[Any]:
    every, hit = bins[0], set(bins[1])
    return [place for place in every if place not in hit]
