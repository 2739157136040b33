"""Each stage's operators, counted as the RTL builds them and priced by the bit, in gate equivalents (GE)."""

from copy import copy
from math import ceil

from duomap.config import Config
from duomap.fixed.constants import anchor_index, exponent_range, linear_bits
from duomap.schedule import OPERAND_BITS, Schedule

# GE for each bit.
_PRODUCT = 5.0  # for each pair of bits
_ADDER = 6.0
_REGISTER = 4.0
_HOLD = 6.5
_COMPARATOR = 3.0
_RAIL = 2.0  # saturation
_SELECT = 1.2  # for each input of a multiplexer
_TABLE = 0.25
_LARGER = _COMPARATOR + 2 * _SELECT

# Typical depths of the pipeline, in clocks, for what must wait beside it.
_CLOCKS_PER_PIVOT = 15
_FRONT_END_CLOCKS = 12
_CLOCKS_TO_METRIC = 20
_LATENCY = 45
# The width of `noise` that the price of its shifters includes.
_NOISE_BITS = 26
_LIMIT_CLOCKS = 9
_WINDOW_CLOCKS = 14


def metric_integer_bits(config: Config) -> int:
    """With so many, no values of the other formats saturate `metric`, and the engines need no rails."""
    formats, levels = config.formats, 1 << config.axis_bits
    reach = max(anchor_index(config), levels - 1 - anchor_index(config)) / levels
    terms = (
        2.0**formats.outer.integer + 2.0 ** (formats.square.integer + 1) + 4 * reach * 2.0**formats.u.integer
    )
    return int(terms + config.axis_bits * 2.0**formats.prior.integer).bit_length() + 1


