"""Fixed-point formats, and the one list of the points where the detector narrows a value."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictInt

if TYPE_CHECKING:
    from fxpmath import Fxp

MAX_WIDTH = 48
# For a detector that takes the samples. With a Gram input, only the studies know of antennas.
MAX_ANTENNAS, MAX_GRAM_ANTENNAS = 8, 64
# `Config.stages` says which of them a configuration has.
ALL_STAGES = (
    "factor",
    "limit",
    "whiten",
    "gram",
    "align",
    "window",
    "reciprocal",
    "boundary",
    "slicer",
    "metric",
    "maxtree",
)

Rounding = Literal["floor", "half_up", "half_even", "toward_zero"]
_FXP_ROUNDING = {"floor": "floor", "half_up": "nearest_posinf", "half_even": "around", "toward_zero": "trunc"}


class Format(BaseModel):
    """A code of `width` bits stands for code * 2**-frac. Values out of range saturate; nothing wraps.

    Saturation is to the "full" range of codes, or "symmetric", which never gives the most negative one.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")
    signed: ClassVar[bool]

    width: StrictInt = Field(ge=2, le=MAX_WIDTH)
    frac: StrictInt = Field(ge=-16, le=MAX_WIDTH)
    rounding: Rounding = "half_up"
    saturation: Literal["full", "symmetric"] = "full"

    @property
    def integer(self) -> int:
        """Bits left of the binary point, sign included. Negative for a format far below 1."""
        return self.width - self.frac

    @property
    def max_code(self) -> int:
        magnitude_bits = self.width - 1 if self.signed else self.width
        return (1 << magnitude_bits) - 1

    @property
    def min_code(self) -> int:
        """The lowest code that saturation gives."""
        if not self.signed:
            return 0
        return -self.max_code - 1 if self.saturation == "full" else -self.max_code

    @property
    def step(self) -> float:
        return 2.0**-self.frac

    @property
    def max_value(self) -> float:
        return self.max_code * self.step

    @property
    def min_value(self) -> float:
        return self.min_code * self.step

    def fxp(self, value: object = None) -> "Fxp":
        """`value` quantised by fxpmath, which knows only the full range of codes."""
        from fxpmath import Fxp

        rounding = _FXP_ROUNDING[self.rounding]
        return Fxp(value, self.signed, self.width, self.frac, rounding=rounding, overflow="saturate")

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.width}/{self.frac}"


class Signed(Format):
    signed = True


class Unsigned(Format):
    signed = False


@dataclass(frozen=True)
class Point:
    """What is narrowed, and where. Saturation that is `harmless` sets no overflow flag."""

    stage: str
    meaning: str
    kind: Literal["port", "inner", "constant"] = "inner"
    harmless: bool = False


@dataclass(frozen=True)
class OnlyIf:
    """Annotates a format or a setting that has no effect unless `setting` has one of `values`."""

    setting: str
    values: tuple[object, ...]


GIVEN_SAMPLES, GIVEN_GRAM = OnlyIf("input", ("samples",)), OnlyIf("input", ("gram",))
GIVEN_W = OnlyIf("noise_input", ("whitener",))
GIVEN_NOISE = OnlyIf("noise_input", ("variance", "covariance", "factored"))
GIVEN_COVARIANCE = OnlyIf("noise_input", ("covariance", "factored"))
WITH_PRIORS, WITHOUT_PRIORS = OnlyIf("priors", (True,)), OnlyIf("priors", (False,))
WINDOWED = OnlyIf("is_windowed", (True,))


