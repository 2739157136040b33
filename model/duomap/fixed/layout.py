"""Where each field lies in the AXI4-Stream data words. Fields are packed from bit 0, in the order listed."""

from dataclasses import dataclass
from itertools import product

from duomap.fixed.constants import exponent_bits
from duomap.settings import Settings

ORDER_BITS = 3
NOISE_EXPONENT_BITS = 5
_PARTS = ("re", "im")


@dataclass(frozen=True)
class Field:
    """`width` bits from bit `offset`, holding `getattr(words, array)[tone, *index]`."""

    name: str
    array: str
    index: tuple[int, ...]
    offset: int
    width: int
    signed: bool
    frac: int

    @property
    def mask(self) -> int:
        return (1 << self.width) - 1 << self.offset

    @property
    def codes(self) -> range:
        lowest = -(1 << self.width - 1) if self.signed else 0
        return range(lowest, lowest + (1 << self.width))

    def code(self, word: int) -> int:
        """Its code in a whole word."""
        sign = -self.codes.start
        return ((word & self.mask) >> self.offset ^ sign) - sign


@dataclass(frozen=True)
class Layout:
    fields: tuple[Field, ...]

    @property
    def used_bits(self) -> int:
        return self.fields[-1].offset + self.fields[-1].width

    @property
    def width(self) -> int:
        """Bits of tdata: whole bytes. The padding is ignored on input and zero on output."""
        return -(-self.used_bits // 8) * 8


class _Packer:
    def __init__(self, config: Settings) -> None:
        self._config = config
        self._fields: list[Field] = []

    def add(self, name: str, array: str, index: tuple[int, ...] = (), bits: int | None = None) -> None:
        """A plain number of `bits` bits, or else a code of the format that shares the array's name."""
        offset = self.layout().used_bits if self._fields else 0
        if bits is None:
            form = self._config.whitener if array == "w" else self._config.formats[array]
            self._fields.append(Field(name, array, index, offset, form.width, form.signed, form.frac))
        else:
            self._fields.append(Field(name, array, index, offset, bits, False, 0))

    def add_triangle(self, name: str, array: str) -> None:
        """The lower triangle of a complex matrix whose diagonal is real."""
        antennas = range(self._config.antennas)
        for row, column, part in product(antennas, antennas, range(2)):
            if column + part <= row:
                self.add(f"{name}_{row}_{column}_{_PARTS[part]}", array, (row, column, part))

    def add_llrs(self, array: str) -> None:
        for layer, bit in product(range(2), range(2 * self._config.axis_bits)):
            self.add(f"{array}{layer + 1}_{bit}", array, (layer, bit))

    def add_noise(self) -> None:
        if self._config.noise_size == 1:
            self.add("noise_var", "noise", (0, 0, 0))
        else:
            self.add_triangle("noise_cov", "noise")
        self.add("noise_exponent", "noise_exponent", bits=NOISE_EXPONENT_BITS)

    def add_whitener(self) -> None:
        self.add_triangle("w", "w")
        self.add("exponent", "exponent", bits=exponent_bits(self._config))
        if self._config.noise_size:
            self.add("noise_overflow", "noise_overflow", bits=1)

    def add_gram(self) -> None:
        names = ["a", "b", *(f"{name}_{part}" for name in ("g", "m1", "m2") for part in _PARTS)]
        for place, name in enumerate(names):
            self.add(name, "gram", divmod(place, 2))
        self.add("exponent", "exponent", bits=exponent_bits(self._config))

    def layout(self) -> Layout:
        return Layout(tuple(self._fields))


def input_layout(config: Settings) -> Layout:
    """s_axis_tdata, whose arrays are those of `Stimulus`."""
    packer, antennas = _Packer(config), range(config.word_antennas)
    for antenna, part in product(antennas, range(2)):
        packer.add(f"y_{antenna}_{_PARTS[part]}", "y", (antenna, part))
    for layer, antenna, part in product(range(2), antennas, range(2)):
        packer.add(f"h{layer + 1}_{antenna}_{_PARTS[part]}", "h", (layer, antenna, part))
    if config.takes_gram:
        packer.add_gram()
    elif config.word_has_w:
        packer.add_whitener()
    else:
        packer.add_noise()
    if config.priors:
        packer.add_llrs("prior")
    for layer in range(2):
        packer.add(f"order{layer + 1}", "order", (layer,), ORDER_BITS)
    if config.priors:
        packer.add("extrinsic", "extrinsic", bits=1)
    packer.add("overflow", "overflow", bits=1)
    return packer.layout()


def output_layout(config: Settings) -> Layout:
    """m_axis_tdata, whose arrays are those of `Response`."""
    packer = _Packer(config)
    packer.add_llrs("llr")
    packer.add("overflow", "overflow", bits=1)
    return packer.layout()


def covariance_layout(config: Settings) -> Layout:
    """The second top's input, whose arrays are some of those of `Stimulus`."""
    packer = _Packer(config)
    packer.add_noise()
    return packer.layout()


def noise_word_layout(config: Settings) -> Layout:
    """Its output, whose arrays are those of `NoiseWords`."""
    packer = _Packer(config)
    packer.add_whitener()
    return packer.layout()