class Count:
    """Each public method gives the GE of one of `config.blocks`, or of what they share."""

    def __init__(self, config: Config) -> None:
        self.config, self.bits, self.antennas = config, config.axis_bits, config.antennas
        self.width = {name: form.width for name, form in config.formats} | {"w": config.whitener.width}
        self.width["prior"] *= config.priors
        schedule = Schedule(config)
        self.cores, self.engines, self.lines = schedule.cores, schedule.engines, sum(schedule.grid)
        self.level_groups = schedule.level_groups
        self.pass_interval, self.interval = schedule.pass_interval, schedule.tone_interval
        # The rows of W that differ, and the clocks that `factor` takes to make them.
        self.rows = config.noise_size or config.antennas
        self.lead = 0
        if config.noise_input == "factored":
            self.lead = _LIMIT_CLOCKS
        elif config.noise_size:
            self.lead = _CLOCKS_PER_PIVOT * config.noise_size + 1 + min(6 * self.antennas, self.interval)
        # How many times as many registers a chain or a tree has.
        self.deep = 2 if config.deep_pipeline else 1

    def _bits(self, **counts: float) -> float:
        return sum(count * self.width[name] for name, count in counts.items())

    def _waiting(self, clocks: float, interval: int) -> float:
        """A bit that is carried for so many clocks."""
        return ceil(clocks / interval) * (_HOLD if interval > 1 else _REGISTER)

    def _multiplier(self, left: str, right: str) -> float:
        a, b = self.width[left], self.width[right]
        across, down = (ceil((bits - 1) / (OPERAND_BITS - 1)) for bits in (a, b))
        return _PRODUCT * a * b + (_REGISTER + _ADDER / 2) * (down * a + across * b) + _REGISTER * (a + b) / 2

    def _grid(self, matched: str, cross: str) -> tuple[float, int]:
        """The terms of m - g s for each grid column and row, and the bits of each."""
        m, g = self.config.formats[matched], self.config.formats[cross]
        exact = max(m.integer, g.integer) + 1 + max(m.frac, g.frac + self.bits)
        term = _ADDER + 1.5 * self.deep * _REGISTER
        ramps = 4 * self.bits * g.width * _ADDER + 2 * self.lines * exact * term
        return ramps + 2 * (m.width + g.width) * (_HOLD + _REGISTER), exact

    def _units(self, left: str, right: str, sums: list[int]) -> float:
        """Shared multipliers for sums of so many products, with the logic that feeds them."""
        shared = 1 if sum(sums) <= self.interval else ceil(len(sums) / self.interval) * max(sums)
        operands = (self.width[left] + self.width[right]) * (shared * _REGISTER + sum(sums) * _SELECT)
        return shared * self._multiplier(left, right) + operands

    def _shifters(self, name: str, values: int) -> float:
        """Shared shifters, and a register for each result."""
        unit = 8 * _SELECT + _RAIL + 2 * _REGISTER
        return self.width[name] * (ceil(values / self.interval) * unit + values * (_SELECT + _HOLD))

    def factor(self) -> float:
        if self.config.noise_input == "factored":
            return self._second_top()
        samples = self._bits(y=2 * self.antennas, h=4 * self.antennas)
        carried = samples * (self._waiting(self.lead, self.interval) + 4 * _SELECT)
        return self._elimination() + self._weights() + self._limit() + carried

    def _second_top(self) -> float:
        slow = copy(self)
        slow.interval = self.config.factor_cycles
        inside = ceil(_CLOCKS_PER_PIVOT * self.rows * (1 + slow.interval / 48) / slow.interval)
        queue = (
            (self.width["weight"] * self.rows**2 + self.config.user_bits) * (_HOLD + _SELECT) * max(inside, 2)
        )
        return slow._elimination() + slow._weights() + queue

    def limit(self) -> float:
        samples = self._bits(y=2 * self.antennas, h=4 * self.antennas)
        carried = (samples + self._bits(weight=self.rows**2)) * self._waiting(self.lead, self.interval)
        return self._limit() + carried + samples * 4 * _SELECT

    def _elimination(self) -> float:
        pivot = self.width["schur"] * (5 * _REGISTER + 12 * _SELECT)
        gates = self._shifters("schur", self.rows**2) + self.rows * pivot
        gates += (self.width["noise"] - _NOISE_BITS) * self.rows**2 * (_HOLD + 2 * _SELECT)
        for step, left in enumerate(range(self.rows - 1, 0, -1)):
            gates += self._shifters("schur", 2 * left) + self._shifters("eliminator", 2 * left)
            gates += self._units("schur", "schur", [3] * left**2) + self._bits(schur=2 * left**2) * _HOLD
            if step > 0:  # until then T is the identity, and needs no products
                sums = [3] * (2 * left * step) + [1] * (2 * left + 1)
                held = self._bits(eliminator=len(sums)) * _HOLD
                gates += self._units("eliminator", "eliminator", sums) + held
        return gates

    def _weights(self) -> float:
        def newton_step(guess: str, products: int) -> float:
            return products * self._multiplier("radicand", guess) + self._multiplier("root_residual", guess)

        size = self.rows
        root = newton_step("root_seed", 2) + (self.config.newton_steps - 1) * newton_step("root", 3)
        root += self.width["root"] * (_ADDER + _HOLD)
        root += _TABLE * self.width["root_seed"] * 0.75 * 2**self.config.root_table_bits
        gates = ceil(size / self.interval) * root + self.width["weight"] * size**2 * 2 * _HOLD
        if size > 1:
            gates += self._units("radicand", "radicand", [1] * size) + self._shifters("eliminator", size**2)
            gates += self._units("weight", "root", [1] * size**2)
        return gates

    def _limit(self) -> float:
        products = [1 + 2 * min(row, self.rows - 1) for row in range(self.antennas)]
        samples = self._shifters("coarse", 6 * self.antennas)
        whitening = self._units("coarse", "coarse", products * 6)
        load = self._units("estimate", "estimate", [2 * self.antennas] * 3)
        load += 16 * self.width["estimate"] * _ADDER
        return samples + whitening + load

    def whiten(self) -> float:
        antennas, units = self.antennas, ceil(6 * self.antennas / self.interval)
        rows = [min(antennas - unit * antennas // units, self.rows) - 1 for unit in range(units)]
        lowest, highest = exponent_range(self.config)
        dot = self._multiplier("w", "y" if self.width["y"] >= self.width["h"] else "h")
        shifter = self._bits(w=1, h=1) * (2 * _SELECT * (highest - lowest).bit_length() + 2 * _REGISTER)
        unit = (
            shifter + self._multiplier("white", "scale") + self._bits(white=1, column=1) * (_RAIL + _REGISTER)
        )
        ports = self._bits(y=2 * antennas, h=4 * antennas, w=self.rows**2) * (_HOLD + 2 * _SELECT)
        results = self._bits(white=2 * antennas, column=4 * antennas) * _HOLD if self.interval > 1 else 0
        return sum((1 + 2 * row) * dot + unit for row in rows) + ports + results

    def gram(self) -> float:
        products = ceil(2 * self.antennas / max(1, self.interval // 8))
        units = ceil(8 / min(self.interval, 8))
        multiplier = self._multiplier("column", "white" if self.interval > 1 else "column")
        unit = products * multiplier + self._bits(column=2, matched=2) * (_ADDER + _REGISTER)
        inputs = self._bits(white=2 * self.antennas, column=4 * self.antennas) * (_HOLD + 3 * _SELECT)
        return units * unit + inputs + self._bits(energy=2, cross=2, matched=4) * _HOLD

    def window(self) -> float:
        turns, outside, wide = self.pass_interval, linear_bits(self.config), self._bits(matched=1, energy=1)
        products = {1: 9, 2: 5, 4: 3, 8: 2}.get(turns, 1)
        filtered = products * (self._multiplier("matched", "cross") + wide * _REGISTER) + 9 * wide * _SELECT
        filtered += ceil(3 / turns) * wide * (3 * _SELECT + 2 * _REGISTER)
        # The divider's and the folds' steps, and each outside bit's sum.
        chains = (
            self.width["filtered"]
            * (2 * self.bits + 3 * outside)
            * (_ADDER + 2 * _SELECT + self.deep * _REGISTER)
        )
        axis = chains + outside * self._multiplier("linear", "reciprocal")
        centred = ceil(4 / turns) * (2 * self.bits * self.width["cross"] * _PRODUCT + wide * 2 * _REGISTER)
        held = self._bits(energy=2, cross=6, matched=10, filtered=3) * _HOLD
        cap = 2 * self._multiplier("linear", "reciprocal") * self.config.caps
        return self.reciprocal() + self.cores * (filtered + ceil(2 / turns) * axis + centred + held + cap)

    def reciprocal(self) -> float:
        config = self.config
        first = self._multiplier("mantissa", "seed") + self._multiplier("residual", "seed")
        later = self._multiplier("mantissa", "reciprocal") + self._multiplier("residual", "reciprocal")
        shifter = self._bits(energy=1, mantissa=1) * (5 * _SELECT + _REGISTER)
        table = _TABLE * self.width["seed"] * 2**config.table_bits
        result = self.width["reciprocal"] * (_ADDER + _REGISTER)
        return self.cores * (shifter + table + first + (config.newton_steps - 1) * later + result)

    def boundary(self) -> float:
        moves, units = 2 * self.bits, ceil(2 * self.bits / self.pass_interval)
        later = [self.bits - 1 - unit * ceil(moves / units) // 2 for unit in range(units)]
        groups = [group for bits in later for place in range(bits) for group in self.level_groups(place)]
        pairs = units + sum(group[-1] + len(group) for group in groups)
        lead = self.width["prior"] + 2
        pair = (
            lead * (_ADDER * (1 + self.width["inverse"] / 4) + _REGISTER) + self.width["curvature"] * _ADDER
        )
        pair += self.width["boundary"] * (_RAIL + _LARGER + 1.5 * self.deep * _REGISTER)
        unit = self._multiplier("boundary", "reciprocal") + self.width["threshold"] * 5 * (_ADDER + _REGISTER)
        thresholds = (1 << self.bits) * self.width["z"] * (_ADDER + _REGISTER)
        return self.cores * (pairs * pair + units * unit + thresholds + self._bits(prior=moves) * 3 * _HOLD)

    def slicer(self) -> float:
        formats = self.config.formats
        grid, exact = self._grid(*self.config.quotients)
        shifted = self.width["matched"] + 2 * self.width[self.config.quotients[0]]
        unit = self._multiplier("matched", "reciprocal") + shifted * 4 * _REGISTER
        compared = formats.z.integer + max(formats.z.frac, formats.threshold.frac)
        tree = compared * (self.bits * _COMPARATOR + (1 << self.bits - 1) * _SELECT)
        axis = exact * _ADDER + self.width["z"] * (_RAIL + (1 + self.deep) * _REGISTER) + tree
        held = (compared << self.bits) * 2 * _HOLD + self._bits(matched=2, cross=2) * _HOLD
        if not self.config.priors:
            axis, held = exact * _ADDER + self.bits * (_RAIL + _REGISTER + 2 * _SELECT), 0
        return self.cores * (ceil(4 / self.pass_interval) * unit + grid + held + 2 * self.engines * axis)

    def metric(self) -> float:
        config, magnitudes, rows = self.config, 1 << (self.bits - 1), ceil(self.bits / 2)
        grid, exact = self._grid("matched", "cross")
        terms = self._bits(u=rows, square=1, prior=1)
        axis = exact * _ADDER + self.width["u"] * (_RAIL + _REGISTER + 3 * rows * _SELECT)
        axis += self.width["square"] * magnitudes * _SELECT + (terms + self.width["outer"]) * _ADDER
        if config.deep_pipeline:
            axis += (terms + self.width["metric"]) * _REGISTER
        rails = 1.5 * _RAIL if config.formats.metric.integer < metric_integer_bits(config) else 0
        engine = 2 * axis + self.width["metric"] * (_REGISTER + rails)
        squares = 2 * magnitudes * (self.width["energy"] + self.bits) * (_ADDER + _REGISTER + 2 * _SELECT)
        inner = 2 * magnitudes * self.width["square"] * (_ADDER + 1.5 * _REGISTER)
        inner *= 1 if config.priors else 0.3
        linear = self.width["matched"] + self.bits
        outer = (self.lines + self.bits) * (linear + self.width["outer"]) * (2 * _ADDER + 2 * _REGISTER)
        return self.cores * (grid + squares + inner + outer + self.engines * engine)

    def maxtree(self) -> float:
        several_beats = self.engines < self.config.candidates
        running = 4 * self.bits * (_LARGER + _HOLD + _ADDER) if several_beats else 0
        trees = (2 * self.engines + 2 * self.lines) * (_LARGER + 0.4 * self.deep * _REGISTER)
        return (
            self.cores * self.width["metric"] * (trees + running + 2 * self.bits * (_ADDER + 2 * _REGISTER))
        )

    def shared(self) -> float:
        tone = self._bits(energy=2, cross=2, matched=4, prior=4 * self.bits)
        clocks = _CLOCKS_TO_METRIC if self.config.priors else _CLOCKS_TO_METRIC // 2
        later = _WINDOW_CLOCKS * self.config.is_windowed
        to_metric = tone * self._waiting(clocks + later + self.pass_interval, self.pass_interval)
        front_end = self.lead + _FRONT_END_CLOCKS + 2 * self.interval
        priors = self._bits(prior=4 * self.bits) * self._waiting(front_end, self.interval)
        turns = tone * (_HOLD + _REGISTER + 2 * _SELECT) + priors
        result = (self._bits(llr=4 * self.bits) + self.config.user_bits) * (_HOLD + _SELECT)
        queue = result * (ceil((_LATENCY + self.lead + later) / self.interval) + 3)
        return self.cores * to_metric + turns + queue