class Formats(BaseModel):
    """The format at each narrowing point, in pipeline order.

    After `whiten` the noise has unit power, and a level is an odd multiple of 1/L, so |x| < 1 at every order.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    y: Annotated[Signed, Point("host", "received samples", "port", harmless=True), GIVEN_SAMPLES]
    h: Annotated[Signed, Point("host", "channel", "port", harmless=True), GIVEN_SAMPLES]
    w: Annotated[
        Signed,
        Point("host", "mantissas of the whitening matrix W", "port", harmless=True),
        GIVEN_SAMPLES,
        GIVEN_W,
    ]
    noise: Annotated[
        Signed,
        Point("host", "mantissas of the noise's variance or covariance", "port", harmless=True),
        GIVEN_NOISE,
    ] = Signed(width=26, frac=25, rounding="half_even")
    gram: Annotated[
        Signed, Point("host", "mantissas of a, b, g, m1 and m2", "port", harmless=True), GIVEN_GRAM
    ] = Signed(width=26, frac=25, rounding="half_even")
    prior: Annotated[Signed, Point("host", "a-priori LLRs", "port", harmless=True), WITH_PRIORS]
    schur: Annotated[
        Signed,
        Point("factor", "the normalised covariance, and what elimination leaves", harmless=True),
        GIVEN_NOISE,
    ] = Signed(width=26, frac=25)
    eliminator: Annotated[
        Signed,
        Point("factor", "T, which is W before its rows are scaled"),
        GIVEN_COVARIANCE,
    ] = Signed(width=28, frac=19)
    radicand: Annotated[
        Unsigned, Point("factor", "a row's noise power, normalised to [1, 4)", harmless=True), GIVEN_NOISE
    ] = Unsigned(width=16, frac=14, rounding="floor")
    root_seed: Annotated[Unsigned, Point("factor", "the table's first guess", "constant"), GIVEN_NOISE] = (
        Unsigned(width=9, frac=8)
    )
    root_residual: Annotated[Signed, Point("factor", "1 - radicand * guess squared"), GIVEN_NOISE] = Signed(
        width=9, frac=13
    )
    root: Annotated[Unsigned, Point("factor", "1 / sqrt(radicand)", harmless=True), GIVEN_NOISE] = Unsigned(
        width=15, frac=14
    )
    weight: Annotated[
        Signed, Point("factor", "mantissas of the whitening matrix W", harmless=True), GIVEN_NOISE
    ] = Signed(width=18, frac=17)
    coarse: Annotated[
        Signed, Point("factor", "the leading bits of y, h and W", harmless=True), GIVEN_NOISE
    ] = Signed(width=9, frac=8, rounding="floor")
    estimate: Annotated[
        Signed, Point("factor", "W y, W h1 and W h2 from those, for the limit", harmless=True), GIVEN_NOISE
    ] = Signed(width=14, frac=9, rounding="floor")
    white: Annotated[Signed, Point("whiten", "W y, W h1 and W h2"), GIVEN_SAMPLES]
    scale: Annotated[Unsigned, Point("whiten", "the constellation's scale", "constant")]
    column: Annotated[Signed, Point("whiten", "W h1 and W h2 times the scale"), GIVEN_SAMPLES]
    energy: Annotated[Unsigned, Point("gram", "a and b, the columns' energies")]
    cross: Annotated[Signed, Point("gram", "g, the columns' inner product")]
    matched: Annotated[Signed, Point("gram", "m1 and m2, the matched-filter outputs")]
    filtered: Annotated[
        Signed, Point("window", "a and m1 with the sliced layer filtered out, times a mantissa"), WINDOWED
    ] = Signed(width=29, frac=5, rounding="floor")
    linear: Annotated[
        Signed, Point("window", "the LLR of a bit outside the window", harmless=True), WINDOWED
    ] = Signed(width=12, frac=4)
    mantissa: Annotated[Unsigned, Point("reciprocal", "an energy normalised to [1, 2)", harmless=True)]
    seed: Annotated[Unsigned, Point("reciprocal", "the table's first guess", "constant")]
    residual: Annotated[Signed, Point("reciprocal", "1 - mantissa * guess")]
    reciprocal: Annotated[Unsigned, Point("reciprocal", "1 / mantissa", harmless=True)]
    curvature: Annotated[Unsigned, Point("boundary", "an energy over L squared", harmless=True), WITH_PRIORS]
    inverse: Annotated[
        Unsigned, Point("boundary", "1 / (the distance between two levels)", "constant"), WITH_PRIORS
    ]
    boundary: Annotated[
        Unsigned, Point("boundary", "a pair's boundary, before the reciprocal", harmless=True), WITH_PRIORS
    ]
    threshold: Annotated[
        Unsigned, Point("boundary", "how far the priors move a threshold", harmless=True), WITH_PRIORS
    ]
    z_matched: Annotated[Signed, Point("slicer", "m times the reciprocal"), WITH_PRIORS]
    z_cross: Annotated[Signed, Point("slicer", "g times the reciprocal"), WITH_PRIORS]
    z: Annotated[Signed, Point("slicer", "Z, which meets the thresholds", harmless=True), WITH_PRIORS]
    q_matched: Annotated[Signed, Point("slicer", "m / b"), WITHOUT_PRIORS] = Signed(width=27, frac=13)
    q_cross: Annotated[Signed, Point("slicer", "g / b"), WITHOUT_PRIORS] = Signed(width=26, frac=13)
    square: Annotated[Unsigned, Point("metric", "an energy times a level squared")]
    outer: Annotated[Signed, Point("metric", "the enumerated layer's terms on one axis")]
    u: Annotated[Signed, Point("metric", "m less the candidate's interference")]
    metric: Annotated[Signed, Point("metric", "eta, a candidate's metric")]
    llr: Annotated[Signed, Point("maxtree", "output LLRs", "port", harmless=True)]

    def __getitem__(self, name: str) -> Format:
        return getattr(self, name)


POINTS: dict[str, Point] = {name: field.metadata[0] for name, field in Formats.model_fields.items()}
