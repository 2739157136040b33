"""How a tone's work is spread over engines and clocks.

A tone takes two passes, one with each layer enumerated. They run one after the other on 2 * `lanes` engines,
so that only one pass's tables exist at a time. At one tone per clock, the passes run side by side.
"""

from dataclasses import dataclass

from duomap.config import Config

# A wider factor is multiplied in pieces. This is what one FPGA multiplier takes, sign included, and it keeps
# an ASIC multiplier within one short clock.
OPERAND_BITS = 18
# How many additions or comparisons of a chain or a tree a stage puts between two registers.
CARRIES_PER_CLOCK = 2


@dataclass(frozen=True)
class Schedule:
    config: Config

    @property
    def cores(self) -> int:
        """Copies of the stages of a pass."""
        return 2 if self.config.cycles_per_tone == 1 else 1

    @property
    def engines(self) -> int:
        """Candidates that one pass takes on each clock."""
        return 2 * self.config.lanes // self.cores

    @property
    def pass_interval(self) -> int:
        """The fewest clocks between two passes through the same stages."""
        return max(1, min(self.config.front_cycles, self.config.cycles_per_tone) // 2)

    @property
    def tone_interval(self) -> int:
        """The fewest clocks between two tones: what the shared multipliers of the front end need."""
        return 2 * self.pass_interval // self.cores

    @property
    def shares_across_steps(self) -> bool:
        """Whether a unit may serve a chain's later steps too. That closes a loop, where no register fits."""
        return not self.config.deep_pipeline

    def threshold_turns(self, later_bits: int) -> int:
        """The turns that `boundary` takes over a threshold with so many later bits. More need fewer pairs."""
        turns = [max(bits - 1, 1) for bits in range(self.config.axis_bits)]
        return turns[later_bits] if 2 * sum(turns) <= self.pass_interval else 1

    def level_groups(self, place: int) -> list[range]:
        """The levels that a later bit adds to each side of a threshold. A group takes turns on its pairs."""
        levels, size = range(1 << place, 2 << place), self.threshold_turns(place + 1)
        return [levels[first : first + size] for first in range(0, len(levels), size)]

    def beats(self, bits: int) -> int:
        """Clocks of candidates in a pass whose enumerated layer has so many bits per axis."""
        return max(1, min(4**bits, self.config.candidates) // self.engines)

    def pass_cycles(self, bits: int) -> int:
        return max(self.pass_interval, self.beats(bits))

    def cycles(self, bits1: int, bits2: int) -> int:
        """Clocks from accepting a tone of these orders to accepting the next."""
        return (self.pass_cycles(bits1) + self.pass_cycles(bits2)) // self.cores

    def spatial_bits(self, axis: int) -> int:
        """The engines form a grid of I by Q levels, which spans this many leading bits of an axis's index."""
        return (self.engines.bit_length() - axis) // 2

    @property
    def grid(self) -> tuple[int, int]:
        return 1 << self.spatial_bits(0), 1 << self.spatial_bits(1)

    def beat_bit(self, axis: int, bit: int) -> int:
        """The bit of a pass's clock count, `beat`, that gives a later bit of a level, counted from the sign.

        The axes take turns, so a lower order has seen all its candidates when the count is still low.
        """
        return 2 * bit + axis - (self.engines.bit_length() - 1)

    def level(self, axis: int, place: int, beat: int) -> int:
        """The index, among the searched levels, that a grid column or row has on a clock of a pass."""
        bits, spatial = self.config.search_bits, self.spatial_bits(axis)
        for bit in range(spatial, bits):
            # `beat` counts magnitudes outward, so an index counts down on the negative side.
            negative = bit > 0 and place < 1 << (bit - 1)
            outward = (beat >> self.beat_bit(axis, bit)) & 1
            place = 2 * place + (1 - outward if negative else outward)
        return place
